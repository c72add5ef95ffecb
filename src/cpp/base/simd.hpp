// The vector type of this module's instruction set. All use of Eigen's packet layer starts here.
#pragma once

#include <Eigen/Core>

namespace aodl {

using Index = Eigen::Index;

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

}  // namespace aodl
