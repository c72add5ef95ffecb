#include "base/matrix.hpp"

namespace aodl {

template <class T>
void Matrix<T>::assign(View<T> from) {
  resize(from.rows, from.cols);
  if (from.is_padded) {
    const Index height = stride();
    for (Index j = 0; j < from.cols; ++j) {
      const T* const source = &from(0, j);
      T* const to = col(j);
      for (Index i = 0; i < height; i += kLanes<T>) store(to + i, load(source + i));
    }
    return;
  }
  if (from.row_step == 1) {
    for (Index j = 0; j < cols_; ++j) std::copy_n(&from(0, j), rows_, col(j));
    return;
  }
  constexpr Index n = kLanes<T>;
  const Index rows = from.col_step == 1 ? rows_ / n * n : 0, cols = cols_ / n * n;
  for (Index j = 0; j < cols; j += n) {
    for (Index i = 0; i < rows; i += n) transpose(&from(i, j), from.row_step, col(j) + i, stride());
  }
  for (Index j = 0; j < cols_; ++j) {
    for (Index i = j < cols ? rows : 0; i < rows_; ++i) col(j)[i] = from(i, j);
  }
}

template void Matrix<float>::assign(View<float>);
template void Matrix<double>::assign(View<double>);

}  // namespace aodl
