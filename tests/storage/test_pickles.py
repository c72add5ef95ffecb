"""Pickles of release 0.1 load for good, and new ones do not depend on the layout."""

import copy
import operator
import pickle
import pickletools
import shutil
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_codes, assert_same_models, run_python, stack, with_gaps

import aodl
from aodl._storage import container

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
FOLDER = Path(__file__).parents[1] / "fixtures" / "pickles-0.1"
EXPECTED = dict(np.load(FOLDER / "expected.npz"))
MODELS = [key.removesuffix("-decoded") for key in EXPECTED if key.endswith("-decoded")]


def old(name):
    if name.startswith("labelled"):  # these hold pandas' own pickles
        pytest.importorskip("pandas", "3")
    return pickle.loads((FOLDER / f"{name}.pkl").read_bytes())


def our_names(thing):
    """The classes and functions of aodl that a pickle of this names."""
    steps = pickletools.genops(pickle.dumps(thing, 2))
    return {name for op, name, _ in steps if op.name == "GLOBAL" and name.startswith("aodl")}


@pytest.mark.parametrize("name", MODELS)
def test_old_models_and_codes(name, tmp_path):
    model, codes = old(name), old(f"{name}-codes")
    assert repr(model) == EXPECTED.get(f"{name}-repr", repr(model))
    np.testing.assert_array_equal(model.left_, EXPECTED[f"{name}-left"])
    np.testing.assert_array_equal(model.history_["rmse"], EXPECTED[f"{name}-history"])
    np.testing.assert_array_equal(codes.rmse, EXPECTED[f"{name}-rmse"])
    np.testing.assert_allclose(model.decode(codes), EXPECTED[f"{name}-decoded"], atol=1e-5)
    if name != "fixed":
        np.testing.assert_allclose(model.codes_.Z, EXPECTED[f"{name}-training"], atol=1e-5)
    assert model.encode(EXPECTED["X"]).rmse.mean() <= 1.1 * codes.rmse.mean()
    model.save(tmp_path / "model")
    assert_same_models(aodl.load(tmp_path / "model"), model)


@pytest.mark.parametrize("name", ["imputer", "imputer-counts"])
def test_old_imputers(name):
    imputer = old(name)
    assert imputer.validation_rmse_ == EXPECTED[f"{name}-rmse"]
    filled, std = imputer.transform(EXPECTED[f"{name}-X"], return_std=True)
    np.testing.assert_allclose(filled, EXPECTED[f"{name}-filled"], rtol=0.01, atol=0.01)
    np.testing.assert_allclose(std, EXPECTED[f"{name}-std"], rtol=0.01, atol=0.01)


def test_old_pickles_keep_what_files_do_not():
    decoded = old("labelled").decode(old("labelled-codes"))
    assert (decoded.name, decoded.attrs) == ("flow", {"unit": "cars", "range": (0, 9)})
    assert decoded.node.values.tolist() == list("abcdå")
    assert old("error").callback is operator.not_
    assert isinstance(old("error").random_state, np.random.Generator)
    assert old("nnz").note == "added by a user"
    np.testing.assert_array_equal(old("curve").rmse, EXPECTED["curve"][1])


def test_old_unfitted_models_and_streams_go_on():
    X, models = EXPECTED["X"], old("unfitted")
    assert [repr(m) for m in models[:2]] == ["AODL(max_nnz=7)", "Imputer(random_state=2)"]
    assert all(np.isfinite(model.fit_transform(X)).all() for model in models)
    stream = old("stream")
    before = stream.score(X)
    assert stream.partial_fit(X[5:]).score(X) > 1.2 * before


@pytest.mark.parametrize("mmap_mode", [None, "r"])
def test_an_old_joblib_file(mmap_mode, tmp_path):
    model = joblib.load(shutil.copy(FOLDER / "nnz.joblib", tmp_path), mmap_mode)
    assert_same_codes(model.encode(EXPECTED["X"]), old("nnz").encode(EXPECTED["X"]))


@pytest.mark.system
@pytest.mark.parametrize("name", ["nnz", "imputer"])
def test_an_old_pickle_loads_before_aodl_is_imported(name):
    script = "import pickle, sys; print(type(pickle.load(open(sys.argv[1], 'rb'))).__module__)"
    assert run_python(script, FOLDER / f"{name}.pkl") == "aodl"


def test_new_pickles_name_only_public_classes(make):
    model = make().fit(xr.DataArray(stack()))
    public = "aodl" if isinstance(model, aodl.AODL) else "aodl.baselines"
    assert our_names([model, model.codes_]) == {f"{public} {type(model).__name__}", "aodl Codes"}


def test_so_do_those_of_imputers_and_streams():
    assert our_names(aodl.Imputer().fit(with_gaps(stack()))) == {"aodl Imputer"}
    assert our_names(aodl.AODL(max_iter=2).partial_fit(stack(3))) == {"aodl AODL"}


class Preset(aodl.AODL):
    def __init__(self, size=12):
        super().__init__(max_nnz=size, max_iter=2)
        self.size = size


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_new_pickle_loses_nothing(clone):
    days = pd.date_range("2024-03-25", periods=12, tz="Europe/Oslo")
    X = xr.DataArray(stack(), {"day": days}, ("day", "node", "slot"), attrs={"range": (0, 9)})
    model = aodl.AODL(max_nnz=12, max_iter=2, callback=operator.not_).fit(X)
    model.note = model.codes_.note = "mine"
    twin, codes = clone(model), clone(model.codes_)
    assert (twin.note, codes.note, twin.callback) == ("mine", "mine", operator.not_)
    assert vars(twin).keys() == vars(model).keys()
    xr.testing.assert_identical(twin.decode(codes), model.decode(model.codes_))
    assert vars(clone(Preset(9))) == vars(Preset(9))


def test_a_newer_pickle_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", container.VERSION + 1)
        pickled = pickle.dumps(aodl.AODL())
    with pytest.raises(ValueError, match="upgrade aodl"):
        pickle.loads(pickled)
