// The context model: the next number's scale is a learned sum of the sizes of those around it.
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
  static constexpr float kLeast = 0x1p-10f;   // added to each size, so that no average dies away
  using Hints = std::array<const float*, 3>;  // more features for a run, none below zero

  // The last size in the row, and a quick and a slow average of those before it. It is the
  // caller's, so that it can live in registers.
  struct Trail {
    float last, quick, slow;
  };

  explicit Spread(Box box)
      : box_(box),
        now_(box.rows, box.cols, kLeast),
        before_(box.samples > 1 ? box.rows : 0, box.cols, kLeast),
        by_cell_(box.samples > 1 ? box.rows : 0, box.cols, kLeast),
        lines_(box.rows * box.samples > 1 ? 3 : 1, box.cols, kLeast),
        fit_({0.01, 0.08, 0.04, 0.05, 0.02, 0.05, 0.05, 0.05, 0.1, 0, 0, 0, 0.15, 0.15, 0.1}, 4) {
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
    seen_ = foreseen_ = 1;
  }

  const float* sizes(Index row) { return row < 0 ? lines_[kBlank] : now_[row]; }

  void start_run(Index first, const Hints& hints, Trail& trail) {
    first_ = first;
    hints_ = hints;
    ratio_ = std::min(seen_ / foreseen_, 64.0f);
    const auto at = [first](const float* row, int offset = 0) { return Run(row + first + offset); };
    const float* w = weights_;
    const Run product = at(cell_) * ((at(column_) + kSmall) / (at(usual_) + kSmall));
    const Run beside = (at(behind_, -1) + at(behind_, 1)) + (at(behind_above_) + at(behind_below_));
    const Run near = at(above_) * w[1] + (at(above_, -1) + at(above_, 1)) * w[2] +
                     (at(behind_) * w[3] + beside * w[4]);
    const Run usual = at(cell_) * w[5] + at(column_) * w[6] + product * (w[7] + w[8] * ratio_);
    const Run hinted = Run(hints[0]) * w[9] + Run(hints[1]) * w[10] + Run(hints[2]) * w[11];
    (near + usual + (hinted + (w[0] + kLeast))).store(ahead_);
    product.store(product_);
    if (first == 0) trail = {product_[0], product_[0], product_[0]};
  }

  float expected(int t, const Trail& trail) const {
    const float* w = weights_ + kAhead;
    return (ahead_[t] + (w[1] * trail.quick + w[2] * trail.slow)) + w[0] * trail.last;
  }

  // The sum over the run's first `count` cells, if all of them turn out to be zero.
  float expected_in_run(int count, const Trail& trail) const {
    const float* w = weights_ + kAhead;
    return total(ahead_, count) +
           (w[0] * trail.last + 3 * w[1] * trail.quick + 8 * w[2] * trail.slow);
  }

  void record(int t, float size, Trail& trail) {
    trails_[t] = trail;
    sizes_[first_ + t] = size += kLeast;
    trail.quick = 0.625f * trail.quick + 0.375f * trail.last;
    trail.slow = 0.90625f * trail.slow + 0.09375f * trail.last;
    trail.last = size;
  }

  // Learns from some of the run's cells, but not from those that are `left_out`.
  void end_run(int count, const std::uint8_t* left_out) {
    compare(total(sizes_ + first_, count), count);
    bool is_due = false;
    for (int t; (t = fit_.next_place(count)) >= 0;) is_due |= !left_out[t] && learn(t);
    if (!is_due) return;
    fit_.solve_positive();
    adopt();
  }

  void skip_run(int count, Trail& trail) {
    std::fill_n(sizes_ + first_, count, kLeast);
    compare(0, count);
    trail = {kLeast, kLeast, 0.25f * trail.slow + kLeast};
  }

  void skip_row() { std::fill_n(sizes_, box_.cols, kLeast); }

  void end_row() {
    const float down = 1.0f / std::min<Index>(row_ + 1, 10);
    if (box_.rows > 1) blend(lines_[kColumn], sizes_, down);
    if (box_.rows > 1 && sample_ > 0) blend(lines_[kUsual], cell_, down);
    if (box_.samples > 1) blend(by_cell_[row_], sizes_, 1.0f / std::min<Index>(sample_ + 1, 16));
  }

  float was_expected(int t) const { return expected(t, trails_[t]); }

 private:
  static constexpr int kAhead = 12;  // features that do not depend on the run itself
  static constexpr float kSmall = 0.0625f;
  using Run = Lanes<float, kRun>;

  // kColumn averages the rows above, by_cell_ the samples before, and kUsual is the average of
  // by_cell_ over the rows above. So kColumn / kUsual tells how this sample differs from the
  // others.
  enum Line { kBlank, kColumn, kUsual };

  static float total(const float* run, int count) {
    static constexpr float kWindow[2 * kRun] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    float kept[kRun], sums[4];
    (Run(run) * Run(kWindow + kRun - count)).store(kept);
    using Four = Lanes<float, 4>;
    ((Four(kept) + Four(kept + 8)) + (Four(kept + 4) + Four(kept + 12))).store(sums);
    return (sums[0] + sums[2]) + (sums[1] + sums[3]);
  }

  // How this row differs from what the others led to expect.
  void compare(float sum, int count) {
    seen_ = 0.5f * seen_ + (sum + 0.5f);
    foreseen_ = 0.5f * foreseen_ + (total(product_, count) + 0.5f);
  }

  void blend(float* __restrict mean, const float* __restrict next, float share) const {
    for (Index j = 0; j < box_.cols; ++j) mean[j] = (1 - share) * mean[j] + share * next[j];
  }

  // Each example is weighed by the inverse of its variance, and a surprise counts for less.
  __attribute__((noinline)) bool learn(int t) {
    const Index j = first_ + t;
    const Trail& trail = trails_[t];
    const float beside = (behind_[j - 1] + behind_[j + 1]) + (behind_above_[j] + behind_below_[j]);
    const double scale = std::max(was_expected(t), 0.125f * (sizes_[j] - 1));
    return fit_.add({1, above_[j], above_[j - 1] + above_[j + 1], behind_[j], beside, cell_[j],
                     column_[j], product_[t], product_[t] * ratio_, hints_[0][t], hints_[1][t],
                     hints_[2][t], trail.last, trail.quick, trail.slow, sizes_[j]},
                    scale * (scale + 0.5) + 0.005);
  }

  void adopt() { std::copy(fit_.weights().begin(), fit_.weights().end(), weights_); }

  Box box_;
  Plane<float> now_, before_, by_cell_, lines_;
  Regression<16> fit_;
  Index sample_ = 0, row_ = 0, first_ = 0;
  float* sizes_ = nullptr;
  const float *above_, *behind_, *behind_above_, *behind_below_, *column_, *cell_, *usual_;
  Hints hints_;
  float seen_, foreseen_, ratio_;
  float weights_[15], ahead_[kRun], product_[kRun];
  Trail trails_[kRun];
};

}  // namespace aodl::codec
