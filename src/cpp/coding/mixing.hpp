// Mixing moves: y_j += t y_l with w_l -= t w_j leaves YW as it is, so only the L1 penalty sees it.
// Coordinate descent creeps along these valleys; a weighted median jumps to the bottom.
#pragma once

#include "coding/code.hpp"

namespace aodl {

template <class T>
class Mixer {
 public:
  void mix(Code<T>& code) {
    for (int side : {0, 1}) code.spread(side, dense_[side]);
    kinks_.resize(dense_[0].rows() + dense_[1].rows() + 1);
    for (int j = 0; j < code.live; ++j) {
      for (int l = 0; l < code.live; ++l) {
        const T t = l == j ? 0 : best_step(code, j, l);
        if (t == 0) continue;
        add(code[0], dense_[0], j, l, t);
        add(code[1], dense_[1], l, j, -t);
      }
    }
  }

 private:
  struct Kink {
    T at, weight;
  };

  // The t that minimises |y_j + t y_l|_1 + |w_l - t w_j|_1.
  T best_step(const Code<T>& code, int j, int l) {
    const Sparse<T>* const from[2] = {&code[0].columns[l], &code[1].columns[j]};
    const T* const to[2] = {dense_[0].col(j), dense_[1].col(l)};
    T slope[2] = {0, 0}, stuck = 0;  // at t = 0: from the non-zeros, and from the zeros
    for (int side : {0, 1}) {
      for (int e = 0; e < from[side]->size; ++e) {
        const T v = from[side]->value[e], u = to[side][from[side]->index[e]];
        const T sign = T((u > 0) - (u < 0));
        slope[side] += sign * v;
        stuck += (1 - sign * sign) * std::abs(v);
      }
    }
    const T way = slope[0] > slope[1] ? -1 : 1;
    T excess = std::abs(slope[0] - slope[1]) - stuck;
    if (!(excess > T(0.02) * stuck)) return 0;  // too flat to be worth the search

    int n = 0;
    for (int side : {0, 1}) {
      for (int e = 0; e < from[side]->size; ++e) {
        const T v = from[side]->value[e], u = to[side][from[side]->index[e]];
        kinks_[n] = {(side ? way : -way) * u / v, std::abs(v)};
        n += kinks_[n].at > 0;
      }
    }
    // The slope turns within the first few kinks, so selecting them beats sorting.
    T t = 0;
    for (int turn = 0; excess > 0 && n > 0 && turn < 16; ++turn) {
      Kink& next = *std::min_element(kinks_.begin(), kinks_.begin() + n,
                                     [](const Kink& a, const Kink& b) { return a.at < b.at; });
      t = next.at;
      excess -= 2 * next.weight;
      next = kinks_[--n];
    }
    return std::isfinite(t) ? way * t : 0;
  }

  // Column j += t * column l.
  static void add(Factor<T>& factor, Matrix<T>& dense, int j, int l, T t) {
    Sparse<T>& to = factor.columns[j];
    const Sparse<T>& from = factor.columns[l];
    T* const values = dense.col(j);
    for (int e = 0; e < from.size; ++e) {
      const int i = from.index[e];
      const T old = values[i], next = old + t * from.value[e];
      to.index[to.size] = i;
      to.size += old == 0;
      values[i] = std::abs(next) > 4 * std::numeric_limits<T>::epsilon() * std::abs(old) ? next : 0;
    }
    const int n = std::exchange(to.size, 0);
    for (int e = 0; e < n; ++e) to.push(to.index[e], values[to.index[e]]);
    factor.image.vec(j) += t * factor.image.vec(l);
  }

  Matrix<T> dense_[2];
  std::vector<Kink> kinks_;
};

}  // namespace aodl
