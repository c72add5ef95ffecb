"""Compression with a guaranteed error (docs/compression.md, docs/compressed-format.md).

``writing`` reads a ``source`` in ``blocks`` that stand alone, and ``reading`` reverses it. A block
passes through ``quantisation``, then ``prediction`` and entropy coding, and is measured against its
``limits``; ``framing`` lays out the bytes. A ``container`` holds many arrays.
"""

from aodl._compression.api import compress, decompress
from aodl._compression.framing.stream import is_compressed
from aodl._compression.reading import describe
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
