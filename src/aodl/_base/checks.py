"""Checks of arguments. Each error names the argument, what it got and what is needed."""

import math
import numbers
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from aodl._base.advice import option
from aodl._base.machine import memory_limit
from aodl._base.types import Array, Seed


def integer(name: str, value: Any, minimum: int = 1) -> int:
    is_integer = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_integer and minimum <= int(value) < 2**63):
        error = ValueError if is_integer else TypeError
        raise error(f"{option(name)} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def number(name: str, value: Any, *, positive: bool = False) -> float:
    """A finite number that is not negative."""
    need = f"{option(name)} must be a finite number {'above' if positive else 'of at least'} 0"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{need}, got {value!r}")
    size = int(value) if isinstance(value, numbers.Integral) else float(value)
    if not 0 <= size <= sys.float_info.max or (positive and value == 0):
        raise ValueError(f"{need}, got {value!r}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def choice(name: str, value: Any, options: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in options:
        known = ", ".join(map(repr, options))
        raise ValueError(f"{option(name)} must be one of {known}, got {value!r}")
    return value


def is_pair(value: Any) -> bool:
    listlike = isinstance(value, tuple | list) or (isinstance(value, np.ndarray) and value.ndim > 0)
    return listlike and len(value) == 2


def integer_pair(name: str, value: Any) -> tuple[int, int]:
    if not is_pair(value):
        raise ValueError(f"{name} must be a pair of integers (left, right), got {value!r}")
    name = option(name)
    return integer(f"{name}[0]", value[0]), integer(f"{name}[1]", value[1])


def atom_counts(n_atoms: Any, shape: tuple[int, int]) -> tuple[int, int]:
    """(P, Q) for samples of this shape."""
    return shape if n_atoms is None else integer_pair("n_atoms", n_atoms)


def generator(random_state: Seed) -> np.random.Generator:
    """None is seed 0, so that a run can be repeated and resumed unless asked otherwise."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31))
    return np.random.default_rng(
        0 if random_state is None else integer("random_state", random_state, 0)
    )


def real_array(name: str, value: Any) -> Array:
    """The value as an array of real numbers, copied only if it is not an array yet."""
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a regular array, but its parts differ in size") from error
    if array.dtype.kind not in "biuf":
        what = {"c": "complex numbers", "U": "text", "S": "text"}.get(array.dtype.kind)
        what = what or f"{type(value).__name__} of dtype {array.dtype}"
        raise TypeError(f"{name} must hold real numbers, got {what}")
    return array


def working_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return np.dtype(np.float32 if (dtype.kind, dtype.itemsize) == ("f", 4) else np.float64)


def matrix(name: str, value: Any) -> Array:
    """A finite, non-empty matrix of float32 or float64."""
    array = real_array(name, value)
    if array.ndim != 2 or array.size == 0:
        raise ValueError(f"{name} must be a non-empty matrix, got shape {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array.astype(working_dtype(array.dtype), copy=False)


def nonnegative_atoms(name: str, atoms: Array) -> None:
    if atoms.min() < 0:
        i, p = np.unravel_index(atoms.argmin(), atoms.shape)
        raise ValueError(
            f"{option('nonnegative', True)} needs atoms at or above zero, but {name} holds "
            f"{atoms[i, p]:.3g} at [{i}, {p}]"
        )


def size_text(n_bytes: float) -> str:
    power = min(int(math.log10(max(n_bytes, 1))) // 3, 5)
    return f"{n_bytes / 1000**power:.3g} {('bytes', 'kB', 'MB', 'GB', 'TB', 'PB')[power]}"


def fits_in_memory(what: str, n_bytes: float, remedy: str = "") -> None:
    """Refuse at once what would end in swapping or in the process being killed."""
    if n_bytes > memory_limit():
        raise MemoryError(
            f"{what} would need {size_text(n_bytes)}, but this machine has "
            f"{size_text(memory_limit())}{'; ' + remedy if remedy else ''}"
        )


def fits_unpacked(what: str, n_bytes: float, remedy: str = "") -> None:
    """The one limit on what a file may expand to, asked before the memory is taken."""
    if n_bytes > memory_limit() / 2:
        raise MemoryError(
            f"{what} would need {size_text(n_bytes)}, but a file may expand to half of the "
            f"{size_text(memory_limit())} of memory here{'; ' + remedy if remedy else ''}"
        )


def require(module: str, extra: str) -> Any:
    """Import an optional package, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"this needs {module.partition('.')[0]}, which is not installed: "
            f'run pip install ".[{extra}]" in a checkout of aodl'
        ) from error
