// Changing the basis across samples.
#pragma once

#include <vector>

#include "base/matrix.hpp"
#include "posterior/api.hpp"

namespace aodl::posterior {

// Calls change(chunk, spare, offset) on every stretch of the planes' flat entries, laid out with
// one column for each plane, and writes the chunk back.
template <class Change>
void along_samples(std::vector<Plane>& planes, const Change& change) {
  constexpr Index kChunk = 192;
  const Index length = planes[0].flat().size(), count = static_cast<Index>(planes.size());
  share((length + kChunk - 1) / kChunk, [&](Index part) {
    const Index offset = part * kChunk, n = std::min(kChunk, length - offset);
    Plane chunk(n, count), spare;
    for (Index s = 0; s < count; ++s) std::copy_n(planes[s].col(0) + offset, n, chunk.col(s));
    change(chunk, spare, offset);
    for (Index s = 0; s < count; ++s) std::copy_n(chunk.col(s), n, planes[s].col(0) + offset);
  });
}

// planes[t] = sum_s planes[s] * matrix(s, t)
void mix(std::vector<Plane>& planes, View<float> matrix);

}  // namespace aodl::posterior
