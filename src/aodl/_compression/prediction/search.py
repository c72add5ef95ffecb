"""The layers of a block: the fast coder's, or by a recipe that suits it, or else by a search."""

from collections.abc import Callable
from dataclasses import replace

from aodl._base.types import Array
from aodl._compression.prediction import layers, rate_control
from aodl._compression.prediction.bases import Given
from aodl._compression.prediction.layers import NO_PREDICTION, Layer, Target
from aodl._compression.prediction.step_search import StepSearch
from aodl._compression.prediction.transform_predictor import Recipe, follow


def encode(
    target: Target,
    given: Given,
    recipe: Recipe | None,
    fast: bool = False,
    announce: Callable[[Recipe], None] | None = None,
) -> tuple[bytes, Array]:
    """The bytes, and the heights that they decode to. A search will ``announce`` its recipe."""
    if fast:
        layer = _fast(target).after(NO_PREDICTION)
        return layer.data, layer.heights
    if recipe is not None:
        layer = _by_recipe(target, given, recipe)
        if 8 * len(layer.data) / target.n_coded < 2 * recipe.bits + 0.05:  # or the block is unlike
            return layer.data, layer.heights
    layer = _by_search(target, given, announce or (lambda _: None))
    return layer.data, layer.heights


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


def _by_search(target: Target, given: Given, announce: Callable[[Recipe], None]) -> Layer:
    if target.on_average:
        layer, recipe = rate_control.search(target, given)
        announce(replace(recipe, bits=8 * len(layer.data) / target.n_coded))
        return layer
    search = StepSearch(target, given)
    best = search.best()
    announce(replace(best.recipe, bits=8 * best.size / target.n_coded))
    return search.corrections(best).after(best.prediction)
