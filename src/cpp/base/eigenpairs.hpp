// The eigendecomposition of a small symmetric matrix.
#pragma once

#include "base/view.hpp"

namespace aodl {

// Reads the lower triangle of `a`. The values ascend; the vectors are the columns of a column-major
// square.
void symmetric_eigenpairs(View<double> a, double* values, double* vectors);

}  // namespace aodl
