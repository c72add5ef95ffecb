// What the imputer's kernels share: stacks of samples, and loops over them.
// Nearly all is float32: the caller has scaled the data, and a fill is far less certain than 1e-7.
#pragma once

#include <algorithm>

#include "base/parallel.hpp"
#include "base/view.hpp"

namespace aodl {
template <class T>
class Matrix;
}

namespace aodl::posterior {

using Plane = Matrix<float>;

// Samples, their coefficients, or segments (stretches of unbroken time), in C order.
template <class T>
struct Stack {
  T* data;
  Index size, rows, cols;

  T* row(Index s, Index i) const { return data + (s * rows + i) * cols; }

  // A row-major N x M sample, as the column-major M x N matrix that it also is.
  View<float> operator[](Index s) const {
    return View<float>::row_major(row(s, 0), rows, cols).t();
  }
};

// When conjugate gradients end.
struct Stop {
  int max_steps;
  double tol;  // of a step, against the gaps' conditional standard deviations
};

inline Index parts_of(Index n, Index each) { return (n + each - 1) / each; }

// Calls work(first, last) on runs of [0, n) that are each worth a thread.
template <class Work>
void in_runs(Index n, Index cells_each, const Work& work) {
  if (n == 0) return;
  const Index run = std::max<Index>(1, (1 << 14) / std::max<Index>(cells_each, 1));
  if (n <= run) return work(Index{0}, n);
  share(parts_of(n, run), [&](Index part) { work(part * run, std::min(n, (part + 1) * run)); });
}

// Calls work(i) for each i in [0, n), in such runs.
template <class Work>
void for_each(Index n, Index cells_each, const Work& work) {
  in_runs(n, cells_each, [&](Index first, Index last) {
    for (Index i = first; i < last; ++i) work(i);
  });
}

// Calls work() once. The rest of the team helps with its loops, if so many cells are worth it.
template <class Work>
void with_help(const Team& team, Index cells, const Work& work) {
  parallel_for(team.at_most(cells >> 14), 1, [&](Index) { work(); });
}

}  // namespace aodl::posterior
