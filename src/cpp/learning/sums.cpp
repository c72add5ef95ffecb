#include "learning/sums.hpp"

#include <numeric>

namespace aodl {

template <class T>
void Terms<T>::take(Sample<T>& sample, const Code<T>& code, int side) {
  if (!code.live) return;
  const Factor<T>& factor = code[side];
  const Index atoms = factor.dictionary->size();
  const View<T> other = sample.expanded(1 - side).view();
  product(cross, sample.filled(side).view(), other);

  first.assign(atoms + 2, 0);
  for (int j = 0; j < code.live; ++j) {
    const Sparse<T>& y = factor.columns[j];
    for (int e = 0; e < y.size; ++e) ++first[y.index[e] + 2];
  }
  std::partial_sum(first.begin(), first.end(), first.begin());
  component.resize(first.back());
  value.resize(first.back());
  for (int j = 0; j < code.live; ++j) {
    const Sparse<T>& y = factor.columns[j];
    for (int e = 0; e < y.size; ++e) {
      const int at = first[y.index[e] + 1]++;
      component[at] = j;
      value[at] = y.value[e];
    }
  }

  thread_local Matrix<T> overlaps, wide;
  wide.assign(other.t());
  outer_square(overlaps, wide.view());
  wide.resize(code.live, atoms);
  for (Index p = 0; p < atoms; ++p) {
    const int at = first[p];
    combine<T>(wide.col(p), nullptr, overlaps, component.data() + at, value.data() + at,
               first[p + 1] - at);
  }
  transpose_into(gram, wide, atoms);
  unit = std::pow(sample.root(), 4);
}

template <class T>
void add_terms(const Sums& sums, const Terms<T>* const* terms, Index n, Index part, Index parts) {
  constexpr Index kRun = 48;
  Matrix<T> row(std::max(sums.length, sums.atoms), 1);
  // A few atoms take all samples in turn, so that both their sums and the terms stay in cache.
  for (Index first = part; first < sums.atoms; first += kRun * parts) {
    poll();
    for (Index s = 0; s < n; ++s) {
      const Terms<T>& t = *terms[s];
      if (t.first.empty()) continue;
      for (Index p = first; p < std::min(sums.atoms, first + kRun * parts); p += parts) {
        const int at = t.first[p], count = t.first[p + 1] - at;
        const auto add = [&](const Matrix<T>& from, double* to) {
          T* const sum = row.col(0);
          const double unit = t.unit;
          combine<T>(sum, nullptr, from, &t.component[at], &t.value[at], count);
          for (Index i = 0; i < from.rows(); ++i) to[i] += unit * sum[i];
        };
        if (!count) continue;
        add(t.cross, sums.cross + p * sums.length);
        add(t.gram, sums.gram + p * sums.atoms);
      }
    }
  }
}

template <class T>
void add_terms(const Sums& sums, const Terms<T>* terms, Index n, const Team& team) {
  std::vector<const Terms<T>*> listed(n);
  std::iota(listed.begin(), listed.end(), terms);
  const Index parts = std::min<Index>(sums.atoms, team.threads);
  parallel_for(team, parts, [&](Index part) { add_terms(sums, listed.data(), n, part, parts); });
}

#define AODL_INSTANTIATE(T)                                                          \
  template struct Terms<T>;                                                          \
  template void add_terms(const Sums&, const Terms<T>* const*, Index, Index, Index); \
  template void add_terms(const Sums&, const Terms<T>*, Index, const Team&);
AODL_INSTANTIATE(float)
AODL_INSTANTIATE(double)
#undef AODL_INSTANTIATE

}  // namespace aodl
