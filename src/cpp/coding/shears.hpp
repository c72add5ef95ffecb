// Shears: y_j += t y_l with w_l -= t w_j leaves YW as it is, so only the L1 penalty sees it.
// Coordinate descent creeps along these valleys; an exact line search, which is a weighted median,
// jumps to the bottom.
#pragma once

#include "coding/code.hpp"

namespace aodl {

template <class T>
class Shears {
 public:
  // Tries each ordered pair of components once. A shear is made if, at its first slope, it would
  // take more than the share `tol` off the norms of the two vectors that it changes.
  void run(Code<T>& code, T tol);

 private:
  // At t = 0, for a packet of l: the slope of the penalty from the entries that are not zero, and
  // what the zeros cost whichever way t goes.
  struct Slopes {
    T slope[kLanes<T>], stuck[kLanes<T>];
  };

  Slopes slopes(const Code<T>& code, int j, int first) const;
  T best_step(const Code<T>& code, int j, int l, T way, T excess);
  void add(Code<T>& code, int side, int j, int l, T t);

  Matrix<T> dense_[2];    // Y and W'
  Matrix<T> by_atom_[2];  // Y', and the signs of W
  Matrix<T> norms_;       // of each component: a column for Y, and one for W
  Matrix<T> kinks_;       // a column for where they are, and one for the rates of their entries
};

}  // namespace aodl
