// Eigen's solver is slow to compile, and wide vectors do little for a small matrix, so this file is
// compiled once for all instruction sets. Its Eigen has another name, or the linker would mix its
// templates with those of a wider set.
#include "base/eigenpairs.hpp"

#define Eigen PortableEigen
#include <Eigen/Eigenvalues>

namespace aodl {

void symmetric_eigenpairs(View<double> a, double* values, double* vectors) {
  thread_local Eigen::MatrixXd lower;
  thread_local Eigen::SelfAdjointEigenSolver<Eigen::MatrixXd> solver;
  const Index n = a.rows;
  lower.resize(n, n);
  for (Index j = 0; j < n; ++j) {
    for (Index i = j; i < n; ++i) lower(i, j) = a(i, j);
  }
  solver.compute(lower);
  std::copy_n(solver.eigenvalues().data(), n, values);
  std::copy_n(solver.eigenvectors().data(), n * n, vectors);
}

}  // namespace aodl
