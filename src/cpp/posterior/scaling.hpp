// Standard scores of a stack that has NaN in its gaps, and their moments.
#pragma once

#include "posterior/stack.hpp"

namespace aodl::posterior {

// y = (x - offset) / scale at each place of a sample, in float64. Where a row has `root`, x is
// first replaced by the square root of its positive part.
struct Scaling {
  const bool* root;
  const double *offset, *scale;
};

template <class T>
void standardise(Stack<const T> samples, const Scaling& scaling, float* out, const Team& team);

// For each place of a sample, the sum over readings of y^power, or of |y| for a power of 0, and
// their number.
template <class T>
void moments(Stack<const T> samples, const Scaling& scaling, int power, double* sums,
             double* counts, const Team& team);

}  // namespace aodl::posterior
