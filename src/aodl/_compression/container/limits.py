"""Which limit on the error holds for which variable."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._compression.limits import numbers_to_keep
from aodl.io._arrays.contents import ArrayFile

LimitArgument = tuple[str, float]  # an argument of compress, and its value
Limits = Mapping[str | None, LimitArgument]  # by variable; None has the limit that names none

EXACT: LimitArgument = ("max_abs_error", 0.0)


@dataclass(frozen=True)
class LimitsByVariable:
    """``main`` is the variable that stands for the file where one array is needed."""

    limits: dict[str, LimitArgument]  # of the variables that have one
    main: str | None


def gather(**arguments: Any) -> dict[str | None, LimitArgument]:
    """From the arguments of ``compress``: each is None, a number, or numbers by variable."""
    limits: dict[str | None, LimitArgument] = {}
    for kind, given in ((kind, given) for kind, given in arguments.items() if given is not None):
        for name, value in (given if isinstance(given, Mapping) else {None: given}).items():
            key = None if name is None else str(name)
            if key in limits:
                whose = "without a name" if key is None else f"for {key!r}"
                raise ValueError(
                    f"{option(limits[key][0])} and {option(kind)} both give a limit {whose}, but "
                    "only one can hold"
                )
            # The standard deviation of an xarray variable is an array without axes.
            is_boxed = getattr(value, "shape", None) == () and value.dtype.kind in "iuf"
            limits[key] = kind, checks.number(kind, float(value) if is_boxed else value)
    return limits


def plan(
    file: ArrayFile, limits: Limits, named: list[str], *, is_share: bool = False
) -> LimitsByVariable:
    """A limit that names no variable is for those that were ``named``, or else for the likely one.

    One without units, as if ``is_share``, can be for all measured variables at once.
    """
    own = {file.choose(name): limit for name, limit in limits.items() if name is not None}
    if None not in limits:
        return LimitsByVariable(own, named[0] if len(named) == 1 else None)
    kind, value = limits[None]
    meant = named or file.likely
    main = meant[0] if len(meant) == 1 else None
    if not named and (kind == "max_rel_error" or (is_share and main is None)):
        meant = [name for name in file.data if _is_measured(file, name)] or meant
        main = main if meant == [main] else None
    elif not named and main is None and value:
        left = [name for name in meant if name not in own]
        if len(left) != 1:
            example = option(kind, dict.fromkeys((left or meant)[:1], value))
            listing = ", ".join(map(repr, file.data[:12])) + ", ..." * (len(file.data) > 12)
            raise ValueError(
                f"{file.path} holds {listing or 'no array of numbers'}, and a limit is in the "
                f"units of one: name each variable that may change, as in {example}"
            )
    return LimitsByVariable(dict.fromkeys(meant, (kind, value)) | own, main)


def _is_measured(file: ArrayFile, name: str) -> bool:
    """Whole numbers may be counts, flags or keys, and times have an arbitrary zero."""
    variable = file.variables[name]
    is_real = np.issubdtype(variable.stored.dtype, np.floating)
    return (is_real or variable.encoding.packing is not None) and not variable.is_time


def kept_values(file: ArrayFile, keep: Any) -> dict[str, list[float]]:
    """By variable, the values that come back exactly. Those under no name are kept in all."""
    given = keep if isinstance(keep, Mapping) else {None: keep}
    lists = {
        n and file.choose(str(n)): list(numbers_to_keep(values)) for n, values in given.items()
    }
    return {name: lists.get(None, []) + lists.get(name, []) for name in file.numeric}
