// The outer loop of sparse coding: descent to convergence at a fixed L1 penalty, a root search for
// the penalty that meets max_l1, or continuation in an L0 penalty for max_nnz and max_error.
#pragma once

#include "coding/descent.hpp"
#include "coding/elimination.hpp"
#include "coding/pruning.hpp"

namespace aodl {

template <class T>
class Search {
 public:
  // Improves descent.code, after descent.begin(). Returns whether it converged.
  bool run(Descent<T>& descent, const Settings& settings);

 private:
  bool solve();
  bool propose_exact();
  template <class Start>
  bool try_other_start(bool converged, const Start& start);
  double merit() const;
  void restore(const Code<T>& code);
  void approach(const Penalty& goal);
  bool converge(const Penalty& penalty, double tol, bool grow);
  bool meet_l1(double kappa);
  void shrink(double kappa);

  bool is_enough() const { return d_->error() < settings_.enough * d_->sample.energy(); }

  // continuation.cpp
  Penalty final_penalty(double lambda, Index max_nnz) const;
  Penalty path_penalty(double lambda, Index max_nnz) const;
  void step_down(const Penalty& penalty);
  double prune_to(double lambda, Index limit);
  double exchange(double lambda, Index limit, bool thorough, bool grow);
  bool meet_nnz(Index limit);
  double fill_budget(double lambda, Index limit, double share);
  bool exchange_while_it_gains(double& lambda, Index limit, bool warm);
  bool meet_error(double limit);
  bool is_sparse() const;
  bool is_met(double target);
  bool descend_to(double lambda, double target);
  bool top_up(double lambda, double target);
  Index size_for(double target, double lambda, Index size);

  Descent<T>* d_ = nullptr;
  Settings settings_;
  double value_ = 0;  // the goal's value in the scaled sample's units
  Code<T> best_, rival_;
  Pruner<T> pruner_;
  Elimination<T> elimination_;
};

}  // namespace aodl
