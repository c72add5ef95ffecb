import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aodl._storage import container

FUZZER = Path(__file__).parents[2] / "tools" / "fuzz_load.py"


@pytest.mark.system
def test_a_short_run_of_the_fuzzer_finds_no_fault():
    run = subprocess.run([sys.executable, FUZZER, "--cases", "600"], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert "600 cases" in run.stdout
    assert " refused" in run.stdout
    assert " used" in run.stdout


@pytest.mark.parametrize(
    "value",
    [np.array([2], "u1").view(bool), np.array([0x110000], "<u4").view("<U1")],
    ids=["flag", "text"],
)
def test_impossible_values_are_refused_despite_the_checksum(tmp_path, value):
    container.write(tmp_path / "x", "Codes", {"value": value})
    with pytest.raises(ValueError, match="is damaged"):
        container.read(tmp_path / "x")


def test_an_impossible_integer_is_neither_saved_nor_read(tmp_path, monkeypatch):
    with pytest.raises(ValueError, match="cannot be saved"):
        container.write(tmp_path / "x", "Codes", {"value": 10**400})
    monkeypatch.setattr(container, "_encode", lambda state, arrays: {"dict": state})
    container.write(tmp_path / "x", "Codes", {"value": 10**400})
    with pytest.raises(ValueError, match="is damaged"):
        container.read(tmp_path / "x")
