#include "coding/shears.hpp"

namespace aodl {
namespace {

constexpr double kSteep = 0.05;  // a flatter way down is not worth the search

template <class T>
T sign(T value) {
  return T((value > 0) - (value < 0));
}

// What by_atom_ holds of an entry.
template <class T>
T listed(int side, T value) {
  return side ? sign(value) : value;
}

}  // namespace

template <class T>
void Shears<T>::run(Code<T>& code, T tol) {
  norms_.resize(code.live, 2);
  for (int side : {0, 1}) {
    code.spread(side, dense_[side]);
    by_atom_[side].resize(code.live, dense_[side].rows());
    by_atom_[side].flat().setZero();
    for (int j = 0; j < code.live; ++j) {
      const Sparse<T>& column = code[side].columns[j];
      norms_(j, side) = static_cast<T>(column.l1());
      for (int e = 0; e < column.size; ++e) {
        by_atom_[side](j, column.index[e]) = listed(side, column.value[e]);
      }
    }
  }
  kinks_.resize(dense_[0].rows() + dense_[1].rows() + kLanes<T>, 2);
  for (int j = 0; j < code.live; ++j) {
    for (int first = 0; first < code.live; first += kLanes<T>) {
      Slopes at = slopes(code, j, first);
      for (int l = first; l < std::min<int>(code.live, first + kLanes<T>); ++l) {
        const T slope = at.slope[l - first], stuck = at.stuck[l - first];
        const T excess = std::abs(slope) - stuck;
        if (l == j || !(excess > T(kSteep) * std::abs(stuck))) continue;
        const T t = best_step(code, j, l, slope > 0 ? -1 : 1, excess);
        if (!(std::abs(t) * excess > tol * (norms_(j, 0) + norms_(l, 1)))) continue;
        add(code, 0, j, l, t);
        add(code, 1, l, j, -t);
        at = slopes(code, j, first);
      }
    }
  }
}

template <class T>
typename Shears<T>::Slopes Shears<T>::slopes(const Code<T>& code, int j, int first) const {
  Packet<T> slope[2], shared[2];
  for (int side : {0, 1}) {
    const Sparse<T>& column = code[side].columns[j];
    slope[side] = shared[side] = splat(T(0));
    for (int e = 0; e < column.size; ++e) {
      const T own = side ? column.value[e] : std::copysign(T(1), column.value[e]);
      const Packet<T> term = pmul(load(&by_atom_[side](first, column.index[e])), splat(own));
      slope[side] = padd(slope[side], term);
      shared[side] = padd(shared[side], pabs(term));
    }
  }
  const Packet<T> moving = padd(load(&norms_(first, 0)), splat(norms_(j, 1)));
  Slopes result;
  store(result.slope, psub(slope[0], slope[1]));
  store(result.stuck, psub(moving, padd(shared[0], shared[1])));
  return result;
}

// The t that minimises |y_j + t y_l|_1 + |w_l - t w_j|_1, which at first falls by `excess`.
template <class T>
T Shears<T>::best_step(const Code<T>& code, int j, int l, T way, T excess) {
  constexpr T kFar = -std::numeric_limits<T>::infinity();
  T *const at = kinks_.col(0), *const rate = kinks_.col(1);
  int n = 0;
  for (int side : {0, 1}) {
    const Sparse<T>& from = code[side].columns[side ? j : l];
    const T* const to = dense_[side].col(side ? l : j);
    const T toward = side ? -way : way;
    for (int e = 0; e < from.size; ++e) at[n + e] = toward * to[from.index[e]];
    std::copy_n(from.value.data(), from.size, rate + n);
    n += from.size;
  }
  store(at + n, splat(T(0)));
  store(rate + n, splat(T(1)));
  // An entry that moves toward zero makes a kink there. Places are negated, so the nearest is the
  // greatest.
  for (int i = 0; i < n; i += kLanes<T>) {
    const Packet<T> place = pdiv(load(at + i), load(rate + i));
    store(at + i, pselect(pcmp_lt(place, splat(T(0))), place, splat(kFar)));
  }
  // The slope turns within the first few kinks, so selecting them beats sorting.
  T t = 0;
  for (int turn = 0; excess > 0 && turn < 16; ++turn) {
    const int next = find_greatest(at, n);
    if (at[next] == kFar) break;
    t = -std::exchange(at[next], kFar);
    excess -= 2 * std::abs(rate[next]);
  }
  return way * t;
}

// Column j += t * column l.
template <class T>
void Shears<T>::add(Code<T>& code, int side, int j, int l, T t) {
  Factor<T>& factor = code[side];
  Sparse<T>& to = factor.columns[j];
  const Sparse<T>& from = factor.columns[l];
  T *const values = dense_[side].col(j), *const row = &by_atom_[side](j, 0);
  const Index step = by_atom_[side].stride();
  int* const index = to.index.data();
  int n = to.size;
  for (int e = 0; e < from.size; ++e) {
    const int i = index[n] = from.index[e];
    const T old = values[i], next = old + t * from.value[e];
    n += old == 0;
    values[i] = std::abs(next) > 4 * std::numeric_limits<T>::epsilon() * std::abs(old) ? next : 0;
    row[i * step] = listed(side, values[i]);
  }
  int size = 0;
  T norm = 0;
  for (int e = 0; e < n; ++e) {
    const T value = to.value[size] = values[index[size] = index[e]];
    norm += std::abs(value);
    size += value != 0;
  }
  to.size = size;
  norms_(j, side) = norm;
  factor.gram_product.vec(j) += t * factor.gram_product.vec(l);
}

template class Shears<float>;
template class Shears<double>;

}  // namespace aodl
