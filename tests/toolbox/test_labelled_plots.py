"""Users' names in figures, and the summary page."""

from io import StringIO
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import aodl
from aodl import plot
from aodl._data.labels import Labels
from aodl._models.protocol import relabel

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning", "ignore:Glyph")

LONG = "The counter on the {} side of the long bridge over the river"
NAMES = ["$5 or $^", "_x", "北京", "twin", "twin", "a\0<b>\n", *map(LONG.format, ("east", "west"))]
X = xr.DataArray(
    np.random.default_rng(0).random((5, 8, 24)),
    {
        "day": pd.date_range("2024-03-01", periods=5),
        "$ite$": NAMES,
        "clock": pd.to_timedelta(np.arange(24), "h"),
    },
    ("day", "$ite$", "clock"),
    "cost",
    {"units": "$/$"},
)


def fitted(data):
    return aodl.AODL(max_nnz=6, n_atoms=(3, 3), init="tucker", max_iter=1).fit(data)


def drawn(figure):
    """Each piece of text that the figure shows."""
    with mpl.rc_context({"svg.fonttype": "none"}):
        figure.savefig(svg := StringIO(), format="svg")
    return [node.text for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


def test_names_stay_text_and_can_be_told_apart():
    model, (left, right, own, pair) = fitted(X), Figure().subplots(4)
    plot.atoms(model, "left", 0, ax=left)
    widths = np.array([bar.get_width() for bar in left.patches])
    assert abs(widths @ model.left_[:, 0]) == pytest.approx(1)
    plot.atoms(model, "right", ax=right)
    plot.atoms(model, "left", x=NAMES, ax=own)
    assert len(set(own.lines[1].get_xdata())) == 8
    plot.reconstruction(X[0], X[1].values, ax=pair)
    texts = drawn(left.figure)
    expected = ["$5 or $^", "_x", "北京", "twin [3]", "twin [4]", "a <b>", "$ite$", "cost ($/$)"]
    assert {*expected, "06:00"} <= set(texts)
    for side in ("east", "west"):
        assert any(side in text and len(text) <= 26 for text in texts)


def test_of_many_names_the_largest_are_shown():
    atom = np.ones((2000, 1))
    atom[[1234, 77]] = [[30], [20]]
    model = aodl.AODL.from_dictionaries(atom, np.eye(2))
    names = np.array([f"gene {i}" for i in range(2000)])
    relabel(model, Labels(("run", "gene", "step"), {"gene": (("gene",), names)}))
    ax = plot.atoms(model, "left", 0, ax=Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()[:2]] == ["gene 1234", "gene 77"]
    assert ax.get_ylabel() == "gene: the 16 largest of 2,000"


def test_a_label_that_starts_with_an_underscore_is_in_the_legend():
    ax = plot.error_curve([1, 2], [2, 1], label="_mine", ax=Figure().subplots())
    assert ax.get_legend().texts[0].get_text().endswith("_mine")


def test_a_letter_that_the_usual_font_lacks_comes_from_another():
    names = ["\N{SCRIPT SMALL G}", *"bcdefgh"]  # in STIX, which matplotlib ships
    ax = plot.atoms(fitted(X.assign_coords({"$ite$": names})), "left", ax=Figure().subplots())
    assert len(ax.get_yticklabels()[0].get_fontfamily()) > 1


def test_the_summary_draws_the_strongest_pattern():
    model = fitted(X[[3, 0, 4, 1, 2]])
    (pattern,) = aodl.patterns.strongest(model, top=1)
    figure = plot.summary(model, top=1, figure=Figure())
    mean, shares, _, sketch, where, _, strength = figure.axes
    decoded = model.decode(model.codes_).mean("day").values
    assert mean.images[0].get_array()[[0, -1], [0, -1]].tolist() == pytest.approx(
        decoded[[0, -1], [0, -1]]
    )
    assert sketch.images[0].get_cmap().name == "Reds"
    assert shares.patches[0].get_width() == pytest.approx(pattern.share)
    assert [bar.get_width() for bar in where.patches] == pytest.approx(pattern.left)
    by_date = pattern.strength[[1, 3, 4, 0, 2]]
    assert [bar.get_height() for bar in strength.containers[0]] == pytest.approx(by_date)
    assert {"Main patterns of cost ($/$)", "day (weekends shaded)"} <= set(drawn(figure))


@pytest.mark.parametrize(
    ("values", "heading"), [(np.ones((1, 1, 1)), "Main patterns"), (np.zeros((2, 2, 3)), "First")]
)
def test_the_summary_of_next_to_nothing(values, heading):
    model = aodl.AODL.from_dictionaries(*map(np.eye, values.shape[1:]), max_nnz=2)
    figure = plot.summary(model, model.encode(values), top=1, figure=Figure())
    assert any(text.startswith(heading) for text in drawn(figure))


def test_bad_input_to_the_summary():
    model = fitted(X)
    for message, call in {
        "top must be at most 20": lambda: plot.summary(model, top=21),
        "figure must": lambda: plot.summary(model, figure="page.png"),
        "not fitted": lambda: plot.summary(aodl.Imputer()),
        "model must": lambda: plot.summary(X),
        "codes go with": lambda: plot.summary(model.codes_, model.codes_),
        "no sample": lambda: plot.summary(model, model.codes_[:0]),
    }.items():
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_parts_are_never_flipped_and_keep_their_whole_axis():
    model = aodl.AODL(max_nnz=6, nonnegative=True, init="tucker", max_iter=1)
    model.fit(X * (np.arange(24) < 9))
    for pattern in aodl.patterns.strongest(model, top=99):
        assert min(pattern.left.min(), pattern.right.min(), pattern.strength.min()) >= 0
    mean, _, _, sketch, _, when, _ = plot.summary(model, top=1, figure=Figure()).axes
    assert mean.images[0].get_cmap().name == sketch.images[0].get_cmap().name == "Reds"
    assert when.get_xlim() == (0, 23)


def test_a_centred_model_shows_its_mean():
    model = aodl.AODL(max_nnz=6, center=True, init="tucker", max_iter=1).fit(X + 100)
    mean = plot.summary(model, top=1, figure=Figure()).axes[0]
    np.testing.assert_allclose(np.unique(mean.images[0].get_array()), np.unique(model.mean_))
    assert mean.images[0].get_clim()[0] > 100


def test_titles_stay_clear_of_the_slanted_names_above():
    names = [f"Patient no. {n}" for n in range(100, 130)]
    values = np.random.default_rng(0).standard_normal((30, 4, 5))
    data = xr.DataArray(values, {"patient": names}, ("patient", "y", "x"))
    figure = plot.summary(fitted(data), top=2, figure=Figure())
    figure.draw_without_rendering()
    upper, lower = figure.axes[6], figure.axes[10]
    assert "lowest at Patient" in lower.get_title("left")
    assert upper.get_tightbbox().y0 > lower.get_tightbbox().y1


def test_an_image_keeps_its_proportions():
    figure = plot.summary(fitted(X.values[:, :, :6]), top=1, figure=Figure())
    figure.draw_without_rendering()
    boxes = [ax.get_window_extent() for ax in figure.axes if ax.images]
    assert [box.height / box.width for box in boxes] == pytest.approx([8 / 6] * 2)


@pytest.mark.parametrize(
    ("name", "attrs", "is_map"),
    [
        ("lat", {}, True),
        ("j", {"units": "degrees_north"}, True),
        ("y", {"units": "km"}, True),
        ("y", {}, False),
        ("latency", {}, False),
    ],
)
def test_maps_have_north_up(name, attrs, is_map):
    axis = xr.Variable(name, np.arange(40.0, 45), attrs)
    field = xr.DataArray(np.outer(axis, np.ones(3)), {name: axis, "x": [1, 2, 3]}, (name, "x"))
    for given in [field, field[::-1], field.T] if is_map else [field]:
        drawn = aodl.plot.reconstruction(given, given).images[0].get_array()
        assert drawn[0, 0] == (44 if is_map else 40)
        assert drawn[-1, 0] == (40 if is_map else 44)
