// Coefficients, atoms and sparse corrections: a flag for each row, a flag for each quiet run, and
// then a size and a sign for each number.
#include "codec/strict.hpp"
//
#include "codec/numbers.hpp"
#include "codec/spread.hpp"

namespace aodl::codec {
namespace {

constexpr double kLargestLevel = 0x1p56;

int sign_of(double x) { return (x > 0) + 2 * (x < 0); }

template <class Coder>
class LevelStream {
 public:
  LevelStream(Coder& coder, const Levels& levels, const double* values, double price, double* out)
      : coder_(coder),
        levels_(levels),
        box_(levels.box),
        values_(values),
        per_step_(1 / levels.step),
        price_(price),
        out_(out),
        spread_(box_),
        live_(box_.rows + 1) {}

  void run() {
    for (Index s = 0; s < box_.samples; ++s) {
      for (Index i = 0; i < box_.rows; ++i) {
        spread_.start_row(s, i);
        code_row(s, i);
        spread_.end_row();
      }
    }
    seal(coder_);
  }

 private:
  enum Context { kBusy, kAwaited, kFound };  // the last two are for runs with a flag

  void code_row(Index s, Index i) {
    const Index at = (s * box_.rows + i) * box_.cols;
    // live_ holds this sample's rows before i, and the last sample's from i on.
    const int near = (i > 0 && live_[i - 1]) + 2 * live_[i];
    Flag& flag = row_flags_[near + 4 * live_[i + 1] + 8 * (i > 1 && live_[i / 2])];
    live_[i] = coder_.flag(flag, is_worth(at, box_.cols, near ? 4 : 9, flag));
    if (!live_[i]) {
      std::fill_n(out_ + at, box_.cols, 0.0);
      return spread_.skip_row();
    }
    Spread::Trail trail{};
    for (Index first = 0; first < box_.cols; first += kRun) {
      // Half the index is the same place in a wavelet's coarser band.
      const float* coarser_row = spread_.sizes(i > 0 ? i / 2 : -1) + first;
      const float* coarser_cols = spread_.sizes(first > 0 ? i : -1) + first / 2;
      float doubled[kRun];
      for (int t = 0; t < kRun / 2; ++t) doubled[2 * t] = doubled[2 * t + 1] = coarser_cols[t];
      spread_.start_run(first, {coarser_row, doubled, spread_.sizes(i - 2) + first}, trail);
      code_run(s, i, first, trail);
    }
  }

  void code_run(Index s, Index i, Index first, Spread::Trail& trail) {
    const int count = std::min<Index>(kRun, box_.cols - first);
    const Index at = (s * box_.rows + i) * box_.cols + first;
    const float total = spread_.expected_in_run(count, trail);
    Context context = kBusy;
    if (total < 2) {
      Flag& flag = run_flags_[Grade(total).index];
      const float bits = std::min(2.5f - rough_log2(total / count), 6.5f);
      if (!coder_.flag(flag, is_worth(at, count, bits, flag))) {
        std::fill_n(out_ + at, count, 0.0);
        return spread_.skip_run(count, trail);
      }
      context = kAwaited;
    }
    std::uint8_t left_out[kRun] = {};
    int t = 0;
    for (; levels_.triangular && t < count && first + t < i; ++t) {
      left_out[t] = true;
      out_[at + t] = 0;
      spread_.record(t, trail.last, trail);
    }
    for (; t < count; ++t) {
      const Grade grade(spread_.expected(t, trail));
      const double value = Coder::kWrites ? values_[at + t] : 0;
      const double size = code_size(std::abs(value) * per_step_, grade, context);
      spread_.record(t, size, trail);
      double* cell = out_ + at + t;
      *cell = 0;
      if (size == 0) continue;
      const int left = first + t > 0 ? sign_of(cell[-1]) : 0;
      const int above = i > 0 ? sign_of(cell[-box_.cols]) : 0;
      const int behind = s > 0 ? sign_of(cell[-box_.cols * box_.rows]) : 0;
      const bool negative = coder_.flag(signs_[left + 3 * above + 9 * behind], value < 0);
      *cell = (1 - 2 * negative) * size * levels_.step;
      if (context == kAwaited) context = kFound;
    }
    spread_.end_run(count, left_out);
  }

  double code_size(double exact, Grade grade, Context context) {
    auto& histogram = numbers_.histogram(grade, context);
    std::uint64_t size = 0;
    if constexpr (Coder::kWrites) {
      exact = within(exact, 0.0, kLargestLevel);
      size = static_cast<std::int64_t>(exact + 0.5);
      if (size > 0 && size < kFirstWide && grade.shift == 0) {
        const float saved = histogram.cost(size) - histogram.cost(size - 1) + (size == 1);
        size -= 2 * (exact - size) + 1 < price_ * saved;
      }
    }
    const int kind = coder_.symbol(histogram, class_of(size >> grade.shift));
    if (kind == kClasses) throw Damaged();
    const std::uint64_t high = numbers_.place(coder_, kind, size >> grade.shift);
    size = high << grade.shift | coder_.bits(size, grade.shift);
    if (size > static_cast<std::uint64_t>(kLargestLevel)) throw Damaged();
    return static_cast<std::int64_t>(size);
  }

  // Whether these values, at `bits` for each that is kept, remove enough error to raise the flag.
  bool is_worth(Index at, Index count, float bits, const Flag& flag) const {
    if constexpr (!Coder::kWrites) return false;
    const double least = (0.5 + 0.5 * price_ * bits) * levels_.step;
    Index kept = 0;
    for (Index j = 0; j < count; ++j) kept += std::abs(values_[at + j]) > least;
    if (kept == 0 || kept > 8) return kept > 0;
    double gain = 0;
    for (Index j = 0; j < count; ++j) gain += std::max(std::abs(values_[at + j]) - least, 0.0);
    return 2 * gain * per_step_ >= price_ * (flag.cost(true) - flag.cost(false));
  }

  Coder& coder_;
  const Levels levels_;
  const Box box_;
  const double* values_;
  const double per_step_, price_;
  double* out_;
  Spread spread_;
  Numbers<16> numbers_{3};
  std::vector<std::uint8_t> live_;
  Flag row_flags_[16], run_flags_[Grade::kCount], signs_[27];
};

}  // namespace

std::string encode_levels(const Levels& levels, const double* values, double price, double* out) {
  return written(
      [&](Writer& writer) { LevelStream<Writer>(writer, levels, values, price, out).run(); });
}

void decode_levels(const Levels& levels, std::string_view bytes, double* out) {
  Reader reader(bytes);
  LevelStream<Reader>(reader, levels, nullptr, 0, out).run();
}

void estimate_bits(const double* rows, Index count, Index length, double step, double* bits) {
  const double per_step = 1 / step;
  for (Index i = 0; i < count; ++i) {
    float sums[kRun] = {};
    for (Index first = 0; first < length; first += kRun) {
      const double* run = rows + i * length + first;
      const Index size = std::min<Index>(kRun, length - first);
      for (Index t = 0; t < size; ++t) {
        const auto level = static_cast<float>(run[t] * per_step);
        const float square = level * level;
        sums[t] += 0.5f * rough_log2(1 + square) + 3 * square / (square + 0.45f);
      }
    }
    bits[i] = 0;
    for (const float sum : sums) bits[i] += sum;
  }
}

}  // namespace aodl::codec
