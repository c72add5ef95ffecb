"""``aodl compress`` and ``aodl decompress``."""

import math
import os
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np

import aodl
from aodl._base import checks
from aodl._cli import flags, layout, report, table_packing
from aodl._cli.data import Stored, read_data
from aodl._cli.models import load
from aodl._cli.paths import check_outputs, check_saved_name
from aodl._cli.source import as_samples
from aodl._cli.table_layout import TableLayout
from aodl._compression import compress_with_meta, describe
from aodl._data.samples import Samples
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._formats import seekable


def compress_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, "the compressed file to write", data=flags.DATA)
    parser.add_argument("--model", metavar="PATH", help="keep the dictionaries in this model")
    group = parser.add_argument_group("the error", "One limit is needed; 0 is lossless.")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--max-abs-error", type=float, metavar="E", help="the largest error of any value")
    add("--max-rmse", type=float, metavar="E", help="the root mean square error over all values")
    share = "E is a share of the standard deviation: each column's own, in a table"
    group.add_argument("--relative", action="store_true", help=share)
    flags.add_reading(parser)


def compress(args: Namespace) -> str:
    """Compress data, with a guaranteed error."""
    check_outputs([args.output], [args.data, args.model])
    check_saved_name(args.output)
    name = "max_abs_error" if args.max_rmse is None else "max_rmse"
    limit = checks.number(name, getattr(args, name))
    model = None if args.model is None else load(args.model, DictionaryModel)
    data = read_data(args)
    meta: dict[str, Any] = {"file_bytes": _size(args.data)}
    options = {"model": model, "n_threads": args.n_threads}
    if isinstance(data, Stored):
        X, form = _array(args, data, model)
        unit = _deviation(X) if args.relative else 1.0
        meta |= {"limit": limit, "relative": args.relative, "unit": unit, "layout": form.state()}
        options[name] = limit * unit
        compress_with_meta(X, **options, out=args.output, meta={"command": meta})
    else:
        table_packing.pack(args, data, {None: (name, limit)}, meta, **options)
    about = describe(args.output)
    report.show(facts_of(about))
    return f"Compressed {args.data} to {about.compressed_bytes:,} bytes, and wrote {args.output}"


def decompress_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, flags.RESULT, file="a file that compress wrote")
    parser.add_argument("--model", metavar="PATH", help="keep the dictionaries in this model")


def decompress(args: Namespace) -> str:
    """Turn a compressed file back into data, in the form that it came in."""
    check_outputs([args.output], [args.file, args.model])
    model = None if args.model is None else load(args.model, DictionaryModel)
    path = seekable(args.file)
    about = describe(path)
    meta, options = _meta(about), {"model": model, "n_threads": args.n_threads}
    if about.model is not None and model is None:
        raise ValueError(f"{path} needs --model, with the dictionaries {about.model}")
    form = layout.restore(meta.get("layout"), about.labels, str(path))
    form.check_output(args.output)
    if isinstance(form, TableLayout):
        table_packing.unpack(path, meta, form, args.output, **options)
    else:
        # A file has no mask, so integers with gaps become floats with NaN.
        needs_nan = about.dtype.kind != "f" and about.observed < math.prod(about.shape)
        dtype = np.dtype(np.float64) if needs_nan else about.dtype
        with form.writing(args.output, about.shape or (1,), dtype) as out:
            result = aodl.decompress(path, out=out if about.shape else out.reshape(()), **options)
            if np.ma.is_masked(result):
                out[result.mask] = np.nan
    return f"Decompressed {report.count(about.observed, 'value')}, and wrote {args.output}"


def facts_of(about: Any) -> report.Facts:
    """The sizes and errors of a compressed file, from the codec's description of it."""
    meta, size, text = _meta(about), about.compressed_bytes, checks.size_text
    if meta.keys() & {"groups", "scaling"}:
        return table_packing.facts(about)
    raw = about.raw_bytes
    facts = {
        "values": f"{about.observed} of {about.dtype.name}, in {' x '.join(map(str, about.shape))}",
        "size": f"{size:,} bytes, or {8 * size / max(about.observed, 1):.3g} bits a value",
        "ratio": f"{raw / size:.1f} to {text(raw)} of {about.dtype.name}",
    }
    if "file_bytes" in meta:
        facts["ratio"] += (
            f", {meta['file_bytes'] / size:.1f} to the file's {text(meta['file_bytes'])}"
        )
    scale, unit = meta.get("unit") or 1.0, ""
    if meta.get("relative"):
        unit = " of the array's standard deviation"
    facts["limit"] = (
        f"--{about.limit.replace('_', '-')} {meta.get('limit', about.limit_value):g}{unit}"
    )
    facts["largest error"] = f"{about.max_abs_error / scale:.3g}{unit}"
    facts["RMS error"] = f"{about.rmse / scale:.3g}{unit}"
    return facts | ({} if about.model is None else {"dictionaries": about.model})


def _meta(about: Any) -> dict[str, Any]:
    return about.meta.get("command", {}) if isinstance(about.meta, dict) else {}


def _array(args: Namespace, data: Stored, model: Any) -> tuple[Any, layout.Layout]:
    """A matrix needs no cut, and is cut only where that costs no copy or a model asks for it."""
    shape = data.array.shape
    is_cut = isinstance(args.length, int) and args.length > 0 and isinstance(data.array, np.ndarray)
    if (
        len(shape) == 2
        and model is None
        and not (is_cut and shape[args.along != "nodes"] % args.length == 0)
    ):
        return data.array, layout.ArrayLayout(data.about)
    source = as_samples(args, data, model)
    return source.samples, source.layout


def _deviation(X: Any) -> float:
    """The standard deviation of the finite values, a block at a time."""
    count, mean, squares = 0, 0.0, 0.0
    stack = Samples(X if X.ndim == 3 else np.asarray(X)[:, None])
    for where in stack.slices(n_bytes=1 << 22):
        block = stack.block(where)
        values = block[np.isfinite(block)].astype(np.float64)
        if len(values):
            shift, share = values.mean() - mean, len(values) / (count + len(values))
            squares += values.var() * len(values) + shift**2 * count * share
            count, mean = count + len(values), mean + shift * share
    return math.sqrt(squares / max(count, 1))


def _size(path: Any) -> int:
    if os.path.isdir(path):
        return sum(file.stat().st_size for file in Path(path).rglob("*") if file.is_file())
    return os.stat(path).st_size
