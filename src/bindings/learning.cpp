#include <optional>

#include "learning/online.hpp"
#include "learning/varimax.hpp"
#include "sums.hpp"

namespace aodl {
namespace {

template <class T>
Array<T> update(const Array<T>& atoms, py::array cross, py::array gram, double relax,
                bool nonnegative, int threads,
                const std::optional<std::tuple<Side<T>, Array<double>>>& toward,
                const std::optional<Array<double>>& proximal) {
  const View<T> view = view_of(atoms);
  const Sums sums = sums_of(0, cross, gram, view.rows, view.cols);
  Ridge<T> ridge;
  if (toward) {
    const auto& [anchor, weights] = *toward;
    if (anchor.length != view.rows || anchor.size != view.cols) {
      throw py::value_error("the anchor does not fit the atoms");
    }
    expect_shape(weights, {view.cols}, "weights");
    ridge = {anchor.layouts.get(), weights.data()};
  }
  if (proximal) {
    expect_shape(*proximal, {view.cols}, "proximal");
    ridge.proximal = proximal->data();
  }
  Array<T> result({view.rows, view.cols});
  T* const out = result.mutable_data();
  without_gil(threads, [&](const Team& team) {
    update_atoms(view, sums, ridge, relax, nonnegative, out, team);
  });
  return result;
}

// The atoms, their look-ahead and their energy are changed in place; the ridge's anchor and
// weights.
template <class T>
using Online = std::tuple<Array<T>, Array<T>, Array<double>, Array<T>, Array<double>>;

template <class T>
OnlineSide<T> online_side(Online<T>& side, Index length) {
  auto& [atoms, ahead, energy, anchor, weights] = side;
  const Index size = view_of(atoms).cols;
  for (const Array<T>* matrix : {&atoms, &ahead, &anchor})
    expect_shape(*matrix, {length, size}, "atoms");
  for (const Array<double>* each : {&energy, &weights}) expect_shape(*each, {size}, "weights");
  return {length,
          size,
          atoms.mutable_data(),
          ahead.mutable_data(),
          energy.mutable_data(),
          anchor.data(),
          weights.data()};
}

template <class T>
Array<double> online(const std::variant<Array<float>, Array<double>>& block,
                     const Array<std::int64_t>& order, const Array<std::int64_t>& edges,
                     const Array<double>& steps, Online<T> left, Online<T> right,
                     const Settings& settings, double momentum, double incoherence, double seen,
                     bool reweight, int threads) {
  const py::array stack = std::visit([](const auto& x) -> py::array { return x; }, block);
  expect_shape(stack, {-1, -1, -1}, "block");
  expect_shape(order, {-1}, "order");
  expect_shape(edges, {-1}, "edges");
  expect_shape(steps, {edges.size() - 1}, "steps");
  const auto is_sample = [&](std::int64_t s) { return 0 <= s && s < stack.shape(0); };
  const std::int64_t *const first = edges.data(), *const last = first + edges.size();
  if (first == last || *first != 0 || last[-1] != order.size() ||
      std::adjacent_find(first, last, std::greater_equal()) != last ||
      !std::all_of(order.data(), order.data() + order.size(), is_sample)) {
    throw py::value_error("the batches do not fit the block");
  }
  if (settings.rank < 1) throw py::value_error("rank must be positive");
  const SamplePointer cells =
      std::visit([](const auto& x) -> SamplePointer { return x.data(); }, block);
  const MiniBatches batches{cells, order.data(), first, steps.data(), steps.size()};
  const std::array sides{online_side(left, stack.shape(1)), online_side(right, stack.shape(2))};
  Array<double> report({Index{order.size()}, Index{3}});
  double* const out = report.mutable_data();
  without_gil(threads, [&](const Team& team) {
    learn_online(batches, sides, settings, {momentum, incoherence, seen, reweight}, out, team);
  });
  return report;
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

Array<double> rotated(const Array<double>& atoms, int sweeps) {
  const View<double> view = view_of(atoms);
  if (view.cols > view.rows) throw py::value_error("the atoms cannot be orthonormal");
  Array<double> result({view.rows, view.cols});
  double* const out = result.mutable_data();
  without_gil(1, [&](const Team& team) { varimax(view, sweeps, out, team); });
  return result;
}

template <class T>
void bind_learning_for(py::module_ module) {
  const auto exact = [](const char* argument) { return py::arg(argument).noconvert(); };
  module.def("update_atoms", update<T>, exact("atoms"), py::arg("cross"), py::arg("gram"),
             py::arg("relax"), py::arg("nonnegative"), py::arg("threads"),
             py::arg("toward") = py::none(), py::arg("proximal") = py::none());
  module.def("learn_online", online<T>, exact("block"), py::arg("order"), py::arg("edges"),
             py::arg("steps"), exact("left"), exact("right"), py::arg("settings"),
             py::arg("momentum"), py::arg("incoherence"), py::arg("seen"), py::arg("reweight"),
             py::arg("threads"));
  module.def("scatter", scatter<T>, exact("block"), py::arg("side"), py::arg("scale"), exact("out"),
             py::arg("threads"));
}

}  // namespace

void bind_learning(py::module_ module) {
  bind_learning_for<double>(module);
  bind_learning_for<float>(module);
  module.def("varimax", rotated);
}

}  // namespace aodl
