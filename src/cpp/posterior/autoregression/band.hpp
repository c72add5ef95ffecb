// The precision of one row's gaps under its own lags. In the order of time it is banded, so it is
// factored exactly. As a preconditioner, it makes a long gap take no more steps than a short one.
#pragma once

#include <Eigen/Core>
#include <array>

#include "posterior/aligned.hpp"
#include "posterior/autoregression/api.hpp"

namespace aodl::posterior::autoregression {

// Keeps an explosive filter, or a row with no reading, from running away.
constexpr float kLeastPrecision = 1e-5f;

// Each step of a banded solve waits for the one before, so several solves run side by side.
constexpr Index kSystems = 8;
using Vectors = Eigen::Array<float, kSystems, Eigen::Dynamic>;  // a row for each system
using Lanes = Eigen::Array<double, kSystems, 1>;

inline Lanes widened(const float* from) {
  Lanes result;
  for (Index k = 0; k < kSystems; ++k) result[k] = from[k];
  return result;
}

inline void narrow(const Lanes& values, float* to) {
  for (Index k = 0; k < kSystems; ++k) to[k] = static_cast<float>(values[k]);
}

inline double dot(const Vectors& a, const Vectors& b) {
  Lanes sum = Lanes::Zero();
  for (Index g = 0; g < a.cols(); ++g) sum += widened(&a(0, g)) * widened(&b(0, g));
  return sum.sum();
}

// L D L' of each system, with a unit diagonal in L.
class Bands {
 public:
  using Entries = std::array<Lanes, kMostLag + 1>;  // those at (g, g - b), by b

  void factor(Aligned<Entries> matrices) {
    factors_ = std::move(matrices);
    for (Index g = 0; g < static_cast<Index>(factors_.size()); ++g) {
      Entries scaled = factors_[g];  // becomes row g of L D
      for (Index b = std::min(g, kMostLag); b >= 0; --b) {
        for (Index c = b + 1; c <= kMostLag; ++c) scaled[b] -= scaled[c] * factors_[g - b][c - b];
        if (b) factors_[g][b] = scaled[b] * factors_[g - b][0];
      }
      factors_[g][0] = scaled[0].max(double{kLeastPrecision}).inverse();
    }
  }

  void solve(const Vectors& right, Vectors& x) const {
    // Without it, what fades in a long gap would become subnormal, which is slow.
    constexpr double kOffset = 1e-15;
    const Index size = x.cols();
    for (Index g = 0; g < size; ++g) {
      Lanes sum = widened(&right(0, g)) + kOffset;
      for (Index b = kMostLag; b > 0; --b) {
        if (b <= g) sum -= factors_[g][b] * widened(&x(0, g - b));
      }
      narrow(sum, &x(0, g));
    }
    for (Index g = size - 1; g >= 0; --g) {
      Lanes sum = widened(&x(0, g)) * factors_[g][0];
      for (Index b = kMostLag; b > 0; --b) {
        if (g + b < size) sum -= factors_[g + b][b] * widened(&x(0, g + b));
      }
      narrow(sum, &x(0, g));
    }
  }

  // The inverses' diagonals, by Takahashi's recurrence, which needs only their bands.
  Vectors variances() const {
    const auto size = static_cast<Index>(factors_.size());
    Vectors result(kSystems, size);
    std::array<Entries, kMostLag + 1> inverse;  // its entries at (g + c, g + c + b), by c and b
    for (Entries& row : inverse) row.fill(Lanes::Zero());
    for (Index g = size - 1; g >= 0; --g) {
      Entries below;
      for (Index c = 1; c <= kMostLag; ++c) {
        below[c] = g + c < size ? factors_[g + c][c] : Lanes::Zero();
      }
      for (Index b = kMostLag; b >= 0; --b) {
        Lanes sum = b ? Lanes::Zero() : factors_[g][0];
        for (Index c = 1; c <= kMostLag; ++c) {
          sum -= below[c] * inverse[std::min(b, c)][std::abs(b - c)];
        }
        inverse[0][b] = sum;
      }
      narrow(inverse[0][0].max(factors_[g][0]), &result(0, g));
      for (Index c = kMostLag; c > 0; --c) {
        for (Index b = 0; b + c <= kMostLag; ++b) inverse[c][b] = inverse[c - 1][b];
      }
    }
    return result;
  }

 private:
  Aligned<Entries> factors_;  // L, with 1 / D on its diagonal
};

}  // namespace aodl::posterior::autoregression
