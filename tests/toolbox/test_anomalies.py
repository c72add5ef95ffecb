"""Planted faults are found, and scores mean what they say."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aodl
from aodl.patterns import _anomalies, anomaly_scores
from aodl.patterns._anomalies.factors import FactorModel

PARTS = ["sample", "row", "column", "cell"]


def counts(S=50, N=12, seed=0):
    rng = np.random.default_rng(seed)
    rush = [np.exp(-(((np.arange(24) - hour) / 2) ** 2)) for hour in (8, 13, 17)]
    rate = sum(rng.gamma(3, 20, (N, 1)) * rng.uniform(0.7, 1.3, (S, 1, 1)) * r for r in rush)
    return rng.poisson(5 + rate).astype(float)


def worst(scores):
    return np.unravel_index(np.nanargmax(scores), scores.shape)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("is_signed", [False, True])
def test_each_kind_of_part_is_found(gaps, is_signed):
    X = counts()
    X[41, 3] /= 2
    X[43, :, 20] += 25
    X[45, 7, 2] += 150
    X[47, 9] = 0
    seen = np.random.default_rng(1).random(X.shape) >= gaps
    seen[45, 7, 2] = True
    X = np.where(seen, X - 30 * is_signed, np.nan)
    _, (sample, row, column, cell) = _anomalies.score_parts(X[40:], X[:40], PARTS, None)
    assert set(np.argsort(sample)[-4:]) == {1, 3, 5, 7}
    assert row[[1, 5, 7]].argmax(1).tolist() == [3, 7, 9]
    assert row[[1, 5, 7], [3, 7, 9]].min() > max(row[::2].max(), 3)
    assert (column[3].argmax(), worst(cell[5])) == (20, (7, 2))
    np.testing.assert_array_equal(np.isnan(cell), ~seen[40:])


def test_faults_among_the_samples_do_not_mask_each_other():
    X = counts()
    X[10:20, 4], X[30, 8, 5] = 0, -9999
    X[35, 8] /= 2
    found = np.argwhere(anomaly_scores(X, per="row") > 5).tolist()
    assert found == [[s, 4] for s in range(10, 20)] + [[30, 8], [35, 8]]


def test_a_score_is_minus_the_log_of_a_tail_probability():
    X = np.random.default_rng(0).normal(size=(900, 6, 8)).cumsum(2)
    for scores in _anomalies.score_parts(X[300:], X[:300], PARTS, None)[1]:
        assert np.mean(scores > 0.301) == pytest.approx(0.5, abs=0.1)
        assert np.mean(scores > 1) == pytest.approx(0.1, abs=0.05)
        assert np.mean(scores > 2) < 0.025


def test_units_masks_and_the_kind_of_part_asked_for_do_not_matter():
    X, units = counts(20), np.geomspace(1e-12, 1e12, 12)[:, None]
    seen = np.random.default_rng(0).random(X.shape) > 0.1
    expected = _anomalies.score_parts(np.where(seen, X, np.nan), None, PARTS, None)[1]
    for per, scores in zip(PARTS, expected, strict=True):
        given = np.where(seen, X * units, np.inf)
        np.testing.assert_allclose(anomaly_scores(given, per=per, mask=seen), scores, atol=1e-6)


def test_a_row_is_predicted_by_its_gaussian_conditional_mean():
    rng = np.random.default_rng(0)
    V, x = 0.2 * rng.normal(size=(3, 4, 2)), 0.5 * rng.normal(size=12)
    x[7] = np.nan
    covariance = V.reshape(12, 2) @ V.reshape(12, 2).T + np.eye(12)
    rest = [4, 5, 6, 8, 9, 10, 11]
    expected = covariance[:4, rest] @ np.linalg.solve(covariance[np.ix_(rest, rest)], x[rest])
    model = FactorModel(np.zeros((3, 4)), np.ones((3, 1)), V, 1.0)
    np.testing.assert_allclose(model.predict(x.reshape(1, 3, 4))[0][0, 0], expected)


def test_oslos_holidays_stand_out_among_its_weekdays():
    bikes = aodl.datasets.load_oslo_bike(as_xarray=True)[:100, ::4].astype(np.float32)
    scores = anomaly_scores(bikes[np.is_busday(bikes.day.values.astype("M8[D]"))])
    assert (scores.dims, scores.dtype) == (("day",), np.float32)
    highest = set(scores.to_series().nlargest(5).index.strftime("%m-%d"))
    assert highest > {"05-13", "05-17", "05-24"}


def test_of_very_many_samples_some_are_learned_and_all_are_scored(monkeypatch):
    monkeypatch.setattr(_anomalies, "_MOST", 20)
    X = counts()
    X[np.arange(0, 50, 7), np.arange(8)] = 0
    assert anomaly_scores(X, per="row")[::7].argmax(1).tolist() == list(range(8))


@pytest.mark.parametrize("shape", [(6, 1, 1), (6, 1, 9), (6, 9, 1), (6, 3, 4)])
def test_degenerate_samples_get_finite_scores(shape):
    for X in np.zeros(shape), np.random.default_rng(0).normal(size=shape):
        assert all(np.isfinite(s).all() for s in _anomalies.score_parts(X, None, PARTS, None)[1])
        assert anomaly_scores(X[:1] + 100, X)[0] > 3


def test_parts_without_readings_get_nan():
    X = counts(12)
    X[3], X[:, 5] = np.nan, np.nan
    assert np.flatnonzero(np.isnan(anomaly_scores(X))).tolist() == [3]
    np.testing.assert_array_equal(np.isnan(anomaly_scores(X, per="row")), np.isnan(X).all(2))


def test_labels_are_matched():
    names = list("abcdefghijkl")
    X = xr.DataArray(counts(21), {"sensor": names}, ["day", "sensor", "hour"])
    X[20, 2] = 0
    assert anomaly_scores(X[20:], X[:20], per="row").idxmax("sensor").item() == "c"
    backwards = [pd.DataFrame(X[20].values, names)[::-1]]
    assert anomaly_scores(backwards, X[:20], per="row").argmax() == 9
    with pytest.raises(ValueError, match="in another order"):
        anomaly_scores(X[20:, ::-1], X[:20])


def test_bad_arguments():
    X = counts(8)
    with pytest.raises(ValueError, match=r"at least 5 samples .* usual has 4"):
        anomaly_scores(X, X[:4])
    with pytest.raises(ValueError, match=r"shape \(12, 24\), but usual has \(3, 24\)"):
        anomaly_scores(X, X[:, :3])
    with pytest.raises(ValueError, match="per must be one of"):
        anomaly_scores(X, per="day")
    with pytest.raises(ValueError, match="usual holds infinity"):
        anomaly_scores(X, X + np.inf)


def test_a_stuck_sensor_is_found_where_the_others_share_a_course_that_never_repeats():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 6, 24)) + 3 * rng.normal(size=(30, 1, 24))
    X[4, 2] = X[4, 2].mean()
    scores = anomaly_scores(X, per="row")
    assert np.argwhere(scores > 4).tolist() == [[4, 2]]


def test_a_moment_when_all_sensors_jump_together_is_an_odd_column_and_sample():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(30, 20, 12)) + rng.normal(size=(30, 1, 12))
    X[7, :, 5] += 10
    columns = anomaly_scores(X, per="column")
    assert columns[7, 5] == columns.max() > 3
    assert anomaly_scores(X).argmax() == 7
