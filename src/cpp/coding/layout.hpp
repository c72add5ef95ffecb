// Changes of precision and of order, on whole packets.
#pragma once

#include <limits>

#include "base/matrix.hpp"

namespace aodl {

// Rounds numbers, which are of about unit size once multiplied by `scale`, to T. Those far below
// its precision become zero, since their products would be subnormal, which is very slow. The
// columns are contiguous.
template <class T, class From>
void round_into(Matrix<T>& out, View<From> from, From scale = 1) {
  constexpr T least = std::numeric_limits<T>::epsilon() * std::numeric_limits<T>::epsilon();
  out.resize(from.rows, from.cols);
  for (Index j = 0; j < from.cols; ++j) {
    const From* const source = &from(0, j);
    T* const to = out.col(j);
    for (Index i = 0; i < from.rows; ++i) {
      const T value = static_cast<T>(scale * source[i]);
      to[i] = std::abs(value) < least ? 0 : value;
    }
  }
}

// out = the transpose of the first `cols` columns. Later columns are lost: they are zeroed, so that
// no ragged edge is left to copy one number at a time.
template <class T>
void transpose_into(Matrix<T>& out, Matrix<T>& from, Index cols) {
  const Index rows = from.rows();
  from.resize(rows, padded<T>(cols));
  for (Index j = cols; j < from.cols(); ++j) from.vec(j).setZero();
  out.reshape(cols, from.stride());
  for (Index j = 0; j < cols; j += kLanes<T>) {
    for (Index i = 0; i < rows; i += kLanes<T>) {
      transpose(from.col(j) + i, from.stride(), out.col(i) + j, out.stride());
    }
  }
  from.resize(rows, cols);
  out.resize(cols, rows);
}

}  // namespace aodl
