"""Arrays in .npy, .npz and MAT files."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.types import Array, PathLike

_MAGIC = {b"\x93NUMPY": "npy", b"PK": "npz", b"MATLAB 7.3": "mat73", b"MATLAB": "mat"}
_MAT_NUMBERS = ("double", "single", "logical", "int", "uint")

_Shapes = dict[str, tuple[int, ...]]


class _Refusal(ValueError):
    """The file is sound, but does not hold what was asked for."""


def read(path: PathLike, *, variable: str | None = None, sample_axis: int = 0) -> Array:
    """An array from a .npy, .npz or MAT file (v5 to v7.3). Nothing in the file is ever run.

    A .npy file is memory-mapped, read-only. MAT v7.3 needs the ``mat`` extra.

    Parameters
    ----------
    path : path
    variable : str, optional
        The array's name in a .npz or MAT file. By default, the only one with three axes or, if
        there is none, the only matrix.
    sample_axis : int
        The axis of a three-axis array that runs over samples, counted from 0.

    Returns
    -------
    ndarray
        Samples of shape (S, N, M), or a matrix as stored, for ``split``.
    """
    sample_axis = checks.integer("sample_axis", sample_axis, -3)
    kind = format_of(path)
    if kind is None:
        raise ValueError(f"{path} is not a .npy, .npz or MAT file (for a CSV use read_csv)")
    with _reading(path, kind):
        array = _READERS[kind](path, variable)
    array = checks.real_array(str(path), array)
    if array.ndim not in (2, 3):
        raise ValueError(
            f"{path} holds an array of shape {array.shape}, but (samples, rows, columns) or "
            "(nodes, time) is needed"
        )
    if sample_axis > 2 or (sample_axis and array.ndim == 2):
        raise ValueError(
            f"sample_axis={sample_axis} needs an array of three axes, counted from 0, but {path} "
            f"holds one of shape {array.shape}"
        )
    return np.moveaxis(array, sample_axis, 0)


def format_of(path: PathLike) -> str | None:
    """By content, since files get renamed."""
    with open(path, "rb") as file:
        start = file.read(128)
    kind = next((kind for magic, kind in _MAGIC.items() if start.startswith(magic)), None)
    # A CSV may begin with the same letters, but has no control bytes.
    if kind == "npz" and start[2:4] not in (b"\3\4", b"\5\6"):
        return None
    if kind in ("mat", "mat73") and not {0, 1, 2} & set(start[124:126]):
        return None
    return kind


@contextmanager
def _reading(path: PathLike, kind: str) -> Iterator[None]:
    try:
        yield
    except _Refusal as error:
        raise ValueError(f"{path} {error}") from None
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each reader has many errors of its own for a damaged file
        raise ValueError(f"{path} cannot be read as a .{kind[:3]} file: {error}") from error


def _choose(shapes: _Shapes, variable: str | None) -> str:
    """The name of the wanted array, among those that hold numbers."""
    listing = ", ".join(f"{name!r} {shape}" for name, shape in shapes.items())
    stacks = [name for name, shape in shapes.items() if len(shape) == 3]
    matrices = [name for name, shape in shapes.items() if len(shape) == 2 and min(shape) > 1]
    if not shapes:
        raise _Refusal("holds no dense array of numbers (cells and structs are not searched)")
    if variable is None:
        if len(likely := stacks or matrices or list(shapes)) > 1:
            raise _Refusal(f"holds {listing}: choose one, as in variable={likely[0]!r}")
        variable = likely[0]
    if variable not in shapes:
        raise _Refusal(f"has no array of numbers for variable={variable!r}; it holds {listing}")
    n_bytes = 8 * math.prod(shapes[variable])
    checks.fits_in_memory(f"reading {variable!r}", n_bytes, "a .npy file is read in place")
    return variable


def _npy(path: PathLike, variable: str | None) -> Any:
    if variable is not None:
        raise _Refusal(f"is a .npy file, whose one array has no name: drop variable={variable!r}")
    return np.load(path, mmap_mode="r")


def _npz(path: PathLike, variable: str | None) -> Any:
    npy, shapes = np.lib.format, {}
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise _Refusal("is a zip archive or a workbook: unpack it, or save the sheet as CSV")
        for name in names:
            with archive.open(name) as file:
                is_first = npy.read_magic(file) == (1, 0)
                header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
                shape, _, dtype = header(file)
            if dtype.kind in "biufc":
                shapes[name.removesuffix(".npy")] = shape
        with archive.open(_choose(shapes, variable) + ".npy") as file:
            return npy.read_array(file, allow_pickle=False)


def _mat(path: PathLike, variable: str | None) -> Any:
    from scipy.io import loadmat, whosmat

    with open(path, "rb") as file:
        shapes = {n: shape for n, shape, kind in whosmat(file) if kind.startswith(_MAT_NUMBERS)}
        name = _choose(shapes, variable)
        return loadmat(file, variable_names=[name])[name]


def _mat73(path: PathLike, variable: str | None) -> Any:
    h5py = checks.require("h5py", "mat")
    with h5py.File(path, "r") as file:
        # MATLAB is column-major, so HDF5 sees its axes reversed.
        shapes = {
            name: item.shape[::-1]
            for name, item in file.items()
            if isinstance(item, h5py.Dataset)
            and np.asarray(item.attrs.get("MATLAB_class", ""), str).item().startswith(_MAT_NUMBERS)
            and not item.attrs.get("MATLAB_empty")
        }
        return file[_choose(shapes, variable)][...].T


_READERS = {"npy": _npy, "npz": _npz, "mat": _mat, "mat73": _mat73}
