"""What the command once wrote still comes back in the form that its data had."""

from pathlib import Path
from shutil import copytree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from aodl import io

pytestmark = pytest.mark.filterwarnings("default")

FIXTURES = Path(__file__).parents[1] / "fixtures" / "command"
TABLE = pd.read_csv(FIXTURES / "table.csv", index_col=0, parse_dates=True)


@pytest.fixture
def run(command):
    copytree(FIXTURES, ".", dirs_exist_ok=True)
    return command


@pytest.mark.parametrize("codes", ["codes-0.1", "codes"])
def test_codes_of_a_turned_table(run, codes):
    run(f"decode model.aodl {codes}.aodl -o back.csv")
    got, want = (Path(name).read_text("utf-8").splitlines() for name in ("back.csv", "decoded.csv"))
    assert got[:2] + got[-1:] == want[:2] + want[-1:]
    pd.testing.assert_frame_equal(io.read_csv("back.csv"), io.read_csv("decoded.csv"))


def test_a_compressed_csv(run):
    run("decompress csv.aodl -o back.csv")
    back, spread = io.read_csv("back.csv"), TABLE.std(ddof=0)
    assert (list(back.index), list(back)) == (list(TABLE.index), list(TABLE))
    assert_allclose(back / spread, TABLE / spread, rtol=0, atol=0.01)


def test_compressed_parquet(run):
    run("decompress parquet.aodl -o back.parquet")
    back = pd.read_parquet("back.parquet")
    assert (list(back.index), set(back.pop("site"))) == (list(TABLE.index), {"x"})
    assert_array_equal(back, TABLE)


def test_compressed_netcdf(run):
    run("decompress netcdf.aodl -o back.nc")
    coords = {"day": TABLE.index[::4].to_numpy(), "slot": np.arange(4), "node": list(TABLE)}
    want = xr.DataArray(TABLE.to_numpy().reshape(3, 4, 2), coords, name="flow")
    xr.testing.assert_identical(xr.load_dataarray("back.nc"), want)


@pytest.mark.parametrize(("version", "limit"), [("0.2", 0), ("format-2", 0.1)])
@pytest.mark.parametrize("ending", ["txt", "xlsx", "parquet"])
def test_compressed_tables(command, ending, version, limit):
    copytree(FIXTURES.with_name("tables"), ".", dirs_exist_ok=True)
    command(f"decompress {ending}-{version}.aoz -o back.{ending}")
    read = {
        "txt": lambda path: pd.read_csv(path, sep=r"\s+", skiprows=1),
        "xlsx": lambda path: pd.read_excel(path, "Flow"),
        "parquet": pd.read_parquet,
    }[ending]
    back, given = read(f"back.{ending}"), read(f"table.{ending}")
    assert_allclose(back.pop("a"), given.pop("a"), rtol=0, atol=limit)
    pd.testing.assert_frame_equal(back, given, check_exact=True)
