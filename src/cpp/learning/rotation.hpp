// Turning orthonormal atoms, within the space that they span, until each is local.
#pragma once

#include "base/parallel.hpp"
#include "base/view.hpp"

namespace aodl {

// Raises the sum of the entries' fourth powers (varimax), in at most `sweeps` passes over all pairs
// of atoms. `out` is row-major.
void make_local(View<double> atoms, int sweeps, double* out, const Team& team);

}  // namespace aodl
