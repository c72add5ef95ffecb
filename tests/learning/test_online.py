"""Online learning, against a NumPy twin of its step and by what it gives unseen samples."""

import numpy as np
import pytest
from support import stack, with_gaps

import aodl
from aodl._coding.coder import Coder, Sums
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning import online
from aodl._learning.feed import LocalFeed
from aodl._learning.update import Ridge


def unit(atoms):
    return atoms / np.linalg.norm(atoms, axis=0)


@pytest.mark.core
@pytest.mark.parametrize("gaps", [0, 0.2])
def test_a_step_is_that_of_a_numpy_twin(gaps):
    X, rng = with_gaps(stack(3), gaps), np.random.default_rng(0)
    pair = Pair.of(*(unit(np.eye(n) + 0.2 * rng.standard_normal((n, n))) for n in X.shape[1:]))
    coder, ridge = Coder("max_nnz", 30, 9, 1e-6, 3), Ridge.toward(pair, (0.02, 0.03))
    state, totals = online.epoch(
        LocalFeed(Samples(X), 2),
        coder,
        ridge,
        online.OnlineState.at(pair),
        online.Schedule(0, 9, 0),
    )
    rmse = coder.run(X, pair, 1)[0].rmse
    assert totals.means()["rmse"] == pytest.approx(rmse.mean())
    weights = (rmse**2).sum() / rmse.sum() / rmse
    for side in (0, 1):
        total, old = Sums.zeros(pair, side), pair[side].atoms
        for sample, weight in zip(X, weights, strict=True):
            coder.run(sample[None], pair, 1, sums=(sums := Sums.zeros(pair, side)))
            total += sums * weight
        repulsion, new = (rmse**2).sum() * X[0].size / len(old), old.copy()
        ties = total.gram + repulsion * (old.T @ old) ** 3
        energy = np.diag(total.gram)
        stay = energy + 2 * ridge.weights[side] + repulsion  # the anchor is the atom itself
        for p in np.flatnonzero(energy):
            others = new @ ties[p] - new[:, p] * ties[p, p]
            new[:, p] = unit(total.cross[p] - others + stay[p] * old[:, p])
        atoms = unit(old + 1.4 * (new - old))
        np.testing.assert_allclose(state.atoms[side], atoms, atol=1e-9)
        np.testing.assert_allclose(state.ahead[side], unit(1.65 * atoms - 0.65 * old), atol=1e-9)


def test_the_step_falls_to_zero_after_a_plateau_or_before_the_last_epoch():
    def steps(losses, max_epochs=50):
        state = online.OnlineState((), (), (), losses=losses)
        schedule = online.Schedule(0.03, max_epochs, 0)
        return schedule.epochs(state), list(schedule.steps(state, 2))

    assert steps((9, 8, 7)) == (50, [1, 1])
    assert steps((9, 8.9)) == (3, [1, 0.5])
    assert steps((9, 8, 7.9, 5)) == (6, pytest.approx([2 / 3, 1 / 2]))
    assert steps((9, 8, 7), 4) == (4, [0.5, 0.25])


def test_more_samples_give_better_atoms_and_a_fit_beats_one_pass_of_a_stream():
    days = np.nan_to_num(aodl.datasets.load_oslo_bike().X)
    busy = np.argsort(-days.sum((0, 2)))[:96]
    X = np.random.default_rng(0).permutation(days[:, busy].reshape(-1, 12, 18))
    unseen, stream = X[1300:], aodl.AODL(max_nnz=20)
    errors = [-aodl.AODL(max_nnz=20).fit(X[:n]).score(unseen) for n in (20, 320, 1280)]
    assert errors[0] > errors[1] > errors[2]
    for batch in np.split(X[:1280], 10):
        stream.partial_fit(batch)
    assert errors[2] < -stream.score(unseen)


def test_one_loud_sample_does_not_take_the_atoms():
    X = np.nan_to_num(aodl.datasets.load_oslo_bike().X)[60:200, :24]
    train, unseen = X[::2].copy(), X[1::2]
    start = Pair.of(np.eye(24), np.eye(18))

    def error():
        coder, schedule = Coder("max_nnz", 40, 18, 1e-3, 20), online.Schedule(0.03, 12, 0)
        pair = online.learn(
            LocalFeed(Samples(train.astype(float)), 1), coder, None, start, schedule
        )
        return coder.run(unseen.astype(float), pair, 1)[0].rmse.mean()

    clean = error()
    train[0] = 10 * train.std() * np.random.default_rng(0).standard_normal(train[0].shape)
    assert error() < 1.05 * clean
