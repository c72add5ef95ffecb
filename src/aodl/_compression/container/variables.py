"""One variable as streams of the array codec: its readings, and what its gaps hold.

The codec is given the numbers as they are stored, so a packed variable stays on its own grid, and
the limit is put in those units. Gaps are masked, and come back with the very bits that they had.
"""

import math
import shutil
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from aodl._base.types import Array, PathLike
from aodl._compression.container.days import Days
from aodl._compression.container.frame import Container, ContainerWriter, Span
from aodl._compression.container.limits import EXACT, LimitArgument
from aodl._compression.framing.regions import Region as Selection
from aodl._compression.reading import Description, decompress, describe
from aodl._compression.writing import compress_with_meta
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import Variable
from aodl.io._arrays.encoding import Encoding
from aodl.io._arrays.lazy import Deferred, Region
from aodl.io._arrays.writing import scratch_array

_SLAB_BYTES = 1 << 28  # of whole samples, the most that are held in memory


@dataclass
class Survey:
    """What one pass over a variable finds. All but the gaps is of its finite numbers."""

    gaps: Array  # up to two of the distinct numbers at its gaps
    count: int = 0
    mean: float = 0.0
    squares: float = 0.0  # of the deviations from the mean
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def of(cls, variable: Variable) -> Self:
        encoding = variable.encoding
        survey, bits = cls(np.empty(0, encoding.dtype)), f"u{encoding.dtype.itemsize}"
        for region in lazy.regions(variable.stored):
            numbers = encoding.numbers(variable.stored[region])
            is_gap = encoding.is_gap(numbers)
            if len(held := np.append(survey.gaps, numbers[is_gap]).view(bits)):
                survey.gaps = np.unique([held.min(), held.max()]).view(encoding.dtype)
            if len(readings := numbers[~is_gap & np.isfinite(numbers)]):
                survey.add(readings.astype(np.float64))
        return survey

    def add(self, values: Array) -> None:
        """Merge the moments of more values, by Chan, Golub and LeVeque's pairwise update."""
        share = len(values) / (self.count + len(values))
        with np.errstate(over="ignore", invalid="ignore"):
            shift = values.mean() - self.mean
            self.squares += values.var() * len(values) + shift**2 * self.count * share
            self.mean += shift * share
        self.count += len(values)
        self.low, self.high = min(self.low, values.min()), max(self.high, values.max())

    @property
    def std(self) -> float:
        return math.sqrt(self.squares / max(self.count, 1))


@dataclass(frozen=True)
class Member:
    """A variable's entry in the index."""

    shape: tuple[int, ...]
    dtype: str  # as it is stored
    encoding: Encoding
    limit: LimitArgument  # in the data's units
    readings: Span
    gaps: Span | Array  # a stream of what the gaps hold, or an array of the one number, or of none
    attrs: dict[str, float]  # to add, which record the limit
    is_arranged: bool = False  # its readings are values, as the command cut them into samples
    days: Days | None = None  # how its numbers were cut, for the stream of its readings

    def state(self) -> dict[str, Any]:
        return vars(self) | {"encoding": vars(self.encoding), "days": self.days and vars(self.days)}

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        days = Days(**state["days"]) if state.get("days") else None
        return cls(**state | {"encoding": Encoding(**state["encoding"]), "days": days})

    @property
    def size(self) -> int:
        return self.readings[1] + (0 if isinstance(self.gaps, np.ndarray) else self.gaps[1])

    @property
    def has_gaps(self) -> bool:
        return len(self.gaps) > 0


def write_variable(
    writer: ContainerWriter,
    variable: Variable,
    limit: LimitArgument,
    *,
    is_share: bool = False,
    keep: Any = (),
    arranged: Path | None = None,
    days: Days | None = None,
    **options: Any,
) -> Member:
    """``is_share``: the limit is one of the standard deviation. ``options`` are the codec's."""
    variable = replace(variable, stored=_buffered(variable.stored))
    encoding, survey = variable.encoding, Survey.of(variable)
    kind, value = limit
    if is_share and not arranged and kind != "max_rel_error":
        limit = kind, value * survey.std * encoding.scale
    exactly = {key: value for key, value in options.items() if key in ("n_threads", "fast")}
    exactly["max_abs_error"] = 0

    def masked(hides_gaps: bool, region: Region) -> Any:
        numbers = encoding.numbers(variable.stored[region])
        if not len(survey.gaps):
            return numbers
        return np.ma.MaskedArray(numbers, encoding.is_gap(numbers) == hides_gaps)

    def stream(*, hides_gaps: bool = True, **options: Any) -> Span:
        numbers = Deferred(variable.shape, encoding.dtype, partial(masked, hides_gaps))
        numbers = days.split(numbers[...]) if days and hides_gaps else numbers
        return writer.part(lambda out: compress_with_meta(numbers, **options, out=out))

    kind, value = _in_numbers(limit, encoding, survey)
    if arranged is not None:
        with open(arranged, "rb") as file:
            readings = writer.part(partial(shutil.copyfileobj, file))
    elif value:
        # No reading may come back as a sentinel. Unless stable, they keep to their own range.
        taken = [*encoding.sentinels.tolist(), *encoding.reserved]
        near = [x for x in taken if survey.low <= x <= survey.high or options.get("stable")]
        kept = [*near, *encoding.numbers_for(keep).tolist()]
        readings = stream(**options | {kind: value, "keep": kept})
    else:
        readings = stream(**exactly)
    gaps = stream(hides_gaps=False, **exactly) if len(survey.gaps) > 1 else survey.gaps
    dtype = variable.stored.dtype.str
    limit, attrs = (limit, _record(limit, variable.attrs)) if limit[1] else (EXACT, {})
    return Member(
        variable.shape, dtype, encoding, limit, readings, gaps, attrs, bool(arranged), days
    )


def _record(limit: LimitArgument, attrs: Any) -> dict[str, float]:
    """The attribute that records a limit. Errors add up, if the variable had one already."""
    kind, value = limit
    before = np.ravel(attrs.get(f"aodl_{kind}", 0))
    earlier = float(before[0]) if before.dtype.kind in "iuf" and len(before) else 0.0
    return {f"aodl_{kind}": value + earlier + value * earlier * (kind == "max_rel_error")}


def _in_numbers(limit: LimitArgument, encoding: Encoding, survey: Survey) -> LimitArgument:
    """The limit on packed numbers that keeps this one on their values, rounding and all."""
    kind, value = limit
    if encoding.packing is None or not survey.count:
        return limit
    scale, offset = encoding.packing.tolist()
    epsilon = float(np.finfo(encoding.value_dtype).eps)
    if kind == "max_rel_error" and not offset:
        return kind, max(value - 4 * epsilon, 0.0)
    if kind == "max_rel_error":  # the numbers have another zero, so the smallest value decides
        low, high = sorted(end * scale + offset for end in (survey.low, survey.high))
        kind, value = "max_abs_error", value * max(low, -high, 0.0)
    largest = max(-survey.low, survey.high) * abs(scale) + abs(offset)
    return kind, max(value - 2 * epsilon * largest, 0.0) / abs(scale)


def _buffered(stored: Any) -> Any:
    """The codec's blocks cut across a file's chunks, so the last runs of samples are kept."""
    if isinstance(stored, np.ndarray):
        return stored
    if lazy.n_bytes(stored) <= _SLAB_BYTES // 4:
        return lazy.whole(stored, "a variable")
    sample_bytes = lazy.n_bytes(stored) // stored.shape[0]
    slab = lru_cache(2)(lambda start, stop: np.asarray(stored[start:stop]))

    def read(region: Region) -> Any:
        run = range(*region[0].indices(stored.shape[0]))
        if len(run) * sample_bytes > _SLAB_BYTES or not lazy.chunks_of(stored):
            return stored[region]
        return slab(run.start, run.stop)[:, *region[1:]]

    return Deferred(stored.shape, stored.dtype, read, lazy.chunks_of(stored))


def describe_variable(container: Container, member: Member) -> Description:
    """With the errors in the data's units."""
    with container.checking():
        about = describe(container.part(member.readings))
    scale = 1.0 if member.is_arranged else member.encoding.scale
    return replace(about, max_abs_error=about.max_abs_error * scale, rmse=about.rmse * scale)


def new_attrs(container: Container, member: Member) -> dict[str, float]:
    """A limit is not added to an earlier one if no value has moved, as under ``stable``."""
    is_sum = member.limit[1] not in member.attrs.values()
    is_moved = member.is_arranged or describe_variable(container, member).max_abs_error > 0
    return member.attrs if is_moved or not is_sum else {}


def read_stored(
    container: Container,
    member: Member,
    beside: PathLike | None,
    n_threads: int | None,
    arranged: Array | None = None,
) -> Array:
    """The stored values, on disk if they are many. ``arranged`` has those that the command read."""
    encoding = member.encoding
    with container.checking():
        about = describe(container.part(member.readings))
        if not member.days and member.shape != (about if arranged is None else arranged).shape:
            raise ValueError("a variable's shape is not that of its stream")
        numbers = scratch_array(member.shape, encoding.dtype, beside)
        for run in _runs(numbers, math.prod(about.block_shape[:1])):
            part = numbers[run or ...]
            options: dict[str, Any] = {"samples": run, "n_threads": n_threads}
            if arranged is None:
                is_gap = np.ma.getmask(_decode(container, member, out=part, **options))
            else:
                is_gap = np.isnan(values := arranged[run])
                part[~is_gap] = encoding.encode(values[~is_gap])
            if member.limit[1]:
                np.clip(part, *encoding.valid, out=part)
            if not isinstance(member.gaps, np.ndarray):
                np.copyto(
                    part, decompress(container.part(member.gaps), **options).data, where=is_gap
                )
            elif member.has_gaps:
                np.copyto(part, member.gaps[0], where=is_gap)
        is_native = np.dtype(member.dtype).isnative
        return (numbers if is_native else numbers.byteswap(inplace=True)).view(member.dtype)


def _decode(container: Container, member: Member, **options: Any) -> Any:
    """Its readings, on its own axes. ``options`` are those of ``decompress``."""
    stream = container.part(member.readings)
    if member.days is None:
        return decompress(stream, **options)
    samples, region, out = (options.pop(key, None) for key in ("samples", "region", "out"))
    axes = Selection.of(member.shape, samples, region).axes
    stack = decompress(stream, **options)
    with container.checking():
        record = member.days.join(stack, member.shape)
    places = np.ix_(*(np.array(at, np.intp, ndmin=1) for at in axes))
    part = record[places].squeeze(tuple(k for k, at in enumerate(axes) if isinstance(at, int)))
    if out is None:
        return part
    out = _put(np.asarray(part), out)
    return np.ma.MaskedArray(out, np.ma.getmask(part)) if isinstance(out, np.ndarray) else out


def _runs(array: Array, length: int) -> list[Any]:
    """Slices of whole blocks, whose masks are small enough to hold."""
    if array.nbytes <= _SLAB_BYTES:
        return [slice(None) if array.ndim else None]
    step = length * max(_SLAB_BYTES // (length * array[:1].nbytes), 1)
    return [slice(start, start + step) for start in range(0, len(array), step)]


def read_values(container: Container, member: Member, out: Any = None, **options: Any) -> Any:
    """The values, with NaN for gaps. ``options`` are those of ``decompress``."""
    encoding = member.encoding
    is_whole = encoding.dtype.kind != "f"
    if member.is_arranged or not (encoding.packing is not None or (is_whole and member.has_gaps)):
        values = _decode(container, member, out=out, **options)
        return np.asarray(values) if out is None else out
    numbers = _decode(container, member, **options)
    values = encoding.unpack(np.asarray(numbers))
    np.copyto(values, np.nan, where=np.ma.getmask(numbers))
    return values if out is None else _put(values, out)


def _put(values: Array, out: Any) -> Any:
    if tuple(out.shape) != values.shape or not np.can_cast(values.dtype, out.dtype, "same_kind"):
        raise ValueError(
            f"out must be an array for {values.dtype} of shape {values.shape}, got {out.dtype} of "
            f"shape {out.shape}"
        )
    out[...] = values
    return out
