"""The output is the input, but for the numbers that were to change: by the format's own library."""

import numpy as np
import pytest
from array_files import ENCODINGS, KINDS, decoded, exactly
from numpy.testing import assert_array_equal

import aodl

pytestmark = pytest.mark.filterwarnings("ignore", "default::UserWarning:aodl")

# Each format with some encodings, so that each encoding meets two formats.
CASES = [(kind, seed) for k, kind in enumerate(list(KINDS)[:5]) for seed in (k, k + 3)]
CASES += [("4.nc", 5), ("h5", 4), ("npz", 0), ("mat", 1)]


@pytest.fixture(params=CASES, ids=lambda case: "{}-{}".format(*case))
def case(request, command):
    """The ending of the file x, a function that views such a file, and the attributes of its v."""
    ending, seed = request.param
    (write, view), encoding = KINDS[ending], ENCODINGS[seed % len(ENCODINGS)]
    write(f"x.{ending}", np.random.default_rng(seed), encoding)
    return ending, view, {} if ending in ("npz", "mat") else encoding[1]


def test_a_limit_of_zero_keeps_everything(command, case):
    ending, view, _ = case
    command(f"compress x.{ending} --max-abs-error 0 -o x.aoz")
    assert "warning" not in command(f"decompress x.aoz -o back.{ending}")
    assert exactly(view(f"back.{ending}")) == exactly(view(f"x.{ending}"))


def test_a_limit_changes_the_readings_of_one_variable(command, case):
    ending, view, attrs = case
    limit = 4 * abs(float(attrs.get("scale_factor", 1)))
    said = command(f"compress x.{ending} --max-abs-error {limit} -o x.aoz")
    command(f"decompress x.aoz -o back.{ending}")
    given, back = view(f"x.{ending}"), view(f"back.{ending}")
    before, after = given["v"].pop("values"), back["v"].pop("values")
    if "attrs" in back["v"]:
        assert back["v"]["attrs"].pop("aodl_max_abs_error") == limit
    assert exactly(back) == exactly(given)
    want, got = decoded(before, attrs), decoded(after, attrs)
    assert after.dtype == before.dtype
    assert_array_equal(np.isnan(got), np.isnan(want))
    assert_array_equal(after[np.isnan(want)], before[np.isnan(want)])
    assert limit / 2 < (error := np.nanmax(np.abs(got - want))) <= limit
    assert f"largest error:   {error:.3g}" in said
    np.testing.assert_allclose(aodl.decompress("x.aoz"), got, rtol=1e-6)


def test_impute_changes_the_gaps_of_one_variable(command, case, monkeypatch):
    ending, view, attrs = case

    def fit_transform(self, X, *, out, return_std):  # far beyond what can be stored, and at a code
        fills = np.resize([-1e9, 1e9, 3, 0], X.shape)
        out[...], self.validation_rmse_, self.accuracy_ = np.where(np.isnan(X), fills, X), 0, {}

    monkeypatch.setattr(aodl.Imputer, "fit_transform", fit_transform)
    command(f"impute x.{ending} -o full.{ending}")
    given, full = view(f"x.{ending}"), view(f"full.{ending}")
    before, after = given["v"].pop("values"), full["v"].pop("values")
    assert exactly(full) == exactly(given)
    is_read = ~np.isnan(decoded(before, attrs))
    assert exactly(after[is_read]) == exactly(before[is_read])
    assert not np.isnan(decoded(after, attrs)).any()
