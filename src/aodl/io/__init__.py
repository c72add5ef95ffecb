"""From users' files to samples of shape (S, N, M), and back."""

from aodl.io._arrays.reading import read
from aodl.io._cuts import join, split
from aodl.io._tables.table import read_csv

__all__ = ["join", "read", "read_csv", "split"]
