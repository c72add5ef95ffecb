import numpy as np
import pytest

import aodl
from aodl import plot

plt = pytest.importorskip("matplotlib.pyplot")


@pytest.fixture(scope="module")
def model():
    X = aodl.datasets.make_synthetic(12, (6, 8), nnz=(4, 4)).X
    return aodl.AODL(max_nnz=8, init="tucker", max_iter=4, tol=0).fit(X)


@pytest.fixture
def ax():
    plt.switch_backend("agg")
    figure, ax = plt.subplots()
    yield ax
    figure.canvas.draw()
    plt.close("all")


def test_atoms_are_the_most_used(model, ax):
    assert plot.atoms(model, "right", x=np.arange(8) + 6, ax=ax) is ax
    busiest = aodl.patterns.usage(model.codes_, "right").atom[:4]
    for line, atom in zip(ax.lines[1:], busiest, strict=True):
        assert (line.get_label(), line.get_xdata()[0]) == (f"atom {atom}", 6)
        assert abs(line.get_ydata() @ model.right_[:, atom]) == pytest.approx(1)


def test_given_dictionaries_have_atoms_but_no_history(ax):
    model = aodl.AODL.from_dictionaries(np.eye(2), np.eye(3))
    new = plot.atoms(model, "left")
    assert new is not ax
    assert len(new.get_legend().texts) == 2
    with pytest.raises(ValueError, match="no history"):
        plot.convergence(model)


def test_usage(model, ax):
    assert plot.usage(model.codes_, top=3, ax=ax) is ax
    expected = aodl.patterns.usage(model.codes_).n_samples[:3]
    assert [bar.get_height() for bar in ax.patches] == list(expected)


def test_curves(model, ax):
    assert plot.convergence(model, "nnz", ax=ax) is ax
    assert plot.error_curve([9, 3], [1, 2], label="mine", ax=ax) is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), model.history_["nnz"])
    assert ax.lines[1].get_xydata().tolist() == [[3, 2], [9, 1]]
    assert [text.get_text() for text in ax.get_legend().texts] == ["mine"]


def test_reconstruction_shares_a_scale_and_shows_gaps(ax):
    sample = np.ma.masked_equal([[1, 2], [99, 4]], 99)
    assert plot.reconstruction(sample, np.ones((2, 2)), ax=ax) is ax
    first, second = ax.images
    assert first.get_clim() == second.get_clim()
    assert first.get_clim()[1] <= 4
    np.testing.assert_array_equal(first.get_array().mask, sample.mask)


def test_recovery_puts_matches_on_the_diagonal(ax):
    true = np.random.default_rng(0).standard_normal((9, 4))
    learned = np.column_stack([np.ones(9), -3 * true[:, [2, 0, 3, 1]]])
    assert plot.recovery(learned, true, ax=ax) is ax
    assert ax.images[0].get_array().shape == (4, 5)
    np.testing.assert_allclose(np.diag(ax.images[0].get_array()), 1)


def test_bad_input_leaves_no_figure(model):
    before = plt.get_fignums()
    for name, call in {
        "which": lambda: plot.atoms(model, which=[8]),
        "x must": lambda: plot.atoms(model, x=[1, 2]),
        "measure": lambda: plot.convergence(model, "loss"),
        "nnz and rmse": lambda: plot.error_curve([1, 2], [1]),
        "sample": lambda: plot.reconstruction(np.ones((2, 2, 2)), np.ones((2, 2))),
        "learned": lambda: plot.recovery(np.eye(2), np.eye(3)),
        "ax must": lambda: plot.usage(model.codes_, ax=[]),
    }.items():
        with pytest.raises((TypeError, ValueError), match=name):
            call()
    assert plt.get_fignums() == before
