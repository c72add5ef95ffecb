"""The public imputer."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import either, option
from aodl._base.progress import progress
from aodl._base.threads import serial_blas, thread_count
from aodl._base.types import Array, PathLike, Seed
from aodl._base.warnings import warn
from aodl._data import lazy
from aodl._data.domain import Domain
from aodl._data.outliers import warn_wild
from aodl._data.output import outputs
from aodl._data.samples import Samples, warn_unobserved
from aodl._imputation import fitting
from aodl._imputation.cells import Prediction
from aodl._imputation.ensemble.panel import Panel
from aodl._imputation.inputs.angles import Angles, suspected_angles
from aodl._imputation.inputs.period import cycle_periods
from aodl._imputation.inputs.tables import TableSchema, check_observed
from aodl._imputation.legacy.release_0_1 import FirstModel
from aodl._imputation.model import Model
from aodl._imputation.outputs import sampling
from aodl._imputation.outputs.accuracy import Report
from aodl._imputation.outputs.options import FillConstraints, circular_periods, serialisable
from aodl._imputation.outputs.sampling import ErrorProcess
from aodl._imputation.placement import PlacedInput, place_for_fit, place_for_transform
from aodl._imputation.record import LONGEST_MODELLED_OUTAGE, FillWriter, Record, window_length
from aodl._models.protocol import Estimator, domain_of, on_workers

_ROUNDS = 60  # of learning in a usual fit, for the progress bar
_OVERLAP = 7  # consecutive samples that a Dask chunk sees of each neighbour
_WILD = "they are left out of the fills, and come back unchanged"


class Imputer(Estimator):
    """Fill the gaps in sensor readings, with error bars and nothing to tune.

    Several learners predict each gap: a straight line, the cycles of the day, week and year,
    autoregressions along time and across sensors, boosted trees, and two-way dictionaries. Readings
    that are hidden in copies of the real gaps decide how much each counts (stacking), and calibrate
    the standard deviations. Fills are means, so they can be added up. They keep to a floor or a
    ceiling at which a sensor rests, and a meter that never falls does not fall.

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
    max_gap : int or a duration such as "6h", optional
        A sensor's gaps of more steps than this stay NaN, and so do their standard deviations.
    bounds : dict, optional
        The least and the greatest fill, by sensor: ``{"rH": (0, 100)}``. None leaves a side open.
        Keys are a table's columns, and the labels or else the numbers of a stack's rows. One
        pair is for all sensors.
    circular : dict, optional
        The period of each sensor that reads an angle: ``{"direction": 360}``.
        One number is for all sensors.

    Attributes
    ----------
    accuracy_ : dict of arrays
        How the fills did on the hidden cells; ``pandas.DataFrame`` takes it. There is an entry for
        each ``"column"`` (sensor) and class of gap, from ``"shortest"`` to ``"longest"`` steps.
        ``"gaps"`` counts the data's missing cells in the class, and ``"hidden"`` those tested.
        ``"rmse"`` is in the sensor's unit, ``"line_rmse"`` is that of a straight line, and
        ``"coverage"`` is the share that the 90% intervals held.
    length_ : int
        The time steps in a sample.
    validation_rmse_ : float
        The pooled RMSE on the hidden cells, in the data's units, with each kind of gap weighted
        as in the data. Rows in large units, or a few empty samples, can dominate it. NaN if no
        cell could be hidden.
    options_ : dict
        What was chosen. ``"sqrt"`` says whether the two-way learners take square roots.
        ``"weights"`` gives, for each kind of gap that was tested, the mean weight of each learner.

    See Also
    --------
    AODL.impute : Fills from the sparse codes of a fitted model.
    aodl.patterns.wild_readings : The readings that the fills leave out.

    References
    ----------
    L. Breiman, "Stacked regressions", Machine Learning 24, 1996.

    J. Lei, M. G'Sell, A. Rinaldo, R. J. Tibshirani and L. Wasserman, "Distribution-free predictive
    inference for regression", Journal of the American Statistical Association 113, 2018.

    Examples
    --------
    >>> import numpy as np, aodl
    >>> rng = np.random.default_rng(0)
    >>> truth = rng.normal(size=(20, 12, 1)) * np.sin(np.arange(16) / 3)
    >>> X = np.where(rng.random(truth.shape) < 0.2, np.nan, truth)
    >>> filled, std = aodl.Imputer().fit_transform(X, return_std=True)
    >>> bool(np.abs(filled - truth).mean() < 0.005)
    True
    """

    __module__ = "aodl"

    accuracy_: dict[str, Array]
    length_: int
    validation_rmse_: float
    options_: dict[str, Any]
    _model: Model | FirstModel
    _schema: TableSchema | None  # if it was fitted on a DataFrame
    _report: Report
    _errors: ErrorProcess | None  # releases 0.1 and 0.2 saved none

    def __init__(
        self,
        *,
        length: Any = None,
        n_threads: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        max_gap: Any = None,
        bounds: Any = None,
        circular: Any = None,
    ) -> None:
        self.length = length
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose
        self.max_gap = max_gap
        self.bounds = bounds
        self.circular = circular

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
        record, index, fit = self._fit(place_for_fit(X, mask, self.length))
        is_all = len(index) == len(record.kept)
        data = either("X", "the data")
        where = f"{data} has" if is_all else f"the {len(index)} fitted samples of {data} have"
        warn_wild(int(fit.filled.outliers.sum()), where, "they are left out of the fit")
        return self

    def fit_transform(
        self, X: Any, y: Any = None, *, mask: Any = None, return_std: bool = False, out: Any = None
    ) -> Any:
        """Learn from ``X`` and fill its gaps. Arguments and results are as in ``transform``.

        Here samples also inform each other, so this is more accurate than ``fit(X).transform(X)``.
        """
        given = place_for_fit(X, mask, self.length)
        return self._like_input(self._fit_and_fill, given, return_std, out)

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

        See Also
        --------
        sample : Plausible fills, for an interval on a total.
        """
        given = self._accept(X, mask, consecutive)
        if out is None and lazy.is_distributed(given.samples):
            return self._fill_lazily(given, return_std)
        return self._like_input(self._fill, given, return_std, out)

    def sample(self, X: Any, n: int, *, mask: Any = None, consecutive: bool | None = None) -> Any:
        """Draw plausible fills, to give a total or any other result an interval.

        Their mean is the fill of ``transform``. They scatter about it as the errors on hidden
        cells did, and as persistently within a gap. Different gaps are drawn independently.

        Parameters
        ----------
        X, mask, consecutive
            As in ``transform``.
        n : int
            How many to draw. ``random_state`` seeds them.

        Returns
        -------
        list of n DataFrames like X, or array of shape (n, S, N, M)
            Observed cells are unchanged in each.

        See Also
        --------
        transform : The mean fill and its standard deviation.

        References
        ----------
        D. B. Rubin, "Multiple Imputation for Nonresponse in Surveys", Wiley, 1987.
        """
        given, n = self._accept(X, mask, consecutive), checks.integer("n", n)
        model, samples = self._model, given.samples
        if self._errors is None or not isinstance(model, Model):
            raise ValueError("sample needs errors that an earlier release did not save: fit again")
        cells = float(np.prod(samples.shape))
        checks.fits_in_memory(
            f"{n} fills", (2 * n + 16) * cells * samples.dtype.itemsize, "draw fewer"
        )
        fill = Prediction(*self._fill(given, True, None))
        joined, rng = self._is_joined(given), checks.generator(self.random_state)
        readings = samples.block(slice(0, len(samples)))
        draws = sampling.draw(n, readings, fill, joined, model, self._errors, self._rules(), rng)
        if given.table is None:
            return draws
        return [given.table.frames([draw], model.angles)[0] for draw in draws]

    def save(self, path: PathLike) -> None:
        """Write the fitted imputer to a file that ``aodl.load`` opens.

        The write is atomic. A generator given as ``random_state`` is not saved.
        """
        twin = copy.copy(self)
        for name in ("length", "max_gap", "bounds", "circular"):
            setattr(twin, name, serialisable(getattr(self, name, None)))
        Estimator.save(twin, path)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """The names of the sensors: those given, else those seen at fit, else x0, x1, ..."""
        domain = domain_of(self)
        if input_features is not None:
            return np.asarray(input_features, dtype=object)
        names = self._schema.columns if self._schema else domain.names(0)
        return np.array(names or [f"x{i}" for i in range(domain.shape[0])], dtype=object)

    def _accept(self, X: Any, mask: Any, consecutive: bool | None) -> PlacedInput:
        domain = domain_of(self)
        if consecutive is not None and not isinstance(consecutive, bool | np.bool_):
            raise TypeError(f"consecutive must be True, False or None, got {consecutive!r}")
        model = self._model if isinstance(self._model, Model) and self._errors else None
        return place_for_transform(X, mask, consecutive, domain, self._schema, model)

    def _rules(self) -> FillConstraints:
        step = self._schema.step if self._schema else None
        return FillConstraints.of(
            self.bounds, self.max_gap, _names(self._schema, self._domain), step
        )

    def _is_joined(self, given: PlacedInput) -> bool:
        is_continuous = isinstance(self._model, Model) and self._model.is_continuous
        return given.consecutive and is_continuous

    def _fit(self, given: PlacedInput) -> tuple[Record, Array, fitting.Fit]:
        """Also returns which samples of the record were fitted on."""
        threads, rng = thread_count(self.n_threads), checks.generator(self.random_state)
        samples, table = given.samples, given.table
        S, N, M = samples.shape
        checks.fits_in_memory(
            f"fitting X of shape {samples.shape}",
            fitting.peak_bytes((min(S, window_length(samples.shape)), N, M), threads),
            "cut X into smaller samples",
        )
        schema = None if table is None else TableSchema.of(table.frame, table.extent.start)
        domain, step = Domain.of(samples), schema.step if schema else None
        names = _names(schema, domain)
        FillConstraints.of(self.bounds, self.max_gap, names, step)  # validates before the work
        circular = circular_periods(self.circular, names)
        check_observed(samples, names if table else None)
        record = Record(samples)
        index = record.to_fit()
        block, periods = record.read(index), cycle_periods(M, step, table is not None)
        _warn_of_angles(block, names, circular)
        task = fitting.BlockMetadata(
            record.times(index),
            None if table is None else table.slots,
            periods,
            circular,
            table is not None,
        )
        with serial_blas(), progress(self.verbose, "Imputer", _ROUNDS) as show:
            fit = fitting.fit(block, task, rng, threads, show)
        panels = [replace(p, transductive=None) for p in fit.model.panels if isinstance(p, Panel)]
        self._set(domain, schema, replace(fit.model, panels=panels), fit.report, fit.errors)
        return record, index, fit

    def _set(
        self,
        domain: Domain,
        schema: TableSchema | None,
        model: Model | FirstModel,
        report: Report,
        errors: ErrorProcess | None,
    ) -> None:
        """In one step, so that Ctrl-C cannot leave half a model."""
        vars(self).update(
            accuracy_=report.accuracy(schema.labels if schema else _names(None, domain)),
            length_=domain.shape[1],
            validation_rmse_=report.rmse,
            options_={"sqrt": model.root, "weights": report.weights},
            _model=model,
            _schema=schema,
            _report=report,
            _errors=errors,
            _domain=domain,
        )

    def _like_input(
        self, fill: Callable[..., list[Array]], given: PlacedInput, return_std: bool, out: Any
    ) -> Any:
        """The results of ``fill``, as a table if the input was one, and written to ``out``."""
        if given.table is None:
            return _wrapped(given.samples, fill(given, return_std, out))
        targets, stacks = given.table.targets(out, return_std), fill(given, return_std, None)
        angles = self._model.angles if isinstance(self._model, Model) else Angles.none()
        frames = given.table.frames(stacks, angles)
        for target, frame in zip(targets, frames, strict=False):
            target[...] = frame.to_numpy(target.dtype)
        return tuple(frames) if return_std else frames[0]

    def _fit_and_fill(self, given: PlacedInput, return_std: bool, out: Any) -> list[Array]:
        samples = given.samples
        values, std = outputs(out, samples, return_std)
        record, index, fit = self._fit(given)
        model, threads = fit.model, thread_count(self.n_threads)
        is_all = len(index) == len(record.kept)
        with serial_blas(), progress(self.verbose and not is_all, "Filling", len(samples)) as show:
            writer = FillWriter(record, values, std, show)
            if is_all:
                writer.take(index, fit.filled)
            else:
                del fit
                writer.in_windows(partial(model.fill, threads=threads))
            writer.bridge_long_outages(model)
        return self._finish(given, writer, self._is_joined(given))

    def _fill(self, given: PlacedInput, return_std: bool, out: Any) -> list[Array]:
        samples, model, threads = given.samples, self._model, thread_count(self.n_threads)
        self._rules()  # validates before the work
        values, std = outputs(out, samples, return_std)
        record = Record(
            samples, given.start, LONGEST_MODELLED_OUTAGE if self._errors is None else None
        )
        if given.table is None:
            warn_unobserved({"sample": np.flatnonzero(record.is_empty)})
        with progress(self.verbose, "Imputer", len(samples)) as show:
            writer, fill = (
                FillWriter(record, values, std, show),
                partial(model.fill, threads=threads),
            )
            if given.consecutive and isinstance(model, Model):
                writer.in_windows(fill)
                writer.bridge_long_outages(model)
            else:
                writer.one_by_one(fill, threads)
        return self._finish(given, writer, given.consecutive)

    def _finish(self, given: PlacedInput, writer: FillWriter, joined: bool) -> list[Array]:
        results = [writer.values] if writer.std is None else [writer.values, writer.std]
        self._rules().apply(given.samples, results, joined, given.table)
        warn_wild(writer.n_outliers, f"{either('X', 'the data')} has", _WILD)
        return results

    def _fill_lazily(self, given: PlacedInput, return_std: bool) -> Any:
        imputer, samples, consecutive = on_workers(self), given.samples, given.consecutive

        def fill(block: Array) -> list[Array]:
            result = imputer.transform(block, return_std=return_std, consecutive=consecutive)
            return list(result) if return_std else [result]

        overlap = max(_OVERLAP, self._rules().margin(self.length_)) * consecutive
        parts = lazy.map_samples(lazy.plain(samples), fill, 1 + return_std, overlap=overlap)
        return _wrapped(samples, parts)

    def _state(self, *, exact: bool) -> dict[str, Any]:
        parts = {"heading": self._schema, "errors": self._errors}
        own = {name: part and vars(part) for name, part in parts.items()}
        return self._model.state() | self._report.state() | own

    def _restore(self, state: dict[str, Any]) -> None:
        shape, schema, errors = self._domain.shape, state.get("heading"), state.get("errors")
        self._set(
            self._domain,
            None if schema is None else TableSchema.from_state(schema, shape[0]),
            (Model if "panels" in state else FirstModel).from_state(state, shape),
            Report.from_state(state, shape[0]),
            None if errors is None else ErrorProcess.from_state(errors, shape[0]),
        )


def schema_of(imputer: Imputer) -> TableSchema | None:
    """What a fitted imputer remembers of its table, if it was fitted on one."""
    domain_of(imputer)
    schema: TableSchema | None = vars(imputer)["_schema"]
    return schema


def _names(schema: TableSchema | None, domain: Domain) -> list[str]:
    """Of the sensors."""
    names = schema.columns if schema else domain.names(0)
    return names or [str(row) for row in range(domain.shape[0])]


def _wrapped(samples: Samples, results: Any) -> Any:
    return samples.wrap(results[0]) if len(results) == 1 else tuple(map(samples.wrap, results))


def _warn_of_angles(block: Array, names: list[str], circular: dict[int, float]) -> None:
    for row, period in circular.items():
        low, high = (end.reduce(block[:, row], None) for end in (np.fmin, np.fmax))
        if high - low > 2 * period:
            warn(
                f"{names[row]!r} runs from {low:g} to {high:g}, but its period in "
                f"{option('circular')} is {period:g}: give the period in the column's own unit"
            )
    found = {names[row]: p for row, p in suspected_angles(block).items() if row not in circular}
    if found:
        shown = dict(list(found.items())[:5])
        warn(
            f"{', '.join(map(repr, shown))}{' and others' * (len(found) > 5)} "
            f"look{'s' * (len(found) == 1)} like an angle, but would be filled the long way round "
            f"the circle: pass {option('circular', shown)}"
        )
