"""NumPy's .npz: a zip archive of .npy files. Nothing in it is ever unpickled."""

import os
import shutil
import zipfile
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, Variable, numbers_or_text
from aodl.io._arrays.formats.editing import Put
from aodl.io._arrays.lazy import Deferred

_NPY = np.lib.format


def loaded_once(
    name: str, shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]
) -> Variable:
    """For a format whose arrays are read all at once."""

    @cache
    def checked() -> Array:
        remedy = "a .npy file is read in place"
        checks.fits_unpacked(f"reading {name!r}", lazy.n_bytes(stored), remedy)
        return load()

    stored = Deferred(shape, dtype, lambda region: checked()[region])
    return Variable(stored)


def open_file(path: PathLike) -> ArrayFile:
    variables = {}
    with zipfile.ZipFile(path) as archive:
        for member in (member for member in archive.namelist() if member.endswith(".npy")):
            with archive.open(member) as file:
                is_first = _NPY.read_magic(file) == (1, 0)
                header = _NPY.read_array_header_1_0 if is_first else _NPY.read_array_header_2_0
                shape, _, dtype = header(file)
            name, dtype = member.removesuffix(".npy"), np.dtype("V1") if dtype.hasobject else dtype
            variables[name] = loaded_once(name, shape, dtype, partial(_load, path, member))
    return ArrayFile("npz", variables, path=path)


def _load(path: PathLike, member: str) -> Array:
    with zipfile.ZipFile(path) as archive, archive.open(member) as file:
        return _NPY.read_array(file, allow_pickle=False)


def copy_skeleton(file: ArrayFile, names: Collection[str], draft: Path) -> None:
    _rewrite(file.path, draft, dict.fromkeys(names))


def new_skeleton(file: ArrayFile, draft: Path) -> None:
    with zipfile.ZipFile(draft, "x") as archive:
        for name, variable in file.variables.items():
            with archive.open(name + ".npy", "w") as member:
                if variable.is_text:
                    _NPY.write_array(
                        member, numbers_or_text(lazy.whole(variable.stored, repr(name)))
                    )


@contextmanager
def editing(draft: Path) -> Iterator[Put]:
    arrays: dict[str, Any] = {}
    yield lambda name, values, attrs: arrays.update({name: values})
    _rewrite(draft, new := draft.with_name(draft.name + ".new"), arrays)
    os.replace(new, draft)


def _rewrite(path: PathLike, draft: Path, arrays: Mapping[str, Any]) -> None:
    """Copy an archive with these arrays in the place of its own. None leaves a member empty."""
    with zipfile.ZipFile(path) as source, zipfile.ZipFile(draft, "x") as archive:
        archive.comment = source.comment
        for old in source.infolist():
            new, name = zipfile.ZipInfo(old.filename, old.date_time), old.filename[:-4]
            new.compress_type, new.external_attr = old.compress_type, old.external_attr
            with archive.open(new, "w", force_zip64=True) as member:
                if name not in arrays or not old.filename.endswith(".npy"):
                    checks.fits_unpacked(f"{old.filename!r} of {path}", old.file_size)
                    with source.open(old) as kept:
                        shutil.copyfileobj(kept, member)
                elif arrays[name] is not None:
                    write_npy(member, arrays[name])


def write_npy(file: Any, values: Any) -> None:
    header = {"descr": values.dtype.str, "fortran_order": False, "shape": tuple(values.shape)}
    _NPY.write_array_header_1_0(file, header)
    # Without chunks, regions come in the order of the file.
    for region in lazy.regions(Deferred(values.shape, values.dtype, values.__getitem__)):
        file.write(np.asarray(values[region], values.dtype).tobytes())
