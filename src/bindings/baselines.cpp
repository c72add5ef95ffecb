#include "baselines/api.hpp"
#include "common.hpp"

namespace aodl {
namespace {

using namespace baselines;
using SpectrumArrays = std::pair<Array<double>, Array<double>>;

// Runs solve(block, team) on `codes`, and returns (rmse, converged).
template <class T, class Solve>
py::tuple code_block(const Array<double>& left, const Array<double>& right, const Array<T>& cells,
                     Array<double>& codes, int threads, const Solve& solve) {
  const View<double> L = view_of(left), R = view_of(right);
  expect_shape(cells, {-1, L.rows, R.rows}, "block");
  const Index size = cells.shape(0);
  expect_shape(codes, {size, L.cols, R.cols}, "codes");
  Array<double> rmse(size);
  Array<bool> converged(size);
  const Block<T> block{{L, R},
                       cells.data(),
                       size,
                       codes.mutable_data(),
                       rmse.mutable_data(),
                       converged.mutable_data()};
  without_gil(threads, [&](const Team& team) { solve(block, team); });
  return py::make_tuple(rmse, converged);
}

template <class T>
py::tuple omp(const Array<double>& left, const Array<double>& right, const Array<T>& cells,
              Array<double> codes, Index max_nnz, int threads) {
  const auto solve = [&](const Block<T>& block, const Team& team) {
    code_by_pursuit(block, max_nnz, team);
  };
  return code_block(left, right, cells, codes, threads, solve);
}

Eigenpairs eigenpairs_of(const SpectrumArrays& spectrum, const Array<double>& atoms) {
  const Index n = view_of(atoms).cols;
  expect_shape(spectrum.first, {n}, "eigenvalues");
  expect_shape(spectrum.second, {n, n}, "eigenvectors");
  return {spectrum.first.data(), view_of(spectrum.second)};
}

template <class T>
py::tuple admm(const Array<double>& left, const Array<double>& right, const Array<T>& cells,
               Array<double> codes, const SpectrumArrays& left_spectrum,
               const SpectrumArrays& right_spectrum, double alpha, Index max_nnz, int max_steps,
               int threads) {
  const std::array pairs{eigenpairs_of(left_spectrum, left), eigenpairs_of(right_spectrum, right)};
  const auto solve = [&](const Block<T>& block, const Team& team) {
    code_by_lasso(block, pairs, {alpha, max_nnz, max_steps}, team);
  };
  return code_block(left, right, cells, codes, threads, solve);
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
