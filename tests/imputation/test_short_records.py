"""With little evidence, fills stay near the straight line, and error bars stay honest."""

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

import aodl
from aodl._imputation.inputs.rescaling import Rescaling


def plant(steps, seed):
    """Columns that a line fills well, beside a daily cycle and noise, which it does not."""
    rng, t = np.random.default_rng(seed), np.arange(steps)
    wander = lfilter([1], [1, -0.9], rng.normal(size=(2, steps)))
    is_on = np.cumsum(rng.random(steps) < 0.06) % 2
    columns = {
        "counter": 1e4 + np.cumsum(rng.poisson(20, steps)),
        "switch": is_on,
        "energy": np.cumsum(is_on * rng.uniform(4, 6, steps) + 0.1 * rng.random(steps)),
        "smooth": gaussian_filter1d(wander[0], 6),
        "setting": 18 + np.cumsum(rng.random(steps) < 0.03) % 3,
        "warmth": 0.3 * wander[1] + 4 * np.sin(t * np.pi / 12),
        "noise": rng.normal(size=steps),
    }
    return pd.DataFrame(columns, pd.date_range("2024", periods=steps, freq="h"), dtype=float)


def lose(truth, outage, seed):
    rng = np.random.default_rng(seed)
    lost = (rng.random((len(truth) // outage + 1, truth.shape[1])) < 0.1).repeat(outage, 0)
    return truth.mask(lost[: len(truth)] | (rng.random(truth.shape) < 0.08))


def against_a_line(filled, truth, table):
    line = table.interpolate(limit_direction="both")
    ours, theirs = (((fill - truth)[table.isna()] ** 2).mean() ** 0.5 for fill in (filled, line))
    rounding = 1e-3 * truth.std() + 1e-12
    return (ours + rounding) / (theirs + rounding)


@pytest.mark.large
def test_columns_of_short_records_do_not_lose_to_a_line():
    inside, all_ratios = [], []
    for steps, outage in [(52, 1), (52, 4), (168, 8), (720, 30)]:
        truth = plant(steps, steps + outage)
        table = lose(truth, outage, 1)
        filled, std = aodl.Imputer(n_threads=1).fit_transform(table, return_std=True)
        ratios = against_a_line(filled, truth, table)
        all_ratios += ratios.tolist()
        covers = ((filled - truth).abs() <= 1.645 * std).astype(float)[table.isna()].mean()
        inside += covers.drop(["switch", "setting"]).tolist()  # those are nearly always exact
    # A column has two or three outages, so one in thirty can be unlucky.
    assert sorted(all_ratios)[-2] <= 1.1
    assert max(all_ratios) < 1.5
    assert ratios.warmth < 0.5  # a month is evidence enough
    assert 0.85 <= np.mean(inside) <= 0.95


def test_a_row_that_leaves_its_range_does_not_mislead_the_others():
    rng = np.random.default_rng(0)
    shared = lfilter([1], [1, -0.9], rng.normal(size=480))
    truth = pd.DataFrame(shared[:, None] + rng.normal(0, 0.3, (480, 3)))
    truth.iloc[240:, 0] += 20
    table = lose(truth, 12, 2)
    filled = aodl.Imputer(length=24, n_threads=1).fit(table[:240]).transform(table[240:])
    assert against_a_line(filled, truth[240:], table[240:]).max() <= 1.1


def test_a_large_row_that_is_read_every_third_hour_does_not_make_columns_unlike():
    X = np.random.default_rng(0).normal(size=(20, 4, 24))
    X[:, 0] = np.where(np.arange(24) % 3, np.nan, 16_000 + 3000 * X[:, 0])
    assert not Rescaling.of_columns(X).offset.any()
    assert Rescaling.of_columns(X[:, 1:] * 10.0 ** (np.arange(24) % 4)).offset.any()


@pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning", "ignore:X has .* wild reading")
@pytest.mark.parametrize("seed", range(6))
def test_codes_do_not_lose_to_the_mean_sample_on_a_few_missing_rows(seed):
    rng = np.random.default_rng(seed)
    truth = rng.gamma(0.5, 4, (40, 4, 30)) + rng.normal(size=(40, 1, 1))
    X = np.where(rng.random((40, 4, 1)) < 0.1, np.nan, truth)
    fills = aodl.AODL(max_iter=5).fit(X).impute(X), np.nanmean(X, 0)
    ours, mean = (np.mean((fill - truth)[np.isnan(X)] ** 2) ** 0.5 for fill in fills)
    assert ours <= 1.03 * mean
