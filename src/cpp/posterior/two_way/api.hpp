// The two-way model: independent normal coefficients, in orthonormal bases along rows, columns and
// perhaps groups of samples.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "posterior/stack.hpp"

namespace aodl::posterior::two_way {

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

// The coefficients of samples in the bases. Unless it is null, the sample `centre` is taken off.
void analyse(Stack<const float> samples, const float* centre, const Bases& bases, Stack<float> out,
             const Team& team);

// The sums over samples X of  X diag(column_weights) X'  and of  X' diag(row_weights) X.
void scatters(Stack<const float> samples, const float* row_weights, const float* column_weights,
              double* left, double* right, const Team& team);

constexpr Index kMostRank = 8;

// The variance of each coefficient, as a non-negative CP model:
//   V[s, p, q] = sum_r a[s, r] b[p, r] c[q, r].
struct Variances {
  std::array<View<float>, 3> factors;

  // out = 1 / (V[s] + floor)
  void precision(Plane& out, Index s, float floor) const;
};

// Fits V + floor to the squared coefficients under the Itakura-Saito loss, which is their normal
// likelihood, by one multiplicative step (Fevotte and Idier 2011) for each of `axes` in turn.
// `factors` are the rows of a, b and c, of `rank` entries each.
void fit_variances(Stack<const float> coefficients, std::array<float*, 3> factors, Index rank,
                   float floor, const std::vector<int>& axes, const Team& team);

// The posterior of the gaps, when the coefficients are independent with zero mean and variances V.
// With B the bases, the precision of the cells is Q = B diag(1 / V) B'. The mean solves
// (Q x)[gaps] = 0; with B (signs / sqrt V) as the right side, the solution is a draw.
struct GapPosterior {
  Stack<const bool> gaps;
  Stack<const float> coefficients;  // of the samples as they stand
  Bases bases;
  Variances variances;
  float floor;                 // added to every variance
  const std::uint64_t* seeds;  // one for each sample, for a draw; null for the mean
};

// Moves the gaps of `samples` by preconditioned conjugate gradients, each group on its own.
// Unless its data is null, `spread` gets 1 / diag(Q) at the gaps.
void solve(const GapPosterior& problem, const Stop& stop, Stack<float> samples, Stack<float> spread,
           const Team& team);

}  // namespace aodl::posterior::two_way
