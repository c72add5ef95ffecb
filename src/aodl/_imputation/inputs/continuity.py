"""Whether the readings themselves show that one sample goes on where the last one ended."""

import numpy as np

from aodl._base.types import Array

_RIVALS = 16  # other samples whose start is compared with that of the next


def is_continuous(X: Array) -> bool:
    """Whether samples end nearer to the start of the next than to that of others: a rank test.

    Each row has its own say too, so showers in most cannot outvote one steady meter.
    """
    ends, starts = X[:-1, :, -1].copy(), X[1:, :, 0].copy()
    if len(ends) < 2:
        return False
    steps = np.abs(starts - ends)
    shifts = np.linspace(1, len(ends) - 1, min(_RIVALS, len(ends) - 1)).astype(int)
    wins = np.zeros(steps.shape)
    for shift in shifts:
        rival = np.abs(np.roll(starts, shift, 0) - ends)
        wins += (rival > steps).astype(np.int8) - (rival < steps)
    seams = np.maximum(np.sum(~np.isnan(steps), 0), 1)
    lead = wins.sum(0) / (len(shifts) * seams)
    # Among shuffled samples a seam's lead is uniform from -1 to 1, and the luckiest row counts.
    chance = (2 + np.sqrt(2 * np.log(X.shape[1]))) / np.sqrt(3 * seams)
    by_seam = wins.mean(1)  # the rows of one seam are no separate evidence
    is_common = by_seam.sum() > 3 * np.linalg.norm(by_seam)
    return bool(is_common or np.any(lead > np.maximum(chance, 0.5)))
