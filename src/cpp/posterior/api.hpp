// The imputer's solves, in orthonormal bases along rows, columns and perhaps groups of samples.
// A row-major N x M sample is handled as the column-major M x N matrix that it also is.
// All is float32: the caller has scaled the data, and a fill is far less certain than 1e-7.
#pragma once

#include <array>
#include <cstdint>
#include <vector>

#include "base/parallel.hpp"
#include "base/view.hpp"

namespace aodl {
template <class T>
class Matrix;
}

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

// The coefficients of samples in the bases.
void analyse(Stack<const float> samples, const Bases& bases, Stack<float> out, const Team& team);

// The variance of each coefficient, as a non-negative CP model: V[s,p,q] = sum_r a[s,r] b[p,r]
// c[q,r].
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

// The posterior of the gaps, when the coefficients are independent with zero mean and variances V.
// With B the bases, the precision of the cells is Q = B diag(1 / V) B'. The mean solves
// (Q x)[gaps] = 0; with B (signs / sqrt V) as the right side, the solution is a draw.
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
