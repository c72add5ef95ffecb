"""One block, from values to bytes and back. It needs no other block.

The writer decodes what it has coded and measures it, in the data's own dtype. What does not meet
the limit is coded again with less room, and in the end without loss.
"""

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._compression.framing import fields
from aodl._compression.framing.fields import FieldReader
from aodl._compression.framing.stream import Header
from aodl._compression.limits import RELATIVE, MeasuredErrors
from aodl._compression.prediction import dispatch, layers
from aodl._compression.prediction.bases import ModelBases
from aodl._compression.prediction.transform_predictor import Recipe
from aodl._compression.quantisation import kept, quantisers, selection
from aodl._compression.quantisation.cells import GAP, RARE, VERBATIM, BlockValues
from aodl._compression.quantisation.lattice import Rounded, round_to_lattice
from aodl._compression.quantisation.quantisers import QUANTISERS
from aodl._compression.quantisation.selection import Quantised
from aodl._compression.sampling import distinct_of, systematic_sample
from aodl._compression.schedule import SharedRecipe
from aodl._native import codec

_SAMPLE_BYTES = 1 << 16


@dataclass(frozen=True)
class Coded:
    data: bytes
    errors: MeasuredErrors


class Encoder:
    """``keep`` is sorted, and in the dtype of the values."""

    def __init__(
        self, values: Array, masked: Array | None, header: Header, keep: Array, given: ModelBases
    ) -> None:
        self.values, self.header, self.limit, self.given = values, header, header.limit, given
        self.gaps = _gaps(values, masked, header)
        self.keep = keep if self.limit.value else keep[:0]
        self.kept = kept.cells_holding(self.keep, values)
        self.rounded: Rounded | None = None
        if self.limit.value and header.stable:
            self.rounded = round_to_lattice(values, self.limit)
        elif self.limit.value and self.limit.name == RELATIVE and values.dtype.kind != "f":
            self.rounded = Rounded(self._within_range(round_to_lattice(values, self.limit).values))
        if self._is_kept_by_rounding():
            self.keep, self.kept = keep[:0], None

    def encode(self, shared: SharedRecipe | None, is_leader: bool) -> Coded:
        """With nothing ``shared``, the block searches for itself."""
        for quantised in self._attempts():
            if shared is None or self.header.fast:
                coded = self._code(quantised)
            elif is_leader:
                coded = self._code(quantised, None, shared.announce)
            else:
                coded = self._code(quantised, shared.wait())
            if self.limit.is_met_by(coded.errors):
                break
        else:
            raise RuntimeError("a block did not come back exactly, which is a fault in aodl")
        rivals = [self._code(other) for other in self._rivals(quantised, coded)]
        return min([coded, *rivals], key=lambda option: len(option.data))

    def _attempts(self) -> Iterator[Quantised]:
        """From the cheapest to the surest."""
        if self.rounded is not None:
            yield selection.on_lattice(self._cells(self.rounded.values), self.rounded, self.limit)
            return
        for share in (1, 0.9, 0.5) if self.limit.value else ():
            room = replace(self.limit, value=share * self.limit.value)
            yield selection.within(self._cells(self.values), room)
        yield self._lossless()

    def _rivals(self, quantised: Quantised, coded: Coded) -> Iterator[Quantised]:
        """Lossless codings, where there is reason to think that they take fewer bytes."""
        if self.header.fast:
            return
        probe = np.sort(systematic_sample(self.values))
        recur = len(distinct_of(probe)) < 0.75 * len(probe)
        if (coded.errors.largest or self.kept is not None) and (
            (recur and selection.is_coarse(probe, self.limit))
            or (self.rounded is not None and quantised.n_strays > RARE * self.values.size)
        ):
            yield self._lossless()
        size = len(coded.data)
        if (recur or 2 * size > self.values.nbytes) and _may_deflate_below(self.values, size):
            kinds = np.full(self.values.shape, VERBATIM, np.uint8)
            if self.gaps is not None:
                kinds[self.gaps] = GAP
            yield Quantised(kinds)

    def _lossless(self) -> Quantised:
        if self.rounded is not None:
            return selection.exactly(self._cells(self.rounded.values))
        return selection.exactly(BlockValues(self.values, self.gaps, None, self.header.fast))

    def _cells(self, values: Array) -> BlockValues:
        return BlockValues(values, self.gaps, self.kept, self.header.fast)

    def _is_kept_by_rounding(self) -> bool:
        """Whether kept values are points of the lattice that no other cell takes, as in counts."""
        if self.rounded is None or self.kept is None:
            return False
        landed = kept.cells_holding(self.keep, self.rounded.values)
        if landed is None or not np.array_equal(landed, self.kept):
            return False
        return self.rounded.values[landed].tobytes() == self.values[landed].tobytes()

    def _within_range(self, rounded: Array) -> Array:
        seen = self.values if self.gaps is None else self.values[~self.gaps]
        seen = seen[~np.isin(seen, self.keep)]
        return np.clip(rounded, seen.min(), seen.max()) if seen.size else rounded

    def _code(
        self,
        quantised: Quantised,
        recipe: Recipe | None = None,
        announce: Callable[[Recipe], None] | None = None,
    ) -> Coded:
        kinds, quantiser, target = quantised.kinds, quantised.quantiser, quantised.target
        number = 0 if quantiser is None else 1 + QUANTISERS.index(type(quantiser))
        data, errors = fields.varint(2 * number + (kinds is not None)), MeasuredErrors()
        if kinds is not None:
            verbatim, errors = self._verbatim(kinds == VERBATIM)
            data += fields.part(codec.encode_kinds(kinds)) + verbatim
        if quantiser is not None and target is not None:
            data += quantiser.to_bytes()
            if quantiser.top:
                layer_data, heights = dispatch.encode(
                    target, self.given, recipe, self.header.fast, announce
                )
                data += layer_data
            else:
                heights = np.zeros(self.values.shape)
            restored = quantiser.restore(heights, self.values.dtype)
            if not quantised.is_exact or self.rounded is not None:
                data += kept.move_off(self.keep, restored, self.values, kinds, self.limit)
            errors += self.limit.measure(self.values, restored, kinds)
        return Coded(data, errors)

    def _verbatim(self, chosen: Array) -> tuple[bytes, MeasuredErrors]:
        """The values, or just one if all are the same. After a lattice, they are rounded too."""
        stored = values = self.values[chosen][None, None]
        if not values.size:
            return b"", MeasuredErrors()
        errors = MeasuredErrors(int(np.count_nonzero(values == values)))
        if self.rounded is not None:
            stored = kept.settled(
                self.keep, self.rounded.values[chosen][None, None], values, self.limit
            )
            infinite = ~np.isfinite(values)
            errors = self.limit.measure(values, stored, infinite.view(np.uint8))
            errors += MeasuredErrors(int(np.count_nonzero(np.isinf(values))))
        is_constant = np.ptp(stored.view(f"u{stored.itemsize}")) == 0
        return fields.deflated(
            fields.little_endian(stored[..., :1] if is_constant else stored)
        ), errors


def _may_deflate_below(values: Array, size: int) -> bool:
    """Deflate finds exact repeats, and wastes little on a few cells. A sample underrates it."""
    for quarter in (2, 1, 3):
        sample = values.ravel()[values.size * quarter // 4 :][: _SAMPLE_BYTES // values.itemsize]
        share = len(zlib.compress(sample.tobytes(), 1, wbits=-15)) / sample.nbytes
        if values.nbytes * min(share, 4 * share**2, 1) >= size:
            return False
    return True


def _gaps(values: Array, masked: Array | None, header: Header) -> Array | None:
    """A NaN that is no gap is kept verbatim: in a masked array, or if its bits are to come back."""
    if values.dtype.kind != "f" or header.masked or not np.isnan(values.min()):
        return masked
    patterns = f"u{values.itemsize}"
    usual = np.array(np.nan, values.dtype).view(patterns)
    gaps = np.isnan(values) if header.limit.value else values.view(patterns) == usual
    return gaps if masked is None else gaps | masked


def decode(
    source: FieldReader, box: tuple[int, ...], dtype: np.dtype[Any], given: ModelBases
) -> tuple[Array, Array | None]:
    """The values and the gaps, which hold NaN, or 0 if the dtype has none."""
    number, has_kinds = divmod(source.varint(2 * len(QUANTISERS) + 1), 2)
    kinds = verbatim = None
    if has_kinds:
        kinds = np.empty(box, np.uint8)
        codec.decode_kinds(kinds, source.part())
        if kinds.max() == VERBATIM:
            count = int(np.count_nonzero(kinds == VERBATIM))
            verbatim = fields.from_little_endian(source.inflated(count * dtype.itemsize), dtype)
    if number:
        quantiser = quantisers.parse(number, source, dtype)
        top, whole = quantiser.top, quantisers.has_whole_heights(quantiser)
        heights = layers.decode(source, box, top, whole, kinds, given) if top else np.zeros(box)
        values = quantiser.restore(heights, dtype)
        if not source.is_finished:
            kept.replay(source, values)
    else:
        values = np.zeros(box, dtype)
    source.finish()
    if kinds is None:
        return values, None
    if verbatim is not None:
        values[kinds == VERBATIM] = verbatim
    gaps = kinds == GAP
    np.copyto(values, dtype.type(np.nan if dtype.kind == "f" else 0), where=gaps)
    return values, gaps
