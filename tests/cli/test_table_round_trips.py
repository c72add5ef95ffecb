"""The output is the input, but for the numbers that were to change. The tables are generated.

A CSV is judged by its bytes, Parquet by pyarrow, and a workbook by openpyxl and by its parts.
"""

import datetime
import re
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from openpyxl.chart import LineChart, Reference

import aodl
from aodl import io

pytestmark = pytest.mark.filterwarnings("default")

TIMES = pd.date_range("2024-03-11", periods=40, freq="3h", name="time")
NAMES = ["a", "b", "c"]
FILL = "--model m.aodl --columns a b c"


@pytest.fixture
def run(command):
    aodl.AODL.from_dictionaries(np.eye(3), aodl.dictionaries.dct(8), max_nnz=14).save("m.aodl")
    return command


def readings(rng):
    waves = np.sin(np.arange(40)[:, None] * np.pi / 4) + rng.normal(0, 0.1, (40, 3))
    return np.where(rng.random((40, 3)) < 0.1, np.nan, waves * [2, 40, 900] + [0, 50, 1000])


def round_trip(run, ending, flags):
    run(f"compress x.{ending} -o x.aoz {flags}")
    return run(f"decompress x.aoz -o back.{ending}")


def random_csv(rng):
    """Its text, with a field for each value; the text of each value; and the encoding."""
    pick = lambda *items: items[rng.integers(len(items))]  # noqa: E731
    mark, newline = pick(",", ";", "\t", " , ", " "), pick("\n", "\r\n", "\r")
    cells = np.empty((40, 3), object)
    for j, column in enumerate(readings(rng).T):
        form = pick(
            "{:.2f}", "{:.0f}", "{!r}", "{:.4e}", "{:9.1f}", '"{:.3f}"', '"{:,.2f}"', "{:g}"
        )
        gaps = ["NaN", "-999", '"NAN"'] + [""] * (mark != " ")
        cells[:, j] = [pick(*gaps) if x != x else form.format(x) for x in column.tolist()]
        if mark == ";":
            cells[:, j] = [cell.translate(str.maketrans(",.", ".,")) for cell in cells[:, j]]
    stamp = pick("%Y-%m-%dT%H:%M", '"%Y-%m-%d %H:%M:%S"', "%Y-%m-%dT%H:%M+01:00")
    fields = np.arange(120).reshape(40, 3)
    rows = [
        [t.strftime(stamp), *map("{{{}}}".format, k)] for t, k in zip(TIMES, fields, strict=True)
    ]
    rows.insert(0, ["time", '"a"', "b", "c"])
    if is_turned := rng.random() < 0.25:
        rows = list(zip(*rows, strict=True))
    else:
        notes = ["note", *(pick("Tøyen", f'"two{newline}lines"', '"a ""b"""', "ok") for _ in TIMES)]
        rows = [[*row, note] for row, note in zip(rows, notes, strict=True)]
    lines = [mark.join(row) for row in rows]
    if not is_turned:
        lines[20:20] = ["# moved, at noon", ""]
    text = newline.join(["Counts", "", *lines, "", "Source: us"]) + pick("", newline, 2 * newline)
    return text, cells, pick("utf-8", "utf-8-sig", "utf-16")


@pytest.mark.parametrize("seed", range(8))
def test_a_csv(run, seed):
    text, cells, encoding = random_csv(np.random.default_rng(seed))
    Path("x.csv").write_bytes(given := text.format(*cells.flat).encode(encoding))
    round_trip(run, "csv", "--max-abs-error 0 --na-values -999")
    assert Path("back.csv").read_bytes() == given

    values = io.read_csv("x.csv", na_values=-999, columns=NAMES).to_numpy()
    round_trip(run, "csv", "--max-abs-error 0.5 --na-values -999")
    run(f"impute x.csv -o full.csv {FILL} --na-values -999")
    for name, is_changed in ("back.csv", ~np.isnan(values)), ("full.csv", np.isnan(values)):
        marked = text.format(*np.where(is_changed, "§", cells).flat)
        number = r' *"?-?[\d.,]+(e[-+]\d+)?"? *'
        pattern = re.sub(r"(\\ )*§(\\ )*", lambda _, number=number: number, re.escape(marked))
        assert re.fullmatch(pattern, Path(name).read_bytes().decode(encoding))
    assert_allclose(io.read_csv("back.csv", na_values=-999, columns=NAMES), values, 0, 0.5)
    assert io.read_csv("full.csv", columns=NAMES).notna().all().all()


def random_arrow(rng):
    def typed(column):
        kind = rng.choice([pa.float64(), pa.float32(), pa.int16(), pa.decimal128(9, 2)])
        if pa.types.is_decimal(kind):
            return pa.array([None if x != x else Decimal(f"{x:.2f}") for x in column], kind)
        is_null = np.isnan(column) & (pa.types.is_integer(kind) | (rng.random(40) < 0.5))
        return pa.array(column, mask=is_null).cast(kind, safe=False)

    others = {
        "serial": pa.array([None, *range(2**60, 2**60 + 39)]),
        "price": pa.array([Decimal("1234567890123456789.25")] * 40, pa.decimal128(30, 2)),
        "tags": pa.array([[("k", 1)]] * 40, pa.map_(pa.string(), pa.int32())),
        "parts": pa.array([{"x": [1, None], "y": "s"}, None] * 20),
        "site": pa.array(["x", "y"] * 20).dictionary_encode(),
        "blob": pa.array([b"\xff\0"] * 40),
        "ok": pa.array([True, None] * 20),
    }
    time = pa.array(TIMES.tz_localize(rng.choice([None, "Asia/Tokyo"])))
    columns = {"time": time} | dict(zip(NAMES, map(typed, readings(rng).T), strict=True))
    table = pa.table(columns | {name: others[name] for name in rng.permutation(list(others))[:5]})
    fields = [field.with_metadata({"unit": field.name}) for field in table.schema]
    return table.cast(pa.schema(fields, {"licence": "CC-BY"}))


def floats(table):
    return np.array(
        [[np.nan if x is None else float(x) for x in table[n].to_pylist()] for n in NAMES]
    ).T


@pytest.mark.parametrize("seed", range(6))
def test_parquet(run, seed):
    pq.write_table(random_arrow(np.random.default_rng(seed)), "x.parquet", 16, compression="zstd")
    given = pq.read_table("x.parquet")
    round_trip(run, "parquet", "--max-abs-error 0")
    assert repr(pq.read_table("back.parquet").to_pydict()) == repr(given.to_pydict())

    limit = ["--max-abs-error 1.7", "--max-rmse 1.7", "--max-abs-error 0.3 --relative"][seed % 3]
    round_trip(run, "parquet", f"{limit} --columns a b c")
    run(f"impute x.parquet -o full.parquet {FILL}")
    back, full = pq.read_table("back.parquet"), pq.read_table("full.parquet")
    for name, table in ("back", back), ("full", full):
        assert table.schema.equals(given.schema, check_metadata=True)
        assert table.drop_columns(NAMES).equals(given.drop_columns(NAMES))
        footer = pq.read_metadata(f"{name}.parquet")
        assert (footer.num_row_groups, footer.row_group(0).column(1).compression) == (3, "ZSTD")
    values = floats(given)
    assert [back[n].is_null() for n in NAMES] == [given[n].is_null() for n in NAMES]
    errors = np.abs(floats(back) - values) / (np.nanstd(values, 0) if "relative" in limit else 1)
    error = np.sqrt(np.nanmean(errors**2)) if "rmse" in limit else np.nanmax(errors)
    assert 0 < error <= float(limit.split()[1])
    assert_array_equal(np.where(np.isnan(values), np.nan, floats(full)), values)
    assert not np.isnan(floats(full)).any()

    pq.write_table(given.take([k for k in range(40) if k not in (7, 8)]), "x.parquet")
    run(f"impute x.parquet -o full.parquet {FILL} --add-rows")
    full = pq.read_table("full.parquet")
    assert (full.schema, full["time"]) == (given.schema, given["time"])


def test_parquet_times_beyond_nanoseconds_and_deviations_beyond_integers(command):
    counts = pa.array([None if k == 9 else k % 8 for k in range(40)], pa.uint8())
    far = pa.array([datetime.datetime(9999, 12, 31)] * 40)
    table = pa.table({"time": pa.array(TIMES), "n": counts, "until": far})
    pq.write_table(table, "x.parquet", use_deprecated_int96_timestamps=True, store_schema=False)
    command("impute x.parquet -o full.parquet --std std.parquet")
    full = pq.read_table("full.parquet", coerce_int96_timestamp_unit="us")
    assert (full["until"], full["n"].type, full["n"].null_count) == (table["until"], "uint8", 0)
    assert 0 < pq.read_table("std.parquet")["n"][9].as_py() != 1


@pytest.mark.parametrize("flags", ["--step 1h", "--step 3h", "--step 1D", "--date-format %Y"])
@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_a_time_zone_survives(command, flags, start):
    times = pd.date_range(start, periods=72, freq="h", tz="Europe/Oslo", name="time")
    pd.DataFrame({"a": np.sin(np.arange(72))}, times).drop(times[[24, 50]]).to_parquet("x.parquet")
    step = flags.partition("--step ")[2] or None
    assert str(io.read_csv("x.parquet", step=step).index.tz) == "Europe/Oslo"
    aodl.AODL.from_dictionaries(np.eye(1), aodl.dictionaries.dct(4), max_nnz=4).save("m.aodl")
    command(f"impute x.parquet -o full.parquet --model m.aodl --add-rows {flags}")
    got = pd.read_parquet("full.parquet").index
    assert got.dtype == times.dtype
    assert list(got) == list(times if step in (None, "1h") else times.delete([24, 50]))


def random_workbook(rng):
    book = openpyxl.Workbook()
    book.epoch = rng.choice([book.epoch, datetime.datetime(1904, 1, 1)])
    book.active.append(["About", "=Flow!B4+1"])
    sheet = book.create_sheet("Flow")
    sheet.append(["Counts"])
    sheet.merge_cells("A1:C1")
    sheet.append(["time", *NAMES, "id", "ok", "running", "note"])
    for k, (time, row) in enumerate(zip(TIMES, readings(rng).tolist(), strict=True)):
        cells = [rng.choice([None, "n/a", "#N/A"]) if x != x else x for x in row]
        sheet.append([time, *cells, f"{k:03}", k % 2 == 0, datetime.timedelta(hours=20 + k), "<&"])
        sheet.cell(k + 3, 3).number_format = "0.00"
    chart = LineChart()
    chart.add_data(Reference(sheet, 2, 3, 2, 42))
    sheet.add_chart(chart, "K2")
    book.save("x.xlsx")


def cells_of(path):
    rows = openpyxl.load_workbook(path)["Flow"].iter_rows()
    return np.array([[f"{c.value!r} {c.number_format}" for c in row] for row in rows])


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    return {name: re.sub(rb"<sheetData>.*</sheetData>", b"", xml) for name, xml in parts.items()}


@pytest.mark.parametrize("seed", range(3))
def test_a_workbook(run, seed):
    random_workbook(np.random.default_rng(seed))
    given, values = cells_of("x.xlsx"), io.read_csv("x.xlsx")
    assert (list(values), list(values.index)) == (NAMES, list(TIMES))
    for flags, is_changed in ("0", False), ("0.5", values.notna()), (None, values.isna()):
        if flags:
            round_trip(run, "xlsx", f"--max-abs-error {flags}")
        else:
            assert "formulas are kept" in run(f"impute x.xlsx -o back.xlsx {FILL}")
        may_differ = np.zeros(given.shape, bool)
        may_differ[2:, 1:4] = is_changed
        assert_array_equal(cells_of("back.xlsx")[~may_differ], given[~may_differ])
        assert parts_of("back.xlsx") == parts_of("x.xlsx")
        back = io.read_csv("back.xlsx")
        assert_allclose(back.where(values.notna()), values, 0, float(flags or 0))
    assert back.notna().all().all()


def test_rows_are_added_to_a_workbook_in_its_own_types(run):
    random_workbook(np.random.default_rng(0))
    book = openpyxl.load_workbook("x.xlsx")
    book["Flow"].delete_rows(10, 2)
    book.save("x.xlsx")
    said = run(f"impute x.xlsx -o full.xlsx {FILL} --add-rows")
    assert "charts will not follow" in said
    sheet = openpyxl.load_workbook("full.xlsx")["Flow"]
    assert [cell.value for cell in sheet["A"][2:]] == list(TIMES)
    assert [(c.value, c.data_type) for c in sheet[10][4:]] == [*[(None, "n")] * 3, ("<&", "s")]


def test_a_sheet_with_prefixes_and_no_addresses(run):
    pd.DataFrame(readings(np.random.default_rng(0)), TIMES, NAMES).to_excel("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as old, zipfile.ZipFile("x.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name)
            if "sheet1.xml" in name:
                xml = re.sub(rb"<(/?)(?=\w)", rb"<\1x:", re.sub(rb' r="\w+"', b"", xml))
            new.writestr(name, xml.replace(b"worksheet xmlns=", b"worksheet xmlns:x="))
    for name in ("plain", "x"):
        run(f"impute {name}.xlsx -o full-{name}.xlsx {FILL}")
    assert pd.read_excel("full-x.xlsx").dropna().equals(pd.read_excel("full-plain.xlsx"))


def test_one_format_becomes_another_with_all_its_bits(run):
    frame = pd.DataFrame(readings(np.random.default_rng(0)), TIMES, NAMES)
    frame.to_csv("x.csv")
    run("compress x.csv --max-abs-error 0 -o x.aoz")
    run("decompress x.aoz -o y.xlsx")
    run("compress y.xlsx --max-abs-error 0 -o y.aoz")
    run("decompress y.aoz -o back.csv")
    assert_array_equal(pd.read_excel("y.xlsx", index_col=0), frame)
    assert Path("back.csv").read_text() == Path("x.csv").read_text()


def test_a_long_whole_number_keeps_its_digits(run):
    serials = 2**60 + np.arange(40) ** 2
    pd.DataFrame({"a": np.sin(np.arange(40)), "serial": serials}, TIMES).to_csv("x.csv")
    round_trip(run, "csv", "--max-abs-error 0.1")
    assert_array_equal(pd.read_csv("back.csv").serial, serials)


@pytest.mark.parametrize("is_long", [False, True])
@pytest.mark.parametrize("name", ["max_abs_error", "max_rmse"])
def test_each_column_keeps_its_own_limit(run, name, is_long):
    frame = pd.DataFrame(readings(np.random.default_rng(0)), TIMES, NAMES)
    (frame.melt(ignore_index=False) if is_long else frame).to_csv("x.csv")
    flag, long = "--" + name.replace("_", "-"), ["time", "variable", "value"] if is_long else None
    flags = f"{flag} a=0.1 {flag} c=30" + " --long time variable value" * is_long
    for model in ("", " --model m.aodl"):
        said = run(f"compress x.csv -o x.aoz {flags}{model}")
        run(f"decompress x.aoz -o back.csv{model}")
        errors = (io.read_csv("back.csv", long=long) - frame).abs()
        errors = errors.max() if name == "max_abs_error" else (errors**2).mean() ** 0.5
        assert (errors <= [0.1, 0, 30]).all()
        assert (errors >= [0.03, 0, 10]).all()
        assert re.search(rf"'c': +limit {flag} 30; largest error .* bytes", said)
    assert "names 'd', but" in run(f"compress x.csv -o x.aoz {flags} {flag} d=1", 1)


@pytest.mark.parametrize("flags", ["--keep 1.25", "--stable", "--fast", "--keep 1.25 --relative"])
def test_the_codec_s_options_hold_in_every_type(run, flags):
    values = np.where(np.arange(40)[:, None] % 5, readings(np.random.default_rng(0)), 1.25).round(2)
    prices = pa.array([None if x != x else Decimal(f"{x:.2f}") for x in values[:, 2]])
    columns = values[:, 0], values[:, 1].astype(np.float32), prices
    pq.write_table(table := pa.table(dict(zip(NAMES, columns, strict=True))), "x.parquet")
    values, line = floats(table), f"--max-abs-error 0.3 --max-rel-error b=0.1 {flags}"
    assert f"Decompressed {np.isfinite(values).sum()} values" in round_trip(run, "parquet", line)
    back = floats(pq.read_table("back.parquet"))
    limits = 0.3 * (np.nanstd(values, 0) if "relative" in flags else 1) + np.zeros_like(values)
    limits[:, 1] = 0.1 * np.abs(values[:, 1])
    assert not (np.abs(back - values) > limits + 1e-12).any()
    assert (back[::5] == 1.25).all() or "keep" not in flags
    if flags == "--stable":
        Path("back.parquet").replace("x.parquet")
        round_trip(run, "parquet", line)
        assert_array_equal(floats(pq.read_table("back.parquet")), back)


@pytest.mark.parametrize("writer", ["to_csv", "to_excel"])
def test_absent_times_become_columns_of_a_turned_table(run, writer):
    frame = pd.DataFrame(readings(np.random.default_rng(0)), TIMES, NAMES)
    ending = writer.replace("to_", "").replace("excel", "xlsx")
    getattr(frame.drop(TIMES[[7, 8, 30]]).T, writer)(f"x.{ending}")
    run(f"impute x.{ending} -o full.{ending} --model m.aodl --add-rows")
    full = getattr(pd, writer.replace("to", "read"))(f"full.{ending}", index_col=0)
    assert list(pd.to_datetime(full.columns)) == list(TIMES)
    assert_allclose(full.T.where(frame.notna().to_numpy())[9:30], frame[9:30])
    assert full.notna().all().all()
