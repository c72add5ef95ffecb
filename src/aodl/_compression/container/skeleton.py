"""A file or a folder as bytes. Pages of zeros, which a skeleton is full of, are only counted."""

import lzma
import os
import zlib
from collections.abc import Iterator
from operator import methodcaller
from pathlib import Path
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._compression.container.frame import Container, ContainerWriter
from aodl._compression.framing import fields
from aodl._compression.framing.fields import FieldReader
from aodl._storage.atomic import check_room

_PAGE = 4096
_RUN = 4096 * _PAGE  # the bytes that are compressed together
_LZMA: Any = {
    "format": lzma.FORMAT_RAW,
    "filters": [{"id": lzma.FILTER_LZMA2, "dict_size": 1 << 22}],
}


def pack(path: Path, writer: ContainerWriter) -> dict[str, Any]:
    """The files end to end, in runs. Gives their entry in the index."""
    paths = sorted(p for p in path.rglob("*") if p.is_file()) if path.is_dir() else [path]
    runs = []
    for run in _runs(paths):
        pages = np.frombuffer(run.ljust(len(run) + -len(run) % _PAGE, b"\0"), np.uint8)
        is_used = (pages := pages.reshape(-1, _PAGE)).any(axis=1)
        body = np.packbits(is_used).tobytes() + pages[is_used].tobytes()
        data = fields.varint(zlib.crc32(run)) + lzma.compress(body, **_LZMA)
        runs.append(writer.part(methodcaller("write", data)))
    names = [file.relative_to(path).as_posix() for file in paths]
    return {"names": names, "sizes": [os.stat(file).st_size for file in paths], "runs": runs}


def _runs(paths: list[Path]) -> Iterator[bytes]:
    run = bytearray()
    for path in paths:
        with open(path, "rb") as file:
            while data := file.read(_RUN - len(run)):
                run += data
                if len(run) == _RUN:
                    yield bytes(run)
                    run.clear()
    if run:
        yield bytes(run)


def unpack(container: Container, entry: dict[str, Any], draft: Path) -> None:
    """Write the file or the folder that ``pack`` was given."""
    with container.checking():
        names = [Path(name) for name in entry["names"]]
        sizes = [checks.integer("a size", size, 0) for size in entry["sizes"]]
        if any(name.anchor or ".." in name.parts for name in names):
            raise ValueError("a file's name leads out of its folder")
        if sum(size for _, size in entry["runs"]) > container.size:
            raise ValueError("its runs overlap")
        check_room(sum(sizes), draft.parent)
        runs, run = _inflated(container, entry["runs"], sum(sizes)), memoryview(b"")
        for name, size in zip(names, sizes, strict=True):
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            with open(draft / name, "xb") as file:
                file.truncate(size)
                while left := size - file.tell():
                    run = run or memoryview(next(runs))
                    piece, run = run[:left], run[left:]
                    if np.frombuffer(piece, np.uint8).any():
                        file.write(piece)
                    else:
                        file.seek(len(piece), os.SEEK_CUR)


def _inflated(container: Container, spans: list[Any], total: int) -> Iterator[bytes]:
    for start, span in zip(range(0, total, _RUN), spans, strict=True):
        source, size = FieldReader(container.part(span).read()), min(total - start, _RUN)
        checksum, count = source.varint(), -(-size // _PAGE)
        try:
            body = lzma.LZMADecompressor(**_LZMA).decompress(source.data[source.at :], 2 * _RUN)
        except lzma.LZMAError as error:
            raise ValueError("a run of the file's own bytes does not inflate") from error
        flags, used = np.split(np.frombuffer(body, np.uint8), [-(-count // 8)])
        pages = np.zeros((count, _PAGE), np.uint8)
        pages[np.unpackbits(flags, count=count).astype(bool)] = used.reshape(-1, _PAGE)
        if zlib.crc32(run := pages.tobytes()[:size]) != checksum:
            raise ValueError("the checksum of a run of the file's own bytes does not match")
        yield run
