"""An xarray Dataset comes back whole from a container, each variable within its own limit."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import aodl

RNG = np.random.default_rng(0)
FIELD = 280 + RNG.normal(size=(6, 5, 8)).cumsum(2)
PACKING = {"scale_factor": 0.01, "add_offset": 280.0, "_FillValue": np.int16(5)}
DATASET = xr.Dataset(
    {
        "heat": (("time", "y", "x"), np.where(FIELD > 283, np.nan, FIELD), {"units": "K"}),
        "rain": (("time", "y", "x"), RNG.gamma(1, size=FIELD.shape) * (FIELD > 280)),
        "packed": (("time", "y", "x"), (100 * (FIELD - 280)).astype("i2"), PACKING),
        "key": ("y", 2**62 + np.arange(5)),
        "is_land": (("y", "x"), FIELD[0] > 280),
        "note": ("y", np.array(["å", "", None, "c", np.nan], object)),
        "wait": ("time", pd.to_timedelta([1, 2, None, 4, 5, 6], "h")),
        "wave": ("y", np.arange(5) * 1j),
        "crs": ((), 0, {"nested": {"a": [1, np.float32(2)]}}),
        "none": ("empty", np.empty(0)),
    },
    {
        "time": xr.date_range("0001-01-01", periods=6, calendar="360_day", use_cftime=True),
        "lat": (("y", "x"), FIELD[1].astype(">f4")),
        "y": list("abcde"),
        "x": pd.date_range("2024-03-30", periods=8, tz="Europe/Oslo"),
    },
    {"title": "Blåbær"},
)


@pytest.mark.parametrize(
    "dataset",
    [
        DATASET,
        DATASET[["heat", "rain"]].chunk(time=2),
        DATASET.drop_vars("x").stack(cell=("y", "x")),
        xr.Dataset(),
    ],
    ids=["plain", "dask", "stacked", "empty"],
)
def test_a_limit_of_zero_keeps_all(dataset):
    back = aodl.decompress(aodl.compress(dataset, max_abs_error=0))
    xr.testing.assert_identical(back, dataset)
    for name, index in dataset.indexes.items():  # older xarray shows a zone only here
        assert list(back.indexes[name]) == list(index)
    assert {k: v.dtype for k, v in back.variables.items()} == {
        k: v.dtype for k, v in dataset.variables.items()
    }


def test_limits_go_by_variable(tmp_path):
    limits = {"max_abs_error": {"heat": 0.05, "packed": 0.035}, "max_rel_error": {"rain": 0.01}}
    blob = aodl.compress(DATASET, **limits, keep={"heat": FIELD[0, 0, 0]})
    aodl.compress(DATASET, **limits, keep={"heat": FIELD[0, 0, 0]}, out=tmp_path / "x.aoz")
    assert (tmp_path / "x.aoz").read_bytes() == blob
    back, lossy = aodl.decompress(io.BytesIO(blob)), ["heat", "rain", "packed"]
    xr.testing.assert_identical(back.drop_vars(lossy), DATASET.drop_vars(lossy))
    assert 0.04 < abs(back.heat - DATASET.heat).max() <= 0.05
    assert back.heat[0, 0, 0] == FIELD[0, 0, 0]
    assert back.heat.attrs == {"units": "K", "aodl_max_abs_error": 0.05}
    assert (abs(back.rain - DATASET.rain) <= 0.01 * DATASET.rain).all()
    assert abs(back.packed - DATASET.packed).max() == 3
    assert_array_equal(back.packed == 5, DATASET.packed == 5)


def test_a_limit_that_names_no_variable():
    one = aodl.decompress(aodl.compress(DATASET[["heat", "key"]], max_rmse=0.1))
    assert [name for name in one.variables if "aodl_max_rmse" in one[name].attrs] == ["heat"]
    every = aodl.decompress(aodl.compress(DATASET, max_rel_error=1e-4))
    lossy = [name for name in every.variables if "aodl_max_rel_error" in every[name].attrs]
    assert lossy == ["heat", "rain", "packed"]
    want, got = (xr.decode_cf(d[["packed"]].drop_vars("x")).packed for d in (DATASET, every))
    assert 0 < abs(got / want - 1).max() <= 1e-4


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"max_abs_error": 0.1}, r"as in max_abs_error=\{'heat': 0.1\}"),
        ({"max_abs_error": {"cold": 1}}, "'cold'.*it holds 'heat'"),
        ({"max_abs_error": {"heat": 1}, "max_rmse": {"heat": 1}}, "both give a limit for 'heat'"),
        ({"max_abs_error": {"heat": -1}}, "must be a finite number"),
        ({"max_abs_error": 0, "mask": True}, "mask is for one array"),
        ({}, "give a limit by variable"),
    ],
)
def test_errors(options, cause):
    with pytest.raises(ValueError, match=cause):
        aodl.compress(DATASET, **options)


def test_an_array_takes_no_names():
    with pytest.raises(TypeError, match="must be an xarray Dataset"):
        aodl.compress(DATASET.heat, max_abs_error={"heat": 1})


def test_damage_is_found_wherever_it_is():
    blob = aodl.compress(DATASET[["key"]], max_abs_error=0)
    for at in range(len(blob)):
        for damaged in (blob[:at], blob[:at] + bytes([blob[at] ^ 4]) + blob[at + 1 :]):
            with pytest.raises(ValueError, match=r"^blob "):
                aodl.decompress(damaged)
