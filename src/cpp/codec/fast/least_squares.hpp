// Ridge regression from examples that come a vector at a time. Each lane has sums of its own, so
// the result has the same bits on every instruction set.
#pragma once

#include <array>

#include "codec/fast/pass.hpp"

namespace aodl::codec::fast {

inline float total(const Run& run) {
  float lanes[kLanes];
  run.store(lanes);
  using Four = Lanes<float, 4>;
  ((Four(lanes) + Four(lanes + 8)) + (Four(lanes + 4) + Four(lanes + 12))).store(lanes);
  return (lanes[0] + lanes[2]) + (lanes[1] + lanes[3]);
}

template <int kFeatures>
class LeastSquares {
 public:
  using Weights = std::array<double, kFeatures>;

  // The features and then the target, each times the root of the example's weight.
  void add(const Run* example) {
    Run* sum = sums_;
    for (int a = 0; a <= kFeatures; ++a) {
      const Run factor = example[a];
      for (int b = 0; b <= a; ++b, ++sum) *sum = *sum + factor * example[b];
    }
  }

  // By coordinate descent, with no weight larger than `most`.
  Weights solve(double most) const {
    Weights gram[kFeatures + 1] = {}, inverses, weights{};
    const Run* sum = sums_;
    for (int a = 0; a <= kFeatures; ++a) {
      for (int b = 0; b <= a && b < kFeatures; ++b) gram[a][b] = total(*sum++);
    }
    for (int a = 0; a < kFeatures; ++a) {
      for (int b = 0; b < a; ++b) gram[b][a] = gram[a][b];
      inverses[a] = 1 / (gram[a][a] += kRidge);
    }
    Weights gradient = gram[kFeatures];
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
      for (int a = 0; a < kFeatures; ++a) {
        const double next = within(weights[a] + gradient[a] * inverses[a], -most, most);
        const double change = next - weights[a];
        for (int b = 0; b < kFeatures; ++b) gradient[b] -= change * gram[a][b];
        weights[a] = next;
      }
    }
    return weights;
  }

 private:
  static constexpr int kSweeps = 24;
  static constexpr double kRidge = 1;
  Run sums_[(kFeatures + 1) * (kFeatures + 2) / 2];  // the lower triangle
};

}  // namespace aodl::codec::fast
