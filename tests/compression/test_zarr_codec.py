import json
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr
from zarr.codecs import numcodecs

import aodl

X = np.random.default_rng(0).standard_normal((25, 12, 20)).cumsum(2).astype("f4")


def create(path, data, chunks, codec, **more):
    return zarr.create_array(
        path, data=data, chunks=chunks, serializer=codec, compressors=None, **more
    )


@pytest.mark.system
def test_xarray_and_dask_write_a_store_that_a_fresh_process_opens(tmp_path):
    data = xr.DataArray(np.where(X > 6, np.nan, X), dims=("day", "site", "hour"), name="x")
    encoding = {"x": {"serializer": aodl.zarr_codec(max_abs_error=0.05), "compressors": None}}
    data.chunk(day=10).to_zarr(tmp_path / "s", encoding=encoding, consolidated=False)
    script = "import numpy, xarray; numpy.save('y', xarray.open_zarr('s', consolidated=False).x)"
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    assert np.allclose(np.load(tmp_path / "y.npy"), data, rtol=0, atol=0.05, equal_nan=True)
    assert sum(f.stat().st_size for f in (tmp_path / "s/x/c").rglob("0") if f.is_file()) < X.size
    assert json.loads((tmp_path / "s/x/zarr.json").read_text())["codecs"] == [
        {"name": "aodl", "configuration": {"max_abs_error": 0.05}}
    ]


def test_the_padding_of_edge_chunks_does_not_dilute_the_rmse(tmp_path):
    stored = create(tmp_path, X, (24, 11, 64), aodl.zarr_codec(max_rmse=0.1))
    assert 0.09 < np.sqrt(np.mean(np.square(stored[:] - X))) <= 0.1


@pytest.mark.parametrize("shape", [(), (6000,), (5, 5, 12, 20)])
@pytest.mark.parametrize("dtype", ["f2", "f8", "i8", "bool"])
def test_any_shape_and_dtype_by_name(tmp_path, shape, dtype):
    data = np.resize(X, shape).astype(dtype)
    codec = {"name": "aodl", "configuration": {"max_abs_error": 0}}
    create(tmp_path, data, tuple(n // 2 + 1 for n in shape[:1]) + shape[1:], codec)
    assert np.array_equal(zarr.open_array(tmp_path)[...], data)


def test_shards(tmp_path):
    create(tmp_path, X, (5, 12, 20), aodl.zarr_codec(max_abs_error=0.1), shards=(15, 12, 20))
    assert np.abs(zarr.open_array(tmp_path)[7:19] - X[7:19]).max() <= 0.1


def test_the_codec_travels_to_workers():
    codec = aodl.zarr_codec(max_rmse=np.float32(0.5))
    assert pickle.loads(pickle.dumps(codec)) == codec
    assert json.dumps(codec.to_dict()["configuration"]) == '{"max_rmse": 0.5}'


def test_refusals(tmp_path):
    with pytest.raises(ValueError, match="exactly one"):
        aodl.zarr_codec()
    with pytest.raises(TypeError, match="takes floats, integers or booleans"):
        create(tmp_path, X.astype(complex), X.shape, aodl.zarr_codec(max_rmse=1))
    with pytest.raises(ValueError, match="cannot survive rewriting"):
        aodl.zarr_codec(max_rmse=1, stable=True)


def through_xarray(data, store, codec, chunks, **encoding):
    encoding |= {"serializer": codec, "compressors": None, "chunks": chunks}
    array = xr.DataArray(data, dims=("day", "site", "hour"), name="x")
    array.to_zarr(store, encoding={"x": encoding}, consolidated=False)


def read(store):
    return xr.open_zarr(store, consolidated=False, chunks=None).x.values


LIMITS = [{"max_abs_error": 2}, {"max_abs_error": 2, "stable": False}, {"max_rmse": 2}]


@pytest.mark.parametrize("options", [*LIMITS, {"max_rel_error": 0.2, "fast": True}])
@pytest.mark.parametrize(("dtype", "fill"), [("f4", -999), ("f8", 3), ("i2", 5), ("u1", 0)])
def test_the_fill_value_is_neither_lost_nor_made(options, dtype, fill):
    data = np.where(X > 5, fill, np.abs(3 * X)).astype(dtype)
    back = create({}, data, (10, 12, 20), aodl.zarr_codec(**options), fill_value=fill)[...]
    assert np.array_equal(back == fill, data == fill)


@pytest.mark.parametrize("options", LIMITS)
@pytest.mark.parametrize(
    ("dtype", "marker", "offset"),
    [
        ("f4", -9999, 0),
        ("f8", -999.9, 0),
        ("f4", 0, 0),
        ("f4", -7.77, 0),
        ("f4", 1e20, 0),
        ("i2", -32767, -32766),
        ("i2", -7, 0),
        ("i2", 1234, 0),
        ("u1", 255, 254 - 41),
    ],
)
def test_the_gaps_of_xarray_survive_although_the_codec_cannot_see_their_marker(
    options, dtype, marker, offset
):
    data = np.minimum(np.abs(3 * X), 41) + offset
    data[:9, 3:6] = data[12, 0, 0] = data[20:] = np.nan
    store, codec = zarr.storage.MemoryStore(), aodl.zarr_codec(**options)
    through_xarray(data, store, codec, (10, 12, 20), dtype=dtype, _FillValue=marker)
    zarr.open_array(store, path="x")[5] = zarr.open_array(store, path="x")[5]
    assert np.array_equal(np.isnan(read(store)), np.isnan(data))


@pytest.mark.parametrize("limit", [{"max_abs_error": 1.5}, {"max_rel_error": 0.05}])
@pytest.mark.parametrize("data", [X, np.round(X, 1), (300 * X).astype("i2")], ids=["f", "d", "i"])
def test_the_bound_survives_appending_and_a_copy_changes_nothing(limit, data):
    codec = aodl.zarr_codec(**limit)
    stored = create({}, data[:1], (20, 12, 20), codec)
    for days in np.split(data[1:], [1, 2, 9, 10, 21]):
        stored.append(days)
    stored[3:5, 2:9] = data[3:5, 2:9]
    first = stored[...]
    bound = limit.get("max_abs_error") or limit["max_rel_error"] * np.abs(data.astype(float))
    assert (np.abs(first.astype(float) - data) <= bound).all()
    assert np.array_equal(create({}, first, (25, 6, 10), codec)[...], first)


FILTERS = {
    "bitround": lambda: numcodecs.BitRound(keepbits=10),
    "scale": lambda: numcodecs.FixedScaleOffset(offset=0, scale=100, dtype="f4", astype="i2"),
    "delta": lambda: numcodecs.Delta(dtype="f4"),
    "quantize": lambda: numcodecs.Quantize(digits=2, dtype="f4"),
    "astype": lambda: numcodecs.AsType(encode_dtype="f2", decode_dtype="f4"),
    "transpose": lambda: zarr.codecs.TransposeCodec(order=(2, 0, 1)),
}


@pytest.mark.filterwarnings("ignore:Numcodecs codecs", "ignore:invalid value")
@pytest.mark.parametrize("fill", [0, np.nan, -9])
@pytest.mark.parametrize("name", FILTERS)
def test_behind_a_filter_it_reads_as_zarrs_own_serializer_would(name, fill):
    ours, theirs = (
        create({}, X, (10, 12, 16), codec, filters=[FILTERS[name]()], fill_value=fill)[...]
        for codec in (aodl.zarr_codec(max_abs_error=0), "auto")
    )
    assert np.array_equal(ours, theirs, equal_nan=True)


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
def test_a_limit_behind_a_filter_holds_or_is_warned_of():
    codec = aodl.zarr_codec(max_abs_error=0.1)
    rounded = create({}, X, X.shape, codec, filters=[FILTERS["bitround"]()])
    assert np.abs(rounded[...] - X).max() < 0.11
    with pytest.warns(UserWarning, match="behind a filter"):
        create({}, X, X.shape, codec, filters=[FILTERS["delta"]()])


@pytest.mark.filterwarnings("ignore:Numcodecs codecs")
def test_stores_of_format_1_open_for_good():
    folder = Path(__file__).parents[1] / "fixtures" / "zarr-1"
    with np.load(folder / "expected.npz") as expected:
        group = zarr.open_group(zarr.storage.ZipStore(folder / "store.zip"), mode="r")
        assert sorted(group) == sorted(expected)
        for name in expected:
            assert group[name][...].tobytes() == expected[name].tobytes()
