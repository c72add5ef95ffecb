// max_nnz and max_error: hard thresholding with continuation.
//
// 1. The L0 penalty lambda falls by steps, each started from the last, until the goal is in reach
//    (as in Jiao, Jin and Lu 2017). An adaptive ridge meanwhile shrinks the weak entries, so that
//    an early choice which later ones make needless fades and leaves.
// 2. Exchanges go over the budget and prune back, as in subspace pursuit (Dai and Milenkovic
//    2009).
// 3. The support is refitted.
#include <optional>

#include "coding/search.hpp"

namespace aodl {
namespace {

// The bounds on a step of lambda. Longer steps save little, since more must then be undone.
constexpr double kLongestStep = 0.55, kShortestStep = 0.82;
// The ridge, as a share of lambda: on the way, and in the end, where it grows with the share of
// gaps. It grows faster than in proportion, since a few gaps gain less than the other cells lose.
constexpr double kRidge = 0.35, kGapRidge = 4, kMostRidge = 1.2;
// A new component is hard to undo, so it must beat lambda by this, and so must its first column.
constexpr double kComponentMargin = 1.21, kColumnMargin = 2.8;
// The shares of lambda at which an exchange admits entries, and at which it keeps them. The single
// exchange of a learning step takes a lower share for both: learning has made the entries strong,
// and no later sweep would fill what is left of the budget.
constexpr double kAdmit = 0.65, kKeep = 0.9, kSingle = 0.5;
// Lambda after pruning, over the loss at the cut. That loss can be the weakest kept entry's.
constexpr double kAboveCut = 1.1;
static_assert(kKeep * kAboveCut < 1, "the next sweep must not drop what pruning kept");
// Exchanges and the refit stop when one gains less than these multiples of tol.
constexpr double kExchangeTol = 30, kRefitTol = 15;
constexpr double kWonBack = 1 / 1200.0;  // see exchange_while_it_gains()
// With gaps, steps share one surrogate if most cells are observed and the code is sparse.
constexpr int kStepsOnOneSurrogate = 2;
constexpr double kMostlyObserved = 0.6;

constexpr double kOverfill = 1.025;   // of the budget, so that pruning has a choice
constexpr double kBetweenCuts = 0.8;  // lambda in gradual pruning, over the loss at the first cut
constexpr Index kUnlimited = std::numeric_limits<Index>::max();

Index times(double share, Index limit) {
  return static_cast<Index>(share * static_cast<double>(limit)) + 2;
}

// Lambda, or less if the error is so small that no entry is left that could gain as much.
template <class T>
double attainable(const Descent<T>& d, double lambda) {
  const double nnz = std::max(static_cast<double>(d.nnz()), 16.0);
  return std::min(lambda, 12 * std::max(d.error(), d.rounding()) / nnz);
}

// Whether the sweep that goes with pruning comes between two cuts, and not after the last (Zhu and
// Gupta 2017). Of two weak entries that are alike, one can then take over and stay. That needs a
// refit to follow, and with gaps the losses are too rough for it.
template <class T>
bool prunes_gradually(const Descent<T>& d, const Settings& settings) {
  return settings.goal == Goal::kMaxNnz && settings.max_sweeps > 1 && !d.sample.has_gaps();
}

}  // namespace

// The penalty for a finished code. Least squares on the chosen entries would fit the observed cells
// too well, at the cost of the others, so with gaps some of the ridge stays.
template <class T>
Penalty Search<T>::final_penalty(double lambda, Index max_nnz) const {
  const double gaps = settings_.goal == Goal::kMaxNnz ? 1 - d_->density() : 0;
  const double ridge =
      std::min(kGapRidge * gaps * std::sqrt(gaps), kMostRidge) * attainable(*d_, lambda);
  return {Penalty::kL0, std::max(lambda, d_->rounding()), max_nnz, ridge};
}

// The penalty for a code whose support is still being chosen.
template <class T>
Penalty Search<T>::path_penalty(double lambda, Index max_nnz) const {
  Penalty penalty = final_penalty(lambda, max_nnz);
  penalty.ridge = std::max(penalty.ridge, kRidge * attainable(*d_, lambda));
  return penalty;
}

template <class T>
void Search<T>::step_down(const Penalty& penalty) {
  const double lambda = penalty.lambda;
  d_->grow({Penalty::kL0, kComponentMargin * lambda, penalty.max_nnz}, kColumnMargin * lambda);
  d_->sweep(penalty);
}

// Drops the weakest entries beyond the limit, and lets the others adjust. Returns the next lambda.
template <class T>
double Search<T>::prune_to(double lambda, Index limit) {
  Descent<T>& d = *d_;
  double cut = kAdmit * lambda;
  const double before = d.error();
  // A cut that adds a fair share of the error leaves more to mend than a refit can.
  const double loss = lambda * static_cast<double>(d.nnz() - limit);
  const bool is_gradual = prunes_gradually(d, settings_) && 0 < loss && loss < 0.25 * before;
  if (is_gradual) {
    cut = pruner_.drop(d, (d.nnz() - limit) / 4);
    d.sweep(path_penalty(kBetweenCuts * cut, d.nnz()));
  }
  while (d.nnz() > limit) cut = pruner_.drop(d, d.nnz() - limit);
  // The loss is an estimate, which will do while it is a small part of the error.
  if (d.error() > 1.25 * before && !d.sample.has_gaps()) d.confirm();
  lambda = d.code.live ? attainable(d, kAboveCut * cut) : kAdmit * lambda;
  if (is_gradual) return lambda;
  Penalty penalty = final_penalty(lambda, limit);
  penalty.lambda *= settings_.max_sweeps == 1 ? kSingle : kKeep;
  d.sweep(penalty);
  return lambda;
}

// Going over the budget and back swaps weak entries for better ones. Returns the next lambda.
template <class T>
double Search<T>::exchange(double lambda, Index limit, bool thorough, bool grow) {
  Descent<T>& d = *d_;
  const auto at = [&](double share) { return path_penalty(share * lambda, times(1.6, limit)); };
  const Penalty wide = at(settings_.max_sweeps == 1 ? kSingle : kAdmit);
  const auto widen = [&] {
    if (grow && settings_.grow) d.grow(at(kAdmit));
    d.sweep(wide);
  };
  // With gaps, a new entry's size is a guess until the gaps have been filled again.
  const bool refill = d.sample.has_gaps();
  if (refill) d.on_one_surrogate(wide, widen);
  double next = lambda;
  d.on_one_surrogate(at(1), [&] {
    if (!refill) widen();
    if (refill || thorough) d.sweep(at(thorough ? 1 : kAdmit));
    next = prune_to(lambda, limit);
  });
  return next;
}

// Lowers lambda until the code holds a `share` of its budget. Returns the next lambda.
template <class T>
double Search<T>::fill_budget(double lambda, Index limit, double share) {
  Descent<T>& d = *d_;
  const double floor = d.rounding();
  const Index cap = times(1.4, limit);
  const auto fill = [&] { return static_cast<double>(d.nnz()) / static_cast<double>(limit); };
  const int steps = d.sample.has_gaps() && d.density() > kMostlyObserved ? kStepsOnOneSurrogate : 1;
  for (int round = 0; round < 400 && fill() < share && lambda > floor && !is_enough(); ++round) {
    const double first = lambda;
    d.on_one_surrogate(path_penalty(first, cap), [&] {
      lambda = first;
      for (int step = 0; step < steps && fill() < share; ++step) {
        step_down(path_penalty(lambda, cap));
        lambda *= std::clamp(fill(), kLongestStep, kShortestStep);
        if (!is_sparse()) break;
      }
    });
    lambda = attainable(d, lambda);
  }
  return lambda;
}

// Brings the code within the limit, and improves its support. Returns whether that has settled.
template <class T>
bool Search<T>::exchange_while_it_gains(double& lambda, Index limit, bool warm) {
  Descent<T>& d = *d_;
  if (warm || d.nnz() < limit) {
    lambda = exchange(lambda, limit, false, true);
  } else {
    const double last = lambda;
    d.on_one_surrogate(path_penalty(last, limit), [&] { lambda = prune_to(last, limit); });
  }
  if (settings_.max_sweeps == 1) return false;
  // An exchange wins back a small share of what the budget is worth at the margin, which is too
  // little to show where noise makes up most of the error. That fails where entries lean on each
  // other: in a dense code, a non-negative one, or with gaps.
  const double worth = lambda * static_cast<double>(limit);
  const bool is_coupled =
      4 * limit > d.sample.observed() || settings_.nonnegative || d.sample.has_gaps();
  if (!is_coupled && kWonBack * worth < settings_.tol * d.error()) return true;

  d.confirm();
  double best = d.error();
  best_.copy(d.code);
  bool settled = false;
  for (int round = 1; round < settings_.max_sweeps && !settled; ++round) {
    const bool thorough = round > 1;
    lambda = exchange(lambda, limit, thorough, thorough || d.sample.has_gaps());
    d.confirm();
    const double gain = best - d.error();
    const double least = kExchangeTol * settings_.tol * d.error() + d.rounding();
    settled = (gain <= least && (thorough || gain >= -least)) || is_enough();
    if (gain > 0 && !settled) best_.copy(d.code);
    best = std::min(best, d.error());
  }
  if (best < d.error()) restore(best_);
  return settled;
}

template <class T>
bool Search<T>::meet_nnz(Index limit) {
  Descent<T>& d = *d_;
  const bool warm = d.code.live > 0;
  double lambda = warm ? attainable(d, pruner_.implied_lambda(d))
                       : 1.5 * d.error() / std::max(static_cast<double>(limit), 4.0);
  approach({Penalty::kL0, 0.4 * lambda, limit});
  const bool is_full = warm && 5 * d.nnz() >= 4 * limit;
  if (!is_full) lambda = fill_budget(lambda, limit, kOverfill);
  if (is_enough() && d.nnz() <= limit) return true;
  const bool settled = exchange_while_it_gains(lambda, limit, is_full);

  // Spend what is left, then refit.
  const double ridge = final_penalty(lambda, limit).ridge;
  const Index full = limit - limit / (settled ? 200 : 100);
  for (int round = 0; round < 8 && d.nnz() < full && lambda > d.rounding(); ++round) {
    lambda *= kLongestStep;
    const Penalty penalty{Penalty::kL0, lambda, limit, ridge};
    d.sweep(penalty);
    if (round > 1 || !d.code.live) d.grow(penalty);
  }
  if (!settled && !prunes_gradually(d, settings_)) return false;
  for (int sweep = 0; sweep < settings_.max_sweeps; ++sweep) {
    const double before = d.error();
    d.sweep({Penalty::kRefit, 0, limit, ridge});
    if (!settled) break;
    const double least = kRefitTol * settings_.tol * d.error() + d.rounding();
    if (std::abs(before - d.error()) <= least || is_enough()) return true;
    // A ridge lets scale drift from one factor to the other.
    for (int j = 0; j < d.code.live; ++j) d.code.balance(j);
  }
  return false;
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

// Lowers lambda until the error is met, or until nothing more is to be had.
template <class T>
bool Search<T>::descend_to(double lambda, double target) {
  Descent<T>& d = *d_;
  const double cells = static_cast<double>(d.sample.cells()), floor = d.rounding() / cells;
  for (int round = 0; round < std::max(settings_.max_sweeps, 100); ++round) {
    const double before = d.error();
    // The ridge adds to the error, so it goes as the target comes near.
    const double ridge = before > 1.5 * target ? kRidge * lambda : 0;
    const Penalty penalty{Penalty::kL0, lambda, kUnlimited, ridge};
    d.on_one_surrogate(penalty, [&] { step_down(penalty); });
    if (is_met(target)) return true;
    const bool free = lambda * cells < 1e-3 * d.error();
    if ((free || lambda <= floor) && before - d.error() <= 1e-3 * (d.error() - target)) break;
    lambda *= std::clamp(std::pow(target / d.error(), 1.5), 0.55, 0.9);
    lambda = std::max(lambda, floor);
  }
  return false;
}

// Meets an error that is nearly met, with as few more entries as lambda says it takes.
template <class T>
bool Search<T>::top_up(double lambda, double target) {
  Descent<T>& d = *d_;
  const double cells = static_cast<double>(d.sample.cells());
  for (int round = 0; round < 8 && !is_met(target); ++round, lambda *= kLongestStep) {
    const auto more = static_cast<Index>(std::min(cells, (d.error() - target) / lambda)) + 1;
    d.sweep({Penalty::kL0, kAdmit * lambda, d.nnz() + more});
  }
  return is_met(target);
}

// The NNZ that would just meet the target, after an exchange at `size`. Once the others adjust, a
// dropped entry costs less than its loss, and an added one gains less than lambda.
template <class T>
Index Search<T>::size_for(double target, double lambda, Index size) {
  const double slack = target - d_->error();
  if (slack > 0) {
    const Index least = settings_.max_sweeps > 1;  // only a trial shows what an entry really costs
    const Index spare = std::max(pruner_.count(*d_, 1.7 * slack), least);
    return std::max<Index>(d_->code.nnz() - spare, 2);
  }
  const double missing = std::min(0.25 * static_cast<double>(size), -2 * slack / lambda);
  return size + static_cast<Index>(missing) + 1;
}

template <class T>
bool Search<T>::meet_error(double limit) {
  Descent<T>& d = *d_;
  // Leave room for the rounding of decode().
  const double target = std::pow(std::max(std::sqrt(limit) - std::sqrt(d.rounding()), 0.0), 2);
  if (limit >= d.sample.energy()) {
    d.code.live = 0;
    d.measure();
    return true;
  }
  if (!d.code.live) {
    const double first = std::max(d.error() / (d.sample.has_gaps() ? 256 : 16), target / 16);
    approach({Penalty::kL0, first});
    if (!descend_to(first, target)) return false;
  } else if (d.error() > 1.2 * target && !descend_to(pruner_.implied_lambda(d), target)) {
    return false;
  }
  std::optional<Index> fewest;  // the NNZ of best_
  const auto is_best = [&] { return d.error() <= target && (!fewest || d.code.nnz() <= *fewest); };
  const auto keep_if_best = [&] {
    if (is_best()) fewest = d.code.nnz(), best_.copy(d.code);
  };
  keep_if_best();

  // Exchange at the size that would just meet the error, until that size stops falling. Swapping
  // entries gains much in a sparse code, where it is cheap, and little in a dense one.
  const bool thorough = is_sparse() && settings_.max_sweeps > 1;
  const double least_gain = (thorough ? 10 : 16) * settings_.tol;
  double lambda = pruner_.implied_lambda(d);
  Index size = d.code.nnz();
  int patience = thorough ? 2 : 1;
  for (int round = 0, misses = 0; round < settings_.max_sweeps; ++round) {
    const Index last = std::exchange(size, size_for(target, lambda, size));
    const auto gain = static_cast<double>(last - size) / static_cast<double>(size);
    misses += round > 0 && gain <= least_gain;
    if (misses == patience) break;
    // A large gain shows that the atoms are coherent. Gains then come unevenly, so try for longer.
    if (gain > 0.15) patience = 4;
    lambda = exchange(lambda, size, thorough, round > 1 || settings_.max_sweeps == 1);
    d.confirm();
    keep_if_best();
  }
  const bool is_reached = d.code.live && top_up(lambda, target);
  if (!is_reached && !fewest && !descend_to(lambda, target)) return false;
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
