#include "coding/search.hpp"

namespace aodl {
namespace {

constexpr double kShearTol = 2;  // the least gain of a shear, as a multiple of tol

}  // namespace

template <class T>
bool Search<T>::run(Descent<T>& descent, const Settings& settings) {
  d_ = &descent;
  settings_ = settings;
  descent.nonnegative = settings.nonnegative;
  const double root = descent.sample.root();
  switch (settings.goal) {
    case Goal::kAlpha:  // beyond this every code is zero, and T might overflow
      value_ = std::min(settings.value / root / root / root, 1e20);
      break;
    case Goal::kMaxL1:
      value_ = settings.value / root;
      break;
    case Goal::kMaxError:
      value_ = settings.value * settings.value * descent.sample.energy();
      break;
    case Goal::kMaxNnz:
      value_ = settings.value;
  }
  const bool warm = descent.code.live > 0, converged = solve();
  if (!warm)
    return propose_exact() ? try_other_start(converged, [&] { restore(best_); }) : converged;
  if (!settings.restart) return converged;
  return try_other_start(converged, [&] {
    descent.code.live = 0;
    descent.begin();
  });
}

// Solves again after start(), and keeps the better code. Returns whether that one converged.
template <class T>
template <class Start>
bool Search<T>::try_other_start(bool converged, const Start& start) {
  d_->confirm();
  const double to_beat = merit();
  rival_.copy(d_->code);
  start();
  const bool other = solve();
  d_->confirm();
  if (merit() < to_beat) return other;
  restore(rival_);
  return converged;
}

// Whether elimination gives a promising start, which is left in best_. One that is too large may
// still be pruned.
template <class T>
bool Search<T>::propose_exact() {
  Descent<T>& d = *d_;
  const Goal goal = settings_.goal;
  if (!d.code.live || goal == Goal::kMaxL1) return false;
  const Index most = 2 * (goal == Goal::kMaxNnz ? static_cast<Index>(value_) : d.nnz());
  if (!elimination_.propose(d.sample, d.code, most, settings_.nonnegative, best_)) return false;
  d.confirm();
  const double error = d.sample.measure(best_);
  d.recount(0);  // the sample no longer holds the fit of the code
  if (goal == Goal::kMaxNnz) return error < d.error();
  if (goal == Goal::kAlpha) return error + value_ * (best_.l1(0) + best_.l1(1)) < merit();
  if (d.error() > value_) return error < d.error();
  return error <= value_ && best_.nnz() < d.nnz();
}

template <class T>
bool Search<T>::solve() {
  if (d_->sample.energy() == 0) return true;
  if (settings_.goal == Goal::kAlpha) {
    approach({Penalty::kL1, value_});
    return converge({Penalty::kL1, value_}, settings_.tol, settings_.grow || !d_->code.live);
  }
  if (settings_.goal == Goal::kMaxL1) return meet_l1(value_);
  const bool met =
      settings_.goal == Goal::kMaxError ? meet_error(value_) : meet_nnz(static_cast<Index>(value_));
  for (int j = 0; j < d_->code.live; ++j) d_->code.balance(j);
  return met;
}

// Gaps count as zeros until a fit fills them, and what a code takes from those zeros leaves it only
// slowly. So a first code comes down from a penalty that lets in no more than its largest entries.
template <class T>
void Search<T>::approach(const Penalty& goal) {
  if (!d_->sample.has_gaps() || d_->code.live) return;
  const double energy = d_->sample.energy();
  const bool is_l1 = goal.kind == Penalty::kL1;
  Penalty stage = goal;
  stage.lambda = is_l1 ? 0.3 * std::pow(energy, 0.75) : 0.1 * energy;
  for (int n = 0; n < 12 && stage.lambda > 2 * goal.lambda; ++n, stage.lambda /= 4) {
    d_->grow(stage);
    d_->sweep(stage);
    d_->sweep(stage);
  }
}

// Lower is better.
template <class T>
double Search<T>::merit() const {
  if (settings_.goal == Goal::kAlpha) return d_->objective({Penalty::kL1, value_});
  if (settings_.goal != Goal::kMaxError) return d_->error();
  return d_->error() <= value_ ? -1.0 / static_cast<double>(1 + d_->code.nnz()) : d_->error();
}

template <class T>
void Search<T>::restore(const Code<T>& code) {
  d_->code.copy(code);
  d_->measure();
}

template <class T>
bool Search<T>::converge(const Penalty& penalty, double tol, bool grow) {
  // With gaps, components come in stages, each on a better fill. Non-negative ones cannot take
  // away, so they too must wait until the earlier ones have made room.
  const bool in_stages = d_->sample.has_gaps() || settings_.nonnegative;
  for (int added = grow; added;) {
    added = d_->grow(penalty);
    if (!in_stages || d_->code.live == d_->code.rank()) break;
    if (added) d_->sweep(penalty);
  }
  double objective = d_->objective(penalty);
  int sweep = 0;
  const auto gained = [&] {
    const double before = std::exchange(objective, d_->objective(penalty));
    const double scale = penalty.kind == Penalty::kL1 ? objective : d_->error();
    // The longer a descent has taken, the more sweeps like this one are still to come.
    const double to_come = std::clamp(sweep / 12.0, 1.0, 4.0);
    return before - objective > tol * scale / to_come + d_->rounding();
  };
  for (; sweep < settings_.max_sweeps; ++sweep) {
    // Shears cost about as much as a sweep, and gain little when they are repeated at once.
    if (penalty.kind == Penalty::kL1 && penalty.lambda > 0 && sweep % 4 == 1) {
      d_->shear(kShearTol * tol);
    }
    d_->sweep(penalty);
    if (is_enough()) return true;
    if (gained()) continue;
    if (!grow || !d_->grow(penalty)) return true;
    grow = gained();
  }
  return false;
}

// Scales the code down until it is within kappa, with room for the rounding of a user's own sum.
template <class T>
void Search<T>::shrink(double kappa) {
  for (int side : {0, 1}) {
    const double by = kappa * (1 - 32.0 * std::numeric_limits<T>::epsilon()) / d_->code.l1(side);
    for (int j = 0; by < 1 && j < d_->code.live; ++j) d_->code[side].scale(j, static_cast<T>(by));
  }
  d_->measure();
}

// A balanced code has equal norms, so one alpha serves both constraints. The norm jumps where a
// component dies, so each trial is scaled into the budget and the best is kept.
template <class T>
bool Search<T>::meet_l1(double kappa) {
  const double least = std::sqrt(d_->rounding());
  double alpha = std::pow(d_->sample.energy(), 0.75) / 8;
  // At a solution the objective is stationary in the code's scale, which gives away its alpha.
  if (d_->code.live)
    alpha = std::max(2 * d_->sample.residual_dot_fit(d_->code) / kappa, 1e-4 * alpha);
  shrink(kappa);
  best_.copy(d_->code);
  double best = d_->error();
  double low = 0, high = 0, low_miss = 0, high_miss = 0;  // alphas that bracket kappa
  bool converged = false;
  for (int trial = 0; trial < 60; ++trial) {
    converged = converge({Penalty::kL1, alpha}, settings_.tol, true);
    const double miss = std::max(d_->code.l1(0), d_->code.l1(1)) / kappa - 1;
    const double gap = 2 * alpha * kappa * std::abs(miss);  // about what a perfect alpha would gain
    shrink(kappa);
    if (d_->error() < best) best = d_->error(), best_.copy(d_->code);
    if (d_->code.live && gap <= 4 * settings_.tol * best + d_->rounding()) break;
    if (miss > 0) {
      low = alpha, low_miss = miss;
    } else {
      high = alpha, high_miss = miss;
    }
    if (low > 0 && high > 0) {
      if (high < low * (1 + 10 * settings_.tol) + least) break;
      alpha = low * std::pow(high / low, std::clamp(low_miss / (low_miss - high_miss), 0.1, 0.9));
    } else {
      alpha *= std::pow(1 + std::min(8 * std::abs(miss) + 0.05, 3.0), miss > 0 ? 1 : -1);
      if (alpha < least) break;
    }
  }
  restore(best_);
  return converged;
}

template class Search<float>;
template class Search<double>;

}  // namespace aodl
