// A dictionary in the layouts that the kernels read.
#pragma once

#include <array>

#include "base/product.hpp"

namespace aodl {

template <class T>
struct Dictionary {
  Matrix<T> atoms;       // N x P, with unit (or zero) columns
  Matrix<T> transposed;  // P x N
  Matrix<T> gram;        // P x P

  void assign(View<T> from) {
    atoms.assign(from);
    transposed.assign(from.t());
    outer_square(gram, transposed.view());
  }

  Index length() const { return atoms.rows(); }
  Index size() const { return atoms.cols(); }
};

// Side 0 is L and Y; side 1 is R and W'. Each half-step is written once, for a side.
template <class T>
using Pair = std::array<const Dictionary<T>*, 2>;

}  // namespace aodl
