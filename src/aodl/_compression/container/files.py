"""A file of arrays in a container: its skeleton as bytes, and its variables as streams."""

import os
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from aodl._base.types import Array, PathLike
from aodl._compression.container import skeleton
from aodl._compression.container.days import Days
from aodl._compression.container.frame import Container, ContainerWriter, write_container
from aodl._compression.container.limits import EXACT, LimitsByVariable
from aodl._compression.container.variables import Member, new_attrs, read_stored, write_variable
from aodl.io._arrays import lazy
from aodl.io._arrays.contents import ArrayFile, size_of
from aodl.io._arrays.formats import FORMATS
from aodl.io._arrays.reading import open_file
from aodl.io._arrays.writing import drafting, format_for, write_file, write_skeleton
from aodl.io._formats import suffix

_FEW_BYTES = 256  # which take less room in the skeleton than as a stream


def compress_file(
    file: ArrayFile,
    plan: LimitsByVariable,
    out: PathLike,
    *,
    keep: Mapping[str, Any],
    arranged: Path | None,
    **options: Any,
) -> None:
    """``arranged`` is a stream for the main variable. ``options`` are for ``write_variable``."""
    needed = [name for name, (_, value) in plan.limits.items() if value]
    needed += [] if plan.main is None else [plan.main]
    file.check_size(needed if file.is_whole else file.numeric)
    names = [
        name
        for name in file.numeric
        if 0 not in file.variables[name].shape and (name in needed or _is_worth_coding(file, name))
    ]

    def write_parts(writer: ContainerWriter) -> dict[str, Any]:
        with scratch_folder(out) as folder:
            write_skeleton(file, names, folder / "skeleton")
            entry = skeleton.pack(folder / "skeleton", writer)
        members = {}
        for name in names:
            own: dict[str, Any] = {"keep": keep[name], "limit": plan.limits.get(name, EXACT)}
            own["arranged"] = arranged if name == plan.main else None
            own["days"] = None if own["arranged"] else Days.of(file, name)
            members[name] = write_variable(writer, file.variables[name], **own, **options).state()
        return {
            "format": file.format,
            "ending": file.ending,
            "skeleton": entry,
            "variables": members,
            "others": [name for name in file.variables if name not in members],
            "main": plan.main if plan.main in members else None,
            "file_bytes": size_of(file.path) if file.is_whole else None,
        }

    write_container(out, write_parts)


def _is_worth_coding(file: ArrayFile, name: str) -> bool:
    """An exact array is left in the skeleton if it is tiny, hardly written, or cannot be read."""
    variable = file.variables[name]
    if not _FEW_BYTES < lazy.n_bytes(variable.stored) <= file.most_bytes:
        return False
    file.check_size([name])
    return variable.is_readable


def members_of(container: Container) -> dict[str, Member]:
    with container.checking():
        return {k: Member.from_state(state) for k, state in container.index["variables"].items()}


def decompress_file(
    container: Container, path: PathLike, n_threads: int | None, arranged: Array | None
) -> None:
    """Write the file again, or convert it if the path has the ending of another format."""
    if format_for(path, container.format, container.index.get("ending")) == container.format:
        with drafting(path, container.format) as draft:
            _restore(container, draft, n_threads, arranged)
    else:
        with restored(container, path, n_threads, arranged) as file:
            if suffix(path) == ".npy":
                file = replace(file, variables={container.main: file.variables[container.main]})
            write_file(path, file)


@contextmanager
def restored(
    container: Container,
    beside: PathLike | None,
    n_threads: int | None,
    arranged: Array | None = None,
) -> Iterator[ArrayFile]:
    """The file, for a while, with the sentinels that the user had named."""
    with scratch_folder(beside) as folder:
        _restore(container, folder / "file", n_threads, arranged)
        file = open_file(folder / "file", container.format)
        variables = dict(file.variables)
        for name, member in members_of(container).items():
            sentinels = member.encoding.unpack(member.encoding.sentinels).tolist()
            variables[name] = replace(variables[name], sentinels=tuple(sentinels))
        yield replace(file, variables=variables)


def _restore(
    container: Container, draft: Path, n_threads: int | None, arranged: Array | None
) -> None:
    kind, members = container.format, members_of(container)
    skeleton.unpack(container, container.index["skeleton"], draft)
    with FORMATS[kind].editing(draft) as put:
        for name, member in members.items():
            values = arranged if member.is_arranged else None
            stored = read_stored(container, member, draft, n_threads, values)
            put(name, stored, new_attrs(container, member))


@contextmanager
def scratch_folder(beside: PathLike | None) -> Iterator[Path]:
    """Beside the output, since the system's temporary folder may be small, or in memory."""
    parent = beside and os.path.dirname(os.path.realpath(beside))
    with tempfile.TemporaryDirectory(".tmp", ".aodl-", parent) as folder:
        yield Path(folder)
