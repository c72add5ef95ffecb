"""Bytes that are cut, altered or from a later release get a clear error."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import aodl
from aodl._compression.framing import stream
from aodl._compression.framing.tiling import Tiling

BLOB = aodl.compress(np.sin(np.arange(600.0)).reshape(2, 15, 20), max_abs_error=0.05)


def test_every_cut_is_refused():
    for length in range(len(BLOB)):
        with pytest.raises(ValueError, match="cut short"):
            aodl.decompress(BLOB[:length])
    with pytest.raises(ValueError, match="more bytes follow"):
        aodl.decompress(BLOB + b"\0")


def test_every_flipped_bit_is_refused():
    for bit in range(8 * len(BLOB)):
        altered = bytearray(BLOB)
        altered[bit // 8] ^= 1 << bit % 8
        with pytest.raises(ValueError, match=r"damaged|not what aodl.compress wrote|upgrade aodl"):
            aodl.decompress(altered, n_threads=1)


def test_a_later_version_asks_for_an_upgrade():
    with pytest.raises(ValueError, match=r"version 3, newer .* upgrade"):
        aodl.decompress(BLOB[:4] + b"\3" + BLOB[5:])


def test_a_header_that_promises_too_much_is_refused_at_once():
    with stream.opened(BLOB) as found:
        header = replace(found.header, tiling=Tiling((10**12, 15, 20), (2, 15, 20), (0, 1, 2)))
    with pytest.raises(ValueError, match="cut short"):
        aodl.decompress(BLOB[:6] + stream.framed(header.to_bytes(), 0))


@pytest.mark.core
def test_damage_behind_a_good_checksum():
    fuzzer = runpy.run_path(str(Path(__file__).parents[2] / "tools" / "fuzz_decompress.py"))
    outcomes = fuzzer["fuzz"](cases=600, seed=0)
    assert set(outcomes) == {"decoded", "refused"}
