// A dictionary in the layouts that the kernels read.
#pragma once

#include "base/product.hpp"
#include "coding/api.hpp"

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

}  // namespace aodl
