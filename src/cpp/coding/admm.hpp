// The paper's Algorithm 2: low-rank sparse coding by ADMM. It works in double for either dtype,
// since the eigenvalues of a Gram matrix span twice the digits of its dictionary.
#pragma once

#include "coding/sample.hpp"

namespace aodl {

// What is fixed for one dictionary D, whose Gram matrix is diagonalised once.
struct AdmmSide {
  Matrix<double> atoms, transposed;
  Matrix<double> vectors, vectors_t;  // the eigenvectors of D'D
  std::vector<double> values;
  std::array<Matrix<double>, 3> start;  // P x k: the factor, its sparse copy and the multiplier
};

// Replaces the code, and returns whether the objective settled.
template <class T>
bool admm(Sample<T>& sample, Code<T>& code, const AdmmSetup& setup, const Settings& settings);

}  // namespace aodl
