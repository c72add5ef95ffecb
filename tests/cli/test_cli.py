import csv
import errno
import os
import signal
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

import aodl
from aodl import io
from aodl._models.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("default")

FIT = "--max-nnz 12 --max-iter 3 --tol 0"
X = aodl.datasets.make_synthetic(12, (5, 6), rank=2, nnz=(4, 4), snr=30).X
X[1, 2, 3] = X[7, 0, 0] = np.nan
RECORD = np.concatenate(X, axis=1)
TIMES = pd.date_range("2024-03-11", periods=72, freq="4h", name="time")
FRAME = pd.DataFrame(RECORD.T, TIMES, list("abcde"))


@pytest.fixture
def run(command):
    np.save("x.npy", X)
    return command


@pytest.fixture
def model(run):
    run(f"fit x.npy -o m.aodl {FIT}")
    return aodl.load("m.aodl")


def files():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


def test_the_commands_give_the_library_s_results(run, model):
    assert_array_equal(model.left_, aodl.AODL(max_nnz=12, max_iter=3, tol=0).fit(X).left_)
    run("encode m.aodl x.npy -o c.aodl")
    run("decode m.aodl c.aodl -o back.npy")
    assert_array_equal(np.load("back.npy"), model.decode(model.encode(X)))
    run("impute x.npy --model m.aodl -o full.npy")
    assert_array_equal(np.load("full.npy"), model.impute(X))
    run("encode m.aodl x.npy -o c.aodl --max-error 0.5")
    wanted = model.set_params(max_nnz=None, max_error=0.5).encode(X)
    assert_array_equal(aodl.load("c.aodl").nnz, wanted.nnz)


def test_impute_uses_the_imputer_unless_given_a_model(run):
    imputer = aodl.Imputer()
    run("impute x.npy -o full.npy")
    assert_array_equal(np.load("full.npy"), imputer.fit_transform(X))
    imputer.save("i.aodl")
    run("impute x.npy -o full.npy --model i.aodl")
    assert_array_equal(np.load("full.npy"), imputer.transform(X))
    assert "Imputer(" in run("info i.aodl")
    assert "holds Imputer" in run("encode i.aodl x.npy -o c.aodl", 1)


@pytest.mark.parametrize(
    ("data", "flags"),
    [
        (X.transpose(1, 0, 2).astype(np.float32), "--sample-axis 1"),
        (RECORD, "--length 6"),
        (RECORD[:, :-1], "--length 6"),
        (RECORD.T, "--length 6 --along nodes"),
        (RECORD.T[:-1], "--length 6 --along nodes"),
    ],
)
def test_arrays_come_back_in_their_own_form(run, data, flags):
    scipy.io.savemat("x.mat", {"data": data})
    run(f"fit x.mat -o m.aodl --alpha 1e-6 --max-iter 2 {flags}")
    impute, along = aodl.load("m.aodl").impute, "nodes" if "nodes" in flags else "time"
    if data.ndim == 3:
        filled = impute(data.swapaxes(0, 1)).swapaxes(0, 1)
    else:
        filled = io.join(impute(io.split(data, 6, along=along)), data, along=along)
    flags = flags if "axis" in flags else ""  # the model knows its cut
    run(f"encode m.aodl x.mat -o c.aodl {flags}")
    run("decode m.aodl c.aodl -o back.npy")
    run(f"impute x.mat --model m.aodl -o full.npy {flags}")
    back, full, seen = np.load("back.npy"), np.load("full.npy"), ~np.isnan(data)
    assert back.dtype == full.dtype == data.dtype
    assert_allclose(back[seen], data[seen], atol=0.02)
    assert_array_equal(full, np.where(seen, data, filled))


def test_npy_streams_in_and_out(run):
    big = np.lib.format.open_memmap("big.npy", "w+", np.float64, (800, 64, 64))
    big[:, 0, 0], big[:, 1, 1] = 1, np.nan
    big.flush()
    aodl.AODL.from_dictionaries(np.eye(64, 2), np.eye(64, 2), max_nnz=2).save("m.aodl")
    tracemalloc.start()
    try:
        run("encode m.aodl big.npy -o c.aodl --n-threads 1")
        run("decode m.aodl c.aodl -o back.npy --n-threads 1")
        run("impute big.npy --model m.aodl -o full.npy --n-threads 1")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < big.nbytes / 4
    assert_allclose(np.load("back.npy", mmap_mode="r")[-1], np.nan_to_num(big[-1]))
    assert_allclose(np.load("full.npy", mmap_mode="r")[-1], aodl.load("m.aodl").impute(big)[-1])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("is_turned", [False, True])
def test_a_csv_comes_back_as_it_was(run, encoding, is_turned):
    frame = FRAME.rename(columns={"a": "Tøyen; øst"}).drop(TIMES[20])[::-1]
    form = {"sep": ";", "decimal": ",", "float_format": "%.4f", "lineterminator": "\r\n"}
    table = (frame.T if is_turned else frame).to_csv(na_rep="n/a", **form)
    text = f"Counts\r\n\r\n{table}Source: us\r\n"
    Path("x.csv").write_bytes(text.encode(encoding))
    run(f"fit x.csv -o m.aodl --length 1D {FIT}")
    run("impute x.csv --model m.aodl -o full.csv")
    run("encode m.aodl x.csv -o c.aodl")
    run("decode m.aodl c.aodl -o back.csv")

    model, read = aodl.load("m.aodl"), io.read_csv("x.csv", encoding=encoding)
    decoded = io.join(model.decode(model.encode(io.split(read, "1D"))), read)
    pd.testing.assert_frame_equal(io.read_csv("back.csv", encoding=encoding), decoded)
    filled = io.join(model.impute(io.split(read, "1D")), read)
    for fill in (filled.T if is_turned else filled).to_numpy()[
        (read.T if is_turned else read).isna()
    ]:
        text = text.replace("n/a", str(round(fill, 4)).replace(".", ","), 1)
    assert Path("full.csv").read_bytes() == text.encode(encoding)


def test_no_label_becomes_a_formula(run):
    names = ["=1+1", "+A1", "@SUM(A1)", "-B2", "-5"]
    Path("x.csv").write_text("=title\n" + FRAME.set_axis(names, axis=1).to_csv())
    run(f"fit x.csv -o m.aodl --length 6 {FIT}")
    run("impute x.csv --model m.aodl -o full.csv")
    run("encode m.aodl full.csv -o c.aodl")
    run("decode m.aodl c.aodl -o back.csv")
    for name in ("full.csv", "back.csv"):
        rows = list(csv.reader(Path(name).read_text().splitlines()))
        assert rows[:2] == [["'=title"], ["time", "'=1+1", "'+A1", "'@SUM(A1)", "'-B2", "-5"]]
        assert list(io.read_csv(name)) == names


def test_columns_are_matched_by_name_and_the_step_is_checked(run):
    FRAME.to_csv("x.csv")
    run(f"fit x.csv -o m.aodl --length 1D {FIT}")
    run("impute x.csv --model m.aodl -o full.csv")
    FRAME[list("cdeab")].to_csv("y.csv")
    run("impute y.csv --model m.aodl -o other.csv")
    pd.testing.assert_frame_equal(io.read_csv("other.csv"), io.read_csv("full.csv")[list("cdeab")])
    for frame, cause in [
        (FRAME.drop(columns="b"), "lacks the model's sensor 'b'"),
        (FRAME.assign(f=1.0), "column 'f'"),
        (FRAME[::2], "a row every 8:00:00"),
    ]:
        frame.to_csv("y.csv")
        assert cause in run("encode m.aodl y.csv -o c.aodl", 1)


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    "line",
    [
        "fit x.npy -o ./x.npy",
        "fit x.npy -o link.npy",
        "fit link.npy -o new.aodl --checkpoint x.npy",
        "fit x.npy -o new.aodl --checkpoint new.aodl",
        "encode m.aodl x.npy -o m.aodl",
        "decode m.aodl x.npy -o link.npy",
        "impute link.npy -o x.npy",
        "impute x.npy --model m.aodl -o m.aodl",
    ],
)
def test_no_input_is_overwritten(run, line, link):
    Path("m.aodl").write_text("a model")
    link("x.npy", "link.npy")
    before = files()
    assert "would overwrite" in run(line, 1)
    assert files() == before


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("", 2, "required"),
        ("fit x.npy", 2, "--output"),
        ("fit x.npy -o n.aodl --max-nnz 5 --alpha 1", 2, "not allowed with"),
        ("fit x.npy -o n.aodl --max-nnz 1", 1, "--max-nnz must be at least 2"),
        ("fit absent.npy -o n.aodl", 1, "absent.npy: No such file"),
        ("fit x.npy -o absent/n.aodl", 1, "there is no folder"),
        ("fit x.npy -o .", 1, "it is a folder"),
        ("fit x.npy -o n.npy", 1, "end it in .aodl"),
        ("fit x.npy -o n.aodl --length 3", 1, "cut a matrix"),
        ("fit x.npy -o n.aodl --decimal ,", 1, "--decimal does not apply"),
        ("fit x.csv -o n.aodl", 1, "--header or --no-header"),
        ("fit x.csv -o n.aodl --header", 1, "as in --length 1"),
        ("encode x.npy m.aodl -o c.aodl", 1, "not a file that aodl saved"),
        ("encode m.aodl x.csv -o c.aodl --header", 1, "the model needs (5, 6)"),
        ("decode m.aodl m.aodl -o back.npy", 1, "holds AODL, but a file that encode wrote"),
        ("impute m.aodl -o full.npy", 1, "data is needed"),
        ("impute x.npy -o full.csv", 1, "must end in .npy"),
        ("demo --figure figure.doc", 1, "png"),
    ],
)
def test_errors_take_one_line_and_write_nothing(run, model, line, status, cause):
    Path("x.csv").write_text("12,7,30\n11,9,28\n")
    before = files()
    assert cause in run(line, status)
    assert files() == before


def ctrl_c():
    # A shell starts background jobs with this signal ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.raise_signal(signal.SIGINT)


def full_disk():
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.mark.parametrize(
    ("stop", "status"),
    [
        (full_disk, 1),
        (ctrl_c, 130),
        (lambda: signal.raise_signal(signal.SIGTERM), 143),
    ],
)
@pytest.mark.system
def test_a_stopped_write_leaves_the_earlier_file(run, model, monkeypatch, stop, status):
    Path("full.npy").write_text("earlier")
    before = files()
    monkeypatch.setattr(aodl.AODL, "impute", lambda *_, out: (out.fill(1), stop()))
    run("impute x.npy --model m.aodl -o full.npy", status)
    assert files() == before


@pytest.mark.parametrize("line", [f"fit x.npy {FIT}", "encode m.aodl x.npy"])
def test_a_checkpoint_resumes_to_the_same_file(run, model, monkeypatch, line):
    keep = Checkpoint.keep

    def keep_then_stop(*args):
        keep(*args)
        raise KeyboardInterrupt

    run(f"{line} -o whole.aodl")
    with monkeypatch.context() as patch:
        patch.setattr(Checkpoint, "keep", keep_then_stop)
        run(f"{line} -o resumed.aodl --checkpoint half", 130)
    assert Path("half").exists()
    run(f"{line} -o resumed.aodl --checkpoint half")
    assert not Path("half").exists()
    assert files()["resumed.aodl"] == files()["whole.aodl"]


def test_progress_shows_only_on_a_terminal(run, monkeypatch):
    assert "learning" not in run(f"fit x.npy -o m.aodl {FIT}")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "learning: 100%" in run(f"fit x.npy -o m.aodl {FIT}")
    assert not aodl.load("m.aodl").verbose


def test_info(run, model):
    model.codes_.save("c.aodl")
    FRAME.to_csv("x.csv")
    assert aodl.build_info()["isa"] in run("info")
    assert repr(model) in run("info m.aodl")
    assert f"at most {model.codes_.nnz.max()}" in run("info c.aodl")
    assert "12 of 5 x 6" in run("info x.npy")
    assert "2 (0.6%)" in run("info x.csv")
    assert "12 of 5 x 6" in run("info x.csv --length 1D")


@pytest.mark.system
def test_the_module_runs_as_a_command(tmp_path):
    line = [sys.executable, "-m", "aodl", "info", tmp_path / "absent"]
    done = subprocess.run(line, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr == f"aodl: error: {tmp_path / 'absent'}: No such file or directory\n"
