// A code from the least-squares coefficients, for a few atoms that overlap.
//
// Greedy choice fails there: a sum of two atoms can look most like a third. But if the atoms are
// independent and the sample has a small exact code, then Z = L^+ X R^+' is that code's product
// YW. Sparse Gaussian elimination, with the pivots of Markowitz (1957), factors it again.
#pragma once

#include "coding/sample.hpp"
#include "coding/shears.hpp"

namespace aodl {

template <class T>
class Elimination {
 public:
  // Returns whether Z has factors of at most `max_nnz` entries, and puts them in `out`. `found` is
  // the best code so far, which fills the gaps.
  bool propose(Sample<T>& sample, const Code<T>& found, Index max_nnz, bool nonnegative,
               Code<T>& out);

 private:
  Index drop_insignificant(const std::array<const Dual<T>*, 2>& duals, T least);
  void eliminate_one(Code<T>& out);

  Matrix<T> half_, z_;
  std::array<std::vector<int>, 2> counts_;  // the non-zeros in each row and each column of z_
  Shears<T> shears_;
};

}  // namespace aodl
