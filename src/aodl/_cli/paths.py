"""Checking outputs before any work is done, and writing a .npy file in place."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base.types import Array
from aodl._storage.atomic import atomic_write

_DATA_SUFFIXES = (".npy", ".npz", ".mat", ".csv", ".tsv")


def suffix(path: str) -> str:
    return Path(path).suffix.lower()


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Each output must be a file that can be written, and no other path of the command."""
    taken = [path for path in inputs if path is not None]
    for path in (path for path in outputs if path is not None):
        for other in taken:
            if _is_same(path, other):
                raise ValueError(f"writing {path} would overwrite {other}: choose another path")
        taken.append(path)
        target = Path(os.path.realpath(path))
        if target.exists() and not target.is_file():
            raise OSError(f"cannot write {path}: it is a folder or a device, and a file is needed")
        if not target.parent.is_dir():
            raise OSError(f"cannot write {path}: there is no folder {target.parent}")
        if not all(os.access(p, os.W_OK) for p in (target, target.parent) if p.exists()):
            raise OSError(f"cannot write {path}: it or its folder is read-only")


def check_saved_name(path: str) -> None:
    if suffix(path) in _DATA_SUFFIXES:
        raise ValueError(f"{path} is named as data, but will be in aodl's format: end it in .aodl")


def _is_same(a: str, b: str) -> bool:
    if os.path.exists(a) and os.path.exists(b):
        return os.path.samefile(a, b)
    return os.path.realpath(a) == os.path.realpath(b)


@contextmanager
def new_array(path: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Iterator[Array]:
    """A memory map that becomes the .npy file ``path`` once it is filled."""
    with atomic_write(path) as draft:
        array = np.lib.format.open_memmap(draft, "w+", dtype, shape)
        if hasattr(os, "posix_fallocate"):
            # A full disk is then an error here, and not a SIGBUS on some later write.
            with open(draft, "r+b") as file:
                os.posix_fallocate(file.fileno(), 0, draft.stat().st_size)
        yield array
        array.flush()
