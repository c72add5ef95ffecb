import numpy as np
import pytest
from scipy import fft, sparse

from aodl import dictionaries


def random_graph(n, seed=0):
    rng = np.random.default_rng(seed)
    upper = np.triu(rng.random((n, n)) * (rng.random((n, n)) < 0.4), 1)
    return upper + upper.T


def test_gft_diagonalises_the_laplacian_in_rising_order():
    A = random_graph(15)
    laplacian = sparse.csgraph.laplacian(A)
    atoms = dictionaries.gft(A)
    expected = np.diag(np.linalg.eigvalsh(laplacian))
    np.testing.assert_allclose(atoms.T @ laplacian @ atoms, expected, atol=1e-12)
    np.testing.assert_allclose(atoms.T @ atoms, np.eye(15), atol=1e-12)


def test_gft_ignores_storage_scale_and_self_loops():
    A = random_graph(12)
    expected = dictionaries.gft(A)[:, :5]
    for same in (sparse.csr_array(A), sparse.coo_matrix(A), A + np.eye(12), A * 1e-12, A.tolist()):
        np.testing.assert_allclose(dictionaries.gft(same, 5), expected, atol=1e-9)


def test_gft_of_a_path_is_the_dct():
    path = np.eye(9, k=1, dtype=bool) | np.eye(9, k=-1, dtype=bool)
    cosines = dictionaries.gft(path).T @ dictionaries.dct(9)
    np.testing.assert_allclose(np.abs(cosines), np.eye(9), atol=1e-12)


def test_gft_gives_each_component_its_own_atoms():
    A = np.zeros((4, 4))
    A[0, 2] = A[2, 0] = 3
    h = 0.5**0.5
    expected = [[h, 0, h, 0], [0, 1, 0, 0], [0, 0, 0, 1], [h, 0, -h, 0]]
    np.testing.assert_allclose(dictionaries.gft(A).T, expected, atol=1e-12)
    np.testing.assert_array_equal(dictionaries.gft(np.zeros((3, 3))), np.eye(3))


def test_ramanujan_matches_the_table_of_sums():
    atoms = dictionaries.ramanujan(12, 12)
    table = {2: [2, -1, -1], 3: [-1, 2, -1], 4: [2, 0, -2, 0], 10: [2, 1, -1, -2, -1, 1]}
    for column, period in table.items():
        tiled = np.resize(period, 12)
        np.testing.assert_allclose(atoms[:, column], tiled / np.linalg.norm(tiled), atol=1e-12)


def test_a_periodic_signal_needs_only_the_divisors_of_its_period():
    signal = np.resize(np.random.default_rng(0).standard_normal(6), 25)
    atoms = dictionaries.ramanujan(25)[:, [0, 1, 2, 3, 10, 11]]
    np.testing.assert_allclose(atoms @ np.linalg.lstsq(atoms, signal)[0], signal, atol=1e-12)


@pytest.mark.parametrize("n", [1, 2, 7, 8])
def test_dct_and_fourier_match_scipy(n):
    np.testing.assert_allclose(dictionaries.dct(n), fft.dct(np.eye(n), norm="ortho"), atol=1e-12)
    waves = fft.rfft(np.eye(n)).conj().copy().view(float)
    waves = waves[:, np.abs(waves).max(axis=0) > 1e-9]
    expected = waves / np.linalg.norm(waves, axis=0)
    np.testing.assert_allclose(dictionaries.fourier(n), expected, atol=1e-12)


def test_bsplines_are_local_and_span_the_cubics():
    atoms, cubic = dictionaries.bspline(50, 12), (np.arange(50) / 20 - 1) ** 3
    np.testing.assert_allclose(atoms @ np.linalg.lstsq(atoms, cubic)[0], cubic, atol=1e-10)
    assert atoms.min() == 0
    assert np.count_nonzero(atoms, axis=1).max() == 4


@pytest.mark.parametrize(
    ("name", "length", "count"),
    [(name, 10, count) for name in ("ramanujan", "fourier", "dct") for count in (3, 10, 41)]
    + [("ramanujan", 1, 30), ("fourier", 2, 8), ("bspline", 10, 10), ("bspline", 10, 4)],
)
def test_atoms_have_unit_norm(name, length, count):
    atoms = getattr(dictionaries, name)(length, count)
    assert atoms.shape == (length, count)
    np.testing.assert_allclose(np.linalg.norm(atoms, axis=0), 1)


@pytest.mark.parametrize(
    ("name", "args", "error", "message"),
    [
        ("gft", ([[0, 1], [0, 0]],), ValueError, "symmetric"),
        ("gft", ([[0, -1], [-1, 0]],), ValueError, "at least 0"),
        ("gft", (np.ones((2, 3)),), ValueError, "square"),
        ("gft", ([[0, np.nan], [np.nan, 0]],), ValueError, "finite"),
        ("gft", (np.ones((2, 2)), 3), ValueError, "at most 2"),
        ("gft", (sparse.coo_array((10**7, 10**7)),), MemoryError, "would need"),
        ("dct", (0,), ValueError, "length"),
        ("dct", (10**7,), MemoryError, "would need"),
        ("fourier", (1, 3), ValueError, "n_atoms"),
        ("ramanujan", (5, 2.5), TypeError, "n_atoms"),
        ("bspline", (10, 3), ValueError, "degree=3"),
    ],
)
def test_bad_input(name, args, error, message):
    with pytest.raises(error, match=message):
        getattr(dictionaries, name)(*args)
