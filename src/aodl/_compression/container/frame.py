"""The frame of a container: its parts end to end, then their index (docs/compressed-format.md)."""

import os
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import Any

from aodl._base import checks
from aodl._compression.framing import fields, tree
from aodl._compression.framing.fields import FieldReader
from aodl._compression.framing.stream import CONTAINER, framed, kind_of, start
from aodl._storage.atomic import atomic_write
from aodl._storage.container import MALFORMED

Span = tuple[int, int]  # where a part starts, and its size

_HEAD = len(start(CONTAINER))
_TAIL = 8  # bytes that say where the index starts
_MEMORY_PER_BYTE = 4  # of an index, while it is parsed


class ContainerWriter:
    """A binary file for the parts, which knows where each lies."""

    def __init__(self, file: Any) -> None:
        self._file, self._size = file, 0
        self.write(start(CONTAINER))

    def write(self, data: bytes) -> None:
        self._size += len(data)
        while data:  # an unbuffered file may take only some of the bytes
            written = self._file.write(data)
            data = b"" if written is None else data[written:]

    def part(self, write: Callable[[Any], Any]) -> Span:
        before = self._size
        write(self)
        return before, self._size - before

    def finish(self, index: dict[str, Any]) -> None:
        data = tree.dump(index)
        record = framed(fields.varint(len(data)) + fields.deflated(data), 0)
        self.write(record + self._size.to_bytes(_TAIL, "little"))


def write_container(out: Any, write_parts: Callable[[ContainerWriter], dict[str, Any]]) -> Any:
    """``write_parts`` gives the index. ``out`` is a path, a binary file, or None for bytes."""
    if out is None:
        write_container(buffer := BytesIO(), write_parts)
        return buffer.getvalue()
    if isinstance(out, str | os.PathLike):
        with atomic_write(out) as draft, open(draft, "xb") as file:
            return write_container(file, write_parts)
    if not hasattr(out, "write"):
        raise TypeError(f"out must be a path or a binary file, got {type(out).__name__}")
    writer = ContainerWriter(out)
    writer.finish(write_parts(writer))
    return None


class Window:
    """A span of a file, as a file of its own."""

    def __init__(self, file: Any, span: Span) -> None:
        self._file, (self._start, self._size), self._at = file, span, 0

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._at

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._size)[whence]
        return self._at

    def read(self, count: int = -1) -> bytes:
        left = max(self._size - self._at, 0)
        self._file.seek(self._start + self._at)
        data: bytes = self._file.read(left if count < 0 else min(count, left))
        self._at += len(data)
        return data


class Container:
    """A container whose index has been read."""

    def __init__(self, name: str, file: Any) -> None:
        self.name, self._file, self._start = name, file, file.tell()
        self.size: int = file.seek(0, os.SEEK_END) - self._start
        with self.checking():
            end = self.size - _TAIL
            at = int.from_bytes(self.part((end, _TAIL)).read(), "little")
            record = FieldReader(self.part((at, end - at)).read())
            body, checksum = record.part(), record.take(4)
            record.finish()
            if zlib.crc32(body) != int.from_bytes(checksum, "little"):
                raise ValueError("the checksum of its index does not match")
            source = FieldReader(body)
            size = source.varint()
            checks.fits_unpacked(f"the index of {name}", _MEMORY_PER_BYTE * size)
            self.index: dict[str, Any] = dict(tree.load(FieldReader(source.inflated(size))))
            self.format: str = self.index["format"]
            self.main: Any = self.index["main"]  # the variable that stands for all, or None

    def part(self, span: Span) -> Window:
        at, size = span
        if not _HEAD <= at <= at + size <= self.size:
            raise ValueError(f"it is cut short or altered, and ends after {self.size} bytes")
        return Window(self._file, (self._start + at, size))

    @contextmanager
    def checking(self) -> Iterator[None]:
        try:
            yield
        except MALFORMED as error:
            cause = str(error).rpartition(" is damaged: ")[2]  # as a part's own reader says
            raise ValueError(f"{self.name} is damaged: {cause}") from error


@contextmanager
def opened(blob: Any) -> Iterator[Any]:
    """A ``Container``, or else something that the array codec can read."""
    if isinstance(blob, str | os.PathLike):
        with open(blob, "rb") as file, opened(file) as found:
            yield blob if found is file else found
    elif not hasattr(blob, "seekable"):
        head = b""
        with suppress(TypeError, ValueError), memoryview(blob) as view:  # the codec says why
            head = bytes(view.cast("B")[:_HEAD])
        yield Container("blob", BytesIO(blob)) if kind_of(head) == CONTAINER else blob
    elif not blob.seekable():
        with opened(blob.read()) as found:
            yield found
    else:
        head = blob.read(_HEAD)
        blob.seek(-len(head), os.SEEK_CUR)
        name = str(getattr(blob, "name", "the file"))
        yield Container(name, blob) if kind_of(head) == CONTAINER else blob
