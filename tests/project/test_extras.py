"""aodl runs on its base dependencies, and a missing extra gives the command that installs it."""

import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import aodl
from aodl._cli import main

ROOT = Path(__file__).parents[2]
OPTIONAL = ["dask", "distributed", "h5py", "matplotlib", "pandas", "sklearn", "xarray"]
OPTIONAL += ["netCDF4", "openpyxl", "pyarrow", "zarr"]


@pytest.mark.parametrize(
    ("package", "extra", "line"),
    [
        ("pandas", "pandas", "info x.csv"),
        ("h5py", "mat", "info x.mat"),
        ("h5py", "hdf5", "info x.h5"),
        ("netCDF4", "netcdf", "info x.nc"),
        ("zarr", "zarr", "info x.zarr"),
        ("pyarrow", "parquet", "info x.parquet"),
        ("openpyxl", "excel", "impute x.csv -o x.xlsx"),
        ("matplotlib", "plot", "demo --figure demo.png"),
    ],
)
def test_a_missing_extra_gives_its_command(tmp_path, monkeypatch, capsys, package, extra, line):
    monkeypatch.chdir(tmp_path)
    Path("x.csv").write_text("a,b\n1,2\n")
    Path("x.mat").write_bytes(
        b"MATLAB 7.3".ljust(124) + b"\0\2IM".ljust(388) + b"\x89HDF\r\n\x1a\n"
    )
    Path("x.h5").write_bytes(b"\x89HDF\r\n\x1a\n")
    Path("x.nc").write_bytes(b"CDF\1")
    Path("x.parquet").write_bytes(b"PAR1\0")
    Path("x.zarr").mkdir()
    Path("x.zarr/zarr.json").touch()
    for name in [package, *(name for name in sys.modules if name.startswith(package + "."))]:
        monkeypatch.setitem(sys.modules, name, None)
    assert main(line.split()) == 1
    assert f'pip install ".[{extra}]"' in capsys.readouterr().err


def test_each_extra_that_is_named_installs_its_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    paths = Path(aodl.__file__).parent.rglob("*.py")
    source = "".join(path.read_text(encoding="utf-8") for path in paths)
    named = set(re.findall(r'require\("(\w+)[\w.]*", "(\w+)"\)', source))
    assert len(named) >= 4
    for package, extra in named:
        assert package in " ".join(project["optional-dependencies"][extra])


@pytest.mark.system
def test_the_base_dependencies_are_enough():
    script = f"""
import sys
class Absent:
    def find_spec(name, *_):
        if name in {OPTIONAL}:
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent)
import aodl, aodl._cli
for name in aodl.__all__:
    getattr(aodl, name)
X = aodl.io.split(aodl.datasets.load_oslo_bike().X[0, :8], 3)
aodl.AODL(max_nnz=6).fit(X).impute(X)
aodl.Imputer().fit_transform(X)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
