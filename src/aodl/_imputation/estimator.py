"""The public imputer."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.progress import progress
from aodl._base.threads import serial_blas, thread_count
from aodl._base.types import Array, Seed
from aodl._base.warnings import warn
from aodl._data.domain import Domain
from aodl._data.samples import COPY_BYTES, Samples, warn_unobserved
from aodl._imputation.chain import MODELS
from aodl._imputation.filler import Filler
from aodl._imputation.gaps import KINDS, unobserved
from aodl._imputation.search import Search
from aodl._models.protocol import Estimator, domain_of

_FIT_BYTES = 150  # at the peak of fit, for each cell
_BASIS_BYTES = 64  # and for each entry of a dictionary


class Imputer(Estimator):
    """Fill gaps with their posterior mean under learned two-way dictionaries.

    Each coefficient of L' X_s R is normal, with a variance of its own that is learned with L and
    R. There is nothing to tune: options are chosen, and standard deviations calibrated, on
    observed cells that are hidden in the pattern of the real gaps.

    Parameters
    ----------
    n_threads : int, optional
        By default, as many as the process may use. Results do not depend on it.
    random_state : int or numpy.random.Generator, optional
        Seeds the hidden cells and the draws. None is seed 0.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    validation_rmse_ : float
        The pooled RMSE on the hidden cells, in the data's units, with each kind of gap weighted
        as in the data. NaN if there were too few cells to hide any.
    options_ : dict
        What was chosen. ``"sqrt"`` says whether square roots are modelled. ``"weights"`` gives,
        for each kind of gap that was tested, the weight of each model.

    Examples
    --------
    >>> import numpy as np, aodl
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(20, 12, 1)) * np.sin(np.arange(16) / 3)
    >>> X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    >>> filled, std = aodl.Imputer().fit_transform(X, return_std=True)
    >>> bool(np.abs(filled - truth).max() < 0.05)
    True
    """

    __module__ = "aodl"

    validation_rmse_: float
    options_: dict[str, Any]
    _filler: Filler
    _positive: bool  # fit saw no negative value
    _least_std: Array  # above zero in the rows and columns that fit never saw

    def __init__(
        self, *, n_threads: int | None = None, random_state: Seed = None, verbose: bool = False
    ) -> None:
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, mask: Any = None) -> Self:
        """Learn from samples, which may have gaps.

        Parameters
        ----------
        X : array-like of shape (S, N, M)
            The samples. NaN or a masked array marks gaps.
        y : ignored
        mask : array-like of shape (S, N, M) or (N, M), optional
            True where a cell is observed.
        """
        self.fit_transform(X, mask=mask)
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, mask: Any = None, return_std: bool = False
    ) -> Any:
        """Learn from ``X`` and fill its gaps. Arguments and results are as in ``transform``.

        Here samples also inform each other, so this is more accurate than ``fit(X).transform(X)``.
        """
        samples = Samples(X, mask)
        threads, rng = thread_count(self.n_threads), checks.generator(self.random_state)
        S, N, M = samples.shape
        checks.fits_in_memory(
            f"fitting X of shape {samples.shape}",
            _FIT_BYTES * S * N * M + _BASIS_BYTES * (N * N + M * M),
            "fit on a part of X, and transform the rest" if S > 1 else "cut X into smaller samples",
        )
        samples.summary.check_learnable()
        block = samples.block()
        positive = not (block < 0).any()
        with serial_blas():
            search = Search(block, positive, rng, threads)
            with progress(self.verbose, "Imputer", search.most_rounds) as show:
                search.run(lambda: show(1))
                mean, std = search.finish()
        filled = np.where(search.gaps, mean, block)
        spread = search.unit * np.nanstd(block / search.unit)
        weights = {
            KINDS[kind]: {
                m.name: float(w) for m, w in zip(MODELS, search.blend.weights[kind], strict=True)
            }
            for kind in search.tested
        }
        # One step, so that Ctrl-C cannot leave half a model.
        vars(self).update(
            validation_rmse_=search.rmse,
            options_={"sqrt": search.scaling.root, "weights": weights},
            _filler=_filler_of(search, filled),
            _positive=positive,
            _least_std=unobserved(search.gaps) * float(spread),
            _domain=Domain.of(samples),
        )
        if not return_std:
            return samples.wrap(filled)
        std = np.maximum(std, self._least_std.astype(std.dtype)) * search.gaps
        return samples.wrap(filled), samples.wrap(std)

    def transform(self, X: Any, *, mask: Any = None, return_std: bool = False) -> Any:
        """Fill the gaps of new samples. A fill depends on its sample and the model alone.

        Parameters
        ----------
        X, mask
            As in ``fit``.
        return_std : bool
            Also return standard deviations.

        Returns
        -------
        filled : array of shape (S, N, M)
            ``X`` with its observed cells unchanged. A DataArray keeps its labels.
        std : array of shape (S, N, M)
            Only with ``return_std``. Zero at observed cells; ``filled`` plus or minus 1.645
            ``std`` is a 90% interval.
        """
        samples = domain_of(self).accept(X, mask)
        threads, (S, N, M) = thread_count(self.n_threads), samples.shape
        checks.fits_in_memory(
            f"filling X of shape {samples.shape}",
            S * N * M * samples.dtype.itemsize * (2 if return_std else 1),
            "transform it in parts",
        )
        warn_unobserved({"sample": np.flatnonzero(samples.summary.sample_gaps == N * M)})
        filled = np.empty(samples.shape, samples.dtype)
        stds = np.zeros(samples.shape, samples.dtype) if return_std else None
        with progress(self.verbose, "Imputer", S) as show:
            for where in samples.slices(threads, COPY_BYTES // 8):
                filled[where] = samples.block(where)
                at = where.start + np.flatnonzero(samples.summary.sample_gaps[where])
                if len(at):
                    filled[at], std = self._fill(filled[at], threads)
                    if stds is not None:
                        stds[at] = std
                show(where.stop - where.start)
        return samples.wrap(filled) if stds is None else (samples.wrap(filled), samples.wrap(stds))

    def _fill(self, block: Array, threads: int) -> tuple[Array, Array]:
        mean, std = self._filler(block, threads)
        negative = np.any(block < 0, (1, 2), keepdims=True)
        if self._positive:
            np.maximum(mean, 0, out=mean, where=~negative)
        if self._filler.scaling.root and negative.any():
            warn(
                "X has negative values, but fit saw none and models square roots: they count as 0 "
                "for the fill. Fit on data that has some"
            )
        gaps = np.isnan(block)
        return np.where(gaps, mean, block), np.maximum(std, self._least_std) * gaps

    def _state(self, *, exact: bool) -> dict[str, Any]:
        return {
            "filler": self._filler.state(),
            "positive": self._positive,
            "least_std": self._least_std,
            "validation_rmse": np.array(self.validation_rmse_),
            "weights": self.options_["weights"],
        }

    def _restore(self, state: dict[str, Any]) -> None:
        self._filler = Filler.from_state(state["filler"], self._domain.shape)
        self._positive = bool(state["positive"])
        self._least_std = checks.matrix("least_std", state["least_std"])
        if self._least_std.shape != self._domain.shape:
            raise ValueError("least_std does not have the shape of a sample")
        self.validation_rmse_ = float(state["validation_rmse"])
        weights = {
            kind: {model: float(weight) for model, weight in row.items()}
            for kind, row in state["weights"].items()
        }
        self.options_ = {"sqrt": self._filler.scaling.root, "weights": weights}


def _filler_of(search: Search, filled: Array) -> Filler:
    prior = search.chains[0].prior
    factors = [prior.factors[0].mean(0, keepdims=True), *prior.factors[1:]]
    # The blend knows cells that no sample shows better than this prior's own chain does.
    unseen = search.gaps.all(0) & prior.centre.any()
    centre = np.where(unseen, search.scaling.forward(filled).mean(0), prior.centre)
    prior = replace(prior, centre=centre.astype(np.float32), factors=factors)
    return Filler(search.scaling, prior, search.alone.widths)
