"""A CSV as people save it gives the clean file's result, or a message that names the cause."""

import bz2
import gzip
import lzma
import os
import re
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from aodl import io
from aodl.io._tables.text import rows as text_rows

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
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "spaces": table("   ", gap="nan").replace("Café Nord", '"Café Nord"'),
    "titles with numbers": '7231,"GREENSBORO",NC,-5.0,36.1,-79.9\nLatitude,59.9\n' + CLEAN,
    "padded titles with numbers": "Lat,59.9,,\nLon,10.7,,\nAlt,94,,\nFrom,2024-03-11,,\n" + CLEAN,
    "a table of titles": "Source,Id,City,Zone\nus,7231,Oslo,CET\n" + CLEAN,
    "a long preamble": "# a remark; with a semicolon\n" * 300 + CLEAN,
    "a row of units": with_line(CLEAN, 1, "UTC,m/s,°C,°C"),
    "a logger's blank units": "TOA5,site,CR1000,7\n"
    + with_line(with_line(table(head="TIMESTAMP"), 1, "TS,,,Deg"), 2, ",Smp,Avg,WVc"),
    "units under a title": "Title,of,full,width\n" + with_line(CLEAN, 1, ",m/s,°C,hPa"),
    "a comment below the header": with_line(CLEAN, 1, "# hourly, mostly"),
    "a header as a comment": "# " + CLEAN,
    "a line break in a title": '"Counts\nby station"\n' + CLEAN,
    "an inch mark in a title": 'From the 5" gauge\n' + CLEAN,
    "quoted times": table(time=lambda t: f'"{t}"'),
    "time last": pd.DataFrame(VALUES, columns=NAMES).assign(at=TIMES).to_csv(index=False),
    "calendar after a row number": pd.DataFrame(
        {"year": TIMES.year, "month": TIMES.month, "day": TIMES.day, "hour": TIMES.hour}
    )
    .join(pd.DataFrame(VALUES, columns=NAMES))
    .to_csv(index_label="No"),
    "a short calendar": dated("%y,%m,%d,%H,%M", head="#YY,MM,DD,hh,mm"),
    "day of the year": dated("%Y,%j,%H", head="year,doy,hour"),
    "a clock with dots": dated("%d/%m/%Y,%H.%M.%S", head="Date,Time"),
    "digits and a clock": dated("%Y%m%d,%H:%M", head="date,time"),
    "digits and an hour": dated("%Y%m%d,%H", head="date,hour"),
    "a clock of digits": dated("%Y-%m-%d,%H%M", head="date,time"),
    "a clock of few digits": table(time=lambda t: f"{t:%Y-%m-%d},{t.hour * 100}", head="date,time"),
    "unix microseconds": table(time=lambda t: str(t.value // 1000)),
    "unix nanoseconds": table(time=lambda t: str(t.value)),
    "midnight without a clock": CLEAN.replace(" 00:00:00", ""),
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
            "%Y%m%d:%H%M",
            "%Y%m%dT%H%M%SZ",
            "%Y-%m-%d %H:%M UTC+1",
            "%Y-%m-%dT%H+01:00",
            "%a %b %d %H:%M:%S %Y",
            "%d-%b-%Y %H:%M:%S.%f",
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
    "line 3 has a quote that is never closed": with_line(CLEAN, 2, '2024-04-01,"1,1,1'),
    "line 2 has a quote": 'time,a,note\n2024-01-01,1,"\n2024-01-02,2,\n2024-01-03,3,"\n',
    "line 6 has 5 cells": with_line(CLEAN, 5, "2024-04-01,1,2,3,4"),
    r"'25:00' \(line 3\) is not a time of day": "d,t,a\n2024-1-1,1:00,1\n2024-1-1,25:00,2\n",
    "cannot be unpacked": gzip.compress(CLEAN.encode())[:-20],
    r"'x' \(line 2, 'a'\) is not": "a,b,c\nx,2.5,3.5\n" + "1.5,2.5,3.5\n" * 4,
    r"'off' \(line 2, 'Tøyen'\)": with_line(CLEAN, 1, "2024-03-10,off,off,off"),
    "line 3 is no row of data, but line 2": with_line(CLEAN, 2, "logger restarted"),
    "line 4 is no row of data, but line 2": with_line(CLEAN, 3, "logger restarted,,,"),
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


def test_a_sensor_is_not_taken_for_time_by_its_name(read):
    assert list(read("time,T,day\n2024-01-01,3.5,1.5\n2024-01-02,4.5,2.5\n")) == ["T", "day"]


def test_offsets_of_daylight_saving_give_the_wall_clock(read):
    index = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Oslo")
    frame = read(pd.DataFrame({"a": np.arange(49.0) ** 2}, index).to_csv())
    assert list(frame.index) == list(index.tz_localize(None))


def test_blocks_of_rows_join_up(read, monkeypatch):
    monkeypatch.setattr("aodl.io._tables.text.reading._LARGE", 0)
    monkeypatch.setattr(text_rows, "_SCAN_BYTES", 50)
    monkeypatch.setattr(text_rows, "_PARSE_BYTES", 100)
    monkeypatch.setattr(text_rows, "_COLUMN_BYTES", 1)
    for form in ("header again", "empty rows", "thousands", "quoted times", "date and clock"):
        assert_clean(read(SAME[form]))
    assert_clean(read(CLEAN.replace("14 18:00:00", "14 18:00")))
    with pytest.raises(ValueError, match=r"'x' \(line 15, 'T'\)"):
        read(with_line(CLEAN, 14, "2024-04-01,1,1,x"))


def test_numbers_are_exact(read):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 4)) * 10.0 ** rng.integers(-30, 30, (300, 4))
    assert_array_equal(read(pd.DataFrame(values, columns=list("abcd")).to_csv(index=False)), values)


def test_a_cell_far_down_can_settle_the_decimal_mark(read):
    rows = [f"{k * k % 97};{k % 7}" for k in range(3000)]
    rows[1001], rows[2002] = "1.234;1", "0.5;1"
    assert read("\n".join(["a;b", *rows])).iloc[1001, 0] == 1.234
    rows[2002] = "0,5;1"
    assert read("\n".join(["a;b", *rows])).iloc[1001, 0] == 1234


def test_a_pipe_gives_every_row(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[SAME["gzip"]])
    writer.start()
    assert_clean(io.read_csv(pipe))
    writer.join()


def test_a_matrix_as_numpy_saves_it(tmp_path):
    np.savetxt(tmp_path / "x.txt", VALUES)
    assert_array_equal(io.read_csv(tmp_path / "x.txt"), VALUES)
    np.savetxt(tmp_path / "x.txt", VALUES, "%9.2f", header="a b c")
    assert io.read_csv(tmp_path / "x.txt").equals(pd.DataFrame(VALUES, columns=list("abc")))


def test_a_header_of_two_rows_gives_names_that_differ(read):
    columns = pd.MultiIndex.from_tuples([("Oslo", "wind"), ("Oslo", "rain"), ("Moss", "wind")])
    text = pd.DataFrame(VALUES, TIMES.rename("time"), columns).to_csv()
    for form in (text, text.replace("Oslo,Oslo", "Oslo,")):
        frame = read(form)
        assert list(frame) == ["Oslo wind", "Oslo rain", "Moss wind"]
        assert_clean(frame.set_axis(NAMES, axis=1))


@pytest.mark.parametrize("at", range(4))
def test_a_column_of_text_may_be_anywhere(read, at):
    frame = pd.DataFrame(VALUES, columns=NAMES)
    frame.insert(0, "time", TIMES)
    frame.insert(at, "wind", ["N", "S, then\nE"] * 8)
    with pytest.warns(UserWarning, match="'wind' holds text.*columns="):
        assert_clean(read(frame.to_csv(index=False)))
    assert_clean(read(frame.to_csv(index=False), columns=NAMES))


def test_a_rare_remark_makes_a_column_of_text(read):
    frame = pd.DataFrame({"a": np.sin(np.arange(900)), "note": "", "b": 1.5})
    frame.loc[501, "note"] = "moved"
    with pytest.warns(UserWarning, match="'note' holds text"):
        assert list(read(frame.to_csv(index=False))) == ["a", "b"]


@pytest.mark.parametrize("where", [np.s_[:3], np.s_[-3:], np.s_[:, 0]])
@pytest.mark.parametrize("header", [False, True])
def test_gaps_at_the_edges_shift_nothing(read, where, header):
    values = VALUES.copy()
    values[where] = np.nan
    text = pd.DataFrame(values, columns=NAMES).to_csv(index=False, header=header)
    if header and isinstance(where, tuple):
        return assert_array_equal(read(text), values)
    with pytest.warns(UserWarning, match="of gaps"):
        assert_array_equal(read(text), values)


def test_a_last_sensor_of_gaps_is_no_footnote(read):
    frame = pd.DataFrame(VALUES, TIMES, NAMES).copy()
    frame.iloc[2:, -1] = np.nan
    assert_array_equal(read(frame.T.to_csv() + "Source: us\n"), frame)
    frame.iloc[:, -1] = np.nan
    with pytest.warns(UserWarning, match="line 4 is read as a sensor of gaps.*skip_footer=1"):
        assert_array_equal(read(frame.T.to_csv()), frame)


@pytest.mark.parametrize("part", [np.s_[:, :1], np.s_[3:, 1:], np.s_[:1, :]])
def test_a_turned_table_may_be_small(read, part):
    frame = pd.DataFrame(VALUES, TIMES, NAMES).iloc[part]
    pd.testing.assert_frame_equal(
        read(frame.T.to_csv()), frame, check_freq=False, check_names=False
    )


def test_options_name_the_columns_and_the_lines(read):
    odd = dated("%H|%d|%m|%Y", sep="|", head="h|d|m|y", gap="lost").replace("|", "~")
    options = {"delimiter": "~", "na_values": "lost", "time": ["y", "m", "d", "h"]}
    assert_clean(read(odd, **options))
    assert_clean(
        read("2024-01-01,1,2,3\n" * 4 + CLEAN + "Total,1,2,3\n\n", skip_rows=4, skip_footer=1)
    )
    assert_array_equal(read(CLEAN, columns=["T", 1]), VALUES[:, [2, 0]])
    assert_clean(
        read(
            dated("%Hh;%d%m%Y", sep=";", head="a;b").translate(SWAP),
            time=[0, 1],
            date_format="%Hh %d%m%Y",
        )
    )
    assert_clean(read(dated("%d/%m/%Y,%H:%M", head="date,time"), date_format="%d/%m/%Y"))
    assert list(read("year,a\n2020,1.5\n2021,2.5\n", time=[])) == ["year", "a"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"columns": ["t"]}, r"columns=\['t'\] is no column: the table has 'time', 'Tøyen'"),
        ({"columns": ["T", 3]}, "names a column twice"),
        ({"time": 9}, "positions 0 to 3"),
        ({"columns": "time"}, "is not a number"),
        ({"long": ["time", "T"]}, "three columns"),
        ({"date_format": "%Y-%m-%d %H:%m"}, "%M the minute"),
        ({"date_format": "%d.%m.%Y"}, "line 2.*does not fit"),
        ({"skip_rows": 99}, "no row left"),
        ({"skip_rows": -1}, "at least 0"),
        ({"na_values": {"T": None}}, "must be a list"),
        ({"na_values": {"t": 1}}, "names 't', but the sensors have 'Tøyen'"),
        ({"delimiter": ", "}, "one character"),
        ({"step": "often"}, "must be a duration"),
        ({"sheet": "one"}, "does not apply"),
    ],
)
def test_a_bad_option_is_named(read, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        read(CLEAN, **options)


@pytest.mark.parametrize("code", [-200, -999, 9999, -99.9, 1e20, 0])
def test_a_gap_code_is_noticed_and_can_be_named(read, code):
    values = np.random.default_rng(0).normal([60, 1010], [9, 5], (200, 2)).round(1)
    values[[5, 50, 51], 1] = np.nan
    text = pd.DataFrame(values, columns=["a", "b"]).fillna(code).to_csv(index=False)
    with pytest.warns(UserWarning, match=re.escape(f"say na_values=[{code:g}]")):
        assert read(text).iloc[5, 1] == code
    assert_array_equal(read(text, na_values=code), values)


def test_real_extremes_are_no_gap_codes(read):
    rng = np.random.default_rng(0)
    rain = (rng.random(500) < 0.1) * rng.lognormal(0, 1.5, 500).round(1)
    columns = {
        "rain": rain,
        "humidity": np.minimum(rng.normal(85, 12, 500), 99).round(),
        "switch": rng.choice([-1, 0, 1], 500),
        "state": rng.choice([0, 100], 500),
        "tariff": rng.choice([0, 20.5, 21, 21.5], 500),
    }
    assert_array_equal(read(pd.DataFrame(columns).to_csv(index=False)), pd.DataFrame(columns))


def test_a_short_year_is_at_the_end_that_keeps_the_days_together(read):
    days = pd.date_range("2024-03-13", periods=60)
    for form in ("%y/%m/%d", "%d/%m/%y"):
        text = "date,a\n" + "".join(f"{day.strftime(form)},{day.day}.5\n" for day in days)
        assert list(read(text).index) == list(days)
        with pytest.warns(UserWarning, match=f"is read as date_format='{form}'"):
            assert list(read("\n".join(text.splitlines()[:9])).index) == list(days[:8])


@pytest.mark.parametrize(
    ("cells", "first", "second"),
    [
        (["1990Q4", "1991Q1"], "1990-10", "1991-01"),
        (["1990-12", "1991-01"], "1990-12", "1991-01"),
        (["Dec 1990", "January 1991"], "1990-12", "1991-01"),
        (["2020-W53", "2021-W01"], "2020-12-28", "2021-01-04"),
        (['"March 3rd, 2024"', '"May 1st, 2024"'], "2024-03-03", "2024-05-01"),
    ],
)
def test_coarse_dates(read, cells, first, second):
    frame = read(f"at,a\n{cells[0]},1.5\n{cells[1]},2.5\n")
    assert list(frame.index) == [pd.Timestamp(first), pd.Timestamp(second)]


def test_rows_go_by_position_in_silence_only_if_they_count_evenly(read):
    assert len(read("step,a\n1,1.5\n2,0.5\n3,2.5\n")) == 3
    with pytest.warns(UserWarning, match="'step' holds no dates, and steps unevenly from 3 to 7"):
        read("step,a\n1,1.5\n2,0.5\n3,2.5\n7,1.5\n")
    with pytest.warns(UserWarning, match="'meter' rises evenly"):
        read(pd.DataFrame(VALUES, pd.Index(np.arange(16) * 5, name="meter"), NAMES).to_csv())


def test_a_long_table(read):
    wide = pd.DataFrame(VALUES, TIMES.rename("at"), pd.Index(NAMES, name="id"))
    rows = wide.melt(ignore_index=False).dropna().reset_index().assign(size=5)
    options = {"long": ["at", "id", "value"]}
    assert_clean(read(rows.sample(frac=1, random_state=0).to_csv(), **options)[NAMES])
    with pytest.raises(ValueError, match=r"long=\['at', 'id', 'value'\]"):
        read(rows.drop(columns="size").to_csv(index=False))

    rows["at"] += pd.to_timedelta(np.random.default_rng(0).integers(-600, 600, len(rows)), "s")
    assert_clean(read(rows.to_csv(), step="6h", **options))
    with pytest.warns(UserWarning, match="rounded as by step='6h'"):
        assert_clean(read(rows.to_csv(), **options))
    twice = pd.concat([rows, rows[:1].assign(value=0.0)])
    with pytest.warns(UserWarning, match="2 values share a sensor and a time"):
        assert read(twice.to_csv(), step="6h", **options).iloc[0, 0] == VALUES[0, 0] / 2
