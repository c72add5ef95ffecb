#include "learning/varimax.hpp"

#include <cmath>
#include <numeric>

#include "base/product.hpp"

namespace aodl {
namespace {

constexpr double kSettled = 3e-3;  // the share of the fourth powers that a sweep must add

// A basis of the same space, in which each atom is as near a single row as the earlier ones allow:
// the pivoted Cholesky factor of the space's projector.
Matrix<double> near_rows(const Matrix<double>& atoms) {
  const int count = static_cast<int>(atoms.cols());
  Matrix<double> basis(atoms.rows(), count), reach(atoms.rows(), 1);
  std::vector<int> order(count);
  std::iota(order.begin(), order.end(), 0);
  std::vector<double> weights(count);
  for (int j = 0; j < count; ++j) reach.vec(0) += atoms.vec(j).cwiseAbs2();
  for (int j = 0; j < count; ++j) {
    const Index row = std::max_element(reach.col(0), reach.col(0) + atoms.rows()) - reach.col(0);
    for (int l = 0; l < count; ++l) weights[l] = atoms(row, l);
    combine<double>(basis.col(j), nullptr, atoms, order.data(), weights.data(), count);
    for (int l = 0; l < j; ++l) weights[l] = -basis(row, l);
    combine(basis.col(j), basis.col(j), basis, order.data(), weights.data(), j);
    basis.vec(j) /= std::sqrt(reach(row, 0));
    reach.vec(0) -= basis.vec(j).cwiseAbs2();
  }
  return basis;
}

// Turns two atoms by the best angle, a quarter of that of sum (x + iy)^4. Returns the gain.
double turn(double* x, double* y, Index size) {
  using P = Packet<double>;
  P uu = splat(0.0), vv = uu, uv = uu;
  for (Index i = 0; i < size; i += kLanes<double>) {
    const P a = load(x + i), b = load(y + i);
    const P u = pmul(padd(a, b), psub(a, b)), v = pmul(a, b);
    uu = pmadd(u, u, uu);
    vv = pmadd(v, v, vv);
    uv = pmadd(u, v, uv);
  }
  const double real = predux(uu) - 4 * predux(vv), imaginary = 4 * predux(uv);
  const double length = std::sqrt(real * real + imaginary * imaginary);
  if (!(length - real > 1e-6 * length)) return 0;
  const double cos_twice = std::sqrt(std::max((1 + real / length) / 2, 0.0));
  const P cos = splat(std::sqrt((1 + cos_twice) / 2));
  const P sin = splat(std::copysign(std::sqrt((1 - cos_twice) / 2), imaginary));
  for (Index i = 0; i < size; i += kLanes<double>) {
    const P a = load(x + i), b = load(y + i);
    store(x + i, pmadd(cos, a, pmul(sin, b)));
    store(y + i, psub(pmul(cos, b), pmul(sin, a)));
  }
  return (length - real) / 4;
}

}  // namespace

void varimax(View<double> atoms, int sweeps, double* out, const Team& team) {
  Matrix<double> basis;
  basis.assign(atoms);
  parallel_for(team.at_most(1), 1, [&](Index) {
    basis = near_rows(basis);
    for (int sweep = 0; sweep < sweeps; ++sweep) {
      double gain = 0;
      for (Index j = 0; j < basis.cols(); ++j) {
        poll();
        for (Index l = 0; l < j; ++l) gain += turn(basis.col(l), basis.col(j), basis.stride());
      }
      if (gain < kSettled * basis.flat().array().square().square().sum()) break;
    }
  });
  for (Index i = 0; i < atoms.rows; ++i) {
    for (Index j = 0; j < atoms.cols; ++j) out[i * atoms.cols + j] = basis(i, j);
  }
}

}  // namespace aodl
