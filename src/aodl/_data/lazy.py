"""Lazy evaluation on Dask's workers, so that the stack never has to reach the client."""

import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._data.samples import Samples

_LARGEST_CHUNK = 256 << 20  # bytes, once its samples are whole
_SUBSET_CELLS = 1 << 22


def is_distributed(samples: Samples) -> bool:
    return "dask.array" in sys.modules and isinstance(samples.data, sys.modules["dask.array"].Array)


def plain(samples: Samples) -> Any:
    """The stack as a Dask array of plain blocks: whole samples, with NaN for gaps."""
    data, mask = samples.data, samples.mask
    sizes = tuple(size for size in data.chunks[0] if size)
    too_large = max(sizes) * math.prod(samples.shape[1:]) * 8 > _LARGEST_CHUNK
    is_tiled = data.numblocks[1:] != (1, 1)
    data = data.rechunk(("auto" if is_tiled and too_large else sizes, -1, -1))
    if mask is not None and mask.ndim == 3:
        mask = sys.modules["dask.array"].asanyarray(mask).rechunk(data.chunks)
    return data.map_blocks(_plain_block, mask, meta=np.empty((0, 0, 0), samples.dtype))


def _plain_block(chunk: Any, mask: Any, block_info: Any = None) -> Array:
    samples = Samples(chunk, mask, first=block_info[0]["array-location"][0][0])
    samples.check_range(samples.summary.energy)
    return samples.block()


def learned_from(stack: Any, learn: Callable[[Array], Any]) -> Any:
    """A delayed ``learn(samples)``, on all of a small stack or on a spread of a large one."""
    from dask.delayed import delayed

    count = max(_SUBSET_CELLS // math.prod(stack.shape[1:]), 8)
    if count < len(stack):
        stack = stack[np.sort(np.random.default_rng(0).choice(len(stack), count, replace=False))]
    # to_delayed makes this a pass of its own, so chunks need not wait in memory for the result.
    return delayed(learn)(stack.rechunk(-1).to_delayed().item())


def map_samples(
    stack: Any,
    fill: Callable[..., list[Array]],
    results: int,
    *args: Any,
    overlap: int = 0,
    located: bool = False,
) -> list[Any]:
    """The ``results`` arrays that ``fill(block, *args)`` gives, each of the block's shape.

    With ``overlap``, a block comes with that many samples of each neighbour. If ``located``, which
    takes no overlap, the call is ``fill(block, first, *args)``, with the index of its first sample.
    """
    from dask.array import overlap as margins
    from dask.delayed import delayed

    depth = {0: min(overlap, len(stack)) if stack.numblocks[0] > 1 else 0, 1: 0, 2: 0}
    wide = margins.overlap(stack, depth, "none") if depth[0] else stack
    # The model is inside `fill`. As one task, it goes to each worker once.
    shared = delayed(fill, traverse=False, pure=False)
    layers = wide.map_blocks(
        _stacked,
        shared,
        *args,
        located=located,
        new_axis=3,
        chunks=(*wide.chunks, (results,)),
        meta=np.empty((0, 0, 0, 0), stack.dtype),
    )
    parts = [layers[..., i] for i in range(results)]
    if not depth[0]:
        return parts
    # Zarr needs the chunks as regular as they came.
    return [margins.trim_internal(part, depth, "none").rechunk(stack.chunks) for part in parts]


def _stacked(
    block: Array,
    fill: Callable[..., list[Array]],
    *args: Any,
    located: bool,
    block_info: Any = None,
) -> Array:
    first = [block_info[0]["array-location"][0][0]] if located else []
    return np.stack(fill(block, *first, *args), axis=-1)
