"""A decoder of the compressed format that shares no code with aodl, and is written to be read.

It is part of the format's definition (docs/compressed-format.md), and the tests hold it to the same
bits as the real one. It is thousands of times slower, trusts its input, and reads neither labels
nor bytes that need a model. Python's floats are doubles, and ``F`` marks float32 arithmetic.
"""

from .frame import decode

__all__ = ["decode"]
