// The variance of each coefficient, as a non-negative CP model: V[s,p,q] = sum_r a[s,r] b[p,r]
// c[q,r].
#pragma once

#include <array>

#include "posterior/bases.hpp"

namespace aodl::posterior {

struct Variances {
  std::array<View<float>, 3> factors;

  // out = 1 / (V[s] + floor)
  void precision(Plane& out, Index s, float floor) const;
};

// For each sample, the two sums whose ratio is the multiplicative step of the Itakura-Saito fit of
// V + floor to the squared coefficients: Z^2 / V^2 and 1 / V, times the factor of the side that is
// summed over. Side 0 keeps the left atoms and side 1 the right; `up` and `down` are S x rank x
// atoms.
void variance_sums(Stack<const float> coefficients, const Variances& variances, float floor,
                   int side, Stack<float> up, Stack<float> down, const Team& team);

}  // namespace aodl::posterior
