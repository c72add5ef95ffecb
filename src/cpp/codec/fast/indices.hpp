// How quantisation indices are coded, given how large each is expected to be. That size picks a
// context and a count of low bits to send as they are. What is above them is an rANS symbol.
#pragma once

#include <algorithm>

#include "codec/fast/rans.hpp"

namespace aodl::codec::fast {

inline constexpr int kDirect = 16;  // symbols from this on stand for an octave each

// Of a batch of cells. An expected size below zero marks a cell that is not coded.
struct Contexts {
  Contexts(const float* expected, int count) {
    for (int t = 0; t < count; t += kWidth) {
      const Ints bits = ints_at(expected + t);
      const Ints half_octave = at_least(0, (bits >> 22) - 2 * (127 - 7));
      const Ints folded = half_octave < 17 ? half_octave : 18 - (half_octave & 1);
      const Ints shifts = at_least(0, half_octave - 15) >> 1;  // leaves a size from 1.5 to 3
      ints_at(context + t) = bits < 0 ? kIdle : folded;
      ints_at(shift + t) = shifts < 48 ? shifts : 48;
    }
  }

  static Ints at_least(int least, Ints x) { return x > least ? x : least; }

  alignas(64) std::int32_t context[kBatch], shift[kBatch];
};

// Whether any of kLanes cells has plain bits. At low rates few have.
inline bool has_plain_bits(const std::int32_t* widths) {
  int any = 0;
#pragma GCC unroll 1
  for (int t = 0; t < kLanes; ++t) any |= widths[t];
  return any;
}

class IndexWriter {
 public:
  explicit IndexWriter(Index expected) : rans_(expected) {}

  // The indices are whole numbers of a size below 2^50.
  void write(const double* indices, const float* expected, int count) {
    const Contexts contexts(expected, count);
    alignas(64) std::int32_t symbols[kBatch], widths[kBatch];
    alignas(64) std::uint64_t codes[kBatch];
    for (int t = 0; t < count; ++t) {
      codes[t] = zigzag(as_integer(indices[t]));
      const std::uint64_t high = codes[t] >> std::uint64_t(contexts.shift[t]);
      const std::int32_t octave = (bits_of(as_double(high)) >> 52) - 1023;
      symbols[t] = octave < 4 ? std::int32_t(high) : kDirect - 4 + octave;
      widths[t] = contexts.shift[t] + (octave < 4 ? 0 : octave);
    }
    rans_.put(contexts.context, symbols, count);
    for (int t = 0; t < count; t += kLanes) {
      if (has_plain_bits(widths + t)) plain_.write(codes + t, widths + t, kLanes);
    }
  }

  // `header` holds the caller's fields, which come first.
  std::string finish(BitWriter& header) {
    header.write_golomb(plain_.bytes().size());
    const std::string words = rans_.finish(header);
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

  // The indices are below 2^52 whatever the bytes.
  void read(std::uint64_t* __restrict indices, const float* expected, int count) {
    const Contexts contexts(expected, count);
    alignas(64) std::int32_t symbols[kBatch], widths[kBatch];
    rans_.get(contexts.context, symbols, count);
    for (int t = 0; t < count; ++t) {
      const bool is_direct = symbols[t] < kDirect;
      const int octave = is_direct ? 0 : symbols[t] - (kDirect - 4);
      widths[t] = std::min(contexts.shift[t] + octave, 52);
      indices[t] =
          low_bits(std::uint64_t(is_direct ? symbols[t] : 1) << std::uint64_t(widths[t]), 52);
    }
    for (int t = 0; t < count; t += kLanes) {
      if (has_plain_bits(widths + t)) plain_.add(indices + t, widths + t, kLanes);
    }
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
