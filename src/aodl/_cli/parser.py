"""The commands' arguments. Each flag is named after the library's argument that it sets."""

import argparse
import re
from collections.abc import Callable
from typing import Any, NoReturn

from aodl._base.build import VERSION
from aodl._cli import commands, compression, figures, filling, information
from aodl.io._cuts import AXES

_DATA = "a table (CSV, xlsx, Parquet), an array (.npy, .npz, MAT, HDF5, NetCDF, Zarr), or -"
_MODEL = "a file that fit wrote"
_SAMPLES = "the file to write, in the format of its ending"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # A gap code such as -1e20 is a value, and no flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"aodl: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    about = "Two-way dictionary learning with sparse, low-rank codes."
    parser = _Parser(prog="aodl", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"aodl {VERSION}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[Any], str], output: str = "", **inputs: str) -> Any:
        text = run.__doc__
        sub = subparsers.add_parser(run.__name__, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        for name, what in inputs.items():
            sub.add_argument(name, metavar=name.upper(), help=what)
        if output:
            sub.add_argument("-o", "--output", metavar="PATH", required=True, help=output)
            sub.add_argument("--n-threads", type=int, metavar="N", help="default: all allowed")
        return sub

    fit = command(commands.fit, "the model to write", data=_DATA)
    fit.add_argument("--n-atoms", type=int, nargs=2, metavar=("P", "Q"), help="default: N M")
    fit.add_argument("--rank", type=int, metavar="K", help="the most components of a code")
    kind = fit.add_mutually_exclusive_group().add_argument
    kind("--nonnegative", action="store_true", help="keep atoms and codes at or above zero")
    kind("--center", action="store_true", help="keep the mean sample, and code what is left")
    fit.add_argument("--max-iter", type=int, metavar="N", help="the most dictionary updates")
    fit.add_argument("--tol", type=float, help="stop when a step gains less than this share")
    fit.add_argument("--random-state", type=int, metavar="SEED", help="default: 0")
    encode = command(commands.encode, "the codes to write", model=_MODEL, data=_DATA)
    for sub, default in ((fit, "alpha is chosen from the data"), (encode, "the model's")):
        sub.add_argument("--checkpoint", metavar="PATH", help="keep progress here, and resume")
        _add_goals(sub, default)
    command(commands.decode, _SAMPLES, model=_MODEL, codes="a file that encode wrote")
    impute = command(filling.impute, _SAMPLES, data=_DATA)
    impute.add_argument("--model", metavar="PATH", help="default: fit an Imputer to the data")
    impute.add_argument("--std", metavar="PATH", help="also write the fills' standard deviations")
    impute.add_argument(
        "--add-rows", action="store_true", help="add and fill rows for absent times"
    )
    compress = command(compression.compress, "the compressed file to write", data=_DATA)
    _add_limits(compress)
    decompress = command(compression.decompress, _SAMPLES, file="a file that compress wrote")
    for sub in (compress, decompress):
        sub.add_argument("--model", metavar="PATH", help="keep the dictionaries in this model")
    plot = command(figures.plot, model="a saved model, Imputer or codes")
    plot.add_argument("-o", "--output", metavar="PATH", required=True, help="a .png, .pdf or .svg")
    plot.add_argument("--codes", metavar="PATH", help="show these samples; default: those of fit")
    plot.add_argument("--top", type=int, default=5, metavar="N", help="patterns; default: 5")
    info = command(information.info)
    info.add_argument("data", metavar="FILE", nargs="?", help="data, or a file that aodl wrote")
    info.add_argument("--wild", action="store_true", help="list the data's wild readings")
    for sub in (fit, encode, impute, compress, info):
        _add_reading(sub)
    command(commands.demo).add_argument("--figure", metavar="PATH", help="also draw a figure")
    return parser


def _add_goals(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group("size of the codes", f"At most one; default: {default}.")
    add = group.add_mutually_exclusive_group().add_argument
    add("--max-nnz", type=int, metavar="N", help="the most non-zeros of a sample")
    add("--max-error", type=float, metavar="SHARE", help="the most relative error of a sample")
    add("--max-l1", type=float, metavar="KAPPA", help="the largest L1 norm of a factor")
    add("--alpha", type=float, help="the weight of the L1 penalty")


def _add_limits(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the error", "One limit is needed; 0 is lossless.")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--max-abs-error", type=float, metavar="E", help="the largest error of any value")
    add("--max-rmse", type=float, metavar="E", help="the root mean square error over all values")
    share = "E is a share of the standard deviation: each column's own, in a table"
    group.add_argument("--relative", action="store_true", help=share)


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the data").add_argument
    add("--na-values", nargs="+", action="extend", metavar="VALUE", help="gap marks, such as -999")
    add("--variable", metavar="NAME", help="the array, in a file that has several")
    add("--sample-axis", type=int, choices=(0, 1, 2), help="of a three-axis array; default: 0")
    add("--length", type=_length, help="cut a matrix or table into samples: 288, or 1D")
    add("--along", choices=AXES, help="the axis to cut; default: time")

    about = "A COLUMN is a name, or a position from 0."
    add = parser.add_argument_group("reading a table", about).add_argument
    add("--time", nargs="*", metavar="COLUMN", help="the columns of time; with none, go by row")
    add("--columns", nargs="+", action="extend", metavar="COLUMN", help="the nodes to use")
    add("--long", nargs=3, metavar=("TIME", "NODE", "VALUE"), help="a long table's columns")
    add("--step", metavar="DURATION", help="round the times to a grid, such as 30min")
    add("--skip-rows", type=int, metavar="N", help="lines to leave out at the top")
    add("--skip-footer", type=int, metavar="N", help="lines to leave out at the bottom")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row holds names")
    add("--date-format", metavar="FORM", help="the dates' form, such as '%%d/%%m/%%Y %%H:%%M'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", type=_delimiter, metavar="MARK", help="between a CSV's cells; \\t is a tab")
    add("--encoding", metavar="NAME", help="a CSV's code page, such as cp1250")
    add("--sheet", metavar="NAME", help="of a workbook; default: its first table")


def _delimiter(text: str) -> str:
    return text.replace("\\t", "\t")


def _length(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text
