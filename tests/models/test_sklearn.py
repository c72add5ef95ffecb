"""scikit-learn's protocol."""

import inspect

import numpy as np
import pytest
import sklearn
import xarray as xr
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted
from support import stack, with_gaps

import aodl

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATA_FREE_CHECKS = [
    "check_estimator_cloneable",
    "check_estimator_repr",
    "check_valid_tag_types",
    "check_estimator_tags_renamed",
    "check_no_attributes_set_in_init",
    "check_parameters_default_constructible",
    "check_do_not_raise_errors_in_init_or_set_params",
    "check_get_params_invariance",
    "check_set_params",
    "check_mixin_order",
    "check_transformers_unfitted",
]
DATA_CHECKS = [
    "check_estimators_fit_returns_self",
    "check_estimators_overwrite_params",
    "check_dont_overwrite_parameters",
    "check_dict_unchanged",
    "check_estimators_dtypes",
    "check_estimators_pickle",
    "check_fit_score_takes_y",
    "check_fit_idempotent",
    "check_fit_check_is_fitted",
    "check_methods_sample_order_invariance",
    "check_pipeline_consistency",
    "check_readonly_memmap_input",
    "check_transformer_preserve_dtypes",
]


@pytest.mark.parametrize("check", DATA_FREE_CHECKS + DATA_CHECKS)
@pytest.mark.parametrize("cls", [aodl.AODL, aodl.baselines.CMOD])
def test_estimator_check(cls, check, monkeypatch):
    # The checks make tables of numbers, and each row becomes a sample of one column.
    enforce = estimator_checks._enforce_estimator_tags_X

    def stacked(estimator, X, X_test=None, **options):
        tables = enforce(estimator, X, X_test=X_test, **options)
        return tables[..., None] if X_test is None else tuple(t[..., None] for t in tables)

    monkeypatch.setattr(estimator_checks, "_enforce_estimator_tags_X", stacked)
    assert getattr(estimator_checks, check)(cls.__name__, cls(max_iter=2)) is None


def test_clone_repr_and_fitted_state(make):
    model = make().fit(stack())
    check_is_fitted(model)
    copy = clone(model)
    assert copy.get_params() == model.get_params()
    assert list(copy.get_params()) == list(inspect.signature(type(model)).parameters)
    assert repr(copy).startswith(type(model).__name__ + "(")
    with pytest.raises(NotFittedError):
        check_is_fitted(copy)
    with pytest.raises(NotFittedError):
        copy.transform(stack())


def test_repr_shows_what_was_changed():
    assert repr(aodl.AODL(rank=3, max_nnz=9)) == "AODL(rank=3, max_nnz=9)"


def test_a_pipeline_tells_two_kinds_of_sample_apart():
    X = np.concatenate([stack(60, seed=0), stack(60, seed=1) + np.linspace(0, 2, 11)])
    y = np.repeat([0, 1], 60)
    model = aodl.AODL(max_nnz=16, max_iter=5)
    pipeline = make_pipeline(model, StandardScaler(), LogisticRegression()).fit(X[::2], y[::2])
    assert pipeline.score(X[1::2], y[1::2]) > 0.85
    names = pipeline[:-1].get_feature_names_out()
    assert (len(names), names[0], names[-1]) == (20, "left0", "right10")


@pytest.mark.system
def test_grid_search_in_several_processes():
    search = GridSearchCV(aodl.AODL(max_iter=3), {"max_nnz": [4, 30]}, cv=2, n_jobs=2)
    assert search.fit(stack()).best_params_ == {"max_nnz": 30}


def test_set_output_and_names_go_through_a_pipeline_and_a_clone():
    X = xr.DataArray(with_gaps(stack(8, (3, 4))), {"day": list("abcdefgh")}, ("day", "n", "m"))
    steps = aodl.Imputer(), aodl.AODL(max_nnz=6, max_iter=1), StandardScaler()
    pipeline = clone(make_pipeline(*steps).set_output(transform="pandas"))
    features = pipeline.fit_transform(X)
    assert features.index.tolist() == list("abcdefgh")
    assert features.columns.tolist() == pipeline.get_feature_names_out().tolist()
    assert features.columns[[0, -1]].tolist() == ["left0", "right3"]
    model = aodl.AODL(max_nnz=6, max_iter=1).fit(X)
    with config_context(transform_output="pandas"):
        assert model.transform(X).columns[0] == "left0"
        assert isinstance(model.set_output(transform="default").transform(X), np.ndarray)


@pytest.mark.parametrize("name", ["mask", "seen"])
def test_a_routed_mask_scores_as_nan_does(name):
    X = with_gaps(stack())
    model, alias = aodl.AODL(max_nnz=10, max_iter=2), name == "mask" or name
    expected = cross_val_score(model, X, cv=2)
    coded, params = np.nan_to_num(X, nan=-9), {name: ~np.isnan(X)}
    with config_context(enable_metadata_routing=True):
        with pytest.raises((ValueError, TypeError), match=name):
            cross_val_score(model, coded, params=params, cv=2)
        model.set_fit_request(mask=alias).set_score_request(mask=alias)
        # Older releases pass nothing on to the score of any pipeline.
        is_old = sklearn.__version__.startswith(("1.6.", "1.7."))
        for estimator in [model] if is_old else [model, make_pipeline(model)]:
            scores = cross_val_score(estimator, coded, params=params, cv=2, error_score="raise")
            np.testing.assert_array_equal(scores, expected)


def test_a_weighted_score():
    X = stack(3)
    model = aodl.AODL(max_nnz=10, max_iter=1).fit(X)
    assert model.score(X, sample_weight=[2, 0, 1]) == pytest.approx(model.score(X[[0, 0, 2]]))
    with pytest.raises(ValueError, match="sample_weight must hold 3 finite weights"):
        model.score(X, sample_weight=[1, -1, 1])


def test_a_request_is_refused_while_routing_is_off():
    with pytest.raises(RuntimeError, match="enable_metadata_routing=True"):
        aodl.AODL().set_score_request(mask=True)
