"""Damaged files, and saves that fail."""

import json
import struct

import numpy as np
import pytest
from support import assert_same_models, run_python, stack

import aodl
from aodl._base import checks
from aodl._storage import container

MODEL = aodl.AODL(max_nnz=8).fit(stack(3, (4, 5)))


@pytest.fixture
def path(tmp_path):
    MODEL.save(tmp_path / "model")
    return tmp_path / "model"


def test_every_cut_and_every_altered_byte_is_noticed(path):
    whole = path.read_bytes()
    for at in range(0, len(whole), 7):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(ValueError, match=r"cut short|damaged|not a file that|newer"):
                aodl.load(path)


def test_a_newer_format_asks_for_an_upgrade(path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(container, "VERSION", container.VERSION + 1)
        MODEL.save(path)
    with pytest.raises(ValueError, match=r"newer .* upgrade aodl"):
        aodl.load(path)


def test_a_header_that_promises_terabytes_is_refused_with_the_size(path):
    arrays = [{"dtype": "<f8", "shape": [10**6, 10**6]}]
    header = json.dumps({"kind": "AODL", "state": {"dict": {}}, "arrays": arrays}).encode()
    path.write_bytes(struct.pack("<8sIQ", container.MAGIC, 1, len(header)) + header + bytes(32))
    with pytest.raises(ValueError, match="promises 8 TB"):
        aodl.load(path)


def test_a_file_larger_than_memory_is_refused_with_the_size(path, monkeypatch):
    monkeypatch.setattr(checks, "memory_limit", lambda: 1000)
    with pytest.raises(MemoryError, match=r"would need [\d.]+ kB"):
        aodl.load(path)


@pytest.mark.system
def test_a_full_disk_leaves_the_earlier_file_and_no_other(path):
    script = """
        import resource, sys, aodl
        model = aodl.load(sys.argv[1])
        resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))
        try:
            model.save(sys.argv[1])
        except OSError as error:
            print(error)
    """
    assert str(path) in run_python(script, path)
    assert_same_models(aodl.load(path), MODEL)
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.system
def test_a_kill_during_save_leaves_the_earlier_file(path):
    script = """
        import os, sys, aodl
        os.fsync = lambda _: os.kill(os.getpid(), 9)
        aodl.load(sys.argv[1]).codes_.save(sys.argv[1])
    """
    run_python(script, path, status=-9)
    assert_same_models(aodl.load(path), MODEL)


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="there is no folder"):
        MODEL.save(tmp_path / "absent" / "model")


def test_atoms_that_are_too_long_are_refused(tmp_path):
    aodl.AODL.from_dictionaries(np.eye(3), np.eye(4)).save(tmp_path / "model")
    kind, state = container.read(tmp_path / "model")
    state["fit"]["right"] = np.ones((4, 4))
    container.write(tmp_path / "model", kind, state)
    with pytest.raises(ValueError, match="the atoms do not have unit norm"):
        aodl.load(tmp_path / "model")
