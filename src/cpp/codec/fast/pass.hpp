// Multilevel interpolation, as in SZ3 (Zhao et al. 2021, doi:10.1109/ICDE51399.2021.00145). A pass
// doubles the resolution of the decoded cells along one axis. A new cell is predicted as the
// midpoint of its two neighbours plus a linear filter, and a second filter says how large its
// quantisation index will be. Neither looks at the last kLanes cells, so those are coded at once.
#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "codec/fast/arena.hpp"
#include "codec/fast/indices.hpp"

namespace aodl::codec::fast {

using Axes = std::array<Index, 3>;

inline Index whole_vectors(Index count) { return (count + kLanes - 1) / kLanes * kLanes; }

// The cells that one pass adds. They are numbered in C order.
struct Level {
  // `spacing` is that of the cells which are known after the pass.
  Level(Box box, const Axes& spacing, int axis) : axis(axis) {
    const Axes lengths{box.samples, box.rows, box.cols}, units{box.rows * box.cols, box.cols, 1};
    for (int a = 0; a < 3; ++a) {
      shape[a] = (lengths[a] - 1) / spacing[a] + 1;
      strides[a] = units[a] * spacing[a];
    }
    reach = strides[axis];
    n_between = (shape[axis] - 1) / 2;
    shape[axis] /= 2;
    strides[axis] *= 2;
  }

  Index size() const { return shape[0] * shape[1] * shape[2]; }

  // Calls visit(number of its first cell, that cell's place in the block, cells with two
  // neighbours).
  template <class Visit>
  void each_row(const Visit& visit) const {
    for (Index s = 0, first = 0; s < shape[0]; ++s) {
      for (Index i = 0; i < shape[1]; ++i, first += shape[2]) {
        const Index between = axis == 2 ? n_between : (axis ? i : s) < n_between ? shape[2] : 0;
        visit(first, reach + s * strides[0] + i * strides[1], between);
      }
    }
  }

  // Copies these cells out of a block.
  template <class From, class To, class Convert>
  void gather(const From* block, To* __restrict to, const Convert& convert) const {
    each_row([&](Index first, Index at, Index) {
      with_stride([&](auto stride) {
        for (Index j = 0; j < shape[2]; ++j) to[first + j] = convert(block[at + j * stride]);
      });
    });
  }

  // Most cells lie in rows with a stride of 1 or 2, which vectors can load if it is a constant.
  template <class Work>
  void with_stride(const Work& work) const {
    if (strides[2] == 1) return work(std::integral_constant<Index, 1>());
    if (strides[2] == 2) return work(std::integral_constant<Index, 2>());
    work(strides[2]);
  }

  int axis;
  Axes shape, strides;
  Index reach;      // from a cell to its neighbours, in the block
  Index n_between;  // along the axis; the last cell may have no neighbour after it
};

// The levels from fine to coarse, until only the first cell is left. choose(spacing) names an
// axis.
template <class Choose>
std::vector<Level> levels_of(Box box, const Choose& choose) {
  std::vector<Level> levels;
  Axes spacing{1, 1, 1};
  while (spacing[0] < box.samples || spacing[1] < box.rows || spacing[2] < box.cols) {
    levels.emplace_back(box, spacing, choose(spacing));
    if (levels.back().size() == 0) throw Damaged();
    spacing[levels.back().axis] *= 2;
  }
  return levels;
}

inline constexpr int kMostTaps = 20;

// A weighted sum of arrays, each read at an offset from the cell.
struct Filter {
  void add_tap(const float* from) { taps[n_taps++] = from; }

  void drop_idle_taps() {
    int kept = 0;
    for (int k = 0; k < n_taps; ++k) {
      taps[kept] = taps[k];
      weights[kept] = weights[k];
      kept += weights[k] != 0;
    }
    n_taps = kept;
  }

  // `count` is a multiple of kLanes. With kSizes, the taps count by their absolute values.
  template <bool kSizes>
  void apply(Index first, int count, float* out) const {
    int t = 0;
    for (; t + 4 * kLanes <= count; t += 4 * kLanes) apply<kSizes, 4 * kLanes>(first + t, out + t);
    for (; t < count; t += kLanes) apply<kSizes, kLanes>(first + t, out + t);
  }

  int n_taps = 0;
  std::array<const float*, kMostTaps> taps;
  std::array<float, kMostTaps> weights{};
  float constant = 0;

 private:
  template <bool kSizes, int kWidth>
  void apply(Index first, float* out) const {
    using Run = Lanes<float, kWidth>;
    Run sum = Run() + constant;
    for (int k = 0; k < n_taps; ++k) {
      const Run tap(taps[k] + first);
      sum = sum + (kSizes ? tap.sizes() : tap) * weights[k];
    }
    sum.store(out);
  }
};

// A weight of the predictor is sent as a multiple of this.
inline constexpr float kWeightUnit = 1.0f / 128;
inline constexpr int kLargestWeight = 1023;

// A weight of the expected size is sent as 0, or in half octaves about 1 with the code kUnitCode.
inline constexpr int kUnitCode = 128, kLargestCode = 255;
inline float weight_of(int code) {
  return code ? std::ldexp(2.0f + code % 2, code / 2 - kUnitCode / 2 - 1) : 0;
}

// What the encoder and the decoder both know of the current pass.
class Pass {
 public:
  // The caller may take `spare` more bytes for each cell of room() from the arena.
  Pass(const Cells& cells, const std::vector<Level>& levels, double* block, Index spare)
      : cells_(cells),
        block_(block),
        rounder_(kWholeShift * (cells.whole ? 1 : 0x1p-4)),
        room_(most(levels, [](const Level& l) { return whole_vectors(l.size()); })),
        margin_(most(levels, [](const Level& l) { return Offsets(l).margin; })),
        arena_((24 + spare) * room_ + 16 * margin_) {
    values = arena_.take<double>(room_);
    for (float** array : {&slopes_, &bends_, &details, &sizes}) {
      *array = std::fill_n(arena_.take<float>(margin_ + room_), margin_, 0.0f);
    }
  }

  Index room() const { return room_; }  // the size of the largest pass
  Arena& arena() { return arena_; }

  void start(const Level& level) {
    const Index count = level.size();
    const Offsets offsets(level);
    size = whole_vectors(count);
    std::fill(values + count, values + size, 0.0);
    std::fill(slopes_ + count, slopes_ + size, 0.0f);
    std::fill(bends_ + count, bends_ + size + offsets.margin, 0.0f);
    std::fill(sizes + count, sizes + size, -0.0f);
    if (cells_.kinds) {
      level.gather(cells_.kinds, sizes, [](int kind) { return (0.5f - kind) * 0.0f; });
    } else {
      std::fill_n(sizes, count, 0.0f);
    }
    find_midpoints(level);
    find_bends(level);

    predictor = spread = {};
    spread.add_tap(slopes_);
    for (const Index offset : offsets.around) {
      predictor.add_tap(bends_ + offset);
      spread.add_tap(bends_ + offset);
    }
    n_coarse_taps = spread.n_taps;
    batch = kBatch;
    for (const Index offset : offsets.earlier) {
      predictor.add_tap(details - offset);
      spread.add_tap(sizes - offset);
      batch = std::min<Index>(batch, offset / kLanes * kLanes);
    }
  }

  // Below zero for cells that are left out.
  void expect(Index first, int count, float* __restrict expected) const {
    spread.apply<true>(first, count, expected);
    for (int t = 0; t < count; t += kWidth) ints_at(expected + t) |= ints_at(sizes + first + t) < 0;
  }

  // Turns midpoints into decoded values. index(t, prediction) gives a whole number of steps.
  template <class IndexOf>
  void reconstruct(Index first, int count, const IndexOf& index) {
    alignas(64) float filtered[kBatch];
    predictor.apply<false>(first, count, filtered);
    const double top = cells_.top, step = cells_.step, rounder = rounder_;
    double* value = values + first;
    float *detail = details + first, *magnitude = sizes + first;
#pragma GCC ivdep
    for (int t = 0; t < count; ++t) {
      const double predicted = (within(value[t] + filtered[t], 0.0, top) + rounder) - rounder;
      const double steps = index(t, predicted);
      const double decoded = within(predicted + steps * step, 0.0, top);
      detail[t] = decoded - value[t];
      magnitude[t] = std::copysign(float(steps), magnitude[t]);
      value[t] = decoded;
    }
  }

  void finish(const Level& level) const {
    const double* from = values;
    level.each_row([&](Index first, Index at, Index) {
      double* __restrict to = block_ + at;
      level.with_stride([&](auto stride) {
        for (Index j = 0; j < level.shape[2]; ++j) to[j * stride] = from[first + j];
      });
    });
  }

  Index size;  // the level's, filled up to whole vectors with cells that are left out
  int batch;   // so many cells do not depend on each other
  double* values;
  float* details;  // a decoded value less its midpoint
  float* sizes;    // that of a decoded index. From the start, a cell that is left out has -0.
  Filter predictor, spread;
  int n_coarse_taps;  // the first of the spread's, which read the coarser level

 private:
  // Distances in the level's numbering. They run on over the end of a row or a plane, which
  // does little harm, since the arrays that they read hold differences.
  struct Offsets {
    explicit Offsets(const Level& level) {
      const Index row = level.shape[2], plane = row * level.shape[1], size = level.size();
      const Index up = (kLanes / row + 1) * row, back = ((kLanes + row) / plane + 1) * plane;
      for (const Index offset : {Index{0}, Index{-1}, Index{1}, -row, row, -plane, plane}) {
        keep(around, offset, size);
      }
      // The nearest come last, since they are the last to be known.
      for (const Index offset : {2 * back, back + row, back + 1, back, back - 1, back - row}) {
        if (back < size) keep(earlier, offset, size);
      }
      for (const Index offset : {2 * up, up + 1, up, up - 1}) keep(earlier, offset, size);
    }

    void keep(std::vector<Index>& list, Index offset, Index size) {
      if (std::abs(offset) >= size) return;
      list.push_back(offset);
      margin = std::max(margin, whole_vectors(std::abs(offset)));
    }

    std::vector<Index> around, earlier;
    Index margin = 0;
  };

  template <class Measure>
  static Index most(const std::vector<Level>& levels, const Measure& measure) {
    Index most = 0;
    for (const Level& level : levels) most = std::max(most, measure(level));
    return most;
  }

  void find_midpoints(const Level& level) {
    level.each_row([&](Index first, Index at, Index between) {
      const double* before = block_ + at - level.reach;
      const Index across = 2 * level.reach;
      double* __restrict midpoints = values + first;
      float* __restrict slopes = slopes_ + first;
      level.with_stride([&](auto stride) {
#pragma GCC ivdep
        for (Index j = 0; j < between; ++j) {
          midpoints[j] = (before[j * stride] + before[j * stride + across]) * 0.5;
          slopes[j] = before[j * stride + across] - before[j * stride];
        }
        for (Index j = between; j < level.shape[2]; ++j) {
          midpoints[j] = before[j * stride];
          slopes[j] = 0;
        }
      });
    });
  }

  // The slope before a cell less that after it. A sixteenth of it makes the interpolation cubic.
  void find_bends(const Level& level) {
    Index inner = 1;
    for (int a = 2; a > level.axis; --a) inner *= level.shape[a];
    const Index line = inner * level.shape[level.axis], count = level.size();
    const float* __restrict slopes = slopes_;
    float* __restrict bends = bends_;
    if (line == inner) return void(std::fill_n(bends, count, 0.0f));
    for (Index t = inner; t < count - inner; ++t) bends[t] = slopes[t - inner] - slopes[t + inner];
    for (Index first = 0, last = line - inner; first < count; first += line, last += line) {
      for (Index t = 0; t < inner; ++t) {
        bends[first + t] = slopes[first + t] - slopes[first + t + inner];
        bends[last + t] = slopes[last + t - inner] - slopes[last + t];
      }
    }
  }

  const Cells cells_;
  double* const block_;
  const double rounder_;  // predictions are rounded, so that details never die away to subnormals
  const Index room_, margin_;
  Arena arena_;
  float *slopes_, *bends_;
};

// A pass too small to pay for weights is cubic, and expects one size of all its indices.
inline constexpr int kCubicWeight = 8;

}  // namespace aodl::codec::fast
