// GEMM by packed panels that stay in the cache, and sparse combinations of columns.
#include "base/product.hpp"

#include "base/parallel.hpp"
#include "base/tiles.hpp"

namespace aodl {
namespace {

constexpr Index kDepth = kWide == 8 ? 112 : 160;  // terms at a time: a panel of a stays in L1
constexpr Index kSpan = 288;                      // columns of b at a time, so that they stay in L2
constexpr Index kShared = 1 << 19;  // multiplications that are worth another thread's help

template <class T, int Tall, int Wide>
EIGEN_ALWAYS_INLINE void put_tile(T* out, Index out_step, const T* a, Index a_step, View<T> b,
                                  Into mode) {
  const auto put = [&](int i, int j, const Packet<T>& sum) __attribute__((always_inline)) {
    T* to = out + j * out_step + i * kLanes<T>;
    const Packet<T> old = mode == Into::kAssign ? splat(T(0)) : load(to);
    store(to, mode == Into::kSubtract ? psub(old, sum) : padd(old, sum));
  };
  tile<Tall, Wide>(a, a_step, b, put);
}

template <class T, int Tall>
EIGEN_DONT_INLINE void panel(T* out, Index out_step, const T* a, Index a_step, View<T> b,
                             Into mode) {
  Index j = 0;
  for (; j + kWide <= b.cols; j += kWide, out += kWide * out_step) {
    put_tile<T, Tall, kWide>(out, out_step, a, a_step, b.columns(j, kWide), mode);
  }
  if (kWide > 4 && j + 4 <= b.cols) {
    put_tile<T, Tall, 4>(out, out_step, a, a_step, b.columns(j, 4), mode);
    j += 4;
    out += 4 * out_step;
  }
  const View<T> rest = b.columns(j, b.cols - j);
  if (rest.cols == 3) put_tile<T, Tall, 3>(out, out_step, a, a_step, rest, mode);
  if (rest.cols == 2) put_tile<T, Tall, 2>(out, out_step, a, a_step, rest, mode);
  if (rest.cols == 1) put_tile<T, Tall, 1>(out, out_step, a, a_step, rest, mode);
}

template <class T>
auto panel_for(Index rows) {
  return rows > 2 * kLanes<T> ? panel<T, 3> : rows > kLanes<T> ? panel<T, 2> : panel<T, 1>;
}

// Copies up to kTall packets of each column into one contiguous, zero-padded panel.
template <class T>
void pack(T* to, View<T> a, bool is_padded) {
  constexpr Index height = kTall * kLanes<T>;
  const Index whole = is_padded         ? padded<T>(a.rows)
                      : a.row_step == 1 ? a.rows / kLanes<T> * kLanes<T>
                                        : 0;
  for (Index j = 0; j < a.cols; ++j, to += height) {
    for (Index i = 0; i < height; i += kLanes<T>) {
      if (i < whole) store(to + i, load(&a(i, j)));
    }
    if (whole >= a.rows) continue;
    for (Index i = whole; i < a.rows; ++i) to[i] = a(i, j);
    for (Index i = a.rows; i < padded<T>(a.rows); ++i) to[i] = 0;
  }
}

// Rows [first, last) of the product; with `lower`, little above the diagonal is computed.
template <class T>
void strip(Matrix<T>& out, View<T> a, View<T> b, Into mode, Index first, Index last, bool lower) {
  constexpr Index height = kTall * kLanes<T>;
  alignas(64) T packed[height * kDepth];
  const Index depth = (a.cols - 1) / ((a.cols - 1) / kDepth + 1) + 1;
  const bool in_place = a.is_padded && (b.cols <= 32 || a.rows * a.cols <= 2048);
  for (Index j = 0; j < b.cols; j += kSpan) {
    for (Index e = 0; e < a.cols; e += depth) {
      const Into how = e > 0 && mode == Into::kAssign ? Into::kAdd : mode;
      const Index terms = std::min(depth, a.cols - e);
      for (Index i = first; i < last; i += height) {
        const Index rows = std::min(height, last - i);
        const Index cols = std::min(kSpan, (lower ? i + rows : b.cols) - j);
        if (cols <= 0) continue;
        if (!in_place) pack(packed, a.block(i, e, rows, terms), a.is_padded);
        panel_for<T>(rows)(out.col(j) + i, out.stride(), in_place ? &a(i, e) : packed,
                           in_place ? a.col_step : height, b.block(e, j, terms, cols), how);
      }
    }
  }
}

template <class T>
void multiply(Matrix<T>& out, View<T> a, View<T> b, Into mode, bool lower) {
  if (mode == Into::kAssign) out.reshape(a.rows, b.cols);
  if (a.cols == 0 || b.cols == 0) {
    if (mode == Into::kAssign) out.flat().setZero();
    return;
  }
  if (a.is_padded && a.rows <= kTall * kLanes<T> && a.cols <= kDepth) {  // one panel, and no set-up
    return panel_for<T>(a.rows)(out.col(0), out.stride(), a.data, a.col_step, b, mode);
  }
  if (a.rows * a.cols * b.cols < kShared) return strip(out, a, b, mode, 0, a.rows, lower);
  const Index height = (a.rows > 1024 ? 8 : 1) * kTall * std::max<Index>(kLanes<T>, 8);
  share((a.rows + height - 1) / height, [&](Index part) {
    strip(out, a, b, mode, part * height, std::min(a.rows, (part + 1) * height), lower);
  });
}

// The terms of combine(): columns by their index, which are added.
template <class T>
struct Listed {
  const int* index;
  const T* weight;

  Index column(int e) const { return index[e]; }
  static Packet<T> apply(Packet<T> sum, Packet<T> x, Packet<T> by) { return pmadd(x, by, sum); }
};

// The terms of take_off(): one column after another, which are subtracted.
template <class T>
struct InOrder {
  const T* weight;

  Index column(int e) const { return e; }
  static Packet<T> apply(Packet<T> sum, Packet<T> x, Packet<T> by) {
    return psub(sum, pmul(x, by));
  }
};

template <class T, int Tall, class Terms>
EIGEN_ALWAYS_INLINE void combine_rows(T* out, const T* start, const T* a, Index step, Terms terms,
                                      int n) {
  Packet<T> sum[Tall];
  for (int i = 0; i < Tall; ++i) sum[i] = start ? load(start + i * kLanes<T>) : splat(T(0));
  const auto add = [&](Packet<T>* to, int e) {
    const T* column = a + terms.column(e) * step;
    const Packet<T> factor = splat(terms.weight[e]);
    for (int i = 0; i < Tall; ++i)
      to[i] = Terms::apply(to[i], load(column + i * kLanes<T>), factor);
  };
  int e = 0;
  if constexpr (Tall <= 3) {  // too few sums to hide the latency of each, so take two terms at once
    Packet<T> odd[Tall];
    for (int i = 0; i < Tall; ++i) odd[i] = splat(T(0));
    for (; e + 1 < n; e += 2) add(sum, e), add(odd, e + 1);
    for (int i = 0; i < Tall; ++i) sum[i] = padd(sum[i], odd[i]);
  }
  for (; e < n; ++e) add(sum, e);
#pragma GCC unroll 12
  for (int i = 0; i < Tall; ++i) store(out + i * kLanes<T>, sum[i]);
}

// Covers `packets` packets with runs of Tall, then one shorter run.
template <class T, int Tall, class Terms>
EIGEN_ALWAYS_INLINE void combine_all(T* out, const T* start, const T* a, Index step, Index packets,
                                     Terms terms, int n) {
  for (; packets >= Tall; packets -= Tall) {
    combine_rows<T, Tall>(out, start, a, step, terms, n);
    out += Tall * kLanes<T>;
    a += Tall * kLanes<T>;
    if (start) start += Tall * kLanes<T>;
  }
  if constexpr (Tall > 1) {
    if (packets) combine_all<T, Tall - 1>(out, start, a, step, packets, terms, n);
  }
}

// Not inlined, so that short columns do not pay for saving the registers of long ones.
template <class T, class Terms>
EIGEN_DONT_INLINE void combine_long(T* out, const T* start, const T* a, Index step, Terms terms,
                                    int n) {
  combine_all<T, 12>(out, start, a, step, step / kLanes<T>, terms, n);
}

template <class T, class Terms>
EIGEN_ALWAYS_INLINE void combine_any(T* out, const T* start, const T* a, Index step, Terms terms,
                                     int n) {
  if (step == kLanes<T>) return combine_rows<T, 1>(out, start, a, kLanes<T>, terms, n);
  if (step == 2 * kLanes<T>) return combine_rows<T, 2>(out, start, a, 2 * kLanes<T>, terms, n);
  combine_long(out, start, a, step, terms, n);
}

}  // namespace

template <class T>
void product(Matrix<T>& out, View<T> a, View<T> b, Into mode) {
  multiply(out, a, b, mode, false);
}

template <class T>
void outer_square(Matrix<T>& out, View<T> a) {
  multiply(out, a, a.t(), Into::kAssign, true);
  constexpr Index band = 16;  // mirroring by bands uses each cache line whole
  share((out.cols() + band - 1) / band, [&](Index part) {
    const Index first = part * band, last = std::min(out.cols(), first + band);
    for (Index i = 0; i < last; ++i) {
      for (Index j = std::max(first, i + 1); j < last; ++j) out(i, j) = out(j, i);
    }
  });
}

template <class T>
void combine(T* out, const T* start, const Matrix<T>& a, const int* index, const T* weight, int n) {
  combine_any(out, start, a.col(0), a.stride(), Listed<T>{index, weight}, n);
}

template <class T>
void take_off(T* out, const T* start, const Matrix<T>& a, Index first, const T* weight, int n) {
  combine_any(out, start, a.col(first), a.stride(), InOrder<T>{weight}, n);
}

#define AODL_INSTANTIATE(T)                                                     \
  template void product(Matrix<T>&, View<T>, View<T>, Into);                    \
  template void outer_square(Matrix<T>&, View<T>);                              \
  template void take_off(T*, const T*, const Matrix<T>&, Index, const T*, int); \
  template void combine(T*, const T*, const Matrix<T>&, const int*, const T*, int);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)
#undef AODL_INSTANTIATE

}  // namespace aodl
