#include <cmath>
#include <optional>

#include "baselines/lasso.hpp"
#include "baselines/pursuit.hpp"
#include "common.hpp"

namespace aodl {
namespace {

using namespace baselines;

// Gives each sample's code in `codes` to solve(problem, z), and returns (rmse, converged).
// prepare(left, right) runs first; like the rest, it can be shared among threads and interrupted.
template <class T, class Prepare, class Solve>
py::tuple code_block(const Array<double>& left, const Array<double>& right, const Array<T>& block,
                     Array<double>& codes, int threads, Prepare prepare, Solve solve) {
  const View<double> L = view_of(left), R = view_of(right);
  expect_shape(block, {-1, L.rows, R.rows}, "block");
  const Index S = block.shape(0), P = L.cols, Q = R.cols;
  expect_shape(codes, {S, P, Q}, "codes");
  Array<double> rmse(S);
  Array<bool> converged(S);
  const T* const cells = block.data();
  double *const values = codes.mutable_data(), *const errors = rmse.mutable_data();
  bool* const flags = converged.mutable_data();
  without_gil(threads, [&](const Team& team) {
    std::optional<Side> sides[2];
    parallel_for(team.at_most(2), 2, [&](Index i) { prepare(i, sides[i].emplace(i ? R : L)); });
    parallel_for(team.at_most(S), S, [&](Index s) {
      const auto sample = View<T>::row_major(cells + s * L.rows * R.rows, L.rows, R.rows);
      Problem problem(*sides[0], *sides[1], sample);
      Eigen::Map<Eigen::Matrix<double, -1, -1, Eigen::RowMajor>> code(values + s * P * Q, P, Q);
      flags[s] = true;
      if (problem.norm == 0 || !std::isfinite(problem.norm)) {
        code.setZero();
        errors[s] = problem.norm == 0 && problem.observed > 0 ? 0 : NAN;
        return;
      }
      Dense z = problem.zero_code(), rest;
      z.map() = code / problem.norm;
      flags[s] = solve(problem, z);
      code = z.map() * problem.norm;
      problem.residual(rest, z);
      errors[s] = problem.norm * rest.flat().norm() / std::sqrt(problem.observed);
    });
  });
  return py::make_tuple(rmse, converged);
}

template <class T>
py::tuple omp(const Array<double>& left, const Array<double>& right, const Array<T>& block,
              Array<double> codes, Index max_nnz, int threads) {
  const auto solve = [&](Problem& problem, Dense& z) {
    z.flat().setZero();
    pursue(problem, std::max<Index>(max_nnz, 0), z);
    return true;
  };
  return code_block(left, right, block, codes, threads, [](Index, const Side&) {}, solve);
}

template <class T>
py::tuple admm(const Array<double>& left, const Array<double>& right, const Array<T>& block,
               Array<double> codes, const std::pair<Array<double>, Array<double>>& left_spectrum,
               const std::pair<Array<double>, Array<double>>& right_spectrum, double alpha,
               Index max_nnz, int max_steps, int threads) {
  const double* values[2];
  View<double> vectors[2];
  for (int i : {0, 1}) {
    const auto& [eigenvalues, eigenvectors] = i ? right_spectrum : left_spectrum;
    const Index n = view_of(i ? right : left).cols;
    expect_shape(eigenvalues, {n}, "eigenvalues");
    expect_shape(eigenvectors, {n, n}, "eigenvectors");
    values[i] = eigenvalues.data();
    vectors[i] = view_of(eigenvectors);
  }
  std::optional<Spectrum> spectra[2];
  const auto prepare = [&](Index i, const Side& side) {
    spectra[i].emplace(side, values[i], vectors[i]);
  };
  const auto solve = [&](Problem& problem, Dense& z) {
    return solve_lasso(problem, *spectra[0], *spectra[1], {alpha, max_nnz, max_steps}, z);
  };
  return code_block(left, right, block, codes, threads, prepare, solve);
}

template <class T>
void bind(py::module_& module) {
  const auto exact = [](const char* name) { return py::arg(name).noconvert(); };
  using py::literals::operator""_a;
  module.def("omp", omp<T>, "left"_a, "right"_a, exact("block"), exact("codes"), "max_nnz"_a,
             "threads"_a);
  module.def("admm", admm<T>, "left"_a, "right"_a, exact("block"), exact("codes"),
             "left_spectrum"_a, "right_spectrum"_a, "alpha"_a, "max_nnz"_a, "max_steps"_a,
             "threads"_a);
}

}  // namespace

void bind_baselines(py::module_ module) {
  bind<float>(module);
  bind<double>(module);
}

}  // namespace aodl
