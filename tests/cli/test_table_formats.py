"""The command on users' tables: what comes back, and what is said."""

import gzip
import io as text_io
import sys
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import aodl
from aodl import io

pytestmark = pytest.mark.filterwarnings("default")

TIMES = pd.date_range("2024-03-11", periods=96, freq="3h", name="time")
WAVE = np.sin(np.arange(96) * np.pi / 4)[:, None] * [1, 2, 300] + [5, 9, 1000]
NOISE = np.random.default_rng(0).normal(size=(96, 3)) * [0.02, 0.04, 6]
TRUTH = pd.DataFrame(WAVE + NOISE, TIMES, ["a", "b", "c"]).round(2)
FRAME = TRUTH.mask(np.arange(288).reshape(96, 3) % 41 == 7)
ABSENT = TIMES[[20, 21, 56]]
EXACT = "--alpha 1e-9 --max-iter 1 --tol 1"


@pytest.fixture
def run(command):
    """With a model m.aodl, which fills much faster than an Imputer learns."""
    aodl.AODL.from_dictionaries(np.eye(3), aodl.dictionaries.dct(8), max_nnz=14).save("m.aodl")
    return command


def test_a_table_needs_no_other_flag(command):
    FRAME.drop(ABSENT).to_csv("x.csv")
    said = command("impute x.csv -o full.csv --std std.csv")
    assert said.endswith(
        "Filled 7 gaps, left out 3 absent rows (--add-rows fills them), "
        "and wrote full.csv and std.csv\n"
    )
    imputer = aodl.Imputer()
    for name, want in zip(
        ("full", "std"), imputer.fit_transform(io.read_csv("x.csv"), return_std=True), strict=True
    ):
        pd.testing.assert_frame_equal(io.read_csv(f"{name}.csv"), want, atol=0.005)
    assert ((io.read_csv("full.csv") - TRUTH).abs().max() < 0.2 * TRUTH.std()).all()

    imputer.save("i.aodl")
    command("impute x.csv --model i.aodl -o again.csv")
    pd.testing.assert_frame_equal(
        io.read_csv("again.csv"), imputer.transform(io.read_csv("x.csv")), atol=0.005
    )


@pytest.mark.parametrize("is_backward", [False, True])
@pytest.mark.parametrize(
    ("head", "write"),
    [
        ("time", str),
        ("time", lambda t: f"{t:%Y-%m-%dT%H:%M}+01:00"),
        ("time", lambda t: f"{t.month}/{t.day}/{t:%y %I:%M %p}"),
        ("Date,Time", lambda t: f"{t:%d %b %Y,%H.%M.%S}"),
        ("site,year,month,day,hour", lambda t: f"Oslo,{t.year},{t.month},{t.day},{t.hour}"),
        ("date,time", lambda t: f"{t:%Y%m%d,%H%M}"),
        ("Year,DoY,Hour", lambda t: f"{t.year},{t.day_of_year},{t.hour + 0.5}"),
        ("time", lambda t: str(t.value // 10**6)),
        ("time", lambda t: f"{t.to_julian_date() - 2415018.5:.15g}"),
    ],
)
def test_absent_rows_are_added_in_the_table_s_own_form(run, head, write, is_backward):
    frame = FRAME[::-1] if is_backward else FRAME
    lines = {t: ",".join([write(t), *map(str, row)]) for t, row in frame.iterrows()}
    kept = [line for t, line in lines.items() if t not in ABSENT]
    Path("x.csv").write_text("\n".join([f"{head},a,b,c", *kept]))
    assert "added 3 absent rows" in run("impute x.csv --model m.aodl --add-rows -o full.csv")
    got = Path("full.csv").read_text().splitlines()[1:]
    assert [line.rsplit(",", 3)[0] for line in got] == list(map(write, frame.index))
    holed = io.split(FRAME.drop(ABSENT), 8)
    want = io.join(aodl.load("m.aodl").impute(holed), frame)
    assert_allclose([list(map(float, line.split(",")[-3:])) for line in got], want, atol=0.0051)


def test_the_hour_that_clocks_skip_is_not_absent(run):
    times = pd.date_range("2024-03-29", periods=96, freq="h", tz="Europe/Oslo")
    FRAME.set_axis(times).to_csv("x.csv")
    FRAME.set_axis(times).to_parquet("x.parquet")
    for name in ("x.csv", "x.parquet"):
        assert "absent" not in run(f"impute {name} --model m.aodl -o full-{name}")


@pytest.mark.parametrize("ending", ["csv", "parquet", "xlsx"])
def test_a_long_table_comes_back_long(run, ending):
    rows = FRAME.drop(ABSENT).melt(var_name="id", ignore_index=False).reset_index().drop(5)
    kind = ending.replace("xlsx", "excel")
    getattr(rows, f"to_{kind}")(f"x.{ending}", index=False)
    line = f"impute x.{ending} --model m.aodl --long time id value -o full.{ending}"
    assert "left out 10 absent rows" in run(line)
    got = getattr(pd, f"read_{kind}")(f"full.{ending}")
    assert list(got.id) == list(rows.id)
    assert_array_equal(got.value, rows.value.reset_index(drop=True).fillna(got.value))
    run(line + " --add-rows")
    read = {"long": ["time", "id", "value"]}
    wide = io.read_csv(f"x.{ending}", **read).reindex(TIMES)
    want = io.join(aodl.load("m.aodl").impute(io.split(wide, 8)), wide)
    assert_allclose(io.read_csv(f"full.{ending}", **read), want, atol=0.0051)


def test_gap_codes_and_wild_readings_name_their_flags(command):
    coded = FRAME.fillna(-200)
    coded.iloc[30, 1] = 5e4
    coded.to_csv("x.csv")
    said = command("impute x.csv -o full.csv")
    assert "say --na-values -200" in said
    assert "`aodl info --wild` lists them" in said
    assert f"{TIMES[30]}\t'b'\t50000.0\n" in command("info x.csv --wild")
    command("impute x.csv -o full.csv --na-values -200 5e4")
    assert ((io.read_csv("full.csv") - TRUTH).abs().max() < 0.2 * TRUTH.std()).all()


def test_other_columns_and_lines_come_back(run):
    frame = FRAME.assign(wind="=N", n=np.arange(96) % 7)[["a", "wind", "b", "n", "c"]]
    head, *body = frame.to_csv().splitlines(keepends=True)
    text = "".join(["Lat,59.9\n", head, "UTC,m,,m,,m\n", *body, "Total,1,,2,3,4\n"])
    Path("x.csv.gz").write_bytes(gzip.compress(text.encode()))
    flags = "--columns a b c --skip-footer 1"
    run(f"impute x.csv.gz --model m.aodl -o full.csv.gz {flags}")
    run(f"encode m.aodl x.csv.gz -o c.aodl {flags}")
    run("decode m.aodl c.aodl -o back.csv.gz")
    for name in ("full", "back"):
        got = gzip.decompress(Path(f"{name}.csv.gz").read_bytes()).decode().splitlines()
        want = text.replace("=N", "'=N").splitlines()
        assert got[:3] + got[-1:] == want[:3] + want[-1:]
        assert [line.split(",")[::2] for line in got] == [line.split(",")[::2] for line in want]


def test_parquet_keeps_its_types(run):
    frame = FRAME.tz_localize("Asia/Tokyo").astype({"a": np.float32})
    frame = frame.assign(c=TRUTH.c.to_numpy().astype(int), site=pd.Categorical(["x", "y"] * 48))
    frame.to_parquet("x.parquet")
    run("impute x.parquet --model m.aodl -o full.parquet")
    got = pd.read_parquet("full.parquet")
    assert got.notna().all().all()
    pd.testing.assert_frame_equal(got.mask(frame.isna()), frame, check_freq=False)
    run(f"fit x.parquet --length 1D -o exact.aodl {EXACT}")
    run("encode exact.aodl x.parquet -o c.aodl")
    run("decode exact.aodl c.aodl -o back.parquet")
    got = pd.read_parquet("back.parquet")
    assert got.site.equals(frame.site)
    assert_allclose(got.c, frame.c, rtol=0.01)


def test_a_workbook_keeps_its_types_and_runs_nothing(run):
    FRAME.assign(note=["=1+1", "007", "12", "x", "y", "z"] * 16).to_excel(
        "x.xlsx", sheet_name="Flow"
    )
    book = openpyxl.load_workbook("x.xlsx")
    for cell in book["Flow"]["E"]:
        cell.data_type = "s"
    book.save("x.xlsx")
    run("impute x.xlsx --model m.aodl -o full.xlsx --columns a b c")
    run("encode m.aodl x.xlsx -o c.aodl --columns a b c")
    run("decode m.aodl c.aodl -o back.xlsx")
    for name in ("full.xlsx", "back.xlsx"):
        sheet = openpyxl.load_workbook(name)["Flow"]
        assert [(c.value, c.data_type) for c in sheet["E"][1:4]] == [
            ("=1+1", "s"),
            ("007", "s"),
            ("12", "s"),
        ]
        assert [cell.value for cell in sheet["A"][1:]] == list(TIMES)
        assert {cell.data_type for cell in sheet["B"][1:]} == {"n"}
    assert_array_equal(
        io.read_csv("full.xlsx", columns=list("abc")).mask(FRAME.isna().values), FRAME
    )


def test_one_row_goes_to_the_model_s_slot(command):
    TRUTH.to_csv("x.csv")
    command("fit x.csv --length 1D -o m.aodl --max-nnz 14")
    FRAME[2:3].to_csv("one.csv")
    command("impute one.csv --model m.aodl -o full.csv")
    want = aodl.load("m.aodl").impute(io.split(FRAME[2:3], 8))[0, :, 2]
    assert_allclose(io.read_csv("full.csv").iloc[0], want, atol=0.05)


@pytest.mark.parametrize("kind", ["Imputer", "labelled samples"])
def test_one_row_is_placed_by_its_time_for_a_model_from_python(command, kind):
    """Its cells are all gaps but one, so only the time of day can give the fills."""
    if kind == "Imputer":
        aodl.Imputer().fit(TRUTH).save("m.aodl")
    else:
        days = io.split(TRUTH, "1D", as_xarray=True)
        aodl.AODL(max_nnz=4, max_iter=2, tol=1, center=True).fit(days).save("m.aodl")
    for row in (2, 6):
        TRUTH[row : row + 1].assign(c=np.nan)[["c", "a", "b"]].to_csv("one.csv")
        assert "no step" not in command("impute one.csv --model m.aodl -o full.csv")
        assert abs(io.read_csv("full.csv").c.iloc[0] - TRUTH.c.iloc[row]) < 60


def test_standard_input(run, monkeypatch):
    monkeypatch.setattr(
        sys, "stdin", text_io.TextIOWrapper(text_io.BytesIO(FRAME.to_csv().encode()))
    )
    said = run("info -")
    assert "3 sensors x 96 times" in said
    assert said.endswith("Described standard input, which holds a table\n")


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        ("time,a\nNA,NA\n", "", "no row of numbers"),
        ("time,a\n2024-01-01 10:00,1\n", "--date-format %Y-%m-%d%H:%m", "--date-format"),
        ("time,a\n2024-01-01,1\n2024-01-02,2\n2024-01-03,x y\n", "", "say --na-values 'x y'"),
        (
            "time,id,v\n" + "2024-01-01,a,1\n2024-01-01,b,2\n" * 2,
            "",
            "as in --long 'time' 'id' 'v',",
        ),
        ("time,a\n2024-01-01,1\n2024-01-01,2\n", "", "with --long, or average"),
        ("time,a\n2024-01-01,1\n", "--columns b", "--columns 'b' is no column"),
        ("a,b\n1.5,2\n", "--add-rows", "--add-rows needs times"),
        ("a,b\n1.5,2\n", "--variable a", "--variable does not apply"),
        ("a,b\n1.5,2\n", "--model m.aodl --std std.csv", "--std needs an Imputer"),
        ("a,b\n1.5,2\n", "--std x.csv", "would overwrite"),
        ("a,b\n1.5,2\n", "--std std.nc", "must end in .csv"),
    ],
)
def test_errors_speak_of_flags(run, text, flags, cause):
    Path("x.csv").write_text(text)
    assert cause in run(f"impute x.csv -o full.csv {flags}", 1)
    assert not Path("full.csv").exists()
