"""Rerun the benchmarks that the manual quotes, and write their tables into its pages.

A page names the command that makes a table, and everything between the marks is that command's
output. A script that draws a picture writes it into docs/img itself.

    <!-- bench: speed.py --only encode -->
    <!-- end -->

A part marked `quick bench:` needs no data but what PyPI packages ship. Without --data or --part
only those run, and together they take under ten minutes.
"""

import argparse
import re
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
MARKS = re.compile(
    r"^(?P<opening><!-- (?P<quick>quick )?bench: (?P<command>[^\n]+) -->\n).*?^<!-- end -->$",
    re.MULTILINE | re.DOTALL,
)


class Part(NamedTuple):
    page: Path
    command: str
    is_quick: bool


def pages(root: Path = ROOT) -> list[Path]:
    return [root / "README.md", *sorted((root / "docs").rglob("*.md"))]


def parts(page: Path) -> list[Part]:
    found = MARKS.finditer(page.read_text(encoding="utf-8"))
    return [Part(page, marks["command"], bool(marks["quick"])) for marks in found]


def measure(command: str, data: Path | None, root: Path = ROOT) -> str:
    """What the benchmark prints. Each has a process of its own, and they take turns."""
    script, *arguments = shlex.split(command)
    call = [sys.executable, root / "bench" / script, *arguments]
    call += ["--data", data.resolve()] if data else []
    return subprocess.run(call, cwd=root, check=True, stdout=subprocess.PIPE, text=True).stdout


def write(part: Part, table: str) -> None:
    def filled(marks: re.Match[str]) -> str:
        if marks["command"] != part.command:
            return marks[0]
        return f"{marks['opening']}\n{table.strip()}\n\n<!-- end -->"

    part.page.write_text(MARKS.sub(filled, part.page.read_text(encoding="utf-8")), encoding="utf-8")


def main(argv: list[str] | None = None, root: Path = ROOT) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder that docs/data.md describes")
    parser.add_argument("--part", default="", help="only the pages or commands with this text")
    parser.add_argument("--list", action="store_true", help="name the parts, and run none")
    chosen = parser.parse_args(argv)
    if chosen.data and not chosen.data.is_dir():
        parser.error(f"{chosen.data} is not a folder")
    titles = {p: f"{page.name}: {p.command}" for page in pages(root) for p in parts(page)}
    is_asked = chosen.data or chosen.part or chosen.list
    wanted = [p for p, title in titles.items() if chosen.part in title and (is_asked or p.is_quick)]
    if not wanted:
        parser.error(f"no benchmark in the manual has {chosen.part!r} in its page or command")
    failed = []
    for part in wanted:
        print(titles[part], flush=True)
        if chosen.list:
            continue
        start = time.perf_counter()
        try:
            write(part, measure(part.command, chosen.data, root))
        except subprocess.CalledProcessError:  # as when a data set is absent; the rest can run
            failed.append(titles[part])
        print(f"  {time.perf_counter() - start:.0f} s", flush=True)
    if failed:
        sys.exit("These failed, and their tables are as they were:\n  " + "\n  ".join(failed))


if __name__ == "__main__":
    main()
