"""Wild readings are found, set aside and handed back; real peaks are left alone."""

import warnings

import numpy as np
import pandas as pd
import pytest

import aodl
from aodl._data import outliers
from aodl.patterns import wild_readings


def traffic(seed=0):
    rng, slots = np.random.default_rng(seed), np.arange(48)
    rush = np.exp(-(((slots - 15) / 3) ** 2)) + np.exp(-(((slots - 35) / 4) ** 2))
    sizes = np.linspace(100, 900, 8)[:, None] * rng.uniform(0.7, 1.2, (14, 1, 1))
    return rng.poisson(40 + sizes * rush).astype(float)


def spoiled(X):
    X, flags = X.copy(), np.zeros(X.shape, bool)
    for where, value in [
        (np.s_[::3, 7, 20], 9999),
        (np.s_[2, 6, 4:9], -999),
        (np.s_[5, 1, 30], 1.3e7),
        (np.s_[8:10, 2], 57),
        (np.s_[11, 3, 10:45], 0),
    ]:
        X[where], flags[where] = value, True
    return X, flags


def test_codes_spikes_and_stuck_sensors_are_found():
    X, flags = spoiled(traffic())
    np.testing.assert_array_equal(wild_readings(X), flags)
    np.testing.assert_array_equal(wild_readings(X.astype("f")), flags)
    assert not wild_readings(X, mask=~flags).any()
    table = pd.DataFrame(np.hstack(X).T, pd.date_range("2024", periods=14 * 48, freq="30min"))
    expected = pd.DataFrame(np.hstack(flags).T, table.index)
    pd.testing.assert_frame_equal(wild_readings(table), expected)


def test_real_peaks_and_rests_are_not_wild():
    rng, X = np.random.default_rng(0), traffic()
    X[6, :3, 40:45] *= 60  # a festival
    X[:, 3] = np.round(rng.lognormal(0, 1.2, (14, 48)) * (rng.random((14, 48)) < 0.1), 1)  # rain
    X[9, 3, 10:14] = 12, 85, 40, 6  # a storm
    X[:, 4] *= np.abs(np.arange(48) - 24) < 9  # dark at night
    X[:, 5] = np.minimum(999 + np.cumsum(rng.integers(-1, 2, 14 * 48)), 1004).reshape(14, 48)
    X[:, 6] = np.arange(14)[:, None] // 5  # a setting
    X[:, 7] = 3
    assert not wild_readings(X).any()
    assert not wild_readings(aodl.datasets.make_synthetic().X).any()


def test_wild_readings_do_not_spoil_the_fills():
    truth = traffic()
    X, flags = spoiled(truth)
    lost = (np.random.default_rng(1).random(X.shape) < 0.2) & ~flags
    X[lost] = np.nan
    imputer = aodl.Imputer(n_threads=1)
    for run in (imputer.fit_transform, imputer.transform):
        with pytest.warns(UserWarning, match=f"{flags.sum()} wild.*wild_readings") as said:
            filled, std = run(X, return_std=True)
        assert len(said) == 1
        np.testing.assert_array_equal(filled[~lost], X[~lost])
        np.testing.assert_array_equal(std > 0, lost)
        assert np.std((filled - truth)[lost]) < 1.25 * np.sqrt(truth.mean())  # Poisson's noise


@pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
def test_a_dictionary_fit_warns(monkeypatch):
    (X, flags), model = spoiled(traffic()), aodl.AODL(max_nnz=10, max_iter=1)
    with pytest.warns(UserWarning, match=f"X has {flags.sum()} wild.*wild_readings"):
        model.fit(X)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*wild")
        model.fit(X, mask=~flags)
    monkeypatch.setattr(outliers.survey, "_SURVEYED_CELLS", 4 * X[0].size)
    with pytest.warns(UserWarning, match="the 4 samples of X that were checked have"):
        model.fit(X)


def test_a_true_plateau_is_not_a_stuck_sensor():
    rng = np.random.default_rng(0)
    use = rng.gamma(4, 1, 720)
    use[300:360] = 0  # a holiday
    meter = np.cumsum(use)
    frozen = np.cumsum(rng.gamma(4, 1, 720))
    frozen[300:360] = frozen[299]  # it counts on, but does not say so
    table = pd.DataFrame({"meter": meter, "frozen": frozen})
    table = table.mask(rng.random(table.shape) < 0.1)
    X = aodl.io.split(table, 24)
    flags = aodl.io.join(wild_readings(X).astype(float), table) > 0
    assert not flags.meter.any()
    assert flags.frozen[300:360].equals(table.frozen[300:360].notna())


def test_a_setting_can_step_far_from_all_that_came_before():
    values = np.r_[np.resize([20.0, 21.0, 19.5], 30).repeat(20), np.full(40, 60.0), np.full(80, 20)]
    values[100] = 60
    assert np.flatnonzero(wild_readings(values.reshape(30, 1, 24))).tolist() == [100]


@pytest.mark.parametrize("seed", range(20))
def test_the_quick_look_misses_nothing(seed):
    rng = np.random.default_rng(seed)
    X = np.round(rng.standard_t(1 + seed % 3, (3, 40, 30)), seed % 4)
    X[:, ::2] = np.maximum(X[:, ::2], 0)
    for row in rng.integers(40, size=10):
        X[rng.integers(3), row, rng.integers(30) :] = rng.choice([0, 0.123, 999, -99, 1e4])
    X[rng.random(X.shape) < 0.2] = X[:, 0] = np.nan
    assert outliers.count_outliers(X) == outliers.Screen.learn(X)(X, True).sum() > 0


def test_nights_neither_hide_a_stuck_sensor_nor_pass_for_one():
    rng, hours = np.random.default_rng(0), np.arange(720)
    power = np.maximum(np.sin(hours * np.pi / 12 - 1.6), 0) * rng.uniform(0.5, 1, 720)
    noisy = np.where(power > 0, power, rng.normal(0, 1e-4, 720))
    power[108:138], noisy[300:316] = 0.62, 0
    X = np.stack([power, noisy]).reshape(2, 30, 24).swapaxes(0, 1)
    flags = wild_readings(X)
    assert np.flatnonzero(flags[:, 0]).tolist() == list(range(108, 138))
    assert outliers.count_outliers(X) == flags.sum() == 30
