// One pass of coordinate descent over the columns of Y or W'. Written for Y: with the overlaps
// K = WHW', the residual's correlation with the atoms for column j is (CW' - GYK)_j.
#include "coding/descent.hpp"

namespace aodl {
namespace {

// Successive over-relaxation; below 2, each move still descends. The second is for gaps, where a
// flat surrogate overshoots already, and for non-negative atoms, where entries that overshoot all
// push the same way.
constexpr double kRelaxation[2] = {1.4, 1.2};
constexpr double kEntry = 0.9;  // of lambda: a new entry gains more once its neighbours adjust
constexpr int kBlock = 8;       // long columns whose correlations come from one matrix product

// out = start + sign * sum_e weight[e] * a.col(column(e)), for columns short enough that a call
// would cost as much as the sum. A null start is zero.
template <int kPackets, int kSign, class T, class Column>
EIGEN_ALWAYS_INLINE void short_sum(T* out, const T* start, const Matrix<T>& a, Column column,
                                   const T* weight, int n) {
  const T* const first = a.col(0);
  Packet<T> sum[kPackets];
  for (int i = 0; i < kPackets; ++i) sum[i] = start ? load(start + i * kLanes<T>) : splat(T(0));
  for (int e = 0; e < n; ++e) {
    const T* const from = first + column(e) * (kPackets * kLanes<T>);
    for (int i = 0; i < kPackets; ++i) {
      const Packet<T> term = pmul(load(from + i * kLanes<T>), splat(weight[e]));
      sum[i] = kSign > 0 ? padd(sum[i], term) : psub(sum[i], term);
    }
  }
  for (int i = 0; i < kPackets; ++i) store(out + i * kLanes<T>, sum[i]);
}

// out = a x
template <int kPackets, class T>
EIGEN_ALWAYS_INLINE void sparse_product(T* out, const Matrix<T>& a, const Sparse<T>& x) {
  if constexpr (kPackets == 0) {
    x.apply(out, a);
  } else {
    const auto listed = [index = x.index.data()](int e) { return index[e]; };
    short_sum<kPackets, 1, T>(out, nullptr, a, listed, x.value.data(), x.size);
  }
}

}  // namespace

// Minimises  curvature (y'Gy - 2 step'y) + penalty  one entry at a time, where `step` is each
// entry's least-squares move. On return, `correlation` holds the change of Gy.
template <class T>
template <int kPackets>
EIGEN_ALWAYS_INLINE typename Descent<T>::Update Descent<T>::update_column_as(int side, int j,
                                                                             T* correlation,
                                                                             T curvature,
                                                                             const Rule& rule) {
  Factor<T>& factor = code[side];
  const Index stride = kPackets ? kPackets * kLanes<T> : factor.gram_product.stride();
  const auto each_packet = [&](const auto& visit) {
    for (Index i = 0; i < stride; i += kLanes<T>) visit(i);
  };
  if (!(curvature > kLeastCurvature<T>)) {
    each_packet([&](Index i) { store(correlation + i, splat(T(0))); });
    return {};
  }
  Sparse<T>& y = factor.columns[j];
  int* const index = y.index.data();
  T* const value = y.value.data();
  const T* const gram = factor.dictionary->gram.col(0);
  T* const gram_y = factor.gram_product.col(j);
  T* const step = scratch_[side].col(0) + kStep * stride;
  // Bit masks: step & open is 0 on the support, and elsewhere |step| (signed if nonnegative).
  T* const open = step + (kOpen - kStep) * stride;
  const T unmasked = size_mask<T>(nonnegative);
  const T inverse = 1 / curvature;
  each_packet([&](Index i) {
    store(step + i, pmul(load(correlation + i), splat(inverse)));
    store(open + i, splat(unmasked));
  });

  // Sets entries [first, last) to update(old, move) in turn, and packs the non-zeros from `size`
  // on. A few at a time share one pass over the steps.
  constexpr int kGroup = kPackets ? 2 : 4;
  T change = 0, gain = 0, ridge_change = 0;
  int size = y.size;
  const auto visit = [&](int first, int last, const auto& update) __attribute__((always_inline)) {
    for (size = first; first < last; first += kGroup) {
      const T* column[kGroup];
      T moved[kGroup];
#pragma GCC unroll 4
      for (int a = 0; a < kGroup; ++a) {
        if (a > 0 && first + a >= last) {
          column[a] = column[0], moved[a] = 0;
          continue;
        }
        const int i = index[first + a];
        const T old = value[first + a];
        column[a] = gram + i * stride;
        T move = step[i];
        for (int b = 0; b < a; ++b) move -= moved[b] * column[b][i];
        const T next = update(old, move);
        moved[a] = next - old;
        gain += old * (2 * inverse * correlation[i] + gram_y[i]);
        open[i] = next != 0 ? 0 : unmasked;
        change += moved[a] * (moved[a] - 2 * move);
        index[size] = i;
        value[size] = next;
        size += next != 0;
      }
      each_packet([&](Index i) {
        Packet<T> rest = load(step + i);
        for (int a = 0; a < kGroup; ++a)
          rest = psub(rest, pmul(load(column[a] + i), splat(moved[a])));
        store(step + i, rest);
      });
    }
  };

  const bool is_l1 = rule.kind == Penalty::kL1;
  const T lambda = rule.lambda * inverse, relaxation = rule.relaxation;
  const T ridge = rule.ridge * inverse;
  const T lowest = nonnegative ? 0 : -std::numeric_limits<T>::infinity();
  const auto soft_threshold = [&](T old, T move) {
    return Eigen::numext::maxi(shrink(old + relaxation * move, relaxation * lambda / 2), lowest);
  };
  const auto hard_threshold = [&](T old, T move) {
    const T best = old + move;
    if (EIGEN_PREDICT_FALSE(!(best * best >= lambda && best > lowest))) return T(0);
    T next = old + relaxation * move;
    if (ridge > 0) {
      const T weight = ridge / (old * old + ridge);
      next = old + relaxation / (1 + weight) * (move - weight * old);
      ridge_change += weight * (next * next - old * old);
    }
    return EIGEN_PREDICT_FALSE(next <= lowest) ? best : next;
  };

  const auto opening = [&](Index i) { return pand(load(step + i), load(open + i)); };

  const int before = size;
  if (rule.passes == 0) gain = 2 * y.dot(step) + y.dot(gram_y);
  T gain_before = gain;
  for (int pass = 0; pass < rule.passes; ++pass) {
    const int had = size;
    is_l1 ? visit(0, had, soft_threshold) : visit(0, had, hard_threshold);
    if (pass == 0) gain_before = gain;
    const Index most = rule.max_nnz - (nnz_ - before);
    if (rule.kind == Penalty::kRefit || size >= most) continue;

    if (is_l1 && had) {  // many enter, and small, so their order matters little
      const int kept = size, found = find_above(opening, lambda / 2, stride, index + kept);
      std::fill_n(value + kept, found, T(0));
      visit(kept, kept + found, soft_threshold);
      continue;
    }
    // Matching pursuit (Mallat and Zhang 1993). Atoms that are alike explain the same part, which
    // goes to the first of them to enter: so that should be the strongest.
    const T bar = is_l1 ? lambda / 2 : std::sqrt(rule.entry * lambda);
    Packet<T> tops = splat(T(0));
    each_packet([&](Index i) { tops = pmax(tops, opening(i)); });
    while (size < most && greater_lanes(tops, splat(bar))) {
      const Packet<T> top = splat(Eigen::internal::predux_max(tops));
      int i = 0;
      for (int at = 0; at < stride; at += kLanes<T>) {
        const int lane = __builtin_ctz(~greater_lanes(top, opening(at)));
        i = lane < kLanes<T> ? at + lane : i;
        if (!kPackets && lane < kLanes<T>) break;
      }
      const T move = step[i], next = is_l1 ? shrink(move, bar) : move;
      if (!(std::abs(next) > 0) || open[i] == 0) break;  // only after an overflow
      open[i] = 0;
      index[size] = i;
      value[size++] = next;
      change += next * (next - 2 * move);
      tops = splat(T(0));
      each_packet([&](Index at) {
        store(step + at, psub(load(step + at), pmul(load(gram + i * stride + at), splat(next))));
        tops = pmax(tops, opening(at));
      });
    }
  }

  each_packet([&](Index i) {
    const Packet<T> moved = psub(pmul(load(correlation + i), splat(inverse)), load(step + i));
    store(correlation + i, moved);
    store(gram_y + i, padd(load(gram_y + i), moved));
  });
  y.size = size;
  nnz_ += size - before;
  const double unit = surrogate_ * curvature;
  ridge_term_ += unit * ridge_change;
  return {unit * change, size ? unit * (gain_before - change) : 0};
}

template <class T>
typename Descent<T>::Update Descent<T>::update_column(int side, int j, T* correlation, T curvature,
                                                      const Rule& rule) {
  const Index packets = code[side].gram_product.stride() / kLanes<T>;
  if (packets == 1) return update_column_as<1>(side, j, correlation, curvature, rule);
  if (packets == 2) return update_column_as<2>(side, j, correlation, curvature, rule);
  return update_column_as<0>(side, j, correlation, curvature, rule);
}

// Sets overlaps_ to the components' Gram matrix on one side: Y'GY or WHW'. Rows from `live` on
// hold no meaning.
template <class T>
void Descent<T>::find_overlaps(int side) {
  Factor<T>& factor = code[side];
  Matrix<T>&from = factor.gram_product, &to = by_atom_[side];
  // A band of components is transposed at a time, and stays in the cache.
  const Index live = code.live, band = (live > kLanes<T> ? 2 : 1) * kLanes<T>;
  const Index height = live > kLanes<T> ? 2 * padded<T>((live + 1) / 2) : kLanes<T>;
  from.resize(from.rows(), height);
  to.reshape(band, from.stride());
  overlaps_.reshape(height, height);
  for (Index first = 0; first < live; first += band) {
    for (Index j = first; j < std::min(live, first + band); j += kLanes<T>) {
      for (Index i = 0; i < from.stride(); i += kLanes<T>) {
        transpose(from.col(j) + i, from.stride(), to.col(i) + (j - first), band);
      }
    }
    // Later components are the sparser ones, so they give their half of the symmetric matrix.
    for (Index j = first; j < live; ++j) {
      band == kLanes<T> ? sparse_product<1>(overlaps_.col(j), to, factor.columns[j])
                        : sparse_product<2>(overlaps_.col(j) + first, to, factor.columns[j]);
    }
    for (Index j = first + band; j < live; j += kLanes<T>) {
      for (Index i = first; i < first + band; i += kLanes<T>) {
        transpose(&overlaps_(i, j), height, &overlaps_(j, i), height);
      }
    }
  }
}

// Sets targets_ to CW' or C'Y, unless its columns are better taken from C one by one, as they are
// needed. Returns whether it did.
template <class T>
bool Descent<T>::find_targets(int side, bool all_at_once) {
  Matrix<T>& targets = targets_[side];
  if (!is_masked()) {
    if (sample.project_if_cheaper(code.live, side) && !all_at_once) return false;
    sample.correlate(code, side, targets);
    return true;
  }
  if (side == 1 || !measured_) sample.measure(code, side);
  measured_ = false;
  sample.correlate_residual(side, targets);
  targets.flat() /= surrogate_;
  product(targets, code[side].gram_product.view().columns(0, code.live),
          overlaps_.view().block(0, 0, code.live, code.live), Into::kAdd);
  return true;
}

template <class T>
template <int kPackets>
void Descent<T>::half_sweep_as(int side, const Penalty& penalty) {
  const bool is_l1 = penalty.kind == Penalty::kL1;
  const bool by_rows = kPackets == 0 && is_l1 && code.is_crowded(side);
  // Non-negative atoms all overlap, so a column is far from its best after one pass.
  Rule rule = rule_for(penalty, kRelaxation[sample.has_gaps() || nonnegative],
                       by_rows ? 0 : 1 + nonnegative);
  rule.entry = T(kEntry);
  find_overlaps(1 - side);
  const bool has_targets = find_targets(side, by_rows);
  const int live = code.live;
  const View<T> overlaps = overlaps_.view().block(0, 0, live, live);
  if (by_rows) {
    error_ += surrogate_ * rows_.run(code, side, targets_[side], overlaps, rule.lambda,
                                     rule.relaxation, nonnegative);
    nnz_ = code.nnz();
  }
  Matrix<T>&gram_y = code[side].gram_product, &block = block_[side];
  const auto take_target = [&](T* to, int j) {
    if (!has_targets) {
      return sparse_product<kPackets>(to, sample.projection(side), code[1 - side].columns[j]);
    }
    const T* const from = targets_[side].col(j);
    for (Index i = 0; i < gram_y.stride(); i += kLanes<T>) store(to + i, load(from + i));
  };
  bool has_emptied = false;
  for (int j = 0; j < live; ++j) {
    T* correlation;
    if constexpr (kPackets > 0) {
      correlation = scratch_[side].col(kCorrelation);
      take_target(correlation, j);
      const auto in_order = [](int l) { return l; };
      short_sum<kPackets, -1>(correlation, correlation, gram_y, in_order, overlaps_.col(j), live);
    } else {
      const int within = j % kBlock, first = j - within, n = std::min(kBlock, live - first);
      if (within == 0) {
        block.reshape(gram_y.rows(), n);
        for (int l = 0; l < n; ++l) take_target(block.col(l), first + l);
        product(block, gram_y.view().columns(0, live), overlaps.columns(first, n), Into::kSubtract);
      }
      // The block's earlier columns now hold their changes of G Y.
      correlation = block.col(within);
      if (within) take_off(correlation, correlation, block, 0, &overlaps(first, j), within);
    }
    const Update update = update_column(side, j, correlation, overlaps(j, j), rule);
    error_ += update.change;
    // A component can gain less than it costs while no single entry does.
    const double size =
        is_l1 ? 2 * std::sqrt(code[0].columns[j].l1() * code[1].columns[j].l1()) : code.nnz(j);
    if (update.gain < penalty.lambda * size || !code[side].columns[j].size) {
      error_ += update.gain;
      for (Index i = 0; i < gram_y.rows(); ++i) correlation[i] -= gram_y(i, j);
      remove(j);
      has_emptied = true;
    }
  }
  if (has_emptied) code.compact();
}

template <class T>
void Descent<T>::half_sweep(int side, const Penalty& penalty) {
  if (!code.live) return;
  const Index packets = code[side].gram_product.stride() / kLanes<T>;
  if (packets == 1) return half_sweep_as<1>(side, penalty);
  if (packets == 2) return half_sweep_as<2>(side, penalty);
  half_sweep_as<0>(side, penalty);
}

template <class T>
void Descent<T>::remove(int j) {
  nnz_ -= code.nnz(j);
  for (int side : {0, 1}) {
    code[side].columns[j].size = 0;
    code[side].gram_product.vec(j).setZero();
  }
}

#define AODL_INSTANTIATE(T)                                  \
  template void Descent<T>::half_sweep(int, const Penalty&); \
  template void Descent<T>::remove(int);                     \
  template Descent<T>::Update Descent<T>::update_column(int, int, T*, T, const Rule&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)
#undef AODL_INSTANTIATE

}  // namespace aodl
