#include "coding/sample.hpp"

#include <limits>
#include <numeric>

#include "base/parallel.hpp"
#include "base/tiles.hpp"

namespace aodl {
namespace {

// The parts of a sample whose errors are summed in T, and that threads share.
constexpr Index kPartRows = 384, kPartColumns = 128;

// Calls term(offset), which gives a packet, along a matrix, and adds up the squares. Short runs
// are summed in T and their totals in double, which keeps float32 accurate.
template <class T, class Term>
double sum_squares(Index size, const Term& term) {
  constexpr Index n = kLanes<T>, run = 128 * n;
  double total = 0;
  for (Index first = 0; first < size; first += run) {
    const Index last = std::min(size, first + run);
    Packet<T> a = splat(T(0)), b = a;
    Index i = first;
    for (; i + n < last; i += 2 * n) {
      const Packet<T> x = term(i), y = term(i + n);
      a = pmadd(x, x, a);
      b = pmadd(y, y, b);
    }
    if (i < last) {
      const Packet<T> x = term(i);
      a = pmadd(x, x, a);
    }
    total += predux(padd(a, b));
  }
  return total;
}

template <class P>
P zero_nan(const P& x) {
  return pand(x, pcmp_eq(x, x));
}

}  // namespace

template <class T>
void Sample<T>::start(const Pair<T>& pair) {
  pair_ = pair;
  has_data_ = {};
  // So that even an empty code has an address to be viewed at.
  for (int side : {0, 1}) expanded_[side].reshape(pair[side]->length(), 1);
  projected_ = false;
  spent_ = 0;
}

template <class T>
void Sample<T>::load(const Sample<double>& exact, const Pair<T>& pair) {
  start(pair);
  round_into(data_[1], exact.source_, exact.scale_);
  has_data_[1] = true;
  source_ = data_[1].view();
  scale_ = 1;
  root_ = exact.root_;
  energy_ = exact.energy_;
  observed_ = exact.observed_;
}

template <class T>
bool Sample<T>::load(const T* cells, const Pair<T>& pair) {
  start(pair);
  source_ = View<T>::row_major(cells, pair[0]->length(), pair[1]->length()).t();
  const Index size = observed_ = this->cells();
  const auto at = [&](Index i) {
    return i + kLanes<T> <= size ? aodl::load(cells + i) : load_first(cells + i, size - i);
  };
  energy_ = sum_squares<T>(size, at);
  if (std::isnan(energy_)) {
    Index gaps = 0;
    for (Index i = 0; i < size; ++i) gaps += cells[i] != cells[i];
    observed_ -= gaps;
    energy_ = sum_squares<T>(size, [&](Index i) { return zero_nan(at(i)); });
  }
  if (observed_ == 0) return false;

  double typical = std::sqrt(energy_ / static_cast<double>(observed_));
  const bool is_in_range = typical > 1e-15 && typical < 1e15;  // of T, when it is squared
  if (!is_in_range) {
    typical = 0;
    // std::max passes over NaN in this order. GCC 12 for ARM crashes on std::fmax here.
    for (Index i = 0; i < size; ++i) typical = std::max<double>(typical, std::abs(cells[i]));
  }
  if (std::isinf(typical)) return false;
  const int least = std::numeric_limits<T>::min_exponent / 2;
  root_ = typical > 0 ? std::ldexp(1.0, std::max(std::ilogb(typical) >> 1, least)) : 1;
  scale_ = static_cast<T>(1 / root_ / root_);
  const auto scaled = [&](Index i) { return zero_nan(pmul(at(i), splat(scale_))); };
  energy_ = is_in_range ? energy_ * scale_ * scale_ : sum_squares<T>(size, scaled);
  return energy_ * (root_ * root_) * (root_ * root_) < (sizeof(T) == 4 ? 1e70 : 1e280);
}

template <class T>
const Matrix<T>& Sample<T>::data(int side) {
  if (!std::exchange(has_data_[1], true)) {
    data_[1].reshape(source_.rows, source_.cols);
    const Packet<T> scale = splat(scale_);
    for (Index j = 0, rows = source_.rows; j < source_.cols; ++j) {
      const T* const from = &source_(0, j);
      T* const to = data_[1].col(j);
      for (Index i = 0; i < rows; i += kLanes<T>) {
        store(to + i, pmul(load_first(from + i, rows - i), scale));
      }
    }
  }
  if (!std::exchange(has_data_[side], true)) {
    transpose_into(data_[0], data_[1], data_[1].cols());
    source_ = data_[1].view();  // it may have moved
    scale_ = 1;
  }
  return data_[side];
}

template <class T>
double Sample<T>::measure(const Code<T>& code, int side) {
  for (int s : {0, 1}) code.expand(s, expanded_[s]);
  return has_gaps() ? compare<true>(side) : compare<false>(1);
}

// The squared error of the expanded code. Each tile of the fit is compared while it is still in
// registers, so a sample is read once, and nothing is written unless it is to be kept.
template <class T>
template <bool kKeep>
double Sample<T>::compare(int side) {
  const View<T> x = side ? source_ : data(0).view();
  const T scale = side ? scale_ : 1;
  if (kKeep) residual_[side].reshape(x.rows, x.cols), completed_[side].reshape(x.rows, x.cols);
  const View<T> a = expanded_[side].view(), b = expanded_[1 - side].view().t();
  const Index down = (x.rows + kPartRows - 1) / kPartRows;
  errors_.resize(down * ((x.cols + kPartColumns - 1) / kPartColumns));
  const auto compare_part = [&](Index part) {
    const Index top = part % down * kPartRows, rows = std::min(kPartRows, x.rows - top);
    const Index first = part / down * kPartColumns, cols = std::min(kPartColumns, x.cols - first);
    const View<T> cells = x.block(top, first, rows, cols);
    T* const residual = kKeep ? &residual_[side](top, first) : nullptr;
    T* const completed = kKeep ? &completed_[side](top, first) : nullptr;
    const Index stride = padded<T>(x.rows);
    const auto miss = [=](Index i, Index j, const Packet<T>& fit) __attribute__((always_inline)) {
      const Packet<T> cell = load_first(cells.data + j * cells.col_step + i, rows - i);
      const Packet<T> difference = psub(pmul(cell, splat(scale)), fit);
      if constexpr (kKeep) {
        store(residual + j * stride + i, zero_nan(difference));
        store(completed + j * stride + i, padd(fit, zero_nan(difference)));
      }
      return kKeep ? zero_nan(difference) : difference;
    };
    T squares[kPartRows];
    sum_squares_by_row(squares, a.block(top, 0, rows, a.cols), b.columns(first, cols), miss);
    Packet<T> sum = splat(T(0));
    for (Index i = 0; i < rows; i += kLanes<T>) sum = padd(sum, aodl::load(squares + i));
    errors_[part] = predux(sum);
  };
  errors_.size() == 1 ? compare_part(0) : share(static_cast<Index>(errors_.size()), compare_part);
  return std::accumulate(errors_.begin(), errors_.end(), 0.0);
}

template <class T>
const Matrix<T>& Sample<T>::filled(int side, T surrogate) {
  if (!has_gaps()) return data(side);
  if (surrogate == 1) return completed_[side];
  filled_.reshape(residual_[side].rows(), residual_[side].cols());
  filled_.flat() = completed_[side].flat() + (1 / surrogate - 1) * residual_[side].flat();
  return filled_;
}

template <class T>
double Sample<T>::residual_dot_fit(const Code<T>& code) {
  for (int s : {0, 1}) code.expand(s, expanded_[s]);
  compare<true>(1);
  product(half_, residual_[1].view(), expanded_[0].view());
  return half_.flat().dot(expanded_[1].flat());
}

template <class T>
double Sample<T>::projection_cost(int first) const {
  const Dictionary<T>&a = *pair_[first], &b = *pair_[1 - first];
  return static_cast<double>(a.size() * b.length()) * static_cast<double>(a.length() + b.size());
}

template <class T>
void Sample<T>::project(T surrogate) {
  if (projected_ && !has_gaps()) return;
  const int a = projection_cost(0) < projection_cost(1) ? 0 : 1, b = 1 - a;
  const int at_hand = has_gaps() ? 0 : 1;
  const View<T> cells = filled(at_hand, surrogate).view(), x = a == at_hand ? cells : cells.t();
  product(half_, pair_[a]->transposed.view(), x);
  product(projection_[a], half_.view(), pair_[b]->atoms.view());
  transpose_into(projection_[b], projection_[a], projection_[a].cols());
  projected_ = true;
}

// Rent or buy: go through X until that has cost as much as C would.
template <class T>
bool Sample<T>::project_if_cheaper(int live, int side) {
  if (projected_) return true;
  const Dictionary<T>&mine = *pair_[side], &other = *pair_[1 - side];
  spent_ +=
      static_cast<double>(live * mine.length()) * static_cast<double>(other.length() + mine.size());
  if (spent_ > std::min(projection_cost(0), projection_cost(1))) project();
  return projected_;
}

template <class T>
void Sample<T>::correlate(const Code<T>& code, int side, Matrix<T>& out) {
  const Dictionary<T>& mine = *pair_[side];
  if (projected_) {
    out.reshape(mine.size(), code.live);
    for (int j = 0; j < code.live; ++j) {
      code[1 - side].columns[j].apply(out.col(j), projection_[side]);
    }
    return;
  }
  code.expand(1 - side, expanded_[1 - side]);
  product(half_, data(side).view(), expanded_[1 - side].view());
  product(out, mine.transposed.view(), half_.view());
}

template <class T>
void Sample<T>::correlate_residual(int side, Matrix<T>& out) {
  product(half_, residual_[side].view(), expanded_[1 - side].view());
  product(out, pair_[side]->transposed.view(), half_.view());
}

template class Sample<float>;
template class Sample<double>;

}  // namespace aodl
