"""The public names are kept for good, so none may appear by accident."""

import inspect
from importlib import import_module

import pytest

import aodl

MODULES = {
    "aodl": "AODL Codes ConvergenceWarning Imputer __version__ baselines build_info compress "
    "datasets decompress dictionaries io load metrics patterns plot theory zarr_codec",
    "aodl.baselines": "CMOD OSubDiL SeDiL",
    "aodl.datasets": "load_oslo_bike make_synthetic",
    "aodl.dictionaries": "bspline dct fourier gft ramanujan",
    "aodl.io": "join read read_csv split",
    "aodl.metrics": "nnz recovery_f1 rmse",
    "aodl.patterns": "alignment anomaly_scores residual_scores strongest usage wild_readings",
    "aodl.plot": "atoms convergence error_curve reconstruction recovery summary usage",
    "aodl.theory": "code_entropy generalization_bound lower_bound_rate samples_needed",
}
ESTIMATOR = "fit fit_transform get_params save set_params transform get_metadata_routing "
ESTIMATOR += "get_feature_names_out set_fit_request set_output set_transform_request "
MODEL = ESTIMATOR + "decode encode impute left_ right_ score set_score_request "
CLASSES = {
    aodl.AODL: MODEL + "error_curve from_dictionaries inverse_transform mean_ "
    "partial_fit set_partial_fit_request",
    aodl.Codes: "W Y Z nnz save",
    aodl.Imputer: ESTIMATOR + "sample",
    aodl.baselines.CMOD: MODEL,
    aodl.baselines.OSubDiL: MODEL,
    aodl.baselines.SeDiL: MODEL,
}


@pytest.mark.parametrize("name", MODULES)
def test_module_exports(name):
    module = import_module(name)
    assert set(module.__all__) == set(MODULES[name].split())
    assert all(inspect.getdoc(getattr(module, export)) for export in module.__all__)


@pytest.mark.parametrize("cls", CLASSES)
def test_class_members(cls):
    assert {name for name in dir(cls) if name[0] != "_"} == set(CLASSES[cls].split())
