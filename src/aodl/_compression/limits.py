"""The error limit that a caller sets, and the errors that are measured against it."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.types import Array
from aodl._native import codec

ABSOLUTE, RMSE, RELATIVE = LIMITS = ("max_abs_error", "max_rmse", "max_rel_error")


@dataclass(frozen=True)
class MeasuredErrors:
    """What was measured over the observed cells, in the dtype that comes back."""

    observed: int = 0
    largest: float = 0.0
    rmse: float = 0.0
    relative: float = 0.0  # the largest share of a cell's size; measured only under that limit

    def __add__(self, other: "MeasuredErrors") -> "MeasuredErrors":
        observed = self.observed + other.observed
        shares = (e.rmse * math.sqrt(e.observed / max(observed, 1)) for e in (self, other))
        largest, relative = max(self.largest, other.largest), max(self.relative, other.relative)
        return MeasuredErrors(observed, largest, math.hypot(*shares), relative)


@dataclass(frozen=True)
class Limit:
    name: str  # one of LIMITS
    value: float

    @classmethod
    def one_of(cls, max_abs_error: Any, max_rmse: Any, max_rel_error: Any) -> Self:
        values = (max_abs_error, max_rmse, max_rel_error)
        given = {name: v for name, v in zip(LIMITS, values, strict=True) if v is not None}
        if len(given) != 1:
            got = "both " * (len(given) == 2) + " and ".join(map(option, given)) or "none"
            raise ValueError(
                f"give exactly one of {option(ABSOLUTE)}, {option(RMSE)} and {option(RELATIVE)} "
                f"({option(ABSOLUTE, 0)} is lossless), got {got}"
            )
        name, value = given.popitem()
        # X.std() of an xarray or Dask array is an array without axes.
        is_boxed = getattr(value, "shape", None) == () and value.dtype.kind in "iuf"
        value = checks.number(name, float(value) if is_boxed else value)
        if name == RELATIVE and value >= 1:
            raise ValueError(f"{option(name)} is a share below 1, such as 0.01 for 1%, got {value}")
        return cls(name, value)

    def check_stable(self) -> None:
        if self.name == RMSE and self.value:
            raise ValueError(
                f"{option('stable', True)} needs a bound on each cell, since a limit on the RMSE "
                f"cannot survive rewriting: give {option(ABSOLUTE)} or {option(RELATIVE)}"
            )

    def is_met_by(self, errors: MeasuredErrors) -> bool:
        return (errors.largest, errors.rmse, errors.relative)[LIMITS.index(self.name)] <= self.value

    def at(self, size: Any) -> Any:
        """How far a cell of this size may be off; under an RMSE, a typical cell."""
        return self.value * size if self.name == RELATIVE else self.value

    def measure(self, values: Array, restored: Array, skipped: Array | None) -> MeasuredErrors:
        """Over a block's cells, but for those where ``skipped``, an array of uint8, is not 0."""
        count = values.size - (0 if skipped is None else int(np.count_nonzero(skipped)))
        if not count:
            return MeasuredErrors()
        sizes = values
        if values.dtype.kind != "f":  # exact beyond 2**53 too
            larger, smaller = np.maximum(values, restored), np.minimum(values, restored)
            values = (larger.astype(np.uint64) - smaller.astype(np.uint64)).astype(np.float64)
            restored = np.zeros(values.shape)
        elif values.dtype == np.float16:
            values, restored = values.astype(np.float32), restored.astype(np.float32)
        # Squares are summed in a unit near the largest error, to stay in range.
        unit = max(self.value, 2.0**-1000)
        largest, squares = codec.measure(values, restored, skipped, unit)
        if largest and not 2.0**-100 < largest / unit < 2.0**100:
            unit = max(largest, 2.0**-1000)
            squares = codec.measure(values, restored, skipped, unit)[1]
        relative = 0.0
        if self.name == RELATIVE and largest:
            with np.errstate(all="ignore"):
                shares = np.subtract(values, restored, dtype=np.float64)
                shares /= sizes
            if skipped is not None:
                shares[skipped != 0] = 0
            relative = float(np.fmax.reduce(np.abs(shares, out=shares), axis=None))
        return MeasuredErrors(count, largest, unit * math.sqrt(squares / count), relative)


def numbers_to_keep(keep: Any) -> tuple[float, ...]:
    """The argument ``keep`` as Python numbers, of which integers stay exact. NaN is kept anyway."""
    items = keep if isinstance(keep, list | tuple | set | frozenset | range) else np.ravel(keep)
    found = [item.item() if isinstance(item, np.generic | np.ndarray) else item for item in items]
    if keep is None:
        return ()
    if not all(isinstance(item, numbers.Real) for item in found):
        raise TypeError(f"{option('keep')} must be a number or a list of numbers, got {keep!r}")
    return tuple(item for item in found if item == item and abs(item) != math.inf)
