"""The flags of both commands, and the choice between a table, an array and a container."""

import shutil
from argparse import ArgumentError, ArgumentParser, Namespace
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.types import PathLike
from aodl._cli import flags, report
from aodl._cli.commands.compress import arrays, summary, tables
from aodl._cli.inputs.files import load, open_data
from aodl._cli.outputs import layout
from aodl._cli.outputs.paths import check_ending, check_outputs, check_saved_name
from aodl._cli.outputs.table_layout import TableLayout
from aodl._compression import describe
from aodl._compression.container import datasets, files, limits
from aodl._compression.container.frame import Container, opened
from aodl._compression.container.variables import describe_variable
from aodl._compression.limits import LIMITS
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._arrays.contents import size_of
from aodl.io._arrays.labels import file_of_dataset
from aodl.io._arrays.writing import suffixes_for, write_file
from aodl.io._formats import seekable, suffix
from aodl.io._tables.table import Table


def compress_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, "the compressed file to write, such as data.aoz", data=flags.DATA)
    parser.add_argument("--model", metavar="PATH", help="use its dictionaries, and leave them out")
    about = (
        "A limit is needed; 0 is lossless. Give NAME=E, as often as you like, for one variable or "
        "column. What has no limit is kept exactly."
    )
    add = parser.add_argument_group("the error", about).add_argument
    limit: dict[str, Any] = {"action": "append", "metavar": "[NAME=]E"}
    add("--max-abs-error", **limit, help="the largest error of any value")
    add("--max-rmse", **limit, help="the root mean square error over all values")
    add("--max-rel-error", **limit, help="the largest error of any value, as a share of its size")
    share = "E is a share of the standard deviation: each column's own, in a table"
    add("--relative", action="store_true", help=share)
    add(
        "--keep", action="append", metavar="[NAME=]VALUE", help="a value to keep exactly, such as 0"
    )
    add("--stable", action="store_true", help="compressing the result again adds no error")
    add("--fast", action="store_true", help="several times as fast, in more bytes")
    flags.add_reading(parser)


def compress(args: Namespace) -> str:
    """Compress data, with a guaranteed error."""
    given = _limits(args)
    check_outputs([args.output], [args.data, args.model])
    check_saved_name(args.output, ".aoz")
    model = None if args.model is None else load(args.model, DictionaryModel)
    options = {
        "model": model,
        "stable": args.stable,
        "fast": args.fast,
        "n_threads": args.n_threads,
    }
    keep: dict[str | None, list[float]] = {}
    for name, value in flags.numbers_by_name("keep", args.keep):
        keep.setdefault(name, []).append(value)
    if isinstance(data := open_data(args), Table):
        # A value that is kept in one column of a table costs little in the others.
        options["keep"] = [value for values in keep.values() for value in values]
        tables.pack(args, data, given, {"file_bytes": size_of(args.data)}, **options)
    else:
        arrays.pack(args, data, given, keep, **options)
    summary.show(args.output)
    return f"Compressed {args.data} to {size_of(args.output):,} bytes, and wrote {args.output}"


def _limits(args: Namespace) -> dict[str | None, limits.LimitArgument]:
    given = {kind: dict(flags.numbers_by_name(kind, getattr(args, kind))) for kind in LIMITS}
    if not any(given.values()):
        raise ArgumentError(None, f"one of {' '.join(map(option, LIMITS))} is required")
    if len(bare := [kind for kind in LIMITS if None in given[kind]]) > 1:
        raise ArgumentError(None, f"{option(bare[1])} is not allowed with {option(bare[0])}")
    return limits.gather(**given)


def decompress_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, flags.RESULT, file="a file that compress wrote")
    parser.add_argument("--model", metavar="PATH", help="the one that compress was given, if any")


def decompress(args: Namespace) -> str:
    """Turn a compressed file back into data, in the form that it came in."""
    check_outputs([args.output], [args.file, args.model])
    model = None if args.model is None else load(args.model, DictionaryModel)
    path, options = seekable(args.file), {"model": model, "n_threads": args.n_threads}
    with opened(path) as found:
        if isinstance(found, Container):
            _unpack_container(found, args.output, **options)
            members = files.members_of(found).values()
            count = sum(describe_variable(found, member).observed for member in members)
        else:
            count = _unpack_stream(path, str(path), args.output, **options)
    return f"Decompressed {report.count(count, 'value')}, and wrote {args.output}"


def _unpack_stream(path: PathLike, name: str, to: str, **options: Any) -> int:
    """An array or a table. Gives the number of its readings."""
    about = describe(path)
    meta = summary.meta_of(about)
    if about.model is not None and options["model"] is None:
        raise ValueError(f"{name} needs --model, with the dictionaries {about.model}")
    target = layout.restore(meta.get("layout"), about.labels, name)
    target.check_output(to)
    if isinstance(target, TableLayout):
        return tables.unpack(path, meta, target, to, **options)
    arrays.unpack(path, about, target, to, **options)
    return about.observed


def _unpack_container(container: Container, to: str, **options: Any) -> None:
    is_dataset = container.format == datasets.FORMAT
    endings = suffixes_for("netcdf" if is_dataset else container.format)
    check_ending(to, endings, container.index.get("ending"))
    if suffix(to) == ".npy" and container.main is None:
        raise ValueError(f"{container.name} holds several variables, but {to} can hold one")
    if is_dataset:
        dataset = datasets.decompress_dataset(container, options["n_threads"])
        return write_file(to, file_of_dataset(dataset))
    with files.scratch_folder(to) as folder:
        arranged, main = None, files.members_of(container).get(container.main)
        if main is not None and main.is_arranged:
            with open(folder / "stream", "xb") as file:
                shutil.copyfileobj(container.part(main.readings), file)
            _unpack_stream(folder / "stream", container.name, str(folder / "X.npy"), **options)
            arranged = np.load(folder / "X.npy", mmap_mode="r")
        files.decompress_file(container, to, options["n_threads"], arranged)
