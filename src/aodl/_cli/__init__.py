"""The ``aodl`` command."""

import argparse
from collections.abc import Sequence

from aodl import _demo


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="aodl")
    demo = parser.add_subparsers(required=True).add_parser("demo")
    demo.add_argument("--figure", metavar="PATH")
    _demo.run(parser.parse_args(argv).figure)
    return 0
