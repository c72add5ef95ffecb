"""The flags of aodl impute that say what is filled, and how."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import aodl
from aodl import io

pytestmark = pytest.mark.filterwarnings("default")

RNG = np.random.default_rng(0)
WAVE = np.sin(np.arange(120) * np.pi / 6)
FRAME = pd.DataFrame(
    {
        "dead": np.nan,
        "rH": (80 + 30 * WAVE + RNG.normal(size=120)).round(),
        "wind": ((20 * WAVE + RNG.normal(size=120)) % 360).round(1),
        "light": (900 * WAVE + 9 * RNG.normal(size=120)).round(2),
    },
    pd.date_range("2024", periods=120, freq="2h", name="time"),
)
FRAME.iloc[[26, 27, 28, *range(60, 70)], 1] = np.nan
FRAME.iloc[[11, 12, 13], 2] = FRAME.iloc[[5, 90], 3] = np.nan


def test_the_flags_set_the_imputer_s_options(command):
    FRAME.to_csv("x.csv")
    flags = "--max-gap 6h --bounds rH=:100 --bounds dead=0:1 --circular wind=360 --predictors light"
    said = command(f"impute x.csv {flags} -o full.csv --mark mark.csv --std std.csv")
    assert "no reading of 'dead'" in said
    assert "Filled 6 gaps, left 132 empty" in said
    imputer = aodl.Imputer(max_gap="6h", bounds={"rH": (None, 100)}, circular={"wind": 360})
    want = imputer.fit_transform(FRAME.drop(columns="dead")).assign(light=FRAME.light, dead=np.nan)
    full = pd.read_csv("full.csv", index_col=0)
    assert_allclose(full, want[list(FRAME)], atol=0.051)
    assert full.rH.iloc[27] == 100
    assert_array_equal(io.read_csv("mark.csv"), FRAME.isna() & full.notna().to_numpy())

    # One digit more where the readings take few steps, and no more where they take many.
    cells = [line.split(",")[2:4] for line in Path("full.csv").read_text().splitlines()[1:]]
    assert max(len(cell.partition(".")[2]) for row in cells for cell in row) == 1

    std = io.read_csv("std.csv").wind.iloc[11:14]
    assert all(0 < value == float(f"{value:.4g}") for value in std)

    assert "validation RMSE" in said  # scripts read it
    own = pd.DataFrame(imputer.accuracy_).query("column == 'wind' and gaps > 0")
    rmse = np.sqrt(np.average(own.rmse**2, weights=own.gaps))
    assert re.search(rf"\nwind +3 +{rmse:.3g} ", said)


@pytest.mark.parametrize("header", [True, False])
def test_a_position_counts_the_file_s_columns_in_every_flag(command, header):
    frame = FRAME.drop(columns="dead")
    frame.to_csv("x.csv", header=header)
    command("impute x.csv --bounds 1=:100 --circular 2=360 --predictors 3 -o full.csv")
    full = io.read_csv("full.csv").set_axis(frame.columns, axis=1)
    assert full.rH.iloc[27] == 100
    assert (np.cos(np.radians(full.wind.iloc[11:14])) > 0.9).all()
    assert full.isna().sum().tolist() == [0, 0, 2]


def test_a_variable_s_name_stands_for_all_its_sensors(command):
    X = io.split(FRAME[["rH", "light"]], 12)
    xr.Dataset({"v": (("day", "site", "hour"), X)}).to_netcdf("x.nc")
    aodl.Imputer().fit(X).save("m.aodl")
    command("impute x.nc --model m.aodl --bounds v=-5:5 --bounds 1=7:8 -o full.npy")
    fills = np.where(np.isnan(X), np.load("full.npy"), np.nan)
    assert np.nanmax(fills[:, 0]) == 5
    assert 7 <= np.nanmin(fills[:, 1]) <= np.nanmax(fills[:, 1]) <= 8
    assert "cannot change m.aodl" in command("impute x.nc --model m.aodl --circular 9 -o y.nc", 1)


@pytest.mark.parametrize(
    ("flags", "status", "cause"),
    [
        ("--bounds rH=100", 2, "not of the form rH=0:100"),
        ("--circular wind", 2, "not of the form direction=360"),
        ("--bounds rh=0:100", 1, "names 'rh', but the sensors have 'rH'"),
        ("--predictors sun", 1, "--predictors names 'sun'"),
        ("--max-gap soon", 1, "--max-gap"),
    ],
)
def test_errors(command, flags, status, cause):
    FRAME.drop(columns="dead").to_csv("x.csv")
    assert cause in command(f"impute x.csv {flags} -o full.csv", status)
