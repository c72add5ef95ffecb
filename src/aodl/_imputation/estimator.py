"""The public imputer."""

from functools import partial
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.progress import progress
from aodl._base.threads import serial_blas, thread_count
from aodl._base.types import Array, Seed
from aodl._data import lazy
from aodl._data.domain import Domain
from aodl._data.outliers import warn_wild
from aodl._data.output import outputs
from aodl._data.samples import Samples, warn_unobserved
from aodl._imputation import fitting
from aodl._imputation.inputs.tables import Heading, Table, check_observed, is_table
from aodl._imputation.legacy.release_0_1 import FirstModel
from aodl._imputation.model import Model
from aodl._imputation.record import Record, Writer, window_length
from aodl._models.protocol import Estimator, domain_of, on_workers

_FIT_BYTES = 150  # at the peak of fit, for each cell that is fitted at once
_BASIS_BYTES = 64  # and for each entry of a dictionary
_ROUNDS = 60  # of learning in a usual fit, for the progress bar
_OVERLAP = 7  # consecutive samples that a Dask chunk sees of each neighbour
_WILD = "they are left out of the fills, and come back unchanged"


class Imputer(Estimator):
    """Fill the gaps in sensor readings, with error bars and nothing to tune.

    Several models guess at each gap: straight lines, autoregressions along time and across rows,
    and two-way dictionaries. Observed cells that are hidden in the pattern of the real gaps decide
    how much each counts, by row and by gap, and calibrate the standard deviations. Where they are
    too few to tell, the fill is the straight line.

    Parameters
    ----------
    length : int or a duration such as "1D", optional
        The time steps in a sample, for cutting a DataFrame. By default it is picked from the data.
    n_threads : int, optional
        By default, as many as the process may use. Results do not depend on it.
    random_state : int or numpy.random.Generator, optional
        Seeds the hidden cells and the draws. None is seed 0.
    verbose : bool
        Show a progress bar.

    Attributes
    ----------
    length_ : int
        The time steps in a sample.
    validation_rmse_ : float
        The pooled RMSE on the hidden cells, in the data's units, with each kind of gap weighted
        as in the data. Rows in large units, or a few empty samples, can dominate it. NaN if no
        cell could be hidden.
    options_ : dict
        What was chosen. ``"sqrt"`` says whether the two-way models take square roots.
        ``"weights"`` gives, for each kind of gap that was tested, the mean weight of each model.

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

    length_: int
    validation_rmse_: float
    options_: dict[str, Any]
    _model: Model | FirstModel
    _heading: Heading | None  # if it was fitted on a DataFrame

    def __init__(
        self,
        *,
        length: Any = None,
        n_threads: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
    ) -> None:
        self.length = length
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose

    def fit(self, X: Any, y: Any = None, *, mask: Any = None) -> Self:
        """Learn from readings, which may have gaps.

        Parameters
        ----------
        X : array-like of shape (S, N, M), or DataFrame
            Samples of N sensors at M times, or a table with a row for each time and a column for
            each sensor. NaN or a masked array marks gaps.
        y : ignored
        mask : array-like of the shape of X or of one sample, optional
            True where a cell is observed.
        """
        if is_table(X):
            samples, heading = Samples(Table(X, mask, self.length).stack), Heading.of(X)
        else:
            samples, heading = Samples(X, mask), None
        record, index, fit = self._fit(samples, heading)
        is_all = len(index) == len(record.kept)
        where = "X has" if is_all else f"the {len(index)} samples of X that were fitted on have"
        warn_wild(int(fit.filled.wild.sum()), where, "they are left out of the fit")
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, mask: Any = None, return_std: bool = False, out: Any = None
    ) -> Any:
        """Learn from ``X`` and fill its gaps. Arguments and results are as in ``transform``.

        Here samples also inform each other, so this is more accurate than ``fit(X).transform(X)``.
        """
        if not is_table(X):
            return self._fit_and_fill(Samples(X, mask), None, return_std, out)
        table, heading = Table(X, mask, self.length), Heading.of(X)
        run = partial(self._fit_and_fill, Samples(table.stack), heading, return_std, None)
        return table.results(run, return_std, out)

    def transform(
        self,
        X: Any,
        *,
        mask: Any = None,
        return_std: bool = False,
        consecutive: bool | None = None,
        out: Any = None,
    ) -> Any:
        """Fill the gaps of new readings.

        Parameters
        ----------
        X, mask
            As in ``fit``.
        return_std : bool
            Also return standard deviations.
        consecutive : bool, optional
            Whether each sample follows the one before in time, so that they can inform each other.
            Otherwise a fill depends on its sample and the model alone. By default, True for a
            DataFrame and False for a stack.
        out : array of the shape of X, or with ``return_std`` a pair of them, optional
            Where to write the results, such as memory maps.

        Returns
        -------
        filled : array or DataFrame, like X
            ``X`` with its observed cells unchanged. A DataArray keeps its labels. Without
            ``out``, a Dask array gives a lazy Dask array.
        std : array or DataFrame, like X
            Only with ``return_std``. Zero at observed cells; ``filled`` plus or minus 1.645
            ``std`` is a 90% interval.
        """
        domain = domain_of(self)
        if consecutive is not None and not isinstance(consecutive, bool | np.bool_):
            raise TypeError(f"consecutive must be True, False or None, got {consecutive!r}")
        if not is_table(X):
            samples = domain.accept(X, mask)
            if out is None and lazy.is_distributed(samples):
                return self._fill_lazily(samples, bool(consecutive), return_std)
            return self._fill(samples, bool(consecutive), False, return_std, out)
        if self._heading is not None:
            Heading.of(X).check_against(self._heading)
        table = Table(X, mask, self.length_)
        samples, in_order = domain.accept(table.stack, None), bool(consecutive in (None, True))
        run = partial(self._fill, samples, in_order, True, return_std, None)
        return table.results(run, return_std, out)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the sensors: those given, else those seen at fit, else x0, x1, ..."""
        domain = domain_of(self)
        if input_features is not None:
            return np.asarray(input_features, dtype=object)
        names = self._heading.columns if self._heading else domain.names(0)
        return np.array(names or [f"x{i}" for i in range(domain.shape[0])], dtype=object)

    def _fit(self, samples: Samples, heading: Heading | None) -> tuple[Record, Array, fitting.Fit]:
        """Also returns which samples of the record were fitted on."""
        threads, rng = thread_count(self.n_threads), checks.generator(self.random_state)
        S, N, M = samples.shape
        checks.fits_in_memory(
            f"fitting X of shape {samples.shape}",
            _FIT_BYTES * min(S, window_length(samples.shape)) * N * M + _BASIS_BYTES * M * M,
            "cut X into smaller samples",
        )
        check_observed(samples, is_table=heading is not None)
        record = Record(samples)
        index = record.to_fit()
        with serial_blas(), progress(self.verbose, "Imputer", _ROUNDS) as show:
            fit = fitting.fit(record.read(index), heading is not None, rng, threads, show)
        # One step, so that Ctrl-C cannot leave half a model.
        vars(self).update(
            length_=M,
            validation_rmse_=fit.rmse,
            options_={"sqrt": fit.model.root, "weights": fit.weights},
            _model=fit.model,
            _heading=heading,
            _domain=Domain.of(samples),
        )
        return record, index, fit

    def _fit_and_fill(
        self, samples: Samples, heading: Heading | None, return_std: bool, out: Any
    ) -> Any:
        values, std = outputs(out, samples, return_std)
        record, index, fit = self._fit(samples, heading)
        model, threads = fit.model, thread_count(self.n_threads)
        is_all = len(index) == len(record.kept)
        with serial_blas(), progress(self.verbose and not is_all, "Filling", len(samples)) as show:
            writer = Writer(record, values, std, show)
            if is_all:
                writer.take(index, fit.filled)
            else:
                wholes = fit.wholes
                del fit
                writer.in_windows(lambda block: model.fill(block, True, threads, wholes))
            writer.bridge_voids(model)
        warn_wild(writer.n_wild, "X has", _WILD)
        return samples.wrap(values) if std is None else (samples.wrap(values), samples.wrap(std))

    def _fill(
        self, samples: Samples, consecutive: bool, is_table: bool, return_std: bool, out: Any
    ) -> Any:
        values, std = outputs(out, samples, return_std)
        record, model, threads = Record(samples), self._model, thread_count(self.n_threads)
        if not is_table:
            warn_unobserved({"sample": np.flatnonzero(record.is_empty)})
        with progress(self.verbose, "Imputer", len(samples)) as show:
            writer = Writer(record, values, std, show)
            if consecutive and isinstance(model, Model):
                writer.in_windows(lambda block: model.fill(block, True, threads))
                writer.bridge_voids(model)
            else:
                writer.one_by_one(lambda block: model.fill(block, False, threads), threads)
        warn_wild(writer.n_wild, "X has", _WILD)
        return samples.wrap(values) if std is None else (samples.wrap(values), samples.wrap(std))

    def _fill_lazily(self, samples: Samples, consecutive: bool, return_std: bool) -> Any:
        imputer = on_workers(self)

        def fill(block: Array) -> list[Array]:
            result = imputer.transform(block, return_std=return_std, consecutive=consecutive)
            return list(result) if return_std else [result]

        overlap = _OVERLAP if consecutive else 0
        parts = lazy.map_samples(lazy.plain(samples), fill, 1 + return_std, overlap=overlap)
        return tuple(map(samples.wrap, parts)) if return_std else samples.wrap(parts[0])

    def _state(self, *, exact: bool) -> dict[str, Any]:
        return self._model.state() | {
            "heading": self._heading and vars(self._heading),
            "validation_rmse": np.array(self.validation_rmse_),
            "weights": self.options_["weights"],
        }

    def _restore(self, state: dict[str, Any]) -> None:
        shape, heading = self._domain.shape, state.get("heading")
        self._model = (Model if "panels" in state else FirstModel).from_state(state, shape)
        self._heading = None if heading is None else Heading.from_state(heading, shape[0])
        self.length_ = shape[1]
        self.validation_rmse_ = float(state["validation_rmse"])
        weights = {
            kind: {model: float(weight) for model, weight in row.items()}
            for kind, row in state["weights"].items()
        }
        self.options_ = {"sqrt": self._model.root, "weights": weights}
