// The pass over one level, which the encoder and the decoder both make. A new cell is predicted as
// the midpoint of its two neighbours plus a linear filter, and its quantisation index is expected
// to be as large as those around it. Neither looks at the last kLanes cells, so those go at once.
//
// Memory is slower than all the arithmetic. So the known cells lie packed at the end of the block,
// which the finer ones grow out of, and all else is made a chunk at a time.
#pragma once

#include <cmath>
#include <utility>
#include <vector>

#include "codec/fast/indices.hpp"
#include "codec/fast/level.hpp"

namespace aodl::codec::fast {

using Run = Lanes<float, kLanes>;

inline constexpr int kChunk = 512;
inline constexpr int kBendTaps = 7, kDetailTaps = 10, kTaps = kBendTaps + kDetailTaps;

// What the encoder sends for a level.
struct Model {
  static constexpr float kUnit = 1.0f / 128;  // of a weight
  static constexpr int kLargest = 1023;

  // The expected size of an index is a share of its neighbours', plus a scale: times the bends
  // around it if the level is fitted, or else alone. Scales are sent in half octaves from 2^-64.
  float scale() const { return std::ldexp(2.0f + scale_code % 2, scale_code / 2 - 65); }

  bool is_fitted = false;
  std::array<int, kTaps> weights{8};  // cubic interpolation
  int scale_code = 0;
};

// Where a cell's neighbours are in the level's numbering. They run on over the end of a row or a
// plane, which does little harm, since what is read there are differences.
struct Stencil {
  explicit Stencil(const Level& level) {
    const auto unless_long = [&](Index offset, Index other) {
      return offset < level.size ? offset : other;
    };
    const Index row = unless_long(level.shape[2], 2);
    const Index plane = unless_long(level.shape[1] * level.shape[2], 2 * row);
    up = (kLanes / row + 1) * row;
    back = ((kLanes + row) / plane + 1) * plane;
    ahead = std::max(row, plane);
    bends = {0, -1, 1, -row, row, -plane, plane};
    details = {2 * back,   back + row, back + 1, back, back - 1,
               back - row, 2 * up,     up + 1,   up,   up - 1};
  }

  Index up, back;  // the nearest whole rows and planes that are beyond the lanes
  Index ahead;
  std::array<Index, kBendTaps> bends;
  std::array<Index, kDetailTaps> details;  // backward; the nearest are last, as they are known last
};

// What the known cells of a level say about its new cells first + [0, count).
struct Interpolator {
  void midpoints(Index first, Index count, double* __restrict out) const {
    const double *before = known + first, *after = before + level.inner;
    const Index length = level.shape[level.axis];
    const Index paired = std::min(count, level.size - level.inner - first);
    for (Index t = 0; t < paired; ++t) out[t] = (before[t] + after[t]) * 0.5;
    level.each_run(first, count, length - 1, length, [&](Index from, Index to) {
      for (Index t = from; t < to; ++t) out[t] = before[t];
    });
  }

  // The slope before a cell less that after it. It is 0 near the ends of a line, and outside.
  void bends(Index first, Index count, float* __restrict out) const {
    const Index inner = level.inner, length = level.shape[level.axis];
    const Index low = std::max(first, inner),
                high = std::min(first + count, level.size - 2 * inner);
    if (low > first || high < first + count) std::fill_n(out, count, 0.0f);
    if (low >= high) return;
    for (Index t = low; t < high; ++t) {
      out[t - first] = (known[t] - known[t - inner]) - (known[t + 2 * inner] - known[t + inner]);
    }
    // The last two of a line and the first of the next.
    level.each_run(low + 2 * inner, high - low, 0, std::min<Index>(3, length),
                   [&](Index from, Index to) {
                     for (Index t = from; t < to; ++t) out[low - first + t] = 0;
                   });
  }

  const Level& level;
  const double* known;
};

// The last `history` numbers of a sequence that starts after zeros, and room for a chunk more.
class Window {
 public:
  explicit Window(Index history)
      : history_((history + kLanes - 1) / kLanes * kLanes),
        memory_(history_ + std::max<Index>(history_, 4 * kChunk) + kLanes),
        start_(memory_.data() + -reinterpret_cast<std::uintptr_t>(memory_.data()) % 64 / 4),
        next_(start_ + history_) {}

  float* next_chunk() {
    if (memory_.data() + memory_.size() - next_ < kChunk)
      next_ = std::copy(next_ - history_, next_, start_);
    return std::exchange(next_, next_ + kChunk);
  }

 private:
  Index history_;
  std::vector<float> memory_;
  float *start_, *next_;
};

class Pass {
 public:
  // `end` is that of the block.
  Pass(const Cells& cells, const Level& level, const Model& model, double* end)
      : cells_(cells),
        level_(level),
        stencil_(level),
        interpolator_{level, end - level.size},
        finer_(end - level.finer_size),
        lead_((stencil_.ahead + kChunk - 1) / kChunk * kChunk),
        bends_(lead_ + stencil_.ahead),
        details_(2 * std::max(stencil_.back, stencil_.up)),
        sizes_(2 * std::max(stencil_.back, stencil_.up)),
        base_(model.is_fitted ? 0x1p-10f : model.scale()),
        gain_(model.is_fitted ? model.scale() : 0) {
    for (int k = 0; k < kTaps; ++k) weights_[k] = model.weights[k] * Model::kUnit;
  }

  // The coder has start(level, first, count) for each chunk, and for each kLanes cells from t on,
  // code(t, expected, predicted, indices). An expected size below 0 marks a cell that is left out.
  template <class Coder>
  void run(Coder& coder) {
    for (Index first = 0; first < lead_; first += kChunk) {
      interpolator_.bends(first, kChunk, bends_.next_chunk());
    }
    for (Index first = 0; first < level_.size; first += kChunk) {
      const int count = std::min<Index>(kChunk, level_.size - first);
      float* bends = bends_.next_chunk();
      interpolator_.bends(first + lead_, kChunk, bends);
      interpolator_.midpoints(first, count, values_);
      find_left_out(first, count);
      coder.start(level_, first, count);
      code_chunk(coder, count, bends - lead_, details_.next_chunk(), sizes_.next_chunk());
      interleave(first, count);
    }
  }

 private:
  void find_left_out(Index first, int count) {
    std::fill(std::fill_n(left_out_, count, 0), left_out_ + kChunk, 1);
    if (cells_.kinds) level_.gather(cells_.kinds, first, count, left_out_);
    if (level_.n_new == level_.shape[level_.axis]) return;
    level_.each_run(first, count, level_.n_new, level_.n_new + 1, [&](Index from, Index to) {
      for (Index t = from; t < to; ++t) left_out_[t] = 1;
    });
  }

  template <class Coder>
  void code_chunk(Coder& coder, int count, const float* bends, float* details, float* sizes) {
    const double top = cells_.top, step = cells_.step;
    // Predictions are rounded, so that details never die away to subnormal numbers.
    const double rounder = kWholeShift * (cells_.whole ? 1 : 0x1p-4);
    for (int first = 0; first < count; first += kLanes) {
      alignas(64) float expected[kLanes], filtered[kLanes];
      alignas(64) double predicted[kLanes], indices[kLanes];
      double* values = values_ + first;
      expect(bends + first, sizes + first).store(expected);
      filter(bends + first, details + first).store(filtered);
      AODL_EACH_LANE(t) {
        expected[t] = left_out_[first + t] ? -expected[t] : expected[t];
        predicted[t] = (within(values[t] + filtered[t], 0.0, top) + rounder) - rounder;
      }
      coder.code(first, expected, predicted, indices);
      AODL_EACH_LANE(t) {
        const double decoded = within(predicted[t] + indices[t] * step, 0.0, top);
        details[first + t] = decoded - values[t];
        sizes[first + t] = std::max(std::abs(float(indices[t])), -expected[t]);
        values[t] = decoded;
      }
    }
  }

  Run expect(const float* bends, const float* sizes) const {
    const Index up = stencil_.up, back = stencil_.back, row = stencil_.bends[4];
    const auto bend = [&](Index offset) { return Run(bends + offset).sizes(); };
    const auto size = [&](Index offset) { return Run(sizes - offset); };
    const Run coarse = (bend(-1) + bend(1)) + (bend(0) + bend(row));
    const Run far = ((size(back - 1) + size(back + 1)) + (size(back - row) + size(2 * up))) +
                    (size(up - 1) + size(up + 1));
    return (coarse * gain_ + base_) + (far + (size(back) + size(up)) * 2) * 0.0625f;
  }

  Run filter(const float* bends, const float* details) const {
    Run coarse, fine;
#pragma GCC unroll 16
    for (int k = 0; k < kBendTaps; ++k) coarse.add(weights_[k], bends + stencil_.bends[k]);
#pragma GCC unroll 16
    for (int k = 0; k < kDetailTaps; ++k)
      fine.add(weights_[kBendTaps + k], details - stencil_.details[k]);
    return coarse + fine;
  }

  // Adding zero keeps this a loop of vectors. A copy would become a string instruction, slow to
  // start.
  static void copy(const double* from, Index count, double* __restrict to) {
    for (Index t = 0; t < count; ++t) to[t] = from[t] + 0.0;
  }

  // Writes each slab of known cells, and after it the new one. This never overtakes a known cell
  // that is still needed.
  void interleave(Index first, int count) {
    alignas(64) double known[kChunk];
    copy(interpolator_.known + first, count, known);
    const Index inner = level_.inner, length = level_.shape[level_.axis], line = inner * length;
    const Index finer_line = line + inner * level_.n_new;
    double* to = finer_ + quotient(first, line) * finer_line;
    for (Index start = -remainder(first, line); start < count; start += line, to += finer_line) {
      if (inner == 1) {
        const Index last = std::min(level_.n_new, count - start);
        for (Index k = std::max<Index>(-start, 0); k < last; ++k) {
          to[2 * k] = known[start + k];
          to[2 * k + 1] = values_[start + k];
        }
        if (level_.n_new < length && start + length <= count)
          to[finer_line - 1] = known[start + length - 1];
        continue;
      }
      for (Index k = start < 0 ? quotient(-start, inner) : 0;
           k < length && start + k * inner < count; ++k) {
        const Index slab = start + k * inner, from = std::max<Index>(slab, 0);
        const Index n = std::min<Index>(slab + inner, count) - from;
        double* place = to + 2 * k * inner + (from - slab);
        copy(known + from, n, place);
        if (k < level_.n_new) copy(values_ + from, n, place + inner);
      }
    }
  }

  const Cells cells_;
  const Level& level_;
  const Stencil stencil_;
  const Interpolator interpolator_;
  double* const finer_;
  const Index lead_;  // how far the bends are ahead
  Window bends_;
  Window details_;  // a decoded value less its midpoint
  Window sizes_;    // of a decoded index
  const float base_, gain_;
  float weights_[kTaps];
  alignas(64) double values_[kChunk] = {};  // midpoints, and then what they decode to
  alignas(64) std::int32_t left_out_[kChunk];
};

}  // namespace aodl::codec::fast
