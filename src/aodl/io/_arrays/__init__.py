"""Files of arrays: NetCDF, HDF5, Zarr, MAT, npz and npy (docs/array-files.md).

Each of the ``formats`` opens as an ``ArrayFile`` (``contents``) of raw, ``lazy`` variables, and
``encoding`` says what their stored values mean. ``reading`` gives one of them, with its ``labels``.
``writing`` puts numbers into a copy of the file, so that all else in it is kept.
"""
