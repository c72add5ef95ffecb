// One sample and two dictionaries: the map Z -> mask * (L Z R') that the baselines' coders invert.
// They work in double precision on a sample of unit norm, whatever the data's type and scale.
#pragma once

#include "base/matrix.hpp"

namespace aodl::baselines {

using Dense = Matrix<double>;

// out = a b c'; `half` is scratch.
void sandwich(Dense& out, View<double> a, const Dense& b, View<double> c, Dense& half);

struct Side {
  explicit Side(View<double> columns);
  Dense atoms, gram;
};

class Problem {
 public:
  // NaN in the sample is a gap.
  template <class T>
  Problem(const Side& left, const Side& right, View<T> sample);

  Dense zero_code() const { return {left.atoms.cols(), right.atoms.cols()}; }
  bool has_gaps() const { return observed < x.rows() * x.cols(); }

  void synthesise(Dense& out, const Dense& z);   // mask * (L z R')
  void analyse(Dense& out, const Dense& cells);  // L' cells R
  void residual(Dense& out, const Dense& z);     // x - mask * (L z R')

  // Least squares on the non-zeros of z, by conjugate gradients. Returns whether it converged.
  bool refit(Dense& z);

  const Side &left, &right;
  Dense x, mask;  // both are 0 in gaps
  Index observed = 0;
  double norm = 0;   // that x was divided by; not finite if a cell was not
  double precision;  // of the data's type

 private:
  Dense half_;
};

}  // namespace aodl::baselines
