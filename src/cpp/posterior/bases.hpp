// Orthonormal bases along rows and columns, and optionally across groups of samples.
// A row-major N x M sample is handled as the column-major M x N matrix that it also is.
// All is float32: the caller has scaled the data, and a fill is far less certain than 1e-7.
#pragma once

#include <vector>

#include "base/matrix.hpp"
#include "base/parallel.hpp"

namespace aodl::posterior {

using Plane = Matrix<float>;

// S samples, or their coefficients, in C order.
template <class T>
struct Stack {
  T* data;
  Index size, rows, cols;

  T* row(Index s, Index i) const { return data + (s * rows + i) * cols; }
  View<float> operator[](Index s) const {
    return View<float>::row_major(row(s, 0), rows, cols).t();
  }
};

// Consecutive samples that are handled as one.
struct Group {
  Index first, size;
  const View<float>* across;  // its atoms are columns; null for a sample on its own
};

struct Bases {
  View<float> left, right;          // atoms are columns
  std::vector<View<float>> across;  // one for each group, in order; empty if samples are separate

  std::vector<Group> groups(Index samples) const;
};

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

// The coefficients of samples in the bases.
void analyse(Stack<const float> samples, const Bases& bases, Stack<float> out, const Team& team);

}  // namespace aodl::posterior
