"""Tables of mixed units: unbroken time, signs, error bars, DataFrames and long records."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter, gaussian_filter1d
from scipy.signal import lfilter

import aodl
from aodl._imputation import fitting, record
from aodl._imputation.inputs import period
from aodl._imputation.inputs.continuity import is_continuous

pytestmark = pytest.mark.filterwarnings("ignore:X has no observed cell in")


def station(days=60, seed=0):
    """Hourly columns that are smooth, rough, skewed, mostly zero, constant and ever rising."""
    rng, t = np.random.default_rng(seed), np.arange(24 * days)

    def wander(memory):
        x = lfilter([1], [1, -memory], rng.normal(size=t.size))
        return x * np.sqrt(1 - memory**2)

    haze = wander(0.95)
    columns = {
        "pressure": 101_200 + 800 * gaussian_filter1d(wander(0.98), 3),
        "temperature": 2 + 4 * wander(0.99) + 4 * np.sin(t * np.pi / 12),
        "dust": 4e-5 * np.exp(0.7 * haze + 0.3 * wander(0.8)),
        "soot": 9 * np.exp(0.7 * haze + 0.3 * wander(0.8)),
        "rain": np.round(np.maximum(wander(0.8) - 1, 0) * 4, 1),
        "gusts": rng.normal(size=t.size) * np.where(t // 60 % 2, 5, 0.5),
        "height": np.full(t.size, 212.5),
        "meter": 7e6 + 0.25 * t,
    }
    return pd.DataFrame(columns, pd.date_range("2024-01-01", periods=t.size, freq="h"))


def lose(truth, seed=1):
    """Single readings, and outages of 15 hours, which often run over midnight."""
    rng = np.random.default_rng(seed)
    long = (rng.random((len(truth) // 15 + 1, truth.shape[1])) < 0.08).repeat(15, 0)
    lost = long[: len(truth)] | (rng.random(truth.shape) < 0.1)
    lost[[0, -1]] = False
    return truth.mask(lost)


def errors(filled, truth, table):
    return np.sqrt(((filled - truth)[table.isna()] ** 2).mean())


TRUTH, LATER = station(), station(20, seed=3)
TABLE, NEW = lose(TRUTH), lose(LATER)
SHORT = TABLE.iloc[: 24 * 6, :3]
VARYING = list(TRUTH.columns[:6])


@pytest.fixture(scope="module")
def fitted():
    imputer = aodl.Imputer(n_threads=1)
    return imputer, *imputer.fit_transform(TABLE, return_std=True)


def test_no_column_loses_to_a_straight_line(fitted):
    imputer, filled, _ = fitted
    later = imputer.transform(NEW)
    gaining = ["temperature", "soot", "gusts"]
    # On the few later days, rounding moves dust's gain between none and 12%.
    cases = (filled, TRUTH, TABLE, [*gaining, "dust"]), (later, LATER, NEW, gaining)
    for result, truth, table, columns in cases:
        ours, line = errors(result, truth, table), errors(table.interpolate(), truth, table)
        assert (ours <= 1.1 * line + 1e-6 * truth.std()).all(), ours / line
        assert (ours < 0.95 * line)[columns].all(), ours / line


def test_each_column_keeps_its_sign(fitted):
    fills = fitted[1][TABLE.isna()]
    assert fills[["dust", "soot", "rain"]].min().min() >= 0
    assert fills.temperature.min() < 0


def test_error_bars_cover_by_column_and_by_length_of_gap(fitted):
    _, filled, std = fitted
    insides = [((filled - TRUTH).abs() <= 1.645 * std).astype(float)[TABLE.isna()]]
    for seed in (1, 2):  # one table has too few outages to show their coverage
        truth = station(seed=seed)
        table = lose(truth, seed + 1)
        fills, bars = aodl.Imputer(n_threads=1).fit_transform(table, return_std=True)
        insides.append(((fills - truth).abs() <= 1.645 * bars).astype(float)[table.isna()])
    inside = pd.concat(insides, ignore_index=True)[VARYING]
    gaps = inside.notna()
    assert inside[gaps].mean().between(0.8, 0.97).all()
    is_long = gaps & gaps.shift(2, fill_value=False) & gaps.shift(-2, fill_value=False)
    for part in (is_long, gaps & ~is_long):
        assert 0.85 < np.nanmean(inside[part]) < 0.95
    is_rough = np.arange(len(TABLE)) // 60 % 2 == 1
    bars = std.gusts.where(TABLE.gusts.isna())
    assert bars[is_rough].median() > 2 * bars[~is_rough].median()


@pytest.mark.large
def test_a_change_of_unit_changes_no_fill_beyond_rounding(fitted):
    factor = pd.Series({"soot": 1e9, "temperature": 1.8}).reindex(TRUTH.columns, fill_value=1)
    offset = 32 * (TRUTH.columns == "temperature")
    filled, std = aodl.Imputer(n_threads=1).fit_transform(TABLE * factor + offset, return_std=True)
    for got, expected in (((filled - offset) / factor, fitted[1]), (std / factor, fitted[2])):
        assert ((got - expected).abs().max() <= 1e-9 * TRUTH.abs().max()).all()


def test_consecutive_samples_inform_each_other_only_when_told(fitted):
    imputer, X, truth = fitted[0], aodl.io.split(NEW, 24), aodl.io.split(LATER, 24)
    alone, joined = imputer.transform(X), imputer.transform(X, consecutive=True)
    np.testing.assert_array_equal(alone[::-1], imputer.transform(X[::-1]))
    np.testing.assert_array_equal(joined, aodl.io.split(imputer.transform(NEW), 24))
    edges = np.s_[:, 0, ::23]  # the pressure around midnight
    assert np.abs(joined - truth)[edges].sum() < 0.8 * np.abs(alone - truth)[edges].sum()


def test_shuffled_samples_are_not_taken_for_consecutive():
    X = np.random.default_rng(0).permutation(aodl.io.split(TABLE.iloc[:480, :4], 24))
    imputer = aodl.Imputer(n_threads=1).fit(X)
    np.testing.assert_array_equal(imputer.transform(X, consecutive=True), imputer.transform(X))


def test_showers_do_not_hide_that_time_runs_on():
    truth = LATER[["rain", "meter"]]
    table = truth.copy()
    table.iloc[68:78] = np.nan  # over midnight
    filled = aodl.io.join(aodl.Imputer(n_threads=1).fit_transform(aodl.io.split(table, 24)), table)
    np.testing.assert_allclose(filled.meter - 7e6, truth.meter - 7e6, atol=1e-3)


@pytest.mark.parametrize("days", [1, 2, 3, 8, 20, 60])
def test_seams_tell_unbroken_time_from_shuffled(days):
    rng, X = np.random.default_rng(0), aodl.io.split(TABLE, 24)[:days]
    assert days < 20 or is_continuous(X)
    assert not any(is_continuous(rng.permutation(X)) for _ in range(50))
    assert not is_continuous(rng.poisson(0.3, (days, 400, 4)).astype(float))


def test_an_empty_or_infinite_table_is_refused_in_its_own_terms():
    table = SHORT.copy()
    table.iloc[30, 2] = np.inf
    with pytest.raises(ValueError, match="infinity in column 'dust' at 2024-01-02 06:00"):
        aodl.Imputer().fit(table)
    with pytest.raises(ValueError, match=r"needs a row and a column, but has shape \(0, 3\)"):
        aodl.Imputer().fit(table[:0])


def test_neighbouring_rows_of_a_field_inform_each_other():
    rng = np.random.default_rng(0)
    truth = gaussian_filter(rng.normal(size=(2, 60, 70)), (0, 2, 2))
    X = np.where(rng.random(truth.shape) < 0.6, np.nan, truth)
    imputer = aodl.Imputer(n_threads=1)
    line = pd.DataFrame(np.vstack(X)).interpolate(axis=1, limit_direction="both").to_numpy()
    assert np.std(imputer.fit_transform(X) - truth) < 0.5 * np.std(line - np.vstack(truth))
    assert imputer.options_["weights"]["cells"]["field"] > 0.3


def test_a_table_comes_back_in_its_own_form():
    table = SHORT.drop(SHORT.index[30:40]).iloc[::-1].astype({"dust": "f4"})
    table = table.assign(count=2**60 + np.arange(len(table)) % 2).tz_localize("Europe/Oslo")
    imputer = aodl.Imputer(n_threads=1)
    filled, std = imputer.fit_transform(table, return_std=True)
    assert imputer.length_ == 24
    assert filled.notna().all().all()
    pd.testing.assert_frame_equal(filled.where(table.notna()), table, check_exact=True)
    pd.testing.assert_frame_equal(std > 0, table.isna())


def test_length_mask_and_out_for_a_table():
    imputer, out = aodl.Imputer(length="12h", n_threads=1), np.empty(SHORT.shape)
    filled = imputer.fit_transform(SHORT.fillna(np.inf), mask=SHORT.notna(), out=out)
    assert imputer.length_ == 12
    np.testing.assert_array_equal(filled, out)
    plain = imputer.set_params(length=12).fit_transform(SHORT.reset_index(drop=True))
    assert ((plain - out).abs().mean() < 0.02 * SHORT.std()).all()  # it has no calendar


@pytest.mark.parametrize(
    ("step", "rows", "length"),
    [("5min", 2000, 288), ("min", 1440, 60), ("D", 400, 7), ("MS", 90, 12), ("h", 30, 5)],
)
def test_the_length_follows_the_calendar(step, rows, length):
    table = pd.DataFrame({"a": 1.0}, pd.date_range("2020", periods=rows, freq=step))
    assert period.sample_length(table) == length


@pytest.mark.parametrize("cycle", [7, 24, 108])
def test_the_length_of_a_table_without_times_follows_its_values(cycle):
    rng = np.random.default_rng(0)
    wave = np.sin(np.arange(20 * cycle) * 2 * np.pi / cycle)[:, None] ** 3
    table = pd.DataFrame(wave * [1, 50, 3] + rng.normal(0, 0.2, (len(wave), 3)) * [1, 50, 3])
    assert period.sample_length(lose(table)) == cycle


def test_a_saved_imputer_checks_new_tables(fitted, tmp_path):
    fitted[0].save(tmp_path / "m")
    for imputer in (aodl.load(tmp_path / "m"), pickle.loads(pickle.dumps(fitted[0]))):
        pd.testing.assert_frame_equal(imputer.transform(NEW), fitted[0].transform(NEW))
        for table, cause in [
            (NEW.iloc[:, ::-1], "another order"),
            (NEW.drop(columns="rain"), "other columns"),
            (NEW[::2], "a row every 7200 seconds"),
        ]:
            with pytest.raises(ValueError, match=cause):
                imputer.transform(table)


def test_a_row_far_outside_what_fit_saw_follows_its_own_readings(fitted):
    moved = NEW.assign(height=NEW.height + np.arange(len(NEW)), soot=NEW.soot + 1e5)
    filled = fitted[0].transform(moved)
    np.testing.assert_allclose(filled[["height", "soot"]], moved[["height", "soot"]].interpolate())
    assert (errors(filled, LATER, NEW) < 1.1 * errors(NEW.interpolate(), LATER, NEW))["dust"]


def test_bad_arguments(fitted):
    X = aodl.io.split(NEW, 24)
    out = np.empty(X.shape)
    for arguments, error, cause in [
        ({"out": X}, ValueError, "shares memory with X"),
        ({"out": out[1:]}, ValueError, "out must be a writeable array"),
        ({"out": out, "return_std": True}, TypeError, "pair of arrays"),
        ({"out": (out, out), "return_std": True}, ValueError, "share memory"),
        ({"consecutive": "yes"}, TypeError, "consecutive must be"),
    ]:
        with pytest.raises(error, match=cause):
            fitted[0].transform(X, **arguments)


@pytest.mark.large
def test_a_long_record_is_filled_in_windows(monkeypatch, tmp_path):
    monkeypatch.setattr(record, "WINDOW_CELLS", 24 * 4 * 24)
    truth = station(240).iloc[:, :4]
    table, imputer = lose(truth), aodl.Imputer(n_threads=1)
    X = np.ascontiguousarray(aodl.io.split(table, 24))
    out = tuple(np.lib.format.open_memmap(tmp_path / name, "w+", X.dtype, X.shape) for name in "ab")
    peaks = []
    for part in (slice(60), slice(None)):
        tracemalloc.start()
        imputer.fit_transform(X[part], return_std=True, out=(out[0][part], out[1][part]))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
    line = errors(table.interpolate(), truth, table)
    assert (errors(aodl.io.join(out[0], table), truth, table) < line).all()
    np.testing.assert_array_equal(out[1] > 0, np.isnan(X))


def test_a_long_void_is_bridged_and_not_modelled(monkeypatch):
    sizes, fit = [], fitting.fit
    monkeypatch.setattr(fitting, "fit", lambda X, *rest: sizes.append(len(X)) or fit(X, *rest))
    t = np.arange(24 * 1000)
    noise = np.random.default_rng(0).normal(0, 0.1, (2, t.size))
    truth = aodl.io.split(t / 5000 + np.sin(t * np.pi / 12) + noise, 24)
    X = truth.copy()
    X[10:990] = np.nan
    imputer = aodl.Imputer(n_threads=1)
    for filled in (imputer.fit_transform(X), imputer.transform(X, consecutive=True)):
        assert np.std(filled - truth) < 0.15
    assert sizes == [27]


def test_many_rows_are_modelled_in_panels(monkeypatch, tmp_path):
    monkeypatch.setattr(fitting, "PANEL_ROWS", 8)
    rng = np.random.default_rng(0)
    truth = np.tile(rng.normal(size=(10, 2, 24)), (1, 8, 1)) + rng.normal(0, 0.1, (10, 16, 24))
    X = np.where(rng.random(truth.shape) < 0.15, np.nan, truth)
    imputer = aodl.Imputer(n_threads=1)
    first = imputer.fit_transform(X)
    imputer.save(tmp_path / "m")
    for filled in (first, aodl.load(tmp_path / "m").transform(X)):
        assert np.std((filled - truth)[np.isnan(X)]) < 0.13


def test_exact_fills_of_a_resting_column_do_not_blow_up_its_error_bars():
    rng = np.random.default_rng(1)
    valve = np.cumsum(rng.random(2000) < 0.03) % 2 * 1.0
    table = pd.DataFrame({"valve": valve, "flow": valve * rng.normal(12, 1, 2000)})
    gappy = table.mask(rng.random(table.shape) < 0.1)
    std = aodl.Imputer().fit_transform(gappy, return_std=True)[1]
    assert (std.max() < table.max()).all()
