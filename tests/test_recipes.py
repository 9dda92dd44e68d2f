"""The recipes with states or moves of their own also settle, sweep, store and continue."""

import ast
from functools import cache

import pytest
import xarray as xr

import xsizespec as xss
from process_library import resource
from tests.editing import models
from tests.helpers import close, exactly, simulate
from tests.test_docs import ROOT, blocks

RECIPES = {
    "NutrientLoop": ("plankton", "half", [1e12, 3e12]),
    "EggDelay": ("reproduction", "delay", [0.2, 1.0]),
    "Mercury": ("mercury", "kept", [0.4, 0.8]),
    "Jumps": ("transport", "span", [1, 2]),
    "Switching": ("switching", "power", [0.2, 0.5]),
    "Refuge": ("refuge", "shelter", [0.2, 0.5]),
}


@cache
def classes():
    """Define the classes of the page, without running its examples."""
    scope = {"__name__": "__main__"}
    for source in blocks(ROOT / "docs" / "recipes.md", "python"):
        page = ast.parse(source)
        page.body = [
            x for x in page.body if isinstance(x, ast.Import | ast.ImportFrom | ast.ClassDef)
        ]
        exec(compile(page, "<recipes.md>", "exec"), scope)
    return scope


def states(result):
    return [name for name in result if name.endswith(("abundance", "nutrient", "brood", "load"))]


@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_with_the_rest(name, tmp_path):
    role, parameter, values = RECIPES[name]
    model, key = (
        xss.models.multispecies.update_processes({role: classes()[name]}),
        f"{role}__{parameter}",
    )
    setup = xss.create_setup(model, years=1, sweep={key: values})
    xss.run(setup, model, store=tmp_path / "first.zarr")
    later = simulate(model, 1, initial=xr.open_zarr(tmp_path / "first.zarr")).isel(
        {key: 1, "time": -1}
    )
    alone = simulate(model, 2, {key: values[1]}).isel(time=-1)
    for state in states(alone):
        close(later[state], alone[state], 1e-9)

    steady = xss.steady_state(xss.create_setup(model, sweep={key: values}), model)
    exactly(steady["status"], 0)
    for step in (0.1, 0.02):
        after = simulate(model, 1, {"solver__dt": step}, initial=steady)
        close(after.sizespec.biomass().isel(time=-1), steady.sizespec.biomass(), 1e-5)


def test_a_nutrient_loop_that_leaks_is_told_of():
    processes = {"plankton": classes()["NutrientLoop"], "benthos": resource.SemiChemostat}
    with pytest.warns(UserWarning, match="sets closed, but the model's rates change its total"):
        simulate(xss.models.multispecies.update_processes(processes), 1)


def test_a_load_that_does_not_jump_with_its_fish_is_told_of():
    processes = {"transport": classes()["Jumps"], "mercury": classes()["Mercury"]}
    with pytest.warns(UserWarning, match="mercury__load does not go with them"):
        simulate(xss.models.multispecies.update_processes(processes), 0.1)


def test_an_empty_delay_is_calibrated_beside_a_resource():
    processes = {"reproduction": classes()["EggDelay"], "benthos": resource.SemiChemostat}
    model = xss.models.multispecies.update_processes(processes)
    setup = xss.create_setup(model, inputs=models.inputs())
    models.as_observed(models.biomass(xss.calibrate(setup, model, models.OBSERVED).model))
