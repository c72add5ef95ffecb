"""``aodl compress`` and ``aodl decompress``.

The ``command`` passes its data to ``tables``, with their ``table_limits``, or to ``arrays``. The
``summary`` tells of the result.
"""
