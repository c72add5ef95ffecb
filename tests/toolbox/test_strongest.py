"""The strongest patterns, and the labels that they are told with."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import aodl
from aodl import patterns

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")

# One pattern, which peaks in sample 2, row 1 and column 3.
PLANTED = np.einsum("s,n,m->snm", [1, 1.2, 4, 1.1], [0.1, 1, 0.2], [0.1, 0.1, 0.3, 2, 0.2])
NOON = pd.Timestamp("2024-03-01 12:00")


def fitted(X):
    return aodl.AODL(max_nnz=2, init="tucker", max_iter=1).fit(X)


@pytest.mark.parametrize("kind", [aodl.AODL, aodl.baselines.CMOD])
def test_all_patterns_add_up_to_the_decoded_samples(kind):
    X = aodl.datasets.make_synthetic(12, (5, 6), nnz=(4, 4)).X
    model = kind(max_nnz=8, init="tucker", max_iter=2).fit(X)
    found = patterns.strongest(model, top=99)
    total = sum(np.einsum("s,n,m->snm", p.strength, p.left, p.right) for p in found)
    np.testing.assert_allclose(total, model.decode(model.codes_), atol=1e-10)
    energy = np.square(model.codes_.Z).sum(0)
    shares = [p.share for p in found]
    assert shares == sorted(shares, reverse=True)
    assert shares == pytest.approx([energy[p.atoms] / energy.sum() for p in found])
    assert len(found) == np.count_nonzero(energy)
    for p in found:
        assert np.abs(p.left).max() == np.abs(p.right).max() == 1
        assert p.strength @ np.abs(p.strength) >= 0


def test_an_atom_of_one_sign_is_not_flipped():
    left, right = np.array([[1.0], [2]]), np.array([[2.0], [-1]])
    model = aodl.AODL.from_dictionaries(left, right, max_nnz=2)
    (pattern,) = patterns.strongest(model, model.encode(-(left @ right.T)[None]))
    np.testing.assert_allclose(np.hstack([pattern.left, pattern.right]), [0.5, 1, -1, 0.5])
    assert pattern.strength == pytest.approx([4], rel=1e-3)


@pytest.mark.parametrize(
    ("labels", "text"),
    [
        (None, "3"),
        (list("abcde"), "d"),
        (np.array(["a", "b", "c", "ø", "e"], object), "ø"),
        (np.array([b"a", b"b", b"c", "ø".encode(), b"e"]), "ø"),
        ([773869, 767541, 767542, 717447, 717446], "717447"),
        (np.float32([0.1, 0.2, 0.3, 0.4, 0.5]), "0.4"),
        (1e9 + np.arange(5) / 4, "1000000000.75"),
        (pd.date_range("2024-03-01", periods=5), "2024-03-04"),
        (pd.date_range("2024-01-01", periods=5, freq="MS"), "2024-04"),
        (pd.date_range(NOON, periods=5, freq="10min"), "2024-03-01 12:30"),
        (pd.date_range(NOON, periods=5, freq="h", tz="Asia/Tokyo"), "2024-03-01 15:00"),
        (pd.to_timedelta(np.arange(5) * 150, "min"), "07:30"),
        (pd.to_timedelta(np.arange(5) * 18, "h"), "2 d 06:00"),
        (pd.to_timedelta(np.arange(5) * 20, "ms"), "0.06 s"),
        (pd.date_range(NOON, periods=5, freq="h").time, "15:00"),
    ],
)
def test_labels_of_each_kind_survive_saving_and_pickling(labels, text, tmp_path):
    coords = {} if labels is None else {"when": labels}
    model = fitted(xr.DataArray(PLANTED, coords, ("day", "site", "when")))
    model.save(tmp_path / "model")
    for twin in (model, aodl.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        # Codes of a bare array have no labels, so these come from the model.
        for codes in (None, twin.encode(PLANTED)):
            assert f"  when: highest at {text}\n" in str(patterns.strongest(twin, codes)[0])


def test_names_beside_an_axis_of_numbers_and_units_are_used():
    coords = {"site": [7, 8, 9], "name": ("site", list("xyz"))}
    coords["band"] = ("band", [443, 490, 560, 665, 705], {"units": "nm"})
    model = fitted(xr.DataArray(PLANTED, coords, ("day", "site", "band")))
    lines = str(patterns.strongest(model, model.encode(PLANTED))[0]).splitlines()[1:]
    assert lines == ["  site: highest at y", "  band (nm): highest at 665", "  day: highest at 2"]


def test_results_as_xarray(tmp_path):
    coords = {"day": pd.date_range("2024-03-01", periods=4), "site": list("xyz"), "hour": range(5)}
    X = xr.DataArray(PLANTED, coords, tuple(coords))
    fitted(X).save(tmp_path / "model")
    model = aodl.load(tmp_path / "model")
    pattern = patterns.strongest(model, as_xarray=True)[0]
    assert (pattern.left.idxmax(), pattern.right.idxmax()) == ("y", 3)
    assert pattern.strength.sel(day="2024-03-03") == pytest.approx(8, rel=1e-3)
    for data in (X, PLANTED):
        where = patterns.alignment(model, data, "right", pattern.atoms[1], as_xarray=True)
        assert (where.scores.dims, where.counts.sel(site="y")) == (("day", "site"), 4)
    scores = patterns.residual_scores(model, X, "column", as_xarray=True)
    assert scores.coords.equals(X.sum("site").coords)
    plain = patterns.residual_scores(model, X, "column")
    assert type(plain) is type(patterns.alignment(model, X, "left", 0).scores) is np.ndarray
    np.testing.assert_array_equal(scores, plain)


def test_bad_input():
    model, given = fitted(PLANTED), aodl.AODL.from_dictionaries(np.eye(3), np.eye(5), max_nnz=2)
    assert patterns.strongest(model, model.encode(0 * PLANTED)) == []
    with pytest.raises(ValueError, match="pass codes"):
        patterns.strongest(given)
    with pytest.raises(ValueError, match="another model"):
        patterns.strongest(given, model.codes_)
    with pytest.raises(ValueError, match="top"):
        patterns.strongest(model, top=0)


def test_a_centred_model_speaks_of_what_is_left():
    X = 100 + PLANTED
    model = aodl.AODL(max_nnz=2, center=True, init="tucker", max_iter=1).fit(X)
    (pattern,) = patterns.strongest(model, top=1)
    part = np.einsum("s,n,m->snm", pattern.strength, pattern.left, pattern.right)
    np.testing.assert_allclose(part, X - X.mean(0), atol=1e-2)
    scores = patterns.alignment(model, X, "left", 0).scores
    np.testing.assert_allclose(scores, model.left_[:, 0] @ (X - X.mean(0)), atol=1e-9)
    assert patterns.residual_scores(model, X).max() < 1e-2


@pytest.mark.parametrize("levels", [[-9.0, 1, 2, 3, 3], [9.0, -1, -2, -3, -3]])
def test_a_departure_is_strong_where_the_data_is_high(levels):
    X = 50 + np.multiply.outer(levels, np.outer([1, 0.5, 0.2], [0.3, 1, 0.6, 0.1]))
    model = aodl.AODL(max_nnz=2, center=True, init="tucker").fit(X)
    np.testing.assert_allclose(aodl.patterns.strongest(model)[0].strength, levels, rtol=1e-4)
