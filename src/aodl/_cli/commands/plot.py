"""``aodl plot``, and writing a figure with no display."""

import warnings
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import aodl
from aodl._base import checks
from aodl._base.types import PathLike
from aodl._base.warnings import warn
from aodl._cli.inputs.files import is_saved, load
from aodl._cli.outputs.paths import check_outputs
from aodl._compression import is_compressed
from aodl._storage.atomic import atomic_write

_FORMATS = ("png", "pdf", "svg")
# In an SVG, names stay text that can be searched, and that a browser draws in any script.
_STYLE = {"text.usetex": False, "svg.fonttype": "none"}


def plot_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a saved model, Imputer or codes")
    add("-o", "--output", metavar="PATH", required=True, help="a .png, .pdf or .svg")
    add("--codes", metavar="PATH", help="show these samples; default: those of fit")
    add("--top", type=int, default=5, metavar="N", help="patterns; default: 5")


def plot(args: Namespace) -> str:
    """Draw one page that shows a model's main patterns."""
    check_outputs([args.output], [args.model, args.codes])
    if _format(args.output) not in _FORMATS:
        raise ValueError(f"the output {args.output} must end in .png, .pdf or .svg")
    if is_compressed(args.model) or not is_saved(args.model):
        raise ValueError(f"{args.model} holds no model: learn one from data with aodl fit")
    with drawing(args.output) as figure:
        codes = None if args.codes is None else load(args.codes, aodl.Codes)
        aodl.plot.summary(load(args.model), codes, top=args.top, figure=figure)
    return f"Drew {args.model}, and wrote {args.output}"


@contextmanager
def drawing(path: PathLike) -> Iterator[Any]:
    """A figure that is written to ``path`` at the end, in the format of its ending."""
    from aodl.plot._text import add_fonts

    with checks.require("matplotlib", "plot").rc_context(_STYLE):
        figure = checks.require("matplotlib.figure", "plot").Figure()
        formats = sorted(figure.canvas.get_supported_filetypes())
        kind = checks.choice(f"the ending of {path}", _format(path), formats)
        yield figure
        lacking = add_fonts(figure)
        with atomic_write(path) as draft, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not")
            figure.savefig(draft, format=kind, dpi=120)
    if lacking and kind != "svg":
        warn(
            f"no installed font has the letters {lacking[:8]!r}, so they show as boxes: write a "
            ".svg and open it in a browser, or install a font that has them"
        )


def _format(path: PathLike) -> str:
    return Path(path).suffix[1:].lower()
