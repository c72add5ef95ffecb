#include "coding/admm.hpp"

#include "base/eigenpairs.hpp"
#include "base/parallel.hpp"

namespace aodl {
namespace {

constexpr double kRhoPerAlpha = 10;  // on data of unit RMS
constexpr double kLeastRho = 1e-3;   // keeps the systems regular at alpha = 0
constexpr double kTrust = 10;        // the paper's lambda_3: the weight of observed cells in D
// A smaller alpha is approached from this one. Otherwise nothing would shrink the random start, or
// move the gaps from their placeholder.
constexpr double kLeastFirstAlpha = 0.1;
constexpr double kCooling = 0.97;
constexpr int kCheckEvery = 10;

class Admm {
 public:
  // x is X' at unit RMS with NaN for gaps; alpha is in those units.
  Admm(const AdmmSetup& setup, Matrix<double> x, double alpha)
      : setup_(setup), x_(std::move(x)), filled_(x_), alpha_(alpha) {
    for (int side : {0, 1}) {
      const auto& start = setup[side]->start;
      factor_[side] = start[0], sparse_[side] = start[1], dual_[side] = start[2];
    }
    const auto cells = x_.map().array();
    const Index gaps = cells.isNaN().count();
    has_gaps_ = gaps > 0;
    const double mean = cells.isNaN().select(0, cells).sum() / double(cells.size() - gaps);
    filled_.map() = cells.isNaN().select(mean, cells);
    product(expanded_[1], setup[1]->atoms.view(), factor_[1].view());
  }

  bool is_cooling() const { return hot_ > std::max(alpha_, kLeastRho / kRhoPerAlpha); }

  void step() {
    const double alpha = is_cooling() ? std::exchange(hot_, hot_ * kCooling) : alpha_;
    rho_ = std::max(kRhoPerAlpha * alpha, kLeastRho);
    for (int side : {0, 1}) solve(side);
    for (int side : {0, 1}) {
      const double cut = alpha / rho_;
      auto u = sparse_[side].flat();
      u = factor_[side].flat() - dual_[side].flat() / rho_;
      u -= u.cwiseMax(-cut).cwiseMin(cut);
      dual_[side].flat() += rho_ * (u - factor_[side].flat());
    }
    if (!has_gaps_) return;
    product(fit_, expanded_[1].view(), expanded_[0].view().t());
    const auto x = x_.flat().array(), fit = fit_.flat().array();
    filled_.flat() = x.isNaN().select(fit, (fit + kTrust * x) / (1 + kTrust));
  }

  double objective() {
    product(a_, setup_[0]->atoms.view(), sparse_[0].view());
    product(b_, setup_[1]->atoms.view(), sparse_[1].view());
    product(fit_, b_.view(), a_.view().t());
    const auto x = x_.flat().array();
    return x.isNaN().select(0, x - fit_.flat().array()).square().sum() +
           alpha_ * (sparse_[0].flat().lpNorm<1>() + sparse_[1].flat().lpNorm<1>());
  }

  const Matrix<double>& result(int side) const { return sparse_[side]; }

 private:
  // 2 L'L Y B'B + rho Y = 2 L'DB + rho U + Gamma, with B = R W', in the eigenbases of L'L and B'B.
  void solve(int side) {
    const AdmmSide& mine = *setup_[side];
    const View<double> other = expanded_[1 - side].view();
    product(a_, other.t(), other);
    const Index k = other.cols;
    values_.resize(k);
    vectors_.resize(k * k);
    symmetric_eigenpairs(a_.view(), values_.data(), vectors_.data());
    const View<double> basis{vectors_.data(), k, k, 1, k};

    product(a_, side ? filled_.view() : filled_.view().t(), other);
    product(b_, mine.transposed.view(), a_.view());
    b_.flat() = 2 * b_.flat() + rho_ * sparse_[side].flat() + dual_[side].flat();
    product(a_, mine.vectors_t.view(), b_.view());
    product(b_, a_.view(), basis);
    for (Index j = 0; j < k; ++j) {
      const double value = 2 * std::max(values_[j], 0.0);
      for (Index i = 0; i < b_.rows(); ++i) b_(i, j) /= mine.values[i] * value + rho_;
    }
    product(a_, mine.vectors.view(), b_.view());
    product(factor_[side], a_.view(), basis.t());
    product(expanded_[side], mine.atoms.view(), factor_[side].view());
  }

  const AdmmSetup& setup_;
  Matrix<double> x_, filled_, fit_, a_, b_;
  std::array<Matrix<double>, 2> factor_, sparse_, dual_, expanded_;
  double alpha_, hot_ = kLeastFirstAlpha, rho_ = 0;
  std::vector<double> values_, vectors_;
  bool has_gaps_ = false;
};

}  // namespace

Prepared<AdmmSide> prepare_admm(View<double> atoms, const double* values, View<double> vectors,
                                const std::array<View<double>, 3>& start) {
  const auto side = std::make_shared<AdmmSide>();
  side->atoms.assign(atoms);
  side->transposed.assign(atoms.t());
  side->vectors.assign(vectors);
  side->vectors_t.assign(vectors.t());
  side->values.assign(values, values + atoms.cols);
  for (int i = 0; i < 3; ++i) side->start[i].assign(start[i]);
  return {side, atoms.rows, atoms.cols};
}

template <class T>
bool admm(Sample<T>& sample, Code<T>& code, const AdmmSetup& setup, const Settings& settings) {
  code.live = 0;
  if (sample.energy() == 0) return true;
  const double rms = std::sqrt(sample.energy() / static_cast<double>(sample.observed()));
  const double alpha = std::min(settings.value / std::pow(sample.root() * std::sqrt(rms), 3), 1e20);
  Matrix<double> x(sample.data(1).rows(), sample.data(1).cols());
  x.map() = sample.data(1).map().template cast<double>() / rms;
  Admm solver(setup, std::move(x), alpha);

  bool converged = false;
  double last = HUGE_VAL, now = 0;
  for (int step = 1; step <= settings.max_sweeps && !converged; ++step) {
    poll();
    solver.step();
    if ((step % kCheckEvery || solver.is_cooling()) && step < settings.max_sweeps) continue;
    now = solver.objective();
    converged = std::abs(std::exchange(last, now) - now) < settings.tol * now;
  }
  // The steps shrink as rho grows, so at a huge alpha they stall above the zero code's objective.
  if (!(now < static_cast<double>(sample.observed())) && settings.max_sweeps >= kCheckEvery) {
    return true;
  }
  for (int j = 0; j < code.rank(); ++j) {
    code.open();
    for (int side : {0, 1}) {
      const Matrix<double>& u = solver.result(side);
      for (int i = 0; i < u.rows(); ++i) {
        code[side].columns[j].push(i, static_cast<T>(u(i, j) * std::sqrt(rms)));
      }
    }
  }
  code.compact();
  return converged;
}

template bool admm(Sample<float>&, Code<float>&, const AdmmSetup&, const Settings&);
template bool admm(Sample<double>&, Code<double>&, const AdmmSetup&, const Settings&);

}  // namespace aodl
