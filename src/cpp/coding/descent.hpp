// Coordinate descent on one sample's code under a fixed penalty.
#pragma once

#include <limits>

#include "coding/mixing.hpp"
#include "coding/rows.hpp"
#include "coding/sample.hpp"

namespace aodl {

struct Penalty {
  enum Kind {
    kSoft,   // weight * (|Y|_1 + |W|_1)
    kHard,   // weight * NNZ
    kRefit,  // none, and no new non-zeros
  };
  Kind kind;
  double weight = 0;
  Index max_nnz = std::numeric_limits<Index>::max();  // no entry is added beyond this
};

template <class T>
class Descent {
 public:
  Sample<T> sample;
  Code<T> code;
  bool nonnegative = false;  // no entry goes below zero; the code must start that way

  // Call when the sample or the code is new.
  void begin();
  void measure();

  // The squared error on observed cells: exact after measure(), and kept up to date since.
  double error() const { return error_; }
  double objective(const Penalty& penalty) const;
  // A change of the error that is lost in rounding.
  double noise() const;
  // The share of cells observed, by which gaps flatten the error.
  double density() const;

  // Updates every column of Y, then every row of W.
  void sweep(const Penalty& penalty);

  // Lowers the L1 norm without changing the fit.
  void mix();

  // Starts components, up to the rank, while they pay for themselves. Returns how many.
  int grow(const Penalty& penalty);

  // Runs `steps`, which may grow, sweep and change the code, and measures the result. With gaps,
  // they all work on one filled sample, and so cost no more than without.
  template <class Steps>
  void round(const Penalty& penalty, const Steps& steps) {
    do {
      open_round(penalty);
      steps();
    } while (!close_round(penalty));
  }

  // Call after entries were removed from outside, adding about `loss` to the error.
  void recount(double loss);

 private:
  void open_round(const Penalty& penalty);
  bool close_round(const Penalty& penalty);
  bool is_masked() const { return sample.has_gaps() && !in_round_; }
  void project();

  // What a column's update did to the error, and the error that the component removes.
  struct Move {
    double change = 0, worth = 0;
  };

  void half_sweep(int side, const Penalty& penalty);
  void aim(int side);
  T* weigh_components();
  void pull(int side, int j, const T* target, T* overlaps, int first, int last);
  void pull_block(int side, int first, int last);
  double worth(int side, int j, T curvature) const;
  void remove(int j);
  template <class Step>
  void guarded(const Penalty& penalty, const Step& step);

  // column.cpp
  Move descend(int side, int j, T curvature, const Penalty& penalty, T relax);
  template <bool kNonnegative>
  Move descend_as(int side, int j, T curvature, const Penalty& penalty, T relax);

  // growth.cpp
  void add_components(const Penalty& penalty);
  T promise(Matrix<T>& residual, int column) const;
  T score_column(int q);
  double start_component(int q, const Penalty& penalty);
  Move update_alone(int side, int j, const Penalty& penalty);

  double error_ = 0, anchor_ = 0;  // anchor: the error when it was last measured
  T stiffness_ = 1;                // the curvature assumed under gaps, from density() up to 1
  bool measured_ = false;          // the sample's fit and residual are those of the code
  bool in_round_ = false;
  bool guessed_ = false;  // error_ holds an estimate from recount()
  double to_beat_ = 0;    // the objective when the round began
  Index nnz_ = 0;
  int sweeps_ = 0;

  Code<T> backup_;
  Mixer<T> mixer_;
  RowSweep<T> rows_;
  Matrix<T> overlaps_, weights_, spare_, left_over_;
  Matrix<T> target_[2], block_[2];  // one for each side, since a change of height clears a matrix
  Matrix<T> scratch_[2];            // columns kPull, kStep and kTaken for each side
  std::vector<T> terms_;            // one weight for each component
  Matrix<T> scores_;

  enum { kPull, kStep, kTaken, kScratch };
};

}  // namespace aodl
