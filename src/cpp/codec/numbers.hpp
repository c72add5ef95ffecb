// Adaptive Golomb-Rice binarisation. An integer's expected size picks a context and a count of low
// bits to send as they are. The rest is sent as a class and a place within it.
#pragma once

#include <array>
#include <cmath>
#include <vector>

#include "codec/range.hpp"

namespace aodl::codec {

inline constexpr int kClasses = 15;
inline constexpr int kClassStart[kClasses] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12, 16, 24, 40};
inline constexpr int kFirstWide = 10;  // the classes before it hold one size each

inline int class_of(std::uint64_t size) {
  if (size < kFirstWide) return size;
  return std::min(kFirstWide + 62 - __builtin_clzll(size - 8), kClasses - 1);
}

// The index and the shift of a Grade, by the exponent and the first two bits of a float.
inline constexpr auto kGrades = [] {
  std::array<std::array<std::uint8_t, 2>, 1024> grades{};
  for (int top = 0; top < 1024; ++top) {
    const int quarter = std::clamp(top - 4 * (127 - 8), 0, 4 * 58);
    const int shift = std::max(quarter - 36, 0) / 4;  // leaves an expected size from 2 to 4
    const int folded = quarter - 4 * std::max(shift - 1, 0);
    grades[top][0] = folded < 20 ? folded / 2 : folded - 10;
    grades[top][1] = shift;
  }
  return grades;
}();

// An expected size, in steps of a quarter of an octave.
struct Grade {
  static constexpr int kCount = 34;
  int index, shift;

  explicit Grade(float expected) {
    const auto& found = kGrades[bits_of(expected) >> 21 & 1023];
    index = found[0];
    shift = found[1];
  }

  // About the middle of the sizes with this index, without their low bits.
  double typical() const {
    const int quarter = index < 10 ? 2 * index + 1 : index + 10 - (index < 30 ? 0 : 4);
    return (1.125 + 0.25 * (quarter % 4)) * (1 << quarter / 4) / 256;
  }
};

// Histograms by grade and by a context of the caller's. With 16 symbols they code sizes. With 32,
// symbols 2c - 1 and 2c are class c above and below zero, and the last three are the caller's.
template <int kSymbols>
class Numbers {
 public:
  static constexpr bool kSigned = kSymbols == 32;

  explicit Numbers(int contexts) : histograms_(contexts * Grade::kCount) {}

  Histogram<kSymbols>& histogram(Grade grade, int context) {
    auto& histogram = histograms_[context * Grade::kCount + grade.index];
    if (!histogram.is_started()) start(histogram, grade.typical());
    return histogram;
  }

  // Codes where a size lies in its class, and returns the size.
  template <class Coder>
  __attribute__((always_inline)) std::uint64_t place(Coder& coder, int kind, std::uint64_t size) {
    if (kind < kFirstWide) return kind;
    const std::uint64_t start = kClassStart[kind];
    if (kind < kClasses - 1) return start + coder.bits(size - start, kind - kFirstWide + 1);
    const int length = Coder::kWrites ? 63 - __builtin_clzll(size - 8) : 0;
    int sent = 5;
    while (sent < 62 && coder.flag(longer_[std::min(sent - 5, 7)], sent < length)) ++sent;
    return 8 + (std::uint64_t{1} << sent) + coder.bits(size - 8, sent);
  }

 private:
  // A two-sided geometric law with this mean size, worth a few observations.
  __attribute__((noinline)) static void start(Histogram<kSymbols>& histogram, double mean) {
    const double ratio = (std::sqrt(1 + mean * mean) - 1) / mean;
    double weight = 24 * Histogram<kSymbols>::kOne * (1 - ratio) / (1 + ratio);
    std::uint32_t prior[kSymbols] = {};
    for (int size = 0; size <= kClassStart[kClasses - 1]; ++size, weight *= ratio) {
      const int kind = class_of(size);
      const auto count = static_cast<std::uint32_t>(weight) + 1;
      if (kSigned && size > 0) prior[2 * kind - 1] += count;
      prior[kSigned ? 2 * kind : kind] += kSigned || size == 0 ? count : 2 * count;
    }
    histogram.start(prior);
  }

  std::vector<Histogram<kSymbols>> histograms_;
  Flag longer_[8];
};

}  // namespace aodl::codec
