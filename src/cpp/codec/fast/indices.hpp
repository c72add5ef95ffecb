// How kLanes quantisation indices are coded, given how large each is expected to be. That size
// picks a context and a count of low bits to send as they are. What is above them is an rANS
// symbol.
#pragma once

#include <algorithm>

#include "codec/fast/rans.hpp"

namespace aodl::codec::fast {

inline constexpr int kDirect = 16;  // symbols from this on stand for an octave each
inline constexpr int kIndexBits = 52;

// An expected size below zero marks a cell that is not coded.
struct Contexts {
  explicit Contexts(const float* expected) {
    for (int t = 0; t < kLanes; t += kWidth) {
      const Ints bits = ints_at(expected + t);
      const Ints half_octave = at_least(0, (bits >> 22) - 2 * (127 - 7));
      const Ints folded = half_octave < 17 ? half_octave : 18 - (half_octave & 1);
      const Ints shifts = at_least(0, half_octave - 15) >> 1;  // leaves a size from 1.5 to 3
      ints_at(context + t) = bits < 0 ? kIdle : folded;
      ints_at(shift + t) = shifts < 48 ? shifts : 48;
    }
  }

  static Ints at_least(int least, Ints x) { return x > least ? x : least; }

  alignas(64) std::int32_t context[kLanes], shift[kLanes];
};

inline bool any(const std::int32_t* lanes) {
  int any = 0;
  AODL_EACH_LANE(t) any |= lanes[t];
  return any;
}

class IndexWriter {
 public:
  explicit IndexWriter(Index most) : rans_(most) {}

  // The indices are whole numbers of a size up to 2^50.
  __attribute__((always_inline)) void write(const double* indices, const float* expected) {
    const Contexts contexts(expected);
    alignas(64) std::int32_t symbols[kLanes], widths[kLanes];
    alignas(64) std::uint64_t codes[kLanes];
    AODL_EACH_LANE(t) {
      codes[t] = zigzag(as_integer(indices[t]));
      const std::uint64_t high = codes[t] >> std::uint64_t(contexts.shift[t]);
      const std::int32_t octave = (bits_of(as_double(high)) >> 52) - 1023;
      symbols[t] = octave < 4 ? std::int32_t(high) : kDirect - 4 + octave;
      widths[t] = contexts.shift[t] + (octave < 4 ? 0 : octave);
    }
    rans_.put(contexts.context, symbols);
    if (any(widths)) plain_.write(codes, widths, kLanes);
  }

  // `header` holds the caller's fields, which come first.
  std::string finish(BitWriter& header) {
    header.write_golomb(plain_.bytes().size());
    const std::string_view words = rans_.finish(header);
    std::string bytes;
    bytes.reserve(header.bytes().size() + plain_.bytes().size() + words.size());
    bytes.append(header.bytes()).append(plain_.bytes()).append(words);
    return bytes;
  }

 private:
  RansEncoder rans_;
  BitWriter plain_;
};

class IndexReader {
 public:
  // `header` reads `bytes`, and has passed the caller's fields.
  IndexReader(BitReader& header, std::string_view bytes)
      : n_plain_(header.read_golomb(bytes.size())), rans_(header) {
    if (header.bytes_read() + n_plain_ > bytes.size()) throw Damaged();
    plain_ = BitReader(bytes.substr(header.bytes_read(), n_plain_));
    rans_.start(bytes.substr(header.bytes_read() + n_plain_));
  }

  __attribute__((always_inline)) void read(double* indices, const float* expected) {
    const Contexts contexts(expected);
    alignas(64) std::int32_t symbols[kLanes], widths[kLanes];
    rans_.get(contexts.context, symbols);
    AODL_EACH_LANE(t) {
      widths[t] = contexts.shift[t] + (symbols[t] < kDirect ? 0 : symbols[t] - (kDirect - 4));
    }
    if (!any(widths)) {
      AODL_EACH_LANE(t) indices[t] = symbols[t] >> 1 ^ -(symbols[t] & 1);
      return;
    }
    alignas(64) std::uint64_t codes[kLanes];
    AODL_EACH_LANE(t) {
      widths[t] = std::min(widths[t], kIndexBits);  // so that damaged bytes give finite values
      codes[t] = std::uint64_t(symbols[t] < kDirect ? symbols[t] : 1) << std::uint64_t(widths[t]);
    }
    plain_.add(codes, widths, kLanes);
    AODL_EACH_LANE(t) indices[t] = as_double(unzigzag(low_bits(codes[t], kIndexBits)));
  }

  void finish() const {
    if (!rans_.is_finished() || plain_.bytes_read() != n_plain_) throw Damaged();
  }

 private:
  std::size_t n_plain_;
  RansDecoder rans_;
  BitReader plain_;
};

}  // namespace aodl::codec::fast
