"""Loads the compiled core that suits this processor; ``AODL_ISA`` overrides the choice."""

import os
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from aodl._native.scan import processor_runs

__all__ = ["AVAILABLE", "ISA", "baselines", "codec", "coding", "core", "learning", "posterior"]

_ISAS = ("baseline", "avx2", "avx512")  # slowest first
AVAILABLE = tuple(
    isa for isa in _ISAS if processor_runs(isa) and find_spec(f"{__name__}._core_{isa}")
)
if not AVAILABLE:
    raise ImportError("this aodl was built for another processor alone: install it again here")
ISA = os.environ.get("AODL_ISA") or AVAILABLE[-1]
if ISA not in AVAILABLE:
    raise ImportError(f"AODL_ISA is {ISA!r}, but this machine runs only {' and '.join(AVAILABLE)}")

core = import_module(f"{__name__}._core_{ISA}")

if TYPE_CHECKING:
    from aodl._native import baselines, codec, coding, learning, posterior
else:
    baselines, codec = core.baselines, core.codec
    coding, learning, posterior = core.coding, core.learning, core.posterior
