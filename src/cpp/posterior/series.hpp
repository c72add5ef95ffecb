// Plain statistics along time, of series that have NaN in their gaps.
#pragma once

#include <cstdint>

#include "posterior/stack.hpp"

namespace aodl::posterior {

// out[i, k] is the mean of row i's readings from starts[k] up to stops[k], or NaN if it has none.
void moving_means(View<float> series, const std::int64_t* starts, const std::int64_t* stops,
                  Index count, float* out, const Team& team);

// Chosen cells of a stack.
struct CellIndex {
  const int *sample, *row, *column;
  Index size;
};

// Linear interpolation. Each has an entry for each cell; learners/interpolation.py says what of.
struct Lines {
  double *line, *start, *end, *std;
  float* depth;
  int *before, *after;
  bool* is_flat;
};

// The cells are gaps. A series is a row of one sample, or if `joined`, of all of them in turn. One
// without readings gets `typical`, and a row with fewer than two varies by its `scale`.
template <class T>
void interpolate(Stack<const T> samples, bool joined, CellIndex cells, View<double> typical,
                 const double* scale, Lines out, const Team& team);

}  // namespace aodl::posterior
