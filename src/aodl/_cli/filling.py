"""``aodl impute``."""

from argparse import ArgumentParser, Namespace

import aodl
from aodl._cli import array_filling, flags, table_filling
from aodl._cli.data import open_data
from aodl._cli.filler import Filler
from aodl._cli.models import load
from aodl._cli.paths import check_outputs
from aodl._models.dictionary_model import DictionaryModel
from aodl.io._tables.table import Table


def impute_flags(parser: ArgumentParser) -> None:
    flags.add_paths(parser, flags.RESULT, data=flags.DATA)
    add = parser.add_argument
    add("--model", metavar="PATH", help="default: fit an Imputer to the data")
    add("--std", metavar="PATH", help="also write the fills' standard deviations")
    add("--mark", metavar="PATH", help="also write 1 for each cell that is filled, and else 0")
    add("--add-rows", action="store_true", help="add and fill rows for absent times")
    used = "columns that help to fill the others, and keep their own gaps"
    add("--predictors", nargs="+", action="extend", metavar="COLUMN", help=used)
    flags.add_reading(parser)


def impute(args: Namespace) -> str:
    """Fill the gaps in data."""
    check_outputs([args.output, args.std, args.mark], [args.data, args.model])
    fitted = None if args.model is None else load(args.model)
    if isinstance(fitted, aodl.Codes):
        raise ValueError(f"{args.model} holds Codes, but a model is needed there")
    if args.std is not None and isinstance(fitted, DictionaryModel):
        raise ValueError(f"--std needs an Imputer, but {args.model} holds {type(fitted).__name__}")
    data, filler = open_data(args), Filler(args, fitted)
    if isinstance(data, Table):
        done = table_filling.fill(args, data, filler)
    else:
        done = array_filling.fill(args, data, filler)
    return f"{done}, and wrote {' and '.join(filler.paths)}"
