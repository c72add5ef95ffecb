#include <optional>

#include "common.hpp"
#include "posterior/api.hpp"
#include "posterior/kriging.hpp"
#include "posterior/local/api.hpp"
#include "posterior/trees.hpp"

namespace aodl {
namespace {

using Floats = Array<float>;
using Factors = std::array<Floats, 3>;
using BasisArrays = std::tuple<Floats, Floats, std::vector<Floats>>;
using FilterArrays = std::tuple<Array<int>, Floats, Array<int>>;
using posterior::Stack;

template <class T>
Stack<const T> stack_of(const Array<T>& array) {
  expect_shape(array, {-1, -1, -1}, "a stack");
  return {array.data(), array.shape(0), array.shape(1), array.shape(2)};
}

Stack<float> writable(Floats& array, Index size, Index rows, Index cols) {
  expect_shape(array, {size, rows, cols}, "an output");
  return {array.mutable_data(), size, rows, cols};
}

posterior::Bases bases_of(const BasisArrays& arrays, Stack<const float> like) {
  const auto& [left, right, across] = arrays;
  expect_shape(left, {like.rows, like.rows}, "left");
  expect_shape(right, {like.cols, like.cols}, "right");
  posterior::Bases bases{view_of(left), view_of(right), {}};
  Index covered = 0;
  for (const Floats& basis : across) {
    const Index size = bases.across.emplace_back(view_of(basis)).rows;
    expect_shape(basis, {std::max<Index>(size, 1), size}, "across");
    covered += size;
  }
  if (covered && covered != like.size) throw py::value_error("across does not cover the samples");
  return bases;
}

posterior::Variances variances_of(const Factors& factors, Stack<const float> like) {
  const Index rank = view_of(factors[0]).cols, lengths[] = {like.size, like.rows, like.cols};
  for (int axis = 0; axis < 3; ++axis) expect_shape(factors[axis], {lengths[axis], rank}, "factor");
  return {{view_of(factors[0]), view_of(factors[1]), view_of(factors[2])}};
}

Floats analyse(const Floats& samples, const BasisArrays& arrays, int threads) {
  const auto in = stack_of(samples);
  const auto bases = bases_of(arrays, in);
  Floats result({in.size, in.rows, in.cols});
  const auto out = writable(result, in.size, in.rows, in.cols);
  without_gil(threads, [&](const Team& team) { posterior::analyse(in, bases, out, team); });
  return result;
}

py::tuple variance_sums(const Floats& coefficients, const Factors& factors, float floor, int side,
                        int threads) {
  const auto in = stack_of(coefficients);
  const auto variances = variances_of(factors, in);
  const Index rank = variances.factors[0].cols, atoms = side ? in.cols : in.rows;
  Floats ups({in.size, rank, atoms}), downs({in.size, rank, atoms});
  const auto up = writable(ups, in.size, rank, atoms), down = writable(downs, in.size, rank, atoms);
  without_gil(threads, [&](const Team& team) {
    posterior::variance_sums(in, variances, floor, side, up, down, team);
  });
  return py::make_tuple(ups, downs);
}

void solve(Floats samples, std::optional<Floats> spread, const Array<bool>& gaps,
           const Floats& coefficients, const BasisArrays& arrays, const Factors& factors,
           float floor, const std::optional<Array<std::uint64_t>>& seeds, int max_steps, double tol,
           int threads) {
  const auto in = stack_of(coefficients);
  expect_shape(gaps, {in.size, in.rows, in.cols}, "gaps");
  if (seeds) expect_shape(*seeds, {in.size}, "seeds");
  const posterior::Problem problem{stack_of(gaps),
                                   in,
                                   bases_of(arrays, in),
                                   variances_of(factors, in),
                                   floor,
                                   seeds ? seeds->data() : nullptr};
  const auto cells = writable(samples, in.size, in.rows, in.cols);
  const auto spreads = spread ? writable(*spread, in.size, in.rows, in.cols) : Stack<float>{};
  without_gil(threads, [&](const Team& team) {
    posterior::solve(problem, {max_steps, tol}, cells, spreads, team);
  });
}

posterior::local::Filter filter_of(const FilterArrays& arrays, Index rows, Index most_lag) {
  const auto& [sources, coefficients, lags] = arrays;
  expect_shape(sources, {rows, -1}, "sources");
  expect_shape(coefficients, {rows, sources.shape(1)}, "coefficients");
  expect_shape(lags, {sources.shape(1)}, "lags");
  const auto is_within = [](const Array<int>& array, Index most) {
    return std::all_of(array.data(), array.data() + array.size(),
                       [&](int n) { return 0 <= n && n <= most; });
  };
  if (!is_within(sources, rows - 1) || !is_within(lags, most_lag)) {
    throw py::value_error("a filter has a source or a lag out of range");
  }
  return {view_of(sources), view_of(coefficients), lags.data()};
}

Floats apply_filter(const Floats& segments, const FilterArrays& arrays, int threads) {
  const auto in = stack_of(segments);
  const auto filter = filter_of(arrays, in.rows, posterior::local::kMostLag);
  Floats result({in.size, in.rows, in.cols});
  const auto out = writable(result, in.size, in.rows, in.cols);
  without_gil(threads, [&](const Team& team) { posterior::local::apply(filter, in, out, team); });
  return result;
}

void solve_local(Floats segments, std::optional<Floats> variance, const Array<bool>& gaps,
                 const FilterArrays& innovation, const FilterArrays& mixing, const Floats& weights,
                 Index lead, const std::optional<Floats>& noise, int max_steps, double tol,
                 int threads) {
  const auto in = stack_of(weights);
  expect_shape(gaps, {in.size, in.rows, in.cols}, "gaps");
  if (noise) expect_shape(*noise, {in.size, in.rows, in.cols}, "noise");
  const posterior::local::Process process{
      filter_of(innovation, in.rows, posterior::local::kMostLag), filter_of(mixing, in.rows, 0), in,
      lead};
  const auto holes = stack_of(gaps);
  const auto white = noise ? stack_of(*noise) : Stack<const float>{};
  const auto cells = writable(segments, in.size, in.rows, in.cols);
  const auto spread = variance ? writable(*variance, in.size, in.rows, in.cols) : Stack<float>{};
  without_gil(threads, [&](const Team& team) {
    posterior::local::solve(process, holes, white, {max_steps, tol}, cells, spread, team);
  });
}

void krige(Floats segments, Floats variance, const Floats& sills, const Floats& decays,
           int threads) {
  const auto in = stack_of(segments);
  expect_shape(sills, {in.rows, posterior::kStates + 1}, "sills");
  expect_shape(decays, {posterior::kStates}, "decays");
  const auto cells = writable(segments, in.size, in.rows, in.cols);
  const auto spread = writable(variance, in.size, in.rows, in.cols);
  const auto by_row = view_of(sills);
  const float* const fading = decays.data();
  without_gil(threads,
              [&](const Team& team) { posterior::krige(by_row, fading, cells, spread, team); });
}

posterior::trees::Table binned_table(const Array<std::uint8_t>& bins) {
  expect_shape(bins, {-1, -1}, "bins");
  if (bins.shape(0) < 1 || bins.shape(0) > 256) throw py::value_error("need 1 to 256 predictors");
  return {bins.data(), bins.shape(0), bins.shape(1)};
}

py::tuple boost_trees(const Array<std::uint8_t>& bins, Floats target, Index count, float rate,
                      float ridge, Index rows, Index run, std::uint64_t seed) {
  namespace trees = posterior::trees;
  const auto table = binned_table(bins);
  expect_shape(target, {table.length}, "target");
  const auto is_beyond = [](std::uint8_t bin) { return bin >= trees::kBins; };
  if (run < 1 || std::any_of(bins.data(), bins.data() + bins.size(), is_beyond)) {
    throw py::value_error("a bin or the length of a run is out of range");
  }
  Array<std::uint8_t> splits({count, trees::kLeaves, Index{sizeof(trees::Split)}});
  Floats leaves({count, trees::kLeaves});
  auto* const nodes = reinterpret_cast<trees::Split*>(splits.mutable_data());
  float *const residual = target.mutable_data(), *const values = leaves.mutable_data();
  without_gil(1, [&](const Team&) {
    trees::boost(table, residual, {count, rate, ridge, rows, run, seed}, nodes, values);
  });
  return py::make_tuple(splits, leaves);
}

void predict_trees(const Array<std::uint8_t>& bins, const Array<std::uint8_t>& splits,
                   const Floats& leaves, Floats out) {
  namespace trees = posterior::trees;
  const auto table = binned_table(bins);
  expect_shape(leaves, {-1, trees::kLeaves}, "leaves");
  const Index count = leaves.shape(0);
  expect_shape(splits, {count, trees::kLeaves, sizeof(trees::Split)}, "splits");
  expect_shape(out, {table.length}, "out");
  const auto* const nodes = reinterpret_cast<const trees::Split*>(splits.data());
  const auto is_beyond = [&](trees::Split split) { return split.predictor >= table.predictors; };
  if (std::any_of(nodes, nodes + count * trees::kLeaves, is_beyond)) {
    throw py::value_error("a tree has a predictor out of range");
  }
  const float* const values = leaves.data();
  float* const sums = out.mutable_data();
  without_gil(1, [&](const Team&) { trees::predict(table, count, nodes, values, sums); });
}

}  // namespace

void bind_posterior(py::module_ module) {
  using py::arg;
  module.def("analyse", analyse);
  module.def("variance_sums", variance_sums);
  module.def("solve", solve, arg("samples").noconvert(), arg("spread").noconvert(), arg("gaps"),
             arg("coefficients"), arg("bases"), arg("factors"), arg("floor"), arg("seeds"),
             arg("max_steps"), arg("tol"), arg("threads"));
  module.def("krige", krige, arg("segments").noconvert(), arg("variance").noconvert(), arg("sills"),
             arg("decays"), arg("threads"));
  module.def("boost_trees", boost_trees, arg("bins"), arg("target").noconvert(), arg("count"),
             arg("rate"), arg("ridge"), arg("rows"), arg("run"), arg("seed"));
  module.def("predict_trees", predict_trees, arg("bins"), arg("splits"), arg("leaves"),
             arg("out").noconvert());
  module.def("apply_filter", apply_filter);
  module.def("solve_local", solve_local, arg("segments").noconvert(), arg("variance").noconvert(),
             arg("gaps"), arg("innovation"), arg("mixing"), arg("weights"), arg("lead"),
             arg("noise"), arg("max_steps"), arg("tol"), arg("threads"));
}

}  // namespace aodl
