// Reaching a goal with descent: settling at a fixed alpha, or tuning the penalty to a budget.
#pragma once

#include "coding/descent.hpp"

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

  // pricing.cpp
  bool meet_nnz(Index limit);
  bool meet_error(double limit);
  double swing(double price, Index limit);
  double opening_price();
  void list_losses();
  void drop(Index count, double loss);

  struct Loss {
    T value;  // the error that dropping the entry would add
    int side, component, position;
    bool operator<(const Loss& other) const { return value < other.value; }
  };

  Descent<T>* d_ = nullptr;
  Settings settings_;
  double value_ = 0;  // the goal's value in the scaled sample's units
  Code<T> best_, rival_;
  std::vector<Loss> losses_;
};

}  // namespace aodl
