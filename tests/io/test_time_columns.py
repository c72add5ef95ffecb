"""No sensor is taken for time, and no time for a sensor, in silence."""

import numpy as np
import pandas as pd
import pytest

from aodl import io

pytestmark = pytest.mark.filterwarnings("error")

HOURS = pd.date_range("2024-03-13", periods=30, freq="h").delete([5, 6])
DAYS = pd.date_range("2024-03-01", periods=30).delete([5, 6])
ROW = np.arange(28)
NOISE = np.random.default_rng(0).uniform(1, 99, 28).round(2)


@pytest.fixture
def read(tmp_path):
    def read(head, labels, sensors=None, **options):
        sensors = pd.DataFrame(sensors or {"a": NOISE})
        lines = sensors.to_csv(index=False).splitlines()
        rows = (f"{label},{line}\n" for label, line in zip([head, *labels], lines, strict=True))
        (tmp_path / "x.csv").write_text("".join(rows))
        return io.read_csv(tmp_path / "x.csv", **options)

    return read


@pytest.mark.parametrize(
    "sensors",
    [
        {"a": NOISE, "HR": ROW % 7},
        {"hr": 60 + ROW % 7, "a": NOISE},
        {"NO": ROW + NOISE / 100, "NO2": NOISE},
        {"ts": NOISE, "a": NOISE},
        {"t": ROW + NOISE / 100, "a": NOISE},
        {"MO": NOISE.astype(int), "MN": ROW % 5},
        {"day": NOISE.astype(int), "night": ROW % 5},
    ],
)
def test_a_sensor_beside_dates_may_have_the_name_of_a_time(read, sensors):
    frame = read("date", DAYS.strftime("%F"), sensors)
    assert list(frame) == list(sensors)
    assert list(frame.index) == list(DAYS)


@pytest.mark.parametrize("sensors", [{"min": ROW % 9, "max": NOISE}, {"a": NOISE, "mm": ROW % 3}])
def test_a_sensor_is_not_the_minute(read, sensors):
    frame = read("year,month,day,hour", HOURS.strftime("%Y,%m,%d,%H"), sensors)
    assert list(frame) == list(sensors)
    assert list(frame.index) == list(HOURS)


def test_a_file_s_name_is_no_time(read):
    labels = HOURS.strftime("%Y-%m-%dT%H%M%S_AIU.ghg,%F,%H:%M")
    with pytest.warns(UserWarning, match="'filename' holds text"):
        assert list(read("filename,date,time", labels).index) == list(HOURS)


def test_a_year_and_its_day_are_a_calendar_after_a_logger_s_number(read):
    assert list(read("array,year,doy,hhmm", HOURS.strftime("101,%Y,%j,%H%M")).index) == list(HOURS)


def test_a_clock_among_the_sensors_moves_no_row(read):
    sensors = {"a": NOISE, "sunrise": [f"06:{59 - k}" for k in ROW]}
    with pytest.warns(UserWarning, match="'sunrise' holds text"):
        assert list(read("date", DAYS.strftime("%F"), sensors).index) == list(DAYS)


@pytest.mark.parametrize(
    ("head", "labels", "times"),
    [
        ("MESS_DATUM", HOURS.strftime("%Y%m%d%H"), HOURS),
        ("open_time", HOURS.as_unit("ms").asi8, HOURS),
        ("start_date,end_date", DAYS.strftime("%Y%m%d,%Y%m%d"), DAYS),
        ("time", HOURS.strftime("%d/%m/%Y %I:%M %p").str.replace("M", ".m."), HOURS),
        (
            "year,quarter",
            [f"{2000 + k // 4},Q{k % 4 + 1}" for k in ROW],
            pd.date_range("2000", periods=28, freq="QS"),
        ),
    ],
)
def test_more_forms_of_time(read, head, labels, times):
    frame = read(head, labels)
    assert list(frame) == ["a"]
    assert list(frame.index) == list(times)


@pytest.mark.parametrize(
    ("head", "labels", "time"),
    [
        ("when", HOURS.as_unit("s").asi8, [0]),
        ("Jahr,Monat,Tag,Stunde", HOURS.strftime("%Y,%m,%d,%H"), [0, 1, 2, 3]),
    ],
)
def test_times_under_unknown_names_are_noticed(read, head, labels, time):
    with pytest.warns(UserWarning, match=r"looks like time.*time=\[0"):
        read(head, labels)
    assert list(read(head, labels, time=time).index) == list(HOURS)


@pytest.mark.parametrize(("head", "step"), [("time", 60), ("time (ms)", 1)])
def test_elapsed_time_is_not_a_spreadsheets_days(read, head, step):
    assert read(head, 36000 + step * ROW).index[0] == "36000"


@pytest.mark.parametrize(
    ("head", "form", "is_given"),
    [("date", "%m/%d/%y", False), ("date", "%m/%d/%y", True), ("yy,mm,dd", "%y,%m,%d", False)],
)
def test_short_years_stay_in_order(read, head, form, is_given):
    days = pd.date_range("1968-12-18", periods=28)
    frame = read(head, days.strftime(form), date_format=form if is_given else None)
    assert list(frame.index) == list(days)


@pytest.mark.parametrize(
    "column",
    [
        np.full(28, -9999),
        np.where(ROW == 9, -9999, NOISE),
        np.where(ROW % 9, 0, -9999),
        np.select([ROW % 9 == 0, ROW % 9 == 1], [-9999, -8888], NOISE),
    ],
)
def test_nines_are_noticed_among_any_readings(read, column):
    with pytest.warns(UserWarning, match=r"na_values=\[-9999(, -8888)?\]"):
        read("date", DAYS, {"a": column})


def test_a_gap_code_may_have_been_a_float32(read):
    column = np.where(ROW % 9, NOISE, float(np.float32(-999.9)))
    frame = read("date", DAYS, {"a": column}, na_values=-999.9)
    assert frame["a"].isna().tolist() == (ROW % 9 == 0).tolist()


@pytest.mark.parametrize("minutes", [30, 15, 10, 6])
@pytest.mark.parametrize(
    ("head", "label"),
    [
        ("Year,DoY,Hour", "{t.year},{t.day_of_year},{hour:.4g}"),
        ("Year,DoY,Time", "{t.year},{t.day_of_year},{hour:.2f}"),
        ("date,hour", '{t:%F},"{comma}"'),
        ("year,month,day,hr", "{t:%Y,%m,%d},{hour:.3f}"),
        ("Year,DoY", "{t.year},{day:.4f}"),
    ],
)
def test_decimal_hours_and_days(read, head, label, minutes):
    times = pd.date_range("2021-12-31 22:00", periods=28, freq=f"{minutes}min")
    labels = [
        label.format(t=t, hour=h, comma=f"{h:g}".replace(".", ","), day=t.day_of_year + h / 24)
        for t, h in zip(times, times.hour + times.minute / 60, strict=True)
    ]
    frame = read(head, labels)
    assert (list(frame), list(frame.index)) == (["a"], list(times))


def test_a_flux_year_may_end_on_its_day_366(read):
    times = pd.date_range(end="1999-01-01", periods=28, freq="30min")
    labels = [f"1998,365,{t.hour + t.minute / 60:g}" for t in times[:-1]]
    assert list(read("Year,DoY,Hour", [*labels, "1998,366,0"]).index) == list(times)


def test_hours_of_sunshine_are_no_clock(read):
    frame = read("date", DAYS.strftime("%F"), {"hour": (NOISE / 9).round(1), "a": NOISE})
    assert (list(frame), list(frame.index)) == (["hour", "a"], list(DAYS))
