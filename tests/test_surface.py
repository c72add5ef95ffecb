"""The public names are kept for good, and the package imports in one direction."""

import ast
import graphlib
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import aodl

ROOT = Path(aodl.__file__).parent
MODULES = {
    "aodl": "AODL Codes ConvergenceWarning Imputer __version__ baselines build_info datasets "
    "dictionaries io load metrics patterns plot theory",
    "aodl.baselines": "CMOD OSubDiL SeDiL",
    "aodl.datasets": "load_oslo_bike make_synthetic",
    "aodl.dictionaries": "bspline dct fourier gft ramanujan",
    "aodl.io": "join read read_csv split",
    "aodl.metrics": "nnz recovery_f1 rmse",
    "aodl.patterns": "alignment residual_scores usage",
    "aodl.plot": "atoms convergence error_curve reconstruction recovery usage",
    "aodl.theory": "code_entropy generalization_bound lower_bound_rate samples_needed",
}
ESTIMATOR = "fit fit_transform get_params save set_params transform "
MODEL = ESTIMATOR + "decode encode get_feature_names_out impute left_ right_ score "
CLASSES = {
    aodl.AODL: MODEL + "error_curve from_dictionaries partial_fit",
    aodl.Codes: "W Y Z nnz save",
    aodl.Imputer: ESTIMATOR,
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


def test_no_import_cycle():
    paths = {
        ".".join(("aodl", *path.relative_to(ROOT).with_suffix("").parts)).removesuffix(
            ".__init__"
        ): path
        for path in ROOT.rglob("*.py")
    }
    graph = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                for alias in node.names:
                    inner = f"{node.module}.{alias.name}"
                    graph[name] |= {inner if inner in paths else node.module} & set(paths) - {name}
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("aodl._samples") < order.index("aodl._aodl")
