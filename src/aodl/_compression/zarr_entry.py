"""The way to the Zarr codec that does not need Zarr until it is called."""

from typing import Any

from aodl._base.checks import require


def zarr_codec(*, max_abs_error: float | None = None, max_rmse: float | None = None) -> Any:
    """A Zarr 3 ``serializer`` that runs ``compress`` on each chunk. Give exactly one limit.

    The limits are those of ``compress``, and hold in each chunk. This needs the ``zarr`` extra.
    Any process that has aodl installed opens the store, with no import of aodl.
    """
    require("zarr.abc.codec", "zarr")
    from aodl._compression.zarr_plugin import Codec

    return Codec(max_abs_error, max_rmse)
