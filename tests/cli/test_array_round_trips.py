"""The output is the input, but for the numbers that were to change: by the format's own library."""

import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr
from array_files import ENCODINGS, KINDS, decoded, exactly, field
from numpy.testing import assert_allclose, assert_array_equal

import aodl
from aodl._compression.container.files import members_of
from aodl._compression.container.frame import opened

pytestmark = pytest.mark.filterwarnings("always::UserWarning")

# Each format with some encodings, so that each encoding meets two formats.
CASES = [(kind, seed) for k, kind in enumerate(list(KINDS)[:5]) for seed in (k, k + 3)]
CASES += [("4.nc", 5), ("h5", 4), ("npz", 0), ("mat", 1)]


@pytest.fixture(params=CASES, ids=lambda case: "{}-{}".format(*case))
def case(request, command):
    """The ending of the file x, a function that views such a file, and the attributes of its v."""
    ending, seed = request.param
    (write, view), encoding = KINDS[ending], ENCODINGS[seed % len(ENCODINGS)]
    write(f"x.{ending}", np.random.default_rng(seed), encoding)
    return ending, view, {} if ending in ("npz", "mat") else encoding[1]


def test_a_limit_of_zero_keeps_everything(command, case):
    ending, view, _ = case
    command(f"compress x.{ending} --max-abs-error 0 -o x.aoz")
    assert "warning" not in command(f"decompress x.aoz -o back.{ending}")
    assert exactly(view(f"back.{ending}")) == exactly(view(f"x.{ending}"))


def test_a_limit_changes_the_readings_of_one_variable(command, case):
    ending, view, attrs = case
    limit = 4 * abs(float(attrs.get("scale_factor", 1)))
    said = command(f"compress x.{ending} --max-abs-error {limit} -o x.aoz")
    command(f"decompress x.aoz -o back.{ending}")
    given, back = view(f"x.{ending}"), view(f"back.{ending}")
    before, after = given["v"].pop("values"), back["v"].pop("values")
    if "attrs" in back["v"]:
        assert back["v"]["attrs"].pop("aodl_max_abs_error") == limit
    assert exactly(back) == exactly(given)
    want, got = decoded(before, attrs), decoded(after, attrs)
    assert after.dtype == before.dtype
    assert_array_equal(np.isnan(got), np.isnan(want))
    assert_array_equal(after[np.isnan(want)], before[np.isnan(want)])
    assert limit / 2 < (error := np.nanmax(np.abs(got - want))) <= limit
    assert f"largest error:   {error:.3g}" in said
    assert_allclose(aodl.decompress("x.aoz"), got, rtol=1e-6)


def test_impute_changes_the_gaps_of_one_variable(command, case, monkeypatch):
    ending, view, attrs = case

    def fit_transform(self, X, *, out, return_std):  # far beyond what can be stored, and at a code
        fills = np.resize([-1e9, 1e9, 3, 0], X.shape)
        out[...] = np.where(np.isnan(X), fills, X)

    monkeypatch.setattr(aodl.Imputer, "fit_transform", fit_transform)
    monkeypatch.setattr("aodl._cli.commands.impute.filler._show_accuracy", lambda model: None)
    command(f"impute x.{ending} -o full.{ending}")
    given, full = view(f"x.{ending}"), view(f"full.{ending}")
    before, after = given["v"].pop("values"), full["v"].pop("values")
    assert exactly(full) == exactly(given)
    is_read = ~np.isnan(decoded(before, attrs))
    assert exactly(after[is_read]) == exactly(before[is_read])
    assert not np.isnan(decoded(after, attrs)).any()


RNG = np.random.default_rng(0)


def write(ending, encoding=0):
    KINDS[ending][0](f"x.{ending}", np.random.default_rng(0), ENCODINGS[encoding])
    return KINDS[ending][1]


@pytest.mark.parametrize("ending", ["4.nc", "3.nc"])
def test_one_variable_comes_with_what_describes_it(command, ending):
    view = write(ending, 2)
    command(f"compress x.{ending} --variable v --max-abs-error 0 -o x.aoz")
    command(f"decompress x.aoz -o back.{ending}")
    given, back = view(f"x.{ending}"), view(f"back.{ending}")
    root = back.pop("/")
    assert root["order"] == ["time", "time_bounds", "lat", "crs", "name", "v"]
    assert exactly(back) == exactly({name: given[name] for name in back})
    assert exactly(root["attrs"]) == exactly(given["/"]["attrs"])
    assert root["dims"].items() <= given["/"]["dims"].items()


@pytest.mark.parametrize("ending", ["h5", "2.zarr", "3.zarr", "npz", "mat"])
def test_one_variable_of_any_format_reads_as_it_did(command, ending):
    write(ending, 2)
    command(f"compress x.{ending} --variable v --max-abs-error 0 -o x.aoz")
    command(f"decompress x.aoz -o back.{ending}")
    back, given = (aodl.io.read(f"{name}.{ending}") for name in ("back", "x"))
    assert_array_equal(back, given)
    if isinstance(given, xr.DataArray):
        xr.testing.assert_identical(back, given)
    assert "deep" not in command(f"info back.{ending}")


@pytest.mark.parametrize(
    ("source", "target"), [("4.nc", "h5"), ("4.nc", "zarr"), ("h5", "nc"), ("3.zarr", "nc")]
)
def test_another_format_gets_the_values_as_they_read(command, source, target):
    write(source, 3)
    command(f"compress x.{source} --max-abs-error 0 -o x.aoz")
    said = command(f"decompress x.aoz -o back.{target}")
    assert ("only the data's own format can hold" in said) == (source != "3.zarr")
    back, given = aodl.io.read(f"back.{target}"), aodl.io.read(f"x.{source}")
    xr.testing.assert_identical(back, given)
    assert given.isnull().any()


def test_each_variable_has_its_own_limit(command):
    write("4.nc", 2)
    flags = "--max-rmse v=0.05 --max-rel-error run/inner/x=0.01 --max-abs-error lat=1 --keep lat=0"
    said = command(f"compress x.4.nc {flags} -o x.aoz")
    assert said.splitlines()[:-1] == command("info x.aoz").splitlines()[:-1]
    assert "'crs'" in said
    sizes = [
        int(line.replace(" x ", "x").split()[3].replace(",", ""))
        for line in said.splitlines()
        if " x " in line
    ]
    assert sum(sizes) < Path("x.aoz").stat().st_size
    command("decompress x.aoz -o back.nc")
    with netCDF4.Dataset("x.4.nc") as given, netCDF4.Dataset("back.nc") as back:
        errors = {name: abs(back[name][:] - given[name][:]) for name in ("v", "lat", "deep")}
        assert 0.03 < np.sqrt((errors["v"] ** 2).mean()) <= back["v"].aodl_max_rmse == 0.05
        assert 0.5 < errors["lat"].max() <= 1
        assert errors["deep"].max() == 0
        assert 0.005 < abs(back["run/inner/x"][:] / given["run/inner/x"][:] - 1).max() <= 0.01
    assert set(aodl.decompress("x.aoz").data_vars) >= {"v", "deep", "run/inner/counts"} - {"x"}
    command("compress back.nc --max-rmse v=0.02 -o x.aoz")
    command("decompress x.aoz -o back.nc")
    with netCDF4.Dataset("back.nc") as back:
        assert back["v"].aodl_max_rmse == pytest.approx(0.07)


def station_file(path):
    """Series of three shapes along one axis, which only its units show to be time."""
    wave = np.sin(np.arange(96) * np.pi / 6)
    noise = np.random.default_rng(0).normal(0, 0.02, (96, 4))
    truth = xr.Dataset(
        {
            "heat": (("obs", "y", "x"), (10 + 5 * wave + noise[:, 0])[:, None, None]),
            "light": ("obs", 100 * (wave + noise[:, 1]), {"units": "W m-2", "valid_max": 200.0}),
            "soil": (("depth", "obs"), 3 + wave + noise[:, 2:].T),
        },
        {"obs": pd.date_range("2024", periods=96, freq="2h"), "depth": [5, 10]},
    )
    holed = truth.copy(deep=True)
    holed.heat[20:30], holed.light[50:52], holed.soil[1] = np.nan, np.nan, np.nan
    holed.to_netcdf(
        path, encoding={"heat": {"dtype": "i2", "scale_factor": 0.01, "_FillValue": -1}}
    )
    return truth, xr.load_dataset(path)


def test_variables_along_one_time_axis_are_filled_as_one_table(command):
    truth, holed = station_file("x.nc")
    said = command(
        "impute x.nc --columns heat soil --predictors light -o full.nc --std std.nc --mark mark.nc"
    )
    assert "'soil[10]'" in said
    assert "Filled 10 gaps, left 98 empty" in said
    full, std, mark = map(xr.load_dataset, ("full.nc", "std.nc", "mark.nc"))
    xr.testing.assert_identical(full.drop_vars("heat"), holed.drop_vars("heat"))
    assert abs(full.heat - truth.heat).max() < 0.5
    assert full.heat.encoding["dtype"] == np.int16
    assert_array_equal(std.heat > 0, holed.heat.isnull())
    assert_array_equal(mark.heat, holed.heat.isnull())
    assert std.light.attrs.keys() == {"units", "long_name"}


def test_a_zarr_stack_of_four_axes_is_filled_but_for_its_land(command):
    X = field(np.random.default_rng(0), (2, 12, 3, 4))
    truth = X[0, 5, 1].copy()
    X[0, 5, 1], X[1, :, 0, 0] = np.nan, np.nan
    times = {"t": pd.date_range("2024", periods=12)}
    xr.DataArray(X, times, ("level", "t", "y", "x"), "v").to_zarr("x.zarr", consolidated=False)
    assert "Filled 4 gaps, left 12 empty" in command("impute x.zarr -o full.npy")
    full = np.load("full.npy")
    assert_array_equal(full[~np.isnan(X)], X[~np.isnan(X)])
    assert_allclose(full[0, 5, 1], truth, atol=12)  # the noise is 3, and the field's swing 40


@pytest.mark.parametrize("flags", ["--relative", "--length 12"])
def test_a_record_that_is_cut_or_scaled_keeps_its_limit(command, flags):
    _, holed = station_file("x.nc")
    holed = holed.assign(soil=holed.soil.fillna(100 * holed.soil[0]).where(holed.light.notnull()))
    holed.to_netcdf(
        "x.nc", encoding={"soil": {"dtype": "i4", "scale_factor": 0.003, "_FillValue": 7}}
    )
    command(f"compress x.nc --variable soil --max-abs-error 0.1 {flags} -o x.aoz")
    command("decompress x.aoz -o back.nc")
    back, given = xr.load_dataarray("back.nc"), xr.load_dataset("x.nc").soil
    errors = abs(back - given).max("obs") / (given.std("obs") if flags == "--relative" else 1)
    assert ((errors > 0.02) & (errors <= 0.1)).all()
    assert_array_equal(back.isnull(), given.isnull())


def test_values_in_other_files_are_taken_in_and_never_written(command):
    np.nan_to_num(X := field(RNG, (12, 6, 8))).tofile("raw")
    with h5py.File("x.h5", "w") as file:
        file.create_dataset(
            "v", X.shape, X.dtype, external=[(str(Path("raw").resolve()), 0, X.nbytes)]
        )
    command("compress x.h5 --max-abs-error 1 -o x.aoz")
    command("decompress x.aoz -o back.h5")
    assert Path("raw").read_bytes() == X.tobytes()
    Path("raw").unlink()
    assert_allclose(aodl.io.read("back.h5"), X, rtol=0, atol=1)


@pytest.mark.parametrize(
    "options",
    [{"compression": "zstd"}, {"least_significant_digit": 0}, {"significant_digits": 1}],
    ids=str,
)
def test_netcdf_s_filters_add_no_error(command, options):
    for name, model in (("x.nc", "NETCDF4"), ("y.nc", "NETCDF3_CLASSIC"))[
        : 1 + ("least" in str(options))
    ]:
        with netCDF4.Dataset(name, "w", format=model) as file:
            dims = [file.createDimension(dim, 11).name for dim in "tyx"]
            chunks = {"chunksizes": (4, 4, 4)} if model == "NETCDF4" else {}
            file.createVariable("v", "f4", dims, **chunks, **options)[:] = field(RNG, (11, 11, 11))
        command(f"compress {name} --max-abs-error 0.7 -o x.aoz")
        assert "warning" not in command("decompress x.aoz -o back.nc")
        assert_array_equal(aodl.io.read("back.nc"), aodl.decompress("x.aoz"))


def test_a_lossy_filter_of_a_store_is_told_of(command):
    from numcodecs import BitRound

    zarr.create_array("x.zarr", data=field(RNG, (12, 6, 8)), filters=[BitRound(3)], zarr_format=2)
    command("compress x.zarr --max-abs-error 3 -o x.aoz")
    assert "lossy filter" in command("decompress x.aoz -o back.zarr")


@pytest.mark.parametrize("line", ["info", "impute -o y.npy", "compress --max-rmse 1 -o y.aoz"])
def test_a_shape_that_is_only_declared_is_refused(command, line):
    shape, chunks = (10**5, 10**4, 10**4), (1, 100, 100)
    zarr.create_array("x.zarr", shape=shape, chunks=chunks, dtype="f4")
    with h5py.File("x.h5", "w") as file:
        file.create_dataset("v", shape, "f4", chunks=chunks)
    with netCDF4.Dataset("x.nc", "w") as file:
        dims = [
            file.createDimension(dim, size).name for dim, size in zip("tyx", shape, strict=True)
        ]
        file.createVariable("v", "f4", dims, chunksizes=chunks)
    for name in ("x.zarr", "x.h5", "x.nc"):
        assert "declares would need 40 TB" in command(f"{line} {name}", 1)


@pytest.mark.system
def test_a_failed_write_ends_in_one_line(command):
    lines = []
    for ending in ("4.nc", "3.nc", "h5", "3.zarr", "mat"):
        write(ending)
        command(f"compress x.{ending} --max-abs-error v=1 -o {ending}.aoz")
        lines += [f"decompress {ending}.aoz -o out.{ending}"]
    aodl.compress(RNG.random((9, 10, 12)), max_abs_error=0, out="a.aoz")
    lines += [f"decompress a.aoz -o out.{ending}" for ending in ("nc", "h5", "npz", "npy", "mat")]
    before = set(Path().iterdir())
    script = f"""
import resource
from aodl._cli import main
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
for size in (3000, 500):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))
    print(*(main(line.split()) for line in {lines} if size < 999 or "zarr" not in line))
"""
    done = subprocess.run([sys.executable, "-B", "-c", script], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (0, ["1"] * 19), done.stderr
    assert [line[:12] for line in done.stderr.splitlines()] == ["aodl: error:"] * 19
    assert set(Path().iterdir()) == before


def test_what_is_hardly_written_or_cannot_be_read_is_kept_as_it_is(command):
    with h5py.File("x.h5", "w") as file:
        file["v"] = field(RNG, (12, 6, 8))
        file.create_dataset("vast", (10**6, 10**4, 10, 10), "f4", chunks=(1, 1, 10, 10))[5, 5] = 3
        options = {"chunks": (99,), "compression": 32004, "allow_unknown_filter": True}
        file.create_dataset("foreign", (99,), "f4", **options).id.write_direct_chunk((0,), b"lz4")
    assert "'foreign', 'vast'" in command("compress x.h5 --max-abs-error 1 -o x.aoz")
    command("decompress x.aoz -o back.h5")
    with h5py.File("back.h5") as file:
        assert (file["vast"][5, 5, 0, 0], file["foreign"].id.read_direct_chunk((0,))[1]) == (
            3,
            b"lz4",
        )


@pytest.mark.parametrize("ending", ["3.nc", "h5", "3.zarr", "dataset"])
def test_containers_of_a_release_open_for_good(command, ending):
    folder = Path(__file__).parents[1] / "fixtures" / "containers-2"
    want = np.load(folder / "expected.npz")[ending]
    if ending == "dataset":
        back = aodl.decompress(folder / "dataset.aoz")
        assert_array_equal(back.v, want)
        assert (back.time.dt.calendar, back.title) == ("noleap", "Blåbær")
        return
    if ending == "h5" and h5py.version.hdf5_version_tuple < (2,):
        pytest.skip("the file inside is in the format of HDF5 2, which this h5py cannot open")
    shutil.copy(folder / f"{ending}.aoz", "x.aoz")
    command(f"decompress x.aoz -o back.{ending}")
    view = KINDS[ending][1](f"back.{ending}")
    assert exactly(view["v"]["values"]) == exactly(want)
    assert any(name.endswith("deep") for name in view)


def test_a_container_of_days_opens_for_good():
    folder = Path(__file__).parents[1] / "fixtures" / "containers-2"
    assert_array_equal(aodl.decompress(folder / "days.aoz"), np.arange(100).reshape(50, 2) % 48)


def test_a_stable_file_survives_a_second_pass(command):
    view = write("4.nc")
    for source, target in (("x.4.nc", "once.nc"), ("once.nc", "twice.nc")):
        command(f"compress {source} --max-abs-error 0.5 --stable --keep 0 -o x.aoz")
        command(f"decompress x.aoz -o {target}")
    assert exactly(view("twice.nc")) == exactly(view("once.nc")) != exactly(view("x.4.nc"))


def test_a_classic_file_that_is_cut_short_is_refused(command):
    write("3.nc")
    Path("cut.nc").write_bytes(Path("x.3.nc").read_bytes()[:-100])
    assert "cut.nc is cut short" in command("compress cut.nc --max-abs-error 0 -o x.aoz", 1)


@pytest.mark.parametrize("ending", ["4.nc", "3.zarr"])
def test_a_large_variable_goes_through_in_parts(command, monkeypatch, ending):
    for name, size in {
        "_compression.container.variables._SLAB_BYTES": 1600,
        "_compression.container.skeleton._RUN": 4096,
        "_compression.framing.tiling.BLOCK_CELLS": 150,
        "io._arrays.lazy._REGION_CELLS": 50,
        "io._arrays.writing._IN_MEMORY": 100,
    }.items():
        monkeypatch.setattr(f"aodl.{name}", size)
    view = write(ending, 1)
    command(f"compress x.{ending} --max-abs-error 0 -o x.aoz")
    command(f"decompress x.aoz -o back.{ending}")
    assert exactly(view(f"back.{ending}")) == exactly(view(f"x.{ending}"))


def test_a_named_sentinel_stays_in_the_file_and_is_a_gap_in_an_array(command):
    X = field(RNG, (12, 6, 8), "f4", {"_FillValue": -999.9})
    np.savez("x.npz", v=X)
    command("compress x.npz --na-values v=-999.9 --max-rmse 1 -o x.aoz")
    for ending in ("npz", "npy"):
        command(f"decompress x.aoz -o back.{ending}")
    assert_array_equal(np.load("back.npz")["v"][X < -999], X[X < -999])
    for array in (np.load("back.npy"), aodl.decompress("x.aoz")):
        assert_array_equal(np.isnan(array), X < -999)


@pytest.mark.parametrize(
    ("kind", "name"), [("h5", "x.he5"), ("3.nc", "x.cdf"), ("4.nc", "x.h5"), ("3.zarr", "x")]
)
def test_a_file_s_own_ending_gives_its_copy(command, kind, name):
    write, view = KINDS[kind]
    write(name, np.random.default_rng(0), ENCODINGS[1])
    command(f"compress {name} --max-abs-error 0 -o x.aoz")
    assert "warning" not in command(f"decompress x.aoz -o back{name}")
    assert exactly(view(f"back{name}")) == exactly(view(name))


class Level(aodl.Imputer):
    """Fills every gap with 7 at once, for tests of which gaps the command fills."""

    def fit_transform(self, X, *, return_std, out=None):
        self.length_ = 1
        if out is None:
            return X.fillna(7)
        out[...] = np.nan_to_num(np.asarray(X), nan=7)


@pytest.fixture
def fills_with_seven(monkeypatch):
    monkeypatch.setattr(aodl, "Imputer", Level)
    monkeypatch.setattr("aodl._cli.commands.impute.filler._show_accuracy", lambda model: None)


@pytest.mark.parametrize("dims", ["tyx", "ytx", "yxt"])
def test_land_stays_empty_wherever_the_time_axis_is(command, fills_with_seven, dims):
    sea = xr.DataArray(np.ones((5, 3, 4)), {"t": pd.date_range("2024", periods=5)}, list("tyx"))
    sea[:, 0, 0] = sea[2, 1] = np.nan
    sea.transpose(*dims).to_netcdf("x.nc")
    assert "Filled 4 gaps, left 5 empty" in command("impute x.nc -o full.nc")
    assert xr.load_dataarray("full.nc").isel(y=0, x=0).isnull().all()


@pytest.mark.parametrize(("shape", "dims"), [((1, 3, 4), "time y x"), ((5, 3, 4), "day node time")])
def test_a_single_time_or_a_lost_day_is_no_land(command, fills_with_seven, shape, dims):
    X = np.ones(shape)
    X[(0, 1, 1) if len(X) == 1 else (0, 1)] = np.nan
    xr.DataArray(X, dims=dims.split()).to_netcdf("x.nc")
    command("impute x.nc -o full.nc")
    assert_array_equal(xr.load_dataarray("full.nc"), np.nan_to_num(X, nan=7))


def test_a_field_of_four_axes_is_not_passed_over_for_a_map(command, fills_with_seven):
    heat, depth, dims = np.ones((5, 2, 3, 4)), np.ones((3, 4)), ("time", "z", "y", "x")
    heat[1, 1, 1, 1] = depth[0, 0] = np.nan
    ocean = {"heat": (dims, heat), "salt": (dims, heat * np.nan), "depth": (dims[2:], depth)}
    xr.Dataset(ocean).to_netcdf("x.nc")
    said = command("impute x.nc -o full.nc")
    assert "no reading of 'salt'" in said
    full = xr.load_dataset("full.nc")
    assert_array_equal(full.heat, np.nan_to_num(heat, nan=7))
    assert_array_equal(full.depth, depth)
    said = command("compress x.nc --max-abs-error 0.5 -o x.aoz")
    assert "warning: the limit is for 'depth'" in said
    assert "--max-abs-error heat=0.5" in said


def test_names_and_times_are_not_filled(command, fills_with_seven):
    with netCDF4.Dataset("x.nc", "w") as file:
        file.createDimension("time", 4)
        sky = file.createEnumType("u1", "sky", {"clear": 0, "cloudy": 10, "unknown": 255})
        file.createVariable("cloud", sky, "time", fill_value=255)[:] = np.uint8([0, 255, 10, 0])
        for name in ("heat", "scan"):
            file.createVariable(name, "f8", "time")[:] = [1, np.nan, 3, 4]
        file["scan"].units = "seconds since 1970-01-01"
    assert "Filled 1 gap," in command("impute x.nc -o full.nc")
    assert xr.load_dataset("full.nc").heat[1] == 7
    assert "is an enum" in command("impute x.nc --variable cloud -o full.nc", 1)
    assert "is an enum" in command("compress x.nc --max-abs-error cloud=3 -o x.aoz", 1)


def test_a_model_s_calendar_needs_no_warning(command, fills_with_seven):
    days = xr.date_range("2024-02-27", periods=4, calendar="noleap", use_cftime=True)
    record = xr.DataArray([[1, 2], [np.nan, 2], [1, 2], [1, 2]], {"time": days}, ("time", "x"))
    record.to_netcdf("x.nc")
    assert "warning" not in command("impute x.nc -o full.nc")
    xr.testing.assert_equal(xr.load_dataarray("full.nc"), record.fillna(7))


def test_a_mat_file_is_hdf5_whatever_its_header_says(command):
    with h5py.File("x.mat", "w", userblock_size=512) as file:
        file.create_dataset("v", data=np.eye(3, 4)).attrs["MATLAB_class"] = np.bytes_("double")
    with open("x.mat", "r+b") as file:
        file.write(b"MATLAB 7.0 MAT-file, HDF5 schema 0.05".ljust(124) + b"\0\2IM")
    assert_array_equal(aodl.io.read("x.mat"), np.eye(4, 3))


@pytest.mark.parametrize(
    ("dims", "hours", "encoding"),
    [
        ("ts", 100, {}),
        ("st", 96, {}),
        ("st", 100, {"dtype": "i2", "_FillValue": -9, "scale_factor": 0.01}),
    ],
)
def test_a_record_is_coded_by_days_and_comes_back_as_it_was(command, dims, hours, encoding):
    day = np.random.default_rng(0).normal(size=(24, 9)) * 20
    X = np.tile(day, (5, 1))[:hours]
    X[7, 2] = np.nan
    record = xr.DataArray(X, {"t": pd.date_range("2024", periods=hours, freq="h")}, list("ts"), "v")
    record.transpose(*dims).to_netcdf("x.nc", encoding={"v": encoding})
    want = xr.load_dataarray("x.nc").values
    command("compress x.nc --max-abs-error 0.05 -o x.aoz")
    command("decompress x.aoz -o back.nc")
    got = xr.load_dataarray("back.nc").values
    assert_allclose(got, want, atol=0.05, rtol=0)
    with opened("x.aoz") as container:
        assert members_of(container)["v"].size < 0.8 * len(aodl.compress(want, max_abs_error=0.05))
    for region in (np.s_[...], np.s_[::-2, 2], np.s_[7, 2], np.s_[2, 7], np.s_[3:3]):
        assert_array_equal(aodl.decompress("x.aoz", region=region), got[region], strict=True)
    out = np.empty_like(got[:6])
    assert aodl.decompress("x.aoz", samples=slice(2, 8), out=out) is out
    assert_array_equal(out, got[2:8])
