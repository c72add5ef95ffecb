"""Predictive coding of a block's heights, in two ``layers``.

The first is a ``transform_predictor``, in ``bases`` that ``learning`` fits to the block. The second
corrects it cell by cell. ``dispatch`` chooses them: by ``step_search`` under a bound, and by
``rate_control`` under a limit on the RMSE.
"""
