"""The settings that a fit chooses for itself, from a pilot: a bounded subset of the samples."""

from collections import deque
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from aodl import _learning, _starts
from aodl._coder import Coder
from aodl._feed import LocalFeed, Report
from aodl._pair import Pair
from aodl._samples import Samples
from aodl._types import Array
from aodl._update import Prior

PULLS = (0.0, 4.0, 40.0)  # from none to one that hardly lets atoms move
_TRIAL_ITERATIONS = 8


def pilot_size(samples: Samples) -> int:
    return int(np.clip((1 << 20) // (samples.shape[1] * samples.shape[2]), 8, 128))


def pilot_index(samples: Samples, energy: Array, seed: int) -> Array:
    """Random samples among those that hold something, since a stride could match a period."""
    useful = np.flatnonzero(energy > 0) if energy.any() else np.arange(len(energy))
    return np.sort(np.random.default_rng(seed).permutation(useful)[: pilot_size(samples)])


def noise_and_rank(pilot: Array, threads: int, rms: float) -> tuple[float, int]:
    """The noise's standard deviation, and a generous bound on the rank of what stands above it.

    Most singular values of a low-rank sample are noise, so their median measures it.
    """
    pilot = pilot[:: -(-len(pilot) // 16)]
    short, long = sorted(pilot.shape[1:])
    filled = _starts.fill_gaps(pilot, _starts.mean_sample(_starts.cell_sums(pilot, threads)))
    values = np.array([np.linalg.svd(x.astype(np.float64) / rms, compute_uv=False) for x in filled])
    # The median of the Marchenko-Pastur law is close to 1 - beta / 3.
    noise = np.sqrt(np.mean(np.median(values, axis=1) ** 2) / (long - short / 3))
    # Clean data still wants sparse codes, and thin samples have no singular values to spare.
    noise = float(np.clip(noise, 0.03, 0.5 if short > 4 else 0.1))
    above = (values > noise * (np.sqrt(short) + np.sqrt(long))).sum(axis=1).max()
    return noise * rms, 2 * int(above) + 4


def default_alpha(noise: float, n_atoms: tuple[int, int]) -> float:
    """About the least alpha at which pure noise gets the zero code.

    A lone coefficient survives above 1.5 alpha^(2/3), and the largest of P Q noise values is near
    noise * sqrt(2 log P Q).
    """
    return float(1 * (noise * np.sqrt(2 * np.log(1 + n_atoms[0] * n_atoms[1])) / 1.5) ** 1.5)


@dataclass(frozen=True)
class Choice:
    """How each dictionary starts, and how hard its atoms are held to that start."""

    kinds: tuple[str, str] = ("tucker", "tucker")
    pull: float = 0.0  # in the data's units, for each cell of an atom

    def prior(self, anchor: Pair) -> Prior | None:
        left, right = (np.full(d.atoms.shape[1], self.pull * len(d.atoms)) for d in anchor)
        return Prior(anchor, (left, right)) if self.pull else None


def choose(
    pilot: Array,
    threads: int,
    coder: Coder,
    n_atoms: tuple[int, int],
    start: Pair | tuple[str, ...],
    seed: int,
) -> Choice:
    """Try starts (of the given kinds) and pulls on most of the pilot, and judge on the rest."""
    if len(pilot) < 2:
        return Choice()
    unseen = np.random.default_rng(seed).permutation(len(pilot)) < max(len(pilot) // 4, 1)
    train, test = (LocalFeed(Samples(pilot[part]), threads) for part in (~unseen, unseen))
    # Whether max_error is reached says little of a start; the error at a like size does.
    quick = replace(coder, tol=max(coder.tol, 1e-3), max_sweeps=20)

    def judge(pair: Pair) -> Report:
        return test.step(pair, quick, 0, warm=False)

    def loss(pair: Pair) -> float:
        return judge(pair).means()[_learning.loss_name(coder)]

    kinds = Choice().kinds
    if not isinstance(start, Pair):
        options = [
            {
                kind: _starts.build(kind, scatter, count, seed + side).astype(pilot.dtype)
                for kind in start
            }
            for side, (scatter, count) in enumerate(
                zip(_starts.scatters(train), n_atoms, strict=True)
            )
        ]
        pairs = {(a, b): Pair.of(options[0][a], options[1][b]) for a, b in product(start, start)}
        losses = {key: loss(pair) for key, pair in pairs.items()}
        kinds = min(losses, key=losses.__getitem__)
        start = pairs[kinds]

    def trial(choice: Choice) -> float:
        plan = _learning.Plan(quick, _TRIAL_ITERATIONS, 0, prior=choice.prior(start))
        iterates = _learning.learn(train, plan, _learning.begin(train, plan, start))
        r = loss(deque(iterates, maxlen=1)[0].pair)
        return r

    variance = judge(start).variance
    return min((Choice(kinds, pull * variance) for pull in PULLS), key=trial)
