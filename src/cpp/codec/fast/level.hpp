// One level of multilevel interpolation, as in SZ3 (Zhao et al. 2021, ICDE). It doubles the
// resolution along one axis: each known cell gets a new cell after it.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "codec/api.hpp"

namespace aodl::codec::fast {

using Axes = std::array<Index, 3>;

// Of numbers below 2^32, at which division is several times as quick.
inline Index quotient(std::uint32_t a, std::uint32_t b) { return a / b; }
inline Index remainder(std::uint32_t a, std::uint32_t b) { return a % b; }

// Known and new cells are both numbered in C order of `shape`. If the finer length is odd, the last
// new cell of each line is a phantom, which keeps the two numberings alike.
struct Level {
  // `spacing` is that of the block's cells which are known after this level.
  Level(Box box, const Axes& spacing, int axis) : axis(axis) {
    const Axes lengths{box.samples, box.rows, box.cols}, units{box.rows * box.cols, box.cols, 1};
    for (int a = 0; a < 3; ++a) {
      shape[a] = (lengths[a] - 1) / spacing[a] + 1;
      strides[a] = units[a] * spacing[a];
      if (a > axis) inner *= shape[a];
    }
    finer_size = shape[0] * shape[1] * shape[2];
    n_new = shape[axis] / 2;
    shape[axis] -= n_new;
    size = shape[0] * shape[1] * shape[2];
    reach = strides[axis];
    strides[axis] *= 2;
  }

  // Calls visit(from, to) for the cells first + [from, to) that lie `along` the axis in [low,
  // high).
  template <class Visit>
  void each_run(Index first, Index count, Index low, Index high, const Visit& visit) const {
    const Index line = inner * shape[axis];
    for (Index start = -remainder(first, line); start < count; start += line) {
      visit(std::max<Index>(start + low * inner, 0), std::min(start + high * inner, count));
    }
  }

  // Copies the new cells first + [0, count) out of a block. Phantoms are passed over.
  template <class From, class To>
  void gather(const From* block, Index first, Index count, To* __restrict out) const {
    const Index row = quotient(first, shape[2]), stride = strides[2];
    Index s = quotient(row, shape[1]), i = row - s * shape[1];
    for (Index start = row * shape[2] - first; start < count; start += shape[2]) {
      const Index real = axis == 2 ? n_new : (axis ? i : s) < n_new ? shape[2] : 0;
      const Index at = reach + s * strides[0] + i * strides[1];
      const Index to = std::min(real, count - start);
      for (Index j = std::max<Index>(-start, 0); j < to; ++j)
        out[start + j] = block[at + j * stride];
      if (++i == shape[1]) i = 0, ++s;
    }
  }

  int axis;
  Axes shape;
  Index size, finer_size;
  Index n_new;      // along the axis, without phantoms
  Index inner = 1;  // from a cell to the next along the axis, in this numbering
  Axes strides;     // between known cells, in the block
  Index reach;      // from a known cell to its new one, in the block
};

// The levels from coarse to fine. From fine to coarse, choose(spacing) names each one's axis.
template <class Choose>
std::vector<Level> levels_of(Box box, const Choose& choose) {
  std::vector<Level> levels;
  Axes spacing{1, 1, 1};
  while (spacing[0] < box.samples || spacing[1] < box.rows || spacing[2] < box.cols) {
    levels.emplace_back(box, spacing, choose(spacing));
    if (levels.back().n_new == 0) throw Damaged();
    spacing[levels.back().axis] *= 2;
  }
  std::reverse(levels.begin(), levels.end());
  return levels;
}

}  // namespace aodl::codec::fast
