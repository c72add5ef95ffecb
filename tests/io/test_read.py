"""``read`` on NumPy's and MATLAB's files."""

import io as text_io
import zipfile

import h5py
import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_array_equal

from aodl import io

STACK = np.random.default_rng(0).standard_normal((4, 5, 6))


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            file[name] = array.T
            kind = "char" if array.dtype == np.uint16 else "double"
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
        file.create_group("#refs#")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


SAVERS = {
    "npz": np.savez_compressed,
    "v5.mat": lambda path, **arrays: scipy.io.savemat(path, arrays),
    "v73.mat": save_mat73,
}


def test_npy_is_mapped_read_only(tmp_path):
    np.save(tmp_path / "x.npy", STACK)
    X = io.read(tmp_path / "x.npy", sample_axis=2)
    assert_array_equal(X, STACK.transpose(2, 0, 1))
    assert not X.flags.writeable
    with open(tmp_path / "x.npy", "r+b") as file:
        file.seek(-8, 2)
        file.write(np.float64(7).tobytes())
    assert X[-1, -1, -1] == 7


@pytest.mark.parametrize("kind", SAVERS)
def test_variables_and_axes(tmp_path, kind):
    path = tmp_path / f"x.{kind}"
    SAVERS[kind](path, X=STACK, graph=np.eye(5))
    assert_array_equal(io.read(path), STACK)
    assert_array_equal(io.read(path, sample_axis=1), STACK.transpose(1, 0, 2))
    assert_array_equal(io.read(path, variable="graph"), np.eye(5))
    with pytest.raises(ValueError, match=r"variable='Y'.*'X' \(4, 5, 6\)"):
        io.read(path, variable="Y")
    with pytest.raises(ValueError, match="sample_axis=1 needs an array of three axes"):
        io.read(path, variable="graph", sample_axis=1)
    SAVERS[kind](path, X=STACK, Y=STACK)
    with pytest.raises(ValueError, match="choose one, as in variable='X'"):
        io.read(path)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match="cannot be read as"):
        io.read(path, variable="X")


def test_text_in_mat73_is_not_taken_for_numbers(tmp_path):
    save_mat73(tmp_path / "x.mat", names=np.ones((3, 4), np.uint16), speed=STACK[0])
    assert_array_equal(io.read(tmp_path / "x.mat"), STACK[0])


def test_files_that_hold_no_samples(tmp_path):
    path = tmp_path / "x.npy"
    for array, cause in [(np.ones(3), r"shape \(3,\)"), (np.array([{}]), "cannot be read")]:
        np.save(path, array)
        with pytest.raises(ValueError, match=cause):
            io.read(path)
    path.write_text("PK,MATLAB\n1,2\n")
    with pytest.raises(ValueError, match="use read_csv"):
        io.read(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    with pytest.raises(ValueError, match="save the sheet as CSV"):
        io.read(path)


def test_a_huge_header_is_refused_with_its_size(tmp_path):
    header = text_io.BytesIO()
    spec = {"descr": "<f8", "fortran_order": False, "shape": (10**5,) * 3}
    np.lib.format.write_array_header_1_0(header, spec)
    with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
        archive.writestr("X.npy", header.getvalue())
    with pytest.raises(MemoryError, match="8 PB"):
        io.read(tmp_path / "x.npz")
