// A vector of Eigen's fixed-size arrays. The standard allocator would align them by memalign, whose
// freed blocks glibc often cannot use again, so that memory grows with every call.
#pragma once

#include <Eigen/Core>
#include <vector>

namespace aodl::posterior {

template <class T>
using Aligned = std::vector<T, Eigen::aligned_allocator<T>>;

}  // namespace aodl::posterior
