"""Tables in CSV, xlsx and Parquet files (docs/files.md). ``table`` is the entry.

1. A reader, in ``text`` or ``parquet``, opens the file under the user's ``options``.
2. ``inference`` gives the columns their roles, and the rows their times.
3. That makes ``readings``: the numbers as the file has them, and a ``TableWriter``.
4. ``table`` makes a frame of them, by ``pivoting`` if it is long, and warns of ``sentinels``.

The writer puts results into a copy of the file, so that all else in it is kept.
"""
