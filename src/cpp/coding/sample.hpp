// One sample as the coders see it: scaled to about unit RMS, with the products that they ask of it.
#pragma once

#include "coding/code.hpp"

namespace aodl {

template <class T>
class Sample {
 public:
  // The cells are borrowed. Returns false, with nothing to code, if no cell is observed or one is
  // out of range.
  bool load(const T* cells, const Pair<T>& pair);
  // Becomes a rounded copy of a loaded sample.
  void load(const Sample<double>& exact, const Pair<T>& pair);
  // Changes to other layouts of the same atoms.
  void use(const Pair<T>& pair) { pair_ = pair; }

  // The data was divided by root^2, a power of four, so each factor scales back exactly by root.
  double root() const { return root_; }
  double energy() const { return energy_; }
  Index observed() const { return observed_; }
  Index cells() const { return source_.rows * source_.cols; }
  bool has_gaps() const { return observed_ < cells(); }
  // Whether a step on it takes far longer than a look at the clock.
  bool is_large() const { return pair_[0]->size() * pair_[1]->size() + cells() > 8192; }

  // X for side 0 and X' for side 1, with NaN for gaps.
  const Matrix<T>& data(int side);

  // The squared error on observed cells. With gaps, it also sets the residual there and fills the
  // others, both laid out like data(side).
  double measure(const Code<T>& code, int side = 1);
  // After measure(code, side): the sample with its gaps filled by the fit. With gaps, the residual
  // is divided by `surrogate`: the quadratic of that curvature has the masked error's gradient.
  const Matrix<T>& filled(int side, T surrogate = 1);
  // The inner product of the residual with the fit.
  double residual_dot_fit(const Code<T>& code);
  // L Y or R W', as of the last measure().
  const Matrix<T>& expanded(int side) const { return expanded_[side]; }

  // Forms C = L'XR from filled(0, surrogate), so with gaps after measure(code, 0).
  void project(T surrogate = 1);
  // C for side 0 and C' for side 1.
  const Matrix<T>& projection(int side) const { return projection_[side]; }

  // Call before correlating `live` components. Returns whether C has been formed.
  bool project_if_cheaper(int live, int side);
  // out = C W' for side 0, or C'Y for side 1; through X if C has not been formed.
  void correlate(const Code<T>& code, int side, Matrix<T>& out);
  // The same of the residual, after measure(code, side).
  void correlate_residual(int side, Matrix<T>& out);

 private:
  template <class>
  friend class Sample;

  void start(const Pair<T>& pair);
  template <bool kKeep>
  double compare(int side);
  double projection_cost(int first) const;

  Pair<T> pair_{};
  std::array<Matrix<T>, 2> data_, residual_, completed_, expanded_, projection_;
  std::array<bool, 2> has_data_{};
  View<T> source_{};  // X', once multiplied by scale_
  T scale_ = 1;
  Matrix<T> half_, filled_;
  std::vector<double> errors_;  // of the parts of the sample
  double root_ = 1, energy_ = 0;
  double spent_ = 0;  // multiplications that C would have saved so far
  Index observed_ = 0;
  bool projected_ = false;
};

}  // namespace aodl
