"""Files that earlier releases saved open whole, and still do their job.

Each folder has the files of one format version, and in expected.npz what they gave when saved.
"""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import aodl
from aodl._cli import main

pytestmark = [pytest.mark.core, pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")]
FIXTURES = Path(__file__).parents[1] / "fixtures"
MODELS = ["nnz", "default", "admm", "float32", "stream", "fixed", "cmod", "sedil", "osubdil"]


@pytest.fixture(params=sorted(FIXTURES.glob("v*")), ids=lambda p: p.name)
def folder(request):
    return request.param


@pytest.fixture
def expected(folder):
    with np.load(folder / "expected.npz") as stored:
        return dict(stored)


@pytest.mark.parametrize("name", MODELS)
def test_model_and_codes(name, folder, expected):
    model, codes = (aodl.load(folder / f"{name}{part}.aodl") for part in ("", "-codes"))
    assert repr(model) == expected[f"{name}-repr"]
    np.testing.assert_array_equal(model.left_, expected[f"{name}-left"])
    np.testing.assert_array_equal(model.history_["rmse"], expected[f"{name}-history"])
    np.testing.assert_allclose(model.decode(codes), expected[f"{name}-decoded"], atol=1e-5)
    assert model.encode(expected["X"]).rmse.mean() <= 1.1 * codes.rmse.mean()


def test_labels(folder):
    decoded = aodl.load(folder / "nnz.aodl").decode(aodl.load(folder / "nnz-codes.aodl"))
    assert decoded.dims == ("day", "node", "slot")
    assert (decoded.node.values.tolist(), decoded.attrs) == (list("abcdå"), {"unit": "cars"})
    assert decoded.day.values[1] == np.datetime64("2024-01-02")


def test_a_stream_goes_on(folder, expected):
    model = aodl.load(folder / "stream.aodl")
    before = model.score(expected["X"])
    assert model.partial_fit(expected["X"]).score(expected["X"]) > 1.2 * before


def test_imputer(folder, expected):
    imputer = aodl.load(folder / "imputer.aodl")
    assert imputer.validation_rmse_ == expected["imputer-rmse"]
    np.testing.assert_allclose(
        imputer.transform(expected["X"]), expected["imputer-filled"], atol=0.01
    )


def test_the_command_decodes_to_the_same_table(folder, tmp_path):
    out = tmp_path / "out.csv"
    assert (
        main(
            ["decode", str(folder / "table.aodl"), str(folder / "table-codes.aodl"), "-o", str(out)]
        )
        == 0
    )
    got, want = (aodl.io.read_csv(path) for path in (out, folder / "table-decoded.csv"))
    assert got.index.equals(want.index)
    assert got.columns.equals(want.columns)
    np.testing.assert_allclose(got, want, atol=1e-5)


@pytest.mark.parametrize("option", ["center", "nonnegative"])
@pytest.mark.parametrize("suffix", ["aodl", "pkl"])
def test_the_options_of_release_0_2(option, suffix):
    path = FIXTURES / "options-0.2" / f"{option}.{suffix}"
    model = aodl.load(path) if suffix == "aodl" else pickle.loads(path.read_bytes())
    with np.load(path.with_name("expected.npz")) as stored:
        X, decoded = stored["X"], stored[option]
    assert model.get_params()[option] is True
    np.testing.assert_allclose(model.decode(model.codes_), decoded, atol=1e-9)
    assert np.median(model.encode(X).rmse / model.codes_.rmse) <= 1.05
    assert "node: highest at" in str(aodl.patterns.strongest(model)[0])
    if option == "center":
        np.testing.assert_allclose(model.partial_fit(X + 2).mean_, np.nanmean(X, 0) + 1)


def test_format_2_keeps_the_attributes_of_coordinates():
    model, codes = (aodl.load(FIXTURES / "v2" / name) for name in ("nnz.aodl", "nnz-codes.aodl"))
    attrs = model.decode(codes).slot.attrs
    assert (attrs["units"], attrs["range"].tolist(), attrs["range"].dtype) == ("h", [0, 23], "i2")


def test_what_format_4_adds():
    folder = FIXTURES / "options-0.3"
    expected = dict(np.load(folder / "expected.npz"))
    hours = pd.date_range("2024-01-01", periods=240, freq="h")
    table = pd.DataFrame(expected["table"], hours, ["humidity", "wind"])
    imputer = aodl.load(folder / "imputer.aodl")
    filled, std = imputer.transform(table, return_std=True)
    assert filled.humidity.iloc[100:130].isna().all()
    np.testing.assert_allclose(filled, expected["filled"], atol=0.05)
    np.testing.assert_allclose(std, expected["std"], atol=0.05)
    np.testing.assert_array_equal(imputer.accuracy_["rmse"], expected["rmse"])

    model = aodl.load(folder / "core.aodl")
    assert (model.n_atoms, model.features) == ("auto", "core")
    np.testing.assert_allclose(model.transform(expected["X"]), expected["features"], atol=0.05)
