// Changing the basis across samples.
#pragma once

#include <vector>

#include "base/matrix.hpp"
#include "posterior/two_way/api.hpp"

namespace aodl::posterior::two_way {

// Calls change(chunk, spare, offset) on every stretch of the planes' flat entries, laid out with
// one column for each plane, and writes the chunk back.
template <class Change>
void along_samples(std::vector<Plane>& planes, const Change& change) {
  constexpr Index kChunk = 3 * kLanes<float>;  // as tall as a product takes without packing
  const Index length = planes[0].flat().size(), count = static_cast<Index>(planes.size());
  in_runs(parts_of(length, kChunk), kChunk * count / 2, [&](Index first, Index last) {
    thread_local Plane chunk, spare;
    for (Index offset = first * kChunk; offset < last * kChunk; offset += kChunk) {
      const Index n = std::min(kChunk, length - offset);
      const auto copy = [&](const float* from, float* to) {
        for (Index i = 0; i < kChunk; i += kLanes<float>) {
          if (i < n) store(to + i, load(from + i));
        }
      };
      chunk.resize(n, count);
      for (Index s = 0; s < count; ++s) copy(planes[s].col(0) + offset, chunk.col(s));
      change(chunk, spare, offset);
      for (Index s = 0; s < count; ++s) copy(chunk.col(s), planes[s].col(0) + offset);
    }
  });
}

// planes[t] = sum_s planes[s] * matrix(s, t)
void mix(std::vector<Plane>& planes, View<float> matrix);

}  // namespace aodl::posterior::two_way
