// Block coordinate descent on one sample's code, under a fixed L1 or L0 penalty.
//
// With G = L'L, H = R'R and C = L'XR, the error is |X|^2 - 2 tr(Y'CW') + tr(Y'GY WHW'). So with W
// fixed, each column of Y is a penalised regression on G, and likewise for W. These are solved by
// covariance updates (Friedman, Hastie and Tibshirani 2010), and never touch X.
//
// Gaps are met by majorisation-minimisation: the masked error is replaced by a full sample's
// quadratic that has the same gradient, and backtracking finds that surrogate's curvature.
#pragma once

#include <limits>

#include "coding/rows.hpp"
#include "coding/sample.hpp"
#include "coding/shears.hpp"

namespace aodl {

struct Penalty {
  enum Kind {
    kL1,     // lambda (|Y|_1 + |W|_1), by soft thresholding
    kL0,     // lambda NNZ, by hard thresholding
    kRefit,  // none, and no new non-zeros
  };
  Kind kind;
  double lambda = 0;
  Index max_nnz = std::numeric_limits<Index>::max();  // no entry is added beyond this
  // An adaptive ridge, for kL0 and kRefit. An entry that removes much more error than this is
  // hardly shrunk, and one that removes much less is halved.
  double ridge = 0;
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
  // Measures the error if recount() left an estimate of it.
  void confirm() {
    if (estimated_) measure();
  }

  // The squared error on observed cells: exact after measure(), and kept up to date since.
  double error() const { return error_; }
  Index nnz() const { return nnz_; }
  // With a ridge, only its changes have a meaning.
  double objective(const Penalty& penalty) const;
  // A change of the error that is lost in rounding.
  double rounding() const;
  // The share of cells observed, by which gaps flatten the error.
  double density() const;

  // Updates every column of Y, then every row of W.
  void sweep(const Penalty& penalty);

  // Lowers the L1 norm without changing the fit, by shears that each gain the share `tol`.
  void shear(double tol);

  // Starts components, up to the rank, while they lower the objective. Returns how many. None
  // is tried from a column of the projected residual whose squares have a norm below `weakest`.
  int grow(const Penalty& penalty, double weakest = 0);

  // Runs `steps`, which may grow, sweep and change the code. With gaps, they all work on one
  // surrogate, and so cost no more than without; the result is then measured.
  template <class Steps>
  void on_one_surrogate(const Penalty& penalty, const Steps& steps) {
    do {
      freeze_surrogate(penalty);
      steps();
    } while (!accept_steps(penalty));
  }

  // Call after entries were removed from outside, adding about `loss` to the error.
  void recount(double loss);

 private:
  void freeze_surrogate(const Penalty& penalty);
  bool accept_steps(const Penalty& penalty);
  template <class Step>
  void with_backtracking(const Penalty& penalty, const Step& step);
  bool is_masked() const { return sample.has_gaps() && !frozen_; }
  void project();

  // A penalty in the surrogate's units, and how to step under it.
  struct Rule {
    Penalty::Kind kind;
    T lambda, ridge, relaxation;
    T entry;  // under L0, the share of lambda that a new entry must gain
    Index max_nnz;
    int passes;
  };
  Rule rule_for(const Penalty& penalty, double relaxation, int passes) const {
    return {penalty.kind,
            static_cast<T>(penalty.lambda) / surrogate_,
            static_cast<T>(penalty.ridge) / surrogate_,
            static_cast<T>(relaxation),
            T(1),
            penalty.max_nnz,
            passes};
  }
  // What a column's update did to the error, and the error that its component removes.
  struct Update {
    double change = 0, gain = 0;
  };

  // sweep.cpp. kPackets is the length of a column if that is short, and otherwise 0.
  void half_sweep(int side, const Penalty& penalty);
  template <int kPackets>
  void half_sweep_as(int side, const Penalty& penalty);
  void find_overlaps(int side);
  bool find_targets(int side, bool all_at_once);
  Update update_column(int side, int j, T* correlation, T curvature, const Rule& rule);
  template <int kPackets>
  Update update_column_as(int side, int j, T* correlation, T curvature, const Rule& rule);
  void remove(int j);

  // greedy.cpp
  void add_components(const Penalty& penalty, double weakest);
  void score_columns();
  T score_column(int q);
  double start_component(int q, const Penalty& penalty);
  Update update_alone(int side, int j, const Rule& rule);
  T* component_weights();

  double error_ = 0, last_measured_ = 0;
  double ridge_term_ = 0;   // the changes of the ridge penalty, added up
  T surrogate_ = 1;         // its curvature over a full sample's: from density() up to 1
  bool measured_ = false;   // the sample's fit and residual are those of the code
  bool frozen_ = false;     // inside on_one_surrogate(), with gaps
  bool estimated_ = false;  // error_ holds an estimate from recount()
  double to_beat_ = 0;      // the objective when the surrogate was frozen
  Index nnz_ = 0;
  int sweeps_ = 0;

  Code<T> backup_;
  Shears<T> shears_;
  RowSweep<T> rows_;
  Matrix<T> overlaps_, scores_;
  // One for each side, since a change of height clears a matrix.
  Matrix<T> targets_[2], block_[2], by_atom_[2], scratch_[2];
  std::vector<T> weights_;

  enum { kCorrelation, kStep, kOpen, kScratch };  // the columns of scratch_
};

}  // namespace aodl
