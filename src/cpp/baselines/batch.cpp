#include <cmath>
#include <optional>

#include "baselines/api.hpp"
#include "baselines/lasso.hpp"
#include "baselines/pursuit.hpp"

namespace aodl::baselines {
namespace {

using Solve = std::function<bool(Problem&, Dense&)>;

// Gives each sample's code to solve(problem, z). prepare(i, side) runs first; like the rest, it
// can be shared among threads and interrupted.
template <class T>
void code_block(const Block<T>& block, const std::function<void(Index, const Side&)>& prepare,
                const Solve& solve, const Team& team) {
  const View<double> L = block.atoms[0], R = block.atoms[1];
  const Index P = L.cols, Q = R.cols;
  std::optional<Side> sides[2];
  parallel_for(team.at_most(2), 2, [&](Index i) { prepare(i, sides[i].emplace(block.atoms[i])); });
  parallel_for(team.at_most(block.size), block.size, [&](Index s) {
    const auto sample = View<T>::row_major(block.cells + s * L.rows * R.rows, L.rows, R.rows);
    Problem problem(*sides[0], *sides[1], sample);
    Eigen::Map<Eigen::Matrix<double, -1, -1, Eigen::RowMajor>> code(block.codes + s * P * Q, P, Q);
    block.converged[s] = true;
    if (problem.norm == 0 || !std::isfinite(problem.norm)) {
      code.setZero();
      block.rmse[s] = problem.norm == 0 && problem.observed > 0 ? 0 : NAN;
      return;
    }
    Dense z = problem.zero_code(), rest;
    z.map() = code / problem.norm;
    block.converged[s] = solve(problem, z);
    code = z.map() * problem.norm;
    problem.residual(rest, z);
    block.rmse[s] = problem.norm * rest.flat().norm() / std::sqrt(problem.observed);
  });
}

}  // namespace

template <class T>
void code_by_pursuit(const Block<T>& block, Index max_nnz, const Team& team) {
  const auto solve = [&](Problem& problem, Dense& z) {
    z.flat().setZero();
    pursue(problem, std::max<Index>(max_nnz, 0), z);
    return true;
  };
  code_block(block, [](Index, const Side&) {}, solve, team);
}

template <class T>
void code_by_lasso(const Block<T>& block, const std::array<Eigenpairs, 2>& eigenpairs,
                   const LassoSettings& settings, const Team& team) {
  std::optional<Spectrum> spectra[2];
  const auto prepare = [&](Index i, const Side& side) {
    spectra[i].emplace(side, eigenpairs[i].values, eigenpairs[i].vectors);
  };
  const auto solve = [&](Problem& problem, Dense& z) {
    return solve_lasso(problem, *spectra[0], *spectra[1], settings, z);
  };
  code_block(block, prepare, solve, team);
}

#define AODL_INSTANTIATE(T)                                                      \
  template void code_by_pursuit(const Block<T>&, Index, const Team&);            \
  template void code_by_lasso(const Block<T>&, const std::array<Eigenpairs, 2>&, \
                              const LassoSettings&, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)
#undef AODL_INSTANTIATE

}  // namespace aodl::baselines
