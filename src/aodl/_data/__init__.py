"""Input validation: users' arrays and their labels, checked once and read in blocks.

reading     ``samples`` is the entry. ``stored`` unwraps any array and reads it by chunk, with
            ``sparse`` for SciPy's; ``lazy`` maps over Dask's; ``output`` checks ``out``.
labels      ``labels`` holds xarray's coordinates, and ``domain`` is what a model remembers.
quality     ``sentinels`` detects values that stand for gaps, and ``outliers`` faulty readings.
            ``gaps`` classifies patterns of missing cells, and imitates them for validation.
"""
