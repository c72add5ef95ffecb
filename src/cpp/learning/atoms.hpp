// The update of atoms in the core's own layout, for a caller that is already inside a task.
#pragma once

#include "base/matrix.hpp"
#include "learning/api.hpp"

namespace aodl {

// As update_atoms, in place.
template <class T>
void descend(Matrix<T>& atoms, const Sums& sums, const Ridge<T>& ridge, double relax,
             bool nonnegative);

// `out` is row-major.
template <class T>
void write_rows(const Matrix<T>& atoms, T* out);

}  // namespace aodl
