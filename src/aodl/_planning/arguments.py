"""AODL's constructor arguments, checked."""

import math
from dataclasses import dataclass
from typing import Any, Self

from aodl._base import checks
from aodl._coding.coder import GOALS, Coder

OPTIONS = ("nonnegative", "center")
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
            got = " and ".join(f"{goal}={params[goal]!r}" for goal in given)
            raise ValueError(f"set at most one of {', '.join(GOALS)}; got {got}")
        goal = given[0] if given else "alpha"
        value, tilt = _value(goal, params[goal])
        solver = checks.choice("solver", params["solver"], tuple(_TOL_SHARE))
        if solver == "admm" and goal != "alpha":
            raise ValueError(f"solver='admm' takes alpha only; for {goal} use solver='cd'")
        # A subclass that was written before these options does not list them.
        nonnegative, center = (checks.flag(name, params.get(name, False)) for name in OPTIONS)
        if nonnegative and center:
            raise ValueError(
                "nonnegative=True and center=True cannot go together: a sample less the mean has "
                "negative cells, which parts that only add cannot make; set one of them to False"
            )
        if nonnegative and solver == "admm":
            raise ValueError("solver='admm' gives signed codes; for nonnegative use solver='cd'")
        rank = params["rank"]
        if isinstance(rank, str) and rank != "auto":
            raise ValueError(f"rank must be 'auto' or a positive integer, got {rank!r}")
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
    def is_fixed_alpha(self) -> bool:
        return self.goal == "alpha" and self.value is not None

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
                f"rank={rank} with {n_atoms} atoms is too large: (P + Q) * rank must be below 2**31"
            )
        admm_seed = seed if self.solver == "admm" else None
        if admm_seed is not None:
            checks.fits_in_memory(f"ADMM at rank={rank}", 80 * rank * (rank + sum(n_atoms)))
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


def _value(goal: str, value: Any) -> tuple[float | None, float]:
    if value is None:
        return None, 1.0
    if goal == "max_nnz":
        if isinstance(value, int) and value == 1:
            raise ValueError(
                f"max_nnz must be at least 2, one entry each for Y and W, got {value!r}"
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
            f"alpha={value!r} has no optimum, since the free factor would take all the scale: "
            "make both weights positive, or both 0"
        )
    return left * right, right / left if left else 1.0
