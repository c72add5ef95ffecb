"""What a stored value means, in every format: a gap, or a reading in the data's units.

The rules are those of the CF conventions, sections 2.5.1 (missing data) and 8.1 (packed data), with
``_Unsigned`` from the NetCDF User's Guide. A *stored* value is read as a *number*, which differs
only in being unsigned. A number is a gap, or else its *value* is ``number * scale + offset``.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import Array

ATTRIBUTES = frozenset(
    {"_FillValue", "missing_value", "valid_range", "valid_min", "valid_max"}
    | {"scale_factor", "add_offset", "_Unsigned", "_Encoding"}
)


@dataclass(frozen=True)
class Encoding:
    sentinels: Array  # the numbers that mark a gap; its dtype is that of all numbers
    valid: Array  # the least and the greatest number that is a reading
    packing: Array | None = None  # the scale and the offset, in the dtype of the values
    reserved: tuple[float, ...] = ()  # readings that some readers take for gaps

    @classmethod
    def of(
        cls, dtype: np.dtype[Any], attrs: Mapping[str, Any], fill: Any = None, reserved: Any = None
    ) -> Self:
        """``fill`` is what the format gives for a cell that was never written."""
        kind = dtype.newbyteorder("=")
        if dtype.kind == "b":
            return cls(np.empty(0, bool), np.array([False, True]))
        if dtype.kind == "i" and str(attrs.get("_Unsigned")).lower() == "true":
            kind = np.dtype(f"u{dtype.itemsize}")

        def declared(value: Any) -> list[Any]:
            """An attribute's numbers. Those of unsigned data are stored with a sign too."""
            wrap = 256**dtype.itemsize * (kind.kind != dtype.kind)
            return [x + wrap * (x < 0) for x in _numeric(value).tolist()]

        sentinels = map(declared, (fill, attrs.get("_FillValue"), attrs.get("missing_value")))
        packing = _packing(kind, attrs)
        ends = [_numeric(attrs.get(key)) for key in ("valid_min", "valid_max")]
        if len(both := _numeric(attrs.get("valid_range"))) == 2:
            ends = [both[:1], both[1:]]
        low, high = (
            (declared(end) or [side * math.inf])[0] for end, side in zip(ends, (-1, 1), strict=True)
        )
        # Floats cannot be meant as packed integers, so they are in the data's units.
        is_float = any(end.dtype.kind == "f" and len(end) for end in ends)
        if packing is not None and kind.kind != "f" and is_float:
            scale, offset = packing.tolist()
            low, high = sorted(np.rint([(low - offset) / scale, (high - offset) / scale]).tolist())
        marks = _held((x for group in sentinels for x in group), kind)
        return cls(marks, _range(low, high, kind), packing, tuple(declared(reserved)))

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.sentinels.dtype

    @property
    def value_dtype(self) -> np.dtype[Any]:
        if self.packing is not None:
            return self.packing.dtype
        return self.dtype if self.is_plain else checks.working_dtype(self.dtype)

    @property
    def is_plain(self) -> bool:
        """Whether each number is its own value."""
        return self.packing is None and not len(self.sentinels) and not self._is_ranged

    @property
    def _is_ranged(self) -> bool:
        return bool((self.valid != _range(-math.inf, math.inf, self.dtype)).any())

    @property
    def scale(self) -> float:
        """The size of a step of 1 in the numbers, in the data's units."""
        return 1.0 if self.packing is None else abs(float(self.packing[0]))

    def with_sentinels(self, values: Iterable[float]) -> Self:
        """With further values that mark a gap."""
        return replace(self, sentinels=np.union1d(self.sentinels, self.numbers_for(values)))

    def numbers_for(self, values: Iterable[float]) -> Array:
        """The numbers of values that a user named. One that no number unpacks to is as stored."""
        numbers = []
        for value in values:
            if self.packing is not None:
                nearest = replace(self, valid=_range(-math.inf, math.inf, self.dtype))
                number = nearest._nearest(np.array([value]))  # noqa: SLF001
                if abs(self.unpack(number)[0] - value) <= self.scale / 2:
                    value = number.item()
            numbers.append(value)
            if value % 1 or 2**63 < abs(value) < 1e38:  # such as -999.9, once it was a float32
                numbers.append(float(np.float32(value)))
        return _held(numbers, self.dtype)

    def numbers(self, stored: Any) -> Array:
        stored = np.asarray(stored)
        return stored.astype(stored.dtype.newbyteorder("="), copy=False).view(self.dtype)

    def is_gap(self, numbers: Array) -> Array:
        is_gap = np.asarray(numbers != numbers)
        for sentinel in self.sentinels:
            is_gap |= numbers == sentinel
        if self._is_ranged:
            is_gap |= (numbers < self.valid[0]) | (numbers > self.valid[1])
        return is_gap

    def unpack(self, numbers: Array) -> Array:
        values = numbers.astype(self.value_dtype)
        if self.packing is not None:
            with np.errstate(over="ignore", invalid="ignore"):  # at sentinels
                values *= self.packing[0]
                values += self.packing[1]
        return values

    def decode(self, stored: Any) -> Array:
        """The values, with NaN for gaps."""
        numbers = self.numbers(stored)
        if self.is_plain:
            return numbers
        values = self.unpack(numbers)
        values[self.is_gap(numbers)] = np.nan
        return values

    def encode(self, values: Array) -> Array:
        """The nearest numbers that every reader takes for readings. ``values`` has no NaN."""
        numbers = self._nearest(values)
        taken = np.union1d(self.sentinels, _held(self.reserved, self.dtype))
        for sentinel in taken[np.isin(taken, numbers)]:
            free = [x for up in (False, True) for x in self._next_free(sentinel, up, taken)]
            if free:
                where = numbers == sentinel
                distances = np.abs(values[where][:, None] - self.unpack(np.array(free)))
                numbers[where] = np.array(free)[distances.argmin(axis=1)]
        return numbers

    def _nearest(self, values: Array) -> Array:
        exact = values.astype(np.float64)
        if self.packing is not None:
            exact = (exact - float(self.packing[1])) / float(self.packing[0])
        low, high = self.valid.astype(np.float64)
        if self.dtype.kind != "f":
            exact = np.rint(exact)
            high = np.nextafter(high, 0) if high > 2**53 else high  # it may have been rounded up
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(exact, low, high), self.dtype)

    def _next_free(self, number: Any, up: bool, taken: Array) -> list[Any]:
        end = self.valid[int(up)]
        while number in taken and number != end:
            if self.dtype.kind == "f":
                number = np.nextafter(number, end)
            else:
                number = number + 1 if up else number - 1
        return [] if number in taken else [number]


def _numeric(value: Any) -> Array:
    """An attribute as a flat array, which is empty unless it holds numbers."""
    array = np.ravel(np.array(value, object) if isinstance(value, dict) else value)
    return array if array.dtype.kind in "iuf" else np.empty(0, int)


def _packing(kind: np.dtype[Any], attrs: Mapping[str, Any]) -> Array | None:
    given = [_numeric(attrs.get(key))[:1] for key in ("scale_factor", "add_offset")]
    scale, offset = (x[0] if len(x) else default for x, default in zip(given, (1, 0), strict=True))
    if (scale, offset) == (1, 0) or not (scale and np.isfinite([scale, offset]).all()):
        return None
    return np.array([scale, offset], np.result_type(kind, np.float32, *filter(len, given)))


def _held(numbers: Iterable[Any], dtype: np.dtype[Any]) -> Array:
    """Those of the numbers that the dtype can hold, floats to its precision."""
    if dtype.kind == "f":
        given = np.array([x for x in numbers if x == x], np.float64)
        with np.errstate(over="ignore"):
            cast = given.astype(dtype)
        return np.unique(cast[np.isinf(cast) == np.isinf(given)])
    low, high = _range(-math.inf, math.inf, dtype).tolist()
    return np.unique(np.array([int(x) for x in numbers if low <= x <= high and x % 1 == 0], dtype))


def _range(low: float, high: float, dtype: np.dtype[Any]) -> Array:
    """The numbers from low to high. A range that holds none was not meant, and is ignored."""
    if not low <= high:
        low, high = -math.inf, math.inf
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            return np.array([low, high], np.float64).astype(dtype)
    least, most = (0, 1) if dtype.kind == "b" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
    low, high = (min(max(end, least), most) for end in (low, high))
    return np.array([math.ceil(low), math.floor(high)], dtype)
