// max_nnz and max_error: hard thresholding, with the price of a non-zero tuned to the sample.
#include "coding/search.hpp"

namespace aodl {
namespace {

constexpr double kSwing = 0.7;  // the share of the price at which candidate entries are let in

}  // namespace

template <class T>
void Search<T>::list_losses() {
  const Code<T>& code = d_->code;
  losses_.clear();
  for (int j = 0; j < code.live; ++j) {
    for (int side : {0, 1}) {
      const Sparse<T>& column = code[side].columns[j];
      // A side's last entry takes the whole component with it, so it goes last.
      if (column.size == 1 && (side == 1 || code.nnz(j) > 2)) continue;
      const T curvature = code[1 - side].overlap(j, j) * static_cast<T>(d_->density());
      for (int e = 0; e < column.size; ++e) {
        const T loss = curvature * column.value[e] * column.value[e];
        losses_.push_back({column.size == 1 ? loss / 2 : loss, side, j, e});
      }
    }
  }
}

// Drops the cheapest entries: `count` of them, or as many as add no more than `loss`.
template <class T>
void Search<T>::drop(Index count, double loss) {
  Code<T>& code = d_->code;
  list_losses();
  const auto last = losses_.begin() + std::min<Index>(count, losses_.size());
  std::partial_sort(losses_.begin(), last, losses_.end());
  for (auto at = losses_.begin(); at != last && count > 0; ++at) {
    const int freed = code.nnz(at->component) == 2 ? 2 : 1;
    if ((loss -= freed * at->value) < 0) break;
    code[at->side].columns[at->component].value[at->position] = 0;
    count -= freed;
  }
  for (int side : {0, 1}) {
    for (int j = 0; j < code.live; ++j) {
      const int before = code[side].columns[j].size;
      code[side].columns[j].drop_zeros();
      if (code[side].columns[j].size < before) code[side].refresh(j);
    }
  }
  code.compact();
  d_->measure();
}

// A warm code's cheapest entries sit just above the price that it was made at.
template <class T>
double Search<T>::opening_price() {
  list_losses();
  const auto low = losses_.begin() + losses_.size() / 16;
  std::nth_element(losses_.begin(), low, losses_.end());
  return low->value;
}

// Going over the budget and back swaps weak entries for better ones. Returns the next price.
template <class T>
double Search<T>::swing(double price, Index limit) {
  Descent<T>& d = *d_;
  const double floor = d.noise(), wanted = static_cast<double>(limit);
  const auto cap = static_cast<Index>(1.6 * wanted) + 2;
  const Penalty wide{Penalty::kHard, std::max(price * kSwing, floor), cap};
  if (settings_.grow) d.grow(wide);
  d.sweep(wide);
  if (settings_.max_sweeps > 1) d.sweep({Penalty::kHard, std::max(price, floor)});
  const bool short_of = d.code.nnz() < 0.95 * wanted;
  while (d.code.nnz() > limit) drop(d.code.nnz() - limit, HUGE_VAL);
  price = short_of || !d.code.live ? price * kSwing : opening_price();
  d.sweep({Penalty::kHard, std::max(price * 1.1, floor), limit});
  return price;
}

template <class T>
bool Search<T>::meet_nnz(Index limit) {
  Descent<T>& d = *d_;
  const double floor = d.noise(), wanted = static_cast<double>(limit);
  const bool warm = d.code.live > 0;
  const auto fill = [&] { return static_cast<double>(d.code.nnz()) / wanted; };
  double price = warm ? opening_price() : d.error() / std::max(wanted, 4.0) * 0.4;

  approach({Penalty::kHard, price, limit});

  // Lowering the price by steps lets the large structure settle before the detail comes.
  for (int round = 0; round < 400 && fill() < (warm ? 0.8 : 0.95) && price > floor; ++round) {
    const Penalty penalty{Penalty::kHard, price, static_cast<Index>(1.2 * wanted) + 2};
    d.grow(penalty);
    d.sweep(penalty);
    price *= std::clamp(fill(), 0.6, 0.95);
    price = std::min(price, std::max(d.error(), floor) / 2);
  }

  double best = HUGE_VAL;
  for (int round = 1;; ++round) {
    price = swing(price, limit);
    const bool stalled = best - d.error() <= 8 * settings_.tol * d.error() + floor;
    if (d.error() < best) best = d.error(), best_.copy(d.code);
    if (stalled) break;
    if (round >= settings_.max_sweeps) return false;
  }
  if (best < d.error()) restore(best_);

  // Spend what is left, then least squares on the support.
  for (int round = 0; round < 8 && d.code.nnz() < limit && price > floor; ++round) {
    const Penalty penalty{Penalty::kHard, price *= kSwing, limit};
    d.sweep(penalty);
    if (round > 1 || !d.code.live) d.grow(penalty);
  }
  return settle({Penalty::kRefit}, settings_.tol, false);
}

template <class T>
bool Search<T>::meet_error(double limit) {
  Descent<T>& d = *d_;
  // Leave room for the rounding of decode().
  const double target = std::pow(std::max(std::sqrt(limit) - std::sqrt(d.noise()), 0.0), 2);
  const double floor = d.noise() / static_cast<double>(d.sample.cells());
  if (limit >= d.sample.energy()) {
    d.code.live = 0;
    d.measure();
    return true;
  }
  const auto met = [&] {
    if (d.error() <= target) d.measure();
    return d.error() <= target;
  };
  double price = d.code.live ? opening_price() : d.error() / 16;

  // Lowers the price until the error is met, or until nothing more is to be had.
  const auto reach = [&] {
    for (int round = 0; round < std::max(settings_.max_sweeps, 100); ++round) {
      const Penalty penalty{Penalty::kHard, price};
      const double before = d.error();
      d.grow(penalty);
      d.sweep(penalty);
      if (met()) return true;
      const bool free = price * static_cast<double>(d.sample.cells()) < 1e-3 * d.error();
      if ((free || price <= floor) && before - d.error() <= 1e-3 * (d.error() - target)) break;
      price = std::max(floor, price * std::clamp(std::pow(target / d.error(), 1.5), 0.6, 0.9));
    }
    return false;
  };
  if (!reach()) return false;

  // Spend the slack on dropping entries, and win some back by swapping them.
  Index fewest = d.code.nnz();
  best_.copy(d.code);
  price = opening_price();
  for (int round = 0, misses = 0; misses < 4 && round < 4 * settings_.max_sweeps; ++round) {
    const double slack = target - d.error();
    if (slack > 0) drop(fewest, 0.7 * slack);
    if (!d.code.live) break;
    const Index size = std::min(d.code.nnz(), fewest);
    price = swing(price, size);
    if (d.code.nnz() < size) d.sweep({Penalty::kHard, price * kSwing, size});
    const bool gained = d.code.live && met() && d.code.nnz() <= fewest;
    const auto gain = static_cast<double>(fewest - d.code.nnz());
    misses += !gained || gain <= 8 * settings_.tol * static_cast<double>(fewest);
    if (gained) fewest = d.code.nnz(), best_.copy(d.code);
  }
  restore(best_);
  for (double share : {1.0, 0.5}) {
    drop(fewest, share * (target - d.error()));
    if (d.error() > target) d.sweep({Penalty::kRefit});
    if (d.code.live && met()) return true;
    restore(best_);
  }
  return true;
}

template bool Search<float>::meet_nnz(Index);
template bool Search<double>::meet_nnz(Index);
template bool Search<float>::meet_error(double);
template bool Search<double>::meet_error(double);

}  // namespace aodl
