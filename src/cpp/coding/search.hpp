// Reaching a goal with descent: settling at a fixed alpha, or tuning the penalty to a budget.
#pragma once

#include "coding/descent.hpp"
#include "coding/pruning.hpp"

namespace aodl {

template <class T>
class Search {
 public:
  // Improves descent.code, after descent.begin(). Returns whether it converged.
  bool run(Descent<T>& descent, const Settings& settings);

 private:
  bool solve();
  double rating() const;
  void restore(const Code<T>& code);
  void approach(const Penalty& goal);
  bool settle(const Penalty& penalty, double tol, bool grow);
  bool meet_l1(double kappa);
  void shrink(double kappa);

  bool is_enough() const { return d_->error() < settings_.enough * d_->sample.energy(); }

  // pricing.cpp
  double swing(double price, Index limit, bool thorough);
  bool meet_nnz(Index limit);
  double fill_budget(double price, Index limit, double enough);
  bool meet_error(double limit);
  bool is_sparse() const;
  bool is_met(double target);
  bool reach(double price, double target);
  bool land(double price, double target);
  Index size_for(double target, double price, Index size);

  Descent<T>* d_ = nullptr;
  Settings settings_;
  double value_ = 0;  // the goal's value in the scaled sample's units
  Code<T> best_, rival_;
  Pruner<T> pruner_;
};

}  // namespace aodl
