"""A quick count of outliers in part of a stack, so that a fit can warn of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aodl._base.advice import either
from aodl._base.types import Array
from aodl._base.warnings import warn
from aodl._data.outliers.flat_lines import may_be_stuck
from aodl._data.outliers.screen import Screen
from aodl._data.outliers.spikes import may_have_spikes
from aodl._data.samples import Samples

_SURVEYED_CELLS = 1 << 18


def warn_wild(count: int, where: str, outcome: str) -> None:
    if count:
        remedy = either(
            "aodl.patterns.wild_readings(X) finds them",
            "`aodl info --wild` lists them, and --na-values makes gaps of the values that you name",
        )
        warn(
            f"{where} {count} wild reading{'s' if count > 1 else ''} (error codes, lone spikes or "
            f"a stuck sensor): {outcome}. {remedy}"
        )


def check_for_outliers(samples: Samples, on_subset: Callable[..., Any]) -> None:
    """Warn a fit that takes all readings as they are. Only a bounded part is read.

    ``on_subset`` is that of the fit's feed, which has the chunks of a Dask array at hand.
    """
    S, N, M = samples.shape
    count = min(max(_SURVEYED_CELLS // (N * M), 1), S)
    length = count if count == S else max(count // 4, 1)  # of a stretch of consecutive samples
    starts = np.linspace(0, S - length, count // length).astype(int)
    index = np.unique(starts[:, None] + np.arange(length))
    found = on_subset(index, count_outliers)
    name, remedy = either("X", "the data"), either("mask them", "make gaps of them")
    part = f"the {len(index)} samples of {name} that were checked have"
    where = f"{name} has" if len(index) == S else part
    warn_wild(found, where, f"they can spoil the dictionaries, so {remedy}")


def count_outliers(block: Array, threads: int = 1) -> int:
    """The wild readings of consecutive samples, judged by those samples."""
    if np.isinf(block).any():  # a fit refuses it
        return 0
    block = block[:, _suspects(block)]
    return int(Screen.learn(block)(block, True).sum()) if block.size else 0


def _suspects(block: Array) -> Array:
    """A quick look at all rows at once, which clears most. A row that it clears has no fault."""
    series = block.swapaxes(0, 1).reshape(block.shape[1], -1)
    counts = np.sum(~np.isnan(series), 1)
    return may_have_spikes(series, counts) | may_be_stuck(series, counts)
