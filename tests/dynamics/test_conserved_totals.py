"""Searches keep the totals that own states conserve, and the species that come back."""

import pytest
import xsimlab as xs
from scipy.optimize import brentq

import xsizespec as xss
from process_library import kit, plankton
from tests.editing import models
from tests.helpers import close, simulate

SEA = xss.models.multispecies.with_inputs({"grid__classes": 40})


@xs.process
class Loop:
    """It rests at p = 1 and z = n / (n + 5), and is unstable there if it holds enough."""

    n, p = kit.state((), "nutrient", "g", default=8.0), kit.state((), "algae", "g", default=1.0)
    z = kit.state((), "grazers", "g", default=1.0)
    uptake, grazing, dying = kit.flow("n", "p"), kit.flow("p", "z"), kit.flow("z", "n")

    @xss.kernel
    def run_step(self):
        self.uptake, self.grazing = self.p / (self.n + 5), 2 * self.z / (1 + self.p)
        self.dying = 1.0


def test_newton_keeps_the_total_of_a_loop():
    model = SEA.update_processes({"loop": Loop})
    found = xss.steady_state(xss.create_setup(model), model, newton=True, max_years=60)
    nutrient = brentq(lambda n: n + 1 + n / (n + 5) - 10, 0, 10)
    close([found["loop__n"], found["loop__p"]], [nutrient, 1.0], 1e-6)
    assert found["eigenvalue"] > 0.01


def test_calibration_keeps_the_total_and_stability_leaves_it_out():
    model, start = SEA.update_processes({"loop": Loop}), {"loop__n": 0.5, "loop__z": 0.1}
    start |= {"loop__p": 0.6}
    setup = xss.create_setup(model, inputs=models.inputs() | start)
    calibrated = xss.calibrate(setup, model, models.OBSERVED).model
    found = xss.steady_state(xss.create_setup(calibrated), calibrated, stability=True)
    close(found["loop__n"], brentq(lambda n: n + 1 + n / (n + 5) - 1.2, 0, 10), 1e-6)
    assert found["eigenvalue"] < -1e-3


@xs.process
class Spill:
    poison = kit.state((), "death rate of the second species", "yr-1", default=30.0)
    decay, mortality = kit.loss_rate_of("poison"), kit.term("mortality", "poisoning", "yr-1")
    rate = kit.parameter(0.2, "decay of the poison", "yr-1")

    @xss.kernel
    def run_step(self):
        self.decay = self.rate
        self.mortality[1] = self.poison


def test_a_species_that_recovers_has_not_died_out():
    model = SEA.update_processes({"spill": Spill})
    found = xss.steady_state(xss.create_setup(model, sweep={"spill__rate": [0.2, 0]}), model)
    assert found["status"].values.tolist() == [0, 5]
    run = simulate(model, 500).sizespec.biomass()
    assert run[:, 1].min() < 1e-12 * run[0, 1]
    close(found.sizespec.biomass()[0], run[-1], 1e-6)


@xs.process
class Tagged:
    tag = kit.carried("a constant", "1", default=1.0, in_eggs=1.0)
    age = kit.carried("mean age", "yr", default=0.0, in_eggs=0.0)
    ageing = kit.change_of("age")

    def initialize(self):
        self.ageing[:] = 1.0


@pytest.mark.parametrize("effort", [0, 0.3])
def test_what_fish_carry_is_calibrated_with_them_and_starts_anew_in_new_classes(effort):
    model = SEA.update_processes({"own": Tagged})
    setup = xss.create_setup(model, inputs=models.inputs() | {"fishing__effort": effort})
    calibrated = xss.calibrate(setup, model, models.OBSERVED).model
    out = simulate(calibrated, 2)
    age = (out["own__age"] * out["community__abundance"] * out["size"]).sum("size")
    close(age[-1], age[0], 1e-7)
    invaded = simulate(calibrated.add_species(models.SHARK), 1)
    close(invaded["own__tag"].where(invaded["community__abundance"] > 0, 1.0), 1.0, 1e-9)


def test_a_harmless_swap_is_not_blamed_for_an_edit():
    model = models.calibrated().update_processes({"own": Tagged}).drop_species("Dart")
    close(models.biomass(model), models.biomass(models.calibrated().drop_species("Dart")), 1e-9)


@xs.process
class Polluted:
    water = kit.state((), "concentration in the plankton", "1", default=0.0)
    release, flushing = kit.change_of("water"), kit.loss_rate_of("water")
    load, eaten = kit.carried("load", "g"), kit.eaten("load", in_plankton="water")
    uptake, loss = kit.change_of("load"), kit.loss_rate_of("load")
    skill = kit.state(("species", "prey"), "a state for each pair", "1", default=1.0)
    learning, forgetting = kit.change_of("skill"), kit.loss_rate_of("skill")

    @xss.kernel
    def run_step(self):
        self.release, self.flushing = 1.0, 0.5
        self.uptake[:], self.loss[:] = 0.7 * self.eaten, 1.0
        self.learning[:], self.forgetting[:] = 0.5, 1.0


def test_states_that_start_empty_are_calibrated_and_take_an_invader():
    model = SEA.update_processes({"own": Polluted})
    setup = xss.create_setup(model, inputs=models.inputs())
    calibrated = xss.calibrate(setup, model, models.OBSERVED).model
    first = simulate(calibrated, 1)
    close(first["own__water"], 2.0, 1e-9)
    later = simulate(calibrated.add_species(models.SHARK), 1, initial=first)
    close(later["own__skill"], 0.5, 1e-9)


@xs.process
class Reserve(plankton.SemiChemostat):
    """Fish leave as deaths and return as arrivals, and the plankton rests as cysts."""

    inside = kit.state(kit.SPECTRA, "fish in the reserve", "1", default=0.0)
    entering, exit_rate = kit.change_of("inside"), kit.loss_rate_of("inside")
    entered = kit.integral_of("entering", "fish that have gone in", "1")
    back, leaving = kit.term("arrivals", "back", "yr-1"), kit.term("mortality", "leaving", "yr-1")
    fish = xs.global_ref("abundance")
    cysts = kit.state("size", "cysts", "1", default=0.0)
    resting, dying = kit.flow("abundance", "cysts"), kit.loss_rate_of("cysts")

    @xss.kernel
    def run_step(self):
        super().run_step()
        self.entering[:], self.exit_rate[:], self.leaving[:] = 5 * self.fish, 5.1, 5.0
        self.back[:], self.resting[:], self.dying[:] = 5 * self.inside, 1.0, 2.0


def test_a_model_with_a_reserve_is_calibrated_to_its_own_steady_state():
    model = SEA.update_processes({"plankton": Reserve})
    setup = xss.create_setup(
        model, inputs=models.TABLE.pipe(xss.read_species) | {"species__r_max": 1e9}
    )
    steady = xss.steady_state(setup, model).sizespec.biomass()
    observed = steady.to_dataframe("biomass_observed").reset_index()[
        ["species", "biomass_observed"]
    ]
    calibrated = xss.calibrate(setup, model, observed, growth=False, kappa=1e11).model
    out = simulate(calibrated, 2, outputs="plankton__entered")
    close(out.sizespec.biomass()[-1], steady, 1e-7)
    close(out["plankton__entered"][-1], 5 * out["community__abundance"][-1], 1e-6, atol=1e-30)


@xs.process
class Worms(kit.Sized):
    larvae = kit.state((), "free larvae", "1", default=1e11)
    laid, dying = kit.change_of("larvae"), kit.loss_rate_of("larvae")
    burden = kit.carried("worms in a fish", "1")
    gain, loss = kit.change_of("burden"), kit.loss_rate_of("burden")
    deaths = kit.term("mortality", "deaths by worms", "yr-1")
    abundance = xs.global_ref("abundance")

    @xss.kernel
    def run_step(self):
        self.gain[:], self.loss[:] = 1e-12 * self.mass * self.larvae, 1.5 + self.burden / self.mass
        self.deaths[:] = 0.05 * self.burden / self.mass
        self.laid, self.dying = 20 * (self.burden * self.abundance).sum(), 6.0


def test_calibration_finds_the_state_that_a_parasite_would_reach():
    model = SEA.update_processes({"worms": Worms})
    setup = xss.create_setup(model, inputs=models.inputs())
    out = simulate(xss.calibrate(setup, model, models.OBSERVED).model, 50)
    assert out["worms__larvae"][0] > 1e13
    close(out["worms__larvae"], out["worms__larvae"][0].item(), 1e-6)
    close(out.sizespec.biomass()[-1], models.OBSERVED["biomass_observed"], 1e-6)


@xs.process
class Fading:
    """Spores move fish into the second species, which has no young of its own."""

    spores = kit.state((), "spores", "1", default=1.0)
    loss, moves = kit.loss_rate_of("spores"), kit.term("arrivals", "infections", "yr-1")
    abundance = xs.global_ref("abundance")

    @xss.kernel
    def run_step(self):
        self.loss = 0.2
        self.moves[1, :] = 0.01 * self.spores * self.abundance[0]


def test_a_species_dies_out_with_the_state_that_feeds_it():
    model = SEA.update_processes({"disease": Fading})
    setup = xss.create_setup(model, inputs={"species__erepro[Shoaler]": 0})
    found = xss.steady_state(setup, model)
    assert found["status"] == 5 and found["extinct"].sel(species="Shoaler")


def test_what_fish_carry_leaves_the_eigenvalue_of_a_collapse_alone():
    found = [
        xss.steady_state(
            xss.create_setup(m, inputs={"species__erepro[Bigmouth]": 0}), m, stability=True
        )
        for m in (SEA, SEA.update_processes({"own": Polluted}))
    ]
    assert found[0]["status"] == 5
    close(found[1]["eigenvalue"], found[0]["eigenvalue"], 1e-4)
