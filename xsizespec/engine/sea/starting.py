"""Makes the member that a recipe asks for: a sea of cells, or a single one."""

from collections.abc import Mapping
from typing import Any

from xsizespec.engine.member import spare
from xsizespec.engine.member.recipe import Recipe
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.sea.sea import Sea

Started = Simulation | Sea


def new_member(
    recipe: Recipe, inputs: Mapping[str, Any], number: int = -1, quiet: bool = False
) -> Started:
    return (Sea if recipe.sea else Simulation)(recipe, inputs, number, quiet)


def first_started(recipe: Recipe, inputs: Mapping[str, Any], quiet: bool) -> Started:
    """Start a recipe's first member, and settle the type of every variable for all its members."""
    if recipe.sea is None:
        return spare.first_started(recipe, inputs, quiet)
    if recipe.hooks:
        raise ValueError(
            "runtime hooks see one cell's processes, so they cannot be used with cells"
        )
    cell = spare.first_started(recipe, recipe.sea.of_cell(inputs), quiet=True)
    return Sea(recipe, inputs, idle=[cell]).start()
