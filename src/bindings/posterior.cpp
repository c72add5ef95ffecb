#include <optional>

#include "common.hpp"
#include "posterior/autoregression/api.hpp"
#include "posterior/gate.hpp"
#include "posterior/kriging.hpp"
#include "posterior/scaling.hpp"
#include "posterior/series.hpp"
#include "posterior/trees.hpp"
#include "posterior/two_way/api.hpp"

namespace aodl {
namespace {

using Floats = Array<float>;
using Factors = std::array<Floats, 3>;
using BasisArrays = std::tuple<Floats, Floats, std::vector<Floats>>;
using FilterArrays = std::tuple<Array<int>, Floats, Array<int>>;
using ScalingArrays = std::tuple<Array<bool>, Array<double>, Array<double>>;
using posterior::Stack;
namespace autoregression = posterior::autoregression;
namespace two_way = posterior::two_way;

template <class T>
Stack<const T> stack_of(const Array<T>& array) {
  expect_shape(array, {-1, -1, -1}, "a stack");
  return {array.data(), array.shape(0), array.shape(1), array.shape(2)};
}

Stack<float> writable(Floats& array, Index size, Index rows, Index cols) {
  expect_shape(array, {size, rows, cols}, "an output");
  return {array.mutable_data(), size, rows, cols};
}

void expect_below(const Array<int>& array, Index end, const char* name) {
  const auto is_out = [&](int n) { return n < 0 || n >= end; };
  if (std::any_of(array.data(), array.data() + array.size(), is_out)) {
    throw py::value_error(std::string(name) + " is out of range");
  }
}

two_way::Bases bases_of(const BasisArrays& arrays, Stack<const float> like) {
  const auto& [left, right, across] = arrays;
  expect_shape(left, {like.rows, like.rows}, "left");
  expect_shape(right, {like.cols, like.cols}, "right");
  two_way::Bases bases{view_of(left), view_of(right), {}};
  Index covered = 0;
  for (const Floats& basis : across) {
    const Index size = bases.across.emplace_back(view_of(basis)).rows;
    expect_shape(basis, {std::max<Index>(size, 1), size}, "across");
    covered += size;
  }
  if (covered && covered != like.size) throw py::value_error("across does not cover the samples");
  return bases;
}

two_way::Variances variances_of(const Factors& factors, Stack<const float> like) {
  const Index rank = view_of(factors[0]).cols, lengths[] = {like.size, like.rows, like.cols};
  for (int axis = 0; axis < 3; ++axis) expect_shape(factors[axis], {lengths[axis], rank}, "factor");
  return {{view_of(factors[0]), view_of(factors[1]), view_of(factors[2])}};
}

Floats analyse(const Floats& samples, const std::optional<Floats>& centre,
               const BasisArrays& arrays, int threads) {
  const auto in = stack_of(samples);
  if (centre) expect_shape(*centre, {in.rows, in.cols}, "centre");
  const auto bases = bases_of(arrays, in);
  Floats result({in.size, in.rows, in.cols});
  const auto out = writable(result, in.size, in.rows, in.cols);
  const float* const mean = centre ? centre->data() : nullptr;
  without_gil(threads, [&](const Team& team) { two_way::analyse(in, mean, bases, out, team); });
  return result;
}

py::tuple scatters(const Floats& samples, const Floats& row_weights, const Floats& column_weights,
                   int threads) {
  const auto in = stack_of(samples);
  expect_shape(row_weights, {in.rows}, "row_weights");
  expect_shape(column_weights, {in.cols}, "column_weights");
  Array<double> left({in.rows, in.rows}), right({in.cols, in.cols});
  without_gil(threads, [&](const Team& team) {
    two_way::scatters(in, row_weights.data(), column_weights.data(), left.mutable_data(),
                      right.mutable_data(), team);
  });
  return py::make_tuple(left, right);
}

Factors fit_variances(const Floats& coefficients, Factors factors, float floor,
                      const Array<int>& axes, int threads) {
  const auto in = stack_of(coefficients);
  const Index rank = variances_of(factors, in).factors[0].cols;
  if (rank > two_way::kMostRank) throw py::value_error("the rank of the variances is too high");
  expect_below(axes, 3, "an axis");
  std::array<float*, 3> entries;
  for (int axis = 0; axis < 3; ++axis) {
    factors[axis] = Floats({factors[axis].shape(0), rank}, factors[axis].data());  // a copy
    entries[axis] = factors[axis].mutable_data();
  }
  const std::vector<int> order(axes.data(), axes.data() + axes.size());
  without_gil(threads, [&](const Team& team) {
    two_way::fit_variances(in, entries, rank, floor, order, team);
  });
  return factors;
}

void solve_two_way(Floats samples, std::optional<Floats> spread, const Array<bool>& gaps,
                   const Floats& coefficients, const BasisArrays& arrays, const Factors& factors,
                   float floor, const std::optional<Array<std::uint64_t>>& seeds, int max_steps,
                   double tol, int threads) {
  const auto in = stack_of(coefficients);
  expect_shape(gaps, {in.size, in.rows, in.cols}, "gaps");
  if (seeds) expect_shape(*seeds, {in.size}, "seeds");
  const two_way::GapPosterior problem{stack_of(gaps),
                                      in,
                                      bases_of(arrays, in),
                                      variances_of(factors, in),
                                      floor,
                                      seeds ? seeds->data() : nullptr};
  const auto cells = writable(samples, in.size, in.rows, in.cols);
  const auto spreads = spread ? writable(*spread, in.size, in.rows, in.cols) : Stack<float>{};
  without_gil(threads, [&](const Team& team) {
    two_way::solve(problem, {max_steps, tol}, cells, spreads, team);
  });
}

autoregression::Regressors terms_of(const Array<int>& sources, const Array<int>& lags, Index rows,
                                    Index most_lag) {
  expect_shape(sources, {rows, -1}, "sources");
  expect_shape(lags, {sources.shape(1)}, "lags");
  expect_below(sources, rows, "a source");
  expect_below(lags, most_lag + 1, "a lag");
  return {view_of(sources), lags.data()};
}

autoregression::Filter filter_of(const FilterArrays& arrays, Index rows, Index most_lag) {
  const auto& [sources, coefficients, lags] = arrays;
  const auto terms = terms_of(sources, lags, rows, most_lag);
  expect_shape(coefficients, {rows, terms.sources.cols}, "coefficients");
  return {terms, view_of(coefficients)};
}

Array<double> gram_matrices(const Floats& segments, const Floats& weights,
                            const Array<int>& sources, const Array<int>& lags,
                            const Array<bool>& is_step, int threads) {
  const auto in = stack_of(segments), scales = stack_of(weights);
  expect_shape(weights, {in.size, in.rows, in.cols}, "weights");
  const auto terms = terms_of(sources, lags, in.rows, autoregression::kMostLag - 1);
  const Index count = terms.sources.cols;
  expect_shape(is_step, {count}, "is_step");
  Array<double> result({in.rows, count, count});
  const Stack<double> out{result.mutable_data(), in.rows, count, count};
  without_gil(threads, [&](const Team& team) {
    autoregression::gram_matrices(terms, is_step.data(), in, scales, out, team);
  });
  return result;
}

Array<double> ridge(const Array<double>& grams, const Array<double>& counts, Index free,
                    const Array<double>& slight, int threads) {
  const auto in = stack_of(grams);
  expect_shape(grams, {in.size, std::max<Index>(in.cols, 1), in.cols}, "grams");
  expect_shape(counts, {in.size}, "counts");
  expect_shape(slight, {in.size}, "slight");
  Array<double> result({in.size, in.cols});
  without_gil(threads, [&](const Team& team) {
    autoregression::ridge(in, counts.data(), free, slight.data(), result.mutable_data(), team);
  });
  return result;
}

void local_weights(Floats innovations, const Floats& evidence, const Floats& usual, Index lead,
                   const std::array<double, 5>& bell, Index slow,
                   const std::array<double, 4>& shares, int threads) {
  const auto in = stack_of(evidence);
  const auto cells = writable(innovations, in.size, in.rows, in.cols);
  expect_shape(usual, {in.rows, -1}, "usual");
  const auto scales = view_of(usual);
  if (lead < 0 || lead > in.cols || scales.cols < 1 || (in.cols - lead) % scales.cols) {
    throw py::value_error("the segments are not whole samples after their lead");
  }
  if (slow < 1) throw py::value_error("slow is out of range");
  const autoregression::Smoother smoother{bell, slow, shares[0], shares[1], shares[2], shares[3]};
  without_gil(threads, [&](const Team& team) {
    autoregression::local_weights(smoother, in, scales, lead, cells, team);
  });
}

Floats apply_filter(const Floats& segments, const FilterArrays& arrays, int threads) {
  const auto in = stack_of(segments);
  const auto filter = filter_of(arrays, in.rows, autoregression::kMostLag);
  Floats result({in.size, in.rows, in.cols});
  const auto out = writable(result, in.size, in.rows, in.cols);
  without_gil(threads, [&](const Team& team) { autoregression::apply(filter, in, out, team); });
  return result;
}

void solve_autoregression(Floats segments, std::optional<Floats> variance, const Array<bool>& gaps,
                          const FilterArrays& innovation, const FilterArrays& mixing,
                          const Floats& weights, Index lead, const std::optional<Floats>& noise,
                          int max_steps, double tol, int threads) {
  const auto in = stack_of(weights);
  expect_shape(gaps, {in.size, in.rows, in.cols}, "gaps");
  if (noise) expect_shape(*noise, {in.size, in.rows, in.cols}, "noise");
  const autoregression::Process process{filter_of(innovation, in.rows, autoregression::kMostLag),
                                        filter_of(mixing, in.rows, 0), in, lead};
  const auto holes = stack_of(gaps);
  const auto white = noise ? stack_of(*noise) : Stack<const float>{};
  const auto cells = writable(segments, in.size, in.rows, in.cols);
  const auto spread = variance ? writable(*variance, in.size, in.rows, in.cols) : Stack<float>{};
  without_gil(threads, [&](const Team& team) {
    autoregression::solve(process, holes, white, {max_steps, tol}, cells, spread, team);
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

py::tuple variogram(const Floats& segments, const std::vector<Index>& lags, int threads) {
  const auto in = stack_of(segments);
  if (std::any_of(lags.begin(), lags.end(), [](Index lag) { return lag < 0; })) {
    throw py::value_error("a lag is out of range");
  }
  const auto count = static_cast<Index>(lags.size());
  Array<double> squares({in.rows, count}), counts({in.rows, count});
  without_gil(threads, [&](const Team& team) {
    posterior::variogram(in, lags, squares.mutable_data(), counts.mutable_data(), team);
  });
  return py::make_tuple(squares, counts);
}

Floats moving_means(const Floats& series, const Array<std::int64_t>& starts,
                    const Array<std::int64_t>& stops, int threads) {
  const auto in = view_of(series);
  const Index count = starts.size();
  expect_shape(stops, {count}, "stops");
  Floats result({in.rows, count});
  without_gil(threads, [&](const Team& team) {
    posterior::moving_means(in, starts.data(), stops.data(), count, result.mutable_data(), team);
  });
  return result;
}

template <class T>
py::tuple interpolate(const Array<T>& samples, bool joined, const std::array<Array<int>, 3>& index,
                      const Array<double>& typical, const Array<double>& scale, int threads) {
  const auto in = stack_of(samples);
  const Index n = index[0].size();
  for (int axis = 0; axis < 3; ++axis) {
    expect_shape(index[axis], {n}, "an index");
    expect_below(index[axis], samples.shape(axis), "a cell");
  }
  expect_shape(typical, {in.rows, in.cols}, "typical");
  expect_shape(scale, {in.rows}, "scale");
  Array<double> line(n), start(n), end(n), deviation(n);
  Floats depth(n);
  Array<int> before(n), after(n);
  Array<bool> is_flat(n);
  const posterior::CellIndex cells{index[0].data(), index[1].data(), index[2].data(), n};
  const posterior::Lines out{line.mutable_data(),      start.mutable_data(),  end.mutable_data(),
                             deviation.mutable_data(), depth.mutable_data(),  before.mutable_data(),
                             after.mutable_data(),     is_flat.mutable_data()};
  const auto usual = view_of(typical);
  without_gil(threads, [&](const Team& team) {
    posterior::interpolate(in, joined, cells, usual, scale.data(), out, team);
  });
  return py::make_tuple(line, start, end, deviation, depth, before, after, is_flat);
}

posterior::Scaling scaling_of(const ScalingArrays& arrays, Index rows, Index cols) {
  const auto& [root, offset, scale] = arrays;
  expect_shape(root, {rows, 1}, "root");
  expect_shape(offset, {rows, cols}, "offset");
  expect_shape(scale, {rows, cols}, "scale");
  return {root.data(), offset.data(), scale.data()};
}

template <class T>
Floats standardise(const Array<T>& samples, const ScalingArrays& arrays, int threads) {
  const auto in = stack_of(samples);
  const auto scaling = scaling_of(arrays, in.rows, in.cols);
  Floats result({in.size, in.rows, in.cols});
  without_gil(threads, [&](const Team& team) {
    posterior::standardise(in, scaling, result.mutable_data(), team);
  });
  return result;
}

template <class T>
py::tuple moments(const Array<T>& samples, const ScalingArrays& arrays, int power, int threads) {
  const auto in = stack_of(samples);
  const auto scaling = scaling_of(arrays, in.rows, in.cols);
  Array<double> sums({in.rows, in.cols}), counts({in.rows, in.cols});
  without_gil(threads, [&](const Team& team) {
    posterior::moments(in, scaling, power, sums.mutable_data(), counts.mutable_data(), team);
  });
  return py::make_tuple(sums, counts);
}

posterior::gate::Cases cases_of(const Floats& features, const Array<int>& rows, Index n_rows) {
  const auto view = view_of(features);
  if (view.rows < 1) throw py::value_error("need a feature");
  expect_shape(rows, {view.cols}, "rows");
  expect_below(rows, n_rows, "a row");
  return {view, rows.data()};
}

Floats linear_scores(const Floats& features, const Array<int>& rows, const Floats& shared,
                     const Floats& base, const Floats& slope) {
  const auto terms = view_of(shared), bases = view_of(base), slopes = view_of(slope);
  const auto cases = cases_of(features, rows, bases.cols);
  expect_shape(shared, {bases.rows, cases.features.rows}, "shared");
  expect_shape(slope, {bases.rows, bases.cols}, "slope");
  Floats result({bases.rows, cases.features.cols});
  without_gil(1, [&](const Team&) {
    posterior::gate::linear_scores(cases, terms, bases, slopes, result.mutable_data());
  });
  return result;
}

Array<double> linear_gradient(const Floats& features, const Array<int>& rows,
                              const Floats& gradient, Index n_rows) {
  const auto cases = cases_of(features, rows, n_rows);
  expect_shape(gradient, {-1, cases.features.cols}, "gradient");
  const auto gradients = view_of(gradient);
  Array<double> result({gradients.rows, cases.features.rows + 2 * std::max<Index>(n_rows, 0)});
  without_gil(1, [&](const Team&) {
    posterior::gate::linear_gradient(cases, gradients, n_rows, result.mutable_data());
  });
  return result;
}

py::tuple softmax_loss(const Floats& scores, const Floats& errors, const Floats& counts) {
  const auto in = view_of(scores);
  if (in.rows < 1) throw py::value_error("need a learner");
  expect_shape(errors, {in.rows, in.cols}, "errors");
  expect_shape(counts, {in.cols}, "counts");
  Floats gradient({in.rows, in.cols});
  double loss = 0;
  without_gil(1, [&](const Team&) {
    loss = posterior::gate::softmax_loss(in, errors.data(), counts.data(), gradient.mutable_data());
  });
  return py::make_tuple(loss, gradient);
}

Array<std::uint8_t> digitise(const Floats& values, const Floats& edges) {
  const auto in = view_of(values);
  expect_shape(edges, {in.rows, posterior::trees::kBins - 2}, "edges");
  const auto limits = view_of(edges);
  Array<std::uint8_t> bins({in.rows, in.cols});
  without_gil(1, [&, out = bins.mutable_data()](const Team&) {
    for (Index k = 0; k < in.rows; ++k) {
      posterior::trees::digitise(&in(k, 0), in.cols, &limits(k, 0), out + k * in.cols);
    }
  });
  return bins;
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
  module.def("scatters", scatters);
  module.def("fit_variances", fit_variances);
  module.def("solve_two_way", solve_two_way, arg("samples").noconvert(), arg("spread").noconvert(),
             arg("gaps"), arg("coefficients"), arg("bases"), arg("factors"), arg("floor"),
             arg("seeds"), arg("max_steps"), arg("tol"), arg("threads"));
  module.def("krige", krige, arg("segments").noconvert(), arg("variance").noconvert(), arg("sills"),
             arg("decays"), arg("threads"));
  module.def("variogram", variogram);
  module.def("moving_means", moving_means);
  // float64 comes first, so that no conversion loses digits.
  module.def("interpolate", interpolate<double>).def("interpolate", interpolate<float>);
  module.def("standardise", standardise<double>).def("standardise", standardise<float>);
  module.def("moments", moments<double>).def("moments", moments<float>);
  module.def("linear_scores", linear_scores);
  module.def("linear_gradient", linear_gradient);
  module.def("softmax_loss", softmax_loss);
  module.def("digitise", digitise);
  module.def("boost_trees", boost_trees, arg("bins"), arg("target").noconvert(), arg("count"),
             arg("rate"), arg("ridge"), arg("rows"), arg("run"), arg("seed"));
  module.def("predict_trees", predict_trees, arg("bins"), arg("splits"), arg("leaves"),
             arg("out").noconvert());
  module.def("apply_filter", apply_filter);
  module.def("gram_matrices", gram_matrices);
  module.def("ridge", ridge);
  module.def("local_weights", local_weights, arg("innovations").noconvert(), arg("evidence"),
             arg("usual"), arg("lead"), arg("bell"), arg("slow"), arg("shares"), arg("threads"));
  module.def("solve_autoregression", solve_autoregression, arg("segments").noconvert(),
             arg("variance").noconvert(), arg("gaps"), arg("innovation"), arg("mixing"),
             arg("weights"), arg("lead"), arg("noise"), arg("max_steps"), arg("tol"),
             arg("threads"));
}

}  // namespace aodl
