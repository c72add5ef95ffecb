"""Compressing one array: its arguments, its header, and the writing of its blocks."""

import os
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any, BinaryIO

from aodl._base import checks
from aodl._base.advice import either, option
from aodl._base.threads import in_order, serial_blas, thread_count, workers
from aodl._base.types import PathLike
from aodl._compression import blocks
from aodl._compression.blocks import Coded
from aodl._compression.framing import fields, tree
from aodl._compression.framing.stream import ARRAY, DTYPES, Header, framed, start
from aodl._compression.framing.tiling import Tiling
from aodl._compression.limits import RMSE, Limit, MeasuredErrors, numbers_to_keep
from aodl._compression.model_bases import Dictionaries, check_arithmetic
from aodl._compression.quantisation import kept
from aodl._compression.schedule import SharedRecipe, scheduled
from aodl._compression.source import InputArray
from aodl._data.labels import Labels
from aodl._models.protocol import domain_of
from aodl._storage.atomic import atomic_write

_SMALL_COORDINATE = 1000  # bytes


def compress_with_meta(
    X: Any,
    *,
    max_abs_error: float | None = None,
    max_rmse: float | None = None,
    max_rel_error: float | None = None,
    keep: Any = (),
    stable: bool = False,
    fast: bool = False,
    mask: Any = None,
    model: Any = None,
    n_threads: int | None = None,
    out: PathLike | BinaryIO | None = None,
    meta: Any = None,
) -> bytes | None:
    """``aodl.compress`` for one array. ``meta`` is a tree that ``describe`` gives back."""
    limit = Limit.one_of(max_abs_error, max_rmse, max_rel_error)
    stable, fast = checks.flag("stable", stable), checks.flag("fast", fast)
    if stable:
        limit.check_stable()
    if fast and model is not None:
        raise ValueError(
            f"{option('fast', True)} uses no dictionaries: leave out {option('model')}"
        )
    threads, source, dictionaries = (
        thread_count(n_threads),
        InputArray(X, mask),
        Dictionaries(model),
    )
    if not (out is None or isinstance(out, str | os.PathLike) or hasattr(out, "write")):
        raise TypeError(f"out must be a path or a binary file, got {type(out).__name__}")
    if model is not None:
        _check_domain(source, model)
    check_arithmetic()
    keep = kept.in_dtype(numbers_to_keep(keep), source.dtype.newbyteorder("="))
    extras = {"labels": source.labels and _labels_state(source.labels), "meta": meta}
    extras = {key: item for key, item in extras.items() if item is not None}
    # Each block meets an RMSE on its own, so a quiet half cannot lend its room to a rough one.
    tiling = Tiling.choose(source.shape, model is not None, halve=limit.name != RMSE)
    fingerprint = dictionaries.fingerprint
    header = Header(tiling, source.dtype, limit, stable, fast, source.masked, fingerprint, extras)

    def code(index: int, shared: SharedRecipe | None, is_leader: bool) -> Coded:
        tile = tiling.tile(index)
        values, masked = source.read(tile)
        values = tiling.to_box(values, tile)
        masked = None if masked is None else tiling.to_box(masked, tile)
        encoder = blocks.Encoder(values, masked, header, keep, dictionaries.given(tiling, tile))
        with nullcontext() if fast else serial_blas():
            return encoder.encode(shared, is_leader)

    def write(put: Callable[[bytes], Any]) -> None:
        put(start(ARRAY) + framed(header.to_bytes(), 0))
        errors = MeasuredErrors()
        with workers(min(threads, tiling.n_blocks)) as pool:
            futures = scheduled(code, tiling.n_blocks, pool, threads)
            for index, coded in enumerate(in_order(futures, threads), 1):
                put(framed(coded.data, index))
                errors += coded.errors
        put(framed(header.trailer(errors), tiling.n_blocks + 1))

    if out is None:
        parts: list[bytes] = []
        write(parts.append)
        return b"".join(parts)
    if isinstance(out, str | os.PathLike):
        with atomic_write(out) as draft, open(draft, "xb") as file:
            write(file.write)
    else:
        write(lambda data: _write_all(out, data))
    return None


def _labels_state(labels: Labels) -> dict[str, Any]:
    """A large coordinate becomes a lossless stream of its own, where that beats deflate."""
    state = labels.state()
    for name, (dims, values) in state["coords"].items():
        if values.nbytes > _SMALL_COORDINATE and values.dtype.str[1:] in DTYPES:
            packed = compress_with_meta(values, max_abs_error=0, n_threads=1)
            if packed and len(packed) < len(fields.deflated(tree.dump(values))):
                state["coords"][name] = dims, packed
    return state


def _check_domain(source: InputArray, model: Any) -> None:
    domain = domain_of(model)
    if source.shape[1:] != domain.shape:
        raise ValueError(
            f"{either('X', 'the data')} has shape {source.shape}, but the model needs a stack of "
            f"samples of shape {domain.shape}"
        )
    if source.labels and domain.labels:
        source.labels.check_against(domain.labels)


def _write_all(file: Any, data: bytes) -> None:
    """An unbuffered file may take only some of the bytes."""
    while data:
        written = file.write(data)
        data = b"" if written is None else data[written:]
