"""scikit-learn's protocol."""

import inspect

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from sklearn.utils.validation import check_is_fitted
from support import stack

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
