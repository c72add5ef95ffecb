"""From users' files to samples of shape (S, N, M), and back."""

from aodl.io._arrays import read
from aodl.io._csv import read_csv
from aodl.io._cuts import join, split

__all__ = ["join", "read", "read_csv", "split"]
