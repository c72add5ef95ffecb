#include "coding/elimination.hpp"

namespace aodl {
namespace {

constexpr Index kMostPairs = 4096;    // of atoms; beyond, Z would cost a fair share of the search
constexpr double kOverlapping = 0.5;  // the least coherence at which greedy choice is in doubt
constexpr double kDependent = 1e-10;  // an atom's squared distance from the span of the others

// The pseudo-inverse, an atom at a time (Greville 1960). It is left empty if atoms are dependent.
template <class T>
void invert(const Dictionary<T>& dictionary, Dual<T>& dual) {
  const Index length = dictionary.length(), size = dictionary.size();
  Matrix<double> atoms, rows(length, size);
  round_into(atoms, dictionary.atoms.view());
  for (Index k = 0; k < size; ++k) {
    auto rest = rows.vec(k);
    rest = atoms.vec(k);
    for (int pass = 0; pass < 2; ++pass) {  // the second takes off the rounding of the first
      for (Index i = 0; i < k; ++i) rest -= rows.vec(i).dot(rest) * atoms.vec(i);
    }
    const double distance = rest.dot(rest);
    if (!(distance > kDependent)) return;
    rest /= distance;
    for (Index i = 0; i < k; ++i) rows.vec(i) -= rows.vec(i).dot(atoms.vec(k)) * rest;
  }
  round_into(dual.atoms, rows.view());
  dual.transposed.assign(dual.atoms.view().t());
  for (Index k = 0; k < size; ++k) dual.inflation.push_back(T(rows.vec(k).dot(rows.vec(k))));
}

template <class T>
void find_coherence(const Matrix<T>& gram, T& coherence) {
  for (Index j = 0; j < gram.cols(); ++j) {
    for (Index i = 0; i < j; ++i) coherence = std::max(coherence, std::abs(gram(i, j)));
  }
}

// Gives each component the sign that makes most of it positive, and drops the rest.
template <class T>
void make_nonnegative(Code<T>& code) {
  for (int j = 0; j < code.live; ++j) {
    const Sparse<T>& y = code[0].columns[j];
    T total = 0;
    for (int e = 0; e < y.size; ++e) total += y.value[e];
    for (int side : {0, 1}) {
      Sparse<T>& column = code[side].columns[j];
      for (int e = 0; e < column.size; ++e) {
        column.value[e] = std::max(total < 0 ? -column.value[e] : column.value[e], T(0));
      }
      column.drop_zeros();
    }
  }
}

}  // namespace

template <class T>
bool Elimination<T>::propose(Sample<T>& sample, const Code<T>& found, Index max_nnz,
                             bool nonnegative, Code<T>& out) {
  const Pair<T> pair{found[0].dictionary, found[1].dictionary};
  const Index rows = pair[0]->size(), cols = pair[1]->size(), pairs = rows * cols;
  if (pairs > kMostPairs || rows > pair[0]->length() || cols > pair[1]->length()) return false;
  const auto overlaps = [](const Dictionary<T>* d) {
    return d->coherence.get([&](T& made) { find_coherence(d->gram, made); }) > kOverlapping;
  };
  if (!overlaps(pair[0]) && !overlaps(pair[1])) return false;
  std::array<const Dual<T>*, 2> duals;
  for (int side : {0, 1}) {
    duals[side] = &pair[side]->dual.get([&](Dual<T>& made) { invert(*pair[side], made); });
    if (duals[side]->inflation.empty()) return false;
  }

  if (sample.has_gaps()) sample.measure(found, 0);
  sample.project();
  const int side = sample.has_gaps() ? 0 : 1;
  const Matrix<T>& cells = sample.filled(side);
  product(half_, duals[0]->transposed.view(), side ? cells.view().t() : cells.view());
  product(z_, half_.view(), duals[1]->atoms.view());

  // What no atom reaches tells the noise. An entry counts if it stands out from that, and if
  // dropping it would add more than a hundredth to it.
  double unreached = 0;
  if (pairs < sample.cells()) {
    for (Index j = 0; j < cells.cols(); ++j) unreached += cells.vec(j).dot(cells.vec(j));
    for (Index q = 0; q < cols; ++q) unreached -= z_.vec(q).dot(sample.projection(0).vec(q));
  }
  const double share = 0.01 + 16 / static_cast<double>(64 + sample.cells() - pairs);
  const T least = static_cast<T>(std::max(share * unreached, 1e-10 * sample.energy()));

  const Index most = std::min(max_nnz, 2 * (rows + cols));
  Index left = drop_insignificant(duals, least);
  if (left > std::max<Index>(pairs / 2, 25)) return false;
  out.reset(pair, found.rank());
  for (; left; left = drop_insignificant(duals, least)) {
    if (out.live == out.rank()) return false;
    eliminate_one(out);
    if (out.nnz() > most) return false;
  }
  // A pivot in a row or column that components share leaves them mixed.
  for (int pass = 0; pass < 2; ++pass) {
    for (int j = 0; j < out.live; ++j) out.balance(j);
    shears_.run(out, 0);
    out.compact();
  }
  if (nonnegative) make_nonnegative(out);
  out.compact();
  out.refresh();
  for (int j = 0; j < out.live; ++j) out.balance(j);
  return out.live > 0;
}

// Zeroes each entry whose removal, with all others refitted, would add less than `least` to the
// error. Returns how many are left.
template <class T>
Index Elimination<T>::drop_insignificant(const std::array<const Dual<T>*, 2>& duals, T least) {
  const Index rows = z_.rows();
  counts_[0].assign(rows, 0);
  counts_[1].resize(z_.cols());
  int* const in_row = counts_[0].data();
  const T* const inflation = duals[0]->inflation.data();
  Index left = 0;
  for (Index q = 0; q < z_.cols(); ++q) {
    T* const z = z_.col(q);
    const T bar = least * duals[1]->inflation[q];
    int count = 0;
    for (Index p = 0; p < rows; ++p) {
      const bool stays = z[p] * z[p] > bar * inflation[p];
      z[p] *= stays;
      in_row[p] += stays;
      count += stays;
    }
    left += counts_[1][q] = count;
  }
  return left;
}

// Moves the pivot's row and column from Z to a new component. The pivot is the entry whose
// component is smallest, and of those the largest.
template <class T>
void Elimination<T>::eliminate_one(Code<T>& out) {
  Index row = 0, col = 0;
  std::pair<int, T> best{std::numeric_limits<int>::max(), 0};
  for (Index q = 0; q < z_.cols(); ++q) {
    for (Index p = 0; counts_[1][q] && p < z_.rows(); ++p) {
      const std::pair<int, T> merit{counts_[0][p] + counts_[1][q], -std::abs(z_(p, q))};
      if (z_(p, q) != 0 && merit < best) best = merit, row = p, col = q;
    }
  }
  const int j = out.open();
  Sparse<T>&y = out[0].columns[j], &w = out[1].columns[j];
  for (int p = 0; p < z_.rows(); ++p) y.push(p, z_(p, col));
  for (int q = 0; q < z_.cols(); ++q) w.push(q, z_(row, q) / z_(row, col));
  for (int f = 0; f < w.size; ++f) {
    for (int e = 0; e < y.size; ++e) z_(y.index[e], w.index[f]) -= y.value[e] * w.value[f];
    z_(row, w.index[f]) = 0;
  }
}

template class Elimination<float>;
template class Elimination<double>;

}  // namespace aodl
