// Include this first. A decoder must repeat the encoder's predictions bit for bit on any machine,
// so the codec uses only what IEEE 754 defines exactly (+, -, *, / and sqrt), in the order written.
// Vectors run across independent results, never along a sum.
#pragma once

#ifdef __FAST_MATH__
#error "the codec cannot be built with -ffast-math"
#endif
#ifdef __clang__
#pragma STDC FP_CONTRACT OFF
#else
#pragma GCC optimize("fp-contract=off")
#endif

#include <cstdint>
#include <cstring>

namespace aodl::codec {

// The nearest whole number, for sizes below 2^51.
inline double nearest(double x) {
  constexpr double kShift = 0x1.8p52;
  return (x + kShift) - kShift;
}

// Gives `low` for NaN.
template <class T>
inline T within(T x, T low, T high) {
  x = x > low ? x : low;
  return x < high ? x : high;
}

inline std::int32_t bits_of(float x) {
  std::int32_t bits;
  std::memcpy(&bits, &x, sizeof x);
  return bits;
}

// Within 0.09 of log2(x), and exact at powers of two.
inline float rough_log2(float x) { return static_cast<float>(bits_of(x) - (127 << 23)) * 0x1p-23f; }

// kWidth numbers that are worked on alike, held in the vectors of this instruction set.
template <class T, int kWidth>
struct Lanes {
#if defined(__AVX512F__)
  static constexpr int kMost = 64 / sizeof(T);
#elif defined(__AVX__)
  static constexpr int kMost = 32 / sizeof(T);
#else
  static constexpr int kMost = 16 / sizeof(T);
#endif
  static constexpr int kEach = kWidth < kMost ? kWidth : kMost;
  static constexpr int kParts = kWidth / kEach;
  typedef T Part __attribute__((vector_size(kEach * sizeof(T)), aligned(sizeof(T)), may_alias));

  Part parts[kParts] = {};

  Lanes() = default;
  explicit Lanes(const T* from) {
    for (int p = 0; p < kParts; ++p) parts[p] = reinterpret_cast<const Part*>(from)[p];
  }
  void add(T weight, const T* from) {
    for (int p = 0; p < kParts; ++p) parts[p] += weight * reinterpret_cast<const Part*>(from)[p];
  }
  void add_to(T weight, T* to) const {
    for (int p = 0; p < kParts; ++p) reinterpret_cast<Part*>(to)[p] += weight * parts[p];
  }
  void store(T* to) const {
    for (int p = 0; p < kParts; ++p) reinterpret_cast<Part*>(to)[p] = parts[p];
  }

  Lanes operator+(const Lanes& other) const {
    return each([&](int p) { return parts[p] + other.parts[p]; });
  }
  Lanes operator*(const Lanes& other) const {
    return each([&](int p) { return parts[p] * other.parts[p]; });
  }
  Lanes operator/(const Lanes& other) const {
    return each([&](int p) { return parts[p] / other.parts[p]; });
  }
  Lanes operator+(T term) const {
    return each([&](int p) { return parts[p] + term; });
  }
  Lanes operator*(T factor) const {
    return each([&](int p) { return parts[p] * factor; });
  }

  Lanes sizes() const {
    using Bits = decltype(Part{} < Part{});
    return each([&](int p) { return Part(Bits(parts[p]) & ~Bits(-Part{})); });
  }

  template <class F>
  static Lanes each(const F& part) {
    Lanes result;
    for (int p = 0; p < kParts; ++p) result.parts[p] = part(p);
    return result;
  }
};

}  // namespace aodl::codec
