"""The layers of a block: the fast coder's, or by a recipe that suits it, or else by a search."""

from dataclasses import replace

from aodl._base.types import Array
from aodl._compression import layers, rate_control
from aodl._compression.bases import Given
from aodl._compression.layers import NO_PREDICTION, Layer, Target
from aodl._compression.step_search import StepSearch
from aodl._compression.transform_predictor import Recipe, follow


def encode(
    target: Target, given: Given, recipe: Recipe | None, fast: bool = False
) -> tuple[bytes, Array, Recipe]:
    """The bytes, the heights that they decode to, and the recipe for blocks like this one."""
    if fast:
        layer = _fast(target).after(NO_PREDICTION)
        return layer.data, layer.heights, Recipe()
    if recipe is not None:
        layer = _by_recipe(target, given, recipe)
        if 8 * len(layer.data) / target.n_coded < 2 * recipe.bits + 0.05:  # or the block is unlike
            return layer.data, layer.heights, recipe
    layer, recipe = _by_search(target, given)
    return layer.data, layer.heights, replace(recipe, bits=8 * len(layer.data) / target.n_coded)


def _fast(target: Target) -> Layer:
    if target.on_average:
        return rate_control.multilevel(target)
    return layers.multilevel(target, target.step)


def _by_recipe(target: Target, given: Given, recipe: Recipe) -> Layer:
    if target.on_average:
        return rate_control.by_recipe(target, given, recipe)
    prediction = follow(recipe, target, given)
    hasty = prediction.heights is not None
    return layers.corrected(target, prediction.heights, hasty=hasty).after(prediction)


def _by_search(target: Target, given: Given) -> tuple[Layer, Recipe]:
    if target.on_average:
        return rate_control.search(target, given)
    search = StepSearch(target, given)
    best = search.best()
    return search.corrections(best).after(best.prediction), best.recipe
