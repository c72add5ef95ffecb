// Scratch arrays from one allocation. The first touch of a page can cost more than coding its
// cells, and one large piece is what an allocator keeps for the next call, and what huge pages can
// back.
#pragma once

#include <cstdint>
#include <memory>

#ifdef __linux__
#include <sys/mman.h>
#endif

#include "base/view.hpp"

namespace aodl::codec::fast {

class Arena {
 public:
  // The arrays must each be a multiple of 64 bytes long.
  explicit Arena(Index bytes) : memory_(new char[bytes + kPage]) {
    next_ = memory_.get() + -reinterpret_cast<std::uintptr_t>(memory_.get()) % kPage;
#ifdef MADV_HUGEPAGE
    if (bytes >= 1 << 22) madvise(next_, bytes, MADV_HUGEPAGE);  // as NumPy does
#endif
  }

  // Uninitialised.
  template <class T>
  T* take(Index count) {
    return reinterpret_cast<T*>((next_ += count * sizeof(T)) - count * sizeof(T));
  }

 private:
  static constexpr Index kPage = 4096;
  std::unique_ptr<char[]> memory_;
  char* next_;
};

}  // namespace aodl::codec::fast
