// 2D-OMP: orthogonal matching pursuit on the Kronecker dictionary, which is never formed.
#pragma once

#include "baselines/problem.hpp"

namespace aodl::baselines {

// Adds the pair of atoms that correlates most with the residual, and refits all chosen pairs,
// until there are max_nnz or no pair helps. z must be zero.
void pursue(Problem& problem, Index max_nnz, Dense& z);

}  // namespace aodl::baselines
