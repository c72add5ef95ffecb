"""Tables that are grids of text cells: delimited files (CSV), and the sheets of a ``workbook``.

Reading: ``dialect`` decodes the bytes, ``rows`` finds where each row starts, ``sheet`` and
``header`` find the table among the titles, and pandas reads its ``body``.
Writing: ``editing`` replaces cells in a copy, which is a ``delimited`` file or a ``worksheet``.
"""
