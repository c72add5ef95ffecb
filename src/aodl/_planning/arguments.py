"""AODL's constructor arguments, checked."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from aodl._base import checks
from aodl._base.advice import option
from aodl._base.warnings import warn
from aodl._coding.coder import GOALS, Coder
from aodl._coding.pair import Pair
from aodl._data.samples import Samples
from aodl._planning.initialisation import usable
from aodl._planning.scatter import is_sketched

OPTIONS = ("nonnegative", "center")
_INITS = ("auto", "tucker", "random")
LONG_SIDE, _FEW_ATOMS = 2048, 32  # beyond this length, a side is advised so many atoms
_MAX_SWEEPS = 2000  # for one sample
_TOL_SHARE = {"cd": 1.0, "admm": 0.1}  # ADMM compares objectives ten steps apart, and wanders


@dataclass(frozen=True)
class Request:
    """What the user asked for. None stands for what a fit must choose."""

    goal: str
    value: float | None
    tilt: float
    rank: int | None
    solver: str
    max_iter: int
    tol: float
    nonnegative: bool
    center: bool

    @classmethod
    def of(cls, params: dict[str, Any]) -> Self:
        given = [goal for goal in GOALS if params[goal] is not None]
        if len(given) > 1:
            got = " and ".join(option(goal, params[goal]) for goal in given)
            raise ValueError(f"set at most one of {', '.join(map(option, GOALS))}; got {got}")
        goal = given[0] if given else "alpha"
        value, tilt = _value(goal, params[goal])
        solver = checks.choice("solver", params["solver"], tuple(_TOL_SHARE))
        if solver == "admm" and goal != "alpha":
            raise ValueError(f"solver='admm' takes alpha only; for {goal} use solver='cd'")
        # A subclass that was written before these options does not list them.
        nonnegative, center = (checks.flag(name, params.get(name, False)) for name in OPTIONS)
        if nonnegative and center:
            raise ValueError(
                f"{option('nonnegative', True)} and {option('center', True)} cannot go together: a "
                "sample less the mean has negative cells, which parts that only add cannot make; "
                "leave one of them out"
            )
        if nonnegative and solver == "admm":
            raise ValueError("solver='admm' gives signed codes; for nonnegative use solver='cd'")
        rank = params["rank"]
        if isinstance(rank, str) and rank != "auto":
            raise ValueError(f"{option('rank')} must be 'auto' or a positive integer, got {rank!r}")
        if params["callback"] is not None and not callable(params["callback"]):
            raise TypeError(f"callback must be None or a function, got {params['callback']!r}")
        return cls(
            goal,
            value,
            tilt,
            None if isinstance(rank, str) else checks.integer("rank", rank),
            solver,
            checks.integer("max_iter", params["max_iter"]),
            checks.number("tol", params["tol"]),
            nonnegative,
            center,
        )

    @classmethod
    def for_coding(cls, params: dict[str, Any], learned_alpha: Any) -> Self:
        """With a goal: the one set, else the alpha that fit chose, else an error of 0.1."""
        request = cls.of(params)
        if request.value is not None:
            return request
        if learned_alpha is not None:
            return cls.of(params | {"alpha": learned_alpha})
        if request.solver == "admm":
            raise ValueError("solver='admm' needs an alpha, and none was set or learned")
        return cls.of(params | {"max_error": 0.1})

    @property
    def is_papers_problem(self) -> bool:
        """A given alpha, or ADMM, asks for the paper's problem as it stands."""
        return (self.goal == "alpha" and self.value is not None) or self.solver == "admm"

    def widest_rank(self, shape: tuple[int, int], n_atoms: tuple[int, int]) -> int:
        """The rank asked for, or one that limits nothing: unused components cost no time."""
        if self.rank:
            return self.rank
        full = min(*shape, *n_atoms)
        if self.goal in ("alpha", "max_l1"):
            return full
        # Sparse components overlap, so a code can gain from more of them than its rank.
        return (
            min(2 * full, int(self.value) // 2)
            if self.goal == "max_nnz" and self.value
            else 2 * full
        )

    def coder(self, value: float, rank: int, n_atoms: tuple[int, int], seed: int) -> Coder:
        if sum(n_atoms) * rank >= 2**31:
            raise ValueError(
                f"{option('rank', rank)} with {n_atoms} atoms is too large: (P + Q) * rank must be "
                "below 2**31"
            )
        admm_seed = seed if self.solver == "admm" else None
        if admm_seed is not None:
            what = f"ADMM at {option('rank', rank)}"
            checks.fits_in_memory(what, 80 * rank * (rank + sum(n_atoms)))
        tol = self.tol * _TOL_SHARE[self.solver]
        return Coder(
            self.goal,
            value,
            rank,
            tol,
            _MAX_SWEEPS,
            self.tilt,
            admm_seed=admm_seed,
            nonnegative=self.nonnegative,
        )


def check_size(shape: tuple[int, int], n_atoms: tuple[int, int], *, scatter: bool) -> None:
    """Gram matrices, sums and a whole scatter's eigenvectors are each held a few times over."""
    sides = list(zip(shape, n_atoms, strict=True))
    numbers = sum(
        4 * p * (n + p) + 4 * n * n * (scatter and not is_sketched(n, p)) for n, p in sides
    )
    what = f"dictionaries of {n_atoms} atoms for {shape} samples"
    checks.fits_in_memory(what, 8 * numbers, _fewer_atoms(n_atoms))


def warn_if_slow(shape: tuple[int, int]) -> None:
    """Square dictionaries take time as the cube of a side."""
    if max(shape) > LONG_SIDE:
        warn(
            f"by default each of the {max(shape):,} {('rows', 'columns')[shape[1] > shape[0]]} of "
            f"a sample gets an atom, which can take minutes or hours: {_fewer_atoms(shape)}"
        )


def _fewer_atoms(n_atoms: tuple[int, int]) -> str:
    few = tuple(min(count, _FEW_ATOMS) for count in n_atoms)
    return (
        f"set {option('n_atoms', few)} or {option('n_atoms', 'auto')}, since the cost of few atoms "
        "is in step with the size of the data"
    )


def affordable(shape: tuple[int, int]) -> tuple[int, int]:
    """An atom for each row and column, but for a long side only a few."""
    left, right = (_FEW_ATOMS if length > LONG_SIDE else length for length in shape)
    return left, right


def asks_for_auto(n_atoms: Any) -> bool:
    if isinstance(n_atoms, str) and n_atoms != "auto":
        raise ValueError(
            f"{option('n_atoms')} must be a pair of integers or 'auto', got {n_atoms!r}"
        )
    return isinstance(n_atoms, str)


def requested_counts(n_atoms: Any, default: tuple[int, int]) -> tuple[int, int]:
    """(P, Q) as given, or the default for None and "auto"."""
    return default if asks_for_auto(n_atoms) else checks.atom_counts(n_atoms, default)


def given_start(
    init: Any, n_atoms: Any, samples: Samples, seed: int, *, nonnegative: bool = False
) -> Pair | None:
    """The dictionaries in ``init``, with unit atoms, or None if it names a way to make them."""
    if isinstance(init, str) and init in _INITS:
        return None
    if isinstance(init, str) or not checks.is_pair(init):
        got = repr(init) if isinstance(init, str) else type(init).__name__
        raise ValueError(f"init must be 'auto', 'tucker', 'random' or a pair (L, R), got {got}")
    atoms = [checks.matrix(f"init[{side}]", init[side]) for side in (0, 1)]
    counts = requested_counts(n_atoms, (atoms[0].shape[1], atoms[1].shape[1]))
    for side, need in enumerate(zip(samples.shape[1:], counts, strict=True)):
        if atoms[side].shape != need:
            raise ValueError(
                f"init[{side}] must have shape {need} to fit X and n_atoms, got {atoms[side].shape}"
            )
        if nonnegative:
            checks.nonnegative_atoms(f"init[{side}]", atoms[side])
    rng = np.random.default_rng(seed)
    units = (usable(side.astype(np.float64), rng, nonnegative=nonnegative) for side in atoms)
    return Pair.of(*(side.astype(samples.dtype) for side in units))


def _value(goal: str, value: Any) -> tuple[float | None, float]:
    if value is None:
        return None, 1.0
    if goal == "max_nnz":
        if isinstance(value, int) and value == 1:
            raise ValueError(
                f"{option(goal)} must be at least 2, one entry each for Y and W, got {value!r}"
            )
        return float(min(checks.integer(goal, value, 2), 2**31)), 1.0
    if goal != "alpha":
        return checks.number(goal, value, positive=True), 1.0
    if not checks.is_pair(value):
        return checks.number(goal, value), 1.0
    # Scale can move between Y and W, so only the product of the two weights matters.
    left, right = (math.sqrt(checks.number(f"alpha[{i}]", value[i])) for i in (0, 1))
    if (left == 0) != (right == 0):
        raise ValueError(
            f"{option(goal, value)} has no optimum, since the free factor would take all the "
            "scale: make both weights positive, or both 0"
        )
    return left * right, right / left if left else 1.0
