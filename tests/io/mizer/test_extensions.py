"""Saved objects of therMizer, mizerMR and mizerStarvation, against the runs of those packages."""

import warnings
from functools import cache

import numpy as np
import pytest

import xsizespec as xss
from tests.helpers import close, simulate
from tests.io.mizer.helpers import OBJECTS, published

FILE, STEP = OBJECTS / "extensions.rda", {"solver__dt": 1 / 8}  # made by make_extensions.R
EXPECTED = {
    name: np.array(values, dtype=float).reshape(5, -1)  # in the years 2000 to 2004
    for name, *values in map(str.split, (OBJECTS / "extensions.txt").read_text().splitlines())
}


@cache
def saved(name, at=None):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(one step late|is the process)")
        return xss.read_mizer(FILE, name, at=at)


def yearly(model, years, inputs=STEP):
    biomass = simulate(model, years, inputs, save_every=1).sizespec.biomass()
    return biomass.sel(time=biomass["time"] % 1 == 0).transpose("time", ...)


@pytest.mark.parametrize("name", sorted(name for name in EXPECTED if "food" not in name))
def test_invented_models(name):
    close(yearly(saved(name), 4), EXPECTED[name], 1e-10)


@pytest.mark.parametrize("name", ["food", "food_only"])
def test_plankton_in_time_matches_once_it_is_delayed(name):
    with pytest.warns(UserWarning, match="one step late"):
        model = xss.read_mizer(FILE, name)
    numbers = model.reference_inputs["plankton__numbers"]
    late = numbers.reindex(time=np.append(2000, numbers["time"][:-1] + 1 / 8), method="ffill")
    late[0] = saved("series").reference_inputs["plankton__abundance"].values
    close(yearly(model, 4, STEP | {"plankton__numbers": late}), EXPECTED[name], 1e-10)


@pytest.mark.parametrize("name", ["realms", "resources"])
def test_a_run_goes_on_from_a_saved_time(name):
    close(yearly(saved(f"{name}_sim", at=2002), 2), EXPECTED[name][2:], 1e-10)


def test_a_saved_series_sets_the_clock_and_can_be_swept_and_continued():
    model = saved("realms")
    celsius = model.reference_inputs["temperature__celsius"]
    sweep = {"temperature__celsius": {"warm": celsius + 1, "saved": celsius}}
    first = simulate(model, 2, STEP, sweep=sweep)
    assert list(first["time"].values) == [2000, 2001, 2002]
    second = simulate(model, 2, STEP, sweep=sweep, initial=first).sizespec.biomass()
    warm, same = second.transpose(..., "time", "species").values
    close(same, EXPECTED["realms"][2:], 1e-10)
    assert not np.allclose(warm, same, rtol=1e-3)


def test_resources_are_named_in_the_diet():
    with pytest.warns(UserWarning, match="is the process") as told:
        model = xss.read_mizer(FILE, "resources")
    assert "'sea bed' is the process 'sea_bed'" in str(told[1].message)
    diet = simulate(model, 1, outputs="preference__diet").sizespec.diet().isel(time=-1)
    assert diet.sel(prey="resource_plankton").max() > 0.5
    assert diet.sel(prey="sea_bed", species="Dart").max() == 0 < diet.sel(prey="sea_bed").max()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("half", "therMizerEncounter without therMizerPredRate"),
        ("stale", "of Mull does not follow from its temp_min and temp_max"),
        ("external", "therMizer's factor on external food"),
        ("logistic", "the resource function resource_logistic in mizerMR"),
    ],
)
def test_what_cannot_be_reproduced_is_refused(name, cause):
    with pytest.raises(ValueError, match=cause):
        saved(name)


@pytest.mark.filterwarnings("ignore:.*(one step late|grow out)")
@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("curonian-2res", ["pl__abundance", "bb__abundance"]),
        ("tasmania-mr", ["pl__abundance", "aa__abundance", "starvation__coefficient"]),
        ("prydz-ther", ["temperature__celsius", "plankton__numbers"]),
    ],
)
def test_published_models_run_with_all_their_parts(name, parts):
    out = simulate(xss.read_mizer(published(name)), 1)
    assert set(parts) <= set(out) and (out.sizespec.biomass() > 0).all()
