#include "baselines/lasso.hpp"

#include <algorithm>
#include <cmath>
#include <functional>

#include "base/parallel.hpp"
#include "base/product.hpp"

namespace aodl::baselines {
namespace {

constexpr double kTolerance = 1e-3;  // of both residuals, relative
constexpr double kFloor = 1e-7;      // and absolute, on a sample of unit norm
constexpr int kBalanceEvery = 4;

// The constraint is Z = U, and with gaps also L Z R' = D: then no step needs more than a division
// in the eigenvectors' basis. The duals are scaled by 1 / rho.
class Admm {
 public:
  Admm(Problem& problem, const Spectrum& left, const Spectrum& right, Dense& u)
      : problem_(problem), left_(left), right_(right), u_(u), curvature_(problem.zero_code()) {
    curvature_.map() = left.values * right.values.transpose();
    // These duals are optimal if u is, which makes a warm start count.
    problem.residual(cell_dual_, u);
    cell_dual_.flat() *= -2 / rho_;
    problem.analyse(dual_, cell_dual_);
    dual_.flat() *= -1;
    if (u.flat().isZero(0)) dual_.flat().setZero(), cell_dual_.flat().setZero();
    if (problem.has_gaps()) {
      sandwich(cells_, problem.left.atoms.view(), u, problem.right.atoms.view(), half_);
    } else {
      sandwich(data_, left.rotated.view().t(), problem.x, right.rotated.view().t(), half_);
    }
  }

  // Returns whether it has converged.
  bool step(const LassoSettings& settings, bool balance) {
    solve_for_z();
    double gap = 0, move = 0;  // the squared primal and dual residuals
    if (problem_.has_gaps()) {
      sandwich(fit_, left_.rotated.view(), rotated_, right_.rotated.view(), half_);
      previous_ = cells_;
      cells_.flat() = (2 * problem_.x.flat() + rho_ * (fit_.flat() + cell_dual_.flat())).array() /
                      (2 * problem_.mask.flat().array() + rho_);
      cell_dual_.flat() += fit_.flat() - cells_.flat();
      gap = (fit_.flat() - cells_.flat()).squaredNorm();
      move = (cells_.flat() - previous_.flat()).squaredNorm();
    }
    previous_ = u_;
    dual_.flat() += z_.flat();
    const double cut =
        settings.max_nnz > 0 ? cut_for(settings.max_nnz) : settings.alpha / problem_.norm / rho_;
    u_.flat() = dual_.flat() - dual_.flat().cwiseMin(cut).cwiseMax(-cut);
    dual_.flat() -= u_.flat();
    gap += (z_.flat() - u_.flat()).squaredNorm();
    move += (u_.flat() - previous_.flat()).squaredNorm();

    // The gap matters beside the sample's residual, which the duals measure, and not its norm.
    const double dual = dual_.flat().norm();
    const double primal_share = std::sqrt(gap) / (rho_ * dual / 2 + kFloor / kTolerance);
    const double dual_share = std::sqrt(move) / (dual + kFloor / kTolerance / rho_);
    if (balance && primal_share > 10 * dual_share) scale_rho(2);
    if (balance && dual_share > 10 * primal_share) scale_rho(0.5);
    return std::max(primal_share, dual_share) <= kTolerance;
  }

 private:
  void solve_for_z() {
    z_ = u_;
    z_.flat() -= dual_.flat();
    sandwich(rotated_, left_.vectors.view().t(), z_, right_.vectors.view().t(), half_);
    if (problem_.has_gaps()) {
      fit_ = cells_;
      fit_.flat() -= cell_dual_.flat();
      sandwich(data_, left_.rotated.view().t(), fit_, right_.rotated.view().t(), half_);
    }
    const double weight = problem_.has_gaps() ? 1 : 2 / rho_;
    rotated_.flat() = (weight * data_.flat() + rotated_.flat()).array() /
                      (weight * curvature_.flat().array() + 1);
    sandwich(z_, left_.vectors.view(), rotated_, right_.vectors.view(), half_);
  }

  // The threshold that leaves at most n entries of the dual.
  double cut_for(Index n) {
    sizes_ = dual_.flat().cwiseAbs();
    if (n >= sizes_.size()) return 0;
    std::nth_element(sizes_.begin(), sizes_.begin() + n, sizes_.end(), std::greater<>());
    return std::max(sizes_[n], problem_.precision);
  }

  void scale_rho(double factor) {
    if (rho_ * factor < 1e-5 || rho_ * factor > 1e3) return;
    rho_ *= factor;
    dual_.flat() /= factor;
    cell_dual_.flat() /= factor;
  }

  Problem& problem_;
  const Spectrum &left_, &right_;
  Dense &u_, curvature_;
  Dense z_, dual_, cells_, cell_dual_, data_, rotated_, fit_, previous_, half_;
  Eigen::VectorXd sizes_;
  double rho_ = 0.5;
};

}  // namespace

Spectrum::Spectrum(const Side& side, const double* eigenvalues, View<double> eigenvectors)
    : values(Eigen::Map<const Eigen::VectorXd>(eigenvalues, eigenvectors.cols)) {
  vectors.assign(eigenvectors);
  product(rotated, side.atoms.view(), vectors.view());
}

bool solve_lasso(Problem& problem, const Spectrum& left, const Spectrum& right,
                 const LassoSettings& settings, Dense& z) {
  Admm admm(problem, left, right, z);
  bool converged = false;
  // rho changes ever more rarely, as ADMM is only sure to converge once it is fixed.
  for (int n = 1, due = kBalanceEvery; n <= settings.max_steps && !converged; ++n) {
    poll();
    converged = admm.step(settings, n == due);
    if (n == due) due += kBalanceEvery + n / 8;
  }
  return settings.max_nnz > 0 ? problem.refit(z) : converged;
}

}  // namespace aodl::baselines
