#include "coding/descent.hpp"

#include <numeric>

#include "base/parallel.hpp"

namespace aodl {
namespace {

constexpr double kRelax = 1.4;  // entries overshoot by this; below 2, each move still descends
constexpr double kRelaxWithGaps = 1.2;  // a low stiffness overshoots already
constexpr double kEnter = 0.9;  // under a price, an entry gains more once its neighbours adjust

}  // namespace

template <class T>
void Descent<T>::begin() {
  const Index atoms = std::max(code[0].dictionary->size(), code[1].dictionary->size());
  for (int side : {0, 1}) {
    scratch_[side].resize(code[side].dictionary->size(), kScratch);
    scratch_[side].flat().setZero();
  }
  moved_.reserve(atoms + 4);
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
void Descent<T>::sweep(const Penalty& penalty) {
  poll();
  guarded(penalty, [&] {
    for (int side : {0, 1}) half_sweep(side, penalty);
    for (int j = 0; penalty.kind == Penalty::kSoft && j < code.live; ++j) code.balance(j);
    return true;
  });
}

template <class T>
void Descent<T>::mix() {
  mixer_.mix(code);
  code.compact();
  nnz_ = code.nnz();
  measured_ = false;
}

template <class T>
int Descent<T>::grow(const Penalty& penalty) {
  const int before = code.live;
  if (before == code.rank() || nnz_ + 2 > penalty.max_nnz) return 0;
  guarded(penalty, [&] {
    sample.project(code, stiffness_);
    measured_ = false;
    add_components(penalty);
    return code.live > before;
  });
  return code.live - before;
}

// With gaps, a step minimises a model of the error: the exact gradient, with the curvature of a
// full sample times the stiffness. At stiffness 1 that bounds the error from above, as filling the
// gaps with the fit does, but is slow. So start softer, and take back a step that went too far.
// A step returns whether it changed the code.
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
    if (!step()) return;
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
  code.overlaps(1 - side, overlaps_, spare_);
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
  const T relax = T(sample.has_gaps() ? kRelaxWithGaps : kRelax);
  const bool by_rows = penalty.kind == Penalty::kSoft && code.is_crowded(side);
  if (by_rows) {
    const T price = static_cast<T>(penalty.weight) / stiffness_;
    error_ += stiffness_ * rows_.run(code, side, target_, overlaps_, price, relax);
    nnz_ = code.nnz();
  }
  for (int j = 0; j < code.live; ++j) {
    pull(side, j, target_.col(j), overlaps_.col(j));
    const Move move = by_rows ? Move{0, worth(side, j, overlaps_(j, j))}
                              : descend(side, j, overlaps_(j, j), penalty, relax);
    error_ += move.change;
    // A component can be worth less than it costs while no single entry is.
    const double cost = penalty.kind == Penalty::kHard
                            ? code.nnz(j)
                            : 2 * std::sqrt(code[0].columns[j].l1() * code[1].columns[j].l1());
    if (move.worth < penalty.weight * cost || !code[side].columns[j].size) {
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

// Makes terms_ list every component, and returns its weights to be filled in.
template <class T>
T* Descent<T>::weigh_components() {
  if (static_cast<int>(terms_.index.size()) < code.live) {
    terms_.reserve(2 * code.live);
    std::iota(terms_.index.begin(), terms_.index.end(), 0);
  }
  terms_.size = code.live;
  return terms_.value.data();
}

// The correlation of each atom with what the other components leave for component j.
template <class T>
void Descent<T>::pull(int side, int j, const T* target, const T* overlaps) {
  T* const weights = weigh_components();
  for (int l = 0; l < code.live; ++l) weights[l] = -overlaps[l];
  weights[j] = 0;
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
  if (!(curvature > kLeastCurvature<T>)) return {};
  T* const step = scratch.col(kStep);  // how far each entry would move alone, with no penalty
  T* const dense = scratch.col(kDense);
  scratch.vec(kStep) = scratch.vec(kPull) * (1 / curvature) - factor.image.vec(j);

  const bool soft = penalty.kind == Penalty::kSoft;
  const T price = static_cast<T>(penalty.weight) / (stiffness_ * curvature);
  const T cut = soft ? price / 2 : std::sqrt(price);
  const T enter = soft ? cut : cut * T(kEnter);
  const int before = y.size;

  // Visit the support, then the zeros that would move; any others wait for the next pass.
  int* const visit = moved_.index.data();
  int n = y.size;
  for (int e = 0; e < n; ++e) dense[visit[e] = y.index[e]] = y.value[e];
  if (penalty.kind != Penalty::kRefit) {
    n += find_above(step, dense, enter, scratch.stride(), visit + n);
    // Among atoms that are alike, the first one visited takes all: let it be the best.
    if (!soft || !before) {
      std::sort(visit + before, visit + n,
                [&](int a, int b) { return std::abs(step[a]) > std::abs(step[b]); });
    }
  }

  // Only visited entries need their gradient, so the image is brought up to date afterwards.
  Index room = penalty.max_nnz - nnz_;
  T* const moves = moved_.value.data();
  T change = 0;
  const auto move = [&](int e, T free) {
    const T old = std::exchange(dense[visit[e]], T(0));
    T next = old + relax * free;
    if (soft) {
      next = shrink(next, relax * cut);
    } else if (e >= before) {
      next = room > 0 && std::abs(free) > enter ? free : 0;
      room -= next != 0;
    } else if (std::abs(old + free) < cut) {
      next = 0;
      ++room;
    }
    y.value[e] = next;
    moves[e] = next - old;
    change += moves[e] * (moves[e] - 2 * free);
  };
  // Four at a time, so that they share one pass over the earlier moves.
  std::fill_n(visit + n, 4, 0);
  for (int first = 0; first < n; first += 4) {
    const T* column[4];
    T free[4];
    for (int a = 0; a < 4; ++a)
      column[a] = gram.col(visit[first + a]), free[a] = step[visit[first + a]];
    for (int e = 0; e < first; ++e) {
      for (int a = 0; a < 4; ++a) free[a] -= moves[e] * column[a][visit[e]];
    }
#pragma GCC unroll 4
    for (int a = 0; a < 4; ++a) {
      if (first + a == n) break;
      for (int b = 0; b < a; ++b) free[a] -= moves[first + b] * column[a][visit[first + b]];
      move(first + a, free[a]);
    }
  }
  int* const index = y.index.data();
  T* const value = y.value.data();
  int size = 0;
  for (int e = 0; e < n; ++e) {
    const T next = value[e];
    index[size] = visit[e];
    value[size] = next;
    size += next != 0;
  }
  y.size = size;
  factor.refresh(j);
  nnz_ += y.size - before;
  return {double{stiffness_} * curvature * change, worth(side, j, curvature)};
}

// The error that component j removes, after pull().
template <class T>
double Descent<T>::worth(int side, int j, T curvature) const {
  const double along = code[side].columns[j].dot(scratch_[side].col(kPull));
  return stiffness_ * (2 * along - double{curvature} * code[side].overlap(j, j));
}

template class Descent<float>;
template class Descent<double>;

}  // namespace aodl
