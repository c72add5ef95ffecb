"""The layout of one array's bytes (docs/compressed-format.md).

``tiling`` cuts the array into blocks, and ``regions`` finds those that hold a part of it.
``stream`` frames them as checksummed records of ``fields``; labels go in a ``tree``.
"""
