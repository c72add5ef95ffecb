// Each cell is predicted, and what is missed is rounded to whole steps. That gives the bound.
#include "codec/strict.hpp"
//
#include "codec/numbers.hpp"
#include "codec/predictor.hpp"

namespace aodl::codec {
namespace {

// Near the bottom or the top of the range errors are lopsided, and counts are few.
// The context is looked up by the prediction's height, in eighths of a step.
constexpr int kHeights = 36;
constexpr std::uint8_t kFineContext[kHeights] = {4,  5,  6,  6,  7,  7,  8,  8,  9,  9,  9,  9,
                                                 10, 10, 10, 10, 11, 11, 11, 11, 12, 12, 12, 12,
                                                 12, 12, 12, 12, 13, 13, 13, 13, 13, 13, 13, 13};
constexpr int kContexts = 14;

// Symbols for three values that data often holds exactly: 0, the top, and the cell before.
constexpr int kFirstCommon = 29, kCommon = 3;

template <class Coder, bool kWhole>
class CellStream {
 public:
  CellStream(Coder& coder, const Cells& cells, const double* values, double slack, double* out)
      : coder_(coder),
        cells_(cells),
        values_(values),
        per_step_(1 / cells.step),
        lift_(0.5 - slack),
        out_(out),
        spread_(cells.box),
        predictor_(cells) {}

  void run() {
    const Box box = cells_.box;
    for (Index s = 0; s < box.samples; ++s) {
      for (Index i = 0; i < box.rows; ++i) {
        spread_.start_row(s, i);
        predictor_.start_row(s, i);
        code_row((s * box.rows + i) * box.cols);
        spread_.end_row();
        predictor_.end_row();
      }
    }
    seal(coder_);
  }

 private:
  void code_row(Index at) {
    Spread::Trail sizes{};
    Predictor::Trail misses{};
    double value = 0;
    for (Index first = 0; first < cells_.box.cols; first += kRun) {
      predictor_.start_run(first, spread_, misses);
      spread_.start_run(first, sizes);
      const int count = std::min<Index>(kRun, cells_.box.cols - first);
      for (int t = 0; t < count; ++t, ++at) {
        const float expected = spread_.expected(t, sizes);
        const double predicted = within(predictor_.predict(t, misses), 0.0, cells_.top);
        if (cells_.kinds && cells_.kinds[at]) {
          out_[at] = kWhole ? nearest(predicted) : predicted;
          spread_.pass(t, within(expected, Spread::kLeast, sizes.slow), sizes);
          predictor_.pass(t, predicted, 0, misses);
          continue;
        }
        float size;
        value = code_cell(at, predicted, Grade(expected), value, size);
        out_[at] = value;
        spread_.record(t, size, expected, sizes);
        predictor_.record(t, value, predicted, expected, misses);
      }
    }
  }

  int context_of(double predicted, double centre, int shift) const {
    const double eighths = 8 * per_step_ / static_cast<double>(std::int64_t{1} << shift);
    const double height = predicted * eighths, room = (cells_.top - predicted) * eighths;
    const int plain = room < 12 ? 2 + (room < 4) : kWhole && predicted > centre;
    return height < kHeights && height <= room ? kFineContext[static_cast<int>(height)] : plain;
  }

  // Returns the decoded value, and sets the size of its surprise in steps.
  double code_cell(Index at, double predicted, Grade grade, double last, float& size) {
    const double centre = kWhole ? nearest(predicted) : predicted;
    const double common[kCommon] = {0, cells_.top, last};
    const int shift = grade.shift;
    const std::int64_t half = std::int64_t{1} << shift >> 1;
    auto& histogram = numbers_.histogram(grade, context_of(predicted, centre, shift));

    std::int64_t steps = 0, high = 0;
    int symbol = 0;
    if constexpr (Coder::kWrites) {
      const double miss = (within(values_[at], 0.0, cells_.top) - centre) * per_step_;
      steps = static_cast<std::int64_t>(miss + std::copysign(lift_, miss));
      high = (steps + half) >> shift;
      symbol = 2 * class_of(std::abs(high)) - (high > 0);
      if (shift > 0) symbol = prefer_common(symbol, values_[at], common, shift);
    }
    symbol = coder_.symbol(histogram, symbol);
    if (symbol >= kFirstCommon) {
      const double value = common[symbol - kFirstCommon];
      size = std::abs(value - centre) * per_step_;
      return value;
    }
    const std::uint64_t far = numbers_.place(coder_, (symbol + 1) / 2, std::abs(high));
    const std::uint64_t low = coder_.bits(steps + half, shift);
    if constexpr (!Coder::kWrites) {
      const std::uint64_t flip = (symbol & 1) - 1;
      steps = static_cast<std::int64_t>((((far ^ flip) - flip) << shift) + low - half);
    }
    const double value = within(centre + steps * cells_.step, 0.0, cells_.top);
    size = std::min(std::abs(static_cast<float>(steps)), 0x1p50f);
    return value;
  }

  // A common value gets its own symbol once it is more frequent than any ordinary one can be.
  int prefer_common(int symbol, double value, const double* common, int shift) {
    for (int k = 0; k < kCommon; ++k) {
      const bool hit = std::abs(value - common[k]) < 0.49 * cells_.step;
      shares_[k] += 0x1p-8 * (hit + 0x1p-60 - shares_[k]);
      if (hit && shares_[k] * (std::int64_t{1} << std::min(shift, 6)) > 0.6)
        return kFirstCommon + k;
    }
    return symbol;
  }

  Coder& coder_;
  const Cells cells_;
  const double* values_;
  const double per_step_, lift_;
  double* out_;
  Spread spread_;
  Predictor predictor_;
  Numbers<32> numbers_{kContexts};
  double shares_[kCommon] = {};
};

template <class Coder>
void code_cells(Coder& coder, const Cells& cells, const double* values, double slack, double* out) {
  if (cells.whole) return CellStream<Coder, true>(coder, cells, values, slack, out).run();
  CellStream<Coder, false>(coder, cells, values, slack, out).run();
}

}  // namespace

std::string encode_cells(const Cells& cells, const double* values, double slack, double* out) {
  Writer writer;
  code_cells(writer, cells, values, slack, out);
  return writer.finish();
}

void decode_cells(const Cells& cells, std::string_view bytes, double* out) {
  Reader reader(bytes);
  code_cells(reader, cells, nullptr, 0, out);
}

}  // namespace aodl::codec
