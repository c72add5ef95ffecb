"""Checks, threads, limits and names: what every floor uses, and that knows none of them."""
