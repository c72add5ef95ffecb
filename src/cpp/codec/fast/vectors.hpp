// The vectors of this instruction set, and what rANS needs of them beyond plain arithmetic.
#pragma once

#include <array>
#include <cstdint>

#include "codec/strict.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

// A loop that the compiler turns into whole vectors, which it does not once it has unrolled it.
#ifdef __clang__
#define AODL_EACH_LANE(t) \
  _Pragma("clang loop vectorize(assume_safety)") for (int t = 0; t < kLanes; ++t)
#else
#define AODL_EACH_LANE(t) \
  _Pragma("GCC ivdep") _Pragma("GCC unroll 1") for (int t = 0; t < kLanes; ++t)
#endif

namespace aodl::codec::fast {

inline constexpr int kLanes = 16;  // part of the format
inline constexpr int kWidth = Lanes<float, kLanes>::kEach, kParts = kLanes / kWidth;
using Words = Lanes<std::uint32_t, kLanes>::Part;
using Ints = Lanes<std::int32_t, kLanes>::Part;
using Floats = Lanes<float, kLanes>::Part;
typedef std::uint16_t Shorts __attribute__((vector_size(2 * kWidth), aligned(2), may_alias));

inline const Ints& ints_at(const void* at) { return *static_cast<const Ints*>(at); }
inline Ints& ints_at(void* at) { return *static_cast<Ints*>(at); }

// gather: table[index] in each lane.
// refill: each state that has fallen below 2^16 takes the next word, in the order of lanes.
// spill:  each `full` state gives its low word, so that refill meets them in that order.
#if defined(__AVX512F__)

inline Words gather(const std::uint32_t* table, Words index) {
  return Words(_mm512_i32gather_epi32(__m512i(index), table, 4));
}

inline Words refill(Words x, const std::uint16_t*& from) {
  const __mmask16 low = _mm512_cmplt_epu32_mask(__m512i(x), _mm512_set1_epi32(1 << 16));
  const __m512i next = _mm512_cvtepu16_epi32(_mm256_loadu_epi16(from));
  from += __builtin_popcount(low);
  const __m512i spread = _mm512_maskz_expand_epi32(low, next);
  return Words(_mm512_mask_or_epi32(__m512i(x), low, __m512i(x << 16), spread));
}

inline void spill(Words x, Ints full, std::uint16_t*& to) {
  const __mmask16 mask = _mm512_movepi32_mask(__m512i(full));
  const int count = __builtin_popcount(mask);
  const __m256i words = _mm512_cvtepi32_epi16(_mm512_maskz_compress_epi32(mask, __m512i(x)));
  _mm256_mask_storeu_epi16(to -= count, (1 << count) - 1, words);
}

#else
#if defined(__AVX2__)

inline Words gather(const std::uint32_t* table, Words index) {
  return Words(_mm256_i32gather_epi32(reinterpret_cast<const int*>(table), __m256i(index), 4));
}

// For each mask of eight lanes, a byte a lane: how many lanes before it are set.
inline constexpr auto kRanks = [] {
  std::array<std::uint64_t, 256> ranks{};
  for (unsigned mask = 0; mask < 256; ++mask) {
    for (int lane = 0; lane < 8; ++lane) {
      ranks[mask] |= std::uint64_t(__builtin_popcount(mask % (1u << lane))) << 8 * lane;
    }
  }
  return ranks;
}();

inline Words refill(Words x, const std::uint16_t*& from) {
  const Ints low = x >> 16 == 0;
  const int mask = _mm256_movemask_ps(__m256(low));
  const __m128i next = _mm_loadu_si128(reinterpret_cast<const __m128i*>(from));
  from += __builtin_popcount(mask);
  const __m256i ranks = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(kRanks[mask]));
  return low ? x << 16 | Words(_mm256_permutevar8x32_epi32(_mm256_cvtepu16_epi32(next), ranks)) : x;
}

#else

inline Words gather(const std::uint32_t* table, Words index) {
  return Words{table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
}

inline Words refill(Words x, const std::uint16_t*& from) {
  const Ints low = x >> 16 == 0;  // -1 where true
  Words next{};
  for (int lane = 0; lane < kWidth; from -= low[lane++]) next[lane] = *from;
  return low ? x << 16 | next : x;
}

#endif

// It may write one word before those that it gives.
inline void spill(Words x, Ints full, std::uint16_t*& to) {
  for (int lane = kWidth - 1; lane >= 0; to += full[lane--]) to[-1] = x[lane];
}

#endif

}  // namespace aodl::codec::fast
