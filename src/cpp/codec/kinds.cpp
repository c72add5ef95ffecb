// Context coding of the mask of gaps and verbatim cells, and of bits that nothing predicts.
#include "codec/strict.hpp"
//
#include <vector>

#include "codec/range.hpp"

namespace aodl::codec {
namespace {

// A row may repeat that of the sample before, or the row above. Otherwise each cell is coded in the
// context of its neighbours.
template <class Coder>
void code_kinds(Coder& coder, Box box, const std::uint8_t* kinds, std::uint8_t* out) {
  const Index cols = box.cols;
  const std::vector<std::uint8_t> blank(cols);
  std::vector<Flag> odd(512);
  Flag repeats[3][2], second[3];
  int last_choice = 0, last_kind = 0;
  for (Index r = 0; r < box.samples * box.rows; ++r) {
    const std::uint8_t* row = kinds + r * cols;
    const std::uint8_t* above = r > 0 ? row - cols : blank.data();
    const std::uint8_t* behind = r >= box.rows ? row - box.rows * cols : blank.data();
    const std::uint8_t* sources[] = {behind, above};
    int choice = 0;
    for (; choice < 2; ++choice) {
      const bool same = Coder::kWrites && std::equal(row, row + cols, sources[choice]);
      if (coder.flag(repeats[last_choice][choice], same)) break;
    }
    last_choice = choice;
    if (choice < 2) {
      if (!Coder::kWrites) std::copy_n(sources[choice], cols, out + r * cols);
      continue;
    }
    for (Index j = 0, before = 0; j < cols; ++j) {
      int context = before & 7;
      for (const Index k : {std::max<Index>(j - 1, 0), j, std::min(j + 1, cols - 1)}) {
        context = 4 * context + 2 * (above[k] != 0) + (behind[k] != 0);
      }
      int kind = Coder::kWrites ? row[j] : 0;
      if (coder.flag(odd[context], kind != 0)) {
        const int like = above[j] ? 1 + (above[j] > 1) : last_kind;
        last_kind = kind = 1 + coder.flag(second[like], kind > 1);
      }
      if (!Coder::kWrites) out[r * cols + j] = kind;
      before = (2 * before + (kind != 0)) & 7;
    }
  }
  seal(coder);
}

// Draws straight lines through the unknown cells of one fibre, if it has a known cell.
void bridge(double* values, std::uint8_t* unknown, Index length, Index step) {
  Index last = -1;
  for (Index j = 0; j <= length; ++j) {
    if (j < length && unknown[j * step]) continue;
    if (j > last + 1 && (last >= 0 || j < length)) {
      const double from = values[(last >= 0 ? last : j) * step];
      const double to = j < length ? values[j * step] : from;
      for (Index k = last + 1; k < j; ++k) {
        values[k * step] = from + (to - from) * (k - last) / (j - last);
        unknown[k * step] = 0;
      }
    }
    last = j;
  }
}

}  // namespace

std::string encode_kinds(Box box, const std::uint8_t* kinds) {
  return written([&](Writer& writer) { code_kinds(writer, box, kinds, nullptr); });
}

void decode_kinds(Box box, std::string_view bytes, std::uint8_t* kinds) {
  Reader reader(bytes);
  code_kinds(reader, box, kinds, kinds);
}

std::string pack_bits(const std::uint64_t* values, const std::uint8_t* widths, Index count) {
  return written([&](Writer& writer) {
    for (Index i = 0; i < count; ++i) writer.bits(values[i], widths[i] % 64);
  });
}

void unpack_bits(std::string_view bytes, const std::uint8_t* widths, Index count,
                 std::uint64_t* values) {
  Reader reader(bytes);
  for (Index i = 0; i < count; ++i) values[i] = reader.bits(0, widths[i] % 64);
}

void bridge_gaps(double* block, Box box, const std::uint8_t* kinds, double centre) {
  std::vector<std::uint8_t> unknown(kinds, kinds + box.size());
  const auto is_done = [&] { return *std::max_element(unknown.begin(), unknown.end()) == 0; };
  const Index plane = box.rows * box.cols;
  for (Index at = 0; at < box.size(); at += box.cols) bridge(block + at, &unknown[at], box.cols, 1);
  if (is_done()) return;
  for (Index at = 0; at < plane; ++at) bridge(block + at, &unknown[at], box.samples, plane);
  if (is_done()) return;
  for (Index first = 0; first < box.size(); first += plane) {
    for (Index at = first; at < first + box.cols; ++at) {
      bridge(block + at, &unknown[at], box.rows, box.cols);
    }
  }
  for (Index at = 0; at < box.size(); ++at) block[at] = unknown[at] ? centre : block[at];
}

}  // namespace aodl::codec
