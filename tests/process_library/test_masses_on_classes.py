"""A mass that lies on a size class gives the same result, however either was rounded."""

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import (
    fishing,
    grid,
    kit,
    plankton,
    predation,
    preference,
    resource,
    transport,
)
from tests.helpers import close, exactly, simulate

pytestmark = pytest.mark.filterwarnings("ignore:.*grow out of", "ignore:.*too coarse")
TRAITS, DBPM = xss.models.trait_based, xss.models.dbpm
ULP = 2.0**-52

# Its classes are 20 a decade from 1 mg, so each of these masses is on one.
ON_CLASSES = {
    "species__count": 4,
    "species__min_w_inf": 10.0,
    "species__max_w_inf": 1e4,
    "species__w_min": [1e-3, 1e-2, 1e-2, 0.1],
    "species__w_mat": [1.0, 10.0, 100.0, 1e3],
    "plankton__max_mass": 1.0,
    "fishing__effort": 1.0,
}
BOX = {"species__pred_kernel_type": "box", "species__ppmr_min": 10.0, "species__ppmr_max": 1e4}
TRUNCATED = {
    "species__pred_kernel_type": "truncated_lognormal",
    "species__beta": 100.0,
    "species__sigma": np.log(10),
}
RANGE = {"grid__from_mass": 1e-2, "grid__to_mass": 1e3, "grid__classes": 51}
AVERAGED = {"grid": grid.Averaged, "transport": transport.Exponential}
SWAPS = {
    "knife edge": ({}, {"fishing__knife_edge_size": 100.0}),
    "knife edge at maturity": ({}, {"fishing__knife_edge_size": None}),
    "box": ({}, BOX),
    "truncated": ({}, TRUNCATED),
    "gamma": ({"preference": preference.Gamma}, {"preference__max_ratio": 1e3}),
    "given range": ({}, RANGE),
    "unbalanced": ({"fishing": fishing.Unbalanced}, {"fishing__min_mass": 10.0}),
    "balanced": ({"fishing": fishing.Balanced}, {"fishing__min_mass": 10.0}),
    "forced plankton": ({"plankton": plankton.Prescribed}, {}),
    "benthos": (
        {"benthos": resource.SemiChemostat},
        {"benthos__min_mass": 1e-2, "benthos__max_mass": 10.0},
    ),
    "diffusive": ({"transport": transport.Diffusive}, {"transport__curve": 1e-7}),
    "given classes": (
        {"grid": grid.Prescribed},
        {"grid__masses": np.logspace(-8, 5, 131)},
    ),
    "averaged, on edges": (
        AVERAGED,
        {
            "grid__classes": 71,
            "grid__min_mass": 1e-10,
            "species__w_repro_max": [10.0, 100.0, 1e3, 1e4],
        },
    ),
    "averaged, on middles": (AVERAGED, RANGE | {"grid__to_mass": 1e4, "grid__classes": 45}),
}


def nudged(inputs, rng):
    """Move every number that is not a count by a few units in its last place."""
    return {
        name: value * (1 + ULP * rng.integers(-20, 21, np.shape(value)))
        if np.asarray(value).dtype.kind == "f"
        else value
        for name, value in inputs.items()
    }


def outcome(model, years, inputs, limits):
    result = simulate(model, years, inputs)
    of, (low, middle, high) = result.sizespec, limits
    sizes = {"min_mass": low, "max_mass": high}
    lengths = {"min_length": (low / 0.01) ** (1 / 3), "max_length": (high / 0.01) ** (1 / 3)}
    found = [
        of.spectrum(),
        of.biomass(**sizes),
        of.numbers(**lengths),
        of.slope(),
        of.slope(**sizes),
        of.large_fish_proportion(threshold=middle),
        of.rebin(limits),
    ]
    return [*found, of.catch()] if "fishing__catch" in result else found


def check_nudges(model, years, inputs):
    classes = simulate(model, years, inputs)["size"].values
    limits = classes[len(classes) * np.array([6, 7, 9]) // 10]
    expected, rng = outcome(model, years, inputs, limits), np.random.default_rng(0)
    for _ in range(3):
        moved = outcome(model, years, nudged(inputs, rng), nudged({"": limits}, rng)[""])
        for ours, theirs in zip(moved, expected, strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=0)


@pytest.mark.parametrize("name", xss.models.__all__)
def test_the_last_bits_of_a_presets_masses_move_nothing(name):
    model = getattr(xss.models, name)
    years = 1 if name == "shin_cury" else 0.2
    setup = xss.create_setup(model, years=years)
    classes = xss.run(setup, model)["size"].values
    inputs = {}
    for key, values in setup.data_vars.items():
        is_ratio = key.endswith("_ratio") and (values > 1).all()
        is_mass = is_ratio or values.attrs.get("units") in ("g", "cm")
        if (
            is_mass
            and values.dtype.kind == "f"
            and (values > 0).all()
            and np.isfinite(values).all()
        ):
            inputs[key] = values.values
    on_classes = {
        key: classes[np.abs(classes - mass[..., None]).argmin(axis=-1)]
        for key, mass in inputs.items()
        if key.endswith(("_mass", "_size", "_start", "_end")) and not key.startswith("grid")
    }
    check_nudges(model, years, inputs | on_classes)


@pytest.mark.parametrize("swap", SWAPS)
def test_nor_do_they_after_a_swap(swap):
    processes, inputs = SWAPS[swap]
    check_nudges(TRAITS.update_processes(processes), 1, ON_CLASSES | inputs)


def test_nor_does_a_fixed_ratio_that_reaches_the_last_class():
    model = xss.models.arino.update_processes({"predation": predation.FixedRatio})
    # The classes are at 0.5, 1.5 ... 22.5 g, which is three times 7.5 g.
    check_nudges(model, 0.2, {"grid__classes": 23, "grid__max_mass": 23.0, "predation__ratio": 3.0})


@pytest.mark.parametrize("ulps", [-20, 0, 20])
def test_each_limit_takes_the_side_that_exact_arithmetic_gives(ulps):
    masses = {k: np.multiply(x, 1 + ulps * ULP) for k, x in ON_CLASSES.items() if "count" not in k}
    names = ["community__first", "community__stop", "plankton__classes", "fishing__mortality"]
    start = simulate(TRAITS, 0.1, ON_CLASSES | masses, outputs=names).isel(time=0)

    def class_at(mass):  # counted from 1e-10 g
        return np.round(20 * (np.log10(mass) + 10))

    exactly(start["community__first"], class_at(ON_CLASSES["species__w_min"]))
    exactly(start["community__stop"], class_at([10, 100, 1e3, 1e4]) + [2, 2, 2, 1])
    assert start["plankton__classes"] == class_at(1.0)
    assert np.flatnonzero(start["fishing__mortality"][-1])[0] == class_at(1e3)
    last = [np.flatnonzero(numbers)[-1] for numbers in start["community__abundance"]]
    exactly(last, class_at([10, 100, 1e3, 1e4]) - [1, 1, 1, 0])  # mizer fills this grid's end


# Each with the number of DBPM's classes, ten a decade up to 1e6 g, for which it is true.
FUNCTIONS = {
    "from": (lambda w: w >= 10, 51),
    "above": (lambda w: w > 10, 50),
    "below": (lambda w: np.where(w < 10, 1.0, 0.0), 130),
    "a NumPy number first": (lambda w: np.float64(10) >= w, 131),
    "a limit that is not round": (lambda w: w > 10**1.3, 47),
    "a length": (lambda w: np.cbrt(w / 0.01) <= 10, 131),
    "a share of the largest": (lambda w: w >= round(w.max()) / 10, 11),
}


@xs.process
class Marked(kit.Sized):
    counts = kit.output("function", "classes for which each function is true", "1")

    def initialize(self):
        values = [kit.averaged(self, function) for function, _ in FUNCTIONS.values()]
        self.counts = np.sum(values, axis=1)


MARKED = DBPM.update_processes({"marked": Marked})


@pytest.mark.parametrize("ulps", [-200, 0, 200])
def test_a_users_function_of_mass_follows_the_rule(ulps):
    inputs = {"grid__max_mass": 1e6 * (1 + ulps * ULP)}
    for function, count in FUNCTIONS.values():
        setup = xss.create_setup(DBPM, years=1, inputs=inputs | {"fishing__curve": function})
        assert setup["fishing__curve"].sum() == count
    counts = simulate(MARKED, 0.01, inputs, outputs="marked__counts")["marked__counts"]
    exactly(counts[0], [count for _, count in FUNCTIONS.values()])


@xs.process
class OwnBox(preference.Preference):
    def curve(self, species, predator, prey):
        return (predator / prey >= 10) & (prey >= predator / 1e4)


def test_so_does_a_users_preference():
    own = simulate(TRAITS.update_processes({"preference": OwnBox}), 1)
    close(own.sizespec.biomass(), simulate(TRAITS, 1, BOX).sizespec.biomass(), rtol=1e-10)


def test_a_result_whose_eggs_were_rounded_a_class_down_goes_on():
    earlier = simulate(TRAITS, 1, {"species__w_min[2]": 0.01 * (1 - 1e-7)})
    with pytest.warns(UserWarning, match="2 one class below its eggs"):
        later = simulate(TRAITS, 1, {"species__w_min[2]": 0.01}, initial=earlier)
    close(later.sizespec.numbers()[0], earlier.sizespec.numbers()[-1])
