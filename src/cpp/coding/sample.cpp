#include "coding/sample.hpp"

#include <limits>

namespace aodl {
namespace {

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
  transposed_ = projected_ = false;
  spent_ = 0;
}

template <class T>
void Sample<T>::load(const Sample<double>& exact, const Pair<T>& pair) {
  start(pair);
  round_into(data_[1], exact.data_[1]);
  root_ = exact.root_;
  energy_ = exact.energy_;
  observed_ = exact.observed_;
}

template <class T>
bool Sample<T>::load(const T* cells, const Pair<T>& pair) {
  start(pair);
  const Index rows = pair[0]->length(), cols = pair[1]->length();
  data_[1].assign(View<T>::row_major(cells, rows, cols).t());
  T* const x = data_[1].col(0);
  const Index size = data_[1].stride() * rows;

  observed_ = rows * cols;
  double energy = sum_squares<T>(size, [&](Index i) { return aodl::load(x + i); });
  if (std::isnan(energy)) {
    Index gaps = 0;
    for (Index i = 0; i < size; ++i) gaps += x[i] != x[i];
    observed_ -= gaps;
    energy = sum_squares<T>(size, [&](Index i) { return zero_nan(aodl::load(x + i)); });
  }
  if (observed_ == 0) return false;

  double typical = std::sqrt(energy / static_cast<double>(observed_));
  if (!(typical > 1e-15 && typical < 1e15)) {  // the squares may have left T's range
    typical = 0;
    // std::max passes over NaN in this order. GCC 12 for ARM crashes on std::fmax here.
    for (Index i = 0; i < size; ++i) typical = std::max<double>(typical, std::abs(x[i]));
  }
  if (std::isinf(typical)) return false;
  const int least = std::numeric_limits<T>::min_exponent / 2;
  root_ = typical > 0 ? std::ldexp(1.0, std::max(std::ilogb(typical) >> 1, least)) : 1;
  const Packet<T> shrink = splat(static_cast<T>(1 / root_ / root_));
  energy_ = sum_squares<T>(size, [&](Index i) {
    const Packet<T> scaled = pmul(aodl::load(x + i), shrink);
    store(x + i, scaled);
    return zero_nan(scaled);
  });
  return energy_ * (root_ * root_) * (root_ * root_) < (sizeof(T) == 4 ? 1e70 : 1e280);
}

template <class T>
const Matrix<T>& Sample<T>::data(int side) {
  if (side == 0 && !std::exchange(transposed_, true)) {
    transpose_into(data_[0], data_[1], data_[1].cols());
  }
  return data_[side];
}

template <class T>
double Sample<T>::measure(const Code<T>& code, int side) {
  for (int s : {0, 1}) code.expand(s, expanded_[s]);
  Matrix<T>& out = residual_[side];
  Matrix<T>& fit = has_gaps() ? fit_[side] : out;  // only filled() needs it later
  product(fit, expanded_[side].view(), expanded_[1 - side].view().t());
  out.resize(fit.rows(), fit.cols());
  const T *const x = data(side).col(0), *const f = fit.col(0);
  T* const e = out.col(0);
  return sum_squares<T>(out.stride() * out.cols(), [&](Index i) {
    const Packet<T> miss = zero_nan(psub(aodl::load(x + i), aodl::load(f + i)));
    store(e + i, miss);
    return miss;
  });
}

template <class T>
const Matrix<T>& Sample<T>::filled(int side, T surrogate) {
  if (!has_gaps()) return data(side);
  filled_.resize(fit_[side].rows(), fit_[side].cols());
  filled_.flat() = fit_[side].flat() + (1 / surrogate) * residual_[side].flat();
  return filled_;
}

template <class T>
double Sample<T>::residual_dot_fit(const Code<T>& code) {
  measure(code);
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
    out.resize(mine.size(), code.live);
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
