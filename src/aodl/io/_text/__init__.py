"""Tables as text: CSV files, and the sheets of a ``workbook``.

``dialect`` decodes the bytes, ``rows`` finds where each row starts, ``sheet`` and ``header`` find
the table among the titles, and pandas reads its ``body``. ``form`` writes it again.
"""
