#include "learning/atoms.hpp"

#include <numeric>

#include "coding/dictionary.hpp"

namespace aodl {

namespace {

// From this many multiplications on, an update is worked out in single precision.
constexpr Index kLargeUpdate = Index{1} << 27;

// One pass over the used atoms, in the precision of T.
template <class T, class Stored>
void descend_used(Matrix<Stored>& atoms, const std::vector<Index>& used, const Sums& sums,
                  const Ridge<Stored>& ridge, double relax, bool nonnegative) {
  const Index n = static_cast<Index>(used.size());
  const Index block = n > 512 ? 96 : 24;  // atoms whose gradients come from one matrix product
  Matrix<T> current(sums.length, n), cross, gram, moves;
  std::vector<int> order(block);
  std::iota(order.begin(), order.end(), 0);
  std::vector<T> factors(block);
  for (Index j = 0; j < n; ++j) {
    std::copy_n(atoms.col(used[j]), sums.length, current.col(j));
  }
  for (Index first = 0; first < n; first += block) {
    const Index size = std::min(block, n - first);
    cross.resize(sums.length, size);
    gram.resize(n, size);
    moves.resize(sums.length, size);
    // Each atom's equations are divided by its own weight, which keeps them in float32's range.
    for (Index e = 0; e < size; ++e) {
      const Index p = used[first + e];
      const double* const wanted = sums.cross + p * sums.length;
      const double* const ties = sums.gram + p * sums.atoms;
      const double by = 1 / ties[p];
      T *const pull = cross.col(e), *const tie = gram.col(e);
      for (Index i = 0; i < sums.length; ++i) pull[i] = T(by * wanted[i]);
      if (ridge.anchor) {
        const Stored* const anchor = ridge.anchor->bare().atoms.col(p);
        const double weight = by * ridge.weights[p];
        for (Index i = 0; i < sums.length; ++i) pull[i] += T(weight * anchor[i]);
      }
      if (ridge.proximal) cross.vec(e) += T(by * ridge.proximal[p]) * current.vec(first + e);
      for (Index i = 0; i < n; ++i) tie[i] = T(by * ties[used[i]]);
      tie[first + e] = 0;
    }
    product(cross, current.view(), gram.view(), Into::kSubtract);
    for (int e = 0; e < size; ++e) {
      const Index j = first + e;
      for (int i = 0; i < e; ++i) factors[i] = -gram(first + i, e);
      combine(cross.col(e), cross.col(e), moves, order.data(), factors.data(), e);
      auto atom = cross.vec(e);
      if (nonnegative) atom = atom.cwiseMax(T(0));
      const T norm = atom.norm();
      moves.vec(e).setZero();
      if (!(norm > T(1e-12) && std::isfinite(norm))) continue;
      // Overshooting by less than double still ends nearer the best atom than the old one was.
      atom = T(relax) / norm * atom + T(1 - relax) * current.vec(j);
      if (nonnegative) atom = atom.cwiseMax(T(0));  // which only brings it nearer
      atom.normalize();
      moves.vec(e) = atom - current.vec(j);
      current.vec(j) = atom;
      std::copy_n(current.col(j), sums.length, atoms.col(used[j]));
      if (sizeof(T) < sizeof(Stored)) atoms.vec(used[j]).normalize();
    }
  }
}

}  // namespace

template <class T>
void descend(Matrix<T>& atoms, const Sums& sums, const Ridge<T>& ridge, double relax,
             bool nonnegative) {
  std::vector<Index> used;
  for (Index p = 0; p < sums.atoms; ++p) {
    if (sums.gram[p * sums.atoms + p] > 0) used.push_back(p);
  }
  const Index work = static_cast<Index>(used.size() * used.size()) * sums.length;
  const auto pass = work < kLargeUpdate ? descend_used<T, T> : descend_used<float, T>;
  pass(atoms, used, sums, ridge, relax, nonnegative);
}

template <class T>
void write_rows(const Matrix<T>& atoms, T* out) {
  constexpr Index kBand = 32;  // rows that stay in the cache
  Matrix<T> band;
  for (Index first = 0; first < atoms.rows(); first += kBand) {
    const Index n = std::min(kBand, atoms.rows() - first);
    band.assign(atoms.view().block(first, 0, n, atoms.cols()).t());
    for (Index i = 0; i < n; ++i) {
      std::copy_n(band.col(i), atoms.cols(), out + (first + i) * atoms.cols());
    }
  }
}

template <class T>
void update_atoms(View<T> start, const Sums& sums, const Ridge<T>& ridge, double relax,
                  bool nonnegative, T* out, const Team& team) {
  Matrix<T> atoms;
  atoms.assign(start);
  const Index work = sums.atoms * sums.atoms * sums.length;
  parallel_for(team.at_most(1 + work / (1 << 25)), 1,
               [&](Index) { descend(atoms, sums, ridge, relax, nonnegative); });
  write_rows(atoms, out);
}

template <class T>
void add_scatter(const T* cells, Index size, Index rows, Index cols, int side, double scale,
                 double* out, const Team& team) {
  const Index length = side ? cols : rows, other = side ? rows : cols;
  // Samples go side by side into one wide matrix, so that small ones make a large product too.
  const Index group = std::max<Index>(1, (1 << 17) / (rows * cols));
  Matrix<T> wide, square;
  parallel_for(team.at_most(1 + length / 24), 1, [&](Index) {
    for (Index first = 0; first < size; first += group) {
      const Index n = std::min(group, size - first);
      wide.resize(length, n * other);
      share(n, [&](Index s) {
        const View<T> x = View<T>::row_major(cells + (first + s) * rows * cols, rows, cols);
        const View<T> from = side ? x.t() : x;
        for (Index j = 0; j < other; ++j) {
          for (Index i = 0; i < length; ++i) wide(i, s * other + j) = T(scale * from(i, j));
        }
      });
      outer_square(square, wide.view());
      for (Index j = 0; j < length; ++j) {
        for (Index i = 0; i < length; ++i) out[j * length + i] += square(i, j);
      }
    }
  });
}

#define AODL_INSTANTIATE(T)                                                           \
  template void update_atoms(View<T>, const Sums&, const Ridge<T>&, double, bool, T*, \
                             const Team&);                                            \
  template void descend(Matrix<T>&, const Sums&, const Ridge<T>&, double, bool);      \
  template void write_rows(const Matrix<T>&, T*);                                     \
  template void add_scatter(const T*, Index, Index, Index, int, double, double*, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)
#undef AODL_INSTANTIATE

}  // namespace aodl
