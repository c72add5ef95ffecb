"""What a fit chooses, reports and refuses."""

import numpy as np
import pytest
from support import assert_same_codes, assert_same_models, relative_error, stack, with_gaps

import aodl
from aodl._planning.noise import default_alpha, noise_and_rank
from aodl.metrics import recovery_f1

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")


@pytest.fixture(scope="module")
def bikes():
    X = aodl.datasets.load_oslo_bike().X[100:124, :80]
    return np.nan_to_num(X[:18]), np.nan_to_num(X[18:])


def largest_tucker_coefficients(train, test, nnz):
    L, R = (np.linalg.eigh((x @ x.mT).sum(0))[1] for x in (train, train.mT))
    Z = L.T @ test @ R
    cut = np.sort(np.abs(Z).reshape(len(Z), -1))[:, -nnz, None, None]
    return L @ np.where(np.abs(Z) >= cut, Z, 0) @ R.T


@pytest.mark.parametrize("n_train", [6, 18])
def test_a_budget_beats_tucker_thresholding_on_unseen_days(bikes, n_train):
    train, test = bikes[0][:n_train], bikes[1]
    rival = aodl.metrics.rmse(test, largest_tucker_coefficients(train, test, 100))
    assert -aodl.AODL(max_nnz=100).fit(train).score(test) < rival


@pytest.mark.parametrize(("snr", "needed"), [(30, 0.99), (2, 0.96)])
@pytest.mark.large
def test_planted_atoms_are_recovered_from_a_random_start(snr, needed):
    data = aodl.datasets.make_synthetic(snr=snr, random_state=0)
    model = aodl.AODL(rank=3, init="random").fit(data.X)
    assert min(recovery_f1(model.left_, data.left), recovery_f1(model.right_, data.right)) > needed


@pytest.mark.core
def test_the_default_removes_noise_from_unseen_samples():
    data = aodl.datasets.make_synthetic(120, snr=5)
    model = aodl.AODL().fit(data.X[:100])
    fit, clean = model.decode(model.encode(data.X[100:])), data.clean[100:]
    assert aodl.metrics.rmse(clean, fit) < 0.6 * aodl.metrics.rmse(clean, data.X[100:])


def test_noise_is_measured_and_its_alpha_codes_almost_none_of_it():
    data = aodl.datasets.make_synthetic(16, (40, 60), snr=6)
    noise = data.X - data.clean
    measured, _ = noise_and_rank(data.X, 1, data.X.std())
    assert measured == pytest.approx(noise.std(), rel=0.1)
    alpha = default_alpha(measured, (40, 60))
    model = aodl.AODL.from_dictionaries(np.eye(40), np.eye(60), alpha=alpha)
    assert model.encode(noise).nnz.mean() < 1


def test_the_chosen_alpha_scales_as_the_data_to_the_power_one_and_a_half():
    small, large = (aodl.AODL(max_iter=2).fit(stack() * scale).alpha_ for scale in (1, 100))
    assert large == pytest.approx(1000 * small)


def test_a_fit_stops_by_itself_and_reports_each_iteration():
    model = aodl.AODL(alpha=0.5).fit(stack())
    assert 1 < model.n_iter_ < model.max_iter
    assert {len(values) for values in model.history_.values()} == {model.n_iter_}
    assert model.history_["nnz"][-1] == aodl.metrics.nnz(model.codes_)


def test_a_callback_sees_each_iterate_and_can_stop_the_fit():
    seen = []
    model = aodl.AODL(alpha=0.5, callback=lambda m: seen.append(m.n_iter_) or m.n_iter_ == 3)
    assert model.fit(stack()).n_iter_ == 3
    assert seen == [1, 2, 3]


def test_verbose_shows_progress_and_changes_nothing(capsys):
    loud, silent = (aodl.AODL(max_nnz=9, verbose=v).fit(stack()) for v in (True, False))
    assert_same_models(loud, silent)
    assert_same_codes(loud.encode(stack()), silent.encode(stack()))
    shown = capsys.readouterr().err
    assert "learning: 100%" in shown
    assert "encoding: 100%" in shown


def test_random_state_decides_a_random_start():
    a, b, c = (aodl.AODL(alpha=1, init="random", random_state=s).fit(stack()) for s in (1, 1, 2))
    assert_same_models(a, b)
    assert not np.allclose(a.left_, c.left_)


def test_encode_follows_a_changed_budget():
    model = aodl.AODL(max_nnz=20, max_iter=3).fit(stack())
    assert model.set_params(max_nnz=6).encode(stack()).nnz.max() == 6


def test_fixed_dictionaries_have_a_default_error_that_any_budget_replaces():
    X, model = stack(), aodl.AODL.from_dictionaries(np.eye(9), np.eye(11))
    assert 0.08 < relative_error(X, model.decode(model.encode(X))) <= 0.1
    assert model.set_params(max_nnz=6).encode(X).nnz.max() == 6


@pytest.mark.parametrize("trouble", ["loud sample", "wild cell", "row offsets", "gaps"])
def test_the_default_alpha_follows_the_typical_sample(trouble):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((16, 32, 2)) @ rng.standard_normal((16, 2, 40))
    X += 0.2 * rng.standard_normal(X.shape)
    plain = aodl.AODL(max_iter=1).fit(X).alpha_
    if trouble == "loud sample":
        X[0] *= 100
    elif trouble == "wild cell":
        X[0, 0, 0] = 9999
    else:
        X = with_gaps(X) if trouble == "gaps" else X + 100 * rng.random((32, 1))
    assert aodl.AODL(max_iter=1).fit(X).alpha_ == pytest.approx(plain, rel=0.5)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"alpha": 1, "max_nnz": 9}, "at most one of .* got alpha=1 and max_nnz=9"),
        ({"max_nnz": 1}, "max_nnz must be at least 2"),
        ({"max_nnz": 9.5}, "max_nnz must be an integer.* got 9.5"),
        ({"alpha": -1}, "alpha must be .* got -1"),
        ({"alpha": np.nan}, "alpha must be a finite"),
        ({"alpha": (1, 0)}, r"alpha=\(1, 0\) has no optimum"),
        ({"max_error": 0}, "max_error must be .* above 0"),
        ({"max_l1": "big"}, "max_l1 must be .* got 'big'"),
        ({"rank": 0}, "rank must be .* got 0"),
        ({"rank": "full"}, "rank must be 'auto' or"),
        ({"rank": 2**30}, "rank=.* is too large"),
        ({"n_atoms": 5}, "n_atoms must be a pair"),
        ({"n_atoms": (5, 0)}, r"n_atoms\[1\] must be"),
        ({"solver": "omp"}, "solver must be one of 'cd', 'admm', got 'omp'"),
        ({"solver": "admm", "max_nnz": 9}, "solver='admm' takes alpha only"),
        ({"init": "svd"}, "init must be .* got 'svd'"),
        ({"init": (np.eye(11), np.eye(9))}, r"init\[0\] must have shape"),
        ({"init": (np.eye(9) * np.nan, np.eye(11))}, r"init\[0\] must be finite"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"tol": -1}, "tol must be"),
        ({"n_threads": 0}, "n_threads must be"),
        ({"random_state": "x"}, "random_state must be"),
        ({"callback": 3}, "callback must be"),
    ],
)
def test_bad_settings_are_refused_by_name(params, message):
    with pytest.raises((ValueError, TypeError), match=message):
        aodl.AODL(**params).fit(stack())


@pytest.mark.parametrize("init", ["auto", "tucker"])
@pytest.mark.core
def test_the_history_under_a_budget_does_not_saw(bikes, init):
    history = aodl.AODL(max_nnz=100, init=init, max_iter=16, tol=0).fit(bikes[0]).history_
    assert history["nnz"].min() > 98
    assert (history["rmse"][1:] < 1.005 * history["rmse"][:-1]).all()  # the ridge is not counted


@pytest.mark.parametrize("goal", [{}, {"max_nnz": 20}])
def test_a_callback_sees_whole_models_in_the_samples_precision(bikes, goal):
    def look(model):
        error = aodl.metrics.rmse(X, model.decode(model.codes_))
        assert model.history_["rmse"][-1] == pytest.approx(error, rel=1e-5)
        assert model.left_.dtype == model.codes_.Z.dtype == X.dtype

    X = bikes[0][:, :20]
    assert_same_models(aodl.AODL(callback=look, **goal).fit(X), aodl.AODL(**goal).fit(X))


@pytest.mark.parametrize("shape", [(8, 8), (6, 20)])
def test_noise_is_measured_where_most_samples_are_flat(shape):
    rng = np.random.default_rng(0)
    X = rng.normal(0, 25, (128, *shape))
    X[::10, :3] += 80
    assert noise_and_rank(X, 1, 32.0)[0] == pytest.approx(25, rel=0.06)
