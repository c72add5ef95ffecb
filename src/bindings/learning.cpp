#include <optional>

#include "learning/rotation.hpp"
#include "sums.hpp"

namespace aodl {
namespace {

template <class T>
Array<T> improve(const Array<T>& atoms, py::array cross, py::array gram, double relax,
                 bool nonnegative, int threads,
                 const std::optional<std::tuple<Side<T>, Array<double>>>& prior,
                 const std::optional<Array<double>>& hold) {
  const View<T> view = view_of(atoms);
  const Sums sums = sums_of(0, cross, gram, view.rows, view.cols);
  Pulls<T> pulls;
  if (prior) {
    const auto& [anchor, weights] = *prior;
    if (anchor.length != view.rows || anchor.size != view.cols) {
      throw py::value_error("the anchor does not fit the atoms");
    }
    expect_shape(weights, {view.cols}, "weights");
    pulls = {anchor.layouts.get(), weights.data()};
  }
  if (hold) {
    expect_shape(*hold, {view.cols}, "hold");
    pulls.hold = hold->data();
  }
  Array<T> result({view.rows, view.cols});
  T* const out = result.mutable_data();
  without_gil(threads, [&](const Team& team) {
    improve_atoms(view, sums, pulls, relax, nonnegative, out, team);
  });
  return result;
}

template <class T>
void scatter(const Array<T>& block, int side, double scale, Array<double> out, int threads) {
  expect_shape(block, {-1, -1, -1}, "block");
  const Index size = block.shape(0), rows = block.shape(1), cols = block.shape(2);
  expect_shape(out, {side ? cols : rows, side ? cols : rows}, "out");
  const T* const cells = block.data();
  double* const sum = out.mutable_data();
  without_gil(threads, [&](const Team& team) {
    add_scatter(cells, size, rows, cols, side, scale, sum, team);
  });
}

Array<double> local_atoms(const Array<double>& atoms, int sweeps) {
  const View<double> view = view_of(atoms);
  if (view.cols > view.rows) throw py::value_error("the atoms cannot be orthonormal");
  Array<double> result({view.rows, view.cols});
  double* const out = result.mutable_data();
  without_gil(1, [&](const Team& team) { make_local(view, sweeps, out, team); });
  return result;
}

template <class T>
void bind_learning_for(py::module_ module) {
  const auto exact = [](const char* argument) { return py::arg(argument).noconvert(); };
  module.def("improve", improve<T>, exact("atoms"), py::arg("cross"), py::arg("gram"),
             py::arg("relax"), py::arg("nonnegative"), py::arg("threads"),
             py::arg("prior") = py::none(), py::arg("hold") = py::none());
  module.def("scatter", scatter<T>, exact("block"), py::arg("side"), py::arg("scale"), exact("out"),
             py::arg("threads"));
}

}  // namespace

void bind_learning(py::module_ module) {
  bind_learning_for<double>(module);
  bind_learning_for<float>(module);
  module.def("make_local", local_atoms);
}

}  // namespace aodl
