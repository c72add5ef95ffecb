"""Compression with a guaranteed error (docs/compression.md, docs/compressed-format.md).

``writing`` reads a ``source`` in ``blocks`` that stand alone, and ``reading`` reverses it. A block
passes through ``quantisation``, then ``prediction`` and entropy coding, and is measured against its
``limits``; ``framing`` lays out the bytes. A ``container`` holds many arrays.

The words used throughout:

- A *tile* is a block's slices of the array, and its *box* is its shape on three merged axes.
- *Heights* are a block's values in units of the quantiser's step, from 0 to ``top``, before they
  are rounded. The *tolerance* is how far they may be off.
- *Kinds* is the mask that classes each cell as coded, a gap, or stored verbatim.
- *Levels* are the quantised coefficients of the transform. *Coarseness* is their step over that
  of the corrections, which are the quantised residuals.
- A *recipe* is the transform's settings, which a *leader* finds for a group of blocks.
"""

from aodl._compression import writing
from aodl._compression.api import compress, decompress
from aodl._compression.framing.stream import is_compressed
from aodl._compression.reading import describe
from aodl._compression.writing import compress_with_meta
from aodl._compression.zarr_entry import zarr_codec

vars(writing)["compress"] = compress  # where the pickles of release 0.2 look for it

__all__ = [
    "compress",
    "compress_with_meta",
    "decompress",
    "describe",
    "is_compressed",
    "zarr_codec",
]
