// Changes of precision and of order, on whole packets.
#pragma once

#include <limits>

#include "base/matrix.hpp"

namespace aodl {

// Rounds numbers of about unit size to T. Those far below its precision become zero, since their
// products would be subnormal, which is very slow.
template <class T, class From>
void round_into(Matrix<T>& out, const Matrix<From>& from) {
  constexpr T least = std::numeric_limits<T>::epsilon() * std::numeric_limits<T>::epsilon();
  const Index rows = from.rows();
  out.resize(rows, from.cols());
  for (Index j = 0; j < from.cols(); ++j) {
    const From* const source = from.col(j);
    T* const to = out.col(j);
    for (Index i = 0; i < rows; ++i) {
      const T value = static_cast<T>(source[i]);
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
  out.resize(cols, from.stride());
  for (Index j = 0; j < cols; j += kLanes<T>) {
    for (Index i = 0; i < rows; i += kLanes<T>) {
      transpose(from.col(j) + i, from.stride(), out.col(i) + j, out.stride());
    }
  }
  from.resize(rows, cols);
  out.resize(cols, rows);
}

}  // namespace aodl
