"""What the baselines share: their arguments, their initialisation, and the loop over iterations."""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.atoms import random_atoms, unit_columns
from aodl._base.threads import thread_count
from aodl._base.types import Array, Seed
from aodl._base.warnings import ConvergenceWarning, warn
from aodl._coding.codes import Contents
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.domain import Domain
from aodl._data.samples import Samples
from aodl._learning.feed import LocalFeed
from aodl._models.dictionary_model import DictionaryModel
from aodl._planning import arguments, initialisation
from aodl.baselines._coders import UnfactoredCoder

_WINDOW = 5  # no baseline's loss falls at every iteration, so windows of them are compared


class Step(NamedTuple):
    """The dictionaries after an iteration, and for each sample the measures of its code."""

    atoms: list[Array]
    rmse: Array
    nnz: Array
    penalty: float = 0.0  # the mean of what the objective adds to the squared error


class Baseline(DictionaryModel):
    """Subclasses give ``_iterate``, and ``_coder`` if theirs is not 2D-OMP."""

    n_atoms: tuple[int, int] | None
    max_nnz: int | None
    init: str | tuple[Any, Any]
    max_iter: int
    tol: float
    random_state: Seed

    def _iterate(
        self, samples: Samples, atoms: list[Array], coder: UnfactoredCoder, rng: np.random.Generator
    ) -> Iterator[Step]:
        """Iterations without end, from these float64 dictionaries."""
        raise NotImplementedError

    def _coder(self, shape: tuple[int, int], n_atoms: tuple[int, int]) -> UnfactoredCoder:
        if self.max_nnz is None:
            return UnfactoredCoder(max(round(math.sqrt(math.prod(shape))), 1))
        most = min(checks.integer("max_nnz", self.max_nnz), math.prod(shape), math.prod(n_atoms))
        return UnfactoredCoder(most)

    def _checked_coder(self, shape: tuple[int, int], n_atoms: tuple[int, int]) -> UnfactoredCoder:
        if math.prod(n_atoms) >= 2**31:
            raise ValueError(f"n_atoms={n_atoms} is too large: P * Q must be below 2**31")
        coder = self._coder(shape, n_atoms)
        if not coder.admm:
            what = f"2D-OMP at {option('max_nnz', coder.max_nnz)}"
            checks.fits_in_memory(what, 8 * coder.max_nnz**2, f"lower {option('max_nnz')}")
        return coder

    def _encode(self, block: Array, threads: int) -> Packed:
        coder = self._checked_coder(self._domain.shape, self._pair.n_atoms)
        return coder.encode(block, self._pair, threads)

    def _fit(self, samples: Samples) -> None:
        max_iter, tol = checks.integer("max_iter", self.max_iter), checks.number("tol", self.tol)
        rng, threads = checks.generator(self.random_state), thread_count(self.n_threads)
        atoms = self._initial_atoms(samples, rng, threads)
        coder = self._checked_coder(samples.shape[1:], (atoms[0].shape[1], atoms[1].shape[1]))
        observed = math.prod(samples.shape[1:]) - samples.summary.sample_gaps

        def measure(rmse: Array, nnz: Array, penalty: float) -> tuple[float, float, float]:
            rmse = rmse.astype(np.float64)
            squares = np.nansum(rmse**2 * observed) / len(rmse)
            return squares + penalty, float(np.nanmean(rmse)), nnz.mean()

        records, converged = [], False
        for step in islice(self._iterate(samples, atoms, coder, rng), max_iter):
            records.append(measure(*step[1:]))
            if converged := tol > 0 and _has_converged(records, tol, samples.summary.energy.mean()):
                break

        pair = Pair.of(*(unit_columns(side).astype(samples.dtype) for side in step.atoms))
        codes = Packed.join([coder.encode(b, pair, threads) for _, b in samples.blocks(threads)])
        penalty = (coder.alpha or 0) * np.abs(codes.values).sum(dtype=np.float64) / len(codes)
        records[-1] = measure(codes.rmse, codes.nnz, penalty)
        history = dict(zip(("objective", "rmse", "nnz"), np.transpose(records), strict=True))
        self._adopt(
            Domain.of(samples), pair, Contents(codes, pair.fingerprint, samples.labels), history
        )
        if coder.alpha and samples.summary.rms > 0 and not codes.nnz.any():
            warn(
                f"alpha={coder.alpha:.3g} made every code zero: on data of this scale try "
                f"alpha={samples.summary.rms:.2g} or less, or set max_nnz instead"
            )
        elif tol > 0 and not converged:
            message = f"learning did not converge in {max_iter=} iterations: raise max_iter or tol"
            warn(message, ConvergenceWarning)

    def _initial_atoms(
        self, samples: Samples, rng: np.random.Generator, threads: int
    ) -> list[Array]:
        shape, seed = samples.shape[1:], int(rng.integers(2**31))
        if not isinstance(self.init, str):
            if not checks.is_pair(self.init):
                got = type(self.init).__name__
                raise ValueError(f"init must be 'tucker', 'random' or a pair (L, R), got {got}")
            given = arguments.given_start(self.init, self.n_atoms, samples, seed)
            assert given is not None
            arguments.check_size(shape, given.n_atoms, scatter=False)
            return [side.atoms.astype(np.float64) for side in given]
        tucker = checks.choice("init", self.init, ("tucker", "random")) == "tucker"
        counts = checks.atom_counts(self.n_atoms, shape)
        arguments.check_size(shape, counts, scatter=tucker)
        if not tucker:
            return [random_atoms(n, count, rng) for n, count in zip(shape, counts, strict=True)]
        feed = LocalFeed(samples, threads)
        start = initialisation.build_pair(("tucker", "tucker"), feed, counts, seed)
        return [side.atoms.astype(np.float64) for side in start]


def _has_converged(records: list[tuple[float, float, float]], tol: float, energy: float) -> bool:
    losses = [record[0] for record in records[-2 * _WINDOW :]]
    if losses[-1] <= 1e-14 * energy:
        return True
    earlier, later = sum(losses[:_WINDOW]), sum(losses[_WINDOW:])
    return len(losses) == 2 * _WINDOW and earlier - later <= tol * _WINDOW * later
