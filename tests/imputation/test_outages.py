"""Long outages, true totals and physical limits."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter
from scipy.signal import lfilter

import aodl
from aodl._imputation.ensemble import training
from aodl._imputation.learners.two_way import fit as two_way_fit

pytestmark = pytest.mark.filterwarnings("ignore:X has no observed cell in")


@pytest.fixture(scope="module", autouse=True)
def with_the_effort_of_a_large_table():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(two_way_fit, "SMALL", 0)
        patch.setattr(training, "MOST_FOLDS", 2)
        yield


def wander(rng, count, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=count))


def rms(errors):
    return np.sqrt(np.nanmean(np.square(np.asarray(errors, float))))


def around(errors):
    return (errors + 180) % 360 - 180


def site(hours=24 * 7 * 20):
    rng, times = np.random.default_rng(0), pd.date_range("2024-01-01", periods=hours, freq="h")
    hour, wind = times.hour.to_numpy(), 8 + 3.5 * wander(rng, hours, 0.9)
    rush = np.where(times.day_of_week < 5, np.sin(hour * np.pi / 12) ** 4, 0.2)
    sky = 1 / (1 + np.exp(wander(rng, hours, 0.9) - 1))
    columns = {
        "cars": (300 + 4000 * rush) * rng.lognormal(0, 0.08, hours),
        "wind": wind,
        "power": np.clip(2 * (wind**3 - 27) * rng.normal(1, 0.05, hours), -2, 3600),
        "sun": 800 * sky * np.maximum(0.15 - np.cos(hour * np.pi / 12), 0),
        "rain": np.round((wander(rng, hours, 0.4) > 0.3) * rng.gamma(0.9, 5, hours), 1),
        "gas": 4e4 + np.cumsum((rng.random(hours) < 0.9 * rush) * rng.gamma(8, 0.5, hours)),
        "direction": np.round(60 * wander(rng, hours, 0.98)) % 360,
    }
    return pd.DataFrame(columns, times)


TRUTH = site()
LOST = np.repeat(np.random.default_rng(1).random((len(TRUTH) // 12, 7)) < 0.2, 12, 0)
LOST[:, 1] = False
LOST[24 * 70 : 24 * 86, 0] = LOST[-24 * 4 + 2 :, 3] = True
TABLE = TRUTH.mask(LOST)
SHORT = TABLE.iloc[:240]


@pytest.fixture(scope="module")
def fitted():
    imputer = aodl.Imputer(circular={"direction": 360}, n_threads=1)
    return imputer, *imputer.fit_transform(TABLE, return_std=True)


@pytest.fixture
def imputer(fitted):
    return pickle.loads(pickle.dumps(fitted[0]))


def test_a_long_outage_has_weekends(fitted):
    times, out = TABLE.index, slice(24 * 70, 24 * 86)
    usual = TABLE.cars.groupby([times.day_of_week, times.hour]).transform("mean")
    assert rms((fitted[1].cars - TRUTH.cars)[out]) < 1.15 * rms((usual - TRUTH.cars)[out])


def test_a_gap_that_opens_at_night_and_never_closes_has_sunny_days(fitted):
    assert fitted[1].sun[-72:].max() > 0.6 * TRUTH.sun[-72:].max()


def test_a_curved_link_is_used_and_a_resting_column_stays_in_range(fitted):
    fills = fitted[1].power[TABLE.power.isna()]
    curve = TABLE.power.groupby((TABLE.wind * 2).round()).transform("mean")
    assert rms(fills - TRUTH.power) < 1.1 * rms((curve - TRUTH.power)[fills.index])
    assert fills.between(-2, 3600).all()


def test_fills_add_up(fitted):
    assert fitted[1].rain[TABLE.rain.isna()].mean() == pytest.approx(TABLE.rain.mean(), rel=0.07)


def test_a_meter_does_not_fall(fitted):
    assert fitted[1].gas.is_monotonic_increasing
    assert fitted[0].transform(TABLE[500:900]).gas.is_monotonic_increasing


@pytest.mark.parametrize("sign", [1, -1])
def test_a_meter_keeps_its_rate_in_gaps_at_both_ends(sign):
    rises = np.random.default_rng(0).gamma(5, 1, 480)
    truth = pd.DataFrame({"meter": 1e6 + sign * rises.cumsum()}, TRUTH.index[:480])
    table = truth.copy()
    table.iloc[:40] = table.iloc[-40:] = np.nan
    imputer = aodl.Imputer()
    filled, std = imputer.fit_transform(table, return_std=True)
    errors = (filled - truth).abs()
    assert errors.meter.max() < 0.2 * rises[:40].sum()
    assert (errors <= 3 * std).meter.all()
    np.testing.assert_allclose(imputer.transform(table), filled, rtol=1e-9)


def test_north_is_filled_as_north(fitted):
    _, filled, std = fitted
    gaps = TABLE.direction.isna()
    errors = around(filled.direction - TRUTH.direction)[gaps]
    assert errors.abs().max() < 90
    assert filled.direction.between(0, 360).all()
    assert 0.8 < np.mean(errors.abs() <= 1.645 * std.direction[gaps]) < 0.98


def test_an_undeclared_angle_and_an_empty_column_are_named():
    with pytest.warns(UserWarning, match="'direction'|'spare'") as said:
        aodl.Imputer().fit(TABLE[["direction"]][:1000].assign(spare=np.nan))
    assert ["column 'spare'" in str(said[0].message), len(said)] == [True, 2]
    assert str(said[1].message).endswith("circular={'direction': 360}")


def test_accuracy_foretells_the_errors(fitted):
    accuracy = pd.DataFrame(fitted[0].accuracy_)
    for name in ("cars", "power", "rain", "direction"):
        own, error = (
            accuracy[accuracy.column == name],
            (fitted[1] - TRUTH)[name][TABLE[name].isna()],
        )
        assert own.gaps.sum() == len(error)
        foretold = np.sqrt(np.average(own.rmse**2, weights=own.gaps))
        assert 0.7 < foretold / rms(around(error) if name == "direction" else error) < 1.4
        assert 0.85 < np.average(own.coverage, weights=own.hidden) < 0.97
    long = accuracy.query("column == 'cars' and shortest > 4")
    assert (long.rmse < long.line_rmse / 3).all()


def test_draws_are_plausible_and_their_totals_cover(imputer):
    table = TABLE[:1500]
    draws, filled = np.array(imputer.sample(table, 100)), imputer.transform(table)
    assert (draws == table.to_numpy())[:, table.notna()].all()
    low, high = draws.min((0, 1)), draws.max((0, 1))
    assert (low[[2, 3, 4, 6]] >= [-2, 0, 0, 0]).all()
    assert (high[[2, 6]] <= [3600, 360]).all()
    assert np.diff(draws[..., 5]).min() >= 0
    gaps = table.rain.isna()
    assert draws[:, gaps, 4].mean() == pytest.approx(filled.rain[gaps].mean(), rel=0.05)
    dry = np.mean(draws[:, gaps, 4] == 0)  # most hours are, though no mean is
    assert dry == pytest.approx(np.mean(TRUTH.rain == 0), abs=0.15)
    assert (high[[3, 4]] <= 1.5 * TRUTH[["sun", "rain"]].max()).all()
    totals = draws.reshape(100, -1, 12, 7).sum(2)
    truth = TRUTH[:1500].to_numpy().reshape(-1, 12, 7).sum(1)
    low, high = np.quantile(totals, [0.05, 0.95], 0)
    assert 0.8 <= ((low <= truth) & (truth <= high))[:, :5][LOST[:1500:12, :5]].mean() <= 0.97


@pytest.mark.parametrize("max_gap", [12, "12h", pd.Timedelta("12.5h")])
def test_longer_gaps_stay_empty(imputer, max_gap, tmp_path):
    table = SHORT[5:].drop(SHORT.index[100])
    imputer.set_params(max_gap=max_gap).save(tmp_path / "m")
    filled, std = aodl.load(tmp_path / "m").transform(table, return_std=True)
    gaps = table.asfreq("h").isna()
    spans = gaps.apply(lambda column: column.groupby((~column).cumsum()).transform("sum"))
    expected = (gaps & (spans > 12)).loc[table.index]
    assert 0 < expected.sum().sum() < table.isna().sum().sum()
    pd.testing.assert_frame_equal(filled.isna(), expected)
    pd.testing.assert_frame_equal(std.isna(), expected)


def test_weekends_are_no_gaps_among_business_days():
    table = pd.DataFrame({7: TRUTH.wind[:60].to_numpy()}, pd.bdate_range("2024-01-01", periods=60))
    table.iloc[[5, 14, 15]] = np.nan  # a Monday, and a Friday with the Monday after it
    imputer = aodl.Imputer(max_gap=1)
    assert np.flatnonzero(imputer.fit_transform(table).isna()).tolist() == [14, 15]
    accuracy = pickle.loads(pickle.dumps(imputer)).accuracy_
    assert (set(accuracy["column"]), accuracy["gaps"].sum()) == ({7}, 3)


def test_the_hour_that_clocks_skip_is_no_gap(imputer):
    table = TRUTH[:48].set_axis(pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Oslo"))
    table = table.copy()
    table.iloc[23:29, 0] = np.nan
    left = [imputer.set_params(max_gap=n).transform(table).cars.isna().sum() for n in ("6h", "5h")]
    assert left == [0, 6]


def test_max_gap_in_a_stack_counts_across_samples_only_if_they_are_consecutive(imputer):
    X = aodl.io.split(TRUTH[:96], 24).copy()
    X[1, 0, -4:] = X[2, 0, :4] = np.nan
    imputer.set_params(max_gap=5)
    assert np.isnan(imputer.transform(X, consecutive=True)).sum() == 8
    assert not np.isnan(imputer.transform(X)).any()


def test_bounds_hold_fills_and_draws_but_not_readings(imputer):
    imputer.set_params(bounds={"cars": (1000, 2000), "sun": (None, 50)})
    for filled in (imputer.transform(SHORT), *imputer.sample(SHORT, 3)):
        fills = filled[SHORT.isna()]
        assert 1000 <= fills.cars.min() < fills.cars.max() <= 2000
        assert fills.sun.max() <= 50
        pd.testing.assert_frame_equal(filled[SHORT.notna()], SHORT)


@pytest.mark.parametrize(
    ("params", "error", "text"),
    [
        ({"bounds": {"car": (0, 1)}}, ValueError, "bounds names 'car', which is none of 'cars'"),
        ({"bounds": {"cars": (2, 1)}}, ValueError, "low <= high"),
        ({"bounds": {"cars": 5}}, TypeError, r"needs \(low, high\) for 'cars'"),
        ({"circular": {"direction": 0}}, ValueError, "period of 'direction'"),
        ({"max_gap": "soon"}, ValueError, "max_gap must be"),
        ({"max_gap": -1}, ValueError, "max_gap must be"),
        ({"max_gap": "6h"}, ValueError, "needs a table with times"),
    ],
)
def test_bad_options(params, error, text):
    with pytest.raises(error, match=text):
        aodl.Imputer(**params).fit(SHORT.reset_index(drop=True))


def test_one_row_is_filled_as_of_its_own_time(imputer, recwarn):
    rows = (TRUTH.iloc[[hour, 0, 1]].iloc[:1].assign(cars=np.nan) for hour in (6, 12, 24 * 5 + 6))
    rush, noon, saturday = (imputer.transform(row).cars.item() for row in rows)
    assert rush > 2 * max(noon, saturday)
    assert not recwarn


def test_a_numbered_table_keeps_its_phase():
    rng, t = np.random.default_rng(0), np.arange(24 * 45)
    truth = pd.DataFrame({"a": np.exp(2 * np.cos(t * np.pi / 12)) + rng.normal(0, 0.3, t.size)})
    table = truth.mask(np.repeat(rng.random(t.size // 18) < 0.2, 18)[:, None])
    imputer, later = aodl.Imputer().fit(table[:728]), table[728:]
    for new in (later, later.reset_index(drop=True)):
        errors = imputer.transform(new).to_numpy() - truth[728:].to_numpy()
        assert rms(errors[later.isna()]) < 0.4


def test_daily_readings_follow_the_year_into_a_later_table():
    rng, days = np.random.default_rng(0), pd.date_range("2018-03-01", periods=1800)
    season = 10 * np.cos(2 * np.pi * days.day_of_year.to_numpy() / 365.25)
    truth = pd.DataFrame({"warmth": season + 2 * wander(rng, 1800, 0.7)}, days)
    table = truth.mask(np.repeat(rng.random(60) < 0.15, 30)[:, None])
    table[1560:] = np.nan
    filled = aodl.Imputer().fit(table[:1400]).transform(table[1403:])
    assert rms((filled - truth)[1560:]) < 2.6


def test_a_missing_row_on_a_holiday_follows_the_other_rows():
    rng, slots = np.random.default_rng(0), np.arange(24)
    sizes = rng.uniform(200, 1000, (12, 1))
    courses = np.tile(0.1 + np.sin(slots * np.pi / 12) ** 4, (40, 1, 1))
    courses[17] = 0.1 + 0.3 * np.sin(slots * np.pi / 24) ** 2
    truth = rng.poisson(sizes * courses * rng.normal(1, 0.03, (40, 1, 1))).astype(float)
    X = np.where(rng.random((40, 12, 1)) < 0.1, np.nan, truth)
    X[17, 3] = np.nan
    errors = (aodl.Imputer().fit_transform(X) - truth)[17, 3], (truth.mean(0) - truth[17])[3]
    assert rms(errors[0]) < 0.25 * rms(errors[1])


def test_empty_dates_do_not_spoil_a_stack_of_images():
    rng = np.random.default_rng(0)
    maps = gaussian_filter(rng.normal(size=(3, 24, 24)), (0, 1, 1))
    truth = np.tensordot(rng.normal(size=(40, 3)), maps / maps.std(), 1) + rng.normal(
        size=(40, 1, 1)
    )
    truth += rng.normal(0, 0.1, truth.shape)
    clouds = gaussian_filter(rng.normal(size=truth.shape), (0, 5, 5))
    lost = (clouds > np.median(clouds, (1, 2), keepdims=True)) & (rng.random((40, 1, 1)) < 0.4)
    X, is_overcast = np.where(lost, np.nan, truth), rng.random(40) < 0.35
    X[is_overcast] = np.nan
    assert rms((aodl.Imputer().fit_transform(X) - truth)[~is_overcast][lost[~is_overcast]]) < 0.2


def assert_same_fills(got, expected, share):
    """Fills and deviations, to an RMS `share` of the latter, and to five times that in each gap.

    Conjugate gradients stop early, so on a hard system another build's rounding moves the fills.
    """
    std, off = expected[1], np.abs(np.array(got) - expected)
    assert (off <= 5 * share * std).all()
    assert (np.mean((off[:, std > 0] / std[std > 0]) ** 2, axis=1) < share**2).all()


@pytest.mark.core
@pytest.mark.parametrize(
    ("name", "consecutive", "share"),
    [("table", True, 5e-4), ("table", False, 0.05), ("field", False, 0.05)],
)
def test_imputers_of_release_0_2_give_the_fills_that_they_gave(name, consecutive, share):
    folder = Path(__file__).parents[1] / "fixtures" / "imputers-0.2"
    expected, imputer = np.load(folder / "expected.npz"), aodl.load(folder / f"{name}.aodl")
    X = expected[name]
    if name == "table":
        times = pd.date_range("2024-02-14", periods=len(X), freq="3h")
        X = pd.DataFrame(X, times, imputer.get_feature_names_out())
    for copy in (imputer, pickle.loads(pickle.dumps(imputer))):
        got = copy.transform(X, return_std=True, consecutive=consecutive)
        assert_same_fills(got, expected[f"{name}-{consecutive}"], share)
    assert pd.DataFrame(imputer.accuracy_).empty
    with pytest.raises(ValueError, match="fit again"):
        imputer.sample(X, 2)


def test_the_same_instants_in_another_zone_get_the_same_fills():
    table = SHORT[["sun"]].tz_localize("Europe/Oslo")
    imputer = aodl.Imputer().fit(table)
    filled = imputer.transform(table.tz_convert("America/New_York"))
    np.testing.assert_array_equal(filled, imputer.transform(table))


def test_nights_are_filled_with_darkness_and_dry_hours_with_drizzle(fitted):
    fills, is_night = fitted[1][TABLE.isna()], (TABLE.index.hour + 3) % 24 <= 6
    assert set(fills.sun[is_night].dropna()) == {0}
    assert np.mean(fills.sun[TRUTH.sun > 0] == 0) == 0
    assert np.mean(fills.rain.dropna() == 0) < 0.02


def test_a_trend_and_its_cycle_go_on_into_gaps_at_both_ends():
    rng, t = np.random.default_rng(0), np.arange(120)
    sales = 100 + t + 20 * np.sin(t * np.pi / 6) + rng.normal(size=120)
    truth = pd.DataFrame({"sales": sales}, pd.date_range("2010", periods=120, freq="MS"))
    table = truth.copy()
    table.iloc[:12] = table.iloc[-12:] = np.nan
    assert (aodl.Imputer().fit_transform(table) - truth).abs().sales.max() < 5


@pytest.mark.parametrize("step", ["h", "15min"])
def test_the_hour_that_comes_twice_is_filled_in_real_time(step, recwarn):
    times = pd.date_range("2024-10-26 20:00", periods=48, freq=step, tz="Europe/Oslo")
    t = np.arange(48) - np.flatnonzero(times.tz_localize(None).duplicated())[0]
    truth = pd.DataFrame({"meter": 500 + 5.0 * t, "vane": (2 * t + 1.0) % 360}, times)
    table = truth.mask(np.isin(t, (0, 1) if step == "15min" else 0)[:, None].repeat(2, 1))
    filled, std = aodl.Imputer(circular={"vane": 360}).fit_transform(table, return_std=True)
    pd.testing.assert_frame_equal(filled, truth)
    pd.testing.assert_frame_equal(std > 0, table.isna())
    assert not recwarn


def test_draws_cover_the_totals_of_showers():
    rng, hours = np.random.default_rng(0), 3600
    rain = np.round(4 * np.maximum([wander(rng, hours, 0.8) - 1 for _ in range(3)], 0) ** 1.5, 1).T
    lost = rng.random((hours // 24, 3)) < 0.25
    table = pd.DataFrame(rain, pd.date_range("2024", periods=hours, freq="h"))
    table = table.mask(lost.repeat(24, 0))
    totals = np.reshape(aodl.Imputer().fit(table).sample(table, 100), (100, -1, 24, 3)).sum(2)
    low, high = np.quantile(totals, [0.05, 0.95], 0)
    true = rain.reshape(-1, 24, 3).sum(1)
    assert 0.82 <= ((low <= true) & (true <= high))[lost].mean() <= 0.97


@pytest.mark.core
@pytest.mark.parametrize(("name", "share"), [("table", 0.004), ("field", 0.12)])
def test_imputers_of_release_0_3_give_the_fills_that_they_gave(name, share):
    folder = Path(__file__).parents[1] / "fixtures" / "imputers-0.3"
    expected, imputer = np.load(folder / "expected.npz"), aodl.load(folder / f"{name}.aodl")
    X = expected[name]
    if name == "table":
        X = pd.DataFrame(X, TRUTH.index[: len(X)], imputer.get_feature_names_out())
    assert_same_fills(imputer.transform(X, return_std=True), expected[f"{name}-filled"], share)


def test_a_meter_that_was_replaced_and_corrected_is_still_a_meter():
    truth = TRUTH[["gas"]][:1200].copy()
    truth.iloc[300:] -= truth.gas.iloc[300]
    truth.iloc[500] = truth.iloc[499] - 0.01
    table = truth.mask(LOST[:1200, 5:6] & (np.arange(1200) > 510)[:, None])
    table.iloc[-168:] = np.nan
    filled = aodl.Imputer().fit_transform(table).gas
    assert filled.iloc[510:].is_monotonic_increasing
    assert np.ptp(filled.iloc[-168:]) == pytest.approx(np.ptp(truth.gas.iloc[-168:]), rel=0.3)


def test_slips_of_the_user_are_named(imputer):
    with pytest.warns(UserWarning, match="'direction' runs from .* period in circular is 6.28"):
        aodl.Imputer(circular=2 * np.pi).fit(SHORT[["direction"]][:30])
    for call in (aodl.Imputer().fit, imputer.transform):
        with pytest.raises(ValueError, match=r"X\.to_frame\(\)"):
            call(SHORT.cars)
    with pytest.raises(ValueError, match="max_gap must be"):
        aodl.Imputer(max_gap="2MS").fit(SHORT)
