"""Schema inference: what a table's cells, columns and rows are, from a preview of its text.

1. ``cell_types`` tells times, numbers, words and gaps apart, by ``numbers`` and ``dates``.
2. ``roles`` finds the columns of time, with ``calendar_fields``, and those of sensors.
3. ``time_index`` parses the columns of time into an index.

``timestamp_format`` goes the other way, and writes new times as the table writes its own.
"""
