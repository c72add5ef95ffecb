// The GEMM micro-kernel: a tile of a product is summed in registers (Goto and van de Geijn 2008).
#pragma once

#include <algorithm>

#include "base/simd.hpp"

namespace aodl {

// A tile's sums, with its 3 loads and 1 factor, nearly fill the 16 or 32 vector registers.
inline constexpr int kTall = 3;                            // packets in a tile's column
inline constexpr int kWide = kLanes<float> == 16 ? 8 : 4;  // its columns

// Calls use(i, j, packet) on packet i of column j of the product of Tall packets of a with b.
template <int Tall, int Wide, class T, class Use>
EIGEN_ALWAYS_INLINE void tile(const T* a, Index a_step, View<T> b, const Use& use) {
  Packet<T> sum[Wide][Tall];
  for (auto& column : sum) {
    for (auto& packet : column) packet = splat(T(0));
  }
  const T* row = b.data;
#pragma GCC unroll 2
  for (Index e = 0; e < b.rows; ++e, a += a_step, row += b.row_step) {
    Packet<T> left[Tall];
    for (int i = 0; i < Tall; ++i) left[i] = load(a + i * kLanes<T>);
#pragma GCC unroll 8
    for (int j = 0; j < Wide; ++j) {
      const Packet<T> right = splat(row[j * b.col_step]);
      for (int i = 0; i < Tall; ++i) sum[j][i] = pmadd(left[i], right, sum[j][i]);
    }
  }
#pragma GCC unroll 8
  for (int j = 0; j < Wide; ++j) {
#pragma GCC unroll 3
    for (int i = 0; i < Tall; ++i) use(i, j, sum[j][i]);
  }
}

namespace detail {

template <int Tall, class T, class Term>
EIGEN_DONT_INLINE void square_panel(T* out, Index first, View<T> a, View<T> b, const Term term) {
  Packet<T> total[Tall];
  for (auto& packet : total) packet = splat(T(0));
  Index at = 0;
  const auto add = [&](int i, int j, const Packet<T>& entries) __attribute__((always_inline)) {
    const Packet<T> x = term(first + i * kLanes<T>, at + j, entries);
    total[i] = pmadd(x, x, total[i]);
  };
  const T* const panel = &a(first, 0);
  for (; at + kWide <= b.cols; at += kWide) {
    tile<Tall, kWide>(panel, a.col_step, b.columns(at, kWide), add);
  }
  for (; at + 2 <= b.cols; at += 2) tile<Tall, 2>(panel, a.col_step, b.columns(at, 2), add);
  if (at < b.cols) tile<Tall, 1>(panel, a.col_step, b.columns(at, 1), add);
  for (int i = 0; i < Tall; ++i) store(out + first + i * kLanes<T>, total[i]);
}

}  // namespace detail

// out[i] = the sum over j of term(i, j, (a b)(i, j)) squared, a packet of i at a time. The product
// is never stored. Both `out` and the columns of `a` are padded to whole packets.
template <class T, class Term>
void sum_squares_by_row(T* out, View<T> a, View<T> b, const Term& term) {
  for (Index first = 0; first < a.rows; first += kTall * kLanes<T>) {
    const Index left = a.rows - first;
    if (left > 2 * kLanes<T>) {
      detail::square_panel<3>(out, first, a, b, term);
    } else if (left > kLanes<T>) {
      detail::square_panel<2>(out, first, a, b, term);
    } else {
      detail::square_panel<1>(out, first, a, b, term);
    }
  }
}

}  // namespace aodl
