"""What compressing and decompressing share: a user's model, and a check of the arithmetic."""

from typing import Any

from aodl._compression.framing.tiling import Tile, Tiling
from aodl._compression.prediction.bases import ModelBases, householder_of
from aodl._models.dictionary_model import pair_of
from aodl._native import codec


class Dictionaries:
    """A model's dictionaries, which the bytes leave out. With no model there are none."""

    def __init__(self, model: Any) -> None:
        pair = None if model is None else pair_of(model)
        self.fingerprint = None if pair is None else pair.fingerprint
        self._householder = {
            axis: householder_of(side.atoms) for axis, side in enumerate(pair or (), 1)
        }

    def given(self, tiling: Tiling, tile: Tile) -> ModelBases:
        """A dictionary serves an axis that the block holds whole."""
        if not self._householder or len(tiling.order) != 3:
            return (None, None, None)
        found = zip(map(self._householder.get, tiling.order), tiling.box(tile), strict=True)
        return tuple(m if m is not None and m.shape[1] == length else None for m, length in found)


def check_arithmetic() -> None:
    if not codec.arithmetic_is_strict():
        raise RuntimeError(
            "compressed data needs IEEE arithmetic that rounds each step to the nearest: build "
            "aodl without -ffp-contract=fast, and leave the rounding mode alone"
        )
