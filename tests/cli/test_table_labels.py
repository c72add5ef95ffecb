"""What a table holds beside its readings: IDs, codes, second times, offsets and merged cells."""

from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

import aodl
from aodl import io

pytestmark = pytest.mark.filterwarnings("default")

TIMES = pd.date_range("2024-03-30", periods=48, freq="h", name="time")
FILL = "--model m.aodl --add-rows"


@pytest.fixture
def frame(command):
    aodl.AODL.from_dictionaries(np.eye(2), aodl.dictionaries.dct(8), max_nnz=8).save("m.aodl")
    hours = np.arange(48)
    return pd.DataFrame({"a": np.sin(hours / 4), "b": np.cos(hours / 4)}, TIMES).round(2)


def save(frame, path):
    getattr(frame, {"csv": "to_csv", "xlsx": "to_excel"}.get(path[2:], "to_parquet"))(path)


def load(path):
    if path.endswith("parquet"):
        return pd.read_parquet(path)
    return (pd.read_csv if path.endswith("csv") else pd.read_excel)(path, index_col=0)


@pytest.mark.parametrize("limit", ["abs-error 0.1", "abs-error 0.1 --relative", "rel-error 0.1"])
def test_ids_and_flags_outlast_a_limit(command, frame, limit):
    ids = 2**60 + np.random.default_rng(0).integers(0, 10**17, 48)
    frame.assign(id=ids, site="007", flag=np.arange(48) % 3).to_csv("x.csv")
    command(f"compress x.csv -o x.aoz --max-{limit}")
    command("decompress x.aoz -o y.csv")
    given, back = (pd.read_csv(name, dtype=str) for name in ("x.csv", "y.csv"))
    same = ["id"] + ["flag"] * ("abs" in limit) + ["site"] * (limit == "abs-error 0.1")
    assert back[same].equals(given[same])


@pytest.mark.parametrize("limit", [0.4, 0.5, 0.7, 1.2, 2.6])
def test_rounding_whole_numbers_keeps_to_the_limit(command, frame, limit):
    frame = frame.assign(b=np.random.default_rng(0).integers(0, 99, 48))
    frame.to_csv("x.csv")
    command(f"compress x.csv -o x.aoz --max-abs-error {limit}")
    command("decompress x.aoz -o y.csv")
    assert (io.read_csv("y.csv") - frame).abs().max().max() <= limit


@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_no_id_is_made_up(command, frame, ending):
    save(frame.assign(b=2**60 + np.arange(48)).drop(TIMES[9]), f"x.{ending}")
    assert "its gaps stay" in command(f"impute x.{ending} -o y.{ending} {FILL}")
    assert load(f"y.{ending}").isna().sum().tolist() == [0, 1]


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("is_digits", [False, True])
def test_an_added_row_has_the_end_of_its_interval(command, frame, ending, is_digits):
    ends = TIMES + pd.Timedelta("1h")
    if is_digits:
        frame.index = TIMES.strftime("%Y%m%d%H%M").astype("int64").rename("TIMESTAMP_START")
        ends = ends.strftime("%Y%m%d%H%M").astype("int64")
    frame.insert(0, "TIMESTAMP_END", ends)
    save(frame, f"w.{ending}")
    save(frame.drop(frame.index[[9, 23]]), f"x.{ending}")
    command(f"impute x.{ending} -o y.{ending} {FILL}")
    assert load(f"y.{ending}").TIMESTAMP_END.equals(load(f"w.{ending}").TIMESTAMP_END)


def test_a_site_s_code_keeps_its_zeros_in_an_added_row(command, frame):
    frame.assign(b="0164").drop(TIMES[9]).to_csv("x.csv")
    command("impute x.csv -o y.csv --add-rows")
    assert list(pd.read_csv("y.csv", dtype=str).b) == ["0164"] * 48


@pytest.mark.parametrize("form", ["wide", "backward", "long"])
def test_rows_added_as_the_clocks_go_forward_are_each_instant_once(command, frame, form):
    frame.index = times = pd.date_range(TIMES[0], periods=48, freq="h", tz="Europe/Oslo")
    frame = frame.drop(times[[5, 24, 25, 26, 27, 40]]).rename_axis("time")
    forms = {"wide": frame, "backward": frame[::-1], "long": frame.melt(ignore_index=False)}
    forms[form].to_csv("x.csv")
    command(f"impute x.csv -o y.csv {FILL}" + " --long time variable value" * (form == "long"))
    got = pd.to_datetime(load("y.csv").index, utc=True)
    assert sorted(got) == sorted(list(times) * (1 + (form == "long")))


def test_merged_dates_label_their_rows_and_follow_them(command, frame):
    given = frame.drop(TIMES[[9, 30]])
    given.set_index([given.index.date, given.index.time]).rename_axis(["day", "clock"]).to_excel(
        "x.xlsx"
    )
    book = openpyxl.load_workbook("x.xlsx")
    book.active["A49"] = "Source: us"
    book.active.merge_cells("A49:D49")
    book.save("x.xlsx")
    assert list(io.read_csv("x.xlsx").index) == list(given.index)
    command(f"impute x.xlsx -o y.xlsx {FILL}")
    merged = openpyxl.load_workbook("y.xlsx").active.merged_cells
    assert set(map(str, merged)) == {"A2:A25", "A26:A49", "A51:D51"}
    assert list(io.read_csv("y.xlsx").dropna().index) == list(TIMES)


def test_marks_are_not_computed_anew(command, frame):
    frame.assign(b=["=B2*2", *frame.b[1:]]).to_excel("x.xlsx")
    command("impute x.xlsx -o y.xlsx --model m.aodl --mark marks.xlsx")
    assert openpyxl.load_workbook("y.xlsx").active["C2"].value == "=B2*2"
    assert openpyxl.load_workbook("marks.xlsx").active["C2"].value == 1


def test_bounds_hold_after_rounding_and_beside_saved_ones(command, frame):
    frame.iloc[[6, 25]] = np.nan  # at the peaks
    aodl.Imputer(bounds={"b": (None, 0.5)}).fit(frame).save("i.aodl")
    frame.to_csv("x.csv")
    command("impute x.csv -o y.csv --model i.aodl --bounds a=:0.5559")
    assert (load("y.csv").iloc[[6, 25]].max() <= [0.5559, 0.5]).all()


def test_a_long_list_is_written_out_whole(command, frame):
    frame.assign(spectrum=[list(range(1001))] * 48).to_parquet("x.parquet")
    command("impute x.parquet -o y.csv --model m.aodl")
    assert load("y.csv").spectrum.iloc[0] == str(list(range(1001)))


def test_the_library_says_when_it_gives_a_part_of_a_table(command, frame):
    frame.to_csv("x.csv")
    command("compress x.csv -o x.aoz --max-abs-error a=0.1")
    assert "warning" not in command("decompress x.aoz -o y.csv")
    with open("x.aoz", "rb") as file:
        for blob in ("x.aoz", Path("x.aoz").read_bytes(), file):
            with pytest.warns(UserWarning, match="only some of a table's columns"):
                aodl.decompress(blob)
