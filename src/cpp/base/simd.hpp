// The vector type of this module's instruction set. All use of Eigen's packet layer starts here.
#pragma once

#include <Eigen/Core>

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

template <class T>
EIGEN_ALWAYS_INLINE Packet<T> splat(T value) {
  return Eigen::internal::pset1<Packet<T>>(value);
}

using Eigen::internal::pabs;
using Eigen::internal::padd;
using Eigen::internal::pand;
using Eigen::internal::pcmp_eq;
using Eigen::internal::pmadd;
using Eigen::internal::pmax;
using Eigen::internal::pmul;
using Eigen::internal::predux;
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

// Lists each i below n, a multiple of the lanes, with |x[i]| > cut and skip[i] == 0. Returns how
// many; `found` needs one spare entry.
template <class T>
int find_above(const T* x, const T* skip, T cut, Index n, int* found) {
  int count = 0;
#ifdef __AVX__
  for (int first = 0; first < n; first += 64) {
    unsigned long long bits = 0;
    for (int i = first; i < std::min<Index>(n, first + 64); i += kLanes<T>) {
      const auto hit = pand(Eigen::internal::pcmp_lt(splat(cut), pabs(load(x + i))),
                            pcmp_eq(load(skip + i), splat(T(0))));
      if constexpr (sizeof(T) == 4) {
        bits |= static_cast<unsigned long long>(_mm256_movemask_ps(hit)) << (i - first);
      } else {
        bits |= static_cast<unsigned long long>(_mm256_movemask_pd(hit)) << (i - first);
      }
    }
    for (; bits; bits &= bits - 1) found[count++] = first + __builtin_ctzll(bits);
  }
#else
  for (int i = 0; i < n; ++i) {
    found[count] = i;
    count += (std::abs(x[i]) > cut) & (skip[i] == 0);
  }
#endif
  return count;
}

}  // namespace aodl
