"""Sparse vector autoregressions: the ``model``, and its ``fit`` by ``least_squares`` on draws."""
