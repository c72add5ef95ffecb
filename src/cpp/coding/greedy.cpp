// Greedy rank-one pursuit. Zero is a local minimum for each component, so descent alone never adds
// one. A new component starts from the strongest column of the projected residual C - GYWH, and is
// refined by thresholded power iteration.
#include "base/parallel.hpp"
#include "base/tiles.hpp"
#include "coding/descent.hpp"

namespace aodl {
namespace {

// A column's score is the sum of the squares of these. The fourth power favours a few large
// entries, as a sparse component does.
template <class P>
EIGEN_ALWAYS_INLINE P power(const P& entries, const P& lowest) {
  const P x = pmax(entries, lowest);
  return pmul(x, x);
}

template <class T>
T lowest_entry(bool nonnegative) {
  return nonnegative ? 0 : std::numeric_limits<T>::lowest();
}

}  // namespace

// Room for one number for each component.
template <class T>
T* Descent<T>::component_weights() {
  if (static_cast<int>(weights_.size()) < code.live) weights_.resize(2 * code.live);
  return weights_.data();
}

// Scores every column of the projected residual, which is never stored.
template <class T>
void Descent<T>::score_columns() {
  const View<T> wanted = sample.projection(1).view();
  const T lowest = lowest_entry<T>(nonnegative);
  const auto residual = [=](Index q, Index p, const Packet<T>& fit) __attribute__((always_inline)) {
    return power(psub(load(wanted.data + p * wanted.col_step + q), fit), splat(lowest));
  };
  scores_.reshape(wanted.rows, 1);
  sum_squares_by_row(scores_.col(0), code[1].gram_product.view().columns(0, code.live),
                     code[0].gram_product.view().columns(0, code.live).t(), residual);
}

// Puts column q of the projected residual in kCorrelation, and returns its score.
template <class T>
T Descent<T>::score_column(int q) {
  T *const weights = component_weights(), *const column = scratch_[0].col(kCorrelation);
  for (int l = 0; l < code.live; ++l) weights[l] = code[1].gram_product(q, l);
  take_off(column, sample.projection(0).col(q), code[0].gram_product, 0, weights, code.live);
  const Packet<T> lowest = splat(lowest_entry<T>(nonnegative));
  Packet<T> sum = splat(T(0));
  for (Index i = 0; i < scratch_[0].stride(); i += kLanes<T>) {
    const Packet<T> x = power(load(column + i), lowest);
    sum = pmadd(x, x, sum);
  }
  return predux(sum);
}

template <class T>
typename Descent<T>::Update Descent<T>::update_alone(int side, int j, const Rule& rule) {
  const Factor<T>& other = code[1 - side];
  const Sparse<T>& fixed = other.columns[j];
  T *const correlation = scratch_[side].col(kCorrelation), *const overlaps = component_weights();
  const int live = code.live;
  const Index stride = other.gram_product.stride();
  for (int e = 0; e < fixed.size; ++e) {
    const T *const row = &other.gram_product(fixed.index[e], 0), value = fixed.value[e];
    for (int l = 0; l < live; ++l) overlaps[l] = (e ? overlaps[l] : 0) + value * row[l * stride];
  }
  fixed.apply(correlation, sample.projection(side));
  take_off(correlation, correlation, code[side].gram_product, 0, overlaps, live);
  return update_column(side, j, correlation, overlaps[j], rule);
}

// Tries a component from the column in kCorrelation. Returns the error that it removes, or 0 if it
// is not kept.
template <class T>
double Descent<T>::start_component(int q, const Penalty& penalty) {
  auto column = scratch_[0].vec(kCorrelation);
  const T peak = nonnegative ? column.maxCoeff() : column.cwiseAbs().maxCoeff();
  if (!(peak > 0 && peak * peak > rounding() / 16)) return 0;
  const bool is_l1 = penalty.kind == Penalty::kL1;
  const int j = code.open();
  const T root = std::sqrt(peak);
  code[1].columns[j].push(q, root);
  code[1].refresh(j);
  ++nnz_;
  column *= root;

  // A spread component can pay though no entry of it would alone, so the first cut is lenient.
  Rule rule = rule_for(penalty, 1, 1);
  rule.ridge = 0;
  Rule first = rule;
  const T cut = T(is_l1 ? 0.5 : 0.65) * peak;
  first.lambda = is_l1 ? 2 * cut * root : cut * cut;
  Update update = update_column(0, j, column.data(), peak, first);
  for (int turn = 1; turn <= 2 && code[1 - turn % 2].columns[j].size; ++turn) {
    if (is_l1 && turn > 1) code.balance(j);
    update = update_alone(turn % 2, j, rule);
  }
  if (is_l1) code.balance(j);
  const double size = is_l1 ? 2 * code[0].columns[j].l1() : code.nnz(j);
  if (code[0].columns[j].size && code[1].columns[j].size &&
      update.gain > penalty.lambda * size + rounding()) {
    error_ -= update.gain;
    return update.gain;
  }
  remove(j);
  --code.live;
  return 0;
}

template <class T>
void Descent<T>::add_components(const Penalty& penalty, double weakest) {
  score_columns();
  const int atoms = static_cast<int>(scores_.rows());
  T* const scores = scores_.col(0);
  const auto best = [&] { return std::min(find_greatest(scores, atoms), atoms - 1); };

  const bool is_l1 = penalty.kind == Penalty::kL1;
  // Gaps spread part of what was explained since C was formed over all of C, as noise. A component
  // that is not well above that noise's spectral norm is put off until the gaps are filled anew.
  const double aliasing =
      (is_l1 ? 5 : 15) * (1 / density() - 1) *
      static_cast<double>(code[0].dictionary->length() + code[1].dictionary->length()) /
      static_cast<double>(sample.cells());
  double explained = 0;
  for (int failures = 0; code.live < code.rank() && nnz_ + 2 <= penalty.max_nnz;) {
    if (sample.is_large()) poll();
    // Lazy greedy: scores go stale as components come, but seldom rise, so only the leader is
    // scored again, until it holds.
    int q = best();
    for (int leader; scores[q] > weakest * weakest; q = leader) {
      scores[q] = score_column(q);
      if ((leader = best()) == q) break;
    }
    const double gain = scores[q] > weakest * weakest ? start_component(q, penalty) : 0;
    if (gain == 0) {
      scores[q] = 0;
      if (++failures == 2) break;
    } else if (gain < aliasing * explained) {
      error_ += gain;
      remove(--code.live);
      break;
    }
    explained += gain;
  }
}

template void Descent<float>::add_components(const Penalty&, double);
template void Descent<double>::add_components(const Penalty&, double);

}  // namespace aodl
