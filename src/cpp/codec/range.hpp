// An adaptive range coder (Martin 1979). Writer and Reader have the same methods, each of which
// returns what was coded, so that one function states both directions of a stream.
#pragma once

#include <algorithm>
#include <string>
#include <string_view>

#include "codec/api.hpp"
#include "codec/strict.hpp"

namespace aodl::codec {

inline constexpr int kChanceBits = 16;
inline constexpr std::uint32_t kCertain = 1 << kChanceBits;

// The chance of a yes, which moves quickly at first and then settles.
class Flag {
 public:
  std::uint32_t chance() const { return std::clamp<std::uint32_t>(yes_ >> 14, 2, kCertain - 2); }
  float cost(bool yes) const {
    return kChanceBits - rough_log2(yes ? chance() : kCertain - chance());
  }
  void count(bool yes) {
    const int pace = 31 - __builtin_clz(seen_);
    yes_ += ((yes ? 1 << 30 : 0) - yes_) / 2 >> (pace - 1);
    seen_ += seen_ < 256;
  }

 private:
  std::int32_t yes_ = 1 << 29;
  std::uint32_t seen_ = 3;
};

// The chances of kSymbols symbols. They are counted, and shared out anew ever more rarely.
template <int kSymbols>
class Histogram {
 public:
  static constexpr std::uint32_t kOne = 256;  // one symbol's count, so that a prior can be less

  bool is_started() const { return due_ > 0; }
  void start(const std::uint32_t* prior) {
    std::copy_n(prior, kSymbols, counts_);
    share_out();
  }

  std::uint32_t first(int symbol) const { return edges_[symbol]; }
  std::uint32_t chance(int symbol) const { return edges_[symbol + 1] - edges_[symbol]; }
  float cost(int symbol) const { return kChanceBits - rough_log2(chance(symbol)); }
  int find(std::uint32_t slot) const {
    int symbol = index_[slot >> kIndexShift];
    while (edges_[symbol + 1] <= slot) ++symbol;
    return symbol;
  }
  void count(int symbol) {
    counts_[symbol] += kOne;
    if (--due_ == 0) share_out();
  }

 private:
  static constexpr int kIndexShift = kChanceBits - 6;

  __attribute__((noinline)) void share_out() {
    std::uint32_t total = 0;
    for (const auto count : counts_) total += count;
    const std::uint64_t scale = (std::uint64_t{kCertain - kSymbols} << 32) / total;
    std::uint64_t below = 0;
    for (int symbol = 0; symbol < kSymbols; ++symbol) {
      edges_[symbol] = symbol + (below * scale >> 32);
      below += counts_[symbol];
    }
    edges_[kSymbols] = kCertain;
    for (std::uint32_t at = 0, symbol = 0; at < sizeof index_; ++at) {
      while (edges_[symbol + 1] <= at << kIndexShift) ++symbol;
      index_[at] = symbol;
    }
    due_ = std::clamp<std::uint32_t>(total / (8 * kOne), 1, 512);
    if (total < 8192 * kOne) return;
    for (auto& count : counts_) count -= count / 4;
  }

  std::uint32_t due_ = 0;
  std::uint8_t index_[kCertain >> kIndexShift];
  std::uint32_t edges_[kSymbols + 1];
  std::uint32_t counts_[kSymbols];
};

// The range stays between 2^24 and 2^48, and three bytes move at a time.
inline constexpr std::uint64_t kLeastRange = 1 << 24;
inline constexpr std::uint64_t kFullRange = kLeastRange * kLeastRange;

class Writer {
 public:
  static constexpr bool kWrites = true;

  explicit Writer(std::string& bytes) : bytes_(&bytes) {}

  template <int kSymbols>
  int symbol(Histogram<kSymbols>& histogram, int symbol) {
    narrow(histogram.first(symbol), histogram.chance(symbol), kChanceBits);
    histogram.count(symbol);
    return symbol;
  }
  bool flag(Flag& flag, bool yes) {
    const std::uint32_t chance = flag.chance();
    narrow(yes ? 0 : chance, yes ? chance : kCertain - chance, kChanceBits);
    flag.count(yes);
    return yes;
  }
  // The low `count` bits of the value, at even odds.
  std::uint64_t bits(std::uint64_t value, int count) {
    for (int done = 0; done < count; done += 16) {
      const int now = std::min(count - done, 16);
      narrow(value >> done & ((1u << now) - 1), 1, now);
    }
    return value & ((std::uint64_t{1} << count) - 1);
  }

  void finish() {
    emit(low_ + kLeastRange - 1, *bytes_);
    while (!bytes_->empty() && bytes_->back() == 0) bytes_->pop_back();
  }

 private:
  void narrow(std::uint32_t first, std::uint32_t size, int bits) {
    const std::uint64_t unit = range_ >> bits;
    low_ += unit * first;
    range_ = unit * size;
    if (range_ >= kLeastRange) return;
    emit(low_, *bytes_);
    low_ = low_ % kLeastRange << 24;
    range_ <<= 24;
  }
  __attribute__((noinline)) static void emit(std::uint64_t low, std::string& bytes) {
    for (auto byte = bytes.rbegin(); low >= kFullRange && byte != bytes.rend(); ++byte) {
      *byte = static_cast<char>(*byte + 1);
      if (*byte != 0) break;  // or else the carry goes on
    }
    for (const int shift : {40, 32, 24}) bytes.push_back(static_cast<char>(low >> shift));
  }

  std::uint64_t low_ = 0, range_ = kFullRange;
  std::string* bytes_;
};

template <class Work>
std::string written(const Work& work) {
  std::string bytes;
  Writer writer(bytes);
  work(writer);
  writer.finish();
  return bytes;
}

class Reader {
 public:
  static constexpr bool kWrites = false;

  explicit Reader(std::string_view bytes) : bytes_(bytes) {
    take();
    take();
  }

  template <int kSymbols>
  int symbol(Histogram<kSymbols>& histogram, int) {
    const int symbol = histogram.find(slot(kChanceBits));
    narrow(histogram.first(symbol), histogram.chance(symbol), kChanceBits);
    histogram.count(symbol);
    return symbol;
  }
  bool flag(Flag& flag, bool) {
    const std::uint32_t chance = flag.chance();
    const std::uint64_t unit = range_ >> kChanceBits;
    if (code_ >= unit << kChanceBits) throw Damaged();
    const bool yes = code_ < unit * chance;
    narrow(yes ? 0 : chance, yes ? chance : kCertain - chance, kChanceBits);
    flag.count(yes);
    return yes;
  }
  std::uint64_t bits(std::uint64_t, int count) {
    std::uint64_t value = 0;
    for (int done = 0; done < count; done += 16) {
      const int now = std::min(count - done, 16);
      const std::uint32_t part = slot(now);
      narrow(part, 1, now);
      value |= std::uint64_t{part} << done;
    }
    return value;
  }

 private:
  // At these sizes a division of doubles gives the whole quotient, and is quicker than integers'.
  std::uint32_t slot(int bits) const {
    const auto real = [](std::uint64_t x) { return static_cast<double>(std::int64_t(x)); };
    const auto slot = static_cast<std::int64_t>(real(code_) / real(range_ >> bits));
    if (slot >> bits) throw Damaged();
    return slot;
  }
  void narrow(std::uint32_t first, std::uint32_t size, int bits) {
    const std::uint64_t unit = range_ >> bits;
    code_ -= unit * first;
    range_ = unit * size;
    if (range_ >= kLeastRange) return;
    take();
    range_ <<= 24;
  }
  // Zeros follow the last byte.
  void take() {
    for (int i = 0; i < 3; ++i, ++at_) {
      code_ = code_ << 8 | (at_ < bytes_.size() ? static_cast<std::uint8_t>(bytes_[at_]) : 0);
    }
  }

  std::string_view bytes_;
  std::size_t at_ = 0;
  std::uint64_t code_ = 0, range_ = kFullRange;
};

// Ends a stream with a known byte, which a reader that has lost step is unlikely to find.
template <class Coder>
void seal(Coder& coder) {
  constexpr std::uint64_t kSeal = 0xA5;
  if (coder.bits(kSeal, 8) != kSeal) throw Damaged();
}

}  // namespace aodl::codec
