// The fast mode's encoder. It tries nothing twice: samples of the block decide the order of the
// axes and each level's model.
#include "codec/strict.hpp"
//
#include <numeric>

#include "codec/fast/least_squares.hpp"
#include "codec/fast/pass.hpp"

namespace aodl::codec {
namespace {

using namespace fast;

constexpr Index kFewestFitted = 1024;  // cells in a level that can pay for its weights

// The k-th of a sequence that spreads evenly below `count`: steps of an irrational share of 2^32.
Index spread_out(Index k, Index count, std::uint32_t share = 0x9E3779B9) {
  return std::uint64_t(std::uint32_t((k + 1) * share)) * count >> 32;
}

// About the bits of a cell that cubic interpolation along this level's axis predicts.
double interpolation_cost(const Cells& cells, const double* values, const Level& level) {
  if (level.n_new == 0) return HUGE_VAL;
  Axes shape = level.shape;
  shape[level.axis] = level.n_new;
  const Index n_samples = std::clamp<Index>(level.size / 64, 16, 256), reach = level.reach;
  const Index length = level.shape[level.axis];
  const double per_step = 4 / cells.step;
  double bits = 0, seen = 0;
  for (Index k = 0; k < n_samples; ++k) {
    const Axes place{spread_out(k, shape[0], 0xD1B54A33), spread_out(k, shape[1], 0xABC98389),
                     spread_out(k, shape[2], 0x8CB92BA7)};
    const Index at = std::inner_product(place.begin(), place.end(), level.strides.begin(), reach);
    const Index along = place[level.axis];
    const Index before = at - reach, after = along + 1 < length ? at + reach : before;
    if (cells.kinds && (cells.kinds[before] || cells.kinds[at] || cells.kinds[after])) continue;
    double predicted = (values[before] + values[after]) / 2;
    if (along > 0 && along + 2 < length) {
      predicted += (2 * predicted - values[at - 3 * reach] - values[at + 3 * reach]) / 16;
    }
    bits += rough_log2(1 + std::abs(values[at] - predicted) * per_step);
    ++seen;
  }
  return seen ? bits / seen : 64;
}

// The finest levels hold most cells, so they go to the axis that interpolates best.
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

int code_of(float scale) {
  return std::clamp(((bits_of(scale) + (1 << 21)) >> 22) - 2 * (127 - 64), 0, 255);
}

// Fits a level's model to runs of kLanes of its cells.
class Fitter {
 public:
  Fitter(const Cells& cells, const double* values, const Level& level, const double* known)
      : cells_(cells),
        values_(values),
        level_(level),
        stencil_(level),
        interpolator_{level, known} {}

  Model fit() {
    Model model;
    const Index n_runs = (level_.size + kLanes - 1) / kLanes;
    const bool is_fitted = model.is_fitted = level_.size >= kFewestFitted;
    const Index wanted = is_fitted ? std::min<Index>(32 + n_runs / 64, 192) : 8;
    examples_.resize(std::min(n_runs, wanted));
    for (std::size_t k = 0; k < examples_.size(); ++k) {
      read(examples_[k], kLanes * (wanted < n_runs ? spread_out(k, n_runs) : k), is_fitted);
    }
    if (is_fitted) fit_weights(model);
    fit_scale(model);
    return model;
  }

 private:
  struct Example {
    Run taps[kTaps], detail, seen;
  };

  // The true details of the cells first + [0, count), and 1 for those that are coded. Others are 0.
  void find_details(Index first, Index count, float* details, float* seen) const {
    const Index skipped = std::clamp<Index>(-first, 0, count);
    std::fill_n(details, count, 0.0f);
    std::fill_n(seen, count, 0.0f);
    count = std::min(count - skipped, level_.size - (first += skipped));
    if (count <= 0) return;
    double midpoints[kLanes + 2], values[kLanes + 2];
    std::int32_t kinds[kLanes + 2] = {};
    std::fill_n(values, kLanes + 2, -1.0);  // stays so in phantoms
    interpolator_.midpoints(first, count, midpoints);
    level_.gather(values_, first, count, values);
    if (cells_.kinds) level_.gather(cells_.kinds, first, count, kinds);
    for (Index t = 0; t < count; ++t) {
      seen[skipped + t] = !kinds[t] & (values[t] > -1);
      details[skipped + t] = float(values[t] - midpoints[t]) * seen[skipped + t];
    }
  }

  // Decoded details are not known yet, so rounded true ones stand in for them.
  void read(Example& example, Index first, bool with_neighbours) const {
    float lanes[kLanes + 2], seen[kLanes + 2];
    find_details(first, kLanes, lanes, seen);
    example.detail = Run(lanes);
    example.seen = Run(seen);
    interpolator_.bends(first - 1, kLanes + 2, lanes);
    for (int k = 0; k < 3; ++k) example.taps[k] = Run(lanes + 1 + stencil_.bends[k]);
    if (!with_neighbours) return;
    for (int k = 3; k < kBendTaps; ++k) {
      interpolator_.bends(first + stencil_.bends[k], kLanes, lanes);
      example.taps[k] = Run(lanes);
    }
    const double step = cells_.step, per_step = 1 / step;
    for (Index k = 0, start = 0; k < kDetailTaps; ++k) {
      const Index at = first - stencil_.details[k];
      if (k == 0 || at < start || at > start + 2) {
        find_details(start = at, kLanes + 2, lanes, seen);
        for (float& lane : lanes) lane = nearest(lane * per_step) * step;
      }
      example.taps[kBendTaps + k] = Run(lanes + (at - start));
    }
  }

  // Bits grow with the log of an error, so an example counts for less where all around is rough.
  void fit_weights(Model& model) const {
    LeastSquares<kTaps> fit;
    for (const Example& example : examples_) {
      Run roughness, weighted[kTaps + 1];
      for (const Run& tap : example.taps) roughness = roughness + tap.sizes();
      const Run scale = roughness * (1.0f / kTaps) + example.detail.sizes() + float(cells_.step);
      const Run weight = example.seen / scale;
      for (int k = 0; k < kTaps; ++k) weighted[k] = example.taps[k] * weight;
      weighted[kTaps] = example.detail * weight;
      fit.add(weighted);
    }
    const auto weights = fit.solve(Model::kLargest * Model::kUnit);
    for (int k = 0; k < kTaps; ++k) model.weights[k] = nearest(weights[k] / Model::kUnit);
  }

  // The scale makes up the share of the mean size that the neighbours do not.
  void fit_scale(Model& model) const {
    Run sizes, bends, seen;
    for (const Example& example : examples_) {
      Run miss = example.detail;
      for (int k = 0; k < kTaps; ++k)
        miss = miss + example.taps[k] * (-Model::kUnit * model.weights[k]);
      float lanes[kLanes];
      (miss.sizes() * example.seen).store(lanes);
      const double per_step = 1 / cells_.step;
      for (float& lane : lanes) lane = nearest(lane * per_step);
      sizes = sizes + Run(lanes);
      bends = bends + example.taps[0].sizes() * example.seen;
      seen = seen + example.seen;
    }
    const float terms = model.is_fitted ? 4 * (total(bends) + cells_.step) : total(seen) + 1;
    model.scale_code = code_of(0.375f * (total(sizes) + 1) / terms);
  }

  const Cells& cells_;
  const double* values_;
  const Level& level_;
  const Stencil stencil_;
  const Interpolator interpolator_;
  std::vector<Example> examples_;
};

void write_model(const Model& model, BitWriter& header) {
  header.write(model.is_fitted, 1);
  if (model.is_fitted) {
    for (const int weight : model.weights) header.write_golomb(zigzag(weight));
  }
  header.write(model.scale_code, 8);
}

// The uniform quantiser of what the prediction misses. `slack` widens its bin around zero.
class Encoder {
 public:
  Encoder(const Cells& cells, const double* values, double slack, Index most)
      : writer(most),
        values_(values),
        per_step_(1 / cells.step),
        slack_(slack),
        largest_(cells.top * per_step_ + 1) {}

  void start(const Level& level, Index first, int count) {
    level.gather(values_, first, count, targets_);
  }

  __attribute__((always_inline)) void code(int first, const float* expected,
                                           const double* predicted, double* indices) {
    const double per_step = per_step_, slack = slack_, largest = largest_;
    AODL_EACH_LANE(t) {
      const double miss = (targets_[first + t] - predicted[t]) * per_step;
      const double is_coded = std::copysign(0.5f, expected[t]) + 0.5f;
      indices[t] =
          nearest(std::copysign(within(std::abs(miss) - slack, 0.0, largest) * is_coded, miss));
    }
    writer.write(indices, expected);
  }

  IndexWriter writer;

 private:
  const double* const values_;
  const double per_step_, slack_, largest_;
  alignas(64) double targets_[kChunk] = {};
};

}  // namespace

std::string encode_multilevel(const Cells& cells, const double* values, double slack, double* out) {
  const std::vector<Level> levels = choose_levels(cells, values);
  BitWriter header;
  Index most = 0;
  for (auto level = levels.rbegin(); level != levels.rend(); ++level) {
    header.write_golomb(level->axis);
    most += level->size + kLanes;
  }
  double* const end = out + cells.box.size();
  const double first = nearest(within(values[0], 0.0, cells.top) / cells.step);
  header.write_golomb(first);
  end[-1] = std::min(first * cells.step, cells.top);

  Encoder encoder(cells, values, slack, most);
  for (const Level& level : levels) {
    const Model model = Fitter(cells, values, level, end - level.size).fit();
    write_model(model, header);
    Pass(cells, level, model, end).run(encoder);
  }
  return encoder.writer.finish(header);
}

}  // namespace aodl::codec
