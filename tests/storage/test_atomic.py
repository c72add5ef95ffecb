"""Saving over a file keeps who may read it."""

import os
import stat

import pytest

from aodl._storage.atomic import atomic_write

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX permissions")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.fixture
def path(tmp_path):
    (tmp_path / "file").write_text("old")
    return tmp_path / "file"


def test_a_private_file_is_private_throughout(path):
    path.chmod(0o600)
    with atomic_write(path) as draft:
        draft.write_text("new")
        assert mode(draft.parent) & 0o077 == 0
    assert (path.read_text(), mode(path), list(path.parent.iterdir())) == ("new", 0o600, [path])


def test_a_new_file_follows_the_umask(path):
    with atomic_write(path.with_name("other")) as draft:
        draft.write_text("new")
    assert mode(path.with_name("other")) == mode(path)


@pytest.mark.skipif(os.name != "posix" or os.geteuid() != 0, reason="only root gives files away")
@pytest.mark.parametrize("allowed", [True, False])
def test_owner_and_group_stay_or_else_the_group_gets_nothing(path, allowed, monkeypatch):
    def refuse(*_):
        raise PermissionError

    os.chown(path, 1234, 4321)
    path.chmod(0o640)
    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    with atomic_write(path) as draft:
        draft.write_text("new")
    got = path.stat().st_uid, path.stat().st_gid, mode(path)
    assert got == ((1234, 4321, 0o640) if allowed else (0, os.getegid(), 0o600))


def test_the_longest_legal_name(tmp_path):
    path = tmp_path / ("模" * 83 + ".aodl")
    with atomic_write(path) as draft:
        draft.write_text("new")
    assert path.read_text() == "new"
