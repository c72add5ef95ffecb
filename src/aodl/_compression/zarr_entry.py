"""The way to the Zarr codec that does not need Zarr until it is called."""

from typing import Any

from aodl._base.checks import require


def zarr_codec(
    *,
    max_abs_error: float | None = None,
    max_rmse: float | None = None,
    max_rel_error: float | None = None,
    keep: Any = (),
    stable: bool | None = None,
    fast: bool = False,
) -> Any:
    """A Zarr 3 ``serializer`` that runs ``compress`` on each chunk. Give exactly one limit.

    This needs the ``zarr`` extra. Any process that has aodl installed opens the store, with no
    import of aodl.

    Parameters
    ----------
    max_abs_error, max_rmse, max_rel_error : float, optional
        As for ``compress``. A limit holds in each chunk, on the numbers that Zarr hands over. For
        a variable that xarray packs with ``scale_factor``, those are the packed integers: divide
        ``max_abs_error`` by the ``scale_factor``, or drop the packing from the encoding. Behind a
        filter, they are the filter's output, so use a limit of 0 there.
    keep : number or list of numbers, optional
        More values that come back exactly, and that no other cell takes. The array's
        ``fill_value`` and the usual values of xarray's ``_FillValue`` are kept without it.
    stable : bool, optional
        By default, true under a bound on each cell, so that the bound survives appending, writing
        regions, rechunking and copying. False takes fewer bytes, for a store that is written once.
        Then, and always under ``max_rmse``, each rewriting of a chunk adds to its error.
    fast : bool, default False
        As for ``compress``.

    See Also
    --------
    compress : The same for a whole array, to bytes or a file.
    """
    require("zarr.abc.codec", "zarr")
    from aodl._compression.zarr_plugin import Codec

    return Codec(max_abs_error, max_rmse, max_rel_error, keep, stable, fast)
