"""Pickles of release 0.2 load for good. expected.npz has what they gave when saved."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import clone

import aodl

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
FOLDER = Path(__file__).parents[1] / "fixtures" / "pickles-0.2"
EXPECTED = dict(np.load(FOLDER / "expected.npz"))
X = EXPECTED["X"]


@pytest.fixture
def saved():
    return pickle.loads((FOLDER / "all.pkl").read_bytes())


@pytest.mark.parametrize("name", ["nnz", "default", "error", "stream", "cmod", "sedil", "osubdil"])
def test_models_and_codes(name, saved):
    model, codes = saved[name]
    assert repr(model) == repr(clone(model)) == EXPECTED[f"{name}-repr"]
    np.testing.assert_allclose(model.decode(codes), EXPECTED[name], atol=1e-9)
    assert model.encode(X).rmse.mean() <= 1.1 * codes.rmse.mean()
    assert len(model.transform(X)) == len(X)


def test_imputer(saved):
    filled, std = saved["imputer"].transform(X, return_std=True)
    np.testing.assert_allclose(filled, EXPECTED["imputer"], atol=0.01)
    np.testing.assert_allclose(std, EXPECTED["imputer-std"], atol=0.01)


def test_unfitted_models_and_streams_go_on(saved):
    assert [repr(m) for m in saved["unfitted"]] == ["AODL(max_nnz=7)", "Imputer(random_state=2)"]
    assert all(np.isfinite(model.fit_transform(X)).all() for model in saved["unfitted"])
    stream = saved["stream"][0]
    before = stream.score(X)
    assert stream.partial_fit(X[4:]).score(X) > 1.2 * before


@pytest.mark.parametrize(
    ("home", "function"),
    [
        ("_base.build", aodl.build_info),
        ("_compression.writing", aodl.compress),
        ("_compression.zarr_entry", aodl.zarr_codec),
        ("_storage.loading", aodl.load),
        ("io._arrays.reading", aodl.io.read),
        ("io._cuts", aodl.io.join),
        ("io._cuts", aodl.io.split),
        ("io._tables.table", aodl.io.read_csv),
        ("patterns._strongest", aodl.patterns.strongest),
        ("plot._summary", aodl.plot.summary),
    ],
)
def test_functions_as_in_a_function_transformer(home, function):
    assert pickle.loads(f"caodl.{home}\n{function.__name__}\n.".encode()) is function
