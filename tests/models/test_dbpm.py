"""DBPM against runs of its reference code, and with the rest of the library."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xsizespec as xss
from process_library import community, feeding, plankton
from tests.helpers import close, simulate
from xsizespec.engine.member.instance import Instance

DBPM = xss.models.dbpm
FORCINGS = {
    "plankton__intercept": "intercept",
    "plankton__slope": "slope",
    "temperature__surface": "tos",
    "temperature__bottom": "tob",
    "detritus__export_ratio": "export_ratio",
    "fishing__effort": "effort",
}


def totals(folder):
    """The columns of a case's totals, after each step."""
    case, forcing = (
        pd.read_csv(folder / "parameters.csv").iloc[0],
        pd.read_csv(folder / "forcing.csv"),
    )
    dt, guilds = 1 / case["steps_per_year"], ("pelagic", "benthic")
    forcing = pd.concat([forcing, forcing[-1:]])
    time = {"time": np.arange(len(forcing)) * dt}
    inputs = {name: xr.DataArray(forcing[c].values, time) for name, c in FORCINGS.items()}
    # The reference fishes from the class at or below its limit.
    edges = [np.floor(10 * case[f"fished_log10_{guild}"]) / 10 - 0.01 for guild in guilds]
    inputs |= {
        "habitat__depth": case["depth"],
        "encounter__coefficient": case["search_volume"],
        "fishing__catchability": [case[f"catchability_{guild}"] for guild in guilds],
        "fishing__knife_edge_size": 10 ** np.array(edges),
        "solver__dt": dt,
    }
    result = simulate(DBPM, case["years"], inputs, save_every=dt, outputs="fishing__mortality")
    biomass = (result["community__abundance"] * result["size"]).values[1:]
    catch = (result["fishing__mortality"].values[:-1] * biomass).sum(axis=2)
    return np.column_stack([biomass.sum(axis=2), result["detritus__biomass"][1:], catch])


@pytest.mark.parametrize("case", ["hawaii", "shelf", "fished", "deep"])
def test_it_matches_the_reference(case):
    folder = Path(__file__).parents[3] / "shared" / "ocean" / case
    if not folder.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{folder} is absent")
    found = totals(folder)
    close(found, pd.read_csv(folder / "totals-as-read.csv").values[:, 1:], rtol=1e-8)
    year = 12 if case == "hawaii" else 48
    unchanged = pd.read_csv(folder / "totals.csv").values[-year:, 1:4]
    close(found[-year:, :3].mean(axis=0), unchanged.mean(axis=0), rtol=0.02)


RATES = ["preference__diet", "mortality", "feeding__intake", "balance__budget", "balance__change"]
CONSISTENT = {"predation__excess_exponent": 0.0, "predation__spare_eggs": 0}


@pytest.mark.parametrize("response", [feeding.Linear, feeding.HollingII])
def test_without_the_quirks_prey_lose_what_the_diet_shows(response):
    model = DBPM.update_processes({"feeding": response})
    outputs = [*RATES, "detritus__predation"]
    last = simulate(model, 3, CONSISTENT, outputs=outputs).isel(time=-1)
    n = last["community__abundance"]
    eaten = (last.sizespec.diet() * last["feeding__intake"] * n).sum(["species", "size"])
    lost = (last.sizespec.mortality().sel(cause="predation") * n * last["size"]).sum("size")
    close(eaten.sel(prey=["pelagic", "benthic"]), lost, rtol=1e-10)
    close(
        eaten.sel(prey="detritus"), last["detritus__predation"] * last["detritus__biomass"], 1e-10
    )


def test_the_mass_budget_adds_up_and_holds_the_catch():
    last = simulate(DBPM, 3, {"fishing__effort": 0.3}, outputs=RATES).isel(time=-1)
    budget = last.sizespec.mass_budget()
    assert list(budget["species"].values) == ["pelagic", "benthic", "detritus"]
    close(budget.sum("term")[:2], (last["balance__change"] * last["size"]).sum("size"), 1e-10)
    close(-budget.sel(term="fishing")[:2], last.sizespec.catch(), 1e-10)


def test_a_steady_state_is_where_a_run_ends():
    steady = xss.steady_state(xss.create_setup(DBPM, years=1), DBPM)
    assert steady["status"] == 0
    close(steady.sizespec.biomass(), simulate(DBPM, 300).sizespec.biomass()[-1], rtol=1e-5)


def test_a_stored_sweep_goes_on_as_its_members_would_alone(tmp_path):
    cells = {
        "habitat__depth": [30.0, 900.0, 200.0],
        "plankton__intercept": [-1.0, -1.4, -0.7],
        "detritus__export_ratio": [0.3, 0.05, 0.1],
    }
    sweep = {name: xr.DataArray(values, {"cell": range(3)}) for name, values in cells.items()}
    setup = xss.create_setup(DBPM, years=1, sweep=sweep)
    first = xss.run(setup, DBPM, store=tmp_path / "cells.zarr")
    second = xss.run(xss.create_setup(DBPM, years=1, initial=first), DBPM).isel(time=-1)
    for cell in range(3):
        alone = simulate(DBPM.clone(), 2, {name: values[cell] for name, values in cells.items()})
        for name in ("community__abundance", "detritus__biomass"):
            close(second[name].isel(cell=cell), alone[name][-1], rtol=1e-12)


def test_a_cell_starts_in_the_memory_of_the_last(monkeypatch):
    started = []
    initialize = Instance.initialize
    monkeypatch.setattr(
        Instance, "initialize", lambda *a, **k: (started.append(1), initialize(*a, **k))
    )
    names = [*FORCINGS, "habitat__depth"]
    sweep = dict.fromkeys(names, xr.DataArray(np.linspace(0.1, 0.5, 30), {"cell": range(30)}))
    xss.run(xss.create_setup(DBPM, years=0.1, sweep=sweep), DBPM, scheduler="synchronous")
    assert len(started) < 10


def test_detritus_stays_positive_at_a_long_step():
    result = simulate(DBPM, 30, {"solver__dt": 1.0, "plankton__intercept": 0.5})
    assert (result["detritus__biomass"] > 0).all()


def test_plankton_with_dynamics_is_eaten_down():
    swaps = {"plankton": plankton.SemiChemostat, "community": community.PowerLaw}
    held = simulate(DBPM.update_processes(swaps), 1)["plankton__abundance"][:, 70:90]
    assert (held[-1] < held[0]).all()


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"growth__pelagic_growth": 0.8}, "add up to more than 1"),
        ({"detritus__least_burial": 0.6}, "add up to more than 1"),
        ({"community__max_mass": 1e-4}, "above the eggs"),
        ({"temperature__bottom": 280.0}, "temperature__bottom"),
    ],
)
def test_bad_inputs_are_refused(inputs, words):
    with pytest.raises(ValueError, match=words):
        simulate(DBPM, 1, inputs)
