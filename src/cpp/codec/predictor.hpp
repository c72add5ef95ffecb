// What the next cell will be: the guess, plus a learned sum of what the guess missed around it.
#pragma once

#include "codec/spread.hpp"

namespace aodl::codec {

class Predictor {
 public:
  // The row's last three misses of the guess, and its last miss of the whole prediction.
  struct Trail {
    double first, second, third, surprise;
  };

  explicit Predictor(const Cells& cells)
      : cells_(cells),
        box_(cells.box),
        now_(box_.rows, box_.cols, 0),
        before_(box_.samples > 1 ? box_.rows : 0, box_.cols, 0),
        older_(box_.samples > 2 ? box_.rows : 0, box_.cols, 0),
        by_cell_(box_.samples > 1 ? box_.rows : 0, box_.cols, 0),
        lines_(2, box_.cols, 0),
        n_misses_(cells.guess ? 14 : 18),
        fits_(8, Fit(cells.guess ? 0 : 1)) {
    std::fill_n(guess_, kRun, cells.centre);
  }

  // Cells on a face of the block lack neighbours, so each face and edge has weights of its own.
  void start_row(Index s, Index i) {
    if (i == 0 && s > 0 && box_.samples > 2) std::swap(older_, before_);
    if (i == 0 && s > 0) std::swap(before_, now_);
    sample_ = s;
    row_ = i;
    fit_ = &fits_[4 * (s == 0) + 2 * (i == 0)];
    misses_ = now_[i];
    const double* blank = lines_[kBlank];
    const double* above = i > 0 ? now_[i - 1] : blank;
    const double* higher = i > 1 ? now_[i - 2] : above;
    const double* behind = s > 0 ? before_[i] : blank;
    const double* behind_above = s > 0 && i > 0 ? before_[i - 1] : blank;
    const double* behind_below = s > 0 && i + 1 < box_.rows ? before_[i + 1] : behind;
    const double* older = s > 1 ? older_[i] : behind;
    const double* mean = s > 0 ? by_cell_[i] : blank;
    rows_ = {above - 1,    above,        above + 1,        higher,    behind - 1, behind,
             behind + 1,   behind_above, behind_above - 1, older,     mean - 1,   mean,
             behind_below, above + 2,    above - 2,        older - 1, higher - 1, behind_below + 1};
  }

  // Fills in the hints of `spread`: the cell's likely height and its root, and the slope there.
  void start_run(Index first, Spread& spread, Trail& trail) {
    first_ = first;
    if (cells_.guess) read_guess();
    if (first == 0) {
      const double start = row_ > 0 ? rows_[kAbove][0] : rows_[kBehind][0];
      trail = {start, start, start, 0};
    }
    const double per_step = 1 / cells_.step;
    const double* usual = rows_[cells_.guess || sample_ > 0 ? kMean : kAbove] + first;
    const double* above = rows_[kAbove] + first;
    const double share = cells_.guess ? 0 : 1;
    float height[kRun], slope[kRun];
    for (int t = 0; t < kRun; ++t) {
      height[t] = std::abs(guess_[t] + share * usual[t]) * per_step + Spread::kLeast;
      slope[t] = (slope_[t] + std::abs(above[t + 1] - above[t - 1])) * per_step + Spread::kLeast;
    }
    for (int t = 0; t < kRun; ++t) spread.hint(0)[t] = std::sqrt(height[t]);
    std::copy_n(height, kRun, spread.hint(1));
    std::copy_n(slope, kRun, spread.hint(2));

    const double* drift = lines_[kDrift] + first;
    for (int t = 0; t < kRun; ++t) own_[0][t] = drift[t];
    Lanes<double, kRun> sum(guess_);
    for (int k = 0; k < n_misses_; ++k) sum.add(fit_->weights[kOwn + k], rows_[k] + first);
    for (int k = n_misses_; k < kAhead; ++k) sum.add(fit_->weights[kOwn + k], own_[k - n_misses_]);
    sum.store(ahead_);
    std::copy_n(fit_->weights.begin(), kOwn, along_);  // a run keeps the weights it starts with
  }

  double predict(int t, const Trail& trail) const {
    if (first_ + t == 0) return predict_first(trail);
    const double* w = along_;
    const double earlier = ahead_[t] + (w[1] * trail.second + w[2] * trail.third);
    return earlier + (w[0] * trail.first + w[3] * trail.surprise);
  }

  // `expected` is the size of surprise that was expected, in steps.
  void record(int t, double value, double predicted, float expected, Trail& trail) {
    Fit& fit = fit_[first_ + t == 0];
    if (fit.regression.wants_example()) learn(fit, t, value, predicted, expected, trail);
    pass(t, value, value - predicted, trail);
  }

  void pass(int t, double value, double surprise, Trail& trail) {
    const Index j = first_ + t;
    const double miss = misses_[j] = value - guess_[t];
    double& drift = lines_[kDrift][j];
    drift = 0.9375 * drift + 0.0625 * surprise + kTiny;
    trail = j == 0 ? Trail{miss, miss, miss, 0} : Trail{miss, trail.first, trail.second, surprise};
  }

  void end_row() {
    misses_[-2] = misses_[-1] = misses_[0];
    misses_[box_.cols + 1] = misses_[box_.cols] = misses_[box_.cols - 1];
    if (row_ + 1 == box_.rows) std::fill_n(lines_[kDrift], box_.cols, 0.0);
    if (box_.samples == 1) return;
    const double share = 1.0 / std::min<Index>(sample_ + 1, 16);
    double* mean = by_cell_[row_];
    for (Index j = -1; j < box_.cols; ++j) mean[j] += share * (misses_[j] - mean[j]) + kTiny;
  }

 private:
  static constexpr int kOwn = 4, kAhead = 19;  // features from this row, and from elsewhere
  static constexpr int kAbove = 1, kBehind = 5, kMean = 11;
  static constexpr double kTiny = 0x1p-100;  // keeps averages from becoming subnormal
  enum Line { kBlank, kDrift };              // drift: the column's mean surprise in this sample

  struct Fit {
    explicit Fit(double carry) : regression({carry}, 16), weights{carry} {}
    Regression<24> regression;
    Regression<24>::Weights weights;
  };

  // The guess, and how it bends along each axis. Unlike decoded cells, it is known ahead too.
  void read_guess() {
    const Index cols = box_.cols, plane = box_.rows * cols;
    const Index count = std::min<Index>(kRun, cols - first_);
    const double* __restrict g = cells_.guess + sample_ * plane + row_ * cols + first_;
    const Index up = row_ > 0 ? -cols : 0, down = row_ + 1 < box_.rows ? cols : 0;
    const Index back = sample_ > 0 ? -plane : 0, on = sample_ + 1 < box_.samples ? plane : 0;
    double line[kRun + 2];
    line[0] = g[first_ > 0 ? -1 : 0];
    for (Index t = 0; t < count; ++t) line[t + 1] = g[t];
    line[count + 1] = g[first_ + count < cols ? count : count - 1];
    for (Index t = 0; t < count; ++t) {
      const double twice = g[t] + g[t];
      guess_[t] = g[t];
      own_[1][t] = (line[t] + line[t + 2]) - twice;
      own_[2][t] = (g[t + up] + g[t + down]) - twice;
      own_[3][t] = (g[t + back] + g[t + on]) - twice;
      own_[4][t] = g[t];
      slope_[t] = std::abs(line[t + 2] - line[t]) + std::abs(g[t + down] - g[t + up]);
    }
  }

  void gather(int t, const Trail& trail, double* features) const {
    features[0] = trail.first;
    features[1] = trail.second;
    features[2] = trail.third;
    features[3] = trail.surprise;
    for (int k = 0; k < n_misses_; ++k) features[kOwn + k] = rows_[k][first_ + t];
    for (int k = n_misses_; k < kAhead; ++k) features[kOwn + k] = own_[k - n_misses_][t];
  }

  __attribute__((noinline)) double predict_first(Trail trail) const {
    double features[kOwn + kAhead], sums[2] = {guess_[0], 0};
    gather(0, trail, features);
    for (int k = 0; k < kOwn + kAhead; ++k) sums[k % 2] += fit_[1].weights[k] * features[k];
    return sums[0] + sums[1];
  }

  // Misses enter as differences from the last one, which keeps the sums well conditioned.
  __attribute__((noinline)) void learn(Fit& fit, int t, double value, double predicted,
                                       float expected, Trail trail) {
    const auto is_miss = [&](int k) { return k != 3 && k < kOwn + n_misses_; };
    double* example = fit.regression.next();
    gather(t, trail, example);
    for (int k = 1; k < kOwn + kAhead; ++k) example[k] -= is_miss(k) ? trail.first : 0;
    example[kOwn + kAhead] = value - guess_[t];
    const double usual = (expected + 0.25) * cells_.step;
    const double variance = usual * std::max(usual, std::abs(value - predicted));
    if (!fit.regression.add(1 / std::sqrt(variance))) return;
    fit.regression.solve();
    fit.weights = fit.regression.weights();
    for (int k = 1; k < kOwn + kAhead; ++k) fit.weights[0] -= is_miss(k) ? fit.weights[k] : 0;
  }

  const Cells cells_;
  const Box box_;
  Plane<double> now_, before_, older_, by_cell_, lines_;
  const int n_misses_;
  std::vector<Fit> fits_;
  Fit* fit_ = nullptr;  // and after it, that of the first column
  Index sample_ = 0, row_ = 0, first_ = 0;
  double* misses_ = nullptr;
  std::array<const double*, 18> rows_;
  double guess_[kRun], slope_[kRun] = {}, own_[5][kRun] = {}, ahead_[kRun], along_[kOwn];
};

}  // namespace aodl::codec
