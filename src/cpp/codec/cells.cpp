// Closed-loop DPCM: each cell's residual is uniformly quantised, which gives the bound.
#include "codec/strict.hpp"
//
#include "codec/numbers.hpp"
#include "codec/predictor.hpp"

namespace aodl::codec {
namespace {

// Near the bottom or the top of the range errors are lopsided, and counts are few. So a context is
// looked up by the room below the prediction and above it, in eighths of a step.
constexpr int kBelow = 36, kAbove = 12, kContexts = 14;
constexpr std::uint8_t kByRoomBelow[kBelow + 1] = {
    4,  5,  6,  6,  7,  7,  8,  8,  9,  9,  9,  9,  10, 10, 10, 10, 11, 11, 11,
    11, 12, 12, 12, 12, 12, 12, 12, 12, 13, 13, 13, 13, 13, 13, 13, 13, 0};
constexpr std::uint8_t kByRoomAbove[kAbove + 1] = {3, 3, 3, 3, 2, 2, 2, 2, 2, 2, 2, 2, 0};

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
        predictor_(cells) {
    eighths_[0] = 8 * per_step_;
    for (int shift = 1; shift < 64; ++shift) eighths_[shift] = eighths_[shift - 1] / 2;
  }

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
  void code_row(Index start) {
    static constexpr std::uint8_t kNone[kRun] = {};
    sizes_ = {};
    misses_ = {};
    for (Index first = 0; first < cells_.box.cols; first += kRun) {
      const int count = std::min<Index>(kRun, cells_.box.cols - first);
      const std::uint8_t* left_out = cells_.kinds ? cells_.kinds + start + first : kNone;
      predictor_.start_run(first);
      spread_.start_run(first, predictor_.hints(first), sizes_);
      if (first == 0) {
        code_cells(start, 0, 1, left_out);
        misses_ = predictor_.after_first_cell();
      }
      code_cells(start + first, first == 0, count, left_out);
      predictor_.end_run(count, left_out, spread_);
      spread_.end_run(count, left_out);
    }
  }

  // The hot loop. What changes from cell to cell is copied, so that it can stay in registers.
  __attribute__((noinline)) void code_cells(Index at, int from, int to,
                                            const std::uint8_t* left_out) {
    Coder coder = coder_;
    Spread::Trail sizes = sizes_;
    Predictor::Trail misses = misses_;
    for (int t = from; t < to; ++t) {
      const float expected = spread_.expected(t, sizes);
      const double predicted = within(predictor_.predict(t, misses), 0.0, cells_.top);
      double value = predicted;
      float size = std::min(expected, sizes.slow);
      if (!left_out[t]) value = code_cell(coder, at + t, predicted, Grade(expected), size);
      out_[at + t] = value;
      spread_.record(t, size, sizes);
      predictor_.record(t, value, predicted, misses);
    }
    coder_ = coder;
    sizes_ = sizes;
    misses_ = misses;
  }

  int context_of(double predicted, double centre, int shift) const {
    const int below = std::min<double>(kBelow, predicted * eighths_[shift]);
    const int above = std::min<double>(kAbove, (cells_.top - predicted) * eighths_[shift]);
    const int near_an_end = std::max(kByRoomBelow[below], kByRoomAbove[above]);
    return std::max<int>(near_an_end, kWhole && predicted > centre);
  }

  // Returns the decoded value, and sets the size of its surprise in steps.
  double code_cell(Coder& coder, Index at, double predicted, Grade grade, float& size) {
    const double centre = kWhole ? nearest(predicted) : predicted;
    const int shift = grade.shift;
    auto& histogram = numbers_.histogram(grade, context_of(predicted, centre, shift));

    std::int64_t steps = 0, high = 0;
    int symbol = 0;
    if constexpr (Coder::kWrites) {
      const double miss = (values_[at] - centre) * per_step_;
      high = steps = static_cast<std::int64_t>(miss + std::copysign(lift_, miss));
      if (shift > 0) high = (steps + half(shift)) >> shift;
      symbol = 2 * class_of(std::abs(high)) - (high > 0);
      if (shift > 0) symbol = prefer_common(symbol, at, shift);
    }
    symbol = coder.symbol(histogram, symbol);
    std::uint64_t far = (symbol + 1) / 2;
    if (__builtin_expect(far >= kFirstWide, false)) {
      if (symbol >= kFirstCommon) {
        const double value = common(symbol - kFirstCommon, at);
        size = std::abs(value - centre) * per_step_;
        return kWhole ? nearest(value) : value;
      }
      far = numbers_.place(coder, far, std::abs(high));
    }
    const std::uint64_t flip = (symbol & 1) - 1;
    std::uint64_t found = (far ^ flip) - flip;
    if (shift > 0) found = (found << shift) + coder.bits(steps + half(shift), shift) - half(shift);
    if constexpr (!Coder::kWrites) steps = static_cast<std::int64_t>(found);
    size = std::min(0x1p50f, std::abs(static_cast<float>(steps)));
    return within(centre + steps * cells_.step, 0.0, cells_.top);
  }

  static std::int64_t half(int shift) { return std::int64_t{1} << (shift - 1); }

  double common(int k, Index at) const { return k == 1 ? cells_.top : k && at ? out_[at - 1] : 0; }

  // A common value gets its own symbol once it is more frequent than any ordinary one can be.
  int prefer_common(int symbol, Index at, int shift) {
    for (int k = 0; k < kCommon; ++k) {
      if (std::abs(values_[at] - common(k, at)) >= 0.49 * cells_.step) continue;
      gaps_[k] += (at - last_hits_[k] - gaps_[k]) / 16;
      last_hits_[k] = at;
      if (gaps_[k] < 1.5 * (1 << std::min(shift, 6))) return kFirstCommon + k;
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
  Spread::Trail sizes_;
  Predictor::Trail misses_;
  Numbers<32> numbers_{kContexts};
  double eighths_[64];
  Index last_hits_[kCommon] = {};
  double gaps_[kCommon] = {16, 16, 16};  // the mean distance between hits
};

template <class Coder>
void code_cells(Coder& coder, const Cells& cells, const double* values, double slack, double* out) {
  if (cells.whole) return CellStream<Coder, true>(coder, cells, values, slack, out).run();
  CellStream<Coder, false>(coder, cells, values, slack, out).run();
}

}  // namespace

std::string encode_cells(const Cells& cells, const double* values, double slack, double* out) {
  return written([&](Writer& writer) { code_cells(writer, cells, values, slack, out); });
}

void decode_cells(const Cells& cells, std::string_view bytes, double* out) {
  Reader reader(bytes);
  code_cells(reader, cells, nullptr, 0, out);
}

}  // namespace aodl::codec
