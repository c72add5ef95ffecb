"""One fit of ``AODL``: plan or resume it, run the loop, keep checkpoints, and warn at the end."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.atoms import unit_columns
from aodl._base.progress import progress
from aodl._base.threads import thread_count
from aodl._base.types import PathLike
from aodl._base.warnings import ConvergenceWarning, warn
from aodl._coding.coder import Coder
from aodl._coding.codes import Contents
from aodl._coding.packed import Packed
from aodl._coding.pair import Pair
from aodl._data.domain import Domain
from aodl._data.lazy import is_distributed
from aodl._data.outliers import check_for_outliers
from aodl._data.samples import Samples
from aodl._learning import loop
from aodl._learning.dask_feed import DaskFeed
from aodl._learning.feed import Feed, LocalFeed
from aodl._learning.loop import Iterate, Plan
from aodl._learning.stream_state import StreamState
from aodl._models import encoding
from aodl._models.centre import Centre, centred, fingerprint
from aodl._models.checkpoint import Checkpoint, pack_fit, unpack_fit
from aodl._planning.arguments import Request, check_size, requested_counts
from aodl._planning.planner import make_plan

Params = dict[str, Any]  # the constructor's arguments
_NOT_OF_THE_JOB = ("n_threads", "verbose", "callback", "features")  # a resumed fit may change them


@dataclass(frozen=True)
class Learned:
    """All that a fitted ``AODL`` holds beside its arguments."""

    domain: Domain
    pair: Pair
    codes: Contents | None
    history: dict[str, Any]
    rank: int
    alpha: float | tuple[float, float] | None
    seed: int
    memory: StreamState
    centre: Centre | None = None

    def coder(self, params: Params) -> Coder:
        """The present settings, with what fit chose where they leave a choice."""
        request, n_atoms = Request.for_coding(params, self.alpha), self.pair.n_atoms
        if request.nonnegative:
            for name, side in zip(("left_", "right_"), self.pair, strict=True):
                checks.nonnegative_atoms(name, side.atoms)
        rank = request.widest_rank(self.domain.shape, n_atoms)
        if request.goal == "alpha" and request.rank is None and self.alpha is not None:
            rank = self.rank
        return request.coder(request.value or 0.0, rank, n_atoms, self.seed)


class Hooks(NamedTuple):
    """How a fit reports to its model."""

    adopt: Callable[[Learned], None]
    callback: Callable[[], Any] | None  # the user's, which ends the fit by returning True


def feed_for(samples: Samples, n_threads: int | None, checkpoint: PathLike | None = None) -> Feed:
    threads = thread_count(n_threads)
    if not is_distributed(samples):
        return LocalFeed(samples, threads)
    if checkpoint is not None:
        raise ValueError("checkpoint is for arrays and memory maps; Dask redoes lost work itself")
    return DaskFeed(samples, None if n_threads is None else threads)


def fit(
    samples: Samples,
    params: Params,
    hooks: Hooks,
    path: PathLike | None = None,
    *,
    streaming: bool = False,
) -> Learned:
    """Learn from nothing, or from the checkpoint at ``path``. The model adopts the result."""
    request, feed = Request.of(params), feed_for(samples, params["n_threads"], path)
    seed = _draw_seed(params)
    job = {name: value for name, value in params.items() if name not in _NOT_OF_THE_JOB}
    checkpoint = None if path is None else Checkpoint(path, samples, job)
    saved = checkpoint and checkpoint.resume()
    if not streaming:
        feed.summary()  # loads the chunks of a Dask array, once
        check_for_outliers(samples, feed.on_subset)
    centre = Centre.of(feed) if request.center else None
    if centre:
        samples = centred(samples, centre)
        feed = feed_for(samples, params["n_threads"])
    if saved:
        plan, state, codes = unpack_fit(saved)
        part = samples if plan.subset is None else feed.subset(plan.subset).samples
        training: Feed = LocalFeed(part, feed.threads, codes)
        feed, seed = training if plan.subset is None else feed, saved["seed"]
    else:
        plan, start, training = make_plan(feed, request, params["init"], params["n_atoms"], seed)
        state = loop.begin(training, plan, start)
        del start  # with what is derived from it, four times a dictionary's memory

    def adopt() -> Learned:
        end, codes = _for_all_samples(feed, training, plan, state)
        memory = StreamState(len(samples), state.energy)
        learned = outcome(samples, codes, plan.coder, end, params, seed, memory, centre)
        hooks.adopt(learned)
        return learned

    def pack() -> dict[str, Any]:
        return pack_fit(plan, state, training.codes()) | {"seed": seed}

    stopped, learned = False, None
    with progress(params["verbose"], "learning", plan.max_iter, state.count) as show:
        for state in loop.learn(training, plan, state, feed):  # noqa: B020
            show(1, rmse=state.history["rmse"][-1], nnz=state.history["nnz"][-1])
            if checkpoint and not loop.is_last(plan, state):
                checkpoint.keep(pack)
            if hooks.callback is not None:
                learned = adopt()
                if stopped := bool(hooks.callback()):
                    break
    if learned is None:
        learned = adopt()
    if checkpoint:
        checkpoint.finish()
    if not stopped and not warn_if_all_zero(feed, plan.coder, state) and not streaming:
        _warn_if_unfinished(plan, state, learned)
    return learned


def _for_all_samples(
    whole: Feed, training: Feed, plan: Plan, state: Iterate
) -> tuple[Iterate, Packed | None]:
    """An iterate and its codes as a model holds them: in the precision of the samples, and for all
    of them. The loop's own codes are left as they are."""
    pair = loop.in_precision(state.pair, whole.samples.dtype)
    if loop.is_last(plan, state) or isinstance(whole, DaskFeed):
        return replace(state, pair=pair), whole.codes()
    codes = training.codes() if training is whole else None
    if codes is not None and pair is state.pair:
        return state, codes
    twin = LocalFeed(whole.samples, whole.threads, codes)
    coder = plan.coder if codes is None else replace(plan.coder, max_sweeps=0)
    means = twin.step(pair, coder, 0, warm=True).totals.means()
    history = {name: [*values[:-1], means[name]] for name, values in state.history.items()}
    return replace(state, pair=pair, history=history), twin.codes()


def fixed(left: Any, right: Any, params: Params) -> Learned:
    """A user's own dictionaries, as if they had been learned from no sample."""
    request = Request.for_coding(params, None)
    atoms = checks.matrix("left", left), checks.matrix("right", right)
    if request.center:
        raise ValueError("center=True needs samples to take the mean of: use fit, with init=(L, R)")
    if request.nonnegative:
        for name, side in zip(("left", "right"), atoms, strict=True):
            checks.nonnegative_atoms(name, side)
    shape, counts = (len(atoms[0]), len(atoms[1])), (atoms[0].shape[1], atoms[1].shape[1])
    if requested_counts(params["n_atoms"], counts) != counts:
        raise ValueError(f"n_atoms is {params['n_atoms']}, but left and right have {counts} atoms")
    check_size(shape, counts, scatter=False)
    return Learned(
        Domain(shape),
        Pair.of(*map(unit_columns, atoms)),
        codes=None,
        history={name: [] for name in ("objective", "rmse", "nnz")},
        rank=request.widest_rank(shape, counts),
        alpha=params["alpha"],
        seed=_draw_seed(params),
        memory=StreamState(0, (np.zeros(counts[0]), np.zeros(counts[1]))),
    )


def outcome(
    samples: Samples,
    packed: Packed | None,
    coder: Coder,
    state: Iterate,
    params: Params,
    seed: int,
    memory: StreamState,
    centre: Centre | None,
) -> Learned:
    """What an iterate leaves for the model."""
    alpha = coder.value if params["alpha"] is None else params["alpha"]
    model = fingerprint(state.pair, centre)
    return Learned(
        Domain.of(samples),
        state.pair,
        None if packed is None else Contents(packed, model, samples.labels),
        state.history,
        coder.rank,
        alpha if coder.goal == "alpha" else None,
        seed,
        memory,
        centre,
    )


def warn_if_all_zero(feed: Feed, coder: Coder, state: Iterate) -> bool:
    """Whether every code is zero, with a warning if alpha is to blame."""
    if state.history["nnz"][-1] > 0:
        return False
    rms = feed.summary().rms
    if coder.goal == "alpha" and rms > 0:
        warn(
            f"{option('alpha', float(f'{coder.value:.3g}'))} made every code zero: on data of this "
            f"scale try {option('alpha', float(f'{rms**1.5 / 4:.2g}'))} or less, or set "
            f"{option('max_nnz')} instead"
        )
    return True


def _warn_if_unfinished(plan: Plan, state: Iterate, learned: Learned) -> None:
    """Give the one warning that matters most, if any."""
    codes = learned.codes
    if plan.coder.goal == "max_error" and codes and not codes.packed.converged.all():
        encoding.warn_unconverged(codes.packed, lambda: encoding.cure(plan.coder, None))
    elif not state.converged and plan.tol > 0:
        warn(
            f"learning did not converge in {option('max_iter', plan.max_iter)} iterations: raise "
            f"{option('max_iter')} or {option('tol')}",
            ConvergenceWarning,
        )


def _draw_seed(params: Params) -> int:
    return int(checks.generator(params["random_state"]).integers(2**31))
