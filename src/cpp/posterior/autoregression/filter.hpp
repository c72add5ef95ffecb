// Sparse filters over a segment, a strip of time at once, so that all rows of it stay in cache.
//
// Time is folded: it is cut into one stretch for each lane of a packet, and a packet holds the same
// step of every stretch. So a lag is a whole number of packets, and every load is aligned.
#pragma once

#include <algorithm>
#include <numeric>
#include <vector>

#include "base/simd.hpp"
#include "posterior/autoregression/api.hpp"

namespace aodl::posterior::autoregression {

constexpr Index kPacket = kLanes<float>, kPackets = 4, kStrip = kPackets * kPacket;
constexpr Index kHalo = kMostLag * kPacket;  // on each side of a row, for the lags to reach into

// Where some times of a segment lie in a folded row.
class Folding {
 public:
  // Of the times that are flagged, as if they followed each other.
  explicit Folding(const std::vector<char>& is_kept) : places_(is_kept.size()) {
    times_.assign(parts_of(std::count(is_kept.begin(), is_kept.end(), 1), kStrip) * kStrip, -1);
    for (int t = 0, place = 0; t < static_cast<int>(is_kept.size()); ++t) {
      if (!is_kept[t]) continue;
      times_[places_[t] = place] = t;
      place += kPacket;
      if (place >= size()) place -= static_cast<int>(size()) - 1;
    }
  }

  Index size() const { return static_cast<Index>(times_.size()); }
  Index place(Index time) const { return places_[time]; }

  template <class T, class Folded>
  void fold(const T* row, Folded* folded) const {
    for (Index k = 0; k < size(); ++k) folded[k] = times_[k] < 0 ? T() : row[times_[k]];
  }

  // Before each stretch comes the end of the last.
  void fill_front_halo(float* row) const {
    for (float* to = row - kPacket; to >= row - kHalo; to -= kPacket) {
      store(to, load(to + size() - 1));
      to[0] = 0;
    }
  }

  // After each comes the start of the next.
  void fill_back_halo(float* row) const {
    for (float* to = row + size(); to < row + size() + kHalo; to += kPacket) {
      store(to, load(to - size() + 1));
      to[kPacket - 1] = 0;
    }
  }

 private:
  std::vector<int> times_, places_;  // of each place, or -1; and of each time
};

// A whole segment in the folded layout, with a halo on each side of each row. It starts unset.
class Sheet {
 public:
  Sheet(Index rows, Index length) : step_(step_for(length)), values_(rows * step_) {}

  // An odd number of packets, so that rows fall into different sets of the cache.
  static Index step_for(Index length) {
    return parts_of(length, kStrip) * kStrip + 2 * kHalo + kPacket;
  }

  float* row(Index i) { return values_.data() + kHalo + i * step_; }

 private:
  Index step_;
  Eigen::ArrayXf values_;
};

// A filter, or its transpose, as offsets into folded rows that lie `step` apart.
class Taps {
 public:
  Taps(const Filter& filter, Index step, bool transposed) {
    const Index rows = filter.sources.rows;
    std::vector<std::vector<Tap>> taps(rows);
    for (Index i = 0; i < rows; ++i) {
      for (Index k = 0; k < filter.sources.cols; ++k) {
        const Index j = filter.sources(i, k), lag = filter.lags[k] * kPacket;
        const float factor = filter.coefficients(i, k);
        if (factor == 0) continue;
        taps[transposed ? j : i].push_back({transposed ? i * step + lag : j * step - lag, factor});
      }
    }
    std::vector<Index> order(rows);
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](Index i, Index j) { return taps[i].size() > taps[j].size(); });
    for (Index k = 0; k < rows; k += 2) {
      const Index i = order[k], j = order[std::min(k + 1, rows - 1)];
      taps[j].resize(taps[i].size(), {0, 0.f});
      pairs_.push_back({i, j, taps[i].size()});
      for (std::size_t t = 0; t < taps[i].size(); ++t)
        taps_.insert(taps_.end(), {taps[i][t], taps[j][t]});
    }
  }

  // One strip of all rows, as finish(row, offset, packet), perhaps twice for a row. `from` is where
  // the strip starts in the input's row 0.
  template <class Finish>
  void run(const float* from, const Finish& finish) const {
    const Tap* tap = taps_.data();
    for (const Pair& pair : pairs_) {
      Packet<float> first[kPackets], second[kPackets];
      for (Index p = 0; p < kPackets; ++p) first[p] = second[p] = splat(0.f);
      for (std::size_t t = 0; t < pair.size; ++t, tap += 2) {
        const float *const x = from + tap[0].offset, *const y = from + tap[1].offset;
        for (Index p = 0; p < kPackets; ++p) {
          first[p] = pmadd(load(x + p * kPacket), splat(tap[0].factor), first[p]);
          second[p] = pmadd(load(y + p * kPacket), splat(tap[1].factor), second[p]);
        }
      }
#pragma GCC unroll 4
      for (Index p = 0; p < kPackets; ++p) {
        finish(pair.first, p * kPacket, first[p]);
        finish(pair.second, p * kPacket, second[p]);
      }
    }
  }

  // The same, into rows that lie `step` apart.
  void write(const float* from, float* out, Index step) const {
    run(from, [=](Index i, Index at, Packet<float> sum) { store(out + i * step + at, sum); });
  }

 private:
  struct Tap {
    Index offset;
    float factor;
  };
  // Two rows with about as many taps go together, which hides the latency of each one's sum.
  struct Pair {
    Index first, second;
    std::size_t size;
  };

  std::vector<Pair> pairs_;
  std::vector<Tap> taps_;  // those of a pair alternate
};

}  // namespace aodl::posterior::autoregression
