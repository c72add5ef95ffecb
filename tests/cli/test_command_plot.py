"""``aodl plot``, and the labels that ``aodl fit`` and ``aodl encode`` keep for it."""

import os
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import aodl

FIXTURES = Path(__file__).parents[1] / "fixtures"
# One pattern, which peaks on the third day, in the south, at 18:00.
PLANTED = np.einsum("s,n,m->snm", [1, 1.2, 4, 1.1], [0.1, 1, 0.2], [0.1, 0.1, 0.3, 2])
NAMES = ["north", "$outh$", "北"]
TIMES = pd.date_range("2024-03-01", periods=16, freq="6h")
TABLE = pd.DataFrame(np.hstack(PLANTED).T, TIMES.rename("time"), NAMES)
FIT = "--max-nnz 2 --max-iter 2 -o m.aodl"


def texts(path):
    return [node.text for node in ElementTree.parse(path).findall(".//{*}text")]


@pytest.fixture
def model(command):
    TABLE.to_csv("t.csv")
    command(f"fit t.csv --length 1D {FIT}")


@pytest.mark.parametrize("name", ["t.csv", "t.parquet", "record.nc", "stack.nc", "stack.zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated", "ignore:The data type")
def test_labels_come_from_each_kind_of_file(command, name):
    days, hours = TIMES[::4], TIMES[:4] - TIMES[0]
    stack = xr.DataArray(PLANTED, {"day": days, "node": NAMES, "at": hours}, name="flow")
    turned = stack.transpose("node", "day", "at")
    write, flags = {
        "t.csv": (TABLE.to_csv, "--length 1D"),
        "t.parquet": (TABLE.to_parquet, "--length 4"),
        "record.nc": (xr.DataArray(TABLE, name="flow").to_netcdf, "--length 1D"),
        "stack.nc": (turned.to_netcdf, "--sample-axis 1"),
        "stack.zarr": (stack.to_zarr, ""),
    }[name]
    write(name)
    command(f"fit {name} {flags} {FIT}")
    command(f"encode m.aodl {name} -o c.aodl")
    model = aodl.load("m.aodl")
    for codes in (None, aodl.load("c.aodl")):
        lines = str(aodl.patterns.strongest(model, codes)[0]).splitlines()[1:]
        assert [line.split()[-1] for line in lines] == ["$outh$", "18:00", "2024-03-03"]
    assert type(model.decode(model.codes_)) is np.ndarray


def test_a_tables_model_takes_other_labels_of_time_in_python(model):
    X = xr.DataArray(PLANTED, {"node": NAMES, "hour": [0, 6, 12, 18]}, ("day", "node", "hour"))
    for data in (X, aodl.io.split(TABLE, "1D", as_xarray=True)):
        assert len(aodl.load("m.aodl").encode(data)) == 4


def test_the_page_shows_the_codes_that_are_given(command, model):
    TABLE.shift(30, "D").to_csv("later.csv")
    command("encode m.aodl later.csv -o c.aodl")
    out = command("plot m.aodl --codes c.aodl --top 1 -o page.svg")
    assert out == "Drew m.aodl, and wrote page.svg\n"
    assert {*NAMES, "highest at 18:00", "highest at 2024-04-02"} <= set(texts("page.svg"))


@pytest.mark.parametrize(
    ("name", "heading"),
    [
        ("cmod", "Main patterns"),
        ("fixed", "First atoms"),
        ("imputer", "Filling gaps"),
        ("table-codes", "Codes"),
    ],
)
def test_each_kind_of_file_of_the_first_release(command, name, heading):
    command(f"plot {FIXTURES}/v1/{name}.aodl --top 1 -o page.svg")
    assert heading in texts("page.svg")


@pytest.mark.parametrize(("name", "start"), [("page.PNG", b"\x89PNG"), ("page.pdf", b"%PDF")])
def test_the_ending_chooses_the_format(command, name, start):
    command(f"plot {FIXTURES}/v1/fixed.aodl --top 1 -o {name}")
    assert Path(name).read_bytes().startswith(start)


def test_letters_that_no_font_has_get_one_warning(command):
    X = xr.DataArray(PLANTED, {"n": ["a", "b", "\U000187f7\U000187f6"]}, ("s", "n", "m"))
    aodl.AODL(max_nnz=2).fit(X).save("m.aodl")
    out = command("plot m.aodl --top 1 -o page.png")
    assert out.count("warning") == out.count("no installed font has the letters") == 1


def test_a_failure_leaves_everything_as_it_was(command, model, monkeypatch):
    def fail(figure, path, **options):
        Path(path).write_text("half")
        raise OSError("the disk is full")

    Path("page.png").write_text("earlier")
    os.symlink("m.aodl", "link.png")
    before = sorted(os.listdir())
    monkeypatch.setattr(Figure, "savefig", fail)
    for line, message in {
        "m.aodl --top 1 -o page.png": "the disk is full",
        "m.aodl -o page.jpg": "must end in .png, .pdf or .svg",
        "m.aodl -o link.png": "would overwrite m.aodl",
        "m.aodl -o absent/page.png": "there is no folder",
        "t.csv -o page.png": "aodl fit",
        "absent.aodl -o page.png": "No such file",
        "m.aodl --codes m.aodl -o page.png": "a file that encode wrote is needed",
        f"m.aodl --codes {FIXTURES}/v1/nnz-codes.aodl -o page.png": "another model",
        "m.aodl --top 0 -o page.png": "top must",
    }.items():
        assert message in command(f"plot {line}", 1)
    assert (Path("page.png").read_text(), sorted(os.listdir())) == ("earlier", before)


def test_a_missing_matplotlib_is_named(command, model, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in command("plot m.aodl -o page.png", 1)
