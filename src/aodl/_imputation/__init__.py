"""Filling gaps by a calibrated stack of learners.

``inputs`` -> ``learners`` -> ``ensemble`` -> ``outputs`` are the stages. ``fitting`` runs them on
one block and gives a ``model``; ``record`` takes a model through data of any length.
"""

from aodl._imputation.estimator import Imputer, heading_of

__all__ = ["Imputer", "heading_of"]
