"""From users' files to samples of shape (S, N, M), and back.

``read`` opens an array and ``read_csv`` a table. ``split`` cuts a long record of sensors and times
into samples, and ``join`` puts them back.
"""

from aodl.io._arrays.reading import read
from aodl.io._records.cutting import join, split
from aodl.io._tables.table import read_csv

__all__ = ["join", "read", "read_csv", "split"]
