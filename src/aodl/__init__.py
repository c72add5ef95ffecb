"""Two-way dictionary learning with sparse, low-rank codes: X ~ L Y W R'."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from aodl._aodl import AODL
from aodl._build import VERSION as __version__
from aodl._build import build_info
from aodl._codes import Codes
from aodl._load import load
from aodl._warnings import ConvergenceWarning

_MODULES = ("baselines", "datasets", "dictionaries", "io", "metrics", "patterns", "plot", "theory")

__all__ = ["AODL", "Codes", "ConvergenceWarning", "__version__", "build_info", "load"]


def __getattr__(name: str) -> object:
    # Submodules load on first use, which keeps `import aodl` quick.
    if name == "Imputer":
        return _import_module("aodl._imputer").Imputer
    if name in _MODULES:
        return _import_module(f"aodl.{name}")
    raise AttributeError(f"module 'aodl' has no attribute {name!r}")
