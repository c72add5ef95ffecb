// The greedy start. Zero is a local minimum for each component, so descent alone never adds one.
#include "base/parallel.hpp"
#include "coding/descent.hpp"

namespace aodl {

// How well a component might do from a column of the projected residual. The fourth power favours
// a few large entries, as a sparse component does.
template <class T>
T Descent<T>::promise(Matrix<T>& residual, int column) const {
  const T* const entries = residual.col(column);
  Packet<T> sum = splat(T(0));
  for (Index i = 0; i < residual.stride(); i += kLanes<T>) {
    const Packet<T> x = nonnegative ? pmax(load(entries + i), splat(T(0))) : load(entries + i);
    const Packet<T> square = pmul(x, x);
    sum = pmadd(square, square, sum);
  }
  return predux(sum);
}

// Puts column q of the projected residual C - GYWH in kPull, and returns how promising it is.
template <class T>
T Descent<T>::score_column(int q) {
  const Matrix<T>& image = code[1].image;
  T* const weights = weigh_components();
  for (int l = 0; l < code.live; ++l) weights[l] = image(q, l);
  take_off(scratch_[0].col(kPull), sample.projection(0).col(q), code[0].image, 0, weights,
           code.live);
  return promise(scratch_[0], kPull);
}

template <class T>
typename Descent<T>::Move Descent<T>::update_alone(int side, int j, const Penalty& penalty) {
  const Factor<T>& other = code[1 - side];
  T* const target = scratch_[side].col(kPull);
  other.columns[j].apply(target, sample.projection(side));
  T* const overlaps = weigh_components();
  for (int l = 0; l < code.live; ++l) overlaps[l] = other.overlap(l, j);
  const T curvature = overlaps[j];
  pull(side, j, target, overlaps, 0, code.live);
  return descend(side, j, curvature, penalty, 1);
}

// Tries a component from the column in kPull. Returns the error that it removes, or 0 if not kept.
template <class T>
double Descent<T>::start_component(int q, const Penalty& penalty) {
  const auto column = scratch_[0].vec(kPull);
  const T peak = nonnegative ? column.maxCoeff() : column.cwiseAbs().maxCoeff();
  if (!(peak > 0 && peak * peak > noise() / 16)) return 0;
  const bool soft = penalty.kind == Penalty::kSoft;
  const int j = code.open();
  const T size = std::sqrt(peak);
  code[1].columns[j].push(q, size);
  code[1].refresh(j);
  ++nnz_;
  scratch_[0].vec(kPull) *= size;

  // A spread component can pay though no entry of it would alone, so the first cut is lenient.
  Penalty first = penalty;
  const double cut = (soft ? 0.5 : 0.7) * peak;
  first.weight = stiffness_ * (soft ? 2 * cut * size : cut * cut);
  Move move = descend(0, j, peak, first, 1);
  for (int turn = 1; turn <= 2 && code[1 - turn % 2].columns[j].size; ++turn) {
    if (soft && turn > 1) code.balance(j);
    move = update_alone(turn % 2, j, penalty);
  }
  code.balance(j);
  const double cost = soft ? 2 * code[0].columns[j].l1() : code.nnz(j);
  if (code[0].columns[j].size && code[1].columns[j].size &&
      move.worth > penalty.weight * cost + noise()) {
    error_ -= move.worth;
    return move.worth;
  }
  remove(j);
  --code.live;
  return 0;
}

template <class T>
void Descent<T>::add_components(const Penalty& penalty) {
  const int atoms = static_cast<int>(code[1].dictionary->size()), before = code.live;
  scores_.resize(atoms, 1);
  T* const scores = scores_.col(0);
  left_over_.assign(sample.projection(0).view());
  product(left_over_, code[0].image.view().columns(0, before),
          code[1].image.view().columns(0, before).t(), Into::kSubtract);
  for (int q = 0; q < atoms; ++q) scores[q] = promise(left_over_, q);
  const auto best = [&] { return std::min(find_greatest(scores, atoms), atoms - 1); };

  const bool soft = penalty.kind == Penalty::kSoft;
  // Gaps spread part of what was explained since C was formed over all of C, as noise. A component
  // that is not well above its spectral norm waits for the next C.
  const double blur =
      (soft ? 5 : 15) * (1 / density() - 1) *
      static_cast<double>(code[0].dictionary->length() + code[1].dictionary->length()) /
      static_cast<double>(sample.cells());
  double explained = 0;
  for (int failures = 0; code.live < code.rank() && nnz_ + 2 <= penalty.max_nnz;) {
    poll();
    // Scores go stale as components come, but seldom rise: rescore the leader until it holds.
    int q = best();
    for (int leader; scores[q] > 0; q = leader) {
      scores[q] = score_column(q);
      if ((leader = best()) == q) break;
    }
    if (!(scores[q] > 0)) break;
    const double worth = start_component(q, penalty);
    if (worth == 0) {
      scores[q] = 0;
      // A price falls by steps, so what is missed at one gets its chance at the next.
      if (++failures == (soft ? 2 : 1)) break;
    } else if (worth < blur * explained) {
      error_ += worth;
      remove(--code.live);
      break;
    }
    explained += worth;
  }
}

template void Descent<float>::add_components(const Penalty&);
template void Descent<double>::add_components(const Penalty&);

}  // namespace aodl
