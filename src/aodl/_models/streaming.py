"""``partial_fit``: whole fits of a stream's first samples, then steps that keep none."""

from dataclasses import replace

import numpy as np

from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import loop, stream_state
from aodl._models import fitting
from aodl._models.centre import Centre, centred
from aodl._models.fitting import Hooks, Learned, Params
from aodl._planning import feasibility
from aodl._planning.arguments import Request
from aodl._planning.subsets import validation_size


def partial_fit(samples: Samples, params: Params, hooks: Hooks, past: Learned | None) -> None:
    """Learn from one more batch. ``past`` is None for the first."""
    center = Request.of(params).center
    if past is not None and center != (past.centre is not None):
        raise ValueError(
            f"center={center}, but the stream so far was learned with center={not center}: set "
            "it back, or call fit to start afresh"
        )
    if past is not None and past.memory.early is None:
        _step(samples, params, hooks, past)
    elif past is None and len(samples) >= validation_size(samples):
        fitting.fit(samples, params, hooks, streaming=True)
    else:
        hooks.adopt(_refit_first(samples, params, hooks, past))


def _refit_first(samples: Samples, params: Params, hooks: Hooks, past: Learned | None) -> Learned:
    """Keep the samples, and fit them afresh whenever there are four times as many."""
    enough = validation_size(samples)
    samples.check_range(samples.summary.energy)
    kept = [] if past is None or past.memory.early is None else [past.memory.early]
    early = np.concatenate([*kept, samples.block()], dtype=kept[0].dtype if kept else None)
    if past is not None and len(early) < min(past.memory.refit_at, enough):
        learned, refit_at = _step(samples, params, hooks, past), past.memory.refit_at
    else:
        everything = Samples(early)
        everything.labels = samples.labels and samples.labels.layout()
        learned, refit_at = fitting.fit(everything, params, hooks, streaming=True), 4 * len(early)
        if learned.codes is not None:
            newest = learned.codes.packed[-len(samples) :]
            codes = replace(learned.codes, packed=newest, labels=samples.labels)
            learned = replace(learned, codes=codes)
    if len(early) >= enough:
        return learned
    return replace(learned, memory=replace(learned.memory, early=early, refit_at=refit_at))


def _step(samples: Samples, params: Params, hooks: Hooks, past: Learned) -> Learned:
    """A few iterations on the batch, with the atoms held by what they carried before."""
    feed, coder = fitting.feed_for(samples, params["n_threads"]), past.coder(params)
    centre = past.centre and past.centre + Centre.of(feed)
    if centre:
        feed = fitting.feed_for(centred(samples, centre), params["n_threads"])
    if feed.summary().observed == 0:
        feed.summary().check_learnable()
    pair = Pair.of(*(side.atoms.astype(samples.dtype, copy=False) for side in past.pair))
    ridge = of_past = past.memory.ridge(pair, len(samples))
    if feasibility.may_be_infeasible(coder):
        ridge = feasibility.ridge_on_identity_atoms(of_past, float(feed.summary().energy.sum()))
    plan = loop.Plan(coder, stream_state.ITERATIONS, 0, prior=ridge).suited_to_coder()
    state = loop.last(feed, plan, pair)
    history = {name: [*past.history[name], new[-1]] for name, new in state.history.items()}
    memory = past.memory.after(of_past, state.energy, len(samples))
    learned = fitting.outcome(
        samples, feed.codes(), coder, state, params, past.seed, memory, centre
    )
    domain = learned.domain if samples.labels else past.domain
    learned = replace(learned, history=history, domain=domain)
    hooks.adopt(learned)
    fitting.warn_if_all_zero(feed, coder, state)
    return learned
