// The posterior of the gaps, when the coefficients are independent with zero mean and variances V.
// With B the bases, the precision of the cells is Q = B diag(1 / V) B'. The mean solves
// (Q x)[gaps] = 0; with B (signs / sqrt V) as the right side, the solution is a draw.
#pragma once

#include <cstdint>

#include "posterior/variances.hpp"

namespace aodl::posterior {

struct Problem {
  Stack<const bool> gaps;
  Stack<const float> coefficients;  // of the samples as they stand
  Bases bases;
  Variances variances;
  float floor;                 // added to every variance
  const std::uint64_t* seeds;  // one for each sample, for a draw; null for the mean
};

struct Stop {
  int max_steps;
  double tol;  // of a step, against the gaps' standard deviations given all other cells
};

// Moves the gaps of `samples` by preconditioned conjugate gradients, each group on its own.
// Unless its data is null, `spread` gets 1 / diag(Q) at the gaps.
void solve(const Problem& problem, const Stop& stop, Stack<float> samples, Stack<float> spread,
           const Team& team);

}  // namespace aodl::posterior
