#include <optional>

#include "sums.hpp"

namespace aodl {
namespace {

template <class T>
using Table = std::tuple<Array<std::int64_t>, Array<std::int32_t>, Array<T>>;

struct Admm : Prepared<AdmmSide> {
  Index rank;
};

template <class T>
CodeTable<T> table_of(const Table<T>& table, Index size, Index P, Index Q, int rank) {
  const auto& [offsets, index, values] = table;
  expect_shape(offsets, {size + 1}, "offsets");
  expect_shape(index, {offsets.data()[size]}, "index");
  expect_shape(values, {index.size()}, "values");
  const auto end =
      static_cast<std::uint32_t>(std::min<Index>(rank ? (P + Q) * rank : P * Q, INT32_MAX));
  std::uint32_t largest = 0;
  const std::int32_t* const at = index.data();
  for (Index e = 0, n = index.size(); e < n; ++e) largest = std::max<std::uint32_t>(largest, at[e]);
  if (rank < 0 || largest >= end || offsets.data()[0] != 0 ||
      !std::is_sorted(offsets.data(), offsets.data() + size + 1)) {
    throw py::value_error("the codes do not fit the dictionaries");
  }
  return {offsets.data(), index.data(), values.data()};
}

template <class T>
py::tuple encode_block(const Side<T>& left, const Side<T>& right, const Array<T>& block,
                       const Settings& settings, const std::optional<Table<T>>& warm,
                       const std::optional<std::tuple<int, py::array, py::array>>& into,
                       const std::array<const Admm*, 2>& admm, int threads) {
  expect_shape(block, {-1, left.length, right.length}, "block");
  if (settings.rank < 1) throw py::value_error("rank must be positive");
  Batch<T> batch{block.data(), block.shape(0), {left.layouts.get(), right.layouts.get()}, {}, {}};
  const std::array<const Side<T>*, 2> sides{&left, &right};
  if (warm) batch.warm = table_of(*warm, batch.size, left.size, right.size, settings.rank);
  std::optional<Sums> sums;
  if (into) {
    const auto& [side, cross, gram] = *into;
    sums = sums_of(side, cross, gram, sides.at(side)->length, sides.at(side)->size);
  }
  if (!admm[0] != !admm[1]) throw py::value_error("ADMM needs both sides");
  for (int side = 0; admm[0] && side < 2; ++side) {
    const Admm& fixed = *admm[side];
    batch.admm[side] = fixed.layouts.get();
    if (fixed.length != sides[side]->length || fixed.size != sides[side]->size ||
        fixed.rank != settings.rank) {
      throw py::value_error("the ADMM set-up does not fit the dictionaries");
    }
  }
  Array<std::int64_t> offsets(batch.size + 1);
  Array<T> rmse(batch.size);
  Array<bool> converged(batch.size);
  Array<double> objective(batch.size);
  const Outcomes<T> outcomes{offsets.mutable_data(), rmse.mutable_data(), converged.mutable_data(),
                             objective.mutable_data()};
  std::vector<Run<T>> runs;
  without_gil(threads, [&](const Team& team) {
    runs = encode(batch, settings, sums ? &*sums : nullptr, outcomes, team);
  });
  Array<std::int32_t> index(outcomes.offsets[batch.size]);
  Array<T> values(index.size());
  const auto to = std::pair(index.mutable_data(), values.mutable_data());
  without_gil(threads, [&](const Team& team) {
    pack(std::move(runs), outcomes.offsets, to.first, to.second, team);
  });
  return py::make_tuple(offsets, index, values, rmse, converged, objective);
}

template <class T>
void decode_block(const Side<T>& left, const Side<T>& right, const Table<T>& table, int rank,
                  Array<T> out, int threads) {
  expect_shape(out, {-1, left.length, right.length}, "out");
  const Sides<T> sides{left.layouts.get(), right.layouts.get()};
  const Index size = out.shape(0);
  const CodeTable<T> codes = table_of(table, size, left.size, right.size, rank);
  T* const cells = out.mutable_data();
  without_gil(threads, [&](const Team& team) { decode(sides, codes, size, rank, cells, team); });
}

template <class T>
Side<T> prepare_side(const Array<T>& atoms) {
  const View<T> view = view_of(atoms);
  Side<T> side;
  without_gil(1, [&](const Team&) { side = prepare(view); });
  return side;
}

Admm admm_side(const Array<double>& atoms, const Array<double>& values,
               const Array<double>& vectors, const Array<double>& start) {
  const Index size = view_of(atoms).cols;
  expect_shape(values, {size}, "values");
  expect_shape(vectors, {size, size}, "vectors");
  expect_shape(start, {3, size, -1}, "start");
  const Index rank = start.shape(2);
  const auto part = [&](int i) { return View<double>::row_major(start.data(i), size, rank); };
  return {
      prepare_admm(view_of(atoms), values.data(), view_of(vectors), {part(0), part(1), part(2)}),
      rank};
}

template <class T>
void bind_for(py::module_ module, const char* name) {
  const auto exact = [](const char* argument) { return py::arg(argument).noconvert(); };
  py::class_<Side<T>>(module, name, py::module_local());
  module.def("prepare", prepare_side<T>, exact("atoms"));
  module.def("encode", encode_block<T>);
  module.def("decode", decode_block<T>, py::arg("left"), py::arg("right"), py::arg("codes"),
             py::arg("rank"), exact("out"), py::arg("threads"));
}

}  // namespace

void bind_coding(py::module_ module) {
  py::class_<Settings>(module, "Settings", py::module_local())
      .def(py::init([](int goal, double value, double tilt, int rank, double tol, int max_sweeps,
                       bool grow, bool restart, bool nonnegative) {
        return Settings{static_cast<Goal>(goal),
                        value,
                        tilt,
                        rank,
                        tol,
                        max_sweeps,
                        grow,
                        restart,
                        nonnegative};
      }));
  py::class_<Admm>(module, "AdmmSide", py::module_local()).def(py::init(&admm_side));
  bind_for<double>(module, "Dictionary64");
  bind_for<float>(module, "Dictionary32");
}

}  // namespace aodl
