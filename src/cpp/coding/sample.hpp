// One sample as the coders see it: scaled to about unit RMS, with the products that they ask of it.
#pragma once

#include "coding/code.hpp"

namespace aodl {

template <class T>
class Sample {
 public:
  // Returns false, with nothing to code, if no cell is observed or one is out of range.
  bool load(const T* cells, const Pair<T>& pair);

  // The data was divided by root^2, a power of four, so each factor scales back exactly by root.
  double root() const { return root_; }
  double energy() const { return energy_; }
  Index observed() const { return observed_; }
  Index cells() const { return data_[1].rows() * data_[1].cols(); }
  bool has_gaps() const { return observed_ < cells(); }

  // X for side 0 and X' for side 1, with NaN for gaps.
  const Matrix<T>& data(int side);

  // Sets the residual on observed cells, laid out like data(side), and returns its squared norm.
  double measure(const Code<T>& code, int side = 1);
  const Matrix<T>& residual(int side) const { return residual_[side]; }
  // The inner product of the residual with the fit.
  double residual_dot_fit(const Code<T>& code);
  // L Y or R W', as of the last measure().
  const Matrix<T>& expanded(int side) const { return expanded_[side]; }

  // Forms C = L'XR. With gaps, the fit plus the residual over `stiffness` stands in for X: the
  // quadratic with that curvature has the masked error's gradient at this code.
  void project(const Code<T>& code, T stiffness);
  bool is_projected() const { return projected_; }
  // C for side 0 and C' for side 1.
  const Matrix<T>& projection(int side) const { return projection_[side]; }

  // out = C W' for side 0, or C'Y for side 1, by the cheaper way. Not for samples with gaps.
  void correlate(const Code<T>& code, int side, Matrix<T>& out);
  // The same of the residual, after measure(code, side).
  void correlate_residual(int side, Matrix<T>& out);

 private:
  double projection_cost(int first) const;

  Pair<T> pair_{};
  std::array<Matrix<T>, 2> data_, residual_, expanded_, projection_;
  Matrix<T> half_;
  double root_ = 1, energy_ = 0;
  double spent_ = 0;  // multiplications that C would have saved so far
  Index observed_ = 0;
  bool transposed_ = false, projected_ = false;
};

}  // namespace aodl
