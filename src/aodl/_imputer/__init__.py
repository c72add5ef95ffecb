"""Filling gaps with the posterior mean under learned two-way dictionaries."""

from aodl._imputer.estimator import Imputer

__all__ = ["Imputer"]
