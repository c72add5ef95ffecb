"""Compression with a guaranteed error (docs/compression.md, docs/compressed-format.md).

``source`` is cut by ``tiling`` into ``blocks`` that stand alone. In a block, ``grids`` turn values
into steps, and ``layers`` code those: a guess in learned ``bases``, then what the guess misses.
``search`` chooses how, and ``stream`` frames the result. A ``container`` holds many arrays.
"""

from aodl._compression.api import compress, decompress
from aodl._compression.reading import describe
from aodl._compression.stream import is_compressed
from aodl._compression.writing import compress_with_meta
from aodl._compression.zarr_entry import zarr_codec

__all__ = [
    "compress",
    "compress_with_meta",
    "decompress",
    "describe",
    "is_compressed",
    "zarr_codec",
]
