"""Turns off each rule of a fit in turn, to show what it earns on unseen samples."""

import time
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from statistics import geometric_mean
from typing import Any
from unittest.mock import patch

from common import Case, other_cases, run_sections, standard_cases, table

import aodl
from aodl._learning import online
from aodl._planning import initialisation, search, selection, validation

SLOW = ("indian_pines", "la_speed", "planted atoms", "digits")  # which `quick` leaves out


def only(kind: str) -> AbstractContextManager[Any]:
    return patch.object(initialisation, "kinds_for", return_value=(kind,))


RULES: dict[str, AbstractContextManager[Any]] = {
    "always Tucker's start": only("tucker"),
    "always the smooth start": only("smooth"),
    "the least loss wins, with no standard error": patch.object(validation, "_WIDEST_ERROR", 0),
    "no ridge": patch.multiple(selection, _LIGHT=0.0, _HEAVY=0.0),
    "no heavy ridge": patch.multiple(selection, _LIGHT=3.0, _HEAVY=3.0),
    "one batch": patch.object(online, "batch_count", return_value=1),
    "no momentum": patch.object(online, "_MOMENTUM", 0.0),
    "no penalty on coherence": patch.object(online, "_INCOHERENCE", 0.0),
    "no search": patch.object(search, "is_promising", return_value=False),
}


def measure(cases: list[Case], rule: AbstractContextManager[Any]) -> list[tuple[float, float]]:
    """The seconds of each fit under its budget, and its unseen RMSE."""
    results = []
    with rule:
        for _, train, test, budget in cases:
            start = time.process_time()
            model = aodl.AODL(max_nnz=budget, n_threads=1).fit(train)
            results.append((time.process_time() - start, -model.score(test)))
    return results


def ablate(cases: list[Case]) -> None:
    def rows() -> Iterator[list[Any]]:
        whole = measure(cases, nullcontext())
        for name, rule in RULES.items():
            pairs = list(zip(measure(cases, rule), whole, strict=True))
            seconds, errors = ([new[i] / old[i] for new, old in pairs] for i in (0, 1))
            worst = f"{max(errors) - 1:+.1%} ({cases[errors.index(max(errors))][0]})"
            yield [
                name,
                f"{geometric_mean(errors) - 1:+.1%}",
                worst,
                f"{geometric_mean(seconds):.2f}",
            ]

    table(["change", "unseen RMSE, mean", "worst", "time"], rows())


def full(folder: Path) -> None:
    ablate([*standard_cases(folder), *other_cases(folder)])


def quick(folder: Path) -> None:
    ablate(
        [case for case in (*standard_cases(folder), *other_cases(folder)) if case[0] not in SLOW]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_sections(__doc__, full, quick)
