// ADMM for |mask * (X - L Z R')|^2 + alpha |Z|_1, with both Gram matrices diagonalised once.
#pragma once

#include "baselines/api.hpp"
#include "baselines/problem.hpp"

namespace aodl::baselines {

// The eigenvalues and eigenvectors of a side's Gram matrix.
struct Spectrum {
  Spectrum(const Side& side, const double* eigenvalues, View<double> eigenvectors);
  Eigen::VectorXd values;
  Dense vectors, rotated;  // rotated = atoms * vectors
};

// Improves z, which may be zero. Returns whether the last solver that it ran converged.
bool solve_lasso(Problem& problem, const Spectrum& left, const Spectrum& right,
                 const LassoSettings& settings, Dense& z);

}  // namespace aodl::baselines
