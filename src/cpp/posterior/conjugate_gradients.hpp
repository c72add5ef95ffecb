// Preconditioned conjugate gradients (Hestenes and Stiefel 1952), for Q x = b.
#pragma once

#include <cmath>
#include <utility>

#include "base/parallel.hpp"

namespace aodl::posterior {

// The system holds x, the residual r = b - Q x, a direction p and a spare vector z, and offers:
//   precondition()  z = M^-1 r, and returns r . z
//   turn(keep)      p = z + keep p, and returns the squared length of p
//   multiply()      z = Q p, and returns p . z
//   move(length)    x += length p, and r -= length z
//
// It ends after `patience` steps in a row whose squared length is below `enough`. The residual
// would not do: it is least in the smooth modes, which hold most of the error.
template <class System>
void conjugate_gradients(System& system, int max_steps, double enough, int patience) {
  double before = INFINITY;
  for (int step = 0, short_steps = 0; step < max_steps && short_steps < patience; ++step) {
    poll();
    const double size = system.precondition();
    if (!(size > 0)) break;
    const double reach = system.turn(static_cast<float>(size / std::exchange(before, size)));
    const double curvature = system.multiply();
    const auto length = static_cast<float>(size / curvature);
    if (!(curvature > 0) || !std::isfinite(length)) break;
    system.move(length);
    const double moved = reach * length * length;
    if (moved < 1e-4 * enough) break;
    short_steps = moved < enough ? short_steps + 1 : 0;
  }
}

}  // namespace aodl::posterior
