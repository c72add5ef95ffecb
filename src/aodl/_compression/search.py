"""The layers of a block, by a recipe if there is one that suits it, and otherwise by a search."""

from dataclasses import replace

from aodl._base.types import Array
from aodl._compression import averages, layers
from aodl._compression.bases import Given
from aodl._compression.layers import Layer, Target
from aodl._compression.recipes import Recipe, follow
from aodl._compression.trials import Trials


def encode(
    target: Target, given: Given, recipe: Recipe | None, fast: bool = False
) -> tuple[bytes, Array, Recipe]:
    """The bytes, the heights that they decode to, and the recipe for blocks like this one."""
    if fast:
        layer = (
            averages.fast(target) if target.on_average else layers.multilevel(target, target.step)
        )
        return layers.NO_GUESS.data + layer.data, layer.heights, Recipe()
    if recipe is not None:
        layer = _by_recipe(target, given, recipe)
        if 8 * len(layer.data) / target.n_coded < 2 * recipe.bits + 0.05:
            return layer.data, layer.heights, recipe
    layer, recipe = averages.search(target, given) if target.on_average else _search(target, given)
    return layer.data, layer.heights, replace(recipe, bits=8 * len(layer.data) / target.n_coded)


def _by_recipe(target: Target, given: Given, recipe: Recipe) -> Layer:
    if target.on_average:
        return averages.by_recipe(target, given, recipe)
    guess = follow(recipe, target, given)
    return layers.corrected(target, guess.heights, hasty=guess.heights is not None).after(guess)


def _search(target: Target, given: Given) -> tuple[Layer, Recipe]:
    best = Trials(target, given).best()
    return layers.corrected(target, best.guess.heights).after(best.guess), best.recipe
