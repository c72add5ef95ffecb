"""Filling gaps by a calibrated stack of learners.

``inputs`` -> ``learners`` -> ``ensemble`` -> ``outputs`` are the stages. ``fitting`` runs them on
one block and gives a ``model``; ``record`` takes a model through data of any length.

stack       an array of S samples, N rows and M times. The stacked learners are an ``Ensemble``.
row         one sensor. It is a column of a user's table, and of ``accuracy_``.
panel       a group of rows that share their learners; most data has one.
held-out    a reading that a fold of the cross-validation hides from the learners.
consecutive the caller's claim that each sample follows the one before.
continuous  the fit's finding that readings run on between samples; such a block is ``joined``.
outlier     what the public interface calls a wild reading.
"""

from aodl._imputation.estimator import Imputer, schema_of

__all__ = ["Imputer", "schema_of"]
