"""The commands' arguments. Each flag is named after the library's argument that it sets."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from aodl._base.build import VERSION
from aodl._cli import commands
from aodl.io._cuts import AXES

_DATA = "a .npy, .npz, MAT or wide CSV file"
_MODEL = "a file that fit wrote"
_SAMPLES = "a .npy file, or .csv if the data was a CSV"


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"aodl: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    about = "Two-way dictionary learning with sparse, low-rank codes."
    parser = _Parser(prog="aodl", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"aodl {VERSION}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(run: Callable[[Any], None], output: str = "", **inputs: str) -> Any:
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
    fit.add_argument("--max-iter", type=int, metavar="N", help="the most dictionary updates")
    fit.add_argument("--tol", type=float, help="stop when a step gains less than this share")
    fit.add_argument("--random-state", type=int, metavar="SEED", help="default: 0")
    encode = command(commands.encode, "the codes to write", model=_MODEL, data=_DATA)
    for sub, default in ((fit, "alpha is chosen from the data"), (encode, "the model's")):
        sub.add_argument("--checkpoint", metavar="PATH", help="keep progress here, and resume")
        _add_goals(sub, default)
    command(commands.decode, _SAMPLES, model=_MODEL, codes="a file that encode wrote")
    impute = command(commands.impute, _SAMPLES, data=_DATA)
    impute.add_argument("--model", metavar="PATH", help="default: fit an Imputer to the data")
    info = command(commands.info)
    info.add_argument("data", metavar="FILE", nargs="?", help="a model, codes or data")
    for sub in (fit, encode, impute, info):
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


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading the data").add_argument
    add("--variable", metavar="NAME", help="the array in a .npz or MAT file")
    add("--sample-axis", type=int, choices=(0, 1, 2), help="of a three-axis array; default: 0")
    add("--length", type=_length, help="cut a matrix or CSV into samples: 288, or 1D")
    add("--along", choices=AXES, help="the axis to cut; default: time")
    add("--encoding", metavar="NAME", help="a CSV's code page, such as cp1250")
    add("--decimal", choices=(".", ","), metavar="MARK", help="a CSV's decimal mark: . or ,")
    add("--date-format", metavar="FORM", help="a CSV's dates, such as '%%d/%%m/%%Y %%H:%%M'")
    add("--header", action=argparse.BooleanOptionalAction, help="a CSV's first row holds names")


def _length(text: str) -> int | str:
    return int(text) if text.lstrip("-").isdecimal() else text
