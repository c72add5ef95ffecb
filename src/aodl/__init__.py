"""Two-way dictionary learning with sparse, low-rank codes: X ~ L Y W R'.

``compress`` stores an array in few bytes, within an error that you choose. ``Imputer`` fills the
gaps in a table or a stack of matrices. ``AODL`` finds the patterns that the matrices share.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from aodl._base.build import VERSION as __version__
from aodl._base.build import build_info
from aodl._base.warnings import ConvergenceWarning
from aodl._coding.codes import Codes
from aodl._models.aodl import AODL
from aodl._models.aodl import _Curve as _Curve
from aodl._storage import old_pickles as _old_pickles
from aodl._storage.loading import load

__all__ = [
    "AODL",
    "Codes",
    "ConvergenceWarning",
    "Imputer",
    "__version__",
    "baselines",
    "build_info",
    "compress",
    "datasets",
    "decompress",
    "dictionaries",
    "io",
    "load",
    "metrics",
    "patterns",
    "plot",
    "theory",
    "zarr_codec",
]

_old_pickles.install()

if _TYPE_CHECKING:
    from aodl import baselines, datasets, dictionaries, io, metrics, patterns, plot, theory
    from aodl._compression import compress, decompress, zarr_codec
    from aodl._imputation import Imputer
else:

    def __getattr__(name: str) -> object:
        # The rest loads on first use, which keeps `import aodl` quick.
        if name == "Imputer":
            return _import_module("aodl._imputation").Imputer
        if name in ("compress", "decompress", "zarr_codec"):
            return getattr(_import_module("aodl._compression"), name)
        if name in __all__:
            return _import_module(f"aodl.{name}")
        raise AttributeError(f"module 'aodl' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
