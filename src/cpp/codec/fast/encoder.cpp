// The fast mode's encoder. It tries nothing twice: samples of the block decide the order of the
// axes and each pass's weights.
#include "codec/strict.hpp"
//
#include <numeric>

#include "codec/fast/least_squares.hpp"
#include "codec/fast/pass.hpp"

namespace aodl::codec {
namespace {

using namespace fast;
using Run = LeastSquares::Run;

constexpr Index kFewestFitted = 1024;  // cells in a pass that can pay for its weights

// The k-th of a sequence that spreads evenly below `count`: steps of an irrational share of 2^32.
Index spread_out(Index k, Index count, std::uint32_t share = 0x9E3779B9) {
  return std::uint64_t(std::uint32_t((k + 1) * share)) * count >> 32;
}

// About the bits of a cell that cubic interpolation along this axis predicts.
double interpolation_cost(const Cells& cells, const double* values, const Level& level) {
  if (level.size() == 0) return HUGE_VAL;
  const Index n_samples = std::clamp<Index>(level.size() / 32, 16, 512), reach = level.reach;
  const double per_step = 4 / cells.step;
  double bits = 0, seen = 0x1p-10;
  for (Index k = 0; k < n_samples; ++k) {
    const Axes place{spread_out(k, level.shape[0], 0xD1B54A33),
                     spread_out(k, level.shape[1], 0xABC98389),
                     spread_out(k, level.shape[2], 0x8CB92BA7)};
    const Index at = std::inner_product(place.begin(), place.end(), level.strides.begin(), reach);
    const Index along = place[level.axis];
    const Index before = at - reach, after = along < level.n_between ? at + reach : before;
    if (cells.kinds && (cells.kinds[before] || cells.kinds[at] || cells.kinds[after])) continue;
    double predicted = (values[before] + values[after]) / 2;
    if (along > 0 && along + 1 < level.n_between) {
      predicted += (2 * predicted - values[at - 3 * reach] - values[at + 3 * reach]) / 16;
    }
    bits += rough_log2(1 + std::abs(values[at] - predicted) * per_step);
    ++seen;
  }
  return seen < 1 ? 64 : bits / seen;
}

// The finest passes hold most cells, so they go to the axis that interpolates best.
std::vector<Level> choose_levels(const Cells& cells, const double* values) {
  std::array<double, 3> costs;
  int last = -1;
  return levels_of(cells.box, [&](const Axes& spacing) {
    for (int axis = 0; axis < 3; ++axis) {
      if (last >= 0 && axis != last) continue;
      costs[axis] = interpolation_cost(cells, values, Level(cells.box, spacing, axis));
    }
    return last = std::min_element(costs.begin(), costs.end()) - costs.begin();
  });
}

float is_seen(float size) { return std::copysign(0.5f, size) + 0.5f; }

// Calls visit(first, seen) for a sample of a pass's vectors. `seen` is 0 for cells left out,
// else 1.
template <class Visit>
void sample(const Pass& pass, const Visit& visit) {
  const Index n_vectors = pass.size / kLanes;
  const Index count = std::min({n_vectors, 48 + n_vectors / 32, Index{384}});
  for (Index k = 0; k < count; ++k) {
    const Index first = kLanes * (count < n_vectors ? spread_out(k, n_vectors) : k);
    float seen[kLanes];
#pragma GCC unroll 1
    for (int t = 0; t < kLanes; ++t) seen[t] = is_seen(pass.sizes[first + t]);
    visit(first, Run(seen));
  }
}

Run roots(const Run& run) {
  float lanes[kLanes];
  run.store(lanes);
  for (float& lane : lanes) lane = std::sqrt(lane);
  return Run(lanes);
}

int code_of(float weight) {
  return std::clamp(((bits_of(weight) + (1 << 21)) >> 22) - 2 * 127 + kUnitCode, 0, kLargestCode);
}

class Encoder {
 public:
  Encoder(const Cells& cells, const double* values, double slack, double* out)
      : cells_(cells),
        values_(values),
        slack_(slack),
        levels_(choose_levels(cells, values)),
        pass_(cells, levels_, out, sizeof(double)),
        targets_(pass_.arena().take<double>(pass_.room())),
        writer_(cells.box.size() + kLanes * (levels_.size() + 1)) {
    for (const Level& level : levels_) header_.write_golomb(level.axis);
    const double first = nearest(within(values[0], 0.0, cells.top) / cells.step);
    header_.write_golomb(first);
    out[0] = std::min(first * cells.step, cells.top);
  }

  std::string run() {
    for (auto level = levels_.rbegin(); level != levels_.rend(); ++level) {
      pass_.start(*level);
      level->gather(values_, targets_, [](double value) { return value; });
      std::fill(targets_ + level->size(), targets_ + pass_.size, 0.0);
      const bool is_fitted = pass_.size >= kFewestFitted;
      header_.write_golomb(is_fitted ? pass_.predictor.n_taps : 0);
      pass_.predictor.weights[0] = kCubicWeight * kWeightUnit;
      if (is_fitted) fit_predictor();
      quantise();
      const float mean = mean_size();
      const int constant = code_of(is_fitted ? fit_spread(mean) : mean);
      header_.write(constant, 8);
      pass_.spread.constant = weight_of(constant);
      write_indices();
      pass_.finish(*level);
    }
    return writer_.finish(header_);
  }

 private:
  // Decoded details are not known yet, so rounded true ones stand in for them. Bits grow with the
  // log of an error, so an example counts for less where its surroundings are rough.
  void fit_predictor() {
    const double step = cells_.step, per_step = 1 / step;
    const double *targets = targets_, *midpoints = pass_.values;
    const float* sizes = pass_.sizes;
    float* __restrict details = pass_.details;
    for (Index t = 0; t < pass_.size; ++t) {
      const float detail = nearest((targets[t] - midpoints[t]) * per_step) * step;
      details[t] = detail * is_seen(sizes[t]);
    }
    Filter& filter = pass_.predictor;
    const int n = filter.n_taps;
    LeastSquares fit(n);
    sample(pass_, [&](Index first, const Run& seen) {
      float exact[kLanes];
      for (int t = 0; t < kLanes; ++t) exact[t] = targets[first + t] - midpoints[first + t];
      Run *example = fit.example, roughness;
      for (int k = 0; k < n; ++k)
        roughness = roughness + (example[k] = Run(filter.taps[k] + first)).sizes();
      example[n] = Run(exact);
      const Run weight = seen / (roughness * (1.0f / n) + example[n].sizes() + float(step));
      for (int k = 0; k <= n; ++k) example[k] = example[k] * weight;
      fit.add();
    });
    const auto weights = fit.solve(-kLargestWeight * kWeightUnit, kLargestWeight * kWeightUnit);
    for (int k = 0; k < n; ++k) {
      double units = nearest(weights[k] / kWeightUnit);
      if (std::abs(units) < 3 && k >= pass_.n_coarse_taps - 1) units = 0;  // not worth its time
      header_.write_golomb(zigzag(units));
      filter.weights[k] = units * kWeightUnit;
    }
  }

  void quantise() {
    pass_.predictor.drop_idle_taps();
    const double per_step = 1 / cells_.step, slack = slack_, most = cells_.top * per_step + 1;
    for (Index first = 0; first < pass_.size; first += pass_.batch) {
      const int count = std::min<Index>(pass_.batch, pass_.size - first);
      double* targets = targets_ + first;
      const float* sizes = pass_.sizes + first;
      pass_.reconstruct(first, count, [&](int t, double predicted) {
        const double miss = (targets[t] - predicted) * per_step;
        const double size = within(std::abs(miss) - slack, 0.0, most) * is_seen(sizes[t]);
        return targets[t] = nearest(std::copysign(size, miss));
      });
    }
  }

  float mean_size() const {
    Run sum, count;
    sample(pass_, [&](Index first, const Run& seen) {
      sum = sum + Run(pass_.sizes + first);
      count = count + seen;
    });
    return LeastSquares::total(sum) / std::max(LeastSquares::total(count), 1.0f);
  }

  // The variance of a size is about e (e + 1/2), where e is what a rough filter expects of it.
  // Returns the constant term.
  float fit_spread(float mean) {
    Filter& filter = pass_.spread;
    const int n = filter.n_taps;
    const float per_step = 1 / cells_.step;
    filter.constant = mean / 4;
    for (int k = 1; k < n; ++k)
      filter.weights[k] = (k < pass_.n_coarse_taps ? per_step / 4 : 1) / n;
    LeastSquares fit(n + 1);
    sample(pass_, [&](Index first, const Run& seen) {
      float rough[kLanes];
      filter.apply<true>(first, kLanes, rough);
      const Run size = Run(pass_.sizes + first).sizes(), expected = Run(rough) + size * 0.0625f;
      const Run weight = seen / (roots(expected + 0.02f) * roots(expected + 0.5f));
      for (int k = 0; k < n; ++k) fit.example[k] = Run(filter.taps[k] + first).sizes() * weight;
      fit.example[n] = weight * (mean + 1);
      fit.example[n + 1] = size * weight;
      fit.add();
    });
    const auto weights = fit.solve(0, 1);
    for (int k = 0; k < n; ++k) {
      const int below = kUnitCode - code_of(weights[k]);
      header_.write(below < 32, 1);
      if (below < 32) header_.write(below, 5);
      filter.weights[k] = below < 32 ? weight_of(kUnitCode - below) : 0;
    }
    return weights[n] * (mean + 1);
  }

  void write_indices() {
    pass_.spread.drop_idle_taps();
    for (Index first = 0; first < pass_.size; first += kBatch) {
      const int count = std::min<Index>(kBatch, pass_.size - first);
      alignas(64) float expected[kBatch];
      pass_.expect(first, count, expected);
      writer_.write(targets_ + first, expected, count);
    }
  }

  const Cells cells_;
  const double* const values_;
  const double slack_;
  const std::vector<Level> levels_;
  Pass pass_;
  double* const targets_;  // a pass's true values, and then their indices
  BitWriter header_;
  IndexWriter writer_;
};

}  // namespace

std::string encode_multilevel(const Cells& cells, const double* values, double slack, double* out) {
  return Encoder(cells, values, slack, out).run();
}

}  // namespace aodl::codec
