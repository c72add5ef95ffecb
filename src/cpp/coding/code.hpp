// One sample's code while it is being solved for.
#pragma once

#include <cmath>
#include <limits>
#include <utility>

#include "coding/dictionary.hpp"
#include "coding/settings.hpp"

namespace aodl {

// Below this, dividing by a curvature could overflow.
template <class T>
inline constexpr T kLeastCurvature = std::numeric_limits<T>::min() * T(1e8);

// The soft threshold.
template <class T>
EIGEN_ALWAYS_INLINE T shrink(T value, T by) {
  return value - Eigen::numext::mini(Eigen::numext::maxi(value, -by), by);
}

// The nearest value that an entry may take.
template <class T>
EIGEN_ALWAYS_INLINE T allowed(T value, bool nonnegative) {
  return nonnegative ? Eigen::numext::maxi(value, T(0)) : value;
}

// A sparse vector, in memory that is kept.
template <class T>
struct Sparse {
  std::vector<int> index;
  std::vector<T> value;
  int size = 0;

  void reserve(Index n) {
    // One spare entry lets filters write before they decide.
    if (static_cast<Index>(index.size()) <= n) index.resize(n + 1), value.resize(n + 1);
  }
  void push(int i, T v) {
    index[size] = i;
    value[size] = v;
    size += v != 0;
  }
  void drop_zeros() {
    const int n = std::exchange(size, 0);
    for (int e = 0; e < n; ++e) push(index[e], value[e]);
  }
  template <class From>
  void copy(const Sparse<From>& from) {
    size = from.size;
    std::copy_n(from.index.data(), size, index.data());
    std::copy_n(from.value.data(), size, value.data());
  }

  T dot(const T* dense) const {
    T even = 0, odd = 0;
    int e = 0;
    for (; e + 1 < size; e += 2) {
      even += value[e] * dense[index[e]];
      odd += value[e + 1] * dense[index[e + 1]];
    }
    return even + odd + (e < size ? value[e] * dense[index[e]] : 0);
  }
  double l1() const {
    double even = 0, odd = 0;
    int e = 0;
    for (; e + 1 < size; e += 2) even += std::abs(value[e]), odd += std::abs(value[e + 1]);
    return even + odd + (e < size ? std::abs(value[e]) : 0);
  }
  // out = start + a * this
  void apply(T* out, const Matrix<T>& a, const T* start = nullptr) const {
    combine(out, start, a, index.data(), value.data(), size);
  }
};

// Y or W': sparse columns, and their products with the Gram matrix.
template <class T>
struct Factor {
  const Dictionary<T>* dictionary = nullptr;
  std::vector<Sparse<T>> columns;
  Matrix<T> gram_product;

  void refresh(int j) { columns[j].apply(gram_product.col(j), dictionary->gram); }
  void scale(int j, T by) {
    for (int e = 0; e < columns[j].size; ++e) columns[j].value[e] *= by;
    gram_product.vec(j) *= by;
  }
  // The inner product of components i and j in the data's space.
  T overlap(int i, int j) const { return columns[j].dot(gram_product.col(i)); }
};

template <class T>
class Code {
 public:
  int live = 0;  // the number of active (non-zero) components; they come first

  Factor<T>& operator[](int side) { return sides_[side]; }
  const Factor<T>& operator[](int side) const { return sides_[side]; }
  int rank() const { return rank_; }

  void reset(const Pair<T>& pair, int rank) {
    live = 0;
    rank_ = rank;
    use(pair);
    for (int side : {0, 1}) sides_[side].gram_product.resize(pair[side]->size(), 1);
  }

  // Changes to other layouts of the same atoms.
  void use(const Pair<T>& pair) {
    for (int side : {0, 1}) sides_[side].dictionary = pair[side];
  }

  // Appends an empty component. Memory grows with use, since the rank is only a bound.
  int open() {
    for (Factor<T>& f : sides_) {
      if (static_cast<int>(f.columns.size()) <= live) f.columns.emplace_back();
      f.columns[live].reserve(f.dictionary->size());
      f.columns[live].size = 0;
      f.gram_product.resize(f.dictionary->size(), live + 1);
      f.gram_product.vec(live).setZero();
    }
    return live++;
  }

  // Closes the components that have an empty side.
  void compact() {
    int kept = 0;
    for (int j = 0; j < live; ++j) {
      if (!sides_[0].columns[j].size || !sides_[1].columns[j].size) continue;
      for (Factor<T>& f : sides_) {
        if (kept == j) break;
        std::swap(f.columns[kept], f.columns[j]);
        f.gram_product.vec(kept) = f.gram_product.vec(j);
      }
      ++kept;
    }
    live = kept;
  }

  int nnz(int j) const { return sides_[0].columns[j].size + sides_[1].columns[j].size; }
  Index nnz() const {
    Index sum = 0;
    for (int j = 0; j < live; ++j) sum += nnz(j);
    return sum;
  }
  double l1(int side) const {
    double sum = 0;
    for (int j = 0; j < live; ++j) sum += sides_[side].columns[j].l1();
    return sum;
  }

  // Whether a side's dictionary is too large for the cache, and its factor so full that one dense
  // product beats reading the dictionary again for each component.
  bool is_crowded(int side) const {
    const Dictionary<T>& dictionary = *sides_[side].dictionary;
    if (dictionary.size() < 400 || live < 4) return false;
    Index count = 0;
    for (int j = 0; j < live; ++j) count += sides_[side].columns[j].size;
    return 10 * count > dictionary.size() * std::max(live, 15);
  }

  // Equal L1 norms give the least penalty for the same product.
  void balance(int j) {
    const double y = sides_[0].columns[j].l1(), w = sides_[1].columns[j].l1();
    if (y == 0 || w == 0) return;
    const T by = static_cast<T>(std::sqrt(w / y));
    sides_[0].scale(j, by);
    sides_[1].scale(j, 1 / by);
  }

  void copy(const Code& from) {
    reset({from[0].dictionary, from[1].dictionary}, from.rank_);
    for (int j = 0; j < from.live; ++j) {
      open();
      for (int side : {0, 1}) {
        sides_[side].columns[j].copy(from[side].columns[j]);
        sides_[side].gram_product.vec(j) = from[side].gram_product.vec(j);
      }
    }
  }

  // Takes the entries of a code of another precision. Like read(), it leaves Gram products to
  // refresh().
  template <class From>
  void convert(const Code<From>& from) {
    live = 0;
    for (int j = 0; j < from.live; ++j) {
      open();
      for (int side : {0, 1}) {
        sides_[side].columns[j].copy(from[side].columns[j]);
        sides_[side].columns[j].drop_zeros();
      }
    }
    compact();
  }

  // Becomes the given code, with each side times its unit. Entries are within the rank's range.
  void read(Entries<T> entries, std::array<double, 2> unit) {
    const int left = static_cast<int>(sides_[0].dictionary->size());
    const int both = left + static_cast<int>(sides_[1].dictionary->size());
    live = 0;
    int j = 0;
    for (std::int64_t e = 0; e < entries.size; ++e) {
      const int at = entries.index[e];
      if (at < j * both || at - j * both >= both) j = at / both;
      const int atom = at - j * both, side = atom >= left;
      while (live <= j) open();
      Sparse<T>& column = sides_[side].columns[j];
      if (column.size == sides_[side].dictionary->size()) continue;  // only if indices repeat
      column.push(atom - side * left, static_cast<T>(entries.values[e] * unit[side]));
    }
    compact();
  }

  void refresh() {
    for (int side : {0, 1}) apply(side, sides_[side].dictionary->gram, sides_[side].gram_product);
  }

  // Appends the entries, with each side times its unit. Returns how many.
  Index write(Run<T>& run, std::array<double, 2> unit) const {
    const std::size_t start = run.index.size();
    std::size_t at = start;
    run.index.resize(start + nnz());
    run.values.resize(run.index.size());
    int first = 0;
    for (int j = 0; j < live; ++j) {
      for (int side : {0, 1}) {
        const Sparse<T>& column = sides_[side].columns[j];
        for (int e = 0; e < column.size; ++e) {
          run.index[at] = first + column.index[e];
          run.values[at] = static_cast<T>(column.value[e] * unit[side]);
          at += run.values[at] != 0;
        }
        first += static_cast<int>(sides_[side].dictionary->size());
      }
    }
    run.index.resize(at);
    run.values.resize(at);
    return static_cast<Index>(at - start);
  }

  // out = L Y for side 0, or R W' for side 1.
  void expand(int side, Matrix<T>& out) const { apply(side, sides_[side].dictionary->atoms, out); }

  // out = Y or W', dense.
  void spread(int side, Matrix<T>& out) const {
    out.reshape(sides_[side].dictionary->size(), live);
    out.flat().setZero();
    for (int j = 0; j < live; ++j) {
      const Sparse<T>& column = sides_[side].columns[j];
      for (int e = 0; e < column.size; ++e) out(column.index[e], j) = column.value[e];
    }
  }

 private:
  // out = a Y, or a W'.
  void apply(int side, const Matrix<T>& a, Matrix<T>& out) const {
    if (is_crowded(side)) {
      spread(side, dense_);
      return product(out, a.view(), dense_.view());
    }
    out.reshape(a.rows(), live);
    for (int j = 0; j < live; ++j) sides_[side].columns[j].apply(out.col(j), a);
  }

  mutable Matrix<T> dense_;
  std::array<Factor<T>, 2> sides_;
  int rank_ = 0;
};

}  // namespace aodl
