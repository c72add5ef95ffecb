"""The flags of ``aodl impute``, and their checks."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace

import aodl
from aodl._base.advice import option
from aodl._cli import flags
from aodl._cli.commands.impute import arrays, tables
from aodl._cli.commands.impute.filler import Filler
from aodl._cli.inputs.files import load, open_data
from aodl._cli.outputs.paths import check_outputs
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._tables.table import Table


def impute_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, flags.RESULT, data=flags.DATA)
    add = parser.add_argument
    add("--model", metavar="PATH", help="a saved model; default: fit an Imputer to the data")
    add("--std", metavar="PATH", help="also write the fills' standard deviations")
    add("--mark", metavar="PATH", help="also write 1 for each cell that is filled, and else 0")
    add("--add-rows", action="store_true", help="add and fill rows for absent times")
    used = "columns that help to fill the others, and keep their own gaps"
    add("--predictors", nargs="+", action="extend", metavar="COLUMN", help=used)
    about = "the longest gap to fill, in steps (12) or as a duration (6h)"
    add("--max-gap", type=flags.steps_or_duration, metavar="LENGTH", help=about)
    about = "the least and the greatest fill, such as rH=0:100, or rain=0: for no greatest"
    add("--bounds", action="append", type=_bounds, metavar="[NAME=]LOW:HIGH", help=about)
    about = "a column of angles, such as direction=360"
    add("--circular", action="append", type=_period, metavar="[NAME=]PERIOD", help=about)
    flags.add_reading(parser)


def _bounds(word: str) -> tuple[str | None, tuple[float | None, float | None]]:
    name, text = flags.by_name(word)
    try:
        low, high = (float(end) if end else None for end in text.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"{word!r} is not of the form rH=0:100") from None
    return name, (low, high)


def _period(word: str) -> tuple[str | None, float]:
    name, text = flags.by_name(word)
    try:
        return name, float(text)
    except ValueError:
        raise ArgumentTypeError(f"{word!r} is not of the form direction=360") from None


def impute(args: Namespace) -> str:
    """Fill the gaps in data."""
    check_outputs([args.output, args.std, args.mark], [args.data, args.model])
    fitted = None if args.model is None else load(args.model)
    if isinstance(fitted, aodl.Codes):
        raise ValueError(f"{args.model} holds Codes, but a model is needed there")
    for flag in ("std", "max_gap", "bounds"):
        if getattr(args, flag) is not None and isinstance(fitted, DictionaryModel):
            kind = type(fitted).__name__
            raise ValueError(f"{option(flag)} needs an Imputer, but {args.model} holds {kind}")
    if args.circular and fitted is not None:
        raise ValueError(f"--circular is learned with a model, so it cannot change {args.model}")
    if args.columns and args.predictors:
        args.columns = list(dict.fromkeys(args.columns + args.predictors))
    data, filler = open_data(args), Filler(args, fitted)
    if isinstance(data, Table):
        done = tables.fill(args, data, filler)
    else:
        done = arrays.fill(args, data, filler)
    return f"{done}, and wrote {' and '.join(filler.paths)}"
