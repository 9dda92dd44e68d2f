"""Calibrating models with swapped and users' processes. An ordinary run is the judge."""

import numpy as np
import pytest
import xarray as xr
import xsimlab as xs
from numpy.testing import assert_allclose

import xsizespec as xss
from process_library import (
    encounter,
    grid,
    growth,
    kit,
    large_animals,
    plankton,
    recruitment,
    resource,
    transport,
)
from tests.calibration.cases import MODEL, OBSERVED, drift


@xs.process
class Seals(kit.Sized):
    rate = kit.term("mortality", "seal predation", "yr-1")
    abundance = xs.global_ref("abundance")

    def run_step(self):
        biomass = (self.abundance * self.mass).sum()
        self.rate = np.ones_like(self.abundance) * (self.mass > 20) * biomass / (biomass + 1e13)


@xs.process
class Carrion(kit.Sized):
    pool = kit.state((), "dead fish", "g", default=0.0)
    change = kit.change_of("pool")
    food = kit.term("extra_food", "carrion met", "g yr-1")
    z0 = kit.trait("z0")
    abundance = xs.global_ref("abundance")

    def run_step(self):
        self.change = self.z0 @ self.abundance @ self.mass - 2 * self.pool
        self.food = np.ones_like(self.abundance) * 3e-11 * self.pool * self.mass**0.7


@xs.process
class Mussels:
    """Zero is also at rest, but is not where this goes."""

    stock = kit.state((), "mussels", "g", default=1.0)
    change = kit.change_of("stock")
    factor = kit.term("rate_factor", "effect of clear water", "1")

    def run_step(self):
        self.change = 3 * self.stock * (1 - self.stock / 1e3)
        self.factor = 1 + self.stock / 2e3


@xs.process
class Gluttony(kit.Sized):
    """It keeps a trait from `initialize`, where the growth factor cannot reach."""

    rate = kit.term("mortality", "risk of foraging", "yr-1")
    h = kit.trait("h")

    def initialize(self):
        self._risk = 0.01 * self.h[:, None] * np.ones(len(self.mass))

    def run_step(self):
        self.rate = self._risk


@xs.process
class Upwelling(plankton.Plankton):
    def extent(self):
        return int((self.mass < 10).sum())

    def run_step(self):
        self.gain, self.loss = 20 * self.default, 20 + sum(self.deaths)


@xs.process
class HockeyStick(recruitment.Recruitment):
    top = kit.parameter(1e13, "most recruits", "yr-1")

    def run_step(self):
        self.rate = self.top * np.tanh(0.5 * sum(self.eggs) / self.top)


@xs.process
class Stocking:
    rate = kit.term("recruitment", "released fish", "yr-1")
    released = kit.by_species(1e6, "releases", "yr-1")

    def run_step(self):
        self.rate = self.released


@xs.process
class Seasons:
    factor = kit.term("search_factor", "season", "1")

    @xs.runtime(args="step_start")
    def run_step(self, time):
        self.factor = 1 + 0.1 * np.sin(2 * np.pi * time)


@xs.process
class Tally:
    total = kit.state((), "all that was ever caught", "g", default=0.0)
    change = kit.change_of("total")

    def run_step(self):
        self.change = 5.0


@xs.process
class Quota:
    level = kit.state((), "quota", "g", default=1.0)

    def finalize_step(self):
        self.level = self.level * 0.9


def calibrated(processes, inputs=None, **options):
    model = MODEL.update_processes(processes)
    inputs = {"fishing__effort": 0.3, "grid__classes": 50} | (inputs or {})
    return xss.calibrate(
        xss.create_setup(model, years=1, inputs=inputs), model, OBSERVED, **options
    )


def assert_matches(matched):
    model = matched.model
    end = xss.run(xss.create_setup(model, years=3), model).isel(time=-1).sizespec
    for name, biomass, cutoff in OBSERVED.itertuples(index=False):
        assert_allclose(end.biomass(min_mass=cutoff).sel(species=name), biomass, 1e-8)
    assert_allclose(matched.report["age_mat"], matched.report["age_mat_observed"], 1e-9)


ACCURATE = {"grid": grid.Averaged, "transport": transport.Exponential}
SWAPS = {
    "accurate": (ACCURATE,),
    "second order": (ACCURATE | {"transport": transport.SecondOrder}, {"solver__dt": 0.01}),
    "diffusion": ({}, {"transport__diffusion": 0.1}),
    "ricker": ({"recruitment": recruitment.Ricker},),
    "linear": ({"recruitment": recruitment.Linear},),
    "constant": ({"recruitment": recruitment.Constant},),
    "logistic": ({"plankton": plankton.Logistic}, {"plankton__regrowth": 100}),
    "own plankton": ({"plankton": Upwelling},),
    "resources": ({"benthos": resource.SemiChemostat, "mud": resource.Pool}, {"mud__supply": 1e12}),
    "own rates": ({"seals": Seals, "carrion": Carrion, "mussels": Mussels},),
    "own recruits": ({"recruitment": HockeyStick, "stocking": Stocking},),
    "kept trait": ({"risk": Gluttony},),
    "own coefficients": ({}, {"feeding__coefficient": 30, "species__e_ext": 2, "species__k": 0.1}),
}


@pytest.mark.filterwarnings("ignore:.*(no process of this model reads|coarse)")
@pytest.mark.parametrize("case", SWAPS)
def test_a_run_stays_at_the_observations(case):
    assert_matches(calibrated(*SWAPS[case]))


def test_a_state_goes_where_a_run_would_take_it():
    model = calibrated({"mussels": Mussels}).model
    assert_allclose(model.reference_inputs["mussels__stock"], 1e3, 1e-12)


def test_a_resource_level_with_logistic_plankton_and_a_rate_factor():
    swaps = {"plankton": plankton.Logistic, "mussels": Mussels}
    assert_matches(calibrated(swaps, {"plankton__level": 2}, resource_level=0.7))


def test_stored_arrays_give_what_their_formulas_do():
    traits = {"species__h": 25, "species__gamma": 2e-11, "species__ks": 2.5}
    formulas = calibrated({}, traits | {"species__e_ext": 3}, kappa=3e11)
    curves = {
        "feeding__curve": lambda mass: 25 * mass ** (2 / 3),
        "encounter__curve": lambda mass: 2e-11 * mass ** (2 / 3 + 0.05),
        "metabolism__curve": lambda mass: 2.5 * mass**0.7,
        "external__curve": lambda mass: 3 * mass ** (2 / 3),
    }
    stored = calibrated({"external": encounter.ExternalFood}, curves, kappa=3e11)
    for name in ("growth_factor", "erepro", "r_max"):
        assert_allclose(stored.report[name], formulas.report[name], 1e-9)
    assert stored.report["passes"] < 1.5 * formulas.report["passes"]
    assert isinstance(stored.model.reference_inputs["feeding__curve"], xr.DataArray)
    assert drift(stored.model) < 1e-9


def test_on_the_averaged_grid_the_answer_hardly_depends_on_the_classes():
    coarse, fine = (calibrated(ACCURATE, {"grid__classes": n}).report for n in (100, 400))
    assert_allclose(coarse["h"], fine["h"], 0.01)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (({"seasons": Seasons},), {}, "'seasons' .* other rates at other times"),
        (({"tally": Tally},), {}, "tally__total does not come to rest"),
        (({"quota": Quota},), {}, "quota__level is set by a finalize_step"),
        (({"plankton": plankton.Recycling},), {}, "'plankton' .* closes the loop"),
        (({"large_animals": large_animals.Blended},), {}, "'large_animals' .* reference spectrum"),
        (({"plankton": plankton.Logistic}, {"plankton__regrowth": 0.01}), {}, "resource_level"),
        (({"plankton": plankton.Constant},), {"resource_level": 0.5}, "'plankton' .* has none"),
        (({"recruitment": recruitment.Linear},), {"reproduction_level": 0.5}, "'recruitment'"),
        (({"recruitment": HockeyStick}, {"recruitment__top": 1}), {}, "HockeyStick.* any erepro"),
        (({"stocking": Stocking}, {"stocking__released": 1e15}), {}, "'stocking' .* alone"),
    ],
)
def test_the_process_in_the_way_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        calibrated(*arguments, **options)


@xs.process
class Steady(growth.Allocation):
    def run_step(self):
        super().run_step()
        surplus = 10 * self.mass ** (2 / 3)
        self.rate, self.spawning = (1 - self.allocated) * surplus, self.allocated * surplus


def test_growth_that_ignores_food_is_matched_only_without_the_age():
    with pytest.raises(ValueError, match="'growth' .* Pass growth=False"):
        calibrated({"growth": Steady})
    assert drift(calibrated({"growth": Steady}, growth=False).model) < 1e-9


def test_models_without_a_species_table_are_refused():
    for model, message in [(xss.models.maury, "species table"), (xss.models.shin_cury, "only det")]:
        with pytest.raises(ValueError, match=message):
            xss.calibrate(xss.create_setup(model, years=1), model, OBSERVED)
