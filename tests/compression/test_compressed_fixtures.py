"""Bytes of each format version decode to the same bits for good, on every machine.

This file needs only NumPy, SciPy and pytest, so that it can run under an emulator.
"""

import hashlib
import importlib
import json
from pathlib import Path

import numpy as np
import pytest

import aodl
from aodl._compression import describe
from aodl._compression.framing import stream

FOLDERS = sorted((Path(__file__).parents[1] / "fixtures").glob("compressed-*"))
FILES = [path for folder in FOLDERS for path in sorted(folder.glob("*.aoz"))]
SMALL = [path for path in FILES if path.stem not in ("model", "counts", "counts-exact", "blocks")]


def test_each_version_has_fixtures():
    assert {path.read_bytes()[4] for path in FILES} == set(range(1, stream.VERSION + 1))


@pytest.mark.parametrize("threads", [1, 3])
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
@pytest.mark.core
def test_the_same_bits(path, threads):
    if path.stem == "labels":
        pytest.importorskip("xarray")
    model = aodl.load(path.parent / "dictionaries.aodl") if path.stem == "model" else None
    decoded = aodl.decompress(path, model=model, n_threads=threads)
    digests = json.loads((path.parent / "digests.json").read_text())
    assert hashlib.sha256(np.asarray(decoded).tobytes()).hexdigest() == digests[path.stem]

    with np.load(path.parent / "originals.npz") as originals:
        X = originals[path.stem]
    assert (decoded.shape, decoded.dtype) == (X.shape, X.dtype)
    seen = np.isfinite(X) & ~np.ma.getmaskarray(decoded)
    misses = np.abs(np.asarray(decoded, float)[seen] - X[seen])
    told = describe(path)
    error = np.sqrt(np.mean(misses**2)) if told.limit == "max_rmse" else misses
    sizes = np.abs(X[seen]) if told.limit == "max_rel_error" else 1
    assert np.all(error <= told.limit_value * sizes)


@pytest.mark.parametrize("path", SMALL, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_the_reference_decoder_gives_the_same_bits(path, monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "tools")
    decoded = importlib.import_module("reference_decoder").decode(path.read_bytes())
    digests = json.loads((path.parent / "digests.json").read_text())
    assert hashlib.sha256(decoded.tobytes()).hexdigest() == digests[path.stem]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_labels_and_meta(folder):
    pytest.importorskip("xarray")
    X = aodl.decompress(folder / "labels.aoz")
    assert (X.name, X.dims, X.attrs) == ("flow", ("day", "site", "hour"), {"n": 2})
    assert X.day[3] == np.datetime64("2024-02-29")
    assert X.site[13] == "é13"
    meta = {"cut": (1, [2.5, None, True]), "names": np.array(["a", "bc"]), "n": 3}
    np.testing.assert_equal(describe(folder / "labels.aoz").meta, meta)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
@pytest.mark.core
def test_what_this_machine_writes_meets_its_limit(folder):
    with np.load(folder / "originals.npz") as originals:
        X = originals["picture"]
    assert np.abs(aodl.decompress(aodl.compress(X, max_abs_error=0.01)) - X).max() <= 0.01
