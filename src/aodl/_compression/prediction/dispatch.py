"""Which coder makes a block's layers: the fast one, a shared recipe, or a search of its own."""

from collections.abc import Callable
from dataclasses import replace

from aodl._base.types import Array
from aodl._compression.prediction import layers, rate_control
from aodl._compression.prediction.bases import ModelBases
from aodl._compression.prediction.layers import NO_PREDICTION, Layer, Target
from aodl._compression.prediction.step_search import StepSearch
from aodl._compression.prediction.transform_predictor import Recipe, follow


def encode(
    target: Target,
    given: ModelBases,
    recipe: Recipe | None,
    fast: bool = False,
    announce: Callable[[Recipe], None] | None = None,
) -> tuple[bytes, Array]:
    """The bytes, and the heights that they decode to.

    A leader is to ``announce`` a recipe, which other blocks wait for. To keep that wait short, it
    searches half of its cells. It then follows the recipe as they do.
    """
    if fast:
        layer = _fast(target).after(NO_PREDICTION)
        return layer.data, layer.heights
    if announce is not None:
        recipe = _recipe_from_half(target, given)
        announce(recipe)
    if recipe is not None:
        layer = _by_recipe(target, given, recipe)
        # Far more bits than the recipe took where it was found show that it does not suit here.
        if 8 * len(layer.data) / target.n_coded < 2 * recipe.bits + 0.05:
            return layer.data, layer.heights
    layer = _by_search(target, given)
    return layer.data, layer.heights


def _fast(target: Target) -> Layer:
    if target.is_rmse:
        return rate_control.multilevel(target)
    return layers.multilevel(target, target.step)


def _by_recipe(target: Target, given: ModelBases, recipe: Recipe) -> Layer:
    if target.is_rmse:
        return rate_control.by_recipe(target, given, recipe)
    prediction = follow(recipe, target, given)
    prefer_sparse = prediction.heights is not None
    return layers.corrected(target, prediction.heights, prefer_sparse=prefer_sparse).after(
        prediction
    )


def _by_search(target: Target, given: ModelBases) -> Layer:
    if target.is_rmse:
        return rate_control.search(target, given)[0]
    search = StepSearch(target, given)
    best = search.best()
    return search.corrections(best).after(best.prediction)


def _recipe_from_half(target: Target, given: ModelBases) -> Recipe:
    """From the middle of the longest axis that a model's atoms do not fix."""
    box = target.heights.shape
    axis = max(range(3), key=lambda axis: box[axis] * (given[axis] is None))
    middle = (slice(None),) * axis + (slice(box[axis] // 4, box[axis] - box[axis] // 4),)
    kinds = None if target.kinds is None else target.kinds[middle].copy()
    half = replace(target, heights=target.heights[middle].copy(), kinds=kinds)
    if 4 * half.n_coded < target.n_coded:  # it lies in gaps
        half = target
    if half.is_rmse:
        layer, recipe = rate_control.search(half, given)
        size = float(len(layer.data))
    else:
        best = StepSearch(half, given).best()
        recipe, size = best.recipe, best.size
    if recipe.structures is not None and half is not target:
        structures = list(recipe.structures)
        # The whole axis is twice as long, so its wavelet needs another level for the same low band.
        if levels := structures[axis].levels:
            structures[axis] = replace(structures[axis], levels=levels + 1)
        recipe = replace(recipe, structures=tuple(structures))
    return replace(recipe, bits=8 * size / half.n_coded)
