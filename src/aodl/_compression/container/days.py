"""A record of sensors and times as a stack of days, so that the codec sees its daily cycle."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile

_IN_A_DAY = {"d": 1, "h": 24, "min": 24 * 60, "s": 24 * 60 * 60}  # by the start of CF's unit
_FEWEST_STEPS = 8  # that draw a daily cycle
_MOST_BYTES = 1 << 26  # of a record, since it is cut in memory


@dataclass(frozen=True)
class Days:
    """The cut goes by position, so a wrong length costs bytes and never a value."""

    axis: int  # of time
    length: int

    @classmethod
    def of(cls, file: ArrayFile, name: str) -> Self | None:
        """The cut of a dated matrix that has several days of many steps."""
        variable, axis = file.variables[name], file.time_axis(name)
        if len(variable.shape) != 2 or axis is None or lazy.n_bytes(variable.stored) > _MOST_BYTES:
            return None
        for label, dim in file.times_of(name).items():
            times = file.variables[label]
            unit = str(times.attrs["units"]).strip().lower()
            rates = [count for start, count in _IN_A_DAY.items() if unit.startswith(start)]
            if dim == variable.dims[axis] and rates and times.is_numeric and times.is_readable:
                days = np.floor(lazy.whole(times.values, repr(label)) / rates[0])
                counts = np.unique(days, return_counts=True)[1]
                length = int(np.median(counts))  # which suits a record that pauses each night too
                return cls(axis, length) if len(counts) > 1 and length >= _FEWEST_STEPS else None
        return None

    def split(self, record: Any) -> Any:
        """Days x sensors x steps. The last day is made whole with gaps."""
        rows = record.T if self.axis == 0 else record
        if lacking := -rows.shape[1] % self.length:
            widths = (0, 0), (0, lacking)
            is_gap = np.pad(np.ma.getmaskarray(rows), widths, constant_values=True)
            rows = np.ma.MaskedArray(np.pad(np.asarray(rows), widths), is_gap)
        return rows.reshape(len(rows), -1, self.length).swapaxes(0, 1)

    def join(self, stack: Any, shape: tuple[int, ...]) -> Any:
        rows = stack.swapaxes(0, 1).reshape(stack.shape[1], -1)[:, : shape[self.axis]]
        if (record := rows.T if self.axis == 0 else rows).shape != shape:
            raise ValueError("a variable's shape is not that of its stream")
        return record
