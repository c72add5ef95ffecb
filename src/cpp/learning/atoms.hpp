// From sums to a dictionary.
#pragma once

#include "learning/sums.hpp"

namespace aodl {

// Block coordinate descent on unit atoms: each in turn becomes the best given the others, so no
// inverse is needed and the error never rises. Unused atoms stay as they are. Each step is `relax`
// times as long as the way to that best atom.
template <class T>
void improve_atoms(Matrix<T>& atoms, const Sums& sums, double relax, const Team& team);

// out += sum_s X_s X_s' for side 0, or X_s' X_s for side 1, whose eigenvectors are the Tucker
// start. The samples have no gaps, and each is multiplied by `scale` first.
template <class T>
void add_scatter(const T* cells, Index size, Index rows, Index cols, int side, double scale,
                 double* out, const Team& team);

}  // namespace aodl
