// The varimax rotation (Kaiser 1958): orthonormal atoms turn within their span until each is local.
#pragma once

#include "base/parallel.hpp"
#include "base/view.hpp"

namespace aodl {

// Raises the sum of the entries' fourth powers, in at most `sweeps` passes over all pairs
// of atoms. `out` is row-major.
void varimax(View<double> atoms, int sweeps, double* out, const Team& team);

}  // namespace aodl
