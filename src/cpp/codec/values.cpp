// Passes over a block's values that NumPy would make in several, each with a block to allocate.
#include "codec/strict.hpp"
//
#include <algorithm>
#include <cmath>

#include "codec/api.hpp"

namespace aodl::codec {

template <class T>
void restore(const double* heights, Index count, const Uniform& uniform, T* out) {
  const auto [low, high, unit] = uniform;
  const double origin = low / unit;
  for (Index i = 0; i < count; ++i) out[i] = within((heights[i] + origin) * unit, low, high);
}

template <class T>
void to_heights(const T* values, Index count, double low, double unit, bool whole, double* out) {
  const double origin = low / unit;
  if (whole) {
    for (Index i = 0; i < count; ++i) out[i] = nearest(values[i] / unit) - origin;
  } else {
    for (Index i = 0; i < count; ++i) out[i] = values[i] / unit - origin;
  }
}

// The first loop has no branch, so that the compiler turns it into vectors.
template <class T>
void round_to_lattice(const T* __restrict values, Index count, const Lattice& lattice,
                      T* __restrict out, bool* __restrict strays) {
  const auto [step, bound, most] = lattice;
  for (Index i = 0; i < count; ++i) {
    const double multiple = nearest(values[i] / step);
    out[i] = multiple * step;
    const bool is_near = std::abs(double{out[i]} - values[i]) <= bound;
    const bool is_in_range = std::abs(multiple) <= most;
    strays[i] = !(is_near & is_in_range);
  }
  for (Index i = 0; i < count; ++i) {
    if (strays[i]) out[i] = values[i];
  }
}

template <class T>
Misses measure(const T* one, const T* other, const std::uint8_t* kinds, Index count, double unit) {
  constexpr int kWidth = 32;
  double largest[kWidth] = {}, squares[kWidth] = {};
  const double per_unit = 1 / unit;
  for (Index first = 0; first < count; first += kWidth) {
    const Index size = std::min<Index>(kWidth, count - first);
    double misses[kWidth] = {};
    for (Index t = 0; t < size; ++t)
      misses[t] = std::abs(double{one[first + t]} - other[first + t]);
    if (kinds) {
      std::uint8_t skipped[kWidth] = {};
      std::copy_n(kinds + first, size, skipped);
      for (int t = 0; t < kWidth; ++t) misses[t] = skipped[t] ? 0 : misses[t];
    }
    for (int t = 0; t < kWidth; ++t) {
      largest[t] = largest[t] > misses[t] ? largest[t] : misses[t];
      squares[t] += (misses[t] * per_unit) * (misses[t] * per_unit);
    }
  }
  Misses total{*std::max_element(largest, largest + kWidth), 0};
  for (const double sum : squares) total.squares += sum;
  return total;
}

namespace {

// For a whole number from -1022 to 1023. Adding 2^52 leaves it in the lowest bits.
double exactly_two_to(double exponent) {
  const double shifted = exponent + (0x1p52 + 1023);
  std::uint64_t bits;
  std::memcpy(&bits, &shifted, sizeof bits);
  bits <<= 52;
  double power;
  std::memcpy(&power, &bits, sizeof power);
  return power;
}

}  // namespace

// Taylor's series by Horner's rule. The scale comes in two halves, as it may not be a double.
void power_of_two(double* exponents, Index count) {
  for (Index i = 0; i < count; ++i) exponents[i] = within(exponents[i], -1080.0, 1025.0);
  for (Index i = 0; i < count; ++i) {
    const double whole = nearest(exponents[i]), half = nearest(0.5 * whole);
    const double x = (exponents[i] - whole) * 0.6931471805599453;
    double sum = 1;
#pragma GCC unroll 13
    for (int k = 13; k > 0; --k) sum = 1 + (x * (1.0 / k)) * sum;
    exponents[i] = (sum * exactly_two_to(half)) * exactly_two_to(whole - half);
  }
}

template void restore(const double*, Index, const Uniform&, float*);
template void restore(const double*, Index, const Uniform&, double*);
template void to_heights(const float*, Index, double, double, bool, double*);
template void to_heights(const double*, Index, double, double, bool, double*);
template void round_to_lattice(const float*, Index, const Lattice&, float*, bool*);
template void round_to_lattice(const double*, Index, const Lattice&, double*, bool*);
template Misses measure(const float*, const float*, const std::uint8_t*, Index, double);
template Misses measure(const double*, const double*, const std::uint8_t*, Index, double);

}  // namespace aodl::codec
