"""xarray's dimensions and labels."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import assert_same_codes, stack, with_gaps

import aodl

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")

X = xr.DataArray(
    with_gaps(stack(), 0.1),
    dims=("day", "station", "hour"),
    coords={
        "day": pd.date_range("2024-03-01", periods=12),
        "station": list("abcdefghå"),
        "hour": np.arange(11),
        "height": ("station", np.linspace(0, 1, 9)),
    },
    name="arrivals",
    attrs={"unit": "bikes"},
)


def test_labels_survive_impute_coding_slicing_and_saving(make, tmp_path):
    model = make().fit(X)
    xr.testing.assert_identical(model.impute(X), X.copy(data=model.impute(X.values)))
    codes, expected = model.encode(X), X.copy(data=model.decode(model.encode(X.values)))
    xr.testing.assert_identical(model.decode(codes), expected)
    xr.testing.assert_identical(model.decode(codes[[5, 2]]), expected[[5, 2]])
    codes.save(tmp_path / "codes")
    xr.testing.assert_identical(model.decode(aodl.load(tmp_path / "codes")), expected)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (X[:, ::-1], "labels of 'station' in another order"),
        (X.assign_coords(hour=X.hour + 1), "other labels along 'hour'"),
        (X.transpose("day", "hour", "station"), "X.transpose"),
    ],
)
def test_other_labels_are_refused_also_after_loading(other, message, tmp_path):
    aodl.AODL(max_nnz=9, max_iter=1).partial_fit(X).save(tmp_path / "model")
    model = aodl.load(tmp_path / "model")
    for method in (model.encode, model.impute, model.partial_fit):
        with pytest.raises(ValueError, match=message):
            method(other)


def test_a_labelled_mask_is_read_by_its_labels():
    model = aodl.AODL(max_nnz=9, max_iter=1).fit(X)
    assert_same_codes(model.encode(X.fillna(0), mask=X.notnull().T), model.encode(X))
    with pytest.raises(ValueError, match="mask must have the dimensions and labels of X"):
        model.encode(X, mask=X.notnull()[:, ::-1])


@pytest.mark.filterwarnings("error::DeprecationWarning", "error::FutureWarning")
def test_time_zones_units_and_stacked_labels_survive(tmp_path):
    rich = X.drop_vars(["station", "height"]).assign_coords(
        day=pd.date_range("2024-03-01", periods=12, tz="Europe/Oslo"),
        hour=("hour", np.arange(11), {"units": "h"}),
    )
    grid = pd.MultiIndex.from_product([range(3), range(3)], names=["x", "y"])
    rich = rich.assign_coords(xr.Coordinates.from_pandas_multiindex(grid, "station"))
    model = aodl.AODL(max_nnz=9, max_iter=1).fit(rich)
    xr.testing.assert_identical(model.impute(rich), rich.copy(data=model.impute(rich.values)))
    codes = model.encode(rich)
    assert model.decode(codes[2:5]).coords.identical(rich[2:5].coords)
    codes.save(tmp_path / "codes")
    assert model.decode(aodl.load(tmp_path / "codes")).day[0] == np.datetime64("2024-02-29T23")


def test_rmse_matches_samples_by_label_or_refuses():
    guess = X.fillna(0) + np.arange(12)[:, None, None]
    shuffled = guess[np.random.default_rng(0).permutation(12)]
    assert aodl.metrics.rmse(X, shuffled) == pytest.approx(5.5)
    assert aodl.metrics.rmse(X[::-1], shuffled) == pytest.approx(5.5)
    for truth, other in ((X[:6], guess[6:]), (X[[0, 0, 1]], guess[[1, 0, 0]])):
        with pytest.raises(ValueError, match="X_hat has other labels along 'day'"):
            aodl.metrics.rmse(truth, other)
