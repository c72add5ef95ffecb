// The error's bookkeeping, and majorisation-minimisation for gaps.
#include "coding/descent.hpp"

#include "base/parallel.hpp"

namespace aodl {
namespace {

// No curvature exceeds a full sample's, so from here on even an over-relaxed step overshoots by
// less than double, and still descends.
constexpr double kSafeSurrogate = 0.67;

}  // namespace

template <class T>
void Descent<T>::begin() {
  code.refresh();
  for (int side : {0, 1}) {
    scratch_[side].reshape(code[side].dictionary->size(), kScratch);
  }
  surrogate_ = static_cast<T>(density());
  measured_ = frozen_ = estimated_ = false;
  error_ = last_measured_ = sample.energy();
  ridge_term_ = 0;
  nnz_ = sweeps_ = 0;
  if (code.live) measure();
}

template <class T>
void Descent<T>::measure() {
  measured_ = sample.has_gaps();
  error_ = last_measured_ = sample.measure(code, measured_ ? 0 : 1);
  estimated_ = false;
  nnz_ = code.nnz();
}

template <class T>
void Descent<T>::recount(double loss) {
  error_ += loss;
  estimated_ = true;
  measured_ = false;
  nnz_ = code.nnz();
}

template <class T>
void Descent<T>::project() {
  if (sample.has_gaps() && !measured_) measure();
  sample.project(surrogate_);
}

template <class T>
void Descent<T>::freeze_surrogate(const Penalty& penalty) {
  if (!sample.has_gaps()) return;
  project();
  frozen_ = true;
  to_beat_ = objective(penalty);
  if (surrogate_ < kSafeSurrogate) backup_.copy(code);
}

// Returns false if the steps went too far, and were taken back.
template <class T>
bool Descent<T>::accept_steps(const Penalty& penalty) {
  if (!std::exchange(frozen_, false)) return true;
  measure();
  if (surrogate_ >= kSafeSurrogate || objective(penalty) < to_beat_ + rounding()) {
    surrogate_ = std::max(static_cast<T>(density()), T(0.9) * surrogate_);
    return true;
  }
  code.copy(backup_);
  measure();
  surrogate_ = std::min(T(1), 2 * surrogate_);
  return false;
}

template <class T>
double Descent<T>::objective(const Penalty& penalty) const {
  if (penalty.kind == Penalty::kL1) return error_ + penalty.lambda * (code.l1(0) + code.l1(1));
  return error_ + penalty.lambda * static_cast<double>(nnz_) + ridge_term_;
}

template <class T>
double Descent<T>::rounding() const {
  constexpr double eps = std::numeric_limits<T>::epsilon();
  return 16 * eps * eps * sample.energy();
}

template <class T>
double Descent<T>::density() const {
  return static_cast<double>(sample.observed()) / static_cast<double>(sample.cells());
}

template <class T>
void Descent<T>::sweep(const Penalty& penalty) {
  const bool is_due = ++sweeps_ % 16 == 0;
  if (is_due || sample.is_large()) poll();
  if (is_due) code.refresh();  // or rounding would pile up in G Y and H W'
  with_backtracking(penalty, [&] {
    for (int side : {0, 1}) half_sweep(side, penalty);
    for (int j = 0; penalty.kind == Penalty::kL1 && j < code.live; ++j) code.balance(j);
    return true;
  });
}

template <class T>
void Descent<T>::shear(double tol) {
  if (nonnegative) return;  // a move would take some entry below zero
  shears_.run(code, static_cast<T>(tol));
  code.compact();
  nnz_ = code.nnz();
  measured_ = false;
}

template <class T>
int Descent<T>::grow(const Penalty& penalty, double weakest) {
  const int before = code.live;
  if (before == code.rank() || nnz_ + 2 > penalty.max_nnz) return 0;
  with_backtracking(penalty, [&] {
    if (!frozen_) project();
    measured_ = false;
    add_components(penalty, weakest / surrogate_);
    return code.live > before;
  });
  return code.live - before;
}

// At a full sample's curvature the surrogate bounds the masked error from above, as filling the
// gaps with the fit does, but steps are short. So start flatter, and take back a step that went too
// far. A step returns whether it changed the code.
template <class T>
template <class Step>
void Descent<T>::with_backtracking(const Penalty& penalty, const Step& step) {
  if (!is_masked()) {
    step();
    measured_ = false;
    // The running error is a difference, good only to the rounding of where it started.
    if (!frozen_ && error_ < 1e4 * std::numeric_limits<T>::epsilon() * last_measured_) measure();
    return;
  }
  const double before = objective(penalty), ridge_before = ridge_term_;
  if (surrogate_ < 1) backup_.copy(code);
  for (;;) {
    if (!step()) return;
    measure();
    if (surrogate_ >= 1 || objective(penalty) < before + rounding()) break;
    code.copy(backup_);
    measure();
    ridge_term_ = ridge_before;
    surrogate_ = std::min(T(1), 2 * surrogate_);
  }
  surrogate_ = std::max(static_cast<T>(density()), T(0.9) * surrogate_);
}

template class Descent<float>;
template class Descent<double>;

}  // namespace aodl
