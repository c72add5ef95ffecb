"""``make bench`` rewrites the tables that it is asked for, and nothing else."""

import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
TOOL = runpy.run_path(str(ROOT / "bench" / "refresh.py"))
PAGE = """Before.
<!-- bench: echo.py first -->
old 1
<!-- end -->
Between.
<!-- quick bench: echo.py second -->
old 2
<!-- end -->
"""
FIRST, SECOND = ("old 1", "\n| \\1 first |\n"), ("old 2", "\n| \\1 second |\n")


@pytest.fixture
def project(tmp_path):
    (tmp_path / "bench").mkdir()
    (tmp_path / "bench" / "echo.py").write_text(r"import sys; print('| \\1', sys.argv[1], '|')")
    (tmp_path / "README.md").write_text(PAGE)
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--data", "."], PAGE.replace(*FIRST).replace(*SECOND)),
        (["--data", ".", "--part", "first"], PAGE.replace(*FIRST)),
        ([], PAGE.replace(*SECOND)),
        (["--list"], PAGE),
    ],
    ids=["all", "one part", "no data", "list"],
)
def test_the_chosen_parts_are_rewritten(project, arguments, expected):
    TOOL["main"](arguments, project)
    assert (project / "README.md").read_text() == expected


def test_a_benchmark_that_fails_leaves_its_table_and_the_others_run(project):
    with (project / "bench" / "echo.py").open("a") as script:
        script.write("; sys.exit('first' in sys.argv)")
    with pytest.raises(SystemExit, match=r"README\.md: echo\.py first"):
        TOOL["main"](["--data", "."], project)
    assert (project / "README.md").read_text() == PAGE.replace(*SECOND)


def test_each_mark_in_the_manual_is_closed_and_names_a_script():
    for page in TOOL["pages"]():
        text, parts = page.read_text(encoding="utf-8"), TOOL["parts"](page)
        assert text.count("bench: ") == text.count("\n<!-- end -->") == len(parts)
        assert all((ROOT / "bench" / part.command.split()[0]).is_file() for part in parts)
