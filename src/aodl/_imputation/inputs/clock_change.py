"""The second pass of the hour that comes twice when clocks go back.

Tables are laid on the wall clock, so that cycles keep their phase, and there this pass has no step
of its own. Its gaps are interpolated between the rows around them, once those are filled.
"""

import numpy as np

from aodl._base.types import Array
from aodl._imputation.inputs.angles import Angles

_NEAR = 12  # rows on each side that tell how rough a column is


def fill_second_pass(
    values: Array, std: Array, gaps: Array, slots: Array, is_repeat: Array, angles: Angles
) -> None:
    """Overwrites ``values`` and ``std``. ``slots`` and ``is_repeat`` are the table's time grid."""
    to_fill = gaps & is_repeat[:, None]
    for column in np.flatnonzero(to_fill.any(0)):
        order, row = _in_real_time(slots, is_repeat), np.array([column])
        at, known = np.flatnonzero(to_fill[order, column]), np.flatnonzero(~to_fill[order, column])
        around = np.searchsorted(known, at) + np.arange(-_NEAR, _NEAR)[:, None]
        around = known[around.clip(0, len(known) - 1)]
        near, sides = values[order[around], column], around[_NEAR - 1 : _NEAR + 1]
        steps = angles.shortest(np.diff(near, axis=0), row)
        share = (at - sides[0]) / np.maximum(sides[1] - sides[0], 1)
        line = near[_NEAR - 1] + share * steps[_NEAR - 1]
        for which in np.flatnonzero(angles.rows == column).tolist():
            line = angles.wrap(line, which)
        rough = np.sqrt(np.mean(np.nan_to_num(steps) ** 2, 0))
        values[order[at], column] = line
        std[order[at], column] = np.maximum(rough, std[order[sides], column].max(0))


def _in_real_time(slots: Array, is_repeat: Array) -> Array:
    """The order of the rows: a second pass follows the last row of the first."""
    repeated, place = np.sort(slots[is_repeat]), slots.copy()
    ends = repeated[np.diff(repeated, append=-1) != 1]
    place[is_repeat] = ends[np.searchsorted(ends, slots[is_repeat])]
    return np.lexsort((slots, is_repeat, place))
