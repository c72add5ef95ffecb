"""docs/compressed-format.md names each key that a container's index and the command write."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

import aodl
from aodl._compression import describe
from aodl._compression.container.frame import opened

TESTS = Path(__file__).parents[1]
PAGE = TESTS.parent / "docs" / "compressed-format.md"
FLOW = xr.DataArray(
    np.arange(96.0).reshape(48, 2) % 7 * [1, 100],
    {"time": xr.date_range("2024", periods=48, freq="h"), "sensor": ["a", "b"]},
    name="flow",
)


def keys_of(blob):
    with opened(blob) as container:
        index = container.index
    variables = list(index["variables"].values())
    nested = [part for entry in variables for part in (entry["encoding"], entry["days"] or {})]
    parts = index, index.get("skeleton", {}), *index.get("entries", {}).values()
    return {key for part in (*parts, *variables, *nested) for key in part}


def test_the_page_names_each_key(command):
    FLOW.to_netcdf("x.nc")
    FLOW.to_pandas().to_csv("x.csv")
    np.save("x.npy", FLOW.values)
    for ending in ("nc", "csv", "npy"):
        command(f"compress x.{ending} --max-abs-error 0.1 -o {ending}.aoz")
    keys = keys_of("nc.aoz") | keys_of(aodl.compress(FLOW.to_dataset(), max_abs_error=0))
    keys |= {key for name in ("csv.aoz", "npy.aoz") for key in describe(name).meta["command"]}
    assert keys - set(re.findall(r"`(\w+)`", PAGE.read_text("utf-8"))) == set()


def test_a_saved_variable_whose_sensors_were_scaled_apart(command):
    """It is ``FLOW``, under ``--max-abs-error 0.1 --relative``."""
    Path("x.aoz").write_bytes((TESTS / "fixtures" / "command" / "arranged.aoz").read_bytes())
    command("decompress x.aoz -o back.nc")
    errors = abs(xr.load_dataarray("back.nc") - FLOW).max("time") / FLOW.std("time")
    assert errors.shape == (2,)
    assert 0 < errors.max() <= 0.1
