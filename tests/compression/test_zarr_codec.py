import json
import pickle
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
import zarr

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
