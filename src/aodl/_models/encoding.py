"""Coding a whole stack with fixed dictionaries: block by block, resumably, or at many budgets."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import either, option
from aodl._base.progress import progress
from aodl._base.threads import read_ahead
from aodl._base.types import Array, PathLike
from aodl._base.warnings import ConvergenceWarning, warn
from aodl._coding.coder import Coder
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.samples import COPY_BYTES, Samples
from aodl._learning.dask_feed import DaskFeed
from aodl._learning.feed import Feed
from aodl._models.checkpoint import Checkpoint
from aodl._planning.arguments import Request

_PREFETCH_BYTES = 32 << 20


def encode(feed: Feed, pair: Pair, coder: Coder, path: PathLike | None, verbose: bool) -> Packed:
    """``AODL``'s codes of the feed's samples, with progress kept at ``path`` if that is given."""
    if isinstance(feed, DaskFeed):
        return feed.encode(pair, coder)
    job = {"coder": vars(coder), "model": pair.fingerprint}
    checkpoint = None if path is None else Checkpoint(path, feed.samples, job)

    def code(block: Array, threads: int) -> Packed:
        return coder.run(block, pair, threads)[0]

    return in_blocks(feed.samples, code, feed.threads, checkpoint, verbose)


def in_blocks(
    samples: Samples,
    code: Callable[[Array, int], Packed],
    threads: int,
    checkpoint: Checkpoint | None = None,
    verbose: bool = False,
) -> Packed:
    """``code(block, threads)`` of each block in turn, joined. The next ones are read meanwhile."""
    saved = checkpoint and checkpoint.resume()
    parts = [Packed.from_state(saved["codes"])] if saved else []
    done = sum(map(len, parts))
    small = COPY_BYTES if checkpoint or verbose else None
    slices = samples.slices(threads, small, start=done, by_chunks=True)
    with (
        progress(verbose, "encoding", len(samples), done) as show,
        read_ahead(samples.block, slices, _reads_ahead(samples, slices, threads)) as blocks,
    ):
        for where, block in zip(slices, blocks, strict=True):
            parts.append(code(block, threads))
            if np.isnan(parts[-1].rmse).any():  # the samples themselves are the reader's alone
                first = samples.first + where.start
                Samples(block, name=samples.name, first=first).check_refused(parts[-1].rmse)
            show(len(parts[-1]))
            if checkpoint:
                checkpoint.keep(lambda: {"codes": Packed.join(parts).state()})
    if checkpoint:
        checkpoint.finish()
    return Packed.join(parts)


def _reads_ahead(samples: Samples, slices: list[slice], threads: int) -> int:
    """How many blocks to prefetch. A store is read by chunks, each of which may be many blocks."""
    if threads == 1 or len(slices) < 2:
        return 0
    cells = max(where.stop - where.start for where in slices) * math.prod(samples.shape[1:])
    return max(_PREFETCH_BYTES // (cells * samples.dtype.itemsize), 1)


def error_curve(feed: Feed, pair: Pair, request: Request, nnz: Any) -> tuple[Array, Array]:
    """The mean NNZ and RMSE at each budget in ``nnz``, each started from the one before."""
    shape = feed.samples.shape[1:]
    if nnz is None:
        top = max(math.prod(shape) // 4, 4)
        nnz = np.unique(np.geomspace(max(top // 64, 2), top, 12).round().astype(int))
    if np.ndim(nnz) != 1 or len(nnz) == 0:
        raise ValueError(f"nnz must be a non-empty sequence of integers, got {nnz!r}")
    budgets = sorted(checks.integer("each value of nnz", n, 2) for n in nnz)
    request = replace(request, goal="max_nnz", solver="cd", tilt=1.0)
    rank = replace(request, value=budgets[-1]).widest_rank(shape, pair.n_atoms)
    feed.summary().check_learnable()
    coders = (request.coder(budget, rank, pair.n_atoms, 0) for budget in budgets)
    means = [feed.step(pair, coder, 0, warm=True).totals.means() for coder in coders]
    return np.array([mean["nnz"] for mean in means]), np.array([mean["rmse"] for mean in means])


def cure(coder: Coder, alpha: Any) -> str:
    """What to change when ``AODL``'s codes do not converge."""
    if coder.goal == "max_error":
        return (
            f"{option('max_error', coder.value)} is out of reach; raise it, or raise "
            f"{option('rank')} or {option('n_atoms')}"
        )
    return f"raise {option('tol')}" + ("" if alpha is None else f" or {option('alpha')}")


def warn_unconverged(codes: Packed, cure: Callable[[], str]) -> None:
    if not codes.converged.all():
        warn(
            f"{np.sum(~codes.converged)} of {len(codes)} codes did not converge"
            f"{either(' (see codes.converged)', '')}: {cure()}",
            ConvergenceWarning,
        )
