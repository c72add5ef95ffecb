// A borrowed matrix. It needs no Eigen, so that the bindings can name it.
#pragma once

#include <cstddef>

namespace aodl {

using Index = std::ptrdiff_t;

// A read-only matrix with any strides.
template <class T>
struct View {
  const T* data;
  Index rows, cols;
  Index row_step, col_step;
  bool is_padded = false;  // columns are contiguous and zeros fill their last packet

  static View row_major(const T* data, Index rows, Index cols) {
    return {data, rows, cols, cols, 1};
  }

  const T& operator()(Index i, Index j) const { return data[i * row_step + j * col_step]; }
  View t() const { return {data, cols, rows, col_step, row_step}; }
  View columns(Index first, Index n) const {
    return {data + first * col_step, rows, n, row_step, col_step, is_padded};
  }
  View block(Index i, Index j, Index m, Index n) const {
    return {data + i * row_step + j * col_step, m, n, row_step, col_step};
  }
};

}  // namespace aodl
