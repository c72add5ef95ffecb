"""Tables whose cells are read as text: CSV files, and the sheets of an xlsx workbook.

``reading`` runs these steps, and ``writers`` put other numbers in a copy of the file.

1. ``dialect`` sniffs a CSV's encoding and delimiter; ``workbook`` gives a sheet's cells as text.
2. ``rows`` finds where each row starts.
3. ``area`` finds the table among titles and notes, and ``header`` its names.
4. ``body`` has pandas parse the numbers.
"""
