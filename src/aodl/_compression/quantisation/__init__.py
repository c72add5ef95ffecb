"""Quantisation: from a block's values to heights, which are values in the quantiser's steps.

``cells`` masks what is not quantised, and ``selection`` picks one of the ``quantisers``. Stable
mode first rounds to a fixed ``lattice``. ``kept`` holds other cells off the values of ``keep``.
"""
