// Backward adaptation: the writer and the reader both run weighted least squares on what is already
// decoded, so no weights are sent. It looks at ever fewer cells, and slowly forgets.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>

#include "codec/strict.hpp"

namespace aodl::codec {

// An example is kSize - 1 features and then the target.
template <int kSize>
class Regression {
 public:
  static constexpr int kFeatures = kSize - 1;
  using Weights = std::array<double, kFeatures>;
  using Example = std::array<double, kSize>;

  // `ridge` is how many examples the prior weights are worth.
  Regression(const Weights& prior, double ridge) : prior_(prior), weights_(prior), ridge_(ridge) {}

  const Weights& weights() const { return weights_; }

  // The next of `count` cells to make an example of. After the last it is -1, and moves on.
  int next_place(int count) {
    const int place = wait_;
    if (place >= count) {
      wait_ -= count;
      return -1;
    }
    wait_ += std::min(seen_ / 256 * 2 + 1, kLongestWait);  // odd, so as not to keep step with rows
    return place;
  }

  // Returns whether it is time to solve.
  bool add(const Example& example, double variance) {
    const double scale = 1 / std::sqrt(variance);
    for (int k = 0; k < kSize; ++k) batch_[filled_][k] = example[k] * scale;
    const bool is_due = ++seen_ == due_;
    if (++filled_ == kBatch || is_due) gather();
    if (is_due) due_ += std::min(seen_ / 4 + 4, 512);
    if (is_due && seen_ > 2048) forget(15.0 / 16);
    return is_due;
  }

  void forget(double kept) {
    for (auto& row : sums_) {
      for (double& sum : row) sum *= kept;
    }
  }

  // By Cholesky's method, with the right-hand side as one more row.
  void solve() {
    double lower[kSize][kSize], inverse[kFeatures];
    for (int a = 0; a < kSize; ++a) std::copy_n(sums_[a], kSize, lower[a]);
    for (int a = 0; a < kFeatures; ++a) {
      lower[a][a] += ridge_ + 0x1p-44 * sums_[a][a];
      lower[kFeatures][a] += ridge_ * prior_[a];
    }
    for (int a = 0; a < kFeatures; ++a) {
      if (!(lower[a][a] > 0)) return;
      inverse[a] = 1 / std::sqrt(lower[a][a]);
      double column[kSize];
      for (int b = a + 1; b < kSize; ++b) column[b] = lower[b][a] *= inverse[a];
      for (int b = a + 1; b < kSize; ++b) {
        for (int c = a + 1; c <= b; ++c) lower[b][c] -= column[b] * column[c];
      }
    }
    double* rest = lower[kFeatures];
    for (int a = kFeatures - 1; a >= 0; --a) {
      rest[a] *= inverse[a];
      for (int b = 0; b < a; ++b) rest[b] -= rest[a] * lower[a][b];
      weights_[a] = usable(rest[a], -kLargest);
    }
  }

  // With no weight below zero, by a few sweeps of coordinate descent.
  void solve_positive() {
    for (int sweep = 0; sweep < 6; ++sweep) {
      for (int a = 0; a < kFeatures; ++a) {
        double rest = sums_[kFeatures][a] + ridge_ * prior_[a];
        for (int b = 0; b < a; ++b) rest -= sums_[a][b] * weights_[b];
        for (int b = a + 1; b < kFeatures; ++b) rest -= sums_[b][a] * weights_[b];
        weights_[a] = usable(rest / (sums_[a][a] + ridge_), 0);
      }
    }
  }

 private:
  static constexpr int kBatch = 32, kLongestWait = 47;
  static constexpr double kLargest = 0x1p20;

  // Bounded, and never so small that a product could be subnormal.
  static double usable(double weight, double least) {
    return std::abs(weight) > 0x1p-50 ? within(weight, least, kLargest) : 0;
  }

  // Only the lower triangle of the sums is used.
  void gather() {
    for (int a = 0; a < kSize; a += 4) {
      for (int b = 0; b <= a; b += 8) {
        Lanes<double, 8> rows[4];
        for (int t = 0; t < filled_; ++t) {
          for (int r = 0; r < 4; ++r) rows[r].add(batch_[t][a + r], &batch_[t][b]);
        }
        for (int r = 0; r < 4; ++r) rows[r].add_to(1, &sums_[a + r][b]);
      }
    }
    filled_ = 0;
  }

  Weights prior_, weights_;
  double ridge_;
  int wait_ = 0, filled_ = 0, seen_ = 0, due_ = 4;
  double batch_[kBatch][kSize];
  double sums_[kSize][kSize] = {};
};

}  // namespace aodl::codec
