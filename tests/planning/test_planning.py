"""The starts, trials and subsets of a fit that chooses for itself."""

import threading

import numpy as np
import pytest
from support import stack, with_gaps

import aodl
from aodl._base.threads import side_by_side
from aodl._coding.coder import Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._learning.feed import LocalFeed
from aodl._learning.loop import Plan
from aodl._native import learning
from aodl._planning import initialisation, noise, search, selection, subsets
from aodl._planning.scatter import Scatter
from aodl._planning.validation import Validation, one_standard_error
from aodl.metrics import recovery_f1

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")


@pytest.fixture(scope="module")
def bikes():
    return np.nan_to_num(aodl.datasets.load_oslo_bike().X)


def walks(count, shape=(12, 40), seed=0):
    return np.random.default_rng(seed).standard_normal((count, *shape)).cumsum(2)


def scatter_of(X):
    return Scatter(np.einsum("sij,sik->jk", X, X))


@pytest.mark.parametrize("count", [1, 5, 40, 55])
@pytest.mark.parametrize("kind", initialisation.SIGNED)
def test_each_kind_gives_unit_atoms_of_full_rank(kind, count):
    atoms = initialisation.build(kind, scatter_of(walks(9)), count, 0)
    assert atoms.shape == (40, count)
    np.testing.assert_allclose(np.linalg.norm(atoms, axis=0), 1)
    assert np.linalg.matrix_rank(atoms) == min(count, 40)


def test_banded_atoms_span_tuckers_bands_and_are_more_local():
    scatter = scatter_of(walks(40, (12, 160)))
    banded, tucker = (initialisation.build(kind, scatter, 160, 0) for kind in ("banded", "tucker"))
    np.testing.assert_allclose(banded.T @ banded, np.eye(160), atol=1e-9)
    for band in (slice(8, 16), slice(64, 128)):
        mine, theirs = banded[:, band], tucker[:, band]
        np.testing.assert_allclose(mine @ mine.T, theirs @ theirs.T, atol=1e-9)
        assert (mine**4).sum() > 2 * (theirs**4).sum()


@pytest.mark.core
@pytest.mark.parametrize("count", [1, 2, 7])
def test_rotation_finds_local_atoms_that_were_mixed(count):
    rng = np.random.default_rng(count)
    local = np.kron(np.eye(count), [[1.0], [2.0], [2.0]]) / 3
    mixed = local @ np.linalg.qr(rng.standard_normal((count, count)))[0]
    assert recovery_f1(learning.varimax(mixed, 4), local) == pytest.approx(1)


@pytest.mark.core
def test_rotation_ends_where_no_turn_raises_the_fourth_powers():
    atoms = np.linalg.qr(np.random.default_rng(0).standard_normal((21, 2)))[0]
    angles = np.linspace(0, np.pi / 2, 2000)
    best = max(
        ((atoms @ [[c, -s], [s, c]]) ** 4).sum()
        for c, s in zip(np.cos(angles), np.sin(angles), strict=True)
    )
    assert (learning.varimax(atoms, 1) ** 4).sum() == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("shape", [(9, 70), (70, 66)])
def test_singular_values_are_numpys(shape):
    X = walks(3, shape)
    expected = np.sort(np.linalg.svd(X, compute_uv=False))
    np.testing.assert_allclose(noise.singular_values(X, 2), expected, rtol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_rows_that_vary_alone_get_the_identity_and_a_heavy_ridge(seed):
    rng = np.random.default_rng(seed)
    X = 5 + rng.standard_normal((24, 40, 30)).cumsum(2) * (rng.random((24, 40, 1)) < 0.15)
    coder = Coder("max_nnz", 80, 20, 1e-3, 2000)
    choice = selection.choose_start(X, 1, None, coder, Plan(coder, 1, 0), (40, 30), seed)
    assert choice.start[0] == "identity"
    assert choice.penalties[0] > 5 * choice.penalties[1] > 0


def test_only_hidden_atoms_call_for_a_search(bikes):
    def promising(X):
        shape = X.shape[1:]
        start = initialisation.build_pair(
            ("tucker", "tucker"), LocalFeed(Samples(X[20:]), 1), shape, 0
        )
        sparse = Coder("alpha", noise.high_alpha(np.sqrt(np.mean(X**2)), shape), 10, 1e-3, 20)
        return search.is_promising(Samples(X[:20]), 1, start, sparse)

    assert promising(aodl.datasets.make_synthetic(snr=2).X)
    assert promising(aodl.datasets.make_synthetic(n_atoms=(12, 16), nnz=(9, 9), snr=20).X)
    assert not promising(bikes[:80, :40])
    assert not promising(walks(80))


def test_a_search_is_given_up_if_unseen_samples_gain_nothing():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((60, 12, 2)) @ rng.standard_normal((60, 2, 14))
    feed, unseen = LocalFeed(Samples(X[:45]), 1), Samples(X[45:])
    start = initialisation.build_pair(("tucker", "tucker"), feed, (12, 14), 0)
    sparse = Coder("alpha", noise.high_alpha(X.std(), (12, 14)), 8, 1e-3, 20)
    assert search.is_promising(unseen, 1, start, sparse)
    assert search.from_start(feed, unseen, Plan(sparse, 160, 0), start) is None


@pytest.mark.parametrize("seed", range(4))
def test_planted_atoms_are_recovered_with_nothing_set(seed):
    shape = {"shape": (12, 14), "rank": 2, "nnz": (6, 6)}
    data = aodl.datasets.make_synthetic(80, **shape, snr=30, random_state=seed)
    model = aodl.AODL().fit(data.X)
    assert min(recovery_f1(model.left_, data.left), recovery_f1(model.right_, data.right)) > 0.9


@pytest.mark.parametrize("goal", [{}, {"max_nnz": 50}, {"max_error": 0.4}])
@pytest.mark.parametrize("kind", ["counts", "fractions", "gaps"])
def test_the_precision_of_the_data_does_not_change_the_atoms(bikes, kind, goal):
    X = bikes[100:109, :33] if kind == "counts" else walks(9)
    X = with_gaps(X, 0.1) if kind == "gaps" else X
    wide, narrow = (aodl.AODL(max_iter=8, **goal).fit(X.astype(t)) for t in ("f8", "f4"))
    np.testing.assert_allclose(narrow.left_, wide.left_, atol=1e-5)
    np.testing.assert_allclose(narrow.right_, wide.right_, atol=1e-5)


@pytest.mark.parametrize("kind", ["offset", "exact"])
def test_what_float32_would_lose_is_learned_in_float64(kind):
    rng = np.random.default_rng(0)
    left, right = rng.standard_normal((9, 2)), rng.standard_normal((2, 11))
    X = left @ rng.standard_normal((16, 2, 2)) @ right + (1e10 if kind == "offset" else 0)
    model = aodl.AODL(max_nnz=40, max_iter=12).fit(X[:12])
    assert -model.score(X[12:]) < 1e-9 * np.abs(X).mean()  # float32 rounds by 6e-8


def test_a_subset_keeps_the_share_of_loud_samples_and_skips_empty_ones():
    energy = np.random.default_rng(0).permutation(np.repeat([0, 1.0, 50], [6000, 23_760, 240]))
    index = subsets.to_learn_from(energy, (20, 20), (20, 20), 1e-3, 0)
    assert (np.diff(index) > 0).all()
    assert 2000 <= len(index) <= 2400
    assert energy[index].min() > 0
    assert np.mean(energy[index] == 50) == pytest.approx(0.01, abs=1 / len(index))


def test_a_subset_grows_as_tol_falls_until_it_is_everything():
    def size(tol, samples=100_000):
        index = subsets.to_learn_from(np.ones(samples), (20, 20), (20, 20), tol, 0)
        return samples if index is None else len(index)

    assert size(1e-3) < size(1e-4) < size(1e-6) == size(0) == 100_000
    assert size(1e-3, 1500) == 1500


def test_jobs_run_at_once_and_keep_their_order_and_errors():
    meeting = threading.Barrier(2, timeout=60)
    assert side_by_side([lambda i=i: (meeting.wait(), i)[1] for i in range(4)], 2) == [0, 1, 2, 3]
    with pytest.raises(IndexError):
        side_by_side([list, [].pop], 2)


def test_large_samples_give_the_same_bits_on_any_number_of_threads():
    X = stack(6, (66, 70))
    one, three = (aodl.AODL(max_iter=2, n_threads=n).fit(X) for n in (1, 3))
    np.testing.assert_array_equal(one.left_, three.left_)
    np.testing.assert_array_equal(one.right_, three.right_)


@pytest.mark.parametrize("limit", [1e-2, 1e-6])
def test_max_error_is_met_when_a_silent_row_wakes(limit):
    rng = np.random.default_rng(0)
    X = rng.exponential(size=(41, 8, 6)) * (rng.random((41, 8, 6)) < 0.2)
    X[:, 1, 1] += 1
    X[:40, 0] = 0
    X[40, 0] = 1
    model = aodl.AODL(max_error=limit, max_iter=3).fit(X[:40])
    misses = np.linalg.norm(model.decode(model.encode(X)) - X, axis=(1, 2))
    assert (misses <= limit * np.linalg.norm(X, axis=(1, 2))).all()


def test_a_trial_charges_atoms_that_cannot_reach_max_error():
    X = np.random.default_rng(0).standard_normal((8, 6, 5))
    validation = Validation(X, 1, Coder("max_error", 1e-3, 10, 1e-3, 20), 0)
    pairs = [Pair.of(np.eye(6, count), np.eye(5)) for count in (4, 6)]
    short, whole = validation.scores(pairs)
    assert short.nnz < whole.nnz == whole.losses.mean()
    assert validation.best(pairs) == 1


def test_the_first_candidate_within_one_standard_error_wins():
    best = np.array([1.0, 50, 3, 700])
    lucky, steady = best + np.array([3, -0.5, 2, -4]), best + 0.1
    assert one_standard_error([steady, lucky, best]) == 1
    assert one_standard_error([steady, best, lucky]) == 1
    assert one_standard_error([steady, best], negligible=0.2) == 0
    assert one_standard_error([best + np.array([900, -1, -1, -200]), best]) == 1
