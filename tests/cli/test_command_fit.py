"""``--nonnegative`` and ``--center``, from ``fit`` to each command that takes the model."""

import numpy as np
import pytest

import aodl

RNG = np.random.default_rng(0)
X = 5 + RNG.random((10, 6, 2)) @ RNG.random((10, 2, 8))
FIT = "fit x.npy --max-nnz 8 --max-iter 2 -o m.aodl"

pytestmark = pytest.mark.filterwarnings("ignore::aodl.ConvergenceWarning")


@pytest.mark.parametrize(
    ("option", "other"), [("nonnegative", "center"), ("center", "nonnegative")]
)
def test_a_flag_gives_the_librarys_model(command, option, other):
    np.save("x.npy", X)
    command(f"{FIT} --{option}")
    expected = aodl.AODL(max_nnz=8, max_iter=2, **{option: True}).fit(X)
    assert aodl.load("m.aodl").get_params() == expected.get_params()
    facts = command("info m.aodl")
    assert (f"\n{option}: " in facts, other in facts) == (True, False)
    command("encode m.aodl x.npy -o c.aodl")
    command("decode m.aodl c.aodl -o back.npy")
    np.testing.assert_allclose(np.load("back.npy"), expected.decode(expected.encode(X)))
    command("compress x.npy --model m.aodl --max-abs-error 0.01 -o x.aoz")
    command("decompress x.aoz --model m.aodl -o back.npy")
    assert np.abs(np.load("back.npy") - X).max() <= 0.01


def test_messages_name_the_flags(command):
    np.save("x.npy", X - 5.5)
    assert "not allowed with" in command(f"{FIT} --nonnegative --center", 2)
    assert "--nonnegative cannot fit" in command(f"{FIT} --nonnegative")


def test_info_shows_that_codes_belong_to_a_centred_model(command):
    np.save("x.npy", X)
    command(f"{FIT} --center")
    command("encode m.aodl x.npy -o c.aodl")
    command("compress x.npy --model m.aodl --max-abs-error 0.01 -o x.aoz")
    for made in ("c.aodl", "x.aoz"):
        fingerprint = command(f"info {made}").split("dictionaries:")[1].split()[0]
        assert fingerprint in command("info m.aodl")


@pytest.mark.parametrize(
    ("words", "n_atoms"),
    [
        ("--n-atoms 3 4 x.npy", (3, 4)),
        ("x.npy --n-atoms 3 4", (3, 4)),
        ("--n-atoms auto x.npy", "auto"),
        ("x.npy --n-atoms=auto", "auto"),
    ],
)
def test_atoms_are_two_integers_or_auto_wherever_the_data_stands(command, words, n_atoms):
    np.save("x.npy", X)
    command(f"fit {words} --max-nnz 8 --max-iter 2 -o m.aodl")
    assert aodl.load("m.aodl").n_atoms == n_atoms
