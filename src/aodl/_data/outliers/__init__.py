"""Quality control of sensor readings: the outliers that the manual calls wild readings.

``spikes`` is a range test, for spikes and sentinel values. ``flat_lines`` is a persistence test,
for stuck sensors. A ``Screen`` learns the limits of both for each row, so no unit matters, and
``survey`` is the quick pass that lets a fit warn.
"""

from aodl._data.outliers.screen import Screen
from aodl._data.outliers.survey import check_for_outliers, count_outliers, warn_wild

__all__ = ["Screen", "check_for_outliers", "count_outliers", "warn_wild"]
