// A lasso sweep by rows, for a crowded factor of a large dictionary. Going by columns would stream
// the Gram matrix from memory once for each component; here it is read once, by matrix products.
#pragma once

#include "base/parallel.hpp"
#include "coding/code.hpp"

namespace aodl {

template <class T>
class RowSweep {
 public:
  // One pass over  tr(Y'GYK) - 2 tr(Y' target) + lambda |Y|_1. Returns the change of the quadratic.
  double run(Code<T>& code, int side, const Matrix<T>& target, View<T> overlaps, T lambda, T relax,
             bool nonnegative) {
    Factor<T>& factor = code[side];
    const Matrix<T>& gram = factor.dictionary->gram;
    const Index atoms = gram.rows(), k = code.live;
    code.spread(side, dense_);
    overlaps_.assign(overlaps);
    double change = 0;
    for (Index first = 0; first < atoms; first += kBlock) {
      poll();
      const Index n = std::min(kBlock, atoms - first);
      slopes_.assign(target.view().block(first, 0, n, k).t());
      product(slopes_, overlaps_.view(), factor.gram_product.view().block(first, 0, n, k).t(),
              Into::kSubtract);
      moves_.resize(k, n);
      moves_.flat().setZero();
      felt_.resize(k, 1);
      for (Index e = 0; e < n; ++e) {
        felt_.vec(0).setZero();
        for (Index j = 0; j < k; ++j) {
          const T curvature = overlaps(j, j);
          if (!(curvature > kLeastCurvature<T>)) continue;
          const T old = dense_(first + e, j), free = (slopes_(j, e) - felt_(j, 0)) / curvature;
          const T cut = relax * lambda / (2 * curvature);
          const T next = allowed(shrink(old + relax * free, cut), nonnegative);
          if (next == old) continue;
          dense_(first + e, j) = next;
          const T move = moves_(j, e) = next - old;
          felt_.vec(0) += move * overlaps_.vec(j);
          change += curvature * move * (move - 2 * free);
        }
        for (Index f = e + 1; f < n; ++f)
          slopes_.vec(f) -= gram(first + f, first + e) * felt_.vec(0);
      }
      product(factor.gram_product, gram.view().columns(first, n), moves_.view().t(), Into::kAdd);
    }
    for (Index j = 0; j < k; ++j) {
      factor.columns[j].size = 0;
      for (int p = 0; p < atoms; ++p) factor.columns[j].push(p, dense_(p, j));
    }
    return change;
  }

 private:
  static constexpr Index kBlock = 32;
  Matrix<T> overlaps_, dense_, slopes_, moves_,
      felt_;  // felt: K times the moves of the present row
};

}  // namespace aodl
