#include "coding/descent.hpp"

#include "base/parallel.hpp"

namespace aodl {
namespace {

// Entries overshoot by this; below 2, each move still descends. The rows are for alpha and for a
// price. The second column is for gaps, where a low stiffness overshoots already, and for
// non-negative atoms, where entries that overshoot all push the same way.
constexpr double kRelax[2][2] = {{1.4, 1.2}, {1.5, 1.3}};
// No curvature exceeds a full sample's, so from here on even a relaxed step overshoots by less
// than double, and still descends.
constexpr double kSafeStiffness = 0.67;
constexpr int kBlock = 8;  // components whose pulls come from one matrix product
template <class T>
constexpr Index kNear = (16 << 10) / sizeof(T);  // images this small stay in L1, and need no blocks

}  // namespace

template <class T>
void Descent<T>::begin() {
  code.refresh();
  for (int side : {0, 1}) {
    scratch_[side].resize(code[side].dictionary->size(), kScratch);
    scratch_[side].flat().setZero();
  }
  stiffness_ = static_cast<T>(density());
  measured_ = in_round_ = guessed_ = false;
  error_ = anchor_ = sample.energy();
  nnz_ = sweeps_ = 0;
  if (code.live) measure();
}

template <class T>
void Descent<T>::measure() {
  measured_ = sample.has_gaps();
  error_ = anchor_ = sample.measure(code, measured_ ? 0 : 1);
  guessed_ = false;
  nnz_ = code.nnz();
}

template <class T>
void Descent<T>::recount(double loss) {
  error_ += loss;
  guessed_ = true;
  measured_ = false;
  nnz_ = code.nnz();
}

template <class T>
void Descent<T>::project() {
  if (sample.has_gaps() && !measured_) measure();
  sample.project(stiffness_);
}

template <class T>
void Descent<T>::open_round(const Penalty& penalty) {
  if (!sample.has_gaps()) return;
  project();
  in_round_ = true;
  to_beat_ = objective(penalty);
  if (stiffness_ < kSafeStiffness) backup_.copy(code);
}

// Returns false if the round went too far, and was taken back.
template <class T>
bool Descent<T>::close_round(const Penalty& penalty) {
  if (guessed_ || in_round_) measure();
  if (!std::exchange(in_round_, false)) return true;
  if (stiffness_ >= kSafeStiffness || objective(penalty) < to_beat_ + noise()) {
    stiffness_ = std::max(static_cast<T>(density()), T(0.9) * stiffness_);
    return true;
  }
  code.copy(backup_);
  measure();
  stiffness_ = std::min(T(1), 2 * stiffness_);
  return false;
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
  if (++sweeps_ % 16 == 0) code.refresh();  // or rounding would pile up in the images
  guarded(penalty, [&] {
    for (int side : {0, 1}) half_sweep(side, penalty);
    for (int j = 0; penalty.kind == Penalty::kSoft && j < code.live; ++j) code.balance(j);
    return true;
  });
}

template <class T>
void Descent<T>::mix() {
  if (nonnegative) return;  // a move would take some entry below zero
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
    if (!in_round_) project();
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
  if (!is_masked()) {
    step();
    measured_ = false;
    // The running error is a difference, good only to the rounding of where it started.
    if (!in_round_ && error_ < 1e4 * std::numeric_limits<T>::epsilon() * anchor_) measure();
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
  if (!is_masked()) return sample.correlate(code, side, target_[side]);
  if (side == 1 || !measured_) sample.measure(code, side);
  measured_ = false;
  sample.correlate_residual(side, target_[side]);
  target_[side].flat() /= stiffness_;
  product(target_[side], code[side].image.view().columns(0, code.live), overlaps_.view(),
          Into::kAdd);
}

template <class T>
void Descent<T>::half_sweep(int side, const Penalty& penalty) {
  if (!code.live) return;
  aim(side);
  const T relax = T(kRelax[penalty.kind != Penalty::kSoft][sample.has_gaps() || nonnegative]);
  const bool by_rows = penalty.kind == Penalty::kSoft && code.is_crowded(side);
  if (by_rows) {
    const T price = static_cast<T>(penalty.weight) / stiffness_;
    error_ +=
        stiffness_ * rows_.run(code, side, target_[side], overlaps_, price, relax, nonnegative);
    nnz_ = code.nnz();
  }
  const bool is_large = code.live > 3 * kBlock && code.live * code[side].image.stride() > kNear<T>;
  const int block = is_large ? kBlock : code.live;
  for (int j = 0, first = 0, last = 0; j < code.live; ++j) {
    if (j == last) {
      first = last;
      last = std::min(first + block, code.live);
      if (block < code.live) pull_block(side, first, last);
    }
    const T* const target = block < code.live ? block_[side].col(j - first) : target_[side].col(j);
    pull(side, j, target, overlaps_.col(j), first, last);
    // Non-negative atoms all overlap, so a column is far from its best after one pass.
    if (nonnegative && !by_rows) error_ += descend(side, j, overlaps_(j, j), penalty, relax).change;
    const Move move = by_rows ? Move{0, worth(side, j, overlaps_(j, j))}
                              : descend(side, j, overlaps_(j, j), penalty, relax);
    error_ += move.change;
    // A component can be worth less than it costs while no single entry is.
    const double cost = penalty.kind == Penalty::kSoft
                            ? 2 * std::sqrt(code[0].columns[j].l1() * code[1].columns[j].l1())
                            : code.nnz(j);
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

// Room for one number for each component.
template <class T>
T* Descent<T>::weigh_components() {
  if (static_cast<int>(terms_.size()) < code.live) terms_.resize(2 * code.live);
  return terms_.data();
}

// Sets block_ to the targets of components [first, last), less what the others explain.
template <class T>
void Descent<T>::pull_block(int side, int first, int last) {
  const int n = last - first;
  weights_.assign(overlaps_.view().columns(first, n));
  weights_.map().middleRows(first, n).setZero();
  block_[side].assign(target_[side].view().columns(first, n));
  product(block_[side], code[side].image.view().columns(0, code.live), weights_.view(),
          Into::kSubtract);
}

// The correlation of each atom with what the other components leave for component j. Those outside
// [first, last) are already taken off the target.
template <class T>
void Descent<T>::pull(int side, int j, const T* target, T* overlaps, int first, int last) {
  const T own = std::exchange(overlaps[j], T(0));
  take_off(scratch_[side].col(kPull), target, code[side].image, first, overlaps + first,
           last - first);
  overlaps[j] = own;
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
