// The adaptive linear predictor of DPCM: the transform's prediction of the next cell, plus a
// learned sum of that prediction's residuals around it.
#pragma once

#include "codec/spread.hpp"

namespace aodl::codec {

class Predictor {
 public:
  // The row's last three misses of the coarse prediction, and its last miss of the whole
  // prediction.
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
        lines_(cells.coarse ? kLines : kCoarse + 1, box_.cols, 0),
        hints_(3, box_.cols, 0),
        n_misses_(cells.coarse ? 14 : 18),
        fits_(8, Fit(cells.coarse ? 0 : 1)),
        coarse_(lines_[kCoarse]),
        surprises_(lines_[kSurprise]) {
    std::fill_n(coarse_, box_.cols, cells.centre);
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
    rows_ = {above - 1, above,      above + 1,        higher,           behind - 1,
             behind,    behind + 1, behind_above,     behind_above - 1, older,
             mean - 1,  mean,       behind_below,     above + 2,        above - 2,
             older - 1, higher - 1, behind_below + 1, lines_[kDrift]};
    start_ = i > 0 ? above[0] : behind[0];
    if (cells_.coarse) return read_coarse();
    find_hints(s > 0 ? mean : above, cells_.centre, above, behind, above);
  }

  // For Spread: each cell's likely height, its root, and the slope there, all in steps.
  Spread::Hints hints(Index first) {
    return {hints_[0] + first, hints_[1] + first, hints_[2] + first};
  }

  void start_run(Index first) {
    first_ = first;
    Lanes<double, kRun> sum(coarse_ + first);
    for (int k = 0; k < kAhead; ++k) sum.add(fit_->weights[kOwn + k], rows_[k] + first);
    sum.store(ahead_);
    std::copy_n(fit_->weights.begin(), kOwn, along_);
    if (first > 0) return;
    // The first cell is predicted here in full, and must be given an empty trail.
    const auto& w = fit_[1].weights;
    double sums[2] = {coarse_[0], start_ * (w[0] + w[1] + w[2])};
    for (int k = 0; k < kAhead; ++k) sums[k % 2] += w[kOwn + k] * rows_[k][0];
    ahead_[0] = sums[0] + sums[1];
  }

  Trail after_first_cell() {
    misses_[-2] = misses_[-1] = misses_[0];
    return {misses_[0], misses_[0], misses_[0], surprises_[0]};
  }

  double predict(int t, const Trail& trail) const {
    const double earlier = ahead_[t] + (along_[1] * trail.second + along_[2] * trail.third);
    return earlier + (along_[0] * trail.first + along_[3] * trail.surprise);
  }

  void record(int t, double value, double predicted, Trail& trail) {
    const Index j = first_ + t;
    trail = {value - coarse_[j], trail.first, trail.second, value - predicted};
    misses_[j] = trail.first;
    surprises_[j] = trail.surprise;
  }

  // Learns from some of the run's cells, but not from those that are `left_out`.
  void end_run(int count, const std::uint8_t* left_out, const Spread& spread) {
    const int edge = first_ == 0;
    if (edge) learn_from(fit_[1], 0, 1, left_out, spread);
    learn_from(fit_[0], edge, count, left_out, spread);
  }

  void end_row() {
    const Index cols = box_.cols;
    misses_[cols + 1] = misses_[cols] = misses_[cols - 1];
    if (row_ + 1 < box_.rows) {
      blend(lines_[kDrift], surprises_, cols, 0.0625);
    } else {
      std::fill_n(lines_[kDrift], cols, 0.0);
    }
    if (box_.samples == 1) return;
    blend(by_cell_[row_] - 1, misses_ - 1, cols + 1, 1.0 / std::min<Index>(sample_ + 1, 16));
  }

 private:
  static constexpr int kOwn = 4, kAhead = 19;  // features from this row, and from elsewhere
  using In = const double* __restrict;

  // kDrift is the column's mean surprise in this sample. The coarse cells bend along three axes.
  enum Line { kBlank, kDrift, kSurprise, kCoarse, kBends, kLines = kBends + 3 };

  struct Fit {
    explicit Fit(double carry) : regression({carry}, 16), weights{carry} {}
    Regression<24> regression;
    Regression<24>::Weights weights;
  };

  // The tiny term keeps the mean from becoming subnormal.
  static void blend(double* __restrict mean, In next, Index count, double share) {
    for (Index j = 0; j < count; ++j) mean[j] += share * (next[j] - mean[j]) + 0x1p-100;
  }

  void bend(double* __restrict out, In before, In middle, In after) const {
    for (Index j = 0; j < box_.cols; ++j) out[j] = (before[j] + after[j]) - 2 * middle[j];
  }

  // Unlike decoded cells, the coarse prediction is known ahead too. It takes the place of four far
  // neighbours.
  void read_coarse() {
    const Index cols = box_.cols, plane = box_.rows * cols;
    const double* g = cells_.coarse + sample_ * plane + row_ * cols;
    const double* up = row_ > 0 ? g - cols : g;
    const double* down = row_ + 1 < box_.rows ? g + cols : g;
    std::copy_n(g, cols, coarse_);
    coarse_[-1] = g[0];
    coarse_[cols] = g[cols - 1];
    bend(lines_[kBends + 1], up, g, down);
    bend(lines_[kBends + 2], sample_ > 0 ? g - plane : g, g,
         sample_ + 1 < box_.samples ? g + plane : g);
    bend(lines_[kBends], coarse_ - 1, g, coarse_ + 1);
    for (int k = 0; k < 4; ++k) rows_[n_misses_ + k] = lines_[kCoarse + k];
    find_hints(g, 0, coarse_, up, down);
  }

  void find_hints(In level, double offset, In along, In one, In other) {
    float* __restrict heights = hints_[0];
    float* __restrict roots = hints_[1];
    float* __restrict slopes = hints_[2];
    const double per_step = 1 / cells_.step;
    for (Index j = 0; j < box_.cols; ++j) {
      heights[j] = std::abs(level[j] + offset) * per_step + Spread::kLeast;
      const double slope = std::abs(along[j + 1] - along[j - 1]) + std::abs(one[j] - other[j]);
      slopes[j] = slope * per_step + Spread::kLeast;
    }
    for (Index j = 0; j < box_.cols; ++j) roots[j] = std::sqrt(heights[j]);
  }

  void learn_from(Fit& fit, int from, int to, const std::uint8_t* left_out, const Spread& spread) {
    bool is_due = false;
    for (int place; (place = fit.regression.next_place(to - from)) >= 0;) {
      const int t = from + place;
      is_due |= !left_out[t] && learn(fit, first_ + t, spread.was_expected(t));
    }
    if (!is_due) return;
    fit.regression.solve();
    fit.weights = fit.regression.weights();
    for (int k = 1; k < kOwn + n_misses_; ++k) fit.weights[0] -= k == 3 ? 0 : fit.weights[k];
  }

  // Misses enter as differences from the last one, which keeps the sums well conditioned.
  __attribute__((noinline)) bool learn(Fit& fit, Index j, float expected) {
    const double last = j > 0 ? misses_[j - 1] : start_;
    Regression<24>::Example example;
    example[0] = last;
    example[1] = j > 0 ? misses_[j - 2] - last : 0;
    example[2] = j > 0 ? misses_[j - 3] - last : 0;
    example[3] = j > 0 ? surprises_[j - 1] : 0;
    for (int k = 0; k < kAhead; ++k) example[kOwn + k] = rows_[k][j] - (k < n_misses_ ? last : 0);
    example[kOwn + kAhead] = misses_[j];
    const double usual = (expected + 0.25) * cells_.step;
    return fit.regression.add(example, usual * std::max(usual, std::abs(surprises_[j])));
  }

  const Cells cells_;
  const Box box_;
  Plane<double> now_, before_, older_, by_cell_, lines_;
  Plane<float> hints_;
  const int n_misses_;
  std::vector<Fit> fits_;
  Fit* fit_ = nullptr;  // and after it, that of the first column
  Index sample_ = 0, row_ = 0, first_ = 0;
  double *coarse_, *surprises_, *misses_ = nullptr;
  double start_ = 0;  // stands in for the misses before the first column
  std::array<const double*, kAhead> rows_;
  double ahead_[kRun], along_[kOwn];
};

}  // namespace aodl::codec
