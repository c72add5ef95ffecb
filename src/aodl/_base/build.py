"""A report of how this copy was built and what it runs on."""

from typing import Any

from aodl import _native
from aodl._base.threads import thread_count

VERSION = "0.3.0"


def build_info() -> dict[str, Any]:
    """How the core was built, and what it uses here.

    Returns
    -------
    dict
        ``version``; ``isa``, the module in use, and ``available_isas``, those that the variable
        ``AODL_ISA`` can choose before import; ``threads``, the default count; ``compiler``,
        ``eigen`` and ``openmp`` (None in a one-thread build).
    """
    return {
        "version": VERSION,
        "isa": _native.ISA,
        "available_isas": _native.AVAILABLE,
        "threads": thread_count(None),
        **_native.core.build_report(),
    }
