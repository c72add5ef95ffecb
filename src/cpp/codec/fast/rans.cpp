#include "codec/strict.hpp"
//
#include <algorithm>
#include <cmath>
#include <numeric>

#include "codec/fast/rans.hpp"

namespace aodl::codec::fast {
namespace {

constexpr int kLargestRoot = 255;

// x / frequency, for quotients below 2^21. Floats find it to within one.
Words divide(Words x, Words frequency) {
  const Floats halves = __builtin_convertvector(Ints(x >> 1), Floats);
  const Floats per_half = 2.0f / __builtin_convertvector(Ints(frequency), Floats);
  const Words near = Words(__builtin_convertvector(halves * per_half, Ints));
  const Ints rest = Ints(x - near * frequency);
  return near + Words(rest < 0) - Words(rest >= Ints(frequency));
}

// A distribution is sent as square roots of counts, whose sampling noise is the same at any size.
using Roots = std::array<int, kSymbols>;
using Frequencies = std::array<std::uint32_t, kSymbols>;

Roots roots_of(const std::uint32_t* counts) {
  const double largest = *std::max_element(counts, counts + kSymbols);
  const double scale = std::min(0.5, 2.0 * kSlots / (largest + 1));
  Roots roots{};
  for (int s = 0; s < kSymbols; ++s) {
    if (counts[s]) roots[s] = std::max(1.0, nearest(std::sqrt(counts[s] * scale)));
  }
  return roots;
}

void write_roots(const Roots& roots, BitWriter& header) {
  int used = kSymbols;
  while (used > 0 && !roots[used - 1]) --used;
  header.write_golomb(used);
  for (int s = 0; s < used; ++s) header.write_golomb(zigzag(roots[s] - (s ? roots[s - 1] : 0)));
}

Roots read_roots(BitReader& header) {
  Roots roots{};
  for (int s = 0, used = header.read_golomb(kSymbols); s < used; ++s) {
    roots[s] = (s ? roots[s - 1] : 0) + unzigzag(header.read_golomb(2 * kLargestRoot));
    if (roots[s] < 0 || roots[s] > kLargestRoot) throw Damaged();
  }
  return roots;
}

// Each symbol that occurs gets a slot and its share of the others. The commonest takes what is
// left.
Frequencies frequencies_of(const Roots& roots) {
  const std::uint32_t total = std::inner_product(roots.begin(), roots.end(), roots.begin(), 0);
  const std::uint32_t shared = kSlots - kSymbols + std::count(roots.begin(), roots.end(), 0);
  Frequencies frequencies{};
  for (int s = 0; s < kSymbols; ++s) {
    if (roots[s]) frequencies[s] = 1 + roots[s] * roots[s] * shared / total;
  }
  const std::uint32_t left = kSlots - std::accumulate(frequencies.begin(), frequencies.end(), 0u);
  frequencies[std::max_element(roots.begin(), roots.end()) - roots.begin()] += left;
  return frequencies;
}

// Neighbours often hold the same entry, so they count apart and need not wait for each other.
std::vector<std::uint32_t> histogram(const std::uint16_t* tape, Index size) {
  constexpr int kEntries = (kIdle + 1) * kSymbols, kCopies = 4;
  std::vector<std::uint32_t> counts(kCopies * kEntries);
  for (Index t = 0; t < size; t += kCopies) {
    for (int copy = 0; copy < kCopies; ++copy) ++counts[copy * kEntries + tape[t + copy]];
  }
  for (int at = kCopies * kEntries - 1; at >= kEntries; --at) counts[at - kEntries] += counts[at];
  return counts;
}

}  // namespace

std::string_view RansEncoder::finish(BitWriter& header) {
  const std::vector<std::uint32_t> counts = histogram(tape_.get(), size_);
  std::uint32_t table[(kIdle + 1) * kSymbols];  // start << 16 | frequency
  for (int context = 0; context <= kIdle; ++context) {
    const Roots roots = context == kIdle ? Roots{} : roots_of(&counts[context * kSymbols]);
    if (context != kIdle) write_roots(roots, header);
    std::uint32_t start = 0, *entry = table + context * kSymbols;
    for (const std::uint32_t frequency : frequencies_of(roots)) {
      *entry++ = start << 16 | frequency;
      start += frequency;
    }
  }

  // A symbol gives at most one word, so the words can take the place of the tape that is done.
  std::uint16_t *const end = tape_.get() + size_ + kSpare, *to = end;
  Words states[kParts];
  for (Words& x : states) x = Words{} + kLeastState;
  for (Index first = size_ - kLanes; first >= 0; first -= kLanes) {
    for (int part = kParts - 1; part >= 0; --part) {
      const Shorts entries = *reinterpret_cast<const Shorts*>(&tape_[first + part * kWidth]);
      const Words entry = gather(table, __builtin_convertvector(entries, Words));
      const Words frequency = entry & 0xFFFF;
      Words x = states[part];
      const Ints full = Ints(x >> (32 - kSlotBits)) >= Ints(frequency);
      spill(x, full, to);
      x = full ? x >> 16 : x;
      states[part] = x + (entry >> 16) + divide(x, frequency) * (kSlots - frequency);
    }
  }
  std::memcpy(to -= 2 * kLanes, states, sizeof states);
  return {reinterpret_cast<const char*>(to), std::size_t(2 * (end - to))};
}

RansDecoder::RansDecoder(BitReader& header) : slots_(new std::uint32_t[(kIdle + 1) * kSlots]) {
  std::uint32_t* slot = slots_.get();
  for (int context = 0; context <= kIdle; ++context) {
    const Frequencies frequencies = frequencies_of(context == kIdle ? Roots{} : read_roots(header));
    for (std::uint32_t s = 0; s < kSymbols; ++s) {
      const std::uint32_t frequency = frequencies[s];
      for (std::uint32_t k = 0; k < frequency; ++k) *slot++ = s << 24 | k << 12 | (frequency - 1);
    }
  }
}

void RansDecoder::start(std::string_view bytes) {
  if (bytes.size() < sizeof states_ || bytes.size() % 2) throw Damaged();
  std::memcpy(states_, bytes.data(), sizeof states_);
  words_.resize((bytes.size() - sizeof states_) / 2 + kLanes);  // a vector may reach past the end
  std::memcpy(words_.data(), bytes.data() + sizeof states_, bytes.size() - sizeof states_);
  next_ = words_.data();
  end_ = next_ + words_.size() - kLanes;
}

bool RansDecoder::is_finished() const {
  return next_ == end_ && std::count(states_, states_ + kLanes, kLeastState) == kLanes;
}

}  // namespace aodl::codec::fast
