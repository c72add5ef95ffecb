#include "coding/descent.hpp"

#include "base/parallel.hpp"

namespace aodl {

template <class T>
void Descent<T>::begin() {
  const Index atoms = std::max(code[0].dictionary->size(), code[1].dictionary->size());
  for (int side : {0, 1}) {
    scratch_[side].resize(code[side].dictionary->size(), kScratch);
    scratch_[side].flat().setZero();
  }
  terms_.reserve(code.rank());
  moved_.reserve(atoms);
  candidates_.reserve(atoms);
  stiffness_ = static_cast<T>(density());
  measured_ = false;
  error_ = anchor_ = sample.energy();
  nnz_ = 0;
  if (code.live) measure();
}

template <class T>
void Descent<T>::measure() {
  measured_ = sample.has_gaps();
  error_ = anchor_ = sample.measure(code, measured_ ? 0 : 1);
  nnz_ = code.nnz();
}

template <class T>
double Descent<T>::objective(const Penalty& penalty) const {
  if (penalty.kind == Penalty::kSoft) return error_ + penalty.weight * (code.l1(0) + code.l1(1));
  return error_ + penalty.weight * static_cast<double>(nnz_);
}

template <class T>
double Descent<T>::noise() const {
  constexpr double eps = std::numeric_limits<T>::epsilon();
  return 16 * eps * eps * sample.energy();
}

template <class T>
double Descent<T>::density() const {
  return static_cast<double>(sample.observed()) / static_cast<double>(sample.cells());
}

template <class T>
double Descent<T>::sweep(const Penalty& penalty) {
  poll();
  const double before = objective(penalty);
  guarded(penalty, [&] {
    for (int side : {0, 1}) half_sweep(side, penalty);
    for (int j = 0; j < code.live; ++j) code.balance(j);
  });
  return before - objective(penalty);
}

template <class T>
int Descent<T>::grow(const Penalty& penalty) {
  const int before = code.live;
  if (before == code.rank() || nnz_ + 2 > penalty.max_nnz) return 0;
  guarded(penalty, [&] {
    sample.project(code, stiffness_);
    measured_ = false;
    add_components(penalty);
  });
  return code.live - before;
}

// With gaps, a step minimises a model of the error: the exact gradient, with the curvature of a
// full sample times the stiffness. At stiffness 1 that bounds the error from above, as filling the
// gaps with the fit does, but is slow. So start softer, and take back a step that went too far.
template <class T>
template <class Step>
void Descent<T>::guarded(const Penalty& penalty, const Step& step) {
  if (!sample.has_gaps()) {
    step();
    // The running error is a difference, good only to the rounding of where it started.
    if (error_ < 1e4 * std::numeric_limits<T>::epsilon() * anchor_) measure();
    return;
  }
  const double before = objective(penalty);
  if (stiffness_ < 1) backup_.copy(code);
  for (;;) {
    step();
    measure();
    if (stiffness_ >= 1 || objective(penalty) < before + noise()) break;
    code.copy(backup_);
    measure();
    stiffness_ = std::min(T(1), 2 * stiffness_);
  }
  stiffness_ = std::max(static_cast<T>(density()), T(0.9) * stiffness_);
}

// Sets the target and the overlaps K of the block problem tr(Y'GYK) - 2 tr(Y' target).
template <class T>
void Descent<T>::aim(int side) {
  code.overlaps(1 - side, overlaps_);
  if (!sample.has_gaps()) return sample.correlate(code, side, target_);
  if (side == 1 || !measured_) sample.measure(code, side);
  measured_ = false;
  sample.correlate_residual(side, target_);
  target_.flat() /= stiffness_;
  product(target_, code[side].image.view().columns(0, code.live), overlaps_.view(), Into::kAdd);
}

template <class T>
void Descent<T>::half_sweep(int side, const Penalty& penalty) {
  if (!code.live) return;
  aim(side);
  const T relax = penalty.kind == Penalty::kSoft ? 1.3 : 1.2;
  for (int j = 0; j < code.live; ++j) {
    pull(side, j, target_.col(j), overlaps_.col(j));
    const Move move = descend(side, j, overlaps_(j, j), penalty, relax);
    error_ += move.change;
    // A component can be worth less than it costs while no single entry is.
    const double cost = penalty.kind == Penalty::kHard
                            ? code.nnz(j)
                            : 2 * std::sqrt(code[0].columns[j].l1() * code[1].columns[j].l1());
    if (move.worth < penalty.weight * cost * 1.0 || !code[side].columns[j].size) {
      error_ += move.worth;
      remove(j);
    }
  }
  code.compact();
}

template <class T>
void Descent<T>::remove(int j) {
  nnz_ -= code.nnz(j);
  for (int side : {0, 1}) {
    code[side].columns[j].size = 0;
    code[side].image.vec(j).setZero();
  }
}

// The correlation of each atom with what the other components leave for component j.
template <class T>
void Descent<T>::pull(int side, int j, const T* target, const T* overlaps) {
  terms_.size = 0;
  for (int l = 0; l < code.live; ++l) terms_.push(l, l == j ? 0 : -overlaps[l]);
  terms_.apply(scratch_[side].col(kPull), code[side].image, target);
}

// One pass over column y of  curvature * y'Gy - 2 pull'y + penalty.
template <class T>
typename Descent<T>::Move Descent<T>::descend(int side, int j, T curvature, const Penalty& penalty,
                                              T relax) {
  Factor<T>& factor = code[side];
  Sparse<T>& y = factor.columns[j];
  const Matrix<T>& gram = factor.dictionary->gram;
  Matrix<T>& scratch = scratch_[side];
  if (!(curvature > std::numeric_limits<T>::min() * 1e8)) return {};
  const T* const pull = scratch.col(kPull);
  T* const step = scratch.col(kSlope);  // how far each entry would move alone, with no penalty
  T* const dense = scratch.col(kDense);
  scratch.vec(kSlope) = scratch.vec(kPull) * (1 / curvature) - factor.image.vec(j);

  const bool soft = penalty.kind == Penalty::kSoft;
  const T price = static_cast<T>(penalty.weight) / (stiffness_ * curvature);
  const T cut = soft ? price / 2 : std::sqrt(price);
  const int before = y.size;

  // Visit the support, then the zeros that would move; any others wait for the next pass.
  int* const visit = candidates_.index.data();
  int n = y.size;
  for (int e = 0; e < n; ++e) dense[visit[e] = y.index[e]] = y.value[e];
  if (penalty.kind != Penalty::kRefit) {
    const T enter = soft ? cut : cut * T(1.0);
    n += find_above(step, dense, enter, scratch.stride(), visit + n);
    // Among atoms that are alike, the first one visited takes all: let it be the best.
    if (!soft || !before) {
      std::sort(visit + before, visit + n,
                [&](int a, int b) { return std::abs(step[a]) > std::abs(step[b]); });
    }
  }

  // Only visited entries need their gradient, so the image is brought up to date afterwards.
  Index room = penalty.max_nnz - nnz_;
  double change = 0;
  y.size = moved_.size = 0;
  for (int e = 0; e < n; ++e) {
    const int i = visit[e];
    const T old = std::exchange(dense[i], T(0)), free = step[i] - moved_.dot(gram.col(i));
    T next = old + relax * free;
    if (soft) {
      next -= std::clamp(next, -relax * cut, relax * cut);
    } else if (old == 0) {
      next = room > 0 && std::abs(free) > cut * T(1.0) ? free : 0;
      room -= next != 0;
    } else if (std::abs(old + free) < cut) {
      next = 0;
      ++room;
    }
    change += (next - old) * (next - old - 2 * free);
    moved_.push(i, next - old);
    y.push(i, next);
  }
  factor.refresh(j);
  nnz_ += y.size - before;
  const double scale = stiffness_;
  return {scale * curvature * change,
          scale * (2.0 * y.dot(pull) - double{curvature} * y.dot(factor.image.col(j)))};
}

}  // namespace aodl

#include "coding/growth.hpp"

template class aodl::Descent<float>;
template class aodl::Descent<double>;
