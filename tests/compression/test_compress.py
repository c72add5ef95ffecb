"""What aodl.compress promises: the limit holds, and everything else comes back."""

import io
import tracemalloc
import zlib
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import aodl
from aodl._compression import blocks, compress_with_meta, describe, is_compressed
from aodl._compression.framing import tiling
from aodl._compression.limits import Limit
from aodl._compression.prediction import learning
from aodl._compression.prediction.bases import householder_of
from aodl._compression.prediction.layers import NO_PREDICTION, corrected
from aodl._compression.prediction.step_search import StepSearch
from aodl._compression.prediction.transform_predictor import Recipe, follow
from aodl._compression.quantisation import selection
from aodl._compression.quantisation.cells import BlockValues

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")]
NO_MODEL = (None, None, None)


def noise(shape=(6, 14, 20), seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def waves(shape=(12, 24, 30)):
    s, i, j = np.indices(shape)
    return np.sin(i / 5 + s / 9) * np.cos(j / 7) + 0.01 * noise(shape)


def days(count=40, seed=0):
    """Counts at 30 stations over 24 hours."""
    fixed, rng = np.random.default_rng(99), np.random.default_rng(seed)
    rates = fixed.gamma(1, 8, (30, 3)) @ fixed.gamma(1, 1, (3, 24))
    return rng.poisson(rates * rng.uniform(0.5, 1.5, (count, 1, 1))).astype(float)


def errors(X, Y):
    """The largest error and the RMSE, in wider arithmetic than the codec's."""
    misses = np.abs(np.asarray(X, np.longdouble) - np.asarray(Y, np.longdouble))
    misses = misses[~np.isnan(misses)]
    largest = misses.max()
    return largest, largest * np.sqrt(np.mean(np.square(misses / (largest or 1))))


def search_of(X, bound):
    quantised = selection.within(
        BlockValues(X, None, None, fast=False), Limit("max_abs_error", bound)
    )
    return StepSearch(quantised.target, NO_MODEL)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_CELLS", 2000)
    monkeypatch.setattr(tiling, "_FEW_SAMPLES", 4)


KINDS = {
    "noise": noise(),
    "waves": waves(),
    "counts": days(8),
    "walk": noise().cumsum(2).astype("f4"),
    "decimals": np.round(10 * waves(), 1).astype("f4"),
    "packed": np.round(20 * waves()) * 0.037 + 0.011,
    "outliers": np.where(noise() > 3, 1e30 * noise(seed=1), noise(seed=2)).astype("f4"),
    "sparse": np.where(noise() > 2, np.exp(noise(seed=1)), 0),
    "mixed units": (noise() * np.logspace(-6, 6, 14)[:, None]).astype("f4"),
    "far from zero": (1e6 + noise()).astype("f4"),
    "huge": noise() * 1e300,
    "whole range": np.tanh(noise()) * np.finfo("f8").max,
    "tiny": noise() * 1e-300,
    "subnormal": noise() * 1e-320,
    "tiny float32": (noise() * 1e-42).astype("f4"),
    "float16": (100 * waves()).astype("f2"),
    "int8": np.clip(60 * noise(), -128, 127).astype("i1"),
    "uint16": (30000 + 9000 * waves()).astype("u2"),
    "big-endian": waves().astype(">f4"),
    "one sample": waves((1, 40, 50)),
    "one axis": noise(900).cumsum(),
    "two axes": waves()[0],
    "four axes": waves().reshape(3, 4, 24, 30),
    "short rows": waves((40, 20, 3)),
    "strided": waves()[::-1, ::2].T,
}


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("which", [0, 1], ids=["max_abs_error", "max_rmse"])
def test_the_limit_holds(name, which):
    X = KINDS[name]
    before, half_range = X.copy(), float(X.max()) / 2 - float(X.min()) / 2
    for share in (0.9, 0.02, 1e-5):
        limit = share * half_range
        blob = aodl.compress(X, **{("max_abs_error", "max_rmse")[which]: limit})
        Y, told = aodl.decompress(blob), describe(blob)
        assert (Y.shape, Y.dtype) == (X.shape, X.dtype)
        assert errors(X, Y)[which] <= limit
        assert X.min() <= Y.min() <= Y.max() <= X.max()
        measured = pytest.approx(list(map(float, errors(X, Y))), rel=1e-6, abs=1e-323)
        assert [told.max_abs_error, told.rmse] == measured
    assert np.array_equal(X, before)


@pytest.mark.parametrize("name", KINDS)
def test_a_limit_of_zero_keeps_every_bit(name):
    X = KINDS[name]
    blob = aodl.compress(X, max_abs_error=0)
    assert aodl.decompress(blob).tobytes() == X.tobytes()
    assert len(blob) <= X.nbytes + 80


@pytest.mark.parametrize("dtype", ["f2", "f4", "f8", "i1", "u2", "i4", "i8", "u8"])
def test_any_bit_pattern_comes_back(dtype):
    X = np.frombuffer(np.random.default_rng(0).bytes(8000), dtype).reshape(2, 10, -1)
    for limit in ("max_abs_error", "max_rmse"):
        assert aodl.decompress(aodl.compress(X, **{limit: 0})).tobytes() == X.tobytes()


@pytest.mark.parametrize("shape", [(), (1,), (0,), (3, 0, 2), (1, 1, 1), (2, 1, 3), (1, 2) * 3])
def test_the_smallest_arrays(shape):
    X = np.asarray(noise(shape))
    for limit in ({"max_abs_error": 0.1}, {"max_rmse": 0.01}):
        Y = aodl.decompress(aodl.compress(X, **limit))
        assert Y.shape == shape
        assert np.allclose(X, Y, rtol=0, atol=0.1)


@pytest.mark.parametrize("value", [0.0, -7.25, 1e308, np.nan, np.inf, True, 2**63 - 1])
def test_a_constant_is_exact_and_takes_next_to_nothing(value):
    X = np.full((20, 30, 40), value)
    blob = aodl.compress(X, max_abs_error=0.5)
    assert aodl.decompress(blob).tobytes() == X.tobytes()
    assert len(blob) < 90


@pytest.mark.parametrize("limit", [0, 3, 1e6, 1e15, 1e30])
@pytest.mark.parametrize("spread", [2**20, 2**62])
def test_integers_beyond_a_double(limit, spread):
    X = np.random.default_rng(0).integers(-spread, spread, (3, 8, 20)) + (2**62 - 1)
    misses = aodl.decompress(aodl.compress(X, max_abs_error=limit)).astype(object) - X.astype(
        object
    )
    assert np.abs(misses).max() <= Fraction(limit)
    misses = aodl.decompress(aodl.compress(X, max_rmse=limit)).astype(object) - X.astype(object)
    assert (misses**2).sum() <= Fraction(limit) ** 2 * X.size


def test_booleans():
    X = waves() > 0.3
    blob = aodl.compress(X, max_abs_error=0)
    assert aodl.decompress(blob).dtype == bool
    assert np.array_equal(aodl.decompress(blob), X)
    assert len(blob) < X.size / 16


@pytest.mark.parametrize("marker", [np.inf, -np.inf, 9.97e36, -9999])
def test_markers_come_back_exactly_and_cost_little(marker):
    X = waves().astype("f4")
    marked = np.where(np.indices(X.shape)[1] > 20, np.float32(marker), X)
    blob = aodl.compress(marked, max_abs_error=0.01)
    assert np.allclose(aodl.decompress(blob), marked, rtol=0, atol=0.01)
    assert np.array_equal(aodl.decompress(blob)[:, 21:], marked[:, 21:])
    assert len(blob) < 1.1 * len(aodl.compress(X, max_abs_error=0.01))


def test_the_sign_of_zero_is_kept_when_lossless():
    X = np.round(noise())
    assert np.signbit(X[X == 0]).any()
    blob = aodl.compress(X, max_abs_error=0)
    assert aodl.decompress(blob).tobytes() == X.tobytes()
    assert len(blob) < X.size / 2


@pytest.mark.parametrize("limit", ["max_abs_error", "max_rmse"])
def test_gaps_come_back_and_what_they_hold_does_not_count(limit):
    X, seen = waves(), noise((12, 24, 30), 1) < 0.5
    seen[3] = seen[:, 5] = False
    blob = aodl.compress(np.where(seen, X, np.nan), **{limit: 0.05})
    for junk in (0, 1e9, np.inf):
        assert aodl.compress(np.where(seen, X, junk), mask=seen, **{limit: 0.05}) == blob
    Y = aodl.decompress(blob)
    assert np.array_equal(np.isnan(Y), ~seen)
    assert errors(X, Y)[limit == "max_rmse"] <= 0.05
    assert describe(blob).observed == seen.sum()


def test_masks_come_back_where_nan_cannot():
    X, seen = days(6).astype("i2"), noise((30, 24)) < 1
    for given, mask in (
        (X, seen),
        (X, seen.astype(int)),
        (np.ma.masked_where(~seen | (X < 0), X), None),
    ):
        Y = aodl.decompress(aodl.compress(given, mask=mask, max_abs_error=0))
        assert Y.dtype == X.dtype
        assert (Y.mask == ~seen).all()
        assert (Y == X).all()


def test_gaps_do_not_become_zeros_in_an_out_that_holds_no_mask():
    import zarr

    blob = aodl.compress(np.ma.array([1, 2, 0], "i2", mask=[0, 1, 0]), max_abs_error=0)
    out = aodl.decompress(blob, out=zarr.create_array({}, shape=(3,), dtype="f4"))
    np.testing.assert_array_equal(out[:], [1, np.nan, 0])
    with pytest.raises(ValueError, match="has gaps"):
        aodl.decompress(blob, out=zarr.create_array({}, shape=(3,), dtype="i2"))


@pytest.mark.parametrize("limit", [5e-324, 1e-300, 1e-3])
def test_integers_are_exact_under_an_rmse_that_lets_no_cell_be_off(limit):
    X = days(2).astype("i2")
    np.testing.assert_array_equal(aodl.decompress(aodl.compress(X, max_rmse=limit)), X)


def test_a_masked_array_keeps_nan_apart_from_its_mask():
    X = np.ma.masked_greater(waves(), 0.8)
    X[0, 0, 0] = np.nan
    Y = aodl.decompress(aodl.compress(X, max_abs_error=0.01))
    assert np.array_equal(Y.mask, X.mask)
    assert np.isnan(Y[0, 0, 0])


def test_labels_and_meta_come_back():
    times = np.arange("2020-01-01", "2020-01-13", dtype="M8[D]").astype("M8[ns]")
    coords = {"day": times, "site": [f"é{i}" for i in range(24)], "lat": ("site", noise(24))}
    X = xr.DataArray(waves(), coords, ("day", "site", "hour"), "flow", {"units": "m/s", "n": 2})
    meta = {"cut": (1, [2.5, None, True]), "names": np.array(["a", "bc"]), "big": -(2**70)}
    blob = compress_with_meta(X, max_abs_error=0, meta=meta)
    xr.testing.assert_identical(aodl.decompress(blob), X)
    xr.testing.assert_identical(aodl.decompress(blob, samples=slice(9, 2, -3)), X[9:2:-3])
    np.testing.assert_equal(describe(blob).meta, meta)
    zoned = X.assign_coords(day=X.indexes["day"].tz_localize("Europe/Oslo"))
    for other in (X[0], zoned, X.stack(cell=("site", "hour"), create_index=False)):
        xr.testing.assert_identical(aodl.decompress(aodl.compress(other, max_rmse=0)), other)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("shape", [(41, 12, 15), (9, 30, 40), (7000,), (5, 3, 20, 21)])
def test_slices_and_threads(shape):
    X = noise(shape).cumsum(0)
    X[X > 3] = np.nan
    blob = aodl.compress(X, max_abs_error=0.1, n_threads=1)
    assert aodl.compress(X, max_abs_error=0.1, n_threads=3) == blob
    whole = aodl.decompress(blob, n_threads=1)
    assert np.allclose(whole, X, rtol=0, atol=0.1, equal_nan=True)
    for cut in np.s_[:, 3:4, -2:, 2:30:7, ::-1, 30:1:-4, 5:5, 9000:]:
        part = aodl.decompress(blob, samples=cut, n_threads=3)
        assert np.array_equal(part, whole[cut], equal_nan=True)


@pytest.mark.usefixtures("small_blocks")
def test_a_slice_decodes_only_its_blocks(monkeypatch):
    blob, decoded = aodl.compress(noise((100, 10, 20)), max_rmse=0.1), []
    decode = blocks.decode
    monkeypatch.setattr(blocks, "decode", lambda *a: decoded.append(a[1]) or decode(*a))
    aodl.decompress(blob, samples=slice(42, 47))
    assert decoded == [(10, 10, 20)]


def test_files_stream_both_ways_in_bounded_memory(tmp_path, monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_CELLS", 1 << 14)
    X, Y = (np.memmap(tmp_path / name, "f8", "w+", shape=(2500, 16, 16)) for name in "xy")
    X[:] = noise(X.shape)
    tracemalloc.start()
    aodl.compress(X, max_abs_error=1e-9, out=tmp_path / "z", n_threads=1)
    assert aodl.decompress(tmp_path / "z", out=Y, n_threads=1) is Y
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "z").stat().st_size
    assert np.abs(X - Y).max() <= 1e-9
    assert [is_compressed(tmp_path / name) for name in ("z", "x", "none", "")] == [1, 0, 0, 0]


@pytest.mark.usefixtures("small_blocks")
def test_stored_arrays_and_open_files(tmp_path):
    import dask.array
    import h5py

    X, file = waves(), io.BytesIO()
    blob = aodl.compress(X, max_abs_error=0.1)
    aodl.compress(dask.array.from_array(X, (5, 24, 30)), max_abs_error=0.1, out=file)
    assert file.getvalue() == blob
    file.seek(0)
    with h5py.File(tmp_path / "x.h5", "w") as store:
        assert aodl.compress(store.create_dataset("x", data=X), max_abs_error=0.1) == blob
        aodl.decompress(file, out=store["x"], n_threads=2)
        assert np.array_equal(store["x"], aodl.decompress(bytearray(blob)))


def test_a_netcdf_variable_is_taken_as_it_reads(tmp_path):
    import netCDF4

    X = np.ma.masked_greater(waves(), 0.8)
    with netCDF4.Dataset(tmp_path / "x.nc", "w") as store:
        dims = [store.createDimension(name, n) for name, n in zip("abc", X.shape, strict=True)]
        packed = store.createVariable("x", "i2", dims, fill_value=-9999)
        packed.scale_factor = 0.003
        packed[:] = X
        Y = aodl.decompress(aodl.compress(packed, max_abs_error=0))
        assert np.array_equal(Y.mask, X.mask)
        assert (packed[:] == Y).all()


@pytest.mark.usefixtures("small_blocks")
def test_a_failure_leaves_the_earlier_file(tmp_path):
    path, mask = tmp_path / "x", np.ones((12, 24, 30))
    path.write_bytes(b"earlier")
    mask[-1, -1, -1] = 2
    with pytest.raises(ValueError, match="mask must hold"):
        aodl.compress(waves(), mask=mask, max_rmse=0.1, out=path, n_threads=2)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"earlier"]


def test_a_model_saves_bytes_on_a_new_batch_and_is_needed_again(tmp_path):
    model, new = aodl.AODL(max_nnz=60, max_iter=3).fit(days()), days(1, seed=1)
    blob = aodl.compress(new, max_rmse=6, model=model)
    assert len(blob) < len(aodl.compress(new, max_rmse=6))
    model.save(tmp_path / "model")
    assert errors(new, aodl.decompress(blob, model=aodl.load(tmp_path / "model")))[1] <= 6
    other = aodl.AODL(max_nnz=60, max_iter=1).fit(days(5))
    for wrong in (None, other):
        with pytest.raises(ValueError, match="needs the model"):
            aodl.decompress(blob, model=wrong)
    with pytest.raises(ValueError, match=r"model needs .* \(30, 24\)"):
        aodl.compress(new[:, :5], max_rmse=6, model=model)


def test_every_kind_of_model_serves(make):
    X = days(8)[:, :12, :6]
    model = make().fit(X)
    Y = aodl.decompress(aodl.compress(X, max_abs_error=9, model=model), model=model)
    assert errors(X, Y)[0] <= 9


def test_sizes_are_near_the_entropy():
    X = noise((30, 40, 50))
    entropy = np.log2(np.sqrt(2 * np.pi * np.e) / 0.1)  # of a Gaussian in steps of 0.1
    for data in (X, X.cumsum(0), X.cumsum(1), X.cumsum(2)):
        assert 8 * len(aodl.compress(data, max_abs_error=0.05)) / X.size < 1.04 * entropy
    assert 8 * len(aodl.compress(X, max_rmse=0.1 / 12**0.5)) / X.size < 1.03 * entropy


def test_a_few_readings_among_many_gaps():
    """All lie in the bands that the search samples, which thus overrate the block."""
    X = np.full((1, 700, 1200), np.nan)
    X[0, 75:95, 125:145] = noise((20, 20), 0)
    np.testing.assert_array_equal(aodl.decompress(aodl.compress(X, max_abs_error=0)), X)


def test_learned_atoms_find_structure_that_neighbours_do_not_show():
    X = np.einsum("sk,ik,jk->sij", *(noise((40, 3), seed) for seed in range(3)))
    assert len(aodl.compress(X, max_abs_error=1e-3)) < X.size / 40


def test_the_zeros_of_counts_are_no_plateau_but_padding_is():
    counts = np.random.default_rng(0).geometric(0.2, (10, 40, 40)) - 1
    padded = np.where(waves(counts.shape) > 0.5, 0, counts + 100)
    for X, is_masked in ((counts, False), (padded, True)):
        quantised = selection.exactly(BlockValues(X, None, None, fast=False))
        assert (quantised.kinds is not None) == is_masked


@pytest.mark.parametrize(("width", "bound"), [(3, 0.001), (10, 0.3)])
def test_the_search_comes_near_the_best_step(width, bound):
    """The neighbours leave much of a smooth field, and the transform next to nothing."""
    X = ndimage.gaussian_filter(noise((32, 64, 96)), width, mode="wrap")
    search = search_of(X, bound * X.std())
    found = search.best()
    sizes = []
    for coarseness in (found.recipe.coarseness * factor for factor in (1, 0.25, 0.5, 2, 4)):
        prediction = follow(replace(found.recipe, coarseness=coarseness), search.target, NO_MODEL)
        sizes.append(len(prediction.data + corrected(search.target, prediction.heights).data))
    assert sizes[0] < 1.15 * min(sizes)


def test_the_seams_of_the_sample_do_not_favour_a_transform():
    walks = noise((30, 64, 128)).cumsum(2)
    assert search_of(walks, 0.8).best().recipe.structures is None


def test_a_sample_that_is_unlike_its_block_does_not_choose_a_transform():
    X = noise((1, 400, 500)).cumsum(2)
    X[:, :, 150:350] = 0  # where the bands lie
    search = search_of(X, 0.1)
    best = search.best()
    size = len(best.prediction.data + search.corrections(best).data)
    assert size <= 1 + len(corrected(search.target, None).data)


def test_rare_corrections_that_the_sample_misses_are_counted():
    X = 30 * waves((30, 64, 64))
    X[0, 0, ::3] += 9
    search = search_of(X, 1.0)
    best = search.best()
    size = len(best.prediction.data + search.corrections(best).data)
    assert best.size == pytest.approx(size, abs=15)


def test_gaps_in_the_sample_do_not_mislead_the_search():
    X = noise((1, 400, 500))
    gaps = np.zeros(X.shape, bool)
    gaps[:, 30:370] = True
    gaps[:, :, :125] = False
    quantised = selection.within(
        BlockValues(X, gaps, None, fast=False), Limit("max_abs_error", 0.01)
    )
    search = StepSearch(quantised.target, NO_MODEL)
    plain = search._trial(Recipe(), NO_PREDICTION)
    assert plain.size == pytest.approx(len(search.corrections(plain).data), rel=0.1)


def test_counts_of_mild_contrast_are_transformed_as_roots():
    rates = np.random.default_rng(0).lognormal(3, 1.5, (30, 1)) * (2 + waves((40, 30, 24)))
    assert search_of(np.random.default_rng(1).poisson(rates) * 1.0, 4.2).best().recipe.uses_sqrt


def test_a_model_codes_the_values_that_it_learned_from_and_not_their_roots():
    rates = np.random.default_rng(0).lognormal(3, 1.5, (30, 1)) * (2 + waves((40, 30, 24)))
    target = search_of(np.random.default_rng(1).poisson(rates) * 1.0, 4.2).target
    given = None, householder_of(np.linalg.svd(rates[0])[0]), None
    recipe = StepSearch(target, given).best().recipe
    assert recipe.structures[1].given
    assert not recipe.uses_sqrt


def test_under_an_rmse_two_blocks_share_their_atoms(small_blocks, monkeypatch):
    X = np.einsum("sk,ik,jk->sij", *(noise((n, 2), n) for n in (20, 14, 13)))
    size = len(aodl.compress(X, max_rmse=0.01))
    monkeypatch.setattr(tiling, "BLOCK_CELLS", X.size)
    assert size == len(aodl.compress(X, max_rmse=0.01))


def test_spikes_on_a_smooth_pattern_take_atoms_and_no_wavelet():
    pattern = 300 * np.sin(np.arange(64) / 9) * noise((2000, 1))
    X = (pattern + 10 * (noise(pattern.shape, 1) > 2.5))[None]
    structure = learning.choose(X, 1.0, NO_MODEL, thorough=True).structures[2]
    assert structure.n_atoms
    assert not structure.cosines


def test_exact_repeats_and_few_values_are_kept_exactly_where_that_is_smaller():
    repeats = np.resize(noise(251), (20, 30, 40))
    regions = noise(9)[np.digitize(waves((20, 30, 40)), np.linspace(-1, 1, 8))]
    for X in (repeats, regions):
        blob = aodl.compress(X, max_abs_error=1e-4)
        assert np.array_equal(aodl.decompress(blob), X)
        assert len(blob) < X.size / 6


def test_real_counts_take_far_less_than_zlib():
    X = np.nan_to_num(aodl.datasets.load_oslo_bike().X[140:170]).astype("u1")
    assert len(aodl.compress(X, max_abs_error=0)) < 0.8 * len(zlib.compress(X.tobytes(), 9))


@pytest.mark.parametrize("bound", [1, 2])
def test_of_codings_of_like_size_small_counts_get_the_one_with_less_bias(bound):
    X = aodl.datasets.load_oslo_bike().X
    errors = aodl.decompress(aodl.compress(X, max_abs_error=bound)) - X
    assert abs(np.nanmean(errors)) < 0.2  # DPCM alone gives 0.45 and more


@pytest.mark.parametrize(
    ("X", "arguments", "error", "words"),
    [
        ([1.0], {}, ValueError, "exactly one .* none"),
        ([1.0], {"max_abs_error": 1, "max_rmse": 1}, ValueError, "exactly one .* both"),
        ([1.0], {"max_rmse": -1}, ValueError, "max_rmse must be"),
        ([1.0], {"max_abs_error": np.nan}, ValueError, "max_abs_error must be"),
        ([1.0], {"max_abs_error": "1"}, TypeError, "max_abs_error must be"),
        ([1j], {"max_rmse": 1}, TypeError, "complex"),
        (["a"], {"max_rmse": 1}, TypeError, "text"),
        ([[1.0]], {"max_rmse": 1, "mask": [1, 1]}, ValueError, "mask must have shape"),
        ([1.0], {"max_rmse": 1, "out": 3}, TypeError, "out must be"),
        ([1.0], {"max_rmse": 1, "model": "m"}, TypeError, "model must be"),
        ([1.0], {"max_rmse": 1, "model": aodl.AODL()}, ValueError, "fit"),
    ],
)
def test_compress_refuses(X, arguments, error, words):
    with pytest.raises(error, match=words):
        aodl.compress(X, **arguments)


def test_decompress_refuses():
    blob = aodl.compress(noise(5), max_rmse=1)
    with pytest.raises(TypeError, match="samples must be a slice"):
        aodl.decompress(blob, samples=2)
    with pytest.raises(TypeError, match="blob must be"):
        aodl.decompress(3)
    for out in (np.empty(4), np.empty(5, "f4"), np.broadcast_to(0.0, 5)):
        with pytest.raises(ValueError, match="out must be"):
            aodl.decompress(blob, out=out)
