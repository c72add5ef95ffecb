"""Users' readings as a stack, placed in the cycles that the fit saw."""

from typing import Any, NamedTuple

from aodl._data import lazy
from aodl._data.domain import Domain
from aodl._data.samples import Samples
from aodl._imputation.inputs.tables import StackedFrame, TableSchema, is_table
from aodl._imputation.model import Model
from aodl._imputation.record import window_length


class PlacedInput(NamedTuple):
    """Readings as a stack, and how they lie in time."""

    samples: Samples
    table: StackedFrame | None
    consecutive: bool
    start: int = 0  # the step of the first cell, counted from that of the fit

    @property
    def extent(self) -> slice:
        S, _, M = self.samples.shape
        return self.table.extent if self.table else slice(0, S * M)


def place_for_fit(X: Any, mask: Any, length: Any) -> PlacedInput:
    """Readings to fit."""
    _refuse_series(X)
    table = StackedFrame(X, mask, length) if is_table(X) else None
    return PlacedInput(Samples(table.stack) if table else Samples(X, mask), table, True)


def place_for_transform(
    X: Any,
    mask: Any,
    consecutive: bool | None,
    domain: Domain,
    schema: TableSchema | None,
    model: Model | None,
) -> PlacedInput:
    """New readings. Without a ``model``, as in releases 0.1 and 0.2, they are cut as at a fit."""
    _refuse_series(X)
    M = domain.shape[1]
    if not is_table(X):
        given = PlacedInput(domain.accept(X, mask), None, bool(consecutive))
        if model is None or not consecutive or lazy.is_distributed(given.samples):
            return given
        return given._replace(start=_phase(model, given, 0, M))
    if schema is not None:
        TableSchema.of(X).check_against(schema)
    index = schema.clock(X.index) if schema else X.index
    table = StackedFrame(X, mask, M, index)
    given = PlacedInput(domain.accept(table.stack, None), table, consecutive in (None, True))
    if model is None:
        return given
    first, is_sure = schema.position(index) if schema else (table.extent.start, False)
    first = first if is_sure else _phase(model, given, first, 1)
    table.recut(first % M)
    return given._replace(samples=Samples(table.stack), start=first - first % M)


def _refuse_series(X: Any) -> None:
    if hasattr(X, "to_frame") and getattr(X, "ndim", None) == 1:
        raise ValueError("X is a Series, but a table is needed: pass X.to_frame()")


def _phase(model: Model, given: PlacedInput, expected: int, stride: int) -> int:
    """The step of the first reading, as the readings themselves show it."""
    count = min(len(given.samples), window_length(given.samples.shape))
    return model.phase(given.samples.block(slice(0, count)), given.extent.start, expected, stride)
