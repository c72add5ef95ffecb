// Trees are grown from histograms of the residuals over the predictors' bins.
#include "posterior/trees.hpp"

#include <algorithm>
#include <array>
#include <numeric>
#include <random>
#include <vector>

#include "base/simd.hpp"
#include "posterior/aligned.hpp"

namespace aodl::posterior::trees {
namespace {

using Byte = std::uint8_t;
using Lanes = Eigen::Array<float, kColumns, 1>;  // an entry for each of a tree's predictors

// For each bin and predictor, the sum of the residuals and their count.
using Histogram = Eigen::Array<float, 2 * kColumns, kBins>;

struct Case {
  std::array<Byte, kColumns> bins;
  float residual;
};

void copy_bins(const Byte* bins, Index n, Index column, Case* cases) {
#pragma GCC unroll 8
  for (Index t = 0; t < n; ++t) cases[t].bins[column] = bins[t];
}

bool goes_right(Byte bin, Split split) {
  return static_cast<Byte>(bin - split.missing_right) >=
         static_cast<Byte>(split.cut + 1 - split.missing_right);
}

// Moves the rows that are at node k to its children. Inlined, GCC 12 would not vectorise this.
[[gnu::noinline]] void descend(Byte k, Split split, const Byte* bins, Index n, Byte* node) {
  for (Index t = 0; t < n; ++t) {
    const auto step = static_cast<Byte>(k + goes_right(bins[t], split));
    node[t] = static_cast<Byte>(node[t] + (step & -static_cast<Byte>(node[t] == k)));
  }
}

void add_tree(Table table, const Split* splits, const float* leaves, float sign, float* out) {
  constexpr Index kStrip = 1024;
  for (Index first = 0; first < table.length; first += kStrip) {
    const Index n = std::min(kStrip, table.length - first);
    Byte node[kStrip];
    std::fill_n(node, n, 1);
    for (Byte k = 1; k < kLeaves; ++k) {
      descend(k, splits[k], table[splits[k].predictor] + first, n, node);
    }
    for (Index t = 0; t < n; ++t) out[first + t] += sign * leaves[node[t] - kLeaves];
  }
}

// Grows one tree depth first. A node's larger child gets its histogram by subtraction.
class Grower {
 public:
  explicit Grower(const Schedule& schedule) : schedule_(schedule), spare_(kDepth) {}

  void operator()(std::vector<Case>& rows, Split* splits, float* leaves) {
    splits_ = splits, leaves_ = leaves;
    count(rows.data(), rows.data() + rows.size(), spare_[0]);
    grow(1, 1, rows.data(), rows.data() + rows.size(), spare_[0]);
  }

 private:
  static void count(const Case* first, const Case* last, Histogram& histogram) {
    histogram.setZero();
    for (; first != last; ++first) {
      using Two [[gnu::vector_size(8), gnu::may_alias]] = float;  // one load, sum and store
      const Two term = {first->residual, 1};
#pragma GCC unroll 16
      for (Index c = 0; c < kColumns; ++c)
        *reinterpret_cast<Two*>(&histogram(2 * c, first->bins[c])) += term;
    }
  }

  // The split that lowers the penalised squared error most. By default all rows go left.
  Split best_split(const Histogram& histogram) const {
    Eigen::Array<float, kColumns, kBins> sums, counts;
    const float* const pairs = histogram.data();
    for (Index k = 0; k < sums.size(); ++k) sums(k) = pairs[2 * k], counts(k) = pairs[2 * k + 1];
    Lanes sum = Lanes::Zero(), n = Lanes::Zero();
    for (Index b = 0; b < kBins; ++b) {
      sums.col(b) = sum += sums.col(b);
      counts.col(b) = n += counts.col(b);
    }
    const float ridge = schedule_.ridge;
    Eigen::Array<float, kColumns, 2 * (kBins - 1)> gains;  // missing values go left, then right
    const Index ways = 1 + (counts.col(0) > 0).any();
    for (Index right = 0; right < ways; ++right) {
      const auto moved = static_cast<float>(right);
      const Lanes lost_sum = sums.col(0) * moved, lost = counts.col(0) * moved;
      for (Index cut = 0; cut < kBins - 1; ++cut) {
        const Lanes s = sums.col(cut) - lost_sum, m = counts.col(cut) - lost;
        const Lanes left = m + ridge, rest = n - m + ridge;
        gains.col(right * (kBins - 1) + cut) =
            (s.square() * rest + (sum - s).square() * left) / (left * rest);
      }
    }
    const int best = find_greatest(gains.data(), ways * (kBins - 1) * kColumns);
    if (!(gains(best) > sum[0] * sum[0] / (n[0] + ridge) * 1.0001f)) return {0, kBins, 0};
    const Index right = best / kColumns / (kBins - 1), cut = best / kColumns % (kBins - 1);
    return {static_cast<Byte>(best % kColumns), static_cast<Byte>(cut), static_cast<Byte>(right)};
  }

  void grow(Index node, Index depth, Case* first, Case* last, Histogram& histogram) {
    const Split split = splits_[node] = best_split(histogram);
    Case* middle = first;
    for (Case* row = first; row != last; ++row) {  // a partition without a branch
      const bool is_left = !goes_right(row->bins[split.predictor], split);
      std::swap(*row, *middle);
      middle += is_left;
    }
    Case* const ends[] = {first, middle, last};
    if (depth == kDepth) {
      for (const Index side : {0, 1}) leaves_[2 * node + side - kLeaves] = leaf(ends + side);
      return;
    }
    const Index small = middle - first > last - middle, large = 1 - small;
    count(ends[small], ends[small + 1], spare_[depth]);
    histogram -= spare_[depth];
    grow(2 * node + small, depth + 1, ends[small], ends[small + 1], spare_[depth]);
    grow(2 * node + large, depth + 1, ends[large], ends[large + 1], histogram);
  }

  float leaf(Case* const* ends) const {
    float sum = 0;
    for (const Case* row = ends[0]; row != ends[1]; ++row) sum += row->residual;
    return schedule_.rate * sum / (static_cast<float>(ends[1] - ends[0]) + schedule_.ridge);
  }

  const Schedule& schedule_;
  Aligned<Histogram> spare_;  // one for each depth
  Split* splits_ = nullptr;
  float* leaves_ = nullptr;
};

}  // namespace

void digitise(const float* values, Index n, const float* edges, Byte* bins) {
  std::array<float, kBins> padded;
  std::fill(std::copy_n(edges, kBins - 2, padded.begin()), padded.end(), INFINITY);
  for (Index t = 0; t < n; ++t) {
    std::uint64_t above = 0;
    for (Index k = 0; k < kBins; k += kLanes<float>) {
      above |= std::uint64_t{greater_lanes(splat(values[t]), load(&padded[k]))} << k;
    }
    bins[t] = static_cast<Byte>(__builtin_ctzll(~above) + !std::isnan(values[t]));
  }
}

void boost(Table table, float* target, const Schedule& schedule, Split* splits, float* leaves) {
  std::mt19937_64 random(schedule.seed);
  std::vector<Byte> order(table.predictors);
  std::iota(order.begin(), order.end(), 0);
  std::vector<Case> rows;
  Grower grow(schedule);
  Index kept = kColumns;  // predictors at the front of the order; the first tree gets the first
  for (Index tree = 0; tree < schedule.trees; ++tree, splits += kLeaves, leaves += kLeaves) {
    // Written out, since the standard library's shuffles differ between vendors.
    for (Index k = table.predictors - 1; k > kept; --k) {
      std::swap(order[k], order[kept + random() % (k + 1 - kept)]);
    }
    const auto chosen = [&](Index column) { return order[column % table.predictors]; };
    std::array<const Byte*, kColumns> columns;
    for (Index c = 0; c < kColumns; ++c) columns[c] = table[chosen(c)];
    rows.clear();
    for (Index first = 0; first < table.length; first += schedule.run) {
      if (static_cast<Index>(random() % table.length) >= schedule.rows) continue;
      const Index n = std::min(schedule.run, table.length - first);
      rows.resize(rows.size() + n);
      Case* const added = &*(rows.end() - n);
      for (Index t = 0; t < n; ++t) added[t].residual = target[first + t];
      for (Index c = 0; c < kColumns; ++c) copy_bins(columns[c] + first, n, c, added);
    }
    splits[0] = {};
    grow(rows, splits, leaves);
    for (Index k = 1; k < kLeaves; ++k) splits[k].predictor = chosen(splits[k].predictor);
    add_tree(table, splits, leaves, -1, target);
    // Those that split near the root are offered to the next tree too, and the rest are drawn.
    kept = 0;
    for (Index k = 1; k < kLeaves / 4; ++k) {
      const auto found = std::find(order.begin() + kept, order.end(), splits[k].predictor);
      if (found != order.end()) std::swap(order[kept++], *found);
    }
  }
}

void predict(Table table, Index trees, const Split* splits, const float* leaves, float* out) {
  for (Index tree = 0; tree < trees; ++tree) {
    add_tree(table, splits + tree * kLeaves, leaves + tree * kLeaves, 1, out);
  }
}

}  // namespace aodl::posterior::trees
