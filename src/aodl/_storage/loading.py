"""Saving and opening models and codes."""

from importlib import import_module
from typing import Any

from aodl._base.types import PathLike
from aodl._storage import container

_HOMES = {
    "AODL": "aodl",
    "Codes": "aodl",
    "Imputer": "aodl",
    "CMOD": "aodl.baselines",
    "OSubDiL": "aodl.baselines",
    "SeDiL": "aodl.baselines",
}


def save(path: PathLike, kind: str, state: dict[str, Any]) -> None:
    """Write a state, unless ``load`` would refuse it."""
    try:
        _build(kind, state)
    except container.MALFORMED as error:
        raise ValueError(f"this {kind} cannot be saved: {error}") from error
    container.write(path, kind, state)


def _build(kind: str, state: dict[str, Any]) -> Any:
    return getattr(import_module(_HOMES[kind]), kind)._from_state(state)  # noqa: SLF001


def load(path: PathLike) -> Any:
    """Open a model, an ``Imputer`` or codes that ``save`` wrote. Nothing in the file is run.

    Raises
    ------
    ValueError
        If the file is not aodl's, is damaged, or has a newer format.

    See Also
    --------
    AODL.save, Imputer.save, Codes.save
    decompress : Opens what ``compress`` wrote.
    """
    kind, state = container.read(path)
    if kind not in _HOMES:
        raise ValueError(f"{path} holds {kind!r}, but load opens only {', '.join(_HOMES)}")
    try:
        return _build(kind, state)
    except container.MALFORMED as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from error
