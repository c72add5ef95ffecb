"""The frame of compressed bytes: a header, the blocks and the errors, each a checksummed record."""

import math
import os
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.types import PathLike
from aodl._compression.framing import fields, tree
from aodl._compression.framing.fields import FieldReader
from aodl._compression.framing.tiling import MOST_CELLS, Tiling
from aodl._compression.limits import ABSOLUTE, RELATIVE, RMSE, Limit, MeasuredErrors
from aodl._storage.container import MALFORMED

MAGIC = b"\x89AOZ"
VERSION = 2
ARRAY, CONTAINER = range(2)  # the byte that follows the version, from version 2 on
DTYPES = ("f4", "f8", "f2", "b1", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8")
_RMSE, _MASKED, _BIG_ENDIAN, _MODEL, _EXTRAS, _RELATIVE, _STABLE, _FAST = (1 << k for k in range(8))
_TREE_GROWTH = 64  # the most memory that a byte of a tree takes once it is loaded
_LIMITS = {0: ABSOLUTE, _RMSE: RMSE, _RELATIVE: RELATIVE}


@dataclass(frozen=True)
class Header:
    tiling: Tiling
    dtype: np.dtype[Any]
    limit: Limit
    stable: bool
    fast: bool
    masked: bool
    model: str | None  # the fingerprint of the dictionaries that are left out
    extras: dict[str, Any]  # "labels" and "meta", if there are any

    def to_bytes(self) -> bytes:
        flags = next(flag for flag, name in _LIMITS.items() if name == self.limit.name)
        flags |= _MASKED * self.masked | _STABLE * self.stable | _FAST * self.fast
        flags |= _BIG_ENDIAN * (self.dtype.str[0] == ">")
        flags |= _MODEL * (self.model is not None) | _EXTRAS * bool(self.extras)
        tiling = self.tiling
        numbers = (flags, DTYPES.index(self.dtype.str[1:]), len(tiling.shape))
        out = b"".join(map(fields.varint, numbers + tiling.shape + tiling.block + tiling.order))
        out += fields.real(self.limit.value)
        if self.model is not None:
            out += fields.part(bytes.fromhex(self.model))
        if self.extras:
            extras = tree.dump(self.extras)
            out += fields.varint(len(extras)) + fields.deflated(extras)
        return out

    @classmethod
    def parse(cls, source: FieldReader) -> Self:
        flags = source.varint(2 * _FAST - 1)
        dtype = np.dtype("<>"[bool(flags & _BIG_ENDIAN)] + DTYPES[source.varint(len(DTYPES) - 1)])
        axes = range(source.varint(64))
        shape = tuple(source.varint(2**62) for _ in axes)
        block = tuple(source.varint(max(n, 1), 1) for n in shape)
        order = tuple(source.varint() for _ in axes)
        too_large = math.prod(max(n, 1) for n in shape) >= 2**60 or math.prod(block) > MOST_CELLS
        if too_large or sorted(order) != list(axes):
            raise ValueError("the blocks do not fit the shape")
        limit = Limit(_LIMITS[flags & (_RMSE | _RELATIVE)], source.real(0))
        model = source.part().hex() if flags & _MODEL else None
        extras = {}
        if flags & _EXTRAS:
            size = source.varint(2**40)
            checks.fits_unpacked("the header", _TREE_GROWTH * size)
            extras = dict(tree.load(FieldReader(source.inflated(size))))
        source.finish()
        stable, fast, masked = (bool(flags & flag) for flag in (_STABLE, _FAST, _MASKED))
        return cls(Tiling(shape, block, order), dtype, limit, stable, fast, masked, model, extras)

    def trailer(self, errors: MeasuredErrors) -> bytes:
        """The last record, which has what the writer measured."""
        data = fields.varint(errors.observed) + fields.real(errors.largest)
        data += fields.real(errors.rmse)
        return data + fields.real(errors.relative) if self.limit.name == RELATIVE else data

    def parse_trailer(self, source: FieldReader) -> MeasuredErrors:
        observed, count = source.varint(), 2 + (self.limit.name == RELATIVE)
        return MeasuredErrors(observed, *(source.real(0) for _ in range(count)))


def start(kind: int) -> bytes:
    return MAGIC + bytes([VERSION, kind])


def kind_of(head: bytes) -> int:
    """From the first six bytes. What is not plainly a container is left to the array's reader."""
    return CONTAINER if bytes(head[: len(MAGIC) + 2]) == start(CONTAINER) else ARRAY


def framed(body: bytes, index: int) -> bytes:
    """Record number ``index``. Its checksum starts from that number, so it cannot move."""
    return fields.part(body) + zlib.crc32(body, index % 2**32).to_bytes(4, "little")


def is_compressed(path: PathLike) -> bool:
    """Whether this is a file that starts as ``aodl.compress`` starts its bytes."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


class Stream:
    """Compressed bytes whose records have all been found. Threads may read blocks at once."""

    def __init__(self, name: str, source: Any) -> None:
        self.name, self._source, self._turn = name, source, threading.Lock()
        is_view = isinstance(source, memoryview)
        self._start = 0 if is_view else source.tell()
        self.size: int = len(source) if is_view else source.seek(0, os.SEEK_END) - self._start
        self._end = self._check_start()
        self._records: list[tuple[int, int]] = []
        with self.checking():
            self._find_record()
            self.header = Header.parse(self._record(0))
            for _ in range(self.header.tiling.n_blocks + 1):
                self._find_record()
            self.errors = self.header.parse_trailer(self._record(len(self._records) - 1))
            if self._end != self.size:
                raise ValueError(f"{self.size - self._end} more bytes follow its end")

    def block(self, index: int) -> FieldReader:
        return self._record(index + 1)

    @contextmanager
    def checking(self) -> Iterator[None]:
        try:
            yield
        except MALFORMED as error:
            raise ValueError(f"{self.name} is damaged: {error}") from error

    def _check_start(self) -> int:
        """Where the first record begins."""
        start = self._read(0, len(MAGIC) + 1)
        if not MAGIC.startswith(start[: len(MAGIC)]):
            raise ValueError(f"{self.name} is not what aodl.compress wrote")
        if len(start) <= len(MAGIC):
            raise ValueError(f"{self.name} is cut short: it has only {self.size} bytes")
        if start[-1] > VERSION:
            raise ValueError(
                f"{self.name} has format version {start[-1]}, newer than the {VERSION} that this "
                "aodl reads: upgrade aodl"
            )
        if start[-1] < 1:
            raise ValueError(f"{self.name} is damaged: there is no format version 0")
        has_kind = start[-1] > 1
        if has_kind and any(self._read(len(start), 1)):
            raise ValueError(f"{self.name} is damaged, or holds something other than one array")
        return len(start) + has_kind

    def _find_record(self) -> None:
        length = FieldReader(self._read(self._end, 10).ljust(10, b"\0"))
        count = length.varint()
        self._records.append((self._end + length.at, count))
        self._end += length.at + count + 4
        if self._end > self.size:
            raise ValueError(f"it is cut short or altered, and ends after {self.size} bytes")

    def _record(self, index: int) -> FieldReader:
        at, count = self._records[index]
        checks.fits_in_memory(f"a part of {self.name}", count)
        body, checksum = self._read(at, count), self._read(at + count, 4)
        if zlib.crc32(body, index % 2**32) != int.from_bytes(checksum, "little"):
            raise ValueError(f"the checksum of the {count} bytes from byte {at} does not match")
        return FieldReader(body)

    def _read(self, at: int, count: int) -> bytes:
        if isinstance(self._source, memoryview):
            return bytes(self._source[at : at + count])
        with self._turn:
            self._source.seek(self._start + at)
            return self._source.read(count)


@contextmanager
def opened(blob: Any) -> Iterator[Stream]:
    """``blob`` is bytes-like, a path, or a binary file."""
    if isinstance(blob, str | os.PathLike):
        with open(blob, "rb") as file:
            yield Stream(os.fspath(blob), file if file.seekable() else memoryview(file.read()))
    elif hasattr(blob, "seekable"):
        yield Stream("the file", blob if blob.seekable() else memoryview(blob.read()))
    else:
        try:
            view = memoryview(blob).cast("B")
        except TypeError as error:
            got = type(blob).__name__
            raise TypeError(f"blob must be bytes, a path or a binary file, got {got}") from error
        with view:
            yield Stream("blob", view)
