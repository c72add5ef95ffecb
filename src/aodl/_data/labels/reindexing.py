"""Label alignment of a list of DataFrames or DataArrays, each of which is one sample.

Rows and columns are put in the order of a fitted model, or else of the first sample. Labels that
run on from sample to sample, as dates and row numbers do, go by position.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base.types import Array
from aodl._data.labels import DIMS, Labels, is_frame, is_labelled
from aodl._data.labels.axes import Axis
from aodl._data.labels.serialising import plain_array
from aodl._data.stored import check_one_shape, load


def is_labelled_list(X: Any) -> bool:
    if not isinstance(X, list | tuple) or not len(X):
        return False
    return all(is_frame(x) or (is_labelled(x) and x.ndim == 2) for x in X)


@dataclass(frozen=True)
class Reindexer:
    """Aligned row i of sample s is its own row ``orders[0][s, i]``; columns use ``orders[1]``."""

    labels: Labels
    orders: tuple[Array, Array]

    @classmethod
    def of(cls, name: str, samples: Sequence[Any], fitted: Labels | None) -> Self:
        own = [_labels_of(sample) for sample in samples]
        for s, labels in enumerate(own):
            if labels.dims[1:] == (fitted or own[0]).dims[:0:-1] != labels.dims[:0:-1]:
                raise ValueError(f"sample {s} of {name} has its axes swapped: transpose it")
        coords: dict[str, Any] = {}
        details, orders = {}, []
        for k, dim in enumerate(own[0].dims[1:], 1):
            wanted = _along(fitted, k)
            wanted = _along(own[0], k) if wanted is None else wanted
            found = [_order(f"sample {s} of {name}", k, x, wanted) for s, x in enumerate(own)]
            plain = np.arange(samples[0].shape[k - 1])
            orders.append([plain if order is None else order for order in found])
            is_shared = all(order is not None for order in found)
            if wanted is not None and is_shared and not np.array_equal(wanted, plain):
                coords[dim], details[dim] = ((dim,), wanted), own[0].details.get(dim, {})
        check_one_shape(name, samples)
        labels = Labels(own[0].dims, coords, own[0].name, own[0].attrs, None, details, bare=True)
        return cls(labels, (np.array(orders[0]), np.array(orders[1])))

    def apply(self, name: str, stack: Any) -> Array:
        """A stack of the samples' shape, such as their values or their mask, in aligned order."""
        rows, columns = self.orders
        whole = np.broadcast_to(load(name, stack), (*rows.shape, columns.shape[1]))
        return whole[np.arange(len(rows))[:, None, None], rows[:, :, None], columns[:, None]]

    def undo(self, values: Array, axes: Sequence[int]) -> None:
        """Give each sample of a result its own order again, in place. It runs along ``axes``."""
        for at, k in enumerate(axes[1:]):
            for sample, order in zip(values, self.orders[k - 1], strict=True):
                sample[...] = sample.take(np.argsort(order), at)


def _labels_of(sample: Any) -> Labels:
    """Of one sample, as if it were a stack."""
    if is_labelled(sample):
        own = Labels.of(sample)
        dims = (DIMS[0] + "_" * (DIMS[0] in own.dims), *own.dims)
        return Labels(dims, own.coords, own.name, own.attrs, None, own.details)
    dims = (DIMS[0], *(str(a.name or d) for a, d in zip(sample.axes, DIMS[1:], strict=True)))
    dims = dims if len(set(dims)) == 3 else DIMS  # as in a table of origins by destinations
    indexes = zip(dims[1:], sample.axes, strict=True)
    return Labels(dims, {dim: ((dim,), index.to_numpy()) for dim, index in indexes})


def _along(labels: Labels | None, k: int) -> Array | None:
    found = labels and labels.coords.get(labels.dims[k])
    return found[1] if found else None


def _order(sample: str, k: int, labels: Labels, wanted: Array | None) -> Array | None:
    """Where a sample has each wanted label along axis ``k``; None if it goes by position."""
    own = _along(labels, k)
    if own is None or wanted is None:
        return None
    got, want = (plain_array(values).astype(str) for values in (own, wanted))
    if np.array_equal(got, want):
        return np.arange(len(got))
    if np.array_equal(np.sort(got), np.unique(want)) and len(got) == len(want):
        return np.argsort(got)[np.argsort(np.argsort(want))]
    is_ordinal = any(Axis.labelled("", values).kind != "name" for values in (own, wanted))
    if is_ordinal or own.dtype.kind in "mM":
        return None
    odd = np.setxor1d(got, want)
    problem = f"differ in {str(odd[0])!r}" if len(odd) else "repeat, in another order"
    raise ValueError(
        f"the {DIMS[k]} labels of {sample} are not those that start {want[:3].tolist()}: they "
        f"{problem}. Give each sample the same labels with reindex, which leaves gaps, or pass "
        "its .values to go by position"
    )
