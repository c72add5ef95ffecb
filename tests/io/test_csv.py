"""A CSV as people save it gives the clean file's result, or a message that names the cause."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aodl import io

pytestmark = pytest.mark.filterwarnings("error")

TIMES = pd.date_range("2024-03-11", periods=16, freq="6h")
NAMES = ["Tøyen", "Café Nord", "T"]
VALUES = np.random.default_rng(0).uniform(-500, 3000, (16, 3)).round(2)
VALUES[3, 1] = VALUES[9, 2] = np.nan


def table(sep=",", time=str, number=str, gap="", head="time"):
    rows = [[head, *NAMES]]
    for when, row in zip(TIMES, VALUES, strict=True):
        rows.append([time(when), *(gap if np.isnan(v) else number(v) for v in row)])
    return "".join(sep.join(row) + "\n" for row in rows)


def dated(form, **options):
    return table(time=lambda when: when.strftime(form), **options)


def with_line(text, at, line):
    lines = text.splitlines()
    return "\n".join([*lines[:at], line, *lines[at:]])


CLEAN = table()
UNDATED = re.sub(r"(?m)^[^,]*,", "", CLEAN)
SWAP = str.maketrans(",.", ".,")
SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": table("\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": table(";").translate(SWAP),
    "quoted decimal commas": table(number=lambda v: f'"{v}"'.translate(SWAP)),
    "thousands": table(";", number=lambda v: f"{v:,}".translate(SWAP)),
    "spaced thousands": table(number=lambda v: f"{v:,}".replace(",", "\u00a0")),
    "minus sign": table(number=lambda v: str(v).replace("-", "\u2212")),
    "padding": table(" , "),
    "sep line": "sep=;\n" + table(";"),
    "titles": "Counts, by station\nExported:,2024-05-01\n\n" + CLEAN,
    "padded titles": "Counts,,,\n,,,\n" + CLEAN + ",,,\nSource: us,,,\n",
    "empty rows": with_line(with_line(CLEAN, 5, ""), 9, ",,,"),
    "units of dashes": with_line(CLEAN, 1, ",-,-,-"),
    "header again": with_line(CLEAN, 9, CLEAN.splitlines()[0]),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "turned": pd.DataFrame(VALUES, TIMES, NAMES).T.to_csv(),
    "counter and time": pd.DataFrame(VALUES, TIMES.rename("at"), NAMES).reset_index().to_csv(),
    "date and clock": dated("%Y-%m-%d,%H:%M", head="date,time"),
    "date and hour": dated("%Y-%m-%d,%H", head="date,hour"),
    "calendar": dated("%Y,%m,%d,%H", head="Year,Month,Day,Hour"),
    "spreadsheet days": table(time=lambda t: str(t.to_julian_date() - 2415018.5)),
    "unix": table(time=lambda t: str(t.value // 10**9)),
    "end of day": table(
        time=lambda t: f"{t:%Y-%m-%d %H:%M}" if t.hour else f"2024-03-{t.day - 1} 24:00"
    ),
    **{gap: table(gap=gap) for gap in ("NA", "n/a", "NaN", "#N/A", "null", "-", "?", " ")},
    **{
        form: dated(form)
        for form in (
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d.%m.%Y %H:%M",
            "%Y/%m/%d %H:%M",
            "%d %b %Y %H:%M",
            "%Y-%m-%dT%H:%M:%SZ",
            "%Y-%m-%d %H:%M+01:00",
            "%Y%m%d%H%M",
        )
    },
}
REFUSED = {
    "it is empty": "\n",
    "no row of numbers": "a,b,c\n",
    "not text": bytes(range(256)),
    r"'12 cars' \(line 3, 'Tøyen'\) is not a number": with_line(CLEAN, 2, "2024-04-01,12 cars,1,1"),
    r"'inf' \(line 3": with_line(CLEAN, 2, "2024-04-01,inf,1,1"),
    "too large": with_line(CLEAN, 2, "2024-04-01,1e999,1,1"),
    r"'Total' \(line 18\) is not a date": CLEAN + "Total,1,2,3\n",
    r"'Sum' \(line 18, 'step'\) is not a time": dated("%d%H", head="step") + "Sum,1,2,3\n",
    "line 18 has 2 cells, but most lines have 4": CLEAN + "2024-04-01,1\n",
    "line 1 has 3 cells": CLEAN.removeprefix("time,"),
    "order of day and month.*date_format": "time,a\n01/02/2024,1\n02/02/2024,2\n",
    "day first, but.*month first": "time,a\n13/02/2024,1\n02/14/2024,2\n",
    "decimal point, but.*decimal comma": "a;b\n1.5;2,5\n",
    "mark of thousands": "a;b\n1.234;17\n",
    "may hold names or values": "12,7,30\n11,9,28\n14,8,33\n",
    "'ERR'.*is not a number": "1.5,ERR,2.5\n1.5,2.5,3.5\n2.5,2.5,3.5\n",
    "another time zone": table(time=lambda t: f"{t}+0{t.hour // 6}:00"),
    "long, with 'x' in 2 rows of 'id'.*pivot_table": "id,n,at\n"
    + "".join(f"{name},1,2024-01-0{day}\n" for name in "xy" for day in (1, 2)),
}


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "x.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return io.read_csv(tmp_path / "x.csv", **options)

    return read


def assert_clean(frame):
    assert_array_equal(frame.to_numpy(), VALUES)
    assert list(frame.columns) == NAMES
    assert list(frame.index) == list(TIMES)


@pytest.mark.parametrize("form", SAME)
def test_the_same_table_in_another_form(read, form):
    assert_clean(read(SAME[form]))


@pytest.mark.parametrize("cause", REFUSED)
def test_the_message_names_the_cause(read, cause):
    with pytest.raises(ValueError, match=r"x\.csv: .*" + cause):
        read(REFUSED[cause])


def test_arguments_settle_what_is_ambiguous(read):
    assert read("a;b\n1.234;17\n", decimal=",").iloc[0, 0] == 1234
    assert read("a;b\n1.234;17\n", decimal=".").iloc[0, 0] == 1.234
    dates = "time,a\n01/02/2024,1\n02/02/2024,2\n"
    assert read(dates, date_format="%m/%d/%Y").index[0] == pd.Timestamp("2024-01-02")
    assert len(read("12,7,30\n11,9,28\n", header=False)) == 2
    assert list(read("12,7,30\n11,9,28\n", header=True)) == ["12", "7", "30"]
    assert list(read("Łódź,b\n1,2\n".encode("cp1250"), encoding="cp1250")) == ["Łódź", "b"]


def test_what_is_assumed_is_said(read):
    with pytest.warns(UserWarning, match="line 1 is not UTF-8.*cp1252"):
        assert_clean(read(CLEAN.encode("cp1252")))
    with pytest.warns(UserWarning, match="'ok' holds text"):
        assert_clean(read(CLEAN.replace("\n", ",ok\n")))
    for at, line in [(4, ",,"), (1, "-,-,-")]:
        with pytest.warns(UserWarning, match=f"line {at + 1} has no number"):
            assert read(with_line(UNDATED, at, line)).iloc[at - 1].isna().all()


@pytest.mark.parametrize(
    "text",
    [
        UNDATED,
        UNDATED.partition("\n")[2],
        "773869,767541,767541\n" + UNDATED.partition("\n")[2],
        pd.DataFrame(VALUES).to_csv(),
        pd.DataFrame(VALUES, pd.Index(np.arange(16) / 2, name="seconds")).to_csv(),
    ],
)
def test_tables_without_dates(read, text):
    assert_array_equal(read(text).to_numpy(), VALUES)


def test_a_node_is_not_taken_for_time_by_its_name(read):
    assert list(read("time,T,day\n2024-01-01,3.5,1.5\n2024-01-02,4.5,2.5\n")) == ["T", "day"]


def test_offsets_of_daylight_saving_give_the_wall_clock(read):
    index = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Oslo")
    frame = read(pd.DataFrame({"a": np.arange(49.0) ** 2}, index).to_csv())
    assert list(frame.index) == list(index.tz_localize(None))
