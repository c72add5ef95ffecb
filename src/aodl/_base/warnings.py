"""Warnings that point at the user's line."""

import inspect
import os
import warnings

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class ConvergenceWarning(UserWarning):
    """A solver stopped before it met its tolerance or its budget.

    A call gives it at most once, and its text names the setting to change.
    """

    __module__ = "aodl"


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)
