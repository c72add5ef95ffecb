#include "baselines/problem.hpp"

#include <cmath>
#include <limits>

#include "base/parallel.hpp"
#include "base/product.hpp"

namespace aodl::baselines {
namespace {

constexpr int kRefitSteps = 1000;
constexpr double kRefitTolerance = 1e-7;  // of the squared gradient, over the squared residual

}  // namespace

void sandwich(Dense& out, View<double> a, const Dense& b, View<double> c, Dense& half) {
  product(half, a, b.view());
  product(out, half.view(), c.t());
}

Side::Side(View<double> columns) {
  atoms.assign(columns);
  outer_square(gram, atoms.view().t());
}

template <class T>
Problem::Problem(const Side& left, const Side& right, View<T> sample)
    : left(left),
      right(right),
      x(sample.rows, sample.cols),
      mask(sample.rows, sample.cols),
      precision(std::numeric_limits<T>::epsilon()) {
  for (Index i = 0; i < sample.rows; ++i) {
    for (Index j = 0; j < sample.cols; ++j) {
      if (std::isnan(sample(i, j))) continue;
      x(i, j) = sample(i, j);
      mask(i, j) = 1;
      ++observed;
    }
  }
  norm = x.flat().norm();
  if (norm > 0) x.flat() /= norm;
}

template Problem::Problem(const Side&, const Side&, View<float>);
template Problem::Problem(const Side&, const Side&, View<double>);

void Problem::synthesise(Dense& out, const Dense& z) {
  sandwich(out, left.atoms.view(), z, right.atoms.view(), half_);
  out.flat().array() *= mask.flat().array();
}

void Problem::analyse(Dense& out, const Dense& cells) {
  product(half_, cells.view(), right.atoms.view());
  product(out, left.atoms.view().t(), half_.view());
}

void Problem::residual(Dense& out, const Dense& z) {
  synthesise(out, z);
  out.flat() = x.flat() - out.flat();
}

bool Problem::refit(Dense& z) {
  const Eigen::ArrayXd support = (z.flat().array() != 0).cast<double>();
  Dense rest, gradient, image, direction = zero_code();
  residual(rest, z);
  double previous = 1;
  for (int step = 0; step < kRefitSteps; ++step) {
    poll();
    analyse(gradient, rest);
    gradient.flat().array() *= support;
    const double slope = gradient.flat().squaredNorm();
    if (slope <= kRefitTolerance * rest.flat().squaredNorm() + 1e-20) return true;
    direction.flat() = gradient.flat() + slope / previous * direction.flat();
    synthesise(image, direction);
    const double length = slope / image.flat().squaredNorm();
    z.flat() += length * direction.flat();
    rest.flat() -= length * image.flat();
    previous = slope;
  }
  return false;
}

}  // namespace aodl::baselines
