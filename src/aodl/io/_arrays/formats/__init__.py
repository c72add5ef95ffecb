"""The array formats. Each is a module with the four functions of ``Format``.

A *skeleton* is a file that lacks the values of some arrays of numbers, and has all else. Every
output is a skeleton that is then edited, so what aodl does not understand is never touched.
"""

from collections.abc import Collection
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Protocol

from aodl._base.types import PathLike
from aodl.io._arrays.contents import ArrayFile
from aodl.io._arrays.formats import hdf5, mat, netcdf, npz, zarr
from aodl.io._arrays.formats.editing import Put


class Format(Protocol):
    def open_file(self, path: PathLike) -> ArrayFile:
        """List the file's variables. No value is read until it is used."""

    def copy_skeleton(self, file: ArrayFile, names: Collection[str], draft: Path) -> None:
        """Copy the file without the values of these variables."""

    def new_skeleton(self, file: ArrayFile, draft: Path) -> None:
        """Write a new file of these contents, without the values of any array of numbers."""

    def editing(self, draft: Path) -> AbstractContextManager[Put]:
        """Open a skeleton, to put values in it."""


FORMATS: dict[str, Format] = {"npz": npz, "mat": mat, "hdf5": hdf5, "netcdf": netcdf, "zarr": zarr}
