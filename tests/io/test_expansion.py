"""A small file that would expand past memory is refused before that memory is taken."""

import bz2
import datetime
import gzip
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from aodl import io
from aodl._base import checks

MEMORY = 40_000_000


def zipped(path, data):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("x.csv", data)


def workbook(path, strays=(), padding=0):
    book = openpyxl.Workbook()
    book.active.append(["time", "load"])
    for hour in range(24):
        book.active.append([datetime.datetime(2024, 1, 1, hour), hour % 7 + 0.5])
    for address in strays:
        book.active[address] = "x"
    book.save(path)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/more.xml", b" " * padding)


def repeated_text(path, nest):
    text = pa.DictionaryArray.from_arrays(np.zeros(2000, "i4"), ["x" * 100_000])
    text = pa.StructArray.from_arrays([text], ["inner"]) if nest else text
    pq.write_table(pa.table({"a": np.zeros(2000), "b": text}), path, store_schema=False)


BOMBS = {
    "gzip of lines": lambda path: path.write_bytes(gzip.compress(b"1\n" * 3_000_000)),
    "gzip of one line": lambda path: path.write_bytes(gzip.compress(b"1," * 100_000)),
    "bzip2": lambda path: path.write_bytes(bz2.compress(b"1" * 100_000) * 500),
    "zip": lambda path: zipped(path, b"1\r" * 3_000_000),
    "parquet": lambda path: pq.write_table(pa.table({"a": np.zeros(3_000_000, "i1")}), path),
    "parquet of text": lambda path: repeated_text(path, False),
    "parquet of nested text": lambda path: repeated_text(path, True),
    "xlsx": lambda path: workbook(path, padding=5_000_000),
    "xlsx of far cells": lambda path: workbook(path, ["XFD2", "A9000", "B9000"]),
    "xlsx of many far cells": lambda path: workbook(path, [f"XFD{k}" for k in range(30, 900)]),
}


@pytest.mark.parametrize("name", BOMBS)
def test_the_limit_is_half_of_the_memory(tmp_path, monkeypatch, name):
    BOMBS[name](path := tmp_path / "x")
    assert path.stat().st_size < 200_000
    import pandas  # noqa: F401

    monkeypatch.setattr(checks, "memory_limit", lambda: MEMORY)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match="may expand to half of the 40 MB"):
            io.read_csv(path)
        assert tracemalloc.get_traced_memory()[1] < MEMORY
    finally:
        tracemalloc.stop()


def test_a_stray_cell_widens_no_table(tmp_path, monkeypatch):
    workbook(tmp_path / "x.xlsx", ["XFD50000"])
    monkeypatch.setattr(checks, "memory_limit", lambda: 4 * MEMORY)
    assert io.read_csv(tmp_path / "x.xlsx").shape == (24, 1)


WRITER = """
import resource, sys, numpy as np, pandas as pd
from aodl._cli import main
frame = pd.DataFrame(np.random.default_rng(0).random((400, 3)), columns=list("abc"))
for name in ("csv", "parquet", "excel"):
    getattr(frame, f"to_{name}")(path := f"x.{name}".replace("excel", "xlsx"), index=False)
    main(["compress", path, "--max-abs-error", "0", "-o", f"{name}.aoz"])
resource.setrlimit(resource.RLIMIT_FSIZE, (4000, 4000))
for job in sys.argv[1:]:
    assert main(["decompress", job.split()[0], "-o", job.split()[1]]) == 1
"""


@pytest.mark.system
def test_a_failed_write_ends_in_one_line(tmp_path):
    outputs = {"csv": ["csv", "csv.gz", "zip", "xlsx"], "parquet": ["parquet"], "excel": ["xlsx"]}
    jobs = [f"{name}.aoz out.{ending}" for name in outputs for ending in outputs[name]]
    line = [sys.executable, "-B", "-c", WRITER, *jobs]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    lines = done.stderr.splitlines()
    assert lines == [f"aodl: error: {job.split()[1]}: File too large" for job in jobs]
    assert not [*tmp_path.glob("out*"), *tmp_path.glob(".aodl*")]
