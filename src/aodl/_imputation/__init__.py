"""Filling gaps with the posterior mean under learned two-way dictionaries."""

from aodl._imputation.estimator import Imputer

__all__ = ["Imputer"]
