"""Write tests/fixtures/containers-N, once for each version N of the compressed format.

Run it in a checkout: python tools/write_container_fixtures.py
"""

import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

import numpy as np
import xarray as xr

import aodl
from aodl._cli import main
from aodl._compression.framing.stream import VERSION

TESTS = Path(__file__).resolve().parents[1] / "tests"
FOLDER = TESTS / "fixtures" / f"containers-{VERSION}"
sys.path.insert(0, str(TESTS / "cli"))

from array_files import ENCODINGS, KINDS  # noqa: E402

# Each file's ending, the encoding of its variable v, and the flags of compress.
FILES = {
    "3.nc": (3, "--max-abs-error v=0.5"),
    "h5": (2, "--max-abs-error 0.1 --sample-axis 1"),
    "3.zarr": (1, "--max-rel-error 0.01"),
}


def write() -> None:
    """Beside each container goes what it gave, which later releases must give too."""
    FOLDER.mkdir()
    expected = {}
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        for ending, (encoding, flags) in FILES.items():
            write_file, view = KINDS[ending]
            write_file(f"x.{ending}", np.random.default_rng(0), ENCODINGS[encoding])
            assert main(f"compress x.{ending} {flags} -o {ending}.aoz".split()) == 0
            assert main(f"decompress {ending}.aoz -o back.{ending}".split()) == 0
            expected[ending] = view(f"back.{ending}")["v"]["values"]
            shutil.copy(f"{ending}.aoz", FOLDER)
        dataset = xr.load_dataset("x.3.nc").drop_vars("deep")
        aodl.compress(dataset, max_rmse={"v": 0.5}, out=FOLDER / "dataset.aoz")
    expected["dataset"] = aodl.decompress(FOLDER / "dataset.aoz").v.values
    np.savez_compressed(FOLDER / "expected.npz", **expected)
    write_days()


def write_days() -> None:
    """An exact record of two days and two hours."""
    hours = {"time": xr.date_range("2024", periods=50, freq="h")}
    record = xr.DataArray(np.arange(100.0).reshape(50, 2) % 48, hours, ("time", "sensor"), "v")
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        record.to_netcdf("x.nc", format="NETCDF3_CLASSIC")
        assert main(["compress", "x.nc", "--max-abs-error=0", "-o", str(FOLDER / "days.aoz")]) == 0


if __name__ == "__main__":
    write()
