#include "codec/strict.hpp"
//
#include <algorithm>
#include <cmath>
#include <numeric>

#include "codec/fast/rans.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

namespace aodl::codec::fast {
namespace {

constexpr int kSlotBits = 12;
constexpr std::uint32_t kSlots = 1 << kSlotBits;  // what a context's frequencies add up to
constexpr std::uint32_t kLeastState = 1 << 16;
constexpr int kLargestRoot = 255;

typedef std::uint16_t Entries __attribute__((vector_size(2 * kWidth), aligned(2), may_alias));

// The three steps that depend on the instruction set.
// gather: table[index] in each lane.
// refill: each state that has fallen below kLeastState takes the next word, in the order of lanes.
// spill:  each `full` state gives its low word, so that refill meets them in that order.
#if defined(__AVX512F__)

Words gather(const std::uint32_t* table, Words index) {
  return Words(_mm512_i32gather_epi32(__m512i(index), table, 4));
}

Words refill(Words x, const std::uint16_t*& from) {
  const __mmask16 low = _mm512_cmplt_epu32_mask(__m512i(x), _mm512_set1_epi32(kLeastState));
  const __m512i next = _mm512_cvtepu16_epi32(_mm256_loadu_epi16(from));
  from += __builtin_popcount(low);
  const __m512i spread = _mm512_maskz_expand_epi32(low, next);
  return Words(_mm512_mask_or_epi32(__m512i(x), low, __m512i(x << 16), spread));
}

void spill(Words x, Ints full, std::uint16_t*& to) {
  const __mmask16 mask = _mm512_movepi32_mask(__m512i(full));
  const int count = __builtin_popcount(mask);
  const __m256i words = _mm512_cvtepi32_epi16(_mm512_maskz_compress_epi32(mask, __m512i(x)));
  _mm256_mask_storeu_epi16(to -= count, (1 << count) - 1, words);
}

#else
#if defined(__AVX2__)

Words gather(const std::uint32_t* table, Words index) {
  return Words(_mm256_i32gather_epi32(reinterpret_cast<const int*>(table), __m256i(index), 4));
}

// For each mask of eight lanes, a byte a lane: how many lanes before it are set.
constexpr auto kRanks = [] {
  std::array<std::uint64_t, 256> ranks{};
  for (unsigned mask = 0; mask < 256; ++mask) {
    for (int lane = 0; lane < 8; ++lane) {
      ranks[mask] |= std::uint64_t(__builtin_popcount(mask % (1u << lane))) << 8 * lane;
    }
  }
  return ranks;
}();

Words refill(Words x, const std::uint16_t*& from) {
  const Ints low = x >> 16 == 0;
  const int mask = _mm256_movemask_ps(__m256(low));
  const __m128i next = _mm_loadu_si128(reinterpret_cast<const __m128i*>(from));
  from += __builtin_popcount(mask);
  const __m256i ranks = _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(kRanks[mask]));
  return low ? x << 16 | Words(_mm256_permutevar8x32_epi32(_mm256_cvtepu16_epi32(next), ranks)) : x;
}

#else

Words gather(const std::uint32_t* table, Words index) {
  return Words{table[index[0]], table[index[1]], table[index[2]], table[index[3]]};
}

Words refill(Words x, const std::uint16_t*& from) {
  const Ints low = x >> 16 == 0;  // -1 where true
  Words next{};
  for (int lane = 0; lane < kWidth; from -= low[lane++]) next[lane] = *from;
  return low ? x << 16 | next : x;
}

#endif

// It may write one word before those that it gives.
void spill(Words x, Ints full, std::uint16_t*& to) {
  for (int lane = kWidth - 1; lane >= 0; to += full[lane--]) to[-1] = x[lane];
}

#endif

// x / frequency, for quotients below 2^20. Floats find it to within one.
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
std::vector<std::uint32_t> histogram(const std::vector<std::uint16_t>& tape) {
  constexpr int kEntries = (kIdle + 1) * kSymbols, kCopies = 4;
  std::vector<std::uint32_t> counts(kCopies * kEntries);
  for (std::size_t t = 0; t < tape.size(); t += kCopies) {
    for (int copy = 0; copy < kCopies; ++copy) ++counts[copy * kEntries + tape[t + copy]];
  }
  for (int at = kCopies * kEntries - 1; at >= kEntries; --at) counts[at - kEntries] += counts[at];
  return counts;
}

}  // namespace

void RansEncoder::put(const std::int32_t* contexts, const std::int32_t* symbols, int count) {
  std::uint16_t entries[kBatch];
  for (int t = 0; t < count; t += kWidth) {
    const Ints entry = ints_at(contexts + t) * kSymbols + ints_at(symbols + t);
    *reinterpret_cast<Entries*>(entries + t) = __builtin_convertvector(entry, Entries);
  }
  tape_.insert(tape_.end(), entries, entries + count);
}

std::string RansEncoder::finish(BitWriter& header) {
  const std::vector<std::uint32_t> counts = histogram(tape_);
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
  const Index size = tape_.size();
  tape_.push_back(0);
  std::uint16_t *const end = tape_.data() + size + 1, *to = end;
  Words states[kParts];
  for (Words& x : states) x = Words{} + kLeastState;
  for (Index first = size - kLanes; first >= 0; first -= kLanes) {
    for (int part = kParts - 1; part >= 0; --part) {
      const Entries entries = *reinterpret_cast<const Entries*>(&tape_[first + part * kWidth]);
      const Words entry = gather(table, __builtin_convertvector(entries, Words));
      const Words frequency = entry & 0xFFFF;
      Words x = states[part];
      const Ints full = Ints(x >> (32 - kSlotBits)) >= Ints(frequency);
      spill(x, full, to);
      x = full ? x >> 16 : x;
      states[part] = x + (entry >> 16) + divide(x, frequency) * (kSlots - frequency);
    }
  }
  std::string bytes(reinterpret_cast<const char*>(states), sizeof states);
  return bytes.append(reinterpret_cast<const char*>(to), 2 * (end - to));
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
  std::memcpy(states_.data(), bytes.data(), sizeof states_);
  n_words_ = (bytes.size() - sizeof states_) / 2;
  words_.resize(n_words_ + kBatch);  // so that the end needs checking only after a batch
  std::memcpy(words_.data(), bytes.data() + sizeof states_, 2 * n_words_);
}

void RansDecoder::get(const std::int32_t* contexts, std::int32_t* symbols, int count) {
  const std::uint32_t* slots = slots_.get();
  const std::uint16_t* from = words_.data() + at_;
  Words states[kParts];
  std::memcpy(states, states_.data(), sizeof states);
  for (int first = 0; first < count; first += kLanes) {
    for (int part = 0; part < kParts; ++part) {
      const Words x = states[part];
      const Words context = reinterpret_cast<const Words*>(contexts + first)[part];
      const Words slot = gather(slots, context << kSlotBits | x % kSlots);
      reinterpret_cast<Words*>(symbols + first)[part] = slot >> 24;
      states[part] = refill((slot % kSlots + 1) * (x >> kSlotBits) + (slot >> 12) % kSlots, from);
    }
  }
  std::memcpy(states_.data(), states, sizeof states);
  if ((at_ = from - words_.data()) > n_words_) throw Damaged();
}

bool RansDecoder::is_finished() const {
  return at_ == n_words_ && std::count(states_.begin(), states_.end(), kLeastState) == kLanes;
}

}  // namespace aodl::codec::fast
