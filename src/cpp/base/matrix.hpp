// Column-major matrices whose columns are aligned and padded with zeros to whole packets.
// Kernels then need no remainder loop, and no result depends on where an array lies in memory.
#pragma once

#include <algorithm>
#include <vector>

#include "base/simd.hpp"

namespace aodl {

template <class T>
class Matrix {
 public:
  using Dense = Eigen::Matrix<T, Eigen::Dynamic, Eigen::Dynamic>;
  using Column = Eigen::Matrix<T, Eigen::Dynamic, 1>;

  Matrix() = default;
  Matrix(Index rows, Index cols) { resize(rows, cols); }

  // Memory is kept, so a workspace stops allocating once it has seen its largest shape.
  // Entries survive if the number of rows stays, and are zero otherwise.
  void resize(Index rows, Index cols) {
    if (rows != rows_) values_.clear();
    reshape(rows, cols);
  }
  // The same for a caller that will write every packet: the entries have no meaning till then.
  void reshape(Index rows, Index cols) {
    rows_ = rows;
    stride_ = padded<T>(rows);
    cols_ = cols;
    const auto size = static_cast<std::size_t>(stride() * cols);
    if (size > values_.size()) values_.resize(size);
  }

  void assign(View<T> from);

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index stride() const { return stride_; }

  T* col(Index j) { return values_.data() + j * stride(); }
  const T* col(Index j) const { return values_.data() + j * stride(); }
  T& operator()(Index i, Index j) { return col(j)[i]; }
  const T& operator()(Index i, Index j) const { return col(j)[i]; }

  View<T> view() const { return {col(0), rows_, cols_, 1, stride(), true}; }

  // Eigen's views: one column with its padding, everything with its padding, the matrix proper.
  auto vec(Index j) { return Eigen::Map<Column, Eigen::AlignedMax>(col(j), stride()); }
  auto vec(Index j) const { return Eigen::Map<const Column, Eigen::AlignedMax>(col(j), stride()); }
  auto flat() { return Eigen::Map<Column, Eigen::AlignedMax>(col(0), stride() * cols_); }
  auto map() { return Eigen::Map<Dense, 0, Eigen::OuterStride<>>(col(0), rows_, cols_, stride()); }
  auto map() const {
    return Eigen::Map<const Dense, 0, Eigen::OuterStride<>>(col(0), rows_, cols_, stride());
  }

 private:
  std::vector<T, Eigen::aligned_allocator<T>> values_;
  Index rows_ = 0, cols_ = 0, stride_ = 0;
};

}  // namespace aodl
