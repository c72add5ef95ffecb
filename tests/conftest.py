from functools import partial

import pytest

import aodl
from aodl.baselines import CMOD, OSubDiL, SeDiL

pytest.register_assert_rewrite("support")

_QUICK = {"max_iter": 4, "tol": 0.0}
MODELS = {
    "default": partial(aodl.AODL, max_iter=4),
    "alpha": partial(aodl.AODL, alpha=0.3, max_iter=4),
    "max_nnz": partial(aodl.AODL, max_nnz=20, max_iter=4),
    "max_error": partial(aodl.AODL, max_error=0.3, max_iter=4),
    "max_l1": partial(aodl.AODL, max_l1=8.0, max_iter=4),
    "admm": partial(aodl.AODL, rank=3, solver="admm", max_iter=2),
    "CMOD": partial(CMOD, max_nnz=20, **_QUICK),
    "CMOD-ADMM": partial(CMOD, max_nnz=20, coder="admm", **_QUICK),
    "SeDiL": partial(SeDiL, max_nnz=20, **_QUICK),
    "OSubDiL": partial(OSubDiL, max_nnz=20, **_QUICK),
}


@pytest.fixture(params=MODELS)
def make(request):
    """Builds each kind of dictionary model, set to stop after a few iterations."""
    return MODELS[request.param]
