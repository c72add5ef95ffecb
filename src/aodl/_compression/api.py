"""``aodl.compress`` and ``aodl.decompress``: one array goes to the codec, many to a container."""

import sys
from collections.abc import Mapping
from typing import Any, BinaryIO, overload

from aodl._base.types import PathLike
from aodl._compression import reading, writing
from aodl._compression.container import datasets, files, limits, variables
from aodl._compression.container.frame import Container, opened

_Limit = float | Mapping[str, float] | None


@overload
def compress(
    X: Any,
    *,
    max_abs_error: _Limit = None,
    max_rmse: _Limit = None,
    max_rel_error: _Limit = None,
    keep: Any = (),
    stable: bool = False,
    fast: bool = False,
    mask: Any = None,
    model: Any = None,
    n_threads: int | None = None,
    out: None = None,
) -> bytes: ...
@overload
def compress(
    X: Any,
    *,
    max_abs_error: _Limit = None,
    max_rmse: _Limit = None,
    max_rel_error: _Limit = None,
    keep: Any = (),
    stable: bool = False,
    fast: bool = False,
    mask: Any = None,
    model: Any = None,
    n_threads: int | None = None,
    out: PathLike | BinaryIO,
) -> None: ...
def compress(
    X: Any,
    *,
    max_abs_error: _Limit = None,
    max_rmse: _Limit = None,
    max_rel_error: _Limit = None,
    keep: Any = (),
    stable: bool = False,
    fast: bool = False,
    mask: Any = None,
    model: Any = None,
    n_threads: int | None = None,
    out: PathLike | BinaryIO | None = None,
) -> bytes | None:
    """Compress an array or an xarray Dataset to bytes, with a guaranteed error.

    An array takes exactly one of the three limits. For a Dataset, each limit and ``keep`` can map
    the names of variables to numbers. Variables that have no limit are kept exactly.

    Parameters
    ----------
    X : array-like or xarray.Dataset
        Floats, integers or booleans of any shape; the first axis counts the samples. Memory maps
        and HDF5, Zarr, Dask or xarray arrays are read a block at a time. NaN or a masked array
        marks gaps.
    max_abs_error : float or mapping, optional
        No observed cell comes back further than this from its value. 0 is lossless.
    max_rmse : float or mapping, optional
        The limit on the root mean square error over all observed cells.
    max_rel_error : float or mapping, optional
        No observed cell is off by more than this share of its own size, such as 0.01 for 1%.
        Zeros and signs are kept.
    keep : number, list of numbers, or mapping, optional
        Values, such as 0 or -9999, that come back exactly, and that no other cell takes.
    stable : bool, default False
        Round to a grid that the limit alone fixes, so that compressing the result again changes
        nothing, however it is cut up. It takes more bytes, and cannot go with ``max_rmse``.
    fast : bool, default False
        Learn nothing: several times as fast each way, in more bytes. It cannot go with ``model``.
    mask : array-like of the shape of X or of one sample, optional
        True where a cell is observed.
    model : a fitted AODL or baseline, optional
        Its dictionaries are used instead of learned ones, and are left out of the bytes, so
        ``decompress`` needs the same model.
    n_threads : int, optional
        By default, all that the process may use. The bytes do not depend on it.
    out : path or binary file, optional
        Where to write the bytes, a block at a time, instead of returning them. A path is replaced
        only once all is written.

    See Also
    --------
    decompress : The way back.
    zarr_codec : The same coding for the chunks of a Zarr store.

    References
    ----------
    The learned bases are those of the sequentially truncated HOSVD: Vannieuwenhoven, Vandebril and
    Meerbergen, "A new truncation strategy for the higher-order singular value decomposition", 2012.
    The bound comes from prediction and uniform quantisation, as in SZ: Di and Cappello, "Fast
    error-bounded lossy HPC data compression with SZ", 2016.

    Examples
    --------
    >>> import aodl, numpy as np
    >>> X = np.sin(np.arange(6000.0) / 7).reshape(10, 20, 30)
    >>> blob = aodl.compress(X, max_abs_error=0.01)
    >>> bool(abs(aodl.decompress(blob) - X).max() <= 0.01), len(blob) < X.nbytes / 50
    (True, True)
    """
    given: dict[str, Any] = {"max_abs_error": max_abs_error, "max_rmse": max_rmse}
    given["max_rel_error"] = max_rel_error
    options: dict[str, Any] = {"keep": keep, "stable": stable, "fast": fast, "out": out}
    options["n_threads"] = n_threads
    if not isinstance(X, getattr(sys.modules.get("xarray"), "Dataset", ())):
        if by_name := [
            kind for kind, limit in (given | options).items() if isinstance(limit, Mapping)
        ]:
            raise TypeError(
                f"{by_name[0]} names variables, so X must be an xarray Dataset, got "
                f"{type(X).__name__}: give one number for an array"
            )
        return writing.compress_with_meta(X, **given, mask=mask, model=model, **options)
    _refuse("a Dataset", mask=mask, model=model)
    if all(limit is None for limit in given.values()):
        raise ValueError(
            "give a limit by variable, as in max_abs_error={'name': 0.05} (max_abs_error=0 keeps "
            "all exactly)"
        )
    return datasets.compress_dataset(X, limits.gather(**given), **options)


def decompress(
    blob: Any,
    *,
    model: Any = None,
    samples: slice | None = None,
    region: Any = None,
    out: Any = None,
    n_threads: int | None = None,
) -> Any:
    """The array or Dataset that ``compress`` was given, within its limits.

    Shape, dtype, gaps and labels are as they were. Gaps come back as NaN. A masked array, or
    integers with a mask, come back as a masked array. Of a file that the command compressed, this
    gives the one variable that its limit was for or, if there is no such one, a Dataset.

    Parameters
    ----------
    blob : bytes-like, path or binary file
        What ``compress`` returned or wrote. Damage raises ValueError.
    model : a fitted AODL or baseline, optional
        The one that ``compress`` was given, if any.
    samples : slice, optional
        Along the first axis. Only the blocks that hold these samples are read.
    region : integer, slice or tuple of them, optional
        A part along any axes, indexed as in NumPy: ``(slice(None), 40, 17)`` or
        ``np.s_[:, 40, 17]`` is one place's series. Only the blocks that hold it are read.
    out : array, optional
        A NumPy array, memory map, or HDF5 or Zarr array to fill, a block at a time.
    n_threads : int, optional
        By default, all that the process may use. The result does not depend on it.

    See Also
    --------
    compress : Writes the bytes.
    """
    options = {"model": model, "samples": samples, "region": region, "out": out}
    with opened(blob) as found:
        if not isinstance(found, Container):
            return reading.decompress(found, **options, n_threads=n_threads, stands_alone=True)
        if found.main is not None:
            member = files.members_of(found)[found.main]
            return variables.read_values(found, member, **options, n_threads=n_threads)
        _refuse(f"{found.name}, which holds several variables", **options)
        if found.format == datasets.FORMAT:
            return datasets.decompress_dataset(found, n_threads)
        with files.restored(found, None, n_threads) as file:
            return datasets.dataset_of(file)


def _refuse(what: str, **options: Any) -> None:
    for name, value in options.items():
        if value is not None:
            raise ValueError(f"{name} is for one array, and does not apply to {what}")
