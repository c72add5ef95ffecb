"""Long records of sensors and times, as a matrix, a DataFrame or a DataArray.

1. ``time_axis`` finds which axis is time, and ``times`` reads pandas' kinds of index.
2. ``time_grid`` puts the rows on a regular grid, with gaps for the times that are absent.
3. ``cutting`` splits the grid into samples and joins them, and ``labels`` names their axes.

``matching`` brings a table to the sensors and the time step of a fitted model.
"""
