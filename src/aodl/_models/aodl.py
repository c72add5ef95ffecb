"""``AODL``: what a user can ask of the main model. The modules beside it do the work."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

from aodl._base import checks
from aodl._base.threads import serial_blas
from aodl._base.types import Array, PathLike, Seed
from aodl._coding.coder import GOALS, Coder
from aodl._coding.codes import Codes
from aodl._coding.packed import Packed
from aodl._data.samples import Samples
from aodl._learning.stream_state import StreamState
from aodl._models import encoding, fitting, routing, streaming
from aodl._models.centre import Centre, centred, mean_of
from aodl._models.dictionary_model import DictionaryModel, with_given_atoms
from aodl._models.features import KINDS, TuckerCore
from aodl._models.fitting import Learned
from aodl._models.protocol import domain_of
from aodl._planning.arguments import Request, check_size


class _Curve(NamedTuple):
    nnz: Array
    rmse: Array


_Curve.__module__ = "aodl"  # so that a pickle of one does not name this module


class AODL(DictionaryModel):
    """Two dictionaries, and a sparse, low-rank code for each sample: X_s ~ L Y_s W_s R'.

    There are S samples X_s, each of N rows and M columns. The dictionaries L and R have P and Q
    atoms as their columns. With ``alpha``, it minimises over unit-norm atoms and the codes::

        sum_s |mask_s * (X_s - L Y_s W_s R')|^2 + a1 |Y_s|_1 + a2 |W_s|_1

    With a budget, every sample meets that instead. Set at most one of ``alpha``, ``max_nnz``,
    ``max_error`` and ``max_l1``; with none, alpha is chosen from the noise in the data.

    Parameters
    ----------
    n_atoms : (P, Q) or "auto", optional
        The sizes of the dictionaries; by default (N, M). Under a budget, "auto" takes the sizes
        that code held-out samples best. With none, it takes the fewest atoms that predict hidden
        cells as well as any. With few atoms, a fit takes time in step with the size of the data.
    rank : int or "auto"
        The most components that a sample may use.
    alpha : float or (a1, a2), optional
        The paper's lambda. It scales as the data to the power 1.5.
    max_nnz : int, optional
        The most non-zeros in Y and W together; at least 2.
    max_error : float, optional
        Find the sparsest code with ``|residual| <= max_error * |sample|`` on observed cells.
    max_l1 : float, optional
        The paper's kappa, a bound on ``max(|Y|_1, |W|_1)``.
    nonnegative : bool
        Keep atoms and codes at or above zero, so that each sample is a sum of parts.
    center : bool
        Keep the mean sample in ``mean_``, and code only what is left of each sample.
        ``max_error`` is then a share of what is left. It cannot go with ``nonnegative``.
    solver : {"cd", "admm"}
        Coordinate descent, or the paper's algorithm, which is slower and takes no budget.
    init : {"auto", "tucker", "random"} or (L, R)
        "auto" tries several starts on held-out samples; with a given ``alpha`` it is "tucker".
    max_iter : int
        The most iterations. Each is a pass over the samples.
    tol : float
        The coding of a sample stops when a step gains less than this share. Learning stops at a
        multiple of it, and 0 runs all ``max_iter`` iterations.
    n_threads : int, optional
        By default or at -1, all that this process may use. Results do not depend on it.
    random_state : int, Generator or None
        None is seed 0.
    verbose : bool
        Show a progress bar.
    callback : callable, optional
        Called with the model after each iteration. Returning True ends the fit.
    features : {"energy", "core"}
        What ``transform`` gives: each atom's energy, or signed coefficients of pairs of atoms.
        Use "core" to classify, regress or cluster. It can be changed without a new fit.

    Attributes
    ----------
    left_, right_ : ndarray of shape (N, P) and (M, Q)
        The dictionaries L and R.
    mean_ : ndarray of shape (N, M) or None
        None unless ``center`` is set.
    rank_ : int
        The rank in use: the one given, or the one that the fit chose.
    alpha_ : float, (a1, a2) or None
        None under a budget.
    n_iter_ : int
        The iterations that the fit ran.
    history_ : dict of ndarray
        "objective", "rmse" and "nnz" after each iteration, as means over the training samples.
        In online learning, all but the last are of the codes that were made on the way.
    codes_ : Codes or None
        Of the samples last fitted. None for a Dask array and after ``from_dictionaries``.

    See Also
    --------
    Imputer : Fills gaps, with error bars.
    compress : Stores an array within a bound on the error.
    aodl.patterns : Reads atoms and codes.

    References
    ----------
    Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for Low Rank Sparse Coding".

    Mairal, Bach, Ponce and Sapiro, "Online Learning for Matrix Factorization and Sparse Coding",
    Journal of Machine Learning Research, 2010.

    Examples
    --------
    >>> import aodl
    >>> X = aodl.datasets.make_synthetic(snr=30).X
    >>> model = aodl.AODL(max_nnz=30).fit(X[:80])
    >>> codes = model.encode(X[80:])
    >>> int(codes.nnz.max()), model.decode(codes).shape
    (30, (20, 20, 30))
    """

    __module__ = "aodl"

    rank_: int
    alpha_: float | tuple[float, float] | None
    _seed: int
    _memory: StreamState

    def __init__(
        self,
        n_atoms: tuple[int, int] | str | None = None,
        rank: int | str = "auto",
        *,
        alpha: float | tuple[float, float] | None = None,
        max_nnz: int | None = None,
        max_error: float | None = None,
        max_l1: float | None = None,
        nonnegative: bool = False,
        center: bool = False,
        solver: str = "cd",
        init: str | tuple[Any, Any] = "auto",
        max_iter: int = 300,
        tol: float = 1e-3,
        n_threads: int | None = None,
        random_state: Seed = None,
        verbose: bool = False,
        callback: Callable[[Any], bool | None] | None = None,
        features: str = "energy",
    ) -> None:
        self.n_atoms = n_atoms
        self.rank = rank
        self.alpha = alpha
        self.max_nnz = max_nnz
        self.max_error = max_error
        self.max_l1 = max_l1
        self.nonnegative = nonnegative
        self.center = center
        self.solver = solver
        self.init = init
        self.max_iter = max_iter
        self.tol = tol
        self.n_threads = n_threads
        self.random_state = random_state
        self.verbose = verbose
        self.callback = callback
        self.features = features

    @classmethod
    def from_dictionaries(cls, left: Any, right: Any, **params: Any) -> Self:
        """A model that codes with fixed dictionaries, of shapes (N, P) and (M, Q).

        Their columns are scaled to unit norm. ``params`` are the constructor's. With no alpha or
        budget there is no data to choose alpha from, so codes meet a ``max_error`` of 0.1.

        ``fit`` would replace the dictionaries. In a pipeline, which calls it, wrap the model in
        ``sklearn.frozen.FrozenEstimator``.
        """
        model = cls(**params)
        model._take(fitting.fixed(left, right, model.get_params()))
        return with_given_atoms(model)

    @property
    def mean_(self) -> Array | None:
        """The mean sample, of shape (N, M), or None without ``center``. Read-only."""
        self._check_fitted()
        return mean_of(self._centre)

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
        samples = Samples(X, mask)
        self._check_refit()
        with serial_blas():
            fitting.fit(samples, self.get_params(), self._hooks(), checkpoint)
        return self

    def partial_fit(self, X: Any, y: Any = None, *, mask: Any = None) -> Self:
        """Learn from one more batch of a stream. Arguments are as in ``fit``.

        The first samples, at most 128, are kept and fitted as a whole, to choose the start and
        the automatic settings. After those, no sample is kept.

        See Also
        --------
        fit : Learns from samples that can be read more than once.
        """
        fitted = self.__sklearn_is_fitted__()
        samples = self._domain.accept(X, mask) if fitted else Samples(X, mask)
        past = self._learned() if fitted else None
        with serial_blas():
            streaming.partial_fit(samples, self.get_params(), self._hooks(), past)
        return self

    def set_partial_fit_request(self, *, mask: bool | str | None = routing.UNCHANGED) -> Self:
        """As ``set_fit_request``, for ``partial_fit``."""
        return self._request("partial_fit", mask=mask)

    def encode(self, X: Any, *, mask: Any = None, checkpoint: PathLike | None = None) -> Codes:
        """Code samples. A sample's code depends on that sample and the model alone.

        Arguments are as in ``fit``.

        See Also
        --------
        decode : Gives the samples back.
        transform : Gives features for scikit-learn.
        """
        samples = domain_of(self).accept(X, mask)
        return self._finish(samples, self._encode_all(centred(samples, self._centre), checkpoint))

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

        See Also
        --------
        aodl.plot.error_curve : Draws it.
        """
        samples = centred(domain_of(self).accept(X, mask), self._centre)
        feed = fitting.feed_for(samples, self.n_threads)
        return _Curve(*encoding.error_curve(feed, self._pair, Request.of(self.get_params()), nnz))

    def inverse_transform(self, X: Any) -> Array:
        """The samples, of shape (S, N, M), that features stand for. It needs ``features="core"``.

        Under ``alpha`` or a budget this is what ``decode`` gives, less what a large core drops.
        """
        if (core := self._core()) is None:
            raise ValueError(
                "inverse_transform needs features='core', as energies have no signs: call "
                "set_params(features='core'), and then transform again"
            )
        return core.expand(X, self.mean_)

    def _check_refit(self) -> None:
        self._kind_of_features()
        super()._check_refit()

    def _core(self) -> TuckerCore | None:
        self._check_fitted()
        is_core = self._kind_of_features() == "core"
        return TuckerCore.of(self._pair, self._memory.loads) if is_core else None

    def _kind_of_features(self) -> str:
        # A user's subclass may have a constructor that does not know this argument.
        return checks.choice("features", getattr(self, "features", "energy"), KINDS)

    def _wants_sparse_features(self) -> bool:
        return any(getattr(self, goal) is not None for goal in GOALS)

    def _hooks(self) -> fitting.Hooks:
        callback = self.callback
        return fitting.Hooks(self._take, None if callback is None else lambda: callback(self))

    def _take(self, new: Learned) -> None:
        own = {"rank_": new.rank, "alpha_": new.alpha, "_seed": new.seed, "_memory": new.memory}
        self._adopt(new.domain, new.pair, new.codes, new.history, _centre=new.centre, **own)

    def _learned(self) -> Learned:
        own = self.rank_, self.alpha_, self._seed, self._memory, self._centre
        return Learned(self._domain, self._pair, None, self.history_, *own)

    def _coder(self) -> Coder:
        return self._learned().coder(self.get_params())

    def _encode_all(self, samples: Samples, checkpoint: PathLike | None = None) -> Packed:
        feed = fitting.feed_for(samples, self.n_threads, checkpoint)
        return encoding.encode(feed, self._pair, self._coder(), checkpoint, self.verbose)

    def _cure(self) -> str:
        return encoding.cure(self._coder(), self.alpha_)

    def _state(self, *, exact: bool) -> dict[str, Any]:
        own = {"rank": self.rank_, "alpha": self.alpha_, "seed": self._seed}
        more = {"memory": vars(self._memory), "centre": self._centre and self._centre.totals}
        return super()._state(exact=exact) | own | more

    def _restore(self, state: dict[str, Any]) -> None:
        super()._restore(state)
        self.rank_ = checks.integer("rank", state["rank"])
        self.alpha_, self._seed = state["alpha"], checks.integer("seed", state["seed"], 0)
        self._memory = StreamState.from_state(state["memory"], self._pair)
        totals = state.get("centre")  # format 1 has none
        self._centre = None if totals is None else Centre.from_state(totals, self._pair)
        check_size(self._domain.shape, self._pair.n_atoms, scatter=False)
