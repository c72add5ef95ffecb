"""Users' arrays and their labels, checked once and read in blocks."""
