"""Bounds, kept values, gaps and idempotence, as seeded properties judged in exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import xarray as xr

import aodl
from aodl._compression import blocks, describe
from aodl._compression.framing import tiling
from aodl._native import codec

pytestmark = pytest.mark.core

DTYPES = ["f2", "f4", "f4", "f8", ">f4", "i1", "u1", "i2", "u2", "i4", "i8", "u8", "bool"]


def field(shape, rng):
    walk = rng.standard_normal(shape)
    for axis in range(walk.ndim):
        walk = walk.cumsum(axis)
    return walk / np.abs(walk).max()


def made_up(rng):
    """An array of any dtype and size of values, with plateaus, the dtype's ends, and gaps."""
    dtype = np.dtype(rng.choice(DTYPES))
    shape = tuple(rng.integers(1, (200, 25, 9, 5)[n := rng.integers(4)], n + 1))
    X = field(shape, rng)
    X = [X, X + 1.1, np.maximum(X, 0), -np.abs(X), X**9, X / 1e4 + 1][rng.integers(6)] / 2.2
    if dtype.kind == "b":
        return X > 0
    if dtype.kind == "f":
        info = np.finfo(dtype)
        size = rng.choice([1.0, 300.0, float(info.max), float(info.tiny), 40 * float(info.tiny)])
        X = (np.round(X * 300, 1) if rng.random() < 0.2 else X * size).astype(dtype)
        odd = [np.nan, np.inf, -np.inf, info.max, info.min, info.smallest_subnormal, -0.0, -9999]
    else:
        info = np.iinfo(dtype)
        X = (np.abs(X) if dtype.kind == "u" else X) * min(info.max, rng.choice([9, 3e4, 1e30]))
        X, odd = X.astype(dtype), [info.min, info.min + 1, info.max, info.max - 1, 0]
    for k in rng.integers(len(odd), size=rng.integers(4)):
        X[field(shape, rng) > rng.uniform(0.3, 1)] = odd[k]
    return X


def options_for(X, rng):
    finite = X[np.isfinite(X)].astype(np.longdouble)
    sizes = [1e-3, 0.5, 1, 2, 7, 1e300]
    if finite.size:
        spread = min(np.ptp(np.quantile(finite, [0.2, 0.8])), 1e300)
        sizes += [float(spread) * 10 ** rng.uniform(-8, 0.3) for _ in range(8)]
    name = rng.choice(["max_abs_error", "max_rel_error", "max_rmse"], p=[0.45, 0.4, 0.15])
    limit = 0.99 * 10 ** -rng.exponential(3) if name == "max_rel_error" else rng.choice(sizes)
    present = rng.choice(X.ravel(), 2).tolist()
    keep = [(), (), (0,), (-1, 0, 1, 2), (-9999, *present)][rng.integers(5)]
    stable = name != "max_rmse" and rng.random() < 0.5
    return {str(name): float(limit), "keep": keep, "stable": stable, "fast": rng.random() < 0.3}


def check(X, Y, seen, options):
    assert (Y.shape, Y.dtype) == (X.shape, X.dtype)
    x, y = X[seen], np.asarray(Y)[seen]
    finite = np.isfinite(x)
    assert np.array_equal(x[~finite], y[~finite], equal_nan=True)
    pairs = [
        *zip(map(Fraction, x[finite].tolist()), map(Fraction, y[finite].tolist()), strict=True)
    ]
    if "max_rmse" in options:
        assert sum((a - b) ** 2 for a, b in pairs) <= Fraction(options["max_rmse"]) ** 2 * len(x)
    elif "max_abs_error" in options:
        assert all(abs(a - b) <= options["max_abs_error"] for a, b in pairs)
    else:
        assert all(abs(a - b) <= Fraction(options["max_rel_error"]) * abs(a) for a, b in pairs)
    for value in options["keep"]:
        with np.errstate(over="ignore"):
            assert np.array_equal(x == value, y == value) or x.dtype.kind == "b"
    if pairs and not options["stable"]:
        assert x[finite].min() <= y[finite].min() <= y[finite].max() <= x[finite].max()


def round_trip(seed):
    rng = np.random.default_rng(seed)
    X = made_up(rng)
    options = options_for(X, rng)
    seen = field(X.shape, rng) < rng.choice([0.4, 2, 2])
    given = X if seen.all() else np.ma.array(X, mask=~seen)
    Y = aodl.decompress(aodl.compress(given, **options, n_threads=1), n_threads=1)
    assert np.array_equal(np.ma.getmaskarray(Y), ~seen)
    check(X, Y, seen, options)
    if options["stable"]:
        for part in np.array_split(Y.T, min(3, len(Y.T))):
            again = aodl.decompress(aodl.compress(part, **options, n_threads=1), n_threads=1)
            assert np.ma.filled(again, 0).tobytes() == np.ma.filled(part, 0).tobytes()


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_every_promise_holds(first):
    for seed in range(first, first + 50):
        round_trip(seed)


def test_every_promise_holds_across_blocks(monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_CELLS", 40)
    for seed in range(200, 240):
        round_trip(seed)


@pytest.mark.parametrize("limit", [{"max_abs_error": 0.3}, {"max_rel_error": 0.01}])
@pytest.mark.parametrize("dtype", ["f4", "i4"])
def test_stable_results_depend_on_the_cell_alone_and_keep_its_order(limit, dtype):
    X = np.sort(np.random.default_rng(0).normal(0, 900, 3000)).astype(dtype)
    Y = aodl.decompress(aodl.compress(X, **limit, stable=True))
    assert (np.diff(Y) >= 0).all()
    assert np.array_equal(aodl.decompress(aodl.compress(X[::-7], **limit, stable=True)), Y[::-7])


@pytest.mark.parametrize("stable", [False, True])
@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
def test_a_relative_bound_is_used_up_and_reported(dtype, stable):
    X = (1e3 * np.exp(6 + 6 * field((8, 30, 40), np.random.default_rng(0)))).astype(dtype)
    blob = aodl.compress(X, max_rel_error=0.01, stable=stable)
    worst = np.abs(aodl.decompress(blob) / X.astype(float) - 1).max()
    assert 0.0095 < worst <= 0.01
    assert describe(blob).max_rel_error == pytest.approx(worst)
    assert len(blob) < 0.35 * len(aodl.compress(X, max_abs_error=0))


def test_powers_of_two_match_the_system():
    exponents = np.concatenate([np.linspace(-1022, 1023.9, 9973), [-1074, -1, 0, 1023]])
    powers = exponents.copy()
    codec.power_of_two(powers)
    np.testing.assert_allclose(powers, np.exp2(exponents), rtol=5e-16)


@pytest.mark.parametrize("stable", [False, True])
def test_padding_costs_what_a_gap_would_without_being_named(stable):
    y, x = np.ogrid[:96, :96]
    inside = np.hypot(y - 48, x - 48) < 44
    X = np.where(inside, 600 * field((96, 96), np.random.default_rng(0)), -2000).astype("f4")
    blob = aodl.compress(X, max_abs_error=8, stable=stable)
    assert len(blob) < 20 + len(aodl.compress(X, mask=inside, max_abs_error=8, stable=stable))
    assert (aodl.decompress(blob)[~inside] == -2000).all()


def test_drizzle_stays_a_normal_number_when_zero_is_kept():
    X = np.maximum(field((30, 40), np.random.default_rng(1)), 0).astype("f4")
    Y = aodl.decompress(aodl.compress(X, max_abs_error=0.1, keep=0, stable=True))
    assert Y[X > 0].min() == np.finfo("f4").tiny


def some_index(shape, rng):
    def item(n):
        ends = [rng.choice([None, *range(-n - 1, n + 2)]) for _ in range(2)]
        step = rng.choice([1, 1, 2, 7, -1, -3])
        return [rng.integers(-n, n), slice(None), slice(*ends, step)][rng.integers(3)]

    items, at = [item(n) for n in shape], rng.integers(len(shape) + 1)
    return [tuple(items), tuple(items[:at]), (..., *items[at:]), items[0]][rng.integers(4)]


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(tiling, "BLOCK_CELLS", 300)
    monkeypatch.setattr(tiling, "_SMALLEST_TILE", 20)


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("shape", [(900,), (11, 12, 15), (5, 3, 20, 4)])
def test_a_region_is_what_numpy_would_index(shape):
    rng = np.random.default_rng(0)
    X = np.ma.array(field(shape, rng), mask=field(shape, rng) > 0)
    blob = aodl.compress(X, max_abs_error=0)
    for _ in range(40):
        index = some_index(shape, rng)
        part = aodl.decompress(blob, region=index)
        assert np.array_equal(part.mask, np.ma.getmaskarray(X)[index])
        assert np.array_equal(part.filled(9), X.filled(9)[index])


@pytest.mark.usefixtures("small_blocks")
def test_a_region_keeps_its_labels_and_fills_a_stored_array():
    import zarr

    rng = np.random.default_rng(0)
    coords = {"t": np.arange(6), "lat": (("x", "y"), field((15, 12), rng)), "z": 2.5}
    X = xr.DataArray(field((6, 12, 15), rng), coords, ("t", "y", "x"), "v", {"units": "K"})
    blob = aodl.compress(X, max_abs_error=0)
    for index in (some_index(X.shape, rng) for _ in range(15)):
        xr.testing.assert_identical(aodl.decompress(blob, region=index), X[index])
    out = zarr.create_array({}, shape=(6, 8), dtype="f8")
    assert np.array_equal(aodl.decompress(blob, region=np.s_[:, 3, ::-2], out=out), X[:, 3, ::-2])


@pytest.mark.usefixtures("small_blocks")
@pytest.mark.parametrize("region", [np.s_[17], np.s_[:, 9, 11]])
def test_a_sample_or_a_series_decodes_few_blocks(monkeypatch, region):
    blob, cells, decode = aodl.compress(np.zeros((32, 12, 24)), max_rmse=0), [], blocks.decode
    monkeypatch.setattr(blocks, "decode", lambda *a: cells.append(np.prod(a[1])) or decode(*a))
    aodl.decompress(blob, region=region)
    assert 0 < sum(cells) < 32 * 12 * 24 / 5


def test_large_coordinates_cost_what_their_own_compression_would():
    j, i = np.ogrid[:60, :70]
    lat = (0.9 * j + 6 * np.sin(i / 29) * (j / 60) ** 2).astype("f4")
    X = xr.DataArray(np.zeros(lat.shape), {"lat": (("j", "i"), lat)}, ("j", "i"))
    blob = aodl.compress(X, max_abs_error=1)
    assert len(blob) < 200 + len(aodl.compress(lat, max_abs_error=0))
    xr.testing.assert_identical(aodl.decompress(blob), X)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"max_rel_error": 1}, ValueError, "share below 1"),
        ({"max_rel_error": 0.1, "max_abs_error": 1}, ValueError, "exactly one"),
        ({"max_rmse": 1, "stable": True}, ValueError, "cannot survive rewriting"),
        ({"max_rmse": 1, "keep": "0"}, TypeError, "keep must be"),
        ({"max_rmse": 1, "keep": [0, None]}, TypeError, "keep must be"),
        ({"max_rmse": 1, "fast": 1}, TypeError, "fast must be"),
        ({"max_rmse": 1, "fast": True, "model": aodl.AODL()}, ValueError, "leave out model"),
    ],
)
def test_compress_refuses(arguments, error, words):
    with pytest.raises(error, match=words):
        aodl.compress([1.0], **arguments)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"region": (0, 0, 0)}, IndexError, "3 axes"),
        ({"region": (0, -4)}, IndexError, "-4 on axis 1"),
        ({"region": [0, 1]}, TypeError, "integers and slices"),
        ({"region": (..., ...)}, TypeError, "integers and slices"),
        ({"region": True}, TypeError, "integers and slices"),
        ({"region": 0, "samples": slice(1)}, ValueError, "not both"),
    ],
)
def test_decompress_refuses(arguments, error, words):
    with pytest.raises(error, match=words):
        aodl.decompress(aodl.compress(np.ones((2, 3)), max_rmse=1), **arguments)


@pytest.mark.usefixtures("small_blocks")
def test_a_stored_array_is_not_read_again_for_each_tile():
    class Counted:
        shape, dtype, cells = (16, 3, 10, 12), np.dtype("f4"), 0

        def __getitem__(self, index):
            part = X[index]
            self.cells += len(part) * X[0].size  # as if a chunk held whole samples
            return part

    X, stored = field(Counted.shape, np.random.default_rng(0)).astype("f4"), Counted()
    assert aodl.compress(stored, max_rmse=0, n_threads=1) == aodl.compress(X, max_rmse=0)
    assert stored.cells < 2 * X.size
