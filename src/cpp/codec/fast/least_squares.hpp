// Weighted ridge regression from examples that come a vector at a time. Each lane has sums of its
// own, so the result has the same bits on every instruction set.
#pragma once

#include <algorithm>
#include <array>

#include "codec/fast/pass.hpp"

namespace aodl::codec::fast {

class LeastSquares {
 public:
  using Run = Lanes<float, kLanes>;
  using Weights = std::array<double, kMostTaps>;

  explicit LeastSquares(int n_features) : n_(n_features) {}

  // The features and then the target, each times the root of the example's weight.
  Run example[kMostTaps];

  void add() {
    Run* sum = sums_;
    for (int a = 0; a <= n_; ++a) {
      const Run factor = example[a];
      for (int b = 0; b <= a; ++b, ++sum) *sum = *sum + factor * example[b];
    }
  }

  // By coordinate descent, within bounds.
  Weights solve(double least, double most) const {
    constexpr int kSweeps = 32;
    constexpr double kRidge = 1;
    Weights gram[kMostTaps + 1] = {}, inverses, weights{};
    const Run* sum = sums_;
    for (int a = 0; a <= n_; ++a) {
      for (int b = 0; b <= a && b < n_; ++b, ++sum) gram[a][b] = gram[b][a] = total(*sum);
    }
    for (int a = 0; a < n_; ++a) inverses[a] = 1 / (gram[a][a] += kRidge);
    Weights gradient = gram[n_];
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
      for (int a = 0; a < n_; ++a) {
        const double next = within(weights[a] + gradient[a] * inverses[a], least, most);
        const double change = next - weights[a];
        for (int b = 0; b < kMostTaps; ++b) gradient[b] -= change * gram[a][b];
        weights[a] = next;
      }
    }
    return weights;
  }

  static float total(const Run& run) {
    float lanes[kLanes];
    run.store(lanes);
    using Four = Lanes<float, 4>;
    ((Four(lanes) + Four(lanes + 8)) + (Four(lanes + 4) + Four(lanes + 12))).store(lanes);
    return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
  }

 private:
  int n_;
  Run sums_[kMostTaps * (kMostTaps + 1) / 2];  // the lower triangle
};

}  // namespace aodl::codec::fast
