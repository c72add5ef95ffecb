// A plain stream of bits, lowest first, with Exp-Golomb codes for the numbers of a header.
#pragma once

#include <string>
#include <string_view>

#include "codec/api.hpp"
#include "codec/strict.hpp"

namespace aodl::codec::fast {

static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "words are copied as they lie in memory");

using codec::bits_of;

inline constexpr int kWidestField = 56;  // what one load of eight bytes always holds

inline int floor_log2(std::uint64_t x) { return 63 - __builtin_clzll(x); }
inline std::uint64_t low_bits(std::uint64_t x, int count) { return x & ~(~0ull << count); }

// 0, -1, 1, -2, ... as 0, 1, 2, 3, ...
inline std::uint64_t zigzag(std::int64_t x) {
  return std::uint64_t(x) << 1 ^ -(std::uint64_t(x) >> 63);
}
inline std::int64_t unzigzag(std::uint64_t x) { return x >> 1 ^ -(x & 1); }

// Between whole doubles and integers, for sizes up to 2^51. Few vector units have the casts.
inline constexpr double kWholeShift = 0x1.8p52;
inline std::int64_t bits_of(double x) {
  std::int64_t bits;
  std::memcpy(&bits, &x, sizeof x);
  return bits;
}
inline std::int64_t as_integer(double x) { return bits_of(x + kWholeShift) - bits_of(kWholeShift); }
inline double as_double(std::int64_t x) {
  double shifted;
  x += bits_of(kWholeShift);
  std::memcpy(&shifted, &x, sizeof x);
  return shifted - kWholeShift;
}

class BitWriter {
 public:
  // The low widths[i] bits of each value.
  void write(const std::uint64_t* values, const std::int32_t* widths, int count) {
    if (bytes_.size() < done_ + 8 * count + 8) bytes_.resize(done_ + 8 * count + 4096);
    char* to = bytes_.data() + done_;
    std::uint64_t pending = pending_;
    unsigned held = held_;
    for (int i = 0; i < count; ++i) {
      pending |= low_bits(values[i], widths[i]) << held;
      held += widths[i];
      std::memcpy(to, &pending, 8);
      to += held / 8;
      pending >>= held & 56;
      held %= 8;
    }
    done_ = to - bytes_.data();
    pending_ = pending;
    held_ = held;
  }
  void write(std::uint64_t value, std::int32_t width) { write(&value, &width, 1); }

  void write_golomb(std::uint64_t value) {
    const int width = floor_log2(value + 1);
    write(1ull << width, width + 1);
    write(value + 1, width);
  }

  std::string_view bytes() const { return {bytes_.data(), done_ + (held_ > 0)}; }

 private:
  std::string bytes_;
  std::size_t done_ = 0;
  std::uint64_t pending_ = 0;
  unsigned held_ = 0;
};

class BitReader {
 public:
  explicit BitReader(std::string_view bytes = {}) : bytes_(bytes) {}

  // Adds a field of widths[i] bits to each value.
  void add(std::uint64_t* __restrict values, const std::int32_t* widths, int count) {
    if (at_ / 8 + 8 * count > bytes_.size()) {  // a whole word could reach past the end
      for (int i = 0; i < count; ++i) values[i] += read(widths[i]);
      return;
    }
    std::size_t at = at_;
    for (int i = 0; i < count; at += widths[i++]) {
      std::uint64_t word;
      std::memcpy(&word, bytes_.data() + at / 8, 8);
      values[i] += low_bits(word >> at % 8, widths[i]);
    }
    at_ = at;
  }

  std::uint64_t read(int width) {
    if (at_ + width > 8 * bytes_.size()) throw Damaged();
    std::uint64_t word = 0;
    bytes_.copy(reinterpret_cast<char*>(&word), 8, at_ / 8);
    word >>= at_ % 8;
    at_ += width;
    return low_bits(word, width);
  }

  std::uint64_t read_golomb(std::uint64_t most) {
    int width = 0;
    while (width < kWidestField && !read(1)) ++width;
    const std::uint64_t value = (1ull << width) + read(width) - 1;
    if (value > most) throw Damaged();
    return value;
  }

  std::size_t bytes_read() const { return (at_ + 7) / 8; }

 private:
  std::string_view bytes_;
  std::size_t at_ = 0;
};

}  // namespace aodl::codec::fast
