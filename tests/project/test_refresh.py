"""``make bench`` rewrites the tables that it is asked for, and nothing else."""

import runpy
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TOOL = runpy.run_path(str(ROOT / "bench" / "refresh.py"))
PAGE = """Before.
<!-- bench: echo.py first -->
old 1
<!-- end -->
Between.
<!-- bench: echo.py second -->
old 2
<!-- end -->
"""


@pytest.fixture
def project(tmp_path):
    (tmp_path / "bench").mkdir()
    (tmp_path / "bench" / "echo.py").write_text(r"import sys; print('| \\1', sys.argv[1], '|')")
    (tmp_path / "README.md").write_text(PAGE)
    return tmp_path


def test_one_part_is_rewritten(project):
    TOOL["main"](["--data", ".", "--part", "second"], project)
    assert (project / "README.md").read_text() == PAGE.replace("old 2", "\n| \\1 second |\n")


def test_a_benchmark_that_fails_leaves_its_page(project):
    (project / "bench" / "echo.py").write_text("print('half'); raise SystemExit(1)")
    with pytest.raises(subprocess.CalledProcessError):
        TOOL["main"](["--data", "."], project)
    assert (project / "README.md").read_text() == PAGE


def test_each_mark_in_the_manual_is_closed_and_names_a_script():
    for page in TOOL["pages"]():
        text, commands = page.read_text(encoding="utf-8"), TOOL["commands"](page)
        assert text.count("\n<!-- bench: ") == text.count("\n<!-- end -->") == len(commands)
        assert all((ROOT / "bench" / command.split()[0]).is_file() for command in commands)
