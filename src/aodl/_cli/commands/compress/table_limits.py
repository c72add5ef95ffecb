"""From the user's limit on a table's columns to the values and the limit that the codec gets."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl.io._tables.readings import NumberType
from aodl.io._tables.table import Table

_SPARE = 1e-3  # the share of a limit that pays for writing numbers with few digits

# The codec's argument and its value, by column. None stands for the columns that are not named.
Limits = dict[str | None, tuple[str, float]]


@dataclass(frozen=True)
class ColumnScaling:
    """A column's values are ``centre + unit * stored``, rounded to ``digits`` decimals."""

    dtype: str
    centre: Array | None = None
    unit: Array | None = None
    digits: Array | None = None  # -1 for a column that is not rounded
    is_unsigned: Array | None = None  # it had no negative value, so it gets none
    significant: int | None = None  # digits, under a limit that is a share of each value

    def restore(self, stored: Array) -> Array:
        values = stored if self.unit is None else self.centre + self.unit * stored
        if self.is_unsigned is not None:
            values = np.where(self.is_unsigned & (values < 0), 0, values)
        if self.digits is not None:
            for j, digits in enumerate(self.digits.tolist()):
                # Where a float has no more digits than these, there is nothing to round.
                is_long = (digits >= 0) & (np.abs(values[:, j]) < 10.0 ** (15 - digits))
                values[is_long, j] = np.round(values[is_long, j], digits) + 0  # not -0
        if self.significant is not None:
            values = np.char.mod(f"%.{int(self.significant)}g", values).astype(float)
        return values.astype(self.dtype)


class ColumnLimit(NamedTuple):
    """What has to hold for a column. Columns with equal goals are coded together."""

    name: str  # of the codec's argument
    limit: float
    type: NumberType
    is_relative: bool = False  # the limit is a share of the column's standard deviation
    is_verbatim: bool = False  # the codec's numbers may not be scaled or rounded afterward
    column: int | None = None  # if it is coded by itself


class Scaled(NamedTuple):
    stored: Array
    scaling: ColumnScaling
    limit: float
    scale: float = 1.0  # stored units in one of the user's limit


EXACT = ColumnLimit("max_abs_error", 0.0, NumberType())


def column_limits(
    table: Table, values: Array, limits: Limits, is_relative: bool, is_verbatim: bool
) -> list[ColumnLimit]:
    """For each of the frame's columns. One that has no limit is kept exactly."""
    named: dict[int, tuple[str, float]] = {}
    for column, given in limits.items():
        if column is not None:
            named |= dict.fromkeys(np.flatnonzero(table.find(given[0], column)), given)
    by_column = []
    sizes = np.fmax.reduce(np.abs(values))
    for j, (kind, largest) in enumerate(zip(table.types, sizes, strict=True)):
        name, limit = named.get(j, limits.get(None, EXACT[:2]))
        is_share, is_integer = is_relative and name != "max_rel_error", kind.dtype == "int64"
        is_alone = (j in named and name == "max_rmse") or (is_share and (is_verbatim or is_integer))
        # A serial number or a count of nanoseconds has more digits than a float.
        is_long = largest >= 2.0**51 / 10.0**kind.scale
        is_finer = not is_share and name != "max_rel_error" and limit < 4 * np.spacing(largest)
        if limit == 0 or (is_long and (is_integer or is_finer)):
            by_column.append(EXACT)
        else:
            by_column.append(
                ColumnLimit(name, limit, kind, is_share, is_verbatim, j if is_alone else None)
            )
    return by_column


def scaled(values: Array, names: Any, wanted: ColumnLimit) -> Scaled:
    """For the columns that share this goal."""
    if wanted == EXACT:
        return Scaled(values, ColumnScaling(values.dtype.name), 0.0)
    if not wanted.is_relative and wanted.name != "max_rel_error":
        _warn_of_units(values, names, wanted.limit)
    found = _scaled(values, wanted)
    is_unsigned = np.asarray(~(values < 0).any(axis=0))
    return found._replace(scaling=replace(found.scaling, is_unsigned=is_unsigned))


def _scaled(values: Array, wanted: ColumnLimit) -> Scaled:
    limit, is_alone = wanted.limit, wanted.column is not None
    spread = float(_moments(values)[1][0]) if wanted.is_relative and is_alone else 1.0
    if wanted.type.dtype == "int64":  # the codec keeps integers whole
        step, is_gap = 10.0**-wanted.type.scale, np.isnan(values)
        counts = np.ma.array(np.rint(np.nan_to_num(values) / step), np.int64, mask=is_gap)
        scale = 1.0 if wanted.name == "max_rel_error" else spread / step
        return Scaled(
            counts, ColumnScaling("float64", np.zeros(1), np.array([step])), limit * scale, scale
        )
    values, dtype = values.astype(wanted.type.dtype), wanted.type.dtype
    # Short floats print short as they are.
    has_long_digits = dtype == "float64" and not wanted.is_verbatim
    if wanted.name == "max_rel_error":
        significant = int(np.ceil(1 - np.log10(_SPARE * limit)))
        if has_long_digits and significant <= 15:
            return Scaled(
                values, ColumnScaling(dtype, significant=significant), limit * (1 - 2 * _SPARE)
            )
    elif wanted.is_relative and not is_alone:
        return _rounded(values, limit, wanted)
    elif has_long_digits and not is_whole(values).all():  # those gain from a whole limit
        return _rounded(values, limit * spread, wanted)._replace(scale=spread)
    return Scaled(values, ColumnScaling(dtype), limit * spread, spread)


def _rounded(values: Array, limit: float, wanted: ColumnLimit) -> Scaled:
    """With a part of the limit set aside for short numbers, and standardised if it is relative."""
    dtype, is_relative = values.dtype.name, wanted.is_relative and wanted.column is None
    centre, unit = _moments(values) if is_relative else (None, np.ones(values.shape[1]))
    is_varied = unit > 0
    divisor = np.where(is_varied, unit, 1)
    # Scaling, rounding and casting each move a value by up to the spacing of its floats.
    spacing = np.spacing(np.nan_to_num(np.fmax.reduce(np.abs(values))))
    left = limit * (1 - _SPARE) - 4 * np.max(spacing / divisor, where=is_varied, initial=0)
    if not left > 0:
        return Scaled(values, ColumnScaling(dtype), 0.0)
    needed = np.ceil(-np.log10(2 * _SPARE * limit * divisor))
    is_rounded = is_varied & (needed <= 22)  # larger powers of ten are not exact
    digits = np.where(is_rounded, np.maximum(needed, 0), -1).astype(np.int64)
    if wanted.name == "max_abs_error":  # whole numbers stay whole, if rounding keeps to the limit
        digits[is_whole(values) & (np.floor(left * divisor + 0.5) <= limit * divisor)] = 0
    if centre is None:
        return Scaled(values, ColumnScaling(dtype, digits=digits), float(left))
    return Scaled(
        (values - centre) / divisor, ColumnScaling(dtype, centre, unit, digits), float(left)
    )


def is_whole(values: Array) -> Array:
    """Which columns hold only whole numbers, as counts, flags and codes do."""
    return np.asarray(~(values % 1 > 0).any(axis=0))


def _moments(values: Array) -> tuple[Array, Array]:
    """Each column's mean and standard deviation. A constant has itself and 0, exactly."""
    first = np.nan_to_num(np.fmax.reduce(values)).astype(np.float64)
    offsets = np.ma.masked_invalid(values - first)
    return first + offsets.mean(axis=0).filled(0), offsets.std(axis=0).filled(0)


def _warn_of_units(values: Array, names: Any, limit: float) -> None:
    spread = _moments(values)[1]
    lost = np.flatnonzero((spread > 0) & (spread < limit) & (10 * spread < spread.max()))
    if len(lost):
        warn(
            f"the limit of {limit:g} is above the standard deviation of {names[lost[0]]!r}, "
            f"{spread[lost[0]]:.3g}; for columns in different units, --relative makes it a share "
            "of each one's own, and NAME=E gives one its own"
        )
