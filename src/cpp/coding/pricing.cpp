// max_nnz and max_error: hard thresholding, with the price of a non-zero tuned to the sample.
#include <optional>

#include "coding/search.hpp"

namespace aodl {
namespace {

// A price comes down by steps, so that the large structure settles before the detail comes. Longer
// steps save little, since more must then be undone, and leave a worse code.
constexpr double kStep = 0.7, kLongStep = 0.63, kFirstSteps = 0.5, kLastStep = 0.9;

// With gaps, steps share one fill if most cells are observed and the code is sparse.
constexpr int kStepsOnOneFill = 3;
constexpr double kMostlyObserved = 0.6;

// The shares of the price at which a swing admits entries, and at which it keeps them. The single
// swing of a warm step goes wider, since learning has made its entries strong, and must end full.
constexpr double kAdmit = 0.7, kKeep = 0.85, kSingle = 0.5;

Penalty hard(double price, Index most = std::numeric_limits<Index>::max()) {
  return {Penalty::kHard, price, most};
}

}  // namespace

// Going over the budget and back swaps weak entries for better ones. Returns the next price.
template <class T>
double Search<T>::swing(double price, Index limit, bool thorough) {
  Descent<T>& d = *d_;
  const double floor = d.noise(), wanted = static_cast<double>(limit);
  const auto cap = static_cast<Index>(1.6 * wanted) + 2;
  const auto at = [&](double share) { return hard(std::max(share * price, floor), cap); };
  const bool single = settings_.max_sweeps == 1;
  const Penalty wide = at(single ? kSingle : kAdmit);
  const auto widen = [&] {
    if (settings_.grow) d.grow(at(kAdmit));
    d.sweep(wide);
  };
  // With gaps, a new entry's size is a guess until the gaps have been filled again.
  const bool refill = d.sample.has_gaps();
  if (refill) d.round(wide, widen);
  double next = price;
  d.round(at(1), [&] {
    if (!refill) widen();
    if (refill || thorough) d.sweep(at(thorough ? 1 : kAdmit));
    const bool short_of = static_cast<double>(d.code.nnz()) < 0.95 * wanted;
    while (d.code.nnz() > limit) pruner_.drop(d, d.code.nnz() - limit);
    next = short_of || !d.code.live ? price * kStep : pruner_.price(d);
    d.sweep(hard(std::max((single ? kSingle : kKeep) * next, floor), limit));
  });
  return next;
}

// Lowers the price until the code holds a share `enough` of its budget. Returns the next price.
template <class T>
double Search<T>::fill_budget(double price, Index limit, double enough) {
  Descent<T>& d = *d_;
  const double floor = d.noise(), wanted = static_cast<double>(limit);
  const auto cap = static_cast<Index>(1.2 * wanted) + 2;
  const auto fill = [&] { return static_cast<double>(d.code.nnz()) / wanted; };
  const int steps = d.sample.has_gaps() && d.density() > kMostlyObserved ? kStepsOnOneFill : 1;
  for (int round = 0; round < 400 && fill() < enough && price > floor && !is_enough(); ++round) {
    const double first = price;
    d.round(hard(first, cap), [&] {
      price = first;
      for (int step = 0; step < steps && fill() < enough; ++step) {
        d.grow(hard(price, cap));
        d.sweep(hard(price, cap));
        price *= fill() < 0.07 ? kFirstSteps : std::clamp(fill(), kStep, kLastStep);
        if (!is_sparse()) break;
      }
    });
    // Where the error falls fast, no entry is left that could pay the price.
    const double nnz = std::max(static_cast<double>(d.code.nnz()), 16.0);
    price = std::min(price, 8 * std::max(d.error(), floor) / nnz);
  }
  return price;
}

template <class T>
bool Search<T>::meet_nnz(Index limit) {
  Descent<T>& d = *d_;
  const double floor = d.noise();
  const bool warm = d.code.live > 0;
  double price = warm ? pruner_.price(d) : d.error() / std::max(static_cast<double>(limit), 4.0);
  approach(hard(0.4 * price, limit));
  price = fill_budget(price, limit, warm ? 0.8 : 0.95);
  if (is_enough()) return true;

  double best = HUGE_VAL;
  bool stalled = false;
  for (int round = 0; round < settings_.max_sweeps && !stalled; ++round) {
    // The entries of a dense code lean on each other, and need more sweeps to adjust.
    const bool thorough = round > 1 || (!is_sparse() && settings_.max_sweeps > 1);
    price = swing(price, limit, thorough);
    const double gain = best - d.error(), least = 16 * settings_.tol * d.error() + floor;
    stalled = (gain <= least && (thorough || gain >= -least)) || is_enough();
    if (d.error() < best) best = d.error(), best_.copy(d.code);
  }
  if (best < d.error()) restore(best_);

  // Spend what is left, then least squares on the support.
  const Index full = stalled ? limit : limit - limit / 100;
  for (int round = 0; round < 8 && d.code.nnz() < full && price > floor; ++round) {
    price *= kFirstSteps;
    d.sweep(hard(price, limit));
    if (round > 1 || !d.code.live) d.grow(hard(price, limit));
  }
  return stalled && settle({Penalty::kRefit}, settings_.tol, false);
}

template <class T>
bool Search<T>::is_sparse() const {
  return 8 * d_->code.nnz() < d_->sample.observed();
}

template <class T>
bool Search<T>::is_met(double target) {
  if (d_->error() <= target) d_->measure();
  return d_->error() <= target;
}

// Lowers the price until the error is met, or until nothing more is to be had.
template <class T>
bool Search<T>::reach(double price, double target) {
  Descent<T>& d = *d_;
  const double cells = static_cast<double>(d.sample.cells()), floor = d.noise() / cells;
  for (int round = 0; round < std::max(settings_.max_sweeps, 100); ++round) {
    const double before = d.error();
    d.round(hard(price), [&] {
      d.grow(hard(price));
      d.sweep(hard(price));
    });
    if (is_met(target)) return true;
    const bool free = price * cells < 1e-3 * d.error();
    if ((free || price <= floor) && before - d.error() <= 1e-3 * (d.error() - target)) break;
    const double longest = is_sparse() ? kStep : kLongStep;
    price *= std::clamp(std::pow(target / d.error(), 1.5), longest, kLastStep);
    price = std::max(price, floor);
  }
  return false;
}

// Meets an error that is nearly met, with as few more entries as the price says it takes.
template <class T>
bool Search<T>::land(double price, double target) {
  Descent<T>& d = *d_;
  const double cells = static_cast<double>(d.sample.cells());
  for (int round = 0; round < 8 && !is_met(target); ++round, price *= kFirstSteps) {
    const auto more = static_cast<Index>(std::min(cells, (d.error() - target) / price)) + 1;
    d.sweep(hard(price * kStep, d.code.nnz() + more));
  }
  return is_met(target);
}

// The NNZ that would just meet the target, after a swing to `size`. Once the others adjust, a
// dropped entry costs less than its loss, and an added one gains less than the price.
template <class T>
Index Search<T>::size_for(double target, double price, Index size) {
  const double slack = target - d_->error();
  if (slack > 0) {
    const Index least = settings_.max_sweeps > 1;  // only a trial shows what an entry really costs
    const Index spare = std::max(pruner_.count(*d_, 1.7 * slack), least);
    return std::max<Index>(d_->code.nnz() - spare, 2);
  }
  const double missing = std::min(0.25 * static_cast<double>(size), -2 * slack / price);
  return size + static_cast<Index>(missing) + 1;
}

template <class T>
bool Search<T>::meet_error(double limit) {
  Descent<T>& d = *d_;
  // Leave room for the rounding of decode().
  const double target = std::pow(std::max(std::sqrt(limit) - std::sqrt(d.noise()), 0.0), 2);
  if (limit >= d.sample.energy()) {
    d.code.live = 0;
    d.measure();
    return true;
  }
  if (!d.code.live) {
    const double first = std::max(d.error() / (d.sample.has_gaps() ? 256 : 16), target / 16);
    approach(hard(first));
    if (!reach(first, target)) return false;
  } else if (d.error() > 1.2 * target && !reach(pruner_.price(d), target)) {
    return false;
  }
  std::optional<Index> fewest;  // the NNZ of best_
  const auto is_best = [&] { return d.error() <= target && (!fewest || d.code.nnz() <= *fewest); };
  const auto keep_if_best = [&] {
    if (is_best()) fewest = d.code.nnz(), best_.copy(d.code);
  };
  keep_if_best();

  // Swing at the size that would just meet the error, until that size stops falling. Swapping
  // entries gains much in a sparse code, where it is cheap, and little in a dense one.
  const bool thorough = is_sparse() && settings_.max_sweeps > 1;
  const double least_gain = (thorough ? 4 : 16) * settings_.tol;
  double price = pruner_.price(d);
  Index size = d.code.nnz();
  int patience = thorough ? 4 : 1;
  for (int round = 0, misses = 0; round < settings_.max_sweeps; ++round) {
    const Index last = std::exchange(size, size_for(target, price, size));
    const auto gain = static_cast<double>(last - size) / static_cast<double>(size);
    misses += round > 0 && gain <= least_gain;
    if (misses == patience) break;
    // Much to spare is the sign of atoms that are alike, where gains come unevenly.
    if (gain > 0.08) patience = 4;
    price = swing(price, size, thorough);
    keep_if_best();
  }
  const bool landed = d.code.live && land(price, target);
  if (!landed && !fewest && !reach(price, target)) return false;
  keep_if_best();
  if (!is_best()) restore(best_);
  if (settings_.max_sweeps == 1) return true;

  // Spend the slack on dropping entries.
  pruner_.drop(d, *fewest, target - d.error());
  d.measure();
  if (d.error() > target) d.sweep({Penalty::kRefit});
  if (!is_met(target)) restore(best_);
  return true;
}

template bool Search<float>::meet_nnz(Index);
template bool Search<double>::meet_nnz(Index);
template bool Search<float>::meet_error(double);
template bool Search<double>::meet_error(double);

}  // namespace aodl
