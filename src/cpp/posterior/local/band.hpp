// The precision of one row's gaps under its own lags. In the order of time it is banded, so it is
// factored exactly. As a preconditioner, it makes a long gap take no more steps than a short one.
#pragma once

#include <algorithm>
#include <array>
#include <vector>

#include "posterior/local/api.hpp"

namespace aodl::posterior::local {

// Keeps an explosive filter, or a row with no reading, from running away.
constexpr float kLeastPrecision = 1e-5f;

inline float ridge(Index t, Index lead) {
  return t < lead ? 1.f / static_cast<float>(lead) : kLeastPrecision;
}

// What a row's own past adds to its innovation, by lag, scaled as the mixing scales it.
struct OwnLags {
  std::array<double, kMostLag + 1> factors{};
  Index order = 0;
};

// L D L', with a unit diagonal in L.
class Band {
 public:
  void factor(const OwnLags& own, const float* weights, Index length, Index lead,
              const std::vector<int>& times) {
    size_ = static_cast<Index>(times.size());
    width_ = own.order + 1;
    entries_.assign(size_ * width_, 0.0);
    for (Index g = 0; g < size_; ++g) {
      const Index t = times[g], steps = std::min(width_, length - t);
      double weighted[kMostLag + 1], scaled[kMostLag + 1];
      for (Index l = 0; l < steps; ++l) {
        weighted[l] = own.factors[l] * weights[t + l] * weights[t + l];
      }
      Index reach = 0;
      while (reach < g && t - times[g - reach - 1] < width_) ++reach;
      for (Index b = reach; b >= 0; --b) {
        const Index apart = t - times[g - b];
        double sum = b ? 0 : ridge(t, lead);
        for (Index l = 0; l < std::min(steps, width_ - apart); ++l) {
          sum += weighted[l] * own.factors[l + apart];
        }
        for (Index c = b + 1; c <= reach; ++c) sum -= scaled[c] * at(g - b, c - b);
        scaled[b] = sum;
        at(g, b) = b ? sum * at(g - b, 0) : 1 / std::max<double>(sum, kLeastPrecision);
      }
    }
  }

  void solve(float* x) const {
    for (Index g = 1; g < size_; ++g) {
      double sum = x[g];
      for (Index b = std::min(g, width_ - 1); b > 0; --b) sum -= at(g, b) * x[g - b];
      x[g] = static_cast<float>(sum);
    }
    for (Index g = size_ - 1; g >= 0; --g) {
      double sum = x[g] * at(g, 0);
      for (Index b = std::min(size_ - g, width_) - 1; b > 0; --b) sum -= at(g + b, b) * x[g + b];
      x[g] = static_cast<float>(sum);
    }
  }

  // The diagonal of the inverse, by Takahashi's recurrence, which needs only the inverse's band.
  void variances(float* out) const {
    std::vector<double> inverse(entries_.size());
    const auto entry = [&](Index g, Index b, Index c) -> double& {
      return inverse[(g + std::min(b, c)) * width_ + std::abs(b - c)];
    };
    for (Index g = size_ - 1; g >= 0; --g) {
      Index reach = std::min(size_ - g, width_) - 1;
      while (reach > 0 && at(g + reach, reach) == 0) --reach;
      for (Index b = std::min(size_ - g, width_) - 1; b >= 0; --b) {
        double sum = b ? 0 : at(g, 0);
        for (Index c = 1; c <= reach; ++c) sum -= at(g + c, c) * entry(g, c, b);
        entry(g, 0, b) = sum;
      }
      out[g] = static_cast<float>(std::max(entry(g, 0, 0), at(g, 0)));
    }
  }

 private:
  // L(g, g - b), or 1 / D(g) where b is zero.
  double& at(Index g, Index b) { return entries_[g * width_ + b]; }
  double at(Index g, Index b) const { return entries_[g * width_ + b]; }

  Index size_ = 0, width_ = 1;
  std::vector<double> entries_;
};

}  // namespace aodl::posterior::local
