"""The flags that several commands share. Each is named after the argument that it sets."""

from argparse import ArgumentError, ArgumentParser, BooleanOptionalAction

from aodl._base.advice import option
from aodl.io._records.cutting import AXES

DATA = "a table (CSV, xlsx, Parquet), an array (.npy, .npz, MAT, HDF5, NetCDF, Zarr), or -"
MODEL = "a file that fit wrote"
RESULT = "the file to write, in the format of its ending"


def add_paths(parser: ArgumentParser, output: str, **inputs: str) -> None:
    """A command's inputs by position and its output, each given as its help; and its threads."""
    for name, what in inputs.items():
        parser.add_argument(name, metavar=name.upper(), help=what)
    parser.add_argument("-o", "--output", metavar="PATH", required=True, help=output)
    parser.add_argument("--n-threads", type=int, metavar="N", help="default: all allowed")


def add_reading(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("reading the data").add_argument
    marks = "gap marks, such as -999, or waves=99 for one column"
    add("--na-values", nargs="+", action="extend", type=_gap_mark, metavar="VALUE", help=marks)
    add("--variable", action="append", metavar="NAME", help="the array, in a file that has several")
    add("--sample-axis", type=int, choices=(0, 1, 2), help="the axis of samples; default: 0")
    add("--length", type=steps_or_duration, help="cut a matrix or table into samples: 288, or 1D")
    add("--along", choices=AXES, help="cut along time (default), or the sensors (nodes)")

    about = "A COLUMN is a name, or a position from 0."
    add = parser.add_argument_group("reading a table", about).add_argument
    add("--time", nargs="*", metavar="COLUMN", help="the columns of time; with none, go by row")
    add("--columns", nargs="+", action="extend", metavar="COLUMN", help="the sensors to use")
    add("--long", nargs=3, metavar=("TIME", "SENSOR", "VALUE"), help="a long table's columns")
    add("--step", metavar="DURATION", help="round the times to a grid, such as 30min")
    add("--skip-rows", type=int, metavar="N", help="lines to leave out at the top")
    add("--skip-footer", type=int, metavar="N", help="lines to leave out at the bottom")
    add("--header", action=BooleanOptionalAction, help="whether a row holds names")
    add("--date-format", metavar="FORM", help="the dates' form, such as '%%d/%%m/%%Y %%H:%%M'")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--delimiter", type=_delimiter, metavar="MARK", help="between a CSV's cells; \\t is a tab")
    add("--encoding", metavar="NAME", help="a CSV's code page, such as cp1250")
    add("--sheet", metavar="NAME", help="of a workbook; default: its first table")


def _gap_mark(text: str) -> str | dict[str, str]:
    column, _, mark = text.rpartition("=")
    return {column: mark} if mark and any(map(str.isalnum, column)) else text


def _delimiter(text: str) -> str:
    return text.replace("\\t", "\t")


def steps_or_duration(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text


def numbers_by_name(flag: str, words: list[str] | None) -> list[tuple[str | None, float]]:
    """Each word is a number, or NAME=number."""
    try:
        return [(name, float(value)) for name, value in map(by_name, words or ())]
    except ValueError as error:
        raise ArgumentError(
            None, f"{option(flag)} takes a number, or NAME=number: {error}"
        ) from None


def by_name(word: str) -> tuple[str | None, str]:
    name, sign, value = word.rpartition("=")
    return name if sign else None, value
