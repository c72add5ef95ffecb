// Sixteen interleaved rANS coders that share one stream of 16-bit words, with a static distribution
// for each context (Duda 2013, arXiv:1311.2540; Giesen 2014, arXiv:1402.3392). Cell t belongs to
// coder t % 16, so a vector instruction advances many, and its width does not show in the bytes.
#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "codec/fast/bits.hpp"

namespace aodl::codec::fast {

inline constexpr int kLanes = 16;
inline constexpr int kBatch = 256;  // the most cells in one call
inline constexpr int kSymbols = 64;
inline constexpr int kContexts = 19;
inline constexpr int kIdle = kContexts;  // one more context, whose only symbol is 0 and is free

// The vectors of this instruction set, of which kParts make up the lanes.
inline constexpr int kWidth = Lanes<float, kLanes>::kEach, kParts = kLanes / kWidth;
using Words = Lanes<std::uint32_t, kLanes>::Part;
using Ints = Lanes<std::int32_t, kLanes>::Part;
using Floats = Lanes<float, kLanes>::Part;

inline const Ints& ints_at(const void* at) { return *static_cast<const Ints*>(at); }
inline Ints& ints_at(void* at) { return *static_cast<Ints*>(at); }

// Takes symbols in the order of decoding, and codes them backward at the end.
class RansEncoder {
 public:
  explicit RansEncoder(Index expected) { tape_.reserve(expected); }

  // `count` is a multiple of kLanes.
  void put(const std::int32_t* contexts, const std::int32_t* symbols, int count);

  // Writes the distributions to `header`, and returns the states and the words.
  std::string finish(BitWriter& header);

 private:
  std::vector<std::uint16_t> tape_;  // context * kSymbols + symbol
};

class RansDecoder {
 public:
  explicit RansDecoder(BitReader& header);  // reads the distributions
  void start(std::string_view bytes);

  // `count` is a multiple of kLanes.
  void get(const std::int32_t* contexts, std::int32_t* symbols, int count);

  // Whether all words are used and all states are where the encoder began, as damage seldom allows.
  bool is_finished() const;

 private:
  std::unique_ptr<std::uint32_t[]> slots_;  // symbol << 24 | slot - start << 12 | frequency - 1
  std::array<std::uint32_t, kLanes> states_;
  std::vector<std::uint16_t> words_;
  std::size_t n_words_ = 0, at_ = 0;
};

}  // namespace aodl::codec::fast
