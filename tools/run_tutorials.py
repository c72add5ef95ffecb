"""Run the README, the tutorials and the toolbox, and put on each what its code prints and draws.

    python tools/run_tutorials.py [PAGE ...]

After a Python block, a `text` block takes what it prints, and then an image takes what it draws.
"""

import contextlib
import io
import re
import sys
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
from matplotlib.figure import Figure
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
TUTORIALS = sorted((ROOT / "docs" / "tutorials").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "docs" / "toolbox.md", *TUTORIALS]
BLOCK = re.compile(
    r"^(?P<indent> *)```python\n(?P<code>.*?)^(?P=indent)```$"
    r"(?:\n\n```text\n(?P<text>.*?)^```$)?"
    r"(?:\n\n!\[[^]]*\]\((?P<image>[^)]+)\))?",
    re.MULTILINE | re.DOTALL,
)


class Result(NamedTuple):
    block: re.Match[str]
    printed: str
    figure: Figure | None


def run(page: Path, namespace: dict[str, Any]) -> Iterator[Result]:
    """Run a page's Python blocks in order, as one program."""
    text = page.read_text(encoding="utf-8")
    plt.switch_backend("agg")
    for block in BLOCK.finditer(text):
        # Blank lines in front make a traceback give the line of the page.
        code = "\n" * text.count("\n", 0, block.start("code")) + textwrap.dedent(block["code"])
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page, "exec"), namespace)
        yield Result(block, printed.getvalue(), plt.gcf() if plt.get_fignums() else None)
        plt.close("all")


def save_small(figure: Figure, path: Path) -> None:
    """A palette makes the file about a third of the size."""
    full = io.BytesIO()
    figure.savefig(full, format="png", dpi=110)
    colours = Image.open(full).convert("RGB")
    colours.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def refresh(page: Path) -> None:
    text, pieces, done = page.read_text(encoding="utf-8"), [], 0
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block, printed, figure in run(page, {"__name__": "__main__"}):
            if block["text"] is not None:
                pieces += [text[done : block.start("text")], printed]
                done = block.end("text")
            if block["image"] and figure:
                save_small(figure, page.parent / block["image"])
    page.write_text("".join(pieces) + text[done:], encoding="utf-8")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or PAGES:
        refresh(Path(chosen).resolve())
