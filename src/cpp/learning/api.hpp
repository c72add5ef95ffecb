// From sums to a dictionary.
#pragma once

#include "base/parallel.hpp"
#include "base/view.hpp"

namespace aodl {

template <class T>
class Atoms;

// The sufficient statistics of a dictionary. For L, with B = R W' and gaps filled by the fit:
//   cross = sum_s X B Y'      gram = sum_s Y B'B Y'
// so that the error is  const - 2 tr(L' cross) + tr(L'L gram).
struct Sums {
  int side;
  Index length, atoms;
  double* cross;  // one row of `length` for each atom
  double* gram;   // atoms x atoms
};

// Quadratic penalties on atom p: weights[p] toward its anchor, and proximal[p] toward where it is.
// On unit atoms they are linear, so they add to `cross`. Each may be null.
template <class T>
struct Ridge {
  const Atoms<T>* anchor = nullptr;
  const double *weights = nullptr, *proximal = nullptr;
};

// Block coordinate descent on unit atoms: each in turn becomes the best given the others, so no
// inverse is needed and the error never rises. Unused atoms stay as they are. Each step is `relax`
// times as long as the way to that best atom. With `nonnegative`, atoms stay at or above zero.
// `out` is row-major.
template <class T>
void update_atoms(View<T> start, const Sums& sums, const Ridge<T>& ridge, double relax,
                  bool nonnegative, T* out, const Team& team);

// out += sum_s X_s X_s' for side 0, or X_s' X_s for side 1, whose eigenvectors are the Tucker
// start. The samples have no gaps, and each is multiplied by `scale` first.
template <class T>
void add_scatter(const T* cells, Index size, Index rows, Index cols, int side, double scale,
                 double* out, const Team& team);

}  // namespace aodl
