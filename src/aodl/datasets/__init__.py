"""Data to try things on: Oslo's city bikes, and the paper's synthetic model."""

from importlib.resources import files
from typing import Any, Literal, NamedTuple, overload

import numpy as np

from aodl._base import checks
from aodl._base.atoms import random_atoms
from aodl._base.types import Array, Seed

__all__ = ["load_oslo_bike", "make_synthetic"]


class _OsloBike(NamedTuple):
    X: Array
    dates: Array
    hours: Array
    station_id: Array
    station_name: Array
    lat: Array
    lon: Array


class _Synthetic(NamedTuple):
    X: Array
    clean: Array
    left: Array
    right: Array
    Y: Array
    W: Array


@overload
def load_oslo_bike(*, as_xarray: Literal[False] = False) -> _OsloBike: ...
@overload
def load_oslo_bike(*, as_xarray: bool) -> Any: ...
def load_oslo_bike(*, as_xarray: bool = False) -> Any:
    """Arrivals of Oslo's city bikes: 230 days x 259 sensors x 18 hours, with 0.8% gaps.

    Each sensor is a bike station.

    The data is Oslo Bysykkel's, under the Norwegian Licence for Open Government Data (NLOD) 2.0,
    aggregated by the hour by MatCoupLy.

    Parameters
    ----------
    as_xarray : bool
        Give one DataArray, so that a model which is fitted on it keeps the labels. Its dimensions
        are "day", "station" (by name) and "hour". This needs the ``xarray`` extra.

    Returns
    -------
    named tuple or DataArray
        ``X`` (float64, NaN for gaps), ``dates``, ``hours``, and for each station ``station_id``,
        ``station_name``, ``lat`` and ``lon``.

    See Also
    --------
    make_synthetic : Samples whose true atoms are known.
    """
    with (files(__name__) / "oslo_bike.npz").open("rb") as file, np.load(file) as stored:
        data = _OsloBike(*(stored[name] for name in _OsloBike._fields))
    data = data._replace(X=data.X.astype(np.float64))
    if not as_xarray:
        return data
    coords = {"day": data.dates.astype("M8[ns]"), "station": data.station_name, "hour": data.hours}
    more = {name: ("station", getattr(data, name)) for name in ("station_id", "lat", "lon")}
    array = checks.require("xarray", "xarray").DataArray
    return array(data.X, coords | more, tuple(coords), "arrivals")


def make_synthetic(
    n_samples: int = 100,
    shape: tuple[int, int] = (20, 30),
    *,
    n_atoms: tuple[int, int] | None = None,
    rank: int = 3,
    nnz: tuple[int, int] = (15, 15),
    snr: float | None = None,
    random_state: Seed = None,
) -> _Synthetic:
    """Samples L Y W R' plus Gaussian noise, with random unit atoms. The defaults are the paper's.

    Parameters
    ----------
    n_samples : int
        S, the number of samples.
    shape : (int, int)
        The rows N and the columns M of a sample.
    n_atoms : (int, int), optional
        The atoms P of L and Q of R. By default, ``shape``.
    rank : int
        The columns of each Y, and the rows of each W.
    nnz : (int, int)
        The standard normal entries of each Y and each W, at random places.
    snr : float, optional
        The power of all clean samples over that of the noise, in dB. By default there is no noise.
    random_state : int, Generator or None
        None is seed 0.

    Returns
    -------
    named tuple
        ``X``, ``clean`` (without the noise), ``left``, ``right``, ``Y`` and ``W``.

    See Also
    --------
    aodl.metrics.recovery_f1 : Scores learned atoms against ``left`` and ``right``.

    References
    ----------
    Ma, Magner, McNeil and Bogdanov, "Multi-Dictionary Learning for Low Rank Sparse Coding".

    Examples
    --------
    >>> make_synthetic(5, snr=30).X.shape
    (5, 20, 30)
    """
    n_samples, rank = checks.integer("n_samples", n_samples), checks.integer("rank", rank)
    shape = checks.integer_pair("shape", shape)
    atoms, counts = checks.atom_counts(n_atoms, shape), checks.integer_pair("nnz", nnz)
    if any(count > n * rank for count, n in zip(counts, atoms, strict=True)):
        raise ValueError(
            f"nnz is {counts}, but Y and W hold only {atoms[0] * rank} and {atoms[1] * rank} cells"
        )
    if snr is not None and not (isinstance(snr, int | float | np.number) and snr > -np.inf):
        raise ValueError(f"snr must be None or a number of decibels, got {snr!r}")
    checks.fits_in_memory("the samples", 24 * n_samples * shape[0] * shape[1])
    rng = checks.generator(random_state)

    def factor(side: int) -> Any:
        values = np.zeros((n_samples, atoms[side] * rank))
        values[:, : counts[side]] = rng.standard_normal((n_samples, counts[side]))
        return rng.permuted(values, axis=1).reshape(n_samples, atoms[side], rank)

    left, right = (random_atoms(n, count, rng) for n, count in zip(shape, atoms, strict=True))
    Y, W = factor(0), factor(1).mT
    clean = (left @ Y) @ (W @ right.T)
    noise = 0.0 if snr is None else np.sqrt(np.mean(clean**2)) * 10 ** (-snr / 20)
    return _Synthetic(clean + noise * rng.standard_normal(clean.shape), clean, left, right, Y, W)
