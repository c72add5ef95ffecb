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

  // Call when the sample is new or the code was changed from outside.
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

 private:
  // What a column's update did to the error, and the error that the component removes.
  struct Move {
    double change = 0, worth = 0;
  };

  void half_sweep(int side, const Penalty& penalty);
  void aim(int side);
  T* weigh_components();
  void pull(int side, int j, const T* target, const T* overlaps);
  Move descend(int side, int j, T curvature, const Penalty& penalty, T relax);
  double worth(int side, int j, T curvature) const;
  void remove(int j);
  template <class Step>
  void guarded(const Penalty& penalty, const Step& step);

  // growth.cpp
  void add_components(const Penalty& penalty);
  T score_column(int q);
  double start_component(int q, const Penalty& penalty);
  Move update_alone(int side, int j, const Penalty& penalty);

  double error_ = 0, anchor_ = 0;  // anchor: the error when it was last measured
  T stiffness_ = 1;                // the curvature assumed under gaps, from density() up to 1
  bool measured_ = false;          // sample.residual(0) is that of the code
  Index nnz_ = 0;

  Code<T> backup_;
  Mixer<T> mixer_;
  RowSweep<T> rows_;
  Matrix<T> target_, overlaps_, spare_, left_over_;
  Matrix<T> scratch_[2];  // columns kPull, kStep and kDense for each side
  Sparse<T> terms_;       // one weight for each component
  Sparse<T> moved_;
  std::vector<T> scores_;

  enum { kPull, kStep, kDense, kScratch };
};

}  // namespace aodl
