// Wavelet lifting, the DCT and Householder reflections, on a panel of fibres that stays in cache.
#include "codec/strict.hpp"
//
#include <algorithm>
#include <cmath>
#include <vector>

#include "codec/api.hpp"

namespace aodl::codec {
namespace {

// The lifting steps of the Cohen-Daubechies-Feauveau 9/7 wavelet, and the gain of its low band.
constexpr double kLifts[] = {-1.586134342059924, -0.052980118572961, 0.882911075530934,
                             0.443506852043971};
constexpr double kGain = 1.149604398860241;

// cos(pi k / 2n) for k below 4n, by Taylor's series: a library's cosine differs between machines.
std::vector<double> cosine_table(Index n) {
  std::vector<double> table(4 * n);
  for (Index k = 0; k <= n; ++k) {
    const double angle = 1.5707963267948966 * k / n;
    double sum = 1;
    for (int term = 24; term > 0; term -= 2) sum = 1 - sum * (angle * angle) / (term * (term - 1));
    table[2 * n - k] = table[2 * n + k] = -sum;
    table[k] = table[(4 * n - k) % (4 * n)] = sum;
  }
  return table;
}

bool is_zero(const double* cells, Index count) {
  for (Index first = 0; first < count; first += 256) {
    std::uint64_t any = 0, bits;
    for (Index i = first; i < std::min(first + 256, count); ++i) {
      std::memcpy(&bits, cells + i, sizeof bits);
      any |= bits;
    }
    if (any << 1) return false;
  }
  return true;
}

template <int kWidth>
class Panel {
 public:
  Panel(Index length, const Basis& basis)
      : length_(length), basis_(basis), memory_(2 * length * kWidth + 8) {
    cells_ =
        memory_.data() + -reinterpret_cast<std::uintptr_t>(memory_.data()) % 64 / 8;  // aligned
    spare_ = cells_ + length * kWidth;
    for (bands_ = {length}; Index(bands_.size()) <= basis.levels && bands_.back() > 1;) {
      bands_.push_back((bands_.back() + 1) / 2);
    }
    for (const int k : {0, 1}) norms_[k] = std::sqrt((1.0 + k) / bands_.back());
    if (basis.cosines) table_ = cosine_table(bands_.back());
  }

  double* row(Index i) { return &cells_[i * kWidth]; }

  // How many of the first n rows are left without the zeros at their end.
  Index used(Index n) {
    while (n > 0 && is_zero(row(n - 1), kWidth)) --n;
    return n;
  }

  void forward() {
    for (std::size_t level = 0; level + 1 < bands_.size(); ++level) split(bands_[level]);
    if (basis_.cosines) to_cosines(bands_.back());
    reflect(0, 1);
  }

  void inverse() {
    reflect(basis_.n_reflections - 1, -1);
    if (basis_.cosines) from_cosines(bands_.back());
    for (std::size_t level = bands_.size() - 1; level-- > 0;) merge(bands_[level]);
  }

 private:
  using Row = Lanes<double, kWidth>;
  double* spare(Index i) { return &spare_[i * kWidth]; }

  static void scale(double* to, double factor, const double* from) {
    (Row(from) * factor).store(to);
  }

  // The signal is mirrored at its ends.
  void lift(double* rows, Index n, int step, double sign) {
    for (Index i = 1 - step % 2; i < n; i += 2) {
      const Row before(rows + (i > 0 ? i - 1 : 1) * kWidth);
      const Row after(rows + (i + 1 < n ? i + 1 : i - 1) * kWidth);
      (before + after).add_to(sign * kLifts[step], rows + i * kWidth);
    }
  }

  static Index place(Index i, Index n) { return i % 2 ? (n + 1) / 2 + i / 2 : i / 2; }

  void split(Index n) {
    std::copy_n(row(0), n * kWidth, spare(0));
    for (int step = 0; step < 4; ++step) lift(spare(0), n, step, 1);
    for (Index i = 0; i < n; ++i) scale(row(place(i, n)), i % 2 ? 1 / kGain : kGain, spare(i));
  }

  void merge(Index n) {
    for (Index i = 0; i < n; ++i) scale(spare(i), i % 2 ? kGain : 1 / kGain, row(place(i, n)));
    for (int step = 3; step >= 0; --step) lift(spare(0), n, step, -1);
    std::copy_n(spare(0), n * kWidth, row(0));
  }

  // The sum of `count` rows `gap` apart, weighted by every `turn`-th entry of the table from `at`.
  Row wave(const double* rows, Index count, Index gap, Index at, Index turn) const {
    const Index period = table_.size();
    Row sum;
    for (Index i = 0; i < count; ++i) {
      sum.add(table_[at], rows + i * gap * kWidth);
      at += turn - (at + turn >= period ? period : 0);
    }
    return sum;
  }

  // Even cosines are symmetric and odd ones antisymmetric, which halves the work.
  void to_cosines(Index n) {
    const Index half = (n + 1) / 2;
    for (Index i = 0; i < half; ++i) {
      Row(row(i)).store(spare(i));
      if (i == n - 1 - i) break;
      Row(row(i)).store(spare(half + i));
      Row(row(n - 1 - i)).add_to(1, spare(i));
      Row(row(n - 1 - i)).add_to(-1, spare(half + i));
    }
    for (Index k = 0; k < n; ++k) {
      const Row sum = wave(spare(k % 2 * half), k % 2 ? n / 2 : half, 1, k, 2 * k);
      (sum * norms_[k > 0]).store(row(k));
    }
  }

  void from_cosines(Index n) {
    const Index used = this->used(n);
    for (Index k = 0; k < used; ++k) scale(spare(k), norms_[k > 0], row(k));
    for (Index i = 0; i < (n + 1) / 2; ++i) {
      const Index turn = 2 * i + 1;
      const Row even = wave(spare(0), (used + 1) / 2, 2, 0, 2 * turn);
      even.store(row(i));
      if (i == n - 1 - i) break;
      even.store(row(n - 1 - i));
      const Row odd = wave(spare(1), used / 2, 2, turn, 2 * turn);
      odd.add_to(1, row(i));
      odd.add_to(-1, row(n - 1 - i));
    }
  }

  // Each pass takes one reflection off the rows, and sums them for the next.
  void reflect(Index k, Index direction) {
    const Index n = length_;
    double* rows = cells_;
    const double* last = nullptr;
    Row along;
    for (Index done = 0; done < basis_.n_reflections; ++done, k += direction) {
      const double* next = basis_.householder + k * n;
      Row sum;
      for (Index i = std::max<Index>(k - 1, 0); i < n; ++i) {
        Row row(rows + i * kWidth);
        if (last) (row = row + along * last[i]).store(rows + i * kWidth);
        sum = sum + row * next[i];
      }
      along = sum * -1.0;
      last = next;
    }
    for (Index i = 0; last && i < n; ++i) along.add_to(last[i], rows + i * kWidth);
  }

  const Index length_;
  const Basis basis_;
  std::vector<double> memory_, table_;
  double *cells_, *spare_;
  double norms_[2];           // of the first cosine, and of the others
  std::vector<Index> bands_;  // the length of the low band before each level, and after the last
};

// Fibre f starts at f / inner * length * inner + f % inner, and its cells are `inner` apart.
template <int kWidth>
void transform_fibres(double* block, Index fibres, Index length, Index inner, const Basis& basis,
                      bool inverse) {
  Panel<kWidth> panel(length, basis);
  Index slab = 0, place = 0;  // of the next fibre
  for (Index first = 0; first < fibres; first += kWidth) {
    const bool side_by_side = place + kWidth <= inner;
    double* starts[kWidth];
    for (int t = 0; t < kWidth; ++t) {
      starts[t] = block + slab * length * inner + place;
      if (first + t + 1 >= fibres || ++place < inner) continue;  // the last fills up its panel
      place = 0;
      ++slab;
    }
    if (inner == 1 && is_zero(starts[0], starts[kWidth - 1] + length - starts[0])) continue;
    for (Index i = 0; i < length; ++i) {
      if (side_by_side) {
        Lanes<double, kWidth>(starts[0] + i * inner).store(panel.row(i));
        if (place + kWidth > inner) continue;
        for (int t = 7; t < kWidth; t += 8)
          __builtin_prefetch(starts[0] + i * inner + kWidth + t, 1, 2);
      } else {
        for (int t = 0; t < kWidth; ++t) panel.row(i)[t] = starts[t][i * inner];
      }
    }
    if (is_zero(panel.row(0), length * kWidth)) continue;
    inverse ? panel.inverse() : panel.forward();
    for (Index i = 0; i < length; ++i) {
      if (side_by_side) {
        Lanes<double, kWidth>(panel.row(i)).store(starts[0] + i * inner);
      } else {
        for (int t = 0; t < kWidth; ++t) starts[t][i * inner] = panel.row(i)[t];
      }
    }
  }
}

// In four interleaved sums, for speed.
double dot(const double* a, const double* b, Index n) {
  double sums[4] = {};
  Index i = 0;
  for (; i + 4 <= n; i += 4) {
    for (int t = 0; t < 4; ++t) sums[t] += a[i + t] * b[i + t];
  }
  for (; i < n; ++i) sums[0] += a[i] * b[i];
  return (sums[0] + sums[1]) + (sums[2] + sums[3]);
}

}  // namespace

bool arithmetic_is_strict() {
  volatile double above = 1 + 0x1p-30, below = 1 - 0x1p-30, half = 0.5;
  return above * below - 1 == 0 && nearest(half) == 0 && nearest(1 + half) == 2;
}

void transform(double* block, Box box, int axis, const Basis& basis, bool inverse) {
  const Index length = axis == 0 ? box.samples : axis == 1 ? box.rows : box.cols;
  const Index inner = axis == 0 ? box.rows * box.cols : axis == 1 ? box.cols : 1;
  const Index fibres = box.size() / length;
  if (basis.levels == 0 && !basis.cosines && basis.n_reflections == 0) return;
  if (fibres < 8) return transform_fibres<1>(block, fibres, length, inner, basis, inverse);
  transform_fibres<16>(block, fibres, length, inner, basis, inverse);
}

void find_householder(double* atoms, Index count, Index length, const double* loads, bool reduced,
                      double* householder) {
  std::fill_n(householder, count * length, 0.0);
  for (Index k = 0; k < count; ++k) {
    const Index n = length - k;
    double* atom = atoms + k * length + k;
    double* reflector = householder + k * length + k;
    std::fill_n(atom - k, k, 0.0);
    for (Index i = 0; loads && i < n; ++i) {
      atom[i] = std::copysign(std::floor(std::abs(atom[i]) * loads[k] + 0.4), atom[i]) + 0.0;
    }
    const double norm = std::sqrt(dot(atom, atom, n));
    if (!(norm > 0x1p-20)) continue;  // earlier atoms span this one
    const double factor = 1 / std::sqrt(norm * (norm + std::abs(atom[0])));
    for (Index i = 1; i < n; ++i) reflector[i] = factor * atom[i];
    reflector[0] = factor * (atom[0] + (atom[0] < 0 ? -norm : norm));
    for (Index later = k + 1; !reduced && later < count; ++later) {
      double* other = atoms + later * length + k;
      const double along = dot(reflector, other, n);
      for (Index i = 0; i < n; ++i) other[i] -= along * reflector[i];
    }
  }
}

}  // namespace aodl::codec
