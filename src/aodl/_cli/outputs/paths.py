"""Checking outputs before any work is done."""

import os
from pathlib import Path

from aodl.io._arrays.writing import ENDINGS, require_writer
from aodl.io._formats import format_of, suffix

_DATA_SUFFIXES = (*ENDINGS, ".csv", ".tsv", ".xlsx", ".parquet")


def check_outputs(outputs: list[str | None], inputs: list[str | None]) -> None:
    """Each output must be a file that can be written, and no other path of the command."""
    taken = [path for path in inputs if path is not None]
    for path in (path for path in outputs if path is not None):
        for other in taken:
            if _is_same(path, other) or _is_inside(path, other) or _is_inside(other, path):
                raise ValueError(f"writing {path} would overwrite {other}: choose another path")
        taken.append(path)
        target = Path(os.path.realpath(path))
        # Only a Zarr store may be replaced by one: any other folder holds something else.
        is_replaced = target.is_file() or (suffix(path) == ".zarr" and _is_store(path))
        if target.exists() and not is_replaced:
            raise OSError(f"cannot write {path}: it is a folder or a device, and a file is needed")
        if not target.parent.is_dir():
            raise OSError(f"cannot write {path}: there is no folder {target.parent}")
        if not all(os.access(p, os.W_OK) for p in (target, target.parent) if p.exists()):
            raise OSError(f"cannot write {path}: it or its folder is read-only")


def check_saved_name(path: str, ending: str = ".aodl") -> None:
    if suffix(path) in _DATA_SUFFIXES:
        raise ValueError(
            f"{path} is named as data, but will be in aodl's format: end it in {ending}"
        )


def check_ending(path: str, allowed: tuple[str, ...], own: str | None = None) -> None:
    """``allowed`` starts with the usual ending of the data's format. ``own`` is its file's."""
    if suffix(path) not in (*allowed, own):
        raise ValueError(
            f"the output {path} must end in {allowed[0]}, as the data did, or in one of "
            f"{' '.join(allowed[1:])}"
        )
    require_writer(allowed[0] if suffix(path) == own else suffix(path))


def _is_store(path: str) -> bool:
    try:
        return os.path.isdir(path) and format_of(path) == "zarr"
    except ValueError:
        return False


def _is_inside(path: str, store: str) -> bool:
    return _is_store(store) and Path(os.path.realpath(path)).is_relative_to(os.path.realpath(store))


def _is_same(a: str, b: str) -> bool:
    if os.path.exists(a) and os.path.exists(b):
        return os.path.samefile(a, b)
    return os.path.realpath(a) == os.path.realpath(b)
