#include "base/product.hpp"
#include "posterior/bases.hpp"

namespace aodl::posterior {
namespace {

constexpr float kLeastPower = 1e-10f;  // keeps V above zero, and near what float32 resolves

}  // namespace

void Variances::precision(Plane& out, Index s, float floor) const {
  Plane weighted;
  weighted.assign(factors[1]);
  for (Index r = 0; r < weighted.cols(); ++r) weighted.vec(r) *= factors[0](s, r);
  product(out, factors[2], weighted.view().t());
  // Whole packets are divided, and the padding cleared after.
  out.flat() = (out.flat().array() + floor).inverse();
  for (Index i = 0; i < out.cols(); ++i) std::fill(&out(out.rows(), i), out.col(i + 1), 0.f);
}

void variance_sums(Stack<const float> coefficients, const Variances& variances, float floor,
                   int side, Stack<float> up, Stack<float> down, const Team& team) {
  parallel_for(team, coefficients.size, [&](Index s) {
    Plane precision, excess, sums;
    variances.precision(precision, s, floor + kLeastPower);
    excess.assign(coefficients[s]);
    excess.flat() =
        (excess.flat().array().square() + kLeastPower) * precision.flat().array().square();
    for (const auto& [terms, out] : {std::pair{&excess, up}, std::pair{&precision, down}}) {
      if (side == 0) {
        product(sums, variances.factors[2].t(), terms->view());
      } else {
        product(sums, terms->view(), variances.factors[1]);
      }
      const View<float> result = side == 0 ? sums.view() : sums.view().t();
      for (Index r = 0; r < out.rows; ++r) {
        for (Index k = 0; k < out.cols; ++k) out.row(s, r)[k] = result(r, k);
      }
    }
  });
}

}  // namespace aodl::posterior
