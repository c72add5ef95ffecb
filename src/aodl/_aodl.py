"""The estimator."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from aodl import _checks, _learning, _stream, _tuning
from aodl._atoms import unit_columns
from aodl._checkpoint import Checkpoint, pack_fit, unpack_fit
from aodl._cluster import DaskFeed, is_distributed
from aodl._coder import Coder
from aodl._codes import Codes
from aodl._feed import Feed, LocalFeed
from aodl._learning import Iterate, Plan
from aodl._model import DictionaryModel
from aodl._pair import Pair
from aodl._planning import check_memory, make_plan
from aodl._progress import progress
from aodl._request import Request
from aodl._samples import COPY_BYTES, Samples
from aodl._threads import serial_blas, thread_count
from aodl._types import Array, PathLike, Seed
from aodl._warnings import ConvergenceWarning, warn


class _Curve(NamedTuple):
    nnz: Array
    rmse: Array


def _coding_request(params: dict[str, Any], learned_alpha: Any) -> Request:
    """The request with a goal: the one set, else the alpha that fit chose, else an error of 0.1."""
    request = Request.of(params)
    if request.value is not None:
        return request
    if learned_alpha is not None:
        return Request.of(params | {"alpha": learned_alpha})
    if request.solver == "admm":
        raise ValueError("solver='admm' needs an alpha, and none was set or learned")
    return Request.of(params | {"max_error": 0.1})


class AODL(DictionaryModel):
    """Two dictionaries, and a sparse, low-rank code for each sample: X_s ~ L Y_s W_s R'.

    With ``alpha``, it minimises over unit-norm atoms and the codes::

        sum_s |mask_s * (X_s - L Y_s W_s R')|^2 + a1 |Y_s|_1 + a2 |W_s|_1

    With a budget, every sample meets that instead. Set at most one of ``alpha``, ``max_nnz``,
    ``max_error`` and ``max_l1``; with none, alpha is chosen from the noise in the data.

    Parameters
    ----------
    n_atoms : (P, Q), optional
        The sizes of the dictionaries; by default (N, M).
    rank : int or "auto"
        The most components that a sample may use.
    alpha : float or (a1, a2), optional
        The paper's lambda. It scales as the data to the power 1.5.
    max_nnz : int, optional
        The most non-zeros in Y and W together.
    max_error : float, optional
        Find the sparsest code with ``|residual| <= max_error * |sample|`` on observed cells.
    max_l1 : float, optional
        The paper's kappa, a bound on ``max(|Y|_1, |W|_1)``.
    solver : {"cd", "admm"}
        Coordinate descent, or the paper's algorithm, which is slower and takes no budget.
    init : {"auto", "tucker", "random"} or (L, R)
        "auto" tries several starts on held-out samples; with a given ``alpha`` it is "tucker".
    max_iter : int
        The most updates of the dictionaries.
    tol : float
        Learning, and the coding of a sample, stop when a step gains less than this share.
    n_threads : int, optional
        By default, all that this process may use. Results do not depend on it.
    random_state : int, Generator or None
        None is seed 0.
    verbose : bool
        Show a progress bar.
    callback : callable, optional
        Called with the model after each iteration. Returning True ends the fit.

    Attributes
    ----------
    left_, right_ : ndarray of shape (N, P) and (M, Q)
    rank_ : int
    alpha_ : float, (a1, a2) or None
        None under a budget.
    n_iter_ : int
    history_ : dict of ndarray
        "objective", "rmse" and "nnz" after each iteration, as means over the training samples.
    codes_ : Codes or None
        Of the samples last fitted. None for a Dask array and after ``from_dictionaries``.

    Examples
    --------
    >>> import aodl
    >>> X = aodl.datasets.make_synthetic(snr=30).X
    >>> model = aodl.AODL(max_nnz=30).fit(X[:80])
    >>> codes = model.encode(X[80:])
    >>> int(codes.nnz.max()), model.decode(codes).shape
    (30, (20, 20, 30))
    """

    rank_: int
    alpha_: float | tuple[float, float] | None
    _seed: int
    _memory: _stream.Memory

    def __init__(
        self,
        n_atoms: tuple[int, int] | None = None,
        rank: int | str = "auto",
        *,
        alpha: float | tuple[float, float] | None = None,
        max_nnz: int | None = None,
        max_error: float | None = None,
        max_l1: float | None = None,
        solver: str = "cd",
        init: str | tuple[Any, Any] = "auto",
        max_iter: int = 300,
        tol: float = 1e-3,
        n_threads: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        callback: Callable[[Any], bool | None] | None = None,
    ) -> None:
        self.n_atoms = n_atoms
        self.rank = rank
        self.alpha = alpha
        self.max_nnz = max_nnz
        self.max_error = max_error
        self.max_l1 = max_l1
        self.solver = solver
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose
        self.callback = callback

    @classmethod
    def from_dictionaries(cls, left: Any, right: Any, **params: Any) -> Self:
        """A model that codes with fixed dictionaries, of shapes (N, P) and (M, Q).

        Their columns are scaled to unit norm. ``params`` are the constructor's. With no alpha or
        budget there is no data to choose alpha from, so codes meet a ``max_error`` of 0.1.
        """
        model = cls(**params)
        request = _coding_request(model.get_params(), None)
        atoms = _checks.matrix("left", left), _checks.matrix("right", right)
        shape, counts = (len(atoms[0]), len(atoms[1])), (atoms[0].shape[1], atoms[1].shape[1])
        if _checks.atom_counts(model.n_atoms, counts) != counts:
            raise ValueError(f"n_atoms is {model.n_atoms}, but left and right have {counts} atoms")
        check_memory(shape, counts, scatter=False)
        vars(model).update(
            _pair=Pair.of(*map(unit_columns, atoms)),
            _shape=shape,
            _labels=None,
            _seed=model._draw_seed(),
            _memory=_stream.Memory(0, (np.zeros(counts[0]), np.zeros(counts[1]))),
            rank_=request.widest_rank(shape, counts),
            alpha_=model.alpha,
            n_iter_=0,
            history_={name: np.empty(0) for name in ("objective", "rmse", "nnz")},
            codes_=None,
        )
        return model

    def fit(
        self, X: Any, y: Any = None, *, mask: Any = None, checkpoint: PathLike | None = None
    ) -> Self:
        """Learn both dictionaries.

        Parameters
        ----------
        X : array-like of shape (S, N, M)
            The samples: an array, a memory map, a DataArray or a Dask array. NaN or a masked
            array marks gaps.
        y : ignored
        mask : array-like of shape (S, N, M) or (N, M), optional
            True where a cell is observed.
        checkpoint : path, optional
            A file to keep progress in. The same call resumes from it, and removes it when done.
        """
        with serial_blas():
            self._fit(Samples(X, mask), checkpoint)
        return self

    def _fit(
        self, samples: Samples, path: PathLike | None = None, *, streaming: bool = False
    ) -> None:
        request, feed = Request.of(self.get_params()), self._feed(samples, path)
        seed = self._draw_seed()
        ignored = ("n_threads", "verbose", "callback")
        job = {name: value for name, value in self.get_params().items() if name not in ignored}
        checkpoint = None if path is None else Checkpoint(path, samples, job)
        saved = checkpoint and checkpoint.resume()
        if saved:
            plan, state, codes = unpack_fit(saved)
            feed, seed = LocalFeed(samples, feed.threads, codes), saved["seed"]
        else:
            plan, start = make_plan(feed, request, self.init, self.n_atoms, seed)
            state = _learning.begin(feed, plan, start)
            del start  # with what is derived from it, four times a dictionary's memory

        def adopt() -> None:
            memory = _stream.Memory(len(samples), state.loads)
            self._adopt_iterate(feed, plan.coder, state, _seed=seed, _memory=memory)

        def pack() -> dict[str, Any]:
            return pack_fit(plan, state, feed.codes()) | {"seed": seed}

        stopped = False
        with progress(self.verbose, "learning", plan.max_iter, state.count) as show:
            for state in _learning.learn(feed, plan, state):  # noqa: B020
                show(1, rmse=state.history["rmse"][-1], nnz=state.history["nnz"][-1])
                if checkpoint:
                    checkpoint.keep(pack)
                if self.callback is not None:
                    adopt()
                    if stopped := bool(self.callback(self)):
                        break
        adopt()
        if checkpoint:
            checkpoint.finish()
        if not stopped:
            self._review(feed, plan, state, streaming)

    def _feed(self, samples: Samples, checkpoint: PathLike | None = None) -> Feed:
        threads = thread_count(self.n_threads)
        if not is_distributed(samples):
            return LocalFeed(samples, threads)
        if checkpoint is not None:
            raise ValueError(
                "checkpoint is for arrays and memory maps; Dask redoes lost work itself"
            )
        return DaskFeed(samples, None if self.n_threads is None else threads)

    def _draw_seed(self) -> int:
        return int(_checks.generator(self.random_state).integers(2**31))

    def _adopt_iterate(self, feed: Feed, coder: Coder, state: Iterate, **more: Any) -> None:
        alpha = self.alpha if self.alpha is not None else coder.value
        more.update(rank_=coder.rank, alpha_=alpha if coder.goal == "alpha" else None)
        self._adopt(feed.samples, state.pair, feed.codes(), state.history, **more)

    def _review(self, feed: Feed, plan: Plan, state: Iterate, streaming: bool) -> None:
        """Give the one warning that matters most, if any."""
        codes, rms = self.codes_, feed.summary().rms
        if state.history["nnz"][-1] == 0:
            if plan.coder.goal == "alpha" and rms > 0:
                warn(
                    f"alpha={plan.coder.value:.3g} made every code zero: on data of this scale try "
                    f"alpha={rms**1.5 / 4:.2g} or less, or set max_nnz instead"
                )
        elif streaming:  # the next batch goes on
            return
        elif self.max_error and codes is not None and not codes.converged.all():
            self._warn_unconverged(codes)
        elif not state.converged and plan.tol > 0:
            warn(
                f"learning did not converge in max_iter={plan.max_iter} iterations: raise max_iter "
                "or tol",
                ConvergenceWarning,
            )

    def partial_fit(self, X: Any, y: Any = None, *, mask: Any = None) -> Self:
        """Learn from one more batch of a stream. Arguments are as in ``fit``.

        The first samples, at most 128, are kept and fitted as a whole, to choose the start and
        the automatic settings. After those, no sample is kept.
        """
        fitted = self.__sklearn_is_fitted__()
        samples = self._accept(X, mask) if fitted else Samples(X, mask)
        with serial_blas():
            if fitted and self._memory.early is None:
                self._continue(samples)
            else:
                self._warm_up(samples, self._memory if fitted else None)
        return self

    def _warm_up(self, samples: Samples, past: _stream.Memory | None) -> None:
        enough = _tuning.pilot_size(samples)
        if len(samples) >= enough and past is None:
            return self._fit(samples, streaming=True)
        samples.check_range(samples.summary.energy)
        kept = [] if past is None or past.early is None else [past.early]
        early = np.concatenate([*kept, samples.block()], dtype=kept[0].dtype if kept else None)
        if past is not None and len(early) < min(past.refit_at, enough):
            self._continue(samples)
            refit_at = past.refit_at
        else:
            everything = Samples(early)
            everything.labels = samples.labels and samples.labels.layout()
            self._fit(everything, streaming=True)
            refit_at = 4 * len(early)
            if self.codes_ is not None:
                self.codes_ = replace(self.codes_[-len(samples) :], _labels=samples.labels)
        if len(early) < enough:
            self._memory = replace(self._memory, early=early, refit_at=refit_at)

    def _continue(self, samples: Samples) -> None:
        feed, coder = self._feed(samples), self._coder()
        if feed.summary().observed == 0:
            feed.summary().check_learnable()
        pair = Pair.of(*(side.atoms.astype(samples.dtype, copy=False) for side in self._pair))
        prior = self._memory.prior(pair, len(samples))
        plan = Plan(coder, _stream.ITERATIONS, 0, prior=prior)
        state = _learning.last(feed, plan, pair)
        history = {name: [*self.history_[name], new[-1]] for name, new in state.history.items()}
        memory = self._memory.after(prior, state.loads, len(samples))
        labels = samples.labels.layout() if samples.labels else self._labels
        state = replace(state, history=history)
        self._adopt_iterate(feed, coder, state, _memory=memory, _labels=labels)
        self._review(feed, plan, state, streaming=True)

    def _coder(self) -> Coder:
        """The present settings, with what fit chose where they leave a choice."""
        self._check_fitted()
        request = _coding_request(self.get_params(), self.alpha_)
        n_atoms = self._pair.n_atoms
        rank = request.widest_rank(self._shape, n_atoms)
        if request.goal == "alpha" and request.rank is None and self.alpha_ is not None:
            rank = self.rank_
        return request.coder(request.value or 0.0, rank, n_atoms, self._seed)

    def _encode(self, block: Array, threads: int) -> Codes:
        return self._coder().run(block, self._pair, threads)[0]

    def _cure(self) -> str:
        if (coder := self._coder()).goal == "max_error":
            return f"max_error={coder.value} is out of reach; raise it, or raise rank or n_atoms"
        return "raise tol or alpha" if self.alpha_ is not None else "raise tol"

    def encode(self, X: Any, *, mask: Any = None, checkpoint: PathLike | None = None) -> Codes:
        """Code samples. A sample's code depends on that sample and the model alone.

        Arguments are as in ``fit``.
        """
        samples = self._accept(X, mask)
        return self._finish(samples, self._encode_all(samples, checkpoint))

    def _encode_all(self, samples: Samples, path: PathLike | None = None) -> Codes:
        feed, coder = self._feed(samples, path), self._coder()
        if isinstance(feed, DaskFeed):
            return feed.encode(self._pair, coder)
        job = {"coder": vars(coder), "model": self._pair.fingerprint}
        checkpoint = None if path is None else Checkpoint(path, samples, job)
        saved = checkpoint and checkpoint.resume()
        parts = [Codes._from_state(saved["codes"])] if saved else []
        done = sum(map(len, parts))
        small = COPY_BYTES if checkpoint or self.verbose else None
        with progress(self.verbose, "encoding", len(samples), done) as show:
            for where in samples.slices(feed.threads, small, start=done):
                parts.append(self._encode_part(samples, where, feed.threads))
                show(len(parts[-1]))
                if checkpoint:
                    checkpoint.keep(lambda: {"codes": Codes._join(parts)._state()})
        if checkpoint:
            checkpoint.finish()
        return Codes._join(parts)

    def error_curve(self, X: Any, nnz: Any = None, *, mask: Any = None) -> _Curve:
        """The error that these dictionaries reach on ``X`` at each size of code.

        Each budget starts from the codes of the one before.

        Parameters
        ----------
        X, mask : as in ``fit``
        nnz : sequence of int, optional
            Values of ``max_nnz``; by default, a geometric series up to a quarter of the cells.

        Returns
        -------
        named tuple
            ``nnz`` and ``rmse``: means over the samples, one for each budget in rising order.
        """
        samples = self._accept(X, mask)
        if nnz is None:
            top = max(math.prod(self._shape) // 4, 4)
            nnz = np.unique(np.geomspace(max(top // 64, 2), top, 12).round().astype(int))
        if np.ndim(nnz) != 1 or len(nnz) == 0:
            raise ValueError(f"nnz must be a non-empty sequence of integers, got {nnz!r}")
        budgets = sorted(_checks.integer("each value of nnz", n, 2) for n in nnz)
        request = replace(Request.of(self.get_params()), goal="max_nnz", solver="cd", tilt=1.0)
        rank = replace(request, value=budgets[-1]).widest_rank(self._shape, self._pair.n_atoms)
        feed = self._feed(samples)
        feed.summary().check_learnable()
        coders = (request.coder(budget, rank, self._pair.n_atoms, 0) for budget in budgets)
        means = [feed.step(self._pair, coder, 0, warm=True).means() for coder in coders]
        return _Curve(*(np.array([mean[name] for mean in means]) for name in _Curve._fields))

    def _state(self) -> dict[str, Any]:
        own = {"rank": self.rank_, "alpha": self.alpha_, "seed": self._seed}
        return super()._state() | own | {"memory": vars(self._memory)}

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.rank_ = _checks.integer("rank", state["rank"])
        self.alpha_, self._seed = state["alpha"], _checks.integer("seed", state["seed"], 0)
        self._memory = _stream.Memory.from_state(state["memory"], self._pair)
        check_memory(self._shape, self._pair.n_atoms, scatter=False)
