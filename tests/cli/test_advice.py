"""Every option that a message advises gives the right table, when it is pasted as it stands."""

import ast
import re
import shlex
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import aodl
from aodl import io
from aodl._base import advice
from aodl._cli import main
from aodl._cli.inputs.files import read_data
from aodl._cli.parser import make_parser

pytestmark = pytest.mark.filterwarnings("default")

TIMES = pd.date_range("2024-03-01", periods=60, freq="3h", name="time")
NOISE = np.random.default_rng(0).normal(size=(60, 2))
TABLE = pd.DataFrame(NOISE * [40, 3] + [110, 8], TIMES, ["wind dir", "dew"]).round(1)
TABLE.iloc[[9, 30], 0] = 99.0
HOLED = TABLE.assign(dew=TABLE.dew.where(np.arange(60) % 7 != 5))
PLAIN, WHOLE = TABLE.reset_index(drop=True), (1000 + 50 * TABLE).round()
LONG = TABLE.melt(var_name="it's", ignore_index=False).assign(size=5).reset_index()
LATE = LONG.assign(time=LONG.time + pd.to_timedelta(np.arange(120) * 37 % 600, "s"))
FLAG = r"""--[a-z-]+(?:[ =](?:'[^']*'|"'"|-?\d[\d.e+]*(?<!\.)|\w*=)+)*"""
KEYWORD = r"""\b[a-z_]+=(?:\[.*?[\]}]*\](?=[,;]? |$)|\{.*\}|'[^']*'|\w+)"""


def dated(form, names="time", table=TABLE):
    lines = table.to_csv(index=False).splitlines()
    labels = [names, *table.index.strftime(form)]
    return "".join(f"{label},{line}\n" for label, line in zip(labels, lines, strict=True))


def workbook():
    with pd.ExcelWriter("x", "openpyxl") as writer:
        pd.DataFrame({"About": ["us"]}).to_excel(writer, sheet_name="notes")
        (TABLE + 1).to_excel(writer, sheet_name="old")
        TABLE.to_excel(writer, sheet_name="this year's")


# The file, the right table, and which of the options that are advised is meant.
CASES = {
    "a code": (HOLED.to_csv(na_rep="-200"), HOLED, 0),
    "a code that is a reading elsewhere": (HOLED.to_csv(na_rep="99"), HOLED, 0),
    "two codes": (HOLED.to_csv(na_rep="99").replace(",99\n", ",-9999\n", 3), HOLED, 0),
    "a code with no header": (
        HOLED.to_csv(na_rep="99", header=False),
        HOLED.set_axis([0, 1], axis=1),
        0,
    ),
    **{word: (HOLED.to_csv(na_rep=word), HOLED, 0) for word in ("off line", "-INF", "<0.1", "$x")},
    "infinity": (lambda: HOLED.fillna(-np.inf).to_parquet("x"), HOLED, 0),
    "day first": (dated("%d-%m-%Y %H:%M"), TABLE, 0),
    "month first": (dated("%a %m/%d/%Y %I:%M %p"), TABLE, 1),
    "a date and fields": (dated("%d/%m/%Y,%H,%M", "date,hour,minute"), TABLE, 0),
    "a short year": (dated("%y.%m.%d %H:%M"), TABLE, 0),
    "totals": (TABLE.to_csv() + "Sum,1,2\n\nMean,1,2\n", TABLE, 0),
    "a total of a calendar": (dated("%Y,%j,%H", "year,doy,hour") + "Sum,,,1,2\n", TABLE, 0),
    "a footnote": (PLAIN.to_csv(index=False) + "end\n,\n", PLAIN, 0),
    "units": ("Title\n" + PLAIN.to_csv(index=False).replace("w\n", "w\ndeg,C\n"), PLAIN, 0),
    "a note across": (TABLE.T.to_csv() + "note" + "," * 60 + "\n", TABLE, 0),
    "thousands": (WHOLE.map("{:,.0f}".format).to_csv(sep="\t"), WHOLE, 0),
    "decimals": (WHOLE.map("{:,.0f}".format).to_csv(sep="\t"), WHOLE / 1000, 1),
    "names": ("12,7\n11,9\n14,8\n", pd.DataFrame({"12": [11, 14], "7": [9, 8]}), 0),
    "no names": ("12,7\n11,9\n", pd.DataFrame([[12, 7], [11, 9]]), 1),
    "a calendar": (dated("%Y,%m,%d,%H", "Jahr,Monat,Tag,Stunde"), TABLE, 0),
    "stamps": (dated("%Y%m%d%H", "when"), TABLE, 0),
    "a counter": (PLAIN.to_csv(index_label="km"), PLAIN.rename(index=str), 0),
    "long": (LONG.to_csv(index=False), TABLE, 0),
    "long, with a clock": (dated("%F,%H:%M", "date,time", LONG.set_index("time")), TABLE, 0),
    "long, with a calendar": (dated("%Y,%j,%H", "year,doy,hour", LONG.set_index("time")), TABLE, 0),
    "long and late": (LATE.to_csv(index=False), TABLE, 0),
    "another sheet": (workbook, TABLE, 0),
}
GIVEN = {"long and late": {"long": ["time", "it's", "value"]}}
# These messages repeat what the user gave, and advise nothing.
ECHOES = (
    "is no column",
    "twice",
    "must be",
    "is unknown",
    "repeats a code",
    "needs rows",
    "has no ",
)


def write(case):
    content = CASES[case][0]
    content() if callable(content) else Path("x").write_text(content)


def assert_right(frame, case):
    right = CASES[case][1]
    assert (list(frame), list(frame.index)) == (list(right), list(right.index))
    assert_array_equal(frame, right)


def flags_in(said):
    flags = re.findall(FLAG, said)
    return [flag for flag in flags if re.search("[ =]|header", flag)]


@pytest.mark.parametrize("case", CASES)
def test_a_flag_works_in_a_shell(command, capsys, case):
    write(case)
    line = ["info", "x", *(["--long", *GIVEN[case]["long"]] if case in GIVEN else [])]
    main(line)
    line += shlex.split(flags_in(capsys.readouterr().err)[CASES[case][2]])
    assert main(line) == 0
    assert not flags_in(capsys.readouterr().err)
    assert_right(read_data(make_parser().parse_args(line)).frame, case)


def python_advice(case):
    write(case)
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            io.read_csv("x", **GIVEN.get(case, {}))
        except ValueError as error:
            return str(error)
    return str(caught[0].message)


@pytest.mark.parametrize("case", CASES)
def test_an_argument_works_in_python(command, case):
    said = python_advice(case).replace('"this year\'s"', "'this year\\x27s'")
    name, _, value = re.findall(KEYWORD, said)[CASES[case][2]].partition("=")
    options = GIVEN.get(case, {}) | {name: ast.literal_eval(value)}
    with warnings.catch_warnings(action="error"):
        assert_right(io.read_csv("x", **options), case)


@pytest.mark.parametrize(
    "later", [TABLE.assign(more=1.5), TABLE[::2]], ids=["another column", "another step"]
)
def test_a_table_is_brought_to_its_model(command, capsys, later):
    TABLE.to_csv("x.csv")
    fit = "fit x.csv -o m.aodl --max-nnz 4 --max-iter 1 --tol 1 "
    command(fit + flags_in(command(fit, 1))[0])
    assert aodl.load("m.aodl").right_.shape[0] == 8
    later.to_csv("y.csv")
    line = "encode m.aodl y.csv -o c.aodl"
    assert main([*line.split(), *shlex.split(flags_in(command(line, 1))[0])]) == 0
    assert len(aodl.load("c.aodl")) == 8


def test_each_message_of_the_table_reader_that_gives_a_value_has_a_case(command, monkeypatch):
    """So a new piece of advice cannot go untried."""
    tried, flags = set(), advice._FLAGS

    class Spy:
        def get(self):
            caller = sys._getframe(2)
            tried.add((caller.f_code.co_filename, caller.f_lineno))
            return flags.get()

    monkeypatch.setattr(advice, "_FLAGS", Spy())
    for case in CASES:
        python_advice(case)
    folder, untried = Path(io.__file__).parent, []
    for path in (folder / "_tables").rglob("*.py"):
        for statement in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(statement, ast.Raise | ast.Expr | ast.Assign | ast.Return):
                calls = [c for c in ast.walk(statement) if isinstance(c, ast.Call)]
                gives = any(ast.unparse(c.func) == "option" and len(c.args) == 2 for c in calls)
                lines = range(statement.lineno, statement.end_lineno + 1)
                is_tried = any((str(path), line) in tried for line in lines)
                if gives and not is_tried and not any(map(ast.unparse(statement).count, ECHOES)):
                    untried.append(f"{path.name}:{statement.lineno}")
    assert untried == []
