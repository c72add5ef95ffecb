"""The coder of fast=True, against the decoder that was written from its page of the manual."""

import importlib
from pathlib import Path

import numpy as np
import pytest

import aodl
from aodl._native import codec

pytestmark = pytest.mark.core


def walk(box, top, rng):
    heights = rng.standard_normal(box).cumsum(0).cumsum(1).cumsum(2)
    return (heights - heights.min()) * (top / (np.ptp(heights) or 1))


@pytest.mark.parametrize(
    ("box", "top", "step", "whole", "gaps"),
    [
        ((1, 1, 1), 9, 1, True, 0),
        ((1, 1, 2500), 1e4, 1, False, 0),  # a series, longer than a chunk
        ((1, 47, 53), 20, 0.7, False, 0.3),  # odd lengths, at a low rate
        ((40, 3, 19), 3000, 3, True, 0.1),  # rows about as short as the lanes
        ((3, 700, 1), 2**44, 1, True, 0),  # indices of more than 32 bits
    ],
)
def test_the_reference_decoder_agrees(box, top, step, whole, gaps, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "tools")
    reference = importlib.import_module("reference_decoder.multilevel")
    rng = np.random.default_rng(0)
    heights = np.rint(walk(box, top, rng)) if whole else walk(box, top, rng)
    kinds = (rng.random(box) < gaps).astype(np.uint8)
    sent, got = np.empty(box), np.empty(box)
    data = codec.encode_multilevel(sent, heights, step, top, whole, kinds, 0)
    codec.decode_multilevel(got, data, step, top, whole, kinds)
    assert np.abs(got - heights)[kinds == 0].max() <= (step // 2 if whole else step / 2 + 1e-9)
    np.testing.assert_array_equal(got, sent)
    np.testing.assert_array_equal(got, reference.heights(data, step, top, whole, kinds))


@pytest.mark.parametrize("deviation", [2, 30, 1e5])
def test_noise_takes_little_more_than_its_entropy(deviation):
    """Interpolating noise adds half to its variance, which alone is 0.29 bits."""
    X = deviation * np.random.default_rng(0).standard_normal((20, 64, 64))
    entropy = np.log2(deviation * np.sqrt(2 * np.pi * np.e))
    assert 8 * len(aodl.compress(X, max_abs_error=0.5, fast=True)) / X.size < entropy + 0.6


@pytest.mark.parametrize("axis", range(3))
def test_the_smooth_axis_is_found(axis):
    rng = np.random.default_rng(0)
    X = np.sin(np.arange(64)[:, None, None] / 20 + rng.uniform(0, 7, (30, 30)))
    blob = aodl.compress(np.moveaxis(X, 0, axis), max_abs_error=0.01, fast=True)
    assert 8 * len(blob) / X.size < 1.5  # the other axes leave 6 bits


def test_cut_bytes_are_refused():
    heights = walk((4, 20, 30), 500, np.random.default_rng(0))
    out = np.empty_like(heights)
    data = codec.encode_multilevel(out, heights, 1, 500, False, None, 0)
    for length in range(len(data)):
        with pytest.raises(ValueError, match="does not decode"):
            codec.decode_multilevel(out, data[:length], 1, 500, False, None)
