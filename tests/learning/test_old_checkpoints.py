"""Fits that a release began, and saved after their first iteration."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import aodl

FOLDER = Path(__file__).parents[1] / "fixtures" / "checkpoints-0.1"
# The arguments, and the objective of that release after its first and its last iteration.
FITS = {
    "nnz": ({"max_nnz": 24}, 115.431378, 95.3832),
    "admm": ({"alpha": 2.0, "rank": 3, "solver": "admm", "max_iter": 6}, 160.207776, 156.4891),
    "random": ({"init": "random"}, 252.103752, 233.9442),
}


@pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")
@pytest.mark.parametrize("name", FITS)
def test_a_checkpoint_of_the_first_release_is_finished(name, tmp_path):
    params, first, last = FITS[name]
    X = np.nan_to_num(aodl.datasets.load_oslo_bike().X)[100:112, :10].astype(float)
    path = shutil.copy(FOLDER / f"{name}.aodl", tmp_path)
    objective = aodl.AODL(**params).fit(X, checkpoint=path).history_["objective"]
    assert objective[0] == pytest.approx(first, abs=1e-6)
    assert objective[-1] < 1.01 * last
    assert not Path(path).exists()


def test_a_checkpoint_of_online_learning_is_finished(tmp_path):
    X = np.nan_to_num(aodl.datasets.load_oslo_bike().X)[100:140, :10].astype(float)
    path, seen = shutil.copy(FOLDER.with_name("checkpoints-0.3") / "online.aodl", tmp_path), []
    model = aodl.AODL(max_nnz=24, callback=lambda model: seen.append(model.n_iter_))
    assert model.fit(X, checkpoint=path).history_["rmse"][0] == pytest.approx(0.8503601, abs=1e-6)
    assert seen[0] == 2
    assert model.history_["rmse"][-1] < 1.01 * 0.8191
