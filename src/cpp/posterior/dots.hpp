// A' B for two tall matrices of few columns, which come a strip of rows at a time.
#pragma once

#include "base/matrix.hpp"
#include "posterior/stack.hpp"

namespace aodl::posterior {

class Dots {
 public:
  static constexpr Index kRows = 192;  // of a strip, which then stays in the first cache

  // A strip of zeros with at least so many columns.
  static Plane strip(Index cols) { return {kRows, parts_of(cols, kTall) * kTall}; }

  Dots(const Plane& a, const Plane& b) : a_(a), b_(b), sums_(kLanes<float>, a.cols() * b.cols()) {}

  // Adds what the strips hold now. If they are one strip, half of the result is enough.
  void add() {
    for (Index i = 0; i < a_.cols(); i += kTall) {
      for (Index j = 0; j < (&a_ == &b_ ? i + kTall : b_.cols()); j += kWide) add_tile(i, j);
    }
  }

  float operator()(Index i, Index j) const {
    if (&a_ == &b_ && i < j) std::swap(i, j);
    return predux(load(sums_.col(i * b_.cols() + j)));
  }

 private:
  static constexpr int kTall = 4, kWide = kLanes<float> == 16 ? 4 : 2;  // sums fit in registers

  void add_tile(Index i, Index j) {
    const float *const a = a_.col(i), *const b = b_.col(j);
    Packet<float> sums[kTall][kWide];
    for (auto& row : sums) {
      for (auto& sum : row) sum = splat(0.f);
    }
    for (Index t = 0; t < kRows; t += kLanes<float>) {
      for (int p = 0; p < kTall; ++p) {
        const Packet<float> left = load(a + p * kRows + t);
        for (int q = 0; q < kWide; ++q) {
          sums[p][q] = pmadd(left, load(b + q * kRows + t), sums[p][q]);
        }
      }
    }
#pragma GCC unroll 4
    for (int p = 0; p < kTall; ++p) {
      float* const to = sums_.col((i + p) * b_.cols() + j);
#pragma GCC unroll 4
      for (int q = 0; q < kWide; ++q) {
        store(to + q * kLanes<float>, padd(load(to + q * kLanes<float>), sums[p][q]));
      }
    }
  }

  const Plane &a_, &b_;
  Plane sums_;  // a packet for each entry
};

}  // namespace aodl::posterior
