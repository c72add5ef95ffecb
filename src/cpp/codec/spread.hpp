// How large the next number will be: a learned sum of the sizes of those around it.
// What earlier rows and samples say is worked out for a run of cells at once.
#pragma once

#include <vector>

#include "codec/api.hpp"
#include "codec/regression.hpp"

namespace aodl::codec {

inline constexpr int kRun = 16;

// Rows with two cells of margin on each side. A run may be read past the end of the last.
template <class T>
class Plane {
 public:
  Plane(Index rows, Index cols, T value)
      : step_(cols + 4), cells_(rows * step_ + 2 * kRun, value) {}
  T* operator[](Index row) { return cells_.data() + row * step_ + 2; }

 private:
  Index step_;
  std::vector<T> cells_;
};

class Spread {
 public:
  static constexpr int kHints = 3;
  static constexpr float kLeast = 0x1p-10f;  // added to each size, so that no average dies away

  // What the row has shown so far. It is the caller's, so that it can live in registers.
  struct Trail {
    float last, quick, slow;
    float ratio;  // of sizes to what was usual for their cells
  };

  explicit Spread(Box box)
      : box_(box),
        now_(box.rows, box.cols, kLeast),
        before_(box.samples > 1 ? box.rows : 0, box.cols, kLeast),
        by_cell_(box.samples > 1 ? box.rows : 0, box.cols, kLeast),
        lines_(3, box.cols, kLeast),
        fit_({0.01, 0.08, 0.04, 0.05, 0.02, 0.05, 0.05, 0.05, 0, 0, 0, 0.15, 0.15, 0.1, 0.1}, 4) {
    adopt();
  }

  // A neighbour that does not exist is stood in for by one that does.
  void start_row(Index sample, Index row) {
    sample_ = sample;
    row_ = row;
    if (row == 0 && sample > 0) std::swap(now_, before_);
    if (row == 0 && sample == 1) fit_.forget(0.25);
    sizes_ = now_[row];
    above_ = row > 0 ? now_[row - 1] : sample > 0 ? before_[0] : lines_[kBlank];
    behind_ = sample > 0 ? before_[row] : above_;
    behind_above_ = sample > 0 && row > 0 ? before_[row - 1] : behind_;
    behind_below_ = sample > 0 && row + 1 < box_.rows ? before_[row + 1] : behind_;
    column_ = row > 0 ? lines_[kColumn] : above_;
    cell_ = sample > 0 ? by_cell_[row] : column_;
    usual_ = sample == 0 ? column_ : row > 0 ? lines_[kUsual] : above_;
  }

  const float* sizes(Index row) { return row < 0 ? lines_[kBlank] : now_[row]; }

  // Three more features of the caller's, none below zero, to fill in before start_run.
  float* hint(int k) { return features_[kAhead - kHints + k]; }

  void start_run(Index first, Trail& trail) {
    first_ = first;
    look(above_ + first, behind_ + first, behind_above_ + first, behind_below_ + first,
         column_ + first, cell_ + first, usual_ + first, features_, inverse_);
    Lanes<float, kRun> sum;
    for (int k = 0; k < kAhead; ++k) sum.add(weights_[k], features_[k]);
    sum.store(ahead_);
    const float start = features_[kProduct][0];
    if (first == 0) trail = {start, start, start, 1};
  }

  float expected(int t, const Trail& trail) const {
    const float* w = weights_ + kAhead;
    const float earlier = w[1] * trail.quick + w[2] * trail.slow;
    const float scaled = w[3] * features_[kProduct][t] * trail.ratio;
    return ((ahead_[t] + kLeast) + (earlier + scaled)) + w[0] * trail.last;
  }

  // The sum over the run's first `count` cells, if all of them turn out to be zero.
  float expected_in_run(int count, const Trail& trail) const {
    const float* w = weights_ + kAhead;
    float sum = w[0] * trail.last + 2 * w[1] * trail.quick + 8 * w[2] * trail.slow;
    for (int t = 0; t < count; ++t) sum += ahead_[t] + w[3] * features_[kProduct][t];
    return sum;
  }

  void record(int t, float size, float expected, Trail& trail) {
    size += kLeast;
    if (fit_.wants_example()) learn(t, size, expected, trail);
    pass(t, size, trail);
  }

  // For a cell that has no number of its own.
  void pass(int t, float size, Trail& trail) {
    sizes_[first_ + t] = size;
    trail.quick = 0.625f * trail.quick + 0.375f * trail.last;
    trail.slow = 0.9375f * trail.slow + 0.0625f * size;
    trail.ratio = 0.875f * trail.ratio + 0.125f * std::min((size + kSmall) * inverse_[t], 8.0f);
    trail.last = size;
  }

  void record_zeros(Index first, Index count, Trail& trail) {
    std::fill_n(sizes_ + first, count, kLeast);
    trail = {kLeast, kLeast, 0.375f * trail.slow + kLeast, 0.5f * trail.ratio + 0.125f};
  }

  void end_row() {
    const float down = 1.0f / std::min<Index>(row_ + 1, 10);
    if (box_.rows > 1) blend(lines_[kColumn], sizes_, down);
    if (box_.rows > 1 && sample_ > 0) blend(lines_[kUsual], cell_, down);
    if (box_.samples > 1) blend(by_cell_[row_], sizes_, 1.0f / std::min<Index>(sample_ + 1, 16));
  }

 private:
  static constexpr int kAhead = 11;  // features that do not depend on the row itself
  static constexpr int kProduct = 7;
  static constexpr float kSmall = 0.0625f;
  enum Line { kBlank, kColumn, kUsual };
  using Row = const float* __restrict;

  // `column` averages the rows above, `cell` the samples before, and `usual` is the average of
  // `cell` over the rows above. So column / usual tells how this sample differs from the others.
  static void look(Row above, Row behind, Row behind_above, Row behind_below, Row column, Row cell,
                   Row usual, float (*__restrict features)[kRun], float* __restrict inverse) {
#pragma GCC unroll 1
    for (int t = 0; t < kRun; ++t) {
      features[0][t] = 1;
      features[1][t] = above[t];
      features[2][t] = above[t - 1] + above[t + 1];
      features[3][t] = behind[t];
      features[4][t] = (behind[t - 1] + behind[t + 1]) + (behind_above[t] + behind_below[t]);
      features[5][t] = cell[t];
      features[6][t] = column[t];
      features[kProduct][t] = cell[t] * ((column[t] + kSmall) / (usual[t] + kSmall));
      inverse[t] = 1 / (features[kProduct][t] + kSmall);
    }
  }

  void blend(float* __restrict mean, Row next, float share) const {
    for (Index j = 0; j < box_.cols; ++j) mean[j] = (1 - share) * mean[j] + share * next[j];
  }

  // Each example is weighed by the inverse of its variance, and a surprise counts for less.
  __attribute__((noinline)) void learn(int t, float size, float expected, Trail trail) {
    double* example = fit_.next();
    for (int k = 0; k < kAhead; ++k) example[k] = features_[k][t];
    example[kAhead] = trail.last;
    example[kAhead + 1] = trail.quick;
    example[kAhead + 2] = trail.slow;
    example[kAhead + 3] = static_cast<double>(features_[kProduct][t]) * trail.ratio;
    example[kAhead + 4] = size;
    const double scale = std::max(expected, 0.125f * (size - 1));
    if (!fit_.add(1 / std::sqrt(scale * (scale + 0.5) + 0.005))) return;
    fit_.solve_positive();
    adopt();
  }

  void adopt() { std::copy(fit_.weights().begin(), fit_.weights().end(), weights_); }

  Box box_;
  Plane<float> now_, before_, by_cell_, lines_;
  Regression<16> fit_;
  Index sample_ = 0, row_ = 0, first_ = 0;
  float* sizes_ = nullptr;
  const float *above_, *behind_, *behind_above_, *behind_below_, *column_, *cell_, *usual_;
  float weights_[15], features_[kAhead][kRun] = {}, ahead_[kRun], inverse_[kRun];
};

}  // namespace aodl::codec
