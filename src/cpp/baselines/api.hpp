// The baselines' coders of an unfactored Z, on a block of samples.
#pragma once

#include <array>

#include "base/parallel.hpp"
#include "base/view.hpp"

namespace aodl::baselines {

template <class T>
struct Block {
  std::array<View<double>, 2> atoms;
  const T* cells;  // size x N x M, row-major, with NaN for gaps
  Index size;
  double* codes;  // size x P x Q: the start, and the result
  double* rmse;
  bool* converged;
};

// Of a dictionary's Gram matrix.
struct Eigenpairs {
  const double* values;
  View<double> vectors;
};

struct LassoSettings {
  double alpha;   // in the data's units
  Index max_nnz;  // if positive, alpha is instead steered to leave this many, which are refitted
  int max_steps;
};

template <class T>
void code_by_pursuit(const Block<T>& block, Index max_nnz, const Team& team);

template <class T>
void code_by_lasso(const Block<T>& block, const std::array<Eigenpairs, 2>& eigenpairs,
                   const LassoSettings& settings, const Team& team);

}  // namespace aodl::baselines
