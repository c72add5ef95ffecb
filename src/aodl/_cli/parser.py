"""The list of commands. Each is a function, whose docstring is its help, and one for its flags."""

import argparse
import re
import sys
from typing import Any, NoReturn

from aodl._base.build import VERSION
from aodl._cli.commands import anomalies, coding, demo, info, plot
from aodl._cli.commands.compress import command as compress
from aodl._cli.commands.impute import command as impute

_COMMANDS = (
    (coding.fit, coding.fit_flags),
    (coding.encode, coding.encode_flags),
    (coding.decode, coding.decode_flags),
    (impute.impute, impute.impute_flags),
    (compress.compress, compress.compress_flags),
    (compress.decompress, compress.decompress_flags),
    (anomalies.anomalies, anomalies.anomalies_flags),
    (plot.plot, plot.plot_flags),
    (info.info, info.info_flags),
    (demo.demo, demo.demo_flags),
)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # A gap code such as -1e20 is a value, and no flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    @property
    def spellings(self) -> list[str]:
        return list(self._option_string_actions)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """One "auto" stands for both of a pair. A flag that took one or two would swallow DATA."""
        words: list[str] = []
        for word in sys.argv[1:] if args is None else args:
            words += word.split("=") if word == "--n-atoms=auto" else [word]
            words += ["auto"] * (
                words[-2:] == ["--n-atoms", "auto"] and "--n-atoms" in self.spellings
            )
        return super().parse_known_args(words, namespace)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"aodl: error: {message} (see {self.prog} --help)\n")


def make_parser() -> argparse.ArgumentParser:
    about = "Compress data, fill its gaps, and find its patterns, by two-way dictionary learning."
    parser = _Parser(prog="aodl", description=about, allow_abbrev=False)
    parser.add_argument("--version", action="version", version=f"aodl {VERSION}")
    subparsers = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for run, add_flags in _COMMANDS:
        text = run.__doc__
        sub = subparsers.add_parser(run.__name__, help=text, description=text, allow_abbrev=False)
        sub.set_defaults(run=run)
        add_flags(sub)
    flags = {flag for sub in subparsers.choices.values() for flag in sub.spellings}
    parser.set_defaults(flags=flags)
    return parser
