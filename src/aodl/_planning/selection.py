"""The choice of initial dictionaries, signed or non-negative, and of the ridge toward them.

First the kinds of ``initialisation`` compete, for L and then for R. Then the winner meets atoms
that lie far from every kind: those of a CP decomposition, and those that a search finds.
"""

from dataclasses import dataclass, replace

import numpy as np

from aodl._base.types import Array
from aodl._coding.coder import Coder
from aodl._coding.pair import Dictionary, Pair
from aodl._data.samples import Samples
from aodl._learning.feed import Precision
from aodl._learning.loop import Plan
from aodl._learning.update import Ridge
from aodl._planning import cp, feasibility, initialisation, nonnegative_search, search
from aodl._planning.initialisation import Kinds
from aodl._planning.validation import Score, Validation, one_standard_error

# Ridge penalties, in units of the residual's variance. If single rows beat every basis, then what
# the rows share cannot be told from these samples, and free atoms would only memorise.
_LIGHT, _HEAVY = 3.0, 40.0
_ENOUGH_TO_BUILD = 12  # samples; a start of fewer is built again, with the held-out ones too
_SEARCH_MARGIN = 0.02  # a search has had many more iterations than its rival


@dataclass(frozen=True)
class Choice:
    """The start, or the kinds to build it of, and the ridge that holds atoms to it."""

    start: Pair | Kinds
    penalties: tuple[float, float] = (0.0, 0.0)  # of the ridge, for each cell of an atom
    learn_online: bool = False  # or else by alternation, which holds atoms that a search has found
    residual: float = np.inf  # the RMSE of held-out samples at the start
    built: Pair | None = None  # the validated atoms, if they need not be built again of all samples

    def ridge(self, anchor: Pair) -> Ridge | None:
        return Ridge.toward(anchor, self.penalties) if any(self.penalties) else None


def choose_start(
    block: Array,
    threads: int,
    dtype: Precision,
    coder: Coder,
    searching: Plan,
    n_atoms: tuple[int, int],
    seed: int,
) -> Choice:
    """The best start for these samples, rounded to ``dtype``. A search learns by ``searching``."""
    block = np.asarray(block, dtype)
    return choose(block, validation_of(block, threads, coder, seed), searching, n_atoms, seed)[0]


def validation_of(block: Array, threads: int, coder: Coder, seed: int) -> Validation:
    return Validation(block, threads, feasibility.with_margin(coder), seed)


def basis_sizes(shape: tuple[int, int], n_atoms: tuple[int, int], coder: Coder) -> tuple[int, int]:
    """The sizes at which kinds are built. Atoms beyond a basis are better grown after learning."""
    if feasibility.may_be_infeasible(coder):  # the extra atoms are parts, beside the identity
        return n_atoms
    return min(shape[0], n_atoms[0]), min(shape[1], n_atoms[1])


def choose(
    block: Array, validation: Validation, searching: Plan, n_atoms: tuple[int, int], seed: int
) -> tuple[Choice, Pair]:
    """The choice for this block, and the best of the kinds as built of its training samples."""
    coder, train = validation.coder, validation.train
    sizes = basis_sizes(train.samples.shape[1:], n_atoms, coder)
    kinds, start, score = _choose_kinds(validation, sizes, seed)
    choice = Choice(kinds, _penalties(validation, kinds, score), True, score.variance**0.5)
    if len(train.samples) >= _ENOUGH_TO_BUILD:
        choice = replace(choice, built=start)
    pair = start if sizes == n_atoms else initialisation.build_pair(kinds, train, n_atoms, seed)
    if coder.nonnegative:
        return _after_nonnegative_search(block, validation, choice, pair, seed), start
    return _after_search(validation, choice, pair, searching, seed), start


def _choose_kinds(
    validation: Validation, n_atoms: tuple[int, int], seed: int
) -> tuple[Kinds, Pair, Score]:
    """The best kind for each side, those as built of the training samples, and their score."""
    kinds = initialisation.kinds_for(validation.coder)
    built = initialisation.build_all([kinds, kinds], validation.train, n_atoms, seed)
    leaders: Kinds = kinds[0], kinds[0]
    scores: dict[Kinds, Score] = {}
    for side in (0, 1):
        rivals = [(leaders[0], kind) if side else (kind, leaders[1]) for kind in kinds]
        new = [rival for rival in rivals if rival not in scores]
        pairs = [_pair(built, rival) for rival in new]
        found = validation.scores(pairs, incoherent=not validation.coder.nonnegative)
        scores.update(zip(new, found, strict=True))
        leaders = rivals[one_standard_error([scores[rival].losses for rival in rivals])]
    return leaders, _pair(built, leaders), scores[leaders]


def _penalties(validation: Validation, kinds: Kinds, score: Score) -> tuple[float, float]:
    coder, test = validation.coder, validation.test
    # A tight error is met by coding the noise too, which leaves the atoms little to learn.
    is_tight = coder.goal == "max_error" and 4 * score.nnz > test.shape[1] * test.shape[2]
    weights = (_HEAVY if is_tight or kind == "identity" else _LIGHT for kind in kinds)
    summary = validation.train.summary()
    observed = summary.observed / summary.cells  # filled gaps make a start less trustworthy
    left, right = (weight * observed**2 * score.variance for weight in weights)
    return left, right


def choose_ridge(
    block: Array,
    threads: int,
    coder: Coder,
    start: Pair | Kinds,
    n_atoms: tuple[int, int],
    seed: int,
) -> Choice:
    """The best ridge toward a start that the user chose."""
    validation, pair = Validation(block, threads, coder, seed), start
    if not isinstance(pair, Pair):
        pair = initialisation.build_pair(pair, validation.train, n_atoms, seed)
    return _with_best_ridge(validation, start, pair)


def choose_nonnegative_at_random(
    block: Array, threads: int, coder: Coder, n_atoms: tuple[int, int], seed: int
) -> Pair:
    """The best non-negative atoms that are learned from random ones."""
    pairs = []
    if cp.suits(block.shape, n_atoms):
        pairs.append(cp.decompose(block, threads, n_atoms, seed))
    if nonnegative_search.is_possible(len(block), n_atoms):
        pairs.append(nonnegative_search.search(block, threads, n_atoms, seed))
    if not pairs:
        return initialisation.random_pair(Samples(block), n_atoms, [seed], nonnegative=True)
    return pairs[Validation(block, threads, coder, seed).best(pairs)]


def _after_search(
    validation: Validation, choice: Choice, pair: Pair, searching: Plan, seed: int
) -> Choice:
    """The signed atoms that a search finds, if they beat ``choice``, whose atoms are ``pair``."""
    train, test = validation.train, validation.test
    if not search.is_promising(test, validation.threads, pair, searching.coder):
        return choice
    if not search.is_affordable(train.summary().cells + test.summary.cells):
        return _with_best_ridge(validation, choice.start, pair)
    end = search.from_start(train, test, searching, pair)
    if end is None:
        return choice
    rivals = [validation.learned(pair, choice.ridge(pair)), validation.learned(end.pair)]
    if validation.best(rivals, _SEARCH_MARGIN) == 0:
        return choice
    return Choice(search.repaired(train, searching, end, seed))


def _after_nonnegative_search(
    block: Array, validation: Validation, choice: Choice, pair: Pair, seed: int
) -> Choice:
    """CP's atoms or a search's, if they are as good as ``choice``, whose atoms are ``pair``.

    They see the held-out samples too, since each of a few may hold a source of its own.
    """
    job, found = (validation.threads, pair.n_atoms, seed), []
    if cp.suits(block.shape, pair.n_atoms):
        found.append(cp.decompose(block, *job))
    if nonnegative_search.is_promising(validation, [pair, *found], seed):
        found.append(nonnegative_search.search(block, *job))
    if not found:
        return choice
    # Each is judged after learning, since none was made for the user's goal.
    rivals = [*map(validation.learned, found), validation.learned(pair, choice.ridge(pair))]
    best = validation.best(rivals)
    # Alternation keeps true atoms best under alpha. Under a budget it creeps.
    is_online = validation.coder.goal in ("max_nnz", "max_error")
    return Choice(found[best], learn_online=is_online) if best < len(found) else choice


def _with_best_ridge(validation: Validation, start: Pair | Kinds, pair: Pair) -> Choice:
    variance = validation.score(pair).variance
    options = [Choice(start, (weight * variance,) * 2) for weight in (0.0, _LIGHT, _HEAVY)]
    return options[validation.best([validation.learned(pair, o.ridge(pair)) for o in options])]


def _pair(built: list[dict[str, Dictionary]], kinds: Kinds) -> Pair:
    return Pair((built[0][kinds[0]], built[1][kinds[1]]))
