// Sixteen interleaved rANS coders that share one stream of 16-bit words, with a static distribution
// for each context (Duda 2013, arXiv:1311.2540; Giesen 2014, arXiv:1402.3392). Cell t belongs to
// coder t % 16, so a vector instruction advances many, and its width does not show in the bytes.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "codec/fast/bits.hpp"
#include "codec/fast/vectors.hpp"

namespace aodl::codec::fast {

inline constexpr int kSymbols = 64;
inline constexpr int kContexts = 19;
inline constexpr int kIdle = kContexts;  // one more context, whose only symbol is 0 and is free
inline constexpr int kSlotBits = 11;
inline constexpr std::uint32_t kSlots = 1 << kSlotBits;  // what a context's frequencies add up to
inline constexpr std::uint32_t kLeastState = 1 << 16;

// Takes kLanes symbols at a time in the order of decoding, and codes them backward at the end.
class RansEncoder {
 public:
  explicit RansEncoder(Index most) : tape_(new std::uint16_t[most + kSpare]) {}

  void put(const std::int32_t* contexts, const std::int32_t* symbols) {
    std::uint16_t* to = tape_.get() + size_;
    size_ += kLanes;
    for (int t = 0; t < kLanes; t += kWidth) {
      const Ints entries = ints_at(contexts + t) * kSymbols + ints_at(symbols + t);
      *reinterpret_cast<Shorts*>(to + t) = __builtin_convertvector(entries, Shorts);
    }
  }

  // Writes the distributions to `header`. Returns the states and the words, which it goes on
  // owning.
  std::string_view finish(BitWriter& header);

 private:
  static constexpr int kSpare = 2 * kLanes;  // for the states
  std::unique_ptr<std::uint16_t[]> tape_;
  Index size_ = 0;
};

class RansDecoder {
 public:
  explicit RansDecoder(BitReader& header);  // reads the distributions
  void start(std::string_view bytes);

  void get(const std::int32_t* contexts, std::int32_t* symbols) {
    const std::uint32_t* slots = slots_.get();
    const std::uint16_t* next = next_;
    for (int t = 0; t < kLanes; t += kWidth) {
      const Words x = Words(ints_at(states_ + t));
      const Words slot = gather(slots, Words(ints_at(contexts + t)) << kSlotBits | x % kSlots);
      const Words rest = (slot % 4096 + 1) * (x >> kSlotBits) + (slot >> 12) % 4096;
      ints_at(symbols + t) = Ints(slot >> 24);
      ints_at(states_ + t) = Ints(refill(rest, next));
    }
    if (next > end_) throw Damaged();
    next_ = next;
  }

  // Whether all words are used and all states are where the encoder began, as damage seldom allows.
  bool is_finished() const;

 private:
  alignas(64) std::uint32_t states_[kLanes];
  std::unique_ptr<std::uint32_t[]> slots_;  // symbol << 24 | slot - start << 12 | frequency - 1
  std::vector<std::uint16_t> words_;
  const std::uint16_t *next_ = nullptr, *end_ = nullptr;
};

}  // namespace aodl::codec::fast
