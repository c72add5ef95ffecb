"""Many variables under one set of limits: a whole file, or an xarray Dataset.

``limits`` gives each variable its own. Each of the ``variables`` becomes a stream of the array
codec, a record after it is cut into ``days``, and ``frame`` holds the streams with an index. The
rest is kept as it is: of ``files``, the bytes of a ``skeleton``; of ``datasets``, their labels and
attributes.
"""
