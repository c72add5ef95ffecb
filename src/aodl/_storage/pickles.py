"""What a pickle holds: the state that a file would, under the file format's version.

It names no private class, so modules can move. Unlike a file it may hold any object, so a
callback, a generator and xarray's own coordinates come back as they were.
"""

from typing import Any

from aodl._storage import container, old_pickles

State = dict[str, Any]
_KEY = "aodl format"  # no attribute has this name, so it tells our pickles from those of 0.1


def pack(state: State | None, attributes: State) -> State:
    """``state`` is None for an unfitted model; ``attributes`` are kept as they are."""
    return {_KEY: container.VERSION, "state": state, "attributes": attributes}


def unpack(kind: str, pickled: State) -> tuple[State | None, State]:
    """The inverse of ``pack``, for a pickle of any release."""
    if _KEY not in pickled:
        return old_pickles.upgrade(kind, pickled)
    if pickled[_KEY] > container.VERSION:
        raise ValueError(
            f"this pickled {kind} has format version {pickled[_KEY]}, newer than the "
            f"{container.VERSION} that this aodl reads: upgrade aodl"
        )
    return pickled["state"], pickled["attributes"]
