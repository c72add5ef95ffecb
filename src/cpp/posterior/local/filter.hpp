// Sparse filters over a segment, a strip of time at once, so that all rows of it stay in cache.
#pragma once

#include <vector>

#include "base/simd.hpp"
#include "posterior/local/api.hpp"

namespace aodl::posterior::local {

constexpr int kPackets = 4;
constexpr Index kStrip = kPackets * kLanes<float>;

// The rows of a segment in whole strips, with zeros on both sides for the lags to reach into.
class Sheet {
 public:
  Sheet(Index rows, Index length) : step_(step_for(length)), values_(rows * step_ + kMostLag) {}

  Sheet(Stack<const float> from, Index s) : Sheet(from.rows, from.cols) {
    for (Index i = 0; i < from.rows; ++i) std::copy_n(from.row(s, i), from.cols, row(i));
  }

  static Index strips(Index length) { return (length + kStrip - 1) / kStrip; }
  static Index step_for(Index length) { return strips(length) * kStrip + kMostLag; }

  float* row(Index i) { return values_.data() + kMostLag + i * step_; }
  const float* row(Index i) const { return values_.data() + kMostLag + i * step_; }

 private:
  Index step_;
  std::vector<float> values_;
};

// A filter, or its transpose, as offsets into rows that lie `step` apart.
class Taps {
 public:
  Taps(const Filter& filter, Index step, bool transposed) : taps_(filter.sources.rows) {
    for (Index i = 0; i < filter.sources.rows; ++i) {
      for (Index k = 0; k < filter.sources.cols; ++k) {
        const Index j = filter.sources(i, k), lag = filter.lags[k];
        const float factor = filter.coefficients(i, k);
        if (factor == 0) continue;
        if (transposed) {
          taps_[j].push_back({i * step + lag, factor});
        } else {
          taps_[i].push_back({j * step - lag, factor});
        }
      }
    }
  }

  // One strip of row i. `from` is where that strip starts in row 0 of the input.
  void run(float* out, Index i, const float* from) const {
    Packet<float> sum[kPackets];
    for (auto& packet : sum) packet = splat(0.f);
    for (const Tap& tap : taps_[i]) {
      const Packet<float> factor = splat(tap.factor);
      for (int p = 0; p < kPackets; ++p) {
        sum[p] = pmadd(load(from + tap.offset + p * kLanes<float>), factor, sum[p]);
      }
    }
    for (int p = 0; p < kPackets; ++p) store(out + p * kLanes<float>, sum[p]);
  }

 private:
  struct Tap {
    Index offset;
    float factor;
  };
  std::vector<std::vector<Tap>> taps_;
};

// Calls work(first, last) on runs of [0, n) that are each worth a thread.
template <class Work>
void in_runs(Index n, Index cells_each, const Work& work) {
  const Index run = std::max<Index>(1, (1 << 14) / std::max<Index>(cells_each, 1));
  share((n + run - 1) / run, [&](Index part) { work(part * run, std::min(n, (part + 1) * run)); });
}

}  // namespace aodl::posterior::local
