// The vector type of this module's instruction set. All use of Eigen's packet layer starts here.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstdint>
#include <type_traits>

#include "base/view.hpp"

namespace aodl {

template <class T>
using Packet = typename Eigen::internal::packet_traits<T>::type;

template <class T>
inline constexpr Index kLanes = Eigen::internal::packet_traits<T>::size;

// n rounded up to whole packets.
template <class T>
constexpr Index padded(Index n) {
  return (n + kLanes<T> - 1) / kLanes<T> * kLanes<T>;
}

template <class T>
EIGEN_ALWAYS_INLINE Packet<T> load(const T* from) {
  return Eigen::internal::ploadu<Packet<T>>(from);
}

template <class T>
EIGEN_ALWAYS_INLINE void store(T* to, const Packet<T>& value) {
  Eigen::internal::pstoreu(to, value);
}

// Reads no more than n numbers, at least one, and fills the packet with zeros.
#if defined(EIGEN_VECTORIZE_AVX512)
inline __m512 load_first(const float* from, Index n) {
  return _mm512_maskz_loadu_ps(static_cast<__mmask16>((1u << std::min<Index>(n, 16)) - 1), from);
}
inline __m512d load_first(const double* from, Index n) {
  return _mm512_maskz_loadu_pd(static_cast<__mmask8>((1u << std::min<Index>(n, 8)) - 1), from);
}
#else
template <class T>
EIGEN_ALWAYS_INLINE Packet<T> load_first(const T* from, Index n) {
  if (n >= kLanes<T>) return load(from);
  T lanes[kLanes<T>];
  for (Index i = 0; i < kLanes<T>; ++i) lanes[i] = i < n ? from[i] : 0;
  return load(lanes);
}
#endif

template <class T>
EIGEN_ALWAYS_INLINE Packet<T> splat(T value) {
  return Eigen::internal::pset1<Packet<T>>(value);
}

using Eigen::internal::pabs;
using Eigen::internal::padd;
using Eigen::internal::pand;
using Eigen::internal::pcmp_eq;
using Eigen::internal::pcmp_lt;
using Eigen::internal::pdiv;
using Eigen::internal::pmadd;
using Eigen::internal::pmax;
using Eigen::internal::pmul;
using Eigen::internal::predux;
using Eigen::internal::pselect;
using Eigen::internal::psub;

// Transposes a square of one packet a side.
template <class T>
EIGEN_ALWAYS_INLINE void transpose(const T* from, Index from_step, T* to, Index to_step) {
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wignored-attributes"  // Eigen's own way to name this type
  Eigen::internal::PacketBlock<Packet<T>, kLanes<T>> tile;
#pragma GCC diagnostic pop
  for (Index e = 0; e < kLanes<T>; ++e) tile.packet[e] = load(from + e * from_step);
  Eigen::internal::ptranspose(tile);
  for (Index e = 0; e < kLanes<T>; ++e) store(to + e * to_step, tile.packet[e]);
}

// One bit for each lane, set where a > b.
#if defined(EIGEN_VECTORIZE_AVX512)
inline unsigned greater_lanes(__m512 a, __m512 b) { return _mm512_cmp_ps_mask(a, b, _CMP_GT_OQ); }
inline unsigned greater_lanes(__m512d a, __m512d b) { return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ); }
#elif defined(EIGEN_VECTORIZE_AVX)
inline unsigned greater_lanes(__m256 a, __m256 b) {
  return _mm256_movemask_ps(_mm256_cmp_ps(a, b, _CMP_GT_OQ));
}
inline unsigned greater_lanes(__m256d a, __m256d b) {
  return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ));
}
#elif defined(EIGEN_VECTORIZE_SSE2)
inline unsigned greater_lanes(__m128 a, __m128 b) { return _mm_movemask_ps(_mm_cmpgt_ps(a, b)); }
inline unsigned greater_lanes(__m128d a, __m128d b) { return _mm_movemask_pd(_mm_cmpgt_pd(a, b)); }
#elif defined(EIGEN_VECTORIZE_NEON) && defined(__aarch64__)
inline unsigned greater_lanes(float32x4_t a, float32x4_t b) {
  return vaddvq_u32(vandq_u32(vcgtq_f32(a, b), uint32x4_t{1, 2, 4, 8}));
}
inline unsigned greater_lanes(float64x2_t a, float64x2_t b) {
  return static_cast<unsigned>(vaddvq_u64(vandq_u64(vcgtq_f64(a, b), uint64x2_t{1, 2})));
}
#else
template <class P>
unsigned greater_lanes(const P& a, const P& b) {
  using T = typename Eigen::internal::unpacket_traits<P>::type;
  T left[kLanes<T>], right[kLanes<T>];
  store(left, a);
  store(right, b);
  unsigned bits = 0;
  for (int i = 0; i < kLanes<T>; ++i) bits |= unsigned{left[i] > right[i]} << i;
  return bits;
}
#endif

// The bits that leave the size of a number, by pand(). If it is `signed_size`, the sign stays too.
template <class T>
T size_mask(bool signed_size) {
  using Bits = std::conditional_t<sizeof(T) == 4, std::uint32_t, std::uint64_t>;
  return Eigen::numext::bit_cast<T>(static_cast<Bits>(~Bits{0} >> !signed_size));
}

// Lists each i below n, a multiple of the lanes, where the packets x(i) exceed `cut`. Returns how
// many.
template <class T, class Packets>
EIGEN_ALWAYS_INLINE int find_above(const Packets& x, T cut, Index n, int* found) {
  int count = 0;
  for (int first = 0; first < n; first += 64) {
    std::uint64_t bits = 0;
    for (int i = first; i < std::min<Index>(n, first + 64); i += kLanes<T>) {
      bits |= std::uint64_t{greater_lanes(x(i), splat(cut))} << (i - first);
    }
    for (; bits; bits &= bits - 1) found[count++] = first + __builtin_ctzll(bits);
  }
  return count;
}

// The first place of the greatest x[i], for i below n rounded up to whole packets. With NaN, some
// place in that range.
template <class T>
int find_greatest(const T* x, Index n) {
  Packet<T> most = load(x);
  for (Index i = kLanes<T>; i < n; i += kLanes<T>) most = pmax(most, load(x + i));
  most = splat(Eigen::internal::predux_max(most));
  for (int i = 0; i < n; i += kLanes<T>) {
    const int lane = __builtin_ctz(~greater_lanes(most, load(x + i)));
    if (lane < kLanes<T>) return i + lane;
  }
  return 0;
}

}  // namespace aodl
