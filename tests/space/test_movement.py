"""Movement against conservation, closed forms and an independent model's steady states."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import xsimlab as xs
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library import kit, movement
from tests.helpers import close, mizer_folder, north_sea
from tests.space.seas import (
    DIFFUSED,
    EFFORT,
    FISH,
    LINKED,
    MAP,
    MIXED,
    PATCHES,
    RESERVE,
    links,
    mean,
    run,
)

# Without food or deaths, only movement is left.
STILL = xss.models.arino.with_inputs(
    {
        "grid__classes": 6,
        "solver__dt": 0.1,
        **{f"{role}__curve": 0.0 for role in ("growth", "mortality", "predation", "reproduction")},
    }
)
SHAPE = xr.DataArray(np.arange(1.0, 7), dims="size")
SPECTRUM = SHAPE.expand_dims("species")


def moved(cls, cells, start, inputs, years=1, model=STILL):
    model = model.update_processes({"movement": cls})
    inputs = {key if "__" in key else f"movement__{key}": x for key, x in inputs.items()}
    return run(model, cells, inputs | {FISH: start * SPECTRUM}, years)[FISH].squeeze("species")


def coast(count, km=10.0):
    return xr.DataArray(np.ones(count), {"x": km * (np.arange(count) + 0.5)})


@pytest.mark.filterwarnings("ignore:.*fish leave their cells more than once")
@pytest.mark.parametrize("cls", [movement.Mixing, movement.Network, movement.Diffusion])
@given(power=st.floats(-2, 12), seed=st.integers(0, 1000))
def test_movement_keeps_every_class_and_none_goes_negative(cls, power, seed):
    random, cells = np.random.default_rng(seed), MAP if cls is movement.Diffusion else PATCHES

    def uneven(like):
        return like.copy(data=random.random(like.shape) * (random.random(like.shape) < 0.7))

    rate = 10**power * uneven(cells) * SHAPE
    inputs = {
        movement.Mixing: {"rate": rate},
        movement.Network: {"mobility": rate, "links": uneven(links(np.eye(3)))},
        movement.Diffusion: {"diffusivity": rate, "current_x": 10**power * (uneven(cells) - 0.5)},
    }[cls]
    numbers = moved(cls, cells, uneven(cells) + (cells == cells.max()), inputs)
    totals = mean(numbers, cells)
    close(totals[-1], totals[0], 1e-12)
    assert numbers.min() >= 0


def test_a_cosine_decays_at_the_rate_of_the_discrete_laplacian():
    cells = coast(12)
    wave = np.cos(2 * np.pi * cells["x"] / 120)
    numbers = moved(movement.Diffusion, cells, 2 + wave, {"diffusivity": 40 * SHAPE})
    rate = 40 * SHAPE * (2 * np.sin(np.pi / 12) / 10) ** 2
    close(numbers[-1], (2 + wave * (1 - 0.1 * rate) ** 10) * SHAPE, 1e-12)


@pytest.mark.parametrize("order", [1, -1])
def test_a_current_carries_a_pulse_at_its_speed(order):
    cells = coast(40)[::order]
    inputs = {"current_x": 70.0, "drift": SHAPE / 6}
    numbers = moved(movement.Diffusion, cells, 1.0 * (cells["x"] == 55), inputs, 2)[-1]
    close((numbers * cells["x"]).sum("x") / numbers.sum("x"), 55 + 140 * SHAPE / 6, 1e-12)


@xs.process
class Scent:
    """Reports a gain in mass to those who follow it. The model's fish do not grow by it."""

    level = kit.parameter(0.0, "growth over mass", "yr-1")
    mass = xs.global_ref("mass")
    gain = kit.term("mass_gain", "gain in mass", "g yr-1")

    @kit.kernel
    def run_step(self):
        self.gain[:] = self.level * self.mass


def test_taxis_settles_at_the_exponential_of_the_gradient():
    errors = []
    for count in (10, 20):
        cells = coast(count, 100 / count)
        food = cells["x"] / 100
        inputs = {"diffusivity": 100, "towards_food": 100, "scent__level": food * 1e-9}
        inputs["towards_food"] *= 1e9
        model = STILL.update_processes({"scent": Scent})
        numbers = moved(movement.Diffusion, cells, cells, inputs, 200, model)[-1, :, 0]
        errors.append(abs(np.polyfit(food, np.log(numbers), 1)[0] - 1))
    close(errors, [1 - n * np.log1p(1 / n) for n in (10, 20)], atol=1e-5)  # upwind is first order


def test_the_first_harmonics_of_a_sphere_decay_alike_and_across_the_date_line():
    lat, lon = np.arange(-80, 90, 20.0), np.arange(-170, 180, 20.0)
    cells = xr.DataArray(np.cos(np.radians(lat))[:, None] + 0 * lon, {"lat": lat, "lon": lon})
    y, x = np.radians(cells["lat"]), np.radians(cells["lon"])
    for wave in (np.sin(y) + 0 * x, np.cos(y) * np.sin(x)):
        numbers = moved(movement.Diffusion, cells, 2 + wave, {"diffusivity": 5e5}, 10)
        size = mean((numbers.isel(size=0) - 2) * wave, cells)
        close(-np.log(size[-1] / size[0]) / 10, 2 * 5e5 / 6371**2, 0.02)


def test_a_network_is_its_matrix():
    table = np.array([[0, 1, 0], [0.5, 0, 2], [0.1, 0, 0]])
    start = PATCHES.copy(data=[1.0, 0, 3])
    numbers = moved(movement.Network, PATCHES, start, {"links": links(table)[:, ::-1]})
    step = np.eye(3) + 0.1 * (table - np.diag(table.sum(1)))
    totals = (start * PATCHES).values @ np.linalg.matrix_power(step, 10)
    close(numbers[-1, :, 0], totals / PATCHES, 1e-12)


@pytest.mark.parametrize(
    ("cls", "name", "value"),
    [
        (movement.Mixing, "rate", 2.0),
        (movement.Network, "links", 1.0),
        (movement.Diffusion, "diffusivity", coast(3).copy(data=[100.0, 50, 20])),
    ],
)
def test_movement_may_be_seasonal(cls, name, value):
    cells, season = coast(3), xr.DataArray([0.0, 1, 0], {"time": [0, 0.3, 0.8]})
    start = cells.copy(data=[1.0, 0, 0])
    forced, steady = (
        moved(cls, cells, start, {name: value * x}, n) for x, n in [(season, 1), (1, 0.5)]
    )
    close(forced[-1], steady[-1], 1e-12)


def test_a_current_finds_its_axis_or_is_refused():
    cells, inputs = MAP.rename(x="Easting", y="Northing").T, {"current_x": 20.0}
    found = moved(movement.Diffusion, cells, cells, inputs).transpose(..., "Easting", "size")
    close(found.fillna(0), moved(movement.Diffusion, MAP, MAP, inputs).fillna(0))
    with pytest.raises(ValueError, match="name their dims x and y"):
        moved(movement.Diffusion, cells := MAP.rename(x="a", y="b"), cells, inputs)


def test_a_network_of_all_patches_is_mixing():
    everywhere = links(np.tile(PATCHES, (3, 1)))
    inputs = {"movement__links": 0.5 * everywhere, "movement__connectivity": everywhere}
    inputs |= {"fishing__effort": EFFORT, "movement__egg_share": 0.7}
    close(run(LINKED, PATCHES, inputs)[FISH], run(MIXED, PATCHES, RESERVE)[FISH], 1e-11)


def test_fish_flee_from_fishing():
    cells = coast(3)
    inputs = {"fishing__effort": cells.copy(data=[0.0, 1, 0])}
    stay, flee = (
        run(DIFFUSED, cells, inputs | {"movement__from_danger": x}).sizespec.ssb()[-1]
        for x in (0, 50)
    )
    assert (flee[1] < stay[1]).all() and (mean(flee, cells) > mean(stay, cells)).all()


def test_the_benthos_stays():
    model = xss.models.dbpm.update_processes({"movement": movement.Mixing})
    inputs = {"movement__rate": 1, "temperature__bottom": 5 + EFFORT}
    arrivals = run(model, PATCHES, inputs, 0.5, outputs=["arrivals"])["movement__arrivals"]
    assert arrivals.sel(species="pelagic").any() and not arrivals.sel(species="benthic").any()


@xs.process
class Tag(kit.Sized):
    tagged = kit.carried("share with a tag", "1", default=0.0, in_eggs=0.0)


def test_what_fish_carry_moves_with_them():
    model = STILL.update_processes({"tag": Tag, "movement": movement.Mixing})
    inputs = {FISH: (1 + EFFORT) * SPECTRUM, "tag__tagged": (EFFORT == 0) * SPECTRUM / 6}
    out = run(model, PATCHES, inputs | {"movement__rate": 2})
    tags = moved(movement.Mixing, PATCHES, (EFFORT == 0) * SHAPE / 6, {"rate": 2}, 3)
    close((out[FISH] * out["tag__tagged"]).squeeze("species"), tags, 1e-12)


def test_too_long_a_step_for_a_difference_that_lasts_is_told():
    with pytest.warns(UserWarning, match="fish leave their cells more than once in a step"):
        run(MIXED, PATCHES, {"fishing__effort": 3 * EFFORT, "movement__rate": 1000})


def test_the_reserves_of_an_independent_model():
    table = pd.read_csv(mizer_folder().parent / "space" / "reserve.csv")
    cases = table[["rate", "pooled"]].drop_duplicates()
    area = xr.DataArray([0.3, 0.7], {"patch": ["reserve", "fished"]})
    sweep = {
        f"movement__{name}": xr.DataArray(cases[column].values, dims="case")
        for name, column in [("rate", "rate"), ("egg_share", "pooled")]
    }
    model = xss.models.multispecies.update_processes({"movement": movement.Mixing})
    inputs = north_sea() | {"fishing__effort": area.copy(data=[0, 1 / 0.7])}
    out = xss.steady_state(xss.create_setup(model, inputs=inputs, sweep=sweep, cells=area), model)
    for patch in area["patch"].values:
        close(
            out.sizespec.biomass().sel(patch=patch).values.ravel(), table[f"biomass_{patch}"], 1e-6
        )
    close(out.sizespec.whole_sea().sizespec.catch().values.ravel(), table["catch"], 1e-6)


@pytest.mark.parametrize(
    ("model", "cells", "inputs", "message"),
    [
        (DIFFUSED, PATCHES, {}, "need positions along 'patch'"),
        (DIFFUSED, coast(3)[[1, 0, 2]], {}, "must rise or fall"),
        (LINKED, PATCHES, {"movement__connectivity": links(np.ones((3, 3)))}, "at most 1"),
        (MIXED, PATCHES, {"movement__rate": -1}, "movement__rate must be"),
    ],
)
def test_bad_input_is_named(model, cells, inputs, message):
    with pytest.raises(ValueError, match=message):
        run(model, cells, inputs)
