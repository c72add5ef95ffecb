"""Telling a file's format by its content, since files get renamed; pipes and compression."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import stat
import struct
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from io import BytesIO
from pathlib import Path
from typing import IO, Any

from aodl._base import checks
from aodl._base.types import PathLike
from aodl._storage.atomic import atomic_write

TABLES = ("csv", "xlsx", "parquet")
_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_ZARR_FILES = ("zarr.json", ".zarray", ".zgroup")
# The memory that reading a table takes. A long line has many columns, and each has a fixed cost.
_PER_BYTE, _PER_LINE, _PER_BYTE_OF_A_LINE = 3, 100, 200


class _Spool:
    """A pipe's bytes in a temporary file, so that they can be read twice. It keeps its name."""

    def __init__(self, name: str, source: IO[bytes]) -> None:
        self._name = name
        self._file = tempfile.NamedTemporaryFile(prefix="aodl-")  # noqa: SIM115
        shutil.copyfileobj(source, self._file)
        self._file.flush()

    def __fspath__(self) -> str:
        return self._file.name

    def __str__(self) -> str:
        return self._name

    def __del__(self) -> None:
        self._file.close()


def seekable(path: PathLike) -> PathLike:
    """The path itself or, for a pipe or ``-``, a copy of what comes through it."""
    if path == "-":
        return _Spool("standard input", sys.stdin.buffer)
    mode = os.stat(path).st_mode
    if stat.S_ISREG(mode) or stat.S_ISDIR(mode):
        return path
    if not stat.S_ISFIFO(mode):
        raise OSError(f"cannot read {path}: it is a device, and a file or a pipe is needed")
    with open(path, "rb") as pipe:
        return _Spool(str(path), pipe)


def format_of(path: PathLike) -> str:
    """One of npy, npz, mat, mat73, hdf5, netcdf, zarr, parquet and xlsx, or else csv."""
    if os.path.isdir(path):
        if not any(Path(path, name).exists() for name in _ZARR_FILES):
            raise ValueError(f"{path} is a folder, but not a Zarr store: name a file in it")
        return "zarr"
    with open(path, "rb") as file:
        start = file.read(2056)
    # A CSV may begin with the same letters as another format, but has no control bytes.
    if start.startswith(b"MATLAB") and {0, 1, 2} & set(start[124:126]):
        return "mat73" if is_mat73(start) else "mat"
    if is_mat4(start):
        return "mat"
    if start.startswith((b"PK\3\4", b"PK\5\6")):
        return _zip_format(path)
    if any(start.startswith(_HDF5, at) for at in (0, 512, 1024, 2048)):
        return "netcdf" if _is_netcdf4(path) else "hdf5"
    if start.startswith((b"CDF\1", b"CDF\2", b"CDF\5")):
        return "netcdf"
    if start.startswith(b"PAR1") and b"\0" in start:
        return "parquet"
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError(f"{path} is an old or locked workbook: save the sheet as .xlsx or CSV")
    return "npy" if start.startswith(b"\x93NUMPY") else "csv"


def is_mat73(start: bytes) -> bool:
    """MAT v7.3 is HDF5 after a header, whose text names another version in its first releases."""
    return start.startswith(_HDF5, 512)


def is_mat4(start: bytes) -> bool:
    """MAT v4 has no mark. It starts with a type, two sizes, a flag, and a name with its length."""
    for order, base in (("<", 0), (">", 1000)):
        kind, rows, columns, is_complex, length = struct.unpack_from(order + "5i", start.ljust(20))
        is_known = 0 <= kind - base <= 52 and min(rows, columns) >= 0 and is_complex in (0, 1)
        if is_known and re.fullmatch(rb"\w+\0", start[20 : 20 + max(length, 0)]):
            return True
    return False


def _zip_format(path: PathLike) -> str:
    try:
        with zipfile.ZipFile(path) as archive:
            names = _members(archive)
    except zipfile.BadZipFile as error:
        raise ValueError(f"{path} cannot be read as a .npz, .xlsx or .zip file: {error}") from None
    if any(name.endswith(".npy") for name in names):
        return "npz"
    if any(name.startswith("xl/") for name in names):
        return "xlsx"
    if len(names) != 1:
        raise ValueError(f"{path} is an archive of {len(names)} files: unpack it, and name one")
    return "csv"


def _members(archive: zipfile.ZipFile) -> list[str]:
    names = archive.namelist()
    return [name for name in names if not (name.endswith("/") or name.startswith("__MACOSX"))]


def _is_netcdf4(path: PathLike) -> bool:
    """NetCDF-4 is HDF5 with a mark among the attributes at its root."""
    with open(path, "rb") as file:
        is_marked = b"_NCProperties" in file.read(1 << 20)
    return is_marked or Path(str(path)).suffix.lower() in (".nc", ".nc4", ".cdf")


def read_bytes(path: PathLike) -> bytes:
    """A table's bytes, unpacked if the file is gzip, bzip2, xz or zip, unless they are too many."""
    remedy = "a .npy, HDF5, NetCDF or Zarr array is read in parts"
    checks.fits_unpacked(f"reading {path}", _PER_BYTE * os.stat(path).st_size, remedy)
    data = Path(path).read_bytes()
    if data.startswith(b"\x28\xb5\x2f\xfd"):
        raise ValueError("it is compressed with zstd: unpack it, or pipe it through zstdcat")
    opener = next((opens for magic, opens in _OPENERS.items() if data.startswith(magic)), None)
    size, line, unpacked = 0, 0, BytesIO()
    try:
        with opener(BytesIO(data)) if opener else BytesIO(data) as file:
            while part := file.read(1 << 20):
                breaks = part.count(b"\n") or part.count(b"\r")
                size += _PER_BYTE * len(part) + _PER_LINE * breaks
                line = 0 if breaks else line + len(part)
                checks.fits_unpacked(f"reading {path}", size + _PER_BYTE_OF_A_LINE * line, remedy)
                unpacked.write(part if opener else b"")
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as error:
        raise ValueError(f"it cannot be unpacked: {error}") from None
    return unpacked.getvalue() if opener else data


def _only_member(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    return archive.open(_members(archive)[0])


_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
    b"PK\3\4": _only_member,
}


def suffix(path: PathLike) -> str:
    """The ending that names a format: .csv for both x.csv and x.csv.gz."""
    name = Path(path)
    if name.suffix.lower() in (*_COMPRESSORS, ".zip"):
        inner = Path(name.stem).suffix.lower()
        return inner if inner in (".tsv", ".txt", ".dat") else ".csv"
    return name.suffix.lower()


def own_ending(path: PathLike) -> str | None:
    """The ending of an array file's name, unless it is a pipe's, or promises no such file."""
    is_taken = suffix(path) in (".npy", ".csv", ".tsv", ".xlsx", ".parquet")
    return None if is_taken or isinstance(path, _Spool) else suffix(path)


@contextmanager
def compressed_output(path: PathLike) -> Iterator[IO[bytes]]:
    """A file that replaces ``path`` once it is whole, compressed if the name says so."""
    ending = Path(path).suffix.lower()
    with atomic_write(path) as draft, ExitStack() as stack:
        file: Any = stack.enter_context(open(draft, "xb"))
        if ending == ".zip":
            archive = stack.enter_context(zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED))
            file = stack.enter_context(archive.open(Path(path).stem, "w", force_zip64=True))
        elif ending == ".gz":
            file = stack.enter_context(gzip.GzipFile(Path(path).stem, "wb", 6, file, mtime=0))
        elif ending in _COMPRESSORS:
            file = stack.enter_context(_COMPRESSORS[ending].open(file, "wb"))
        yield file
