"""The sizes and errors of a compressed file, as ``aodl compress`` and ``aodl info`` tell them."""

import math
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import listing, option
from aodl._base.types import PathLike
from aodl._cli import report
from aodl._compression import describe
from aodl._compression.container import files
from aodl._compression.container.frame import Container, opened
from aodl._compression.container.limits import LimitArgument
from aodl._compression.container.variables import describe_variable
from aodl._compression.reading import Description


def show(path: PathLike) -> None:
    with opened(path) as found:
        if isinstance(found, Container):
            _show_container(found)
        else:
            report.show(_of_stream(describe(path)))


def meta_of(about: Description) -> dict[str, Any]:
    """What the command keeps with a stream."""
    return about.meta.get("command", {}) if isinstance(about.meta, dict) else {}


def _of_stream(about: Description) -> report.Facts:
    meta = meta_of(about)
    facts = (
        _of_table(about, meta) if meta.keys() & {"groups", "scaling"} else _of_array(about, meta)
    )
    return facts | ({} if about.model is None else {"dictionaries": about.model})


def _of_array(about: Description, meta: dict[str, Any]) -> report.Facts:
    size, limit = about.compressed_bytes, (about.limit, meta.get("limit", about.limit_value))
    unit = " of the array's standard deviation" * meta.get("relative", False)
    return {
        "values": f"{about.observed} of {about.dtype.name}, in {' x '.join(map(str, about.shape))}",
        "size": _size(size, about.observed),
        "ratio": _ratio(size, about.raw_bytes, about.dtype.name, meta.get("file_bytes")),
        **_errors(about, limit, meta.get("unit") or 1.0, unit),
    }


def _of_table(about: Description, meta: dict[str, Any]) -> report.Facts:
    """By group of columns, if it has several."""
    groups, size, file_bytes = (
        meta.get("groups", [meta]),
        about.compressed_bytes,
        meta["file_bytes"],
    )
    parts = [describe(group["stream"]) if "stream" in group else about for group in groups]
    count, others = sum(part.observed for part in parts), [p.compressed_bytes for p in parts[1:]]
    facts = {
        "values": f"{count}, in a table",
        "size": _size(size, count),
        "ratio": f"{file_bytes / size:.1f} to the file's {checks.size_text(file_bytes)}",
    }
    sizes = [f"{size - sum(others):,} bytes, with all else in the file"]
    sizes += [f"{other:,} bytes" for other in others]
    for group, part, taken in zip(groups, parts, sizes, strict=True):
        unit = " of each column's standard deviation" * group["relative"]
        errors = _errors(part, (part.limit, group["limit"]), group.get("scale") or 1.0, unit)
        if len(groups) > 1:
            names = ", ".join(map(repr, group["names"][:3])) + ", ..." * (len(group["names"]) > 3)
            errors = {names: "; ".join([*map(" ".join, errors.items()), taken])}
        facts |= errors
    return facts


def _size(size: int, count: int) -> str:
    return f"{size:,} bytes, or {8 * size / max(count, 1):.3g} bits a value"


def _ratio(size: int, raw: int, what: str, file_bytes: int | None) -> str:
    text = f"{raw / size:.1f} to {checks.size_text(raw)} of {what}"
    if file_bytes is None:
        return text
    return f"{text}, {file_bytes / size:.1f} to the file's {checks.size_text(file_bytes)}"


def _errors(
    about: Description, limit: LimitArgument, scale: float = 1, unit: str = ""
) -> report.Facts:
    share = "" if about.max_rel_error is None else f" ({about.max_rel_error:.3g} of a value)"
    return {
        "limit": f"{option(limit[0])} {limit[1]:g}{unit}",
        "largest error": f"{about.max_abs_error / scale:.3g}{unit}{share}",
        "RMS error": f"{about.rmse / scale:.3g}{unit}",
    }


def _show_container(container: Container) -> None:
    members, rows, raw, main = files.members_of(container), [], 0, {}
    for name, member in members.items():
        about, dtype = describe_variable(container, member), np.dtype(member.dtype)
        errors = _errors(about, member.limit)
        if member.is_arranged:  # its stream knows the units of its errors
            errors |= {k: v for k, v in _of_stream(about).items() if k.endswith("error")}
        if name == container.main:
            main = {"variable": name or "/", **errors, "dictionaries": about.model}
        raw += (own := math.prod(member.shape) * dtype.itemsize)
        sizes = [" x ".join(map(str, member.shape)), f"{member.size:,}", f"{own / member.size:.1f}"]
        rows.append(
            [name or "/", dtype.name, *sizes, *(errors.values() if member.attrs else ["exact"])]
        )
    size, file_bytes = container.size, container.index.get("file_bytes")
    rest = size - sum(member.size for member in members.values())
    heading = ["variable", "type", "shape", "bytes", "ratio", "limit", "largest error", "RMS error"]
    report.table([heading, *rows, ["(all else)", "", "", f"{rest:,}", "", "exact"]])
    if others := container.index["others"]:
        report.show({"in all else": listing(others, 40)})
    report.show({"size": f"{size:,} bytes", "ratio": _ratio(size, raw, "numbers", file_bytes)})
    report.show({key: value for key, value in main.items() if value})
