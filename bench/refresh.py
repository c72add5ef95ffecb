"""Rerun the benchmarks that the manual quotes, and write their tables into its pages.

A page names the command that makes a table, and everything between the marks is that command's
output. A script that draws a picture writes it into docs/img itself.

    <!-- bench: speed.py --only encode -->
    <!-- end -->
"""

import argparse
import re
import shlex
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
PART = re.compile(r"^<!-- bench: (?P<command>.+?) -->\n(?P<table>.*?)^<!-- end -->$", re.M | re.S)


def pages(root: Path = ROOT) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def commands(page: Path) -> list[str]:
    return [part["command"] for part in PART.finditer(page.read_text(encoding="utf-8"))]


def measure(command: str, data: Path, root: Path = ROOT) -> str:
    """What the benchmark prints. Each has a process of its own, and they take turns."""
    script, *arguments = shlex.split(command)
    call = [sys.executable, root / "bench" / script, *arguments, "--data", data.resolve()]
    return subprocess.run(call, cwd=root, check=True, stdout=subprocess.PIPE, text=True).stdout


def write(page: Path, command: str, table: str) -> None:
    def filled(part: re.Match[str]) -> str:
        if part["command"] != command:
            return part[0]
        return f"<!-- bench: {command} -->\n\n{table.strip()}\n\n<!-- end -->"

    page.write_text(PART.sub(filled, page.read_text(encoding="utf-8")), encoding="utf-8")


def main(argv: list[str] | None = None, root: Path = ROOT) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder of data sets; without it, list parts")
    parser.add_argument("--part", default="", help="redo only the commands that hold this text")
    chosen = parser.parse_args(argv)
    parts = [(page, c) for page in pages(root) for c in commands(page) if chosen.part in c]
    if not parts:
        parser.error(f"no benchmark in the manual has {chosen.part!r} in its command")
    for page, command in parts:
        print(f"{page.relative_to(root)}: {command}", flush=True)
        if chosen.data is not None:
            write(page, command, measure(command, chosen.data, root))


if __name__ == "__main__":
    main()
