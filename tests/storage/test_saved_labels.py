"""Whatever save accepts, load opens: over random labels and attributes."""

import datetime as dt
import decimal
import enum

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aodl

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
DIMS, SHAPE = ("s", "n", "m"), (4, 2, 3)
KEPT = [  # coordinates that come back as they were
    lambda n: np.arange(n, dtype="u8") + 2**63,
    lambda n: np.r_[np.nan, np.arange(n - 1)].astype("f4"),
    lambda n: np.arange(n).astype(">i2").astype("i2"),
    lambda n: np.array([f"=å\U0001f600{i}" for i in range(n)]),
    lambda n: np.array([b"\xff%d" % i for i in range(n)]),
    lambda n: np.arange(n).astype("M8[D]").astype("M8[ns]"),
    lambda n: np.arange(n).astype("M8[us]"),
    lambda n: np.arange(n).astype("m8[s]"),
    lambda n: xr.date_range("0999-02-28", periods=n, calendar="360_day", use_cftime=True),
]
AS_TEXT = [
    lambda n: pd.date_range("2024-03-30", periods=n, tz="America/Lima"),
    lambda n: pd.period_range("2024-01", periods=n, freq="M"),
    lambda n: pd.interval_range(0, n),
    lambda n: pd.CategoricalIndex(list("abcd")[:n]),
    lambda n: np.array([None, 1, "a", 2.5][:n], object),
    lambda n: np.array([dt.time(i) for i in range(n)]),
    lambda n: np.arange(n) * 1j,
    lambda n: np.array([""] * n),
]
LOOP = []
LOOP.append(LOOP)
PLAIN = [
    None,
    True,
    -3,
    2**70,
    0.5,
    float("inf"),
    "é\0",
    (1, [2, "x"]),
    {"array": 0},
    np.float32(1.1),
]
PLAIN += [np.arange(3, dtype="i2"), np.datetime64("2024-01-02", "ns"), np.timedelta64(3, "h")]
ODD = [10**400, 10**5000, 1j, np.complex64(1), b"x", {1, 2}, {3: 4}, LOOP, print, np.longdouble(1)]
ODD += [decimal.Decimal(1), enum.IntEnum("E", "a").a, np.array([None]), np.zeros(0, "U0"), "\ud800"]
ODD += [pd.NaT, pd.Timestamp(0, tz="UTC"), np.zeros(1, "i1,f4"), np.ma.masked, np.str_("a")]


def labelled(seed, makers, values):
    rng = np.random.default_rng(seed)

    def pick(options):
        return options[rng.integers(len(options))]

    coords = {
        d: (d, pick(makers)(n), {"a": pick(values)}) for d, n in zip(DIMS, SHAPE, strict=True)
    }
    coords["grid"] = (("m", "s"), rng.random((3, 4)))
    coords["run"] = pick(makers[:-1])(2)
    attrs = {f"a{i}": values[(seed + i) % len(values)] for i in range(3)}
    runs = xr.DataArray(rng.random((2, *SHAPE)), coords, ("run", *DIMS), pick(["x", None]), attrs)
    return runs.isel(run=1)  # leaves a scalar coordinate


def through_files(X, folder):
    model = aodl.AODL(max_nnz=4, max_iter=1, init=(np.eye(2), np.eye(3))).fit(X)
    model.save(folder / "model")
    model.encode(X).save(folder / "codes")
    model = aodl.load(folder / "model")
    assert model.impute(X).shape == model.decode(model.codes_).shape == X.shape
    return model.decode(aodl.load(folder / "codes"))


@pytest.mark.parametrize("seed", range(20))
def test_plain_labels_come_back_identical(seed, tmp_path):
    X = labelled(seed, KEPT, PLAIN)
    decoded = through_files(X, tmp_path)
    xr.testing.assert_identical(decoded, X.copy(data=decoded.values))
    assert list(map(type, decoded.attrs.values())) == list(map(type, X.attrs.values()))


@pytest.mark.parametrize("seed", range(len(ODD)))
def test_any_labels_load(seed, tmp_path):
    X = labelled(seed, AS_TEXT + KEPT, ODD)
    decoded = through_files(X, tmp_path)
    assert (set(decoded.coords), set(decoded.attrs)) == (set(X.coords), set(X.attrs))


def test_stacked_labels_come_back(tmp_path):
    X = xr.DataArray(np.ones((2, 2, 2, 3)), {"y": [1, 2], "d": ["a", "b"]}, ("y", "d", "n", "m"))
    X = X.stack(s=("y", "d")).transpose("s", ...)
    assert through_files(X, tmp_path).indexes["s"].equals(X.indexes["s"])


def test_a_subclass_with_its_own_arguments_loads_as_its_base(tmp_path):
    class Preset(aodl.AODL):
        def __init__(self, size=4, max_nnz=None):
            super().__init__(max_nnz=size)
            self.size = size

    model = Preset()
    vars(model).update(vars(aodl.AODL.from_dictionaries(np.eye(2), np.eye(3), max_nnz=4)))
    model.save(tmp_path / "model")
    assert repr(aodl.load(tmp_path / "model")) == "AODL(max_nnz=4)"


def test_what_could_not_be_loaded_is_not_saved(tmp_path):
    model = aodl.AODL.from_dictionaries(np.eye(2), np.eye(3))
    model.rank_ = 0
    with pytest.raises(ValueError, match="cannot be saved: rank must be"):
        model.save(tmp_path / "model")
    assert not list(tmp_path.iterdir())
