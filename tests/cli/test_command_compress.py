"""aodl compress and decompress keep their limit on the file's own numbers."""

import re
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import aodl
from aodl import io

pytestmark = pytest.mark.filterwarnings("default")

RNG = np.random.default_rng(0)
TIMES = pd.date_range("2024-10-20 05:00", periods=480, freq="h", tz="Europe/Oslo", name="time")
WAVE = np.sin(np.arange(480) * np.pi / 12)[:, None] + 0.1 * RNG.normal(size=(480, 3))
FRAME = pd.DataFrame(WAVE * [0.01, 5, 900] + [0, 10, 1e5], TIMES, ["rain", "heat", "load"]).round(4)
FRAME = FRAME.assign(fixed=0.1, none=np.nan).mask(RNG.random((480, 5)) < 0.05)
NUMBERS = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}


def figure(said, name):
    return float(re.search(rf"{name}: +([\d.,e-]+)", said)[1].replace(",", ""))


@pytest.mark.parametrize(
    "frame",
    [
        FRAME,  # with the hour that comes twice
        FRAME.iloc[np.r_[400:480, 0:50, 7, 7]],
        FRAME.set_axis(TIMES + pd.to_timedelta(RNG.integers(0, 900, 480), "s")),
        FRAME.reset_index(drop=True),
        FRAME[:1],
        FRAME.tz_localize(None).drop_duplicates().iloc[:100].T,
    ],
    ids=["zoned", "repeated", "uneven", "undated", "one row", "turned"],
)
def test_a_limit_of_zero_gives_the_same_text(command, frame):
    text = "Counts\n" + frame.to_csv(float_format="%.12g")
    Path("x.csv").write_text(text)
    said = command("compress x.csv --max-abs-error 0 -o x.aoz")
    command("decompress x.aoz -o back.csv")
    assert Path("back.csv").read_text() == text
    assert figure(said, "size") == Path("x.aoz").stat().st_size
    assert figure(said, "largest error") == 0


@pytest.mark.parametrize("is_relative", [False, True])
@pytest.mark.parametrize("limit", ["max-abs-error", "max-rmse"])
@pytest.mark.parametrize("ending", ["csv", "parquet"])
def test_a_table_keeps_its_limit(command, ending, limit, is_relative):
    frame = FRAME.astype(np.float32) if ending == "parquet" else FRAME
    getattr(frame, f"to_{ending}")(f"x.{ending}")
    said = command(f"compress x.{ending} --{limit} 0.05 -o x.aoz" + " --relative" * is_relative)
    assert ("'rain'" in said and "--relative" in said) != is_relative
    command(f"decompress x.aoz -o back.{ending}")
    back = (
        pd.read_parquet("back.parquet")
        if ending == "parquet"
        else pd.read_csv("back.csv", index_col=0, **NUMBERS)
    )
    assert list(map(str, back.index)) == list(map(str, TIMES))
    assert list(back.dtypes) == list(frame.dtypes)
    assert_array_equal(back.isna(), frame.isna())
    errors = np.abs(back.to_numpy(float) - frame.to_numpy(float))
    if is_relative:
        assert np.nanmax(errors[:, 3]) == 0
        errors[:, :3] /= frame.astype(float).std(ddof=0).to_numpy()[:3]
    measured = {"largest error": np.nanmax(errors), "RMS error": np.sqrt(np.nanmean(errors**2))}
    assert 0.02 < measured["RMS error" if limit == "max-rmse" else "largest error"] <= 0.05
    for name, error in measured.items():
        assert figure(said, name) == figure(command("info x.aoz"), name)
        # Errors can only shrink afterward, in a constant column and where a sign is kept.
        assert 0.99 * error < figure(said, name) < 1.15 * error


def test_times_cost_almost_nothing_and_numbers_stay_short(command):
    times = pd.date_range("2024", periods=8760, freq="h")
    pd.DataFrame({"a": np.sin(np.arange(8760) * np.pi / 12) + 1}, times).to_csv("x.csv")
    assert figure(command("compress x.csv --max-abs-error 0.1 -o x.aoz"), "size") < 3000
    command("decompress x.aoz -o back.csv")
    assert Path("back.csv").stat().st_size < 8760 * len("2024-01-01 00:00:00,1.2345\n") + 9
    assert io.read_csv("back.csv").a.min() >= 0


def test_each_reading_of_a_long_table_is_kept(command):
    rows = FRAME[:100].melt(var_name="id", ignore_index=False).tz_localize(None).reset_index()
    rows = pd.concat([rows, rows[:3].assign(value=7.5)])  # which would be averaged in a frame
    rows.to_csv("x.csv", index=False, float_format="%.12g")
    command("compress x.csv --long time id value --max-abs-error 0 -o x.aoz")
    command("decompress x.aoz -o back.csv")
    assert Path("back.csv").read_text() == Path("x.csv").read_text()


@pytest.mark.parametrize("shape", [(9, 5, 6), (5, 48)])
@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize("flags", ["--max-abs-error 2", "--max-abs-error 0.1 --relative"])
def test_an_array_keeps_its_shape_type_and_limit(command, shape, dtype, flags):
    np.save("x.npy", X := np.random.default_rng(0).normal(0, 30, shape).astype(dtype))
    cut = "--length 6" if len(shape) == 2 else "--sample-axis 2"
    command(f"compress x.npy {flags} {cut} -o x.aoz")
    command("decompress x.aoz -o back.npy")
    back, limit = np.load("back.npy"), 0.1 * X.std(dtype=float) if "relative" in flags else 2
    assert (back.shape, back.dtype) == (shape, dtype)
    assert limit / 3 < np.abs(back.astype(float) - X).max() <= limit


@pytest.mark.large
def test_a_stack_streams_both_ways(command):
    big = np.lib.format.open_memmap("big.npy", "w+", np.float64, (1000, 128, 128))
    big[:, 0, 0] = 5
    tracemalloc.start()
    try:
        command("compress big.npy --max-abs-error 0.5 -o x.aoz --n-threads 1")
        command("decompress x.aoz -o back.h5 --n-threads 1")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < big.nbytes * 0.8
    assert np.abs(io.read("back.h5")[-1] - big[-1]).max() <= 0.5


def test_a_model_s_dictionaries_are_left_out(command):
    FRAME[:120].to_csv("x.csv")
    FRAME[120:160].iloc[:, ::-1].to_csv("y.csv")
    command("fit x.csv --length 1D --max-nnz 20 --max-iter 2 -o m.aodl")
    command("compress y.csv --model m.aodl --max-abs-error 0.001 -o y.aoz")
    assert "needs --model" in command("decompress y.aoz -o back.csv", 1)
    command("decompress y.aoz --model m.aodl -o back.csv")
    assert (io.read_csv("back.csv") - io.read_csv("y.csv")).abs().max().max() <= 0.001


def test_what_the_library_compressed(command):
    array = xr.DataArray(WAVE, {"time": TIMES.tz_convert(None), "node": [1, 2, 3]}, name="flow")
    aodl.compress(array, max_abs_error=0, out="x.aodl")
    assert "480 x 3" in command("info x.aodl")
    command("decompress x.aodl -o back.nc")
    xr.testing.assert_identical(xr.load_dataarray("back.nc"), array)
    aodl.compress(np.ma.masked_equal([[1, 2], [3, 4]], 2), max_abs_error=0, out="x.aodl")
    command("decompress x.aodl -o back.npy")
    assert_array_equal(np.load("back.npy"), [[1, np.nan], [3, 4]])


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("compress x.npy -o y.aoz", 2, "--max-abs-error --max-rmse --max-rel-error is required"),
        ("compress x.npy -o y.aoz --max-rmse -1", 1, "--max-rmse must be"),
        ("compress x.npy -o y.csv --max-rmse 1", 1, "end it in .aoz"),
        ("compress x.aodl -o y.aoz --max-rmse 1", 1, "use aodl decompress"),
        ("decompress x.npy -o y.npy", 1, "is not what aodl.compress wrote"),
        ("decompress cut.aodl -o y.npy", 1, "cut.aodl is damaged"),
        ("decompress x.aodl -o y.csv", 1, "must end in .npy"),
    ],
)
def test_errors(command, line, status, cause):
    np.save("x.npy", WAVE)
    Path("x.aodl").write_bytes(blob := aodl.compress(WAVE, max_abs_error=0.1))
    Path("cut.aodl").write_bytes(blob[:-9])
    assert cause in command(line, status)
    assert not list(Path().glob("y.*"))
