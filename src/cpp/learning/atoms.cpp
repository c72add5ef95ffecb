#include "base/product.hpp"
#include "learning/api.hpp"

namespace aodl {

template <class T>
void improve_atoms(View<T> start, const Sums& sums, double relax, T* out, const Team& team) {
  constexpr Index kBlock = 24;  // atoms whose gradients come from one matrix product
  Matrix<T> atoms;
  atoms.assign(start);
  const auto weight = [&](Index p) { return sums.gram[p * sums.atoms + p]; };
  std::vector<Index> used;
  for (Index p = 0; p < sums.atoms; ++p) {
    if (weight(p) > 0) used.push_back(p);
  }
  const Index n = static_cast<Index>(used.size());
  Matrix<T> current(sums.length, n), cross(sums.length, n), gram(n, n), steps, moves;
  std::vector<int> order(kBlock);
  std::vector<T> factors(kBlock);
  for (int e = 0; e < kBlock; ++e) order[e] = e;

  parallel_for(team.at_most(1 + n * n * sums.length / (1 << 20)), 1, [&](Index) {
    // Each atom's equations are divided by its own weight, which keeps them in float32's range.
    share((n + kBlock - 1) / kBlock, [&](Index part) {
      for (Index j = part * kBlock; j < std::min(n, (part + 1) * kBlock); ++j) {
        const Index p = used[j];
        const double by = 1 / weight(p);
        current.vec(j) = atoms.vec(p);
        for (Index i = 0; i < sums.length; ++i)
          cross(i, j) = T(by * sums.cross[p * sums.length + i]);
        for (Index i = 0; i < n; ++i) gram(i, j) = T(by * sums.gram[p * sums.atoms + used[i]]);
        gram(j, j) = 0;
      }
    });
    for (Index first = 0; first < n; first += kBlock) {
      const Index size = std::min(kBlock, n - first);
      steps.assign(cross.view().columns(first, size));
      product(steps, current.view(), gram.view().columns(first, size), Into::kSubtract);
      moves.resize(sums.length, size);
      for (int e = 0; e < size; ++e) {
        const Index j = first + e;
        for (int i = 0; i < e; ++i) factors[i] = -gram(first + i, j);
        combine(steps.col(e), steps.col(e), moves, order.data(), factors.data(), e);
        const T norm = steps.vec(e).norm();
        moves.vec(e).setZero();
        if (!(norm > T(1e-12) && std::isfinite(norm))) continue;
        // Overshooting by less than double still ends nearer the best atom than the old one was.
        steps.vec(e) = T(relax) / norm * steps.vec(e) + T(1 - relax) * current.vec(j);
        steps.vec(e).normalize();
        moves.vec(e) = steps.vec(e) - current.vec(j);
        current.vec(j) = steps.vec(e);
      }
    }
  });
  for (Index j = 0; j < n; ++j) atoms.vec(used[j]) = current.vec(j);
  current.assign(atoms.view().t());
  for (Index i = 0; i < start.rows; ++i)
    std::copy_n(current.col(i), start.cols, out + i * start.cols);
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

#define AODL_INSTANTIATE(T)                                                   \
  template void improve_atoms(View<T>, const Sums&, double, T*, const Team&); \
  template void add_scatter(const T*, Index, Index, Index, int, double, double*, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)

}  // namespace aodl
