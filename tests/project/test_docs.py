"""The code in the README, the manual and the docstrings runs, and tutorials do what they say."""

import doctest
import pkgutil
import runpy
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import aodl

ROOT = Path(__file__).parents[2]
TOOL = runpy.run_path(str(ROOT / "tools" / "run_tutorials.py"))
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = [
    module.name
    for module in pkgutil.walk_packages(aodl.__path__, "aodl.")
    # A core for another processor must not be imported.
    if not module.name.startswith("aodl._native.")
]
# The estimators call their module "aodl", which loads Imputer only on first use.
OWNERS = [aodl, aodl.Imputer, *map(import_module, MODULES)]
DOCSTRINGS = [
    test for owner in OWNERS for test in doctest.DocTestFinder().find(owner) if test.examples
]


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    plt.close("all")


def run(page):
    namespace = {"__name__": "__main__"}
    results = list(TOOL["run"](page, namespace))
    assert len(results) == page.read_text(encoding="utf-8").count("```python")
    return namespace, results


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page):
    run(page)


@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda test: test.name)
def test_docstring(test):
    assert doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(test).failed == 0


def check_compression(page):
    X, (bounded, fine, smooth) = page["X"], page["copies"].values()
    assert np.nanmax(np.abs(bounded - X)) <= 1
    assert np.nanmean((fine - X) ** 2) <= 1 < np.nanmean((smooth - X) ** 2) <= 1.3**2
    assert len(page["blob"]) < 2000
    np.testing.assert_array_equal(page["week"], X[138:145])


def check_filling(page):
    *shortcuts, ours = page["rmse"].values()
    assert ours < 0.85 * min(shortcuts)
    assert 0.85 < page["covered"] < 0.95


def check_patterns(page):
    weekend, at_weekends = page["X"].day.dt.dayofweek > 4, {}
    for pattern in page["patterns"]:
        hour = page["hours"][pattern.right.values.argmax()]
        at_weekends[hour] = pattern.strength[weekend].mean() / pattern.strength[~weekend].mean()
    assert at_weekends[8] < 0.1
    assert at_weekends[16] < 1 < max(at_weekends.values())
    assert page["station"] == "Huk"
    assert page["day"].weekday() > 4


CLAIMS = {
    "compress-an-archive": check_compression,
    "fill-a-table": check_filling,
    "find-patterns": check_patterns,
}


@pytest.mark.parametrize("page", TOOL["TUTORIALS"], ids=lambda page: page.stem)
def test_tutorial(page):
    namespace, results = run(page)
    assert any(result.figure for result in results)
    for block, printed, figure in results:
        # The digits may differ on another processor; `make tutorials` writes them.
        assert printed.count("\n") == (block["text"] or "").count("\n")
        assert (figure is None) == (block["image"] is None)
    CLAIMS[page.stem](namespace)
