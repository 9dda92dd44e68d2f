"""The group `arrivals` adds and removes fish under every solver, and no run blows up unseen."""

import numpy as np
import pandas as pd
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import kit, solver, transport
from tests.helpers import XIA, close, exactly, simulate, total_mass

SEA = xss.models.multispecies.with_inputs({"grid__classes": 40})
SHORTENED = "solver__shortened_steps"
SOLVERS = [solver.Euler, solver.RK4, solver.SemiImplicit, solver.Tridiagonal, solver.ForwardStates]


@xs.process
class Stocking(kit.Sized):
    number = kit.by_species(0.0, "fish released a year", "yr-1", minimum=-np.inf)
    above_eggs = kit.parameter(10, "class of release", "1", integer=True, minimum=-5)
    leaving = kit.parameter(0.0, "share that swims off", "yr-1")
    arrivals = kit.term("arrivals", "released, less those that swim off", "yr-1")
    abundance = xs.global_ref("abundance")

    @xss.kernel
    def run_step(self):
        self.arrivals[:] = -self.leaving * self.abundance
        for s in range(len(self.first)):
            self.arrivals[s, self.first[s] + self.above_eggs] += self.number[s]


@pytest.mark.parametrize("method", SOLVERS)
def test_numbers_follow_the_closed_form(method):
    idle = {"growth__curve": 0.0, "mortality__curve": 0.0, "predation__curve": 0.0}
    model = xss.models.arino.update_processes({"stock": Stocking, "solver": method})
    inputs = idle | {"stock__number": 5.0, "stock__leaving": 2.0, "solver__dt": 0.002}
    out = simulate(model, 2, inputs)
    count = out["community__abundance"].sum(["species", "size"])
    close(count, 2.5 + (count[0] - 2.5) * np.exp(-2 * out["time"]), 0.01)


@xs.process
class Leaving:
    mortality = kit.term("mortality", "emigration", "yr-1")

    def initialize(self):
        self.mortality[:] = 0.3


@pytest.mark.parametrize("more", [{}, {"transport": transport.DiffusiveFromFeeding}], ids=["", "2"])
def test_emigration_has_the_steady_state_of_a_mortality(more):
    def steady(processes, inputs):
        model = SEA.update_processes(processes | more | {"solver": solver.Tridiagonal})
        return xss.steady_state(xss.create_setup(model, inputs=inputs), model).sizespec.biomass()

    close(steady({"stock": Stocking}, {"stock__leaving": 0.3}), steady({"off": Leaving}, {}), 1e-5)


def test_arrivals_are_a_term_of_the_budget_and_count_in_a_closed_loop():
    model = XIA.update_processes({"arrivals": Leaving, "stock": Stocking})
    outputs = ["balance__budget", "balance__change", "stock__arrivals"]
    out = simulate(model, 0.5, {"stock__number": 3.0, "stock__leaving": 0.1}, outputs=outputs)
    budget = out.sizespec.mass_budget()
    close(budget.sel(term="arrivals"), (out["stock__arrivals"] * out["size"]).sum("size"), 1e-12)
    close(budget.sel(term="arrivals__mortality"), -0.3 * out.sizespec.biomass(), 1e-12)
    close(budget.sum("term"), (out["balance__change"] * out["size"]).sum("size"), 1e-9)
    close(total_mass(out), total_mass(out)[0], 1e-12)


@xs.process
class Migration:
    rate = kit.parameter(1.0, "rate of moving to the other stock", "yr-1")
    arrivals = kit.term("arrivals", "net immigration", "yr-1")
    abundance = xs.global_ref("abundance")

    @xss.kernel
    def run_step(self):
        self.arrivals[:] = self.rate * (self.abundance[::-1] - self.abundance)


TWINS = xss.read_species(pd.DataFrame({"species": ["a", "b"], "w_inf": 1e4, "r_max": [1e9, 1e7]}))


@pytest.mark.parametrize("rate", [1.0, 19.0, 500.0])
def test_migration_of_any_speed_agrees_with_short_steps(rate):
    model, inputs = SEA.update_processes({"move": Migration}), TWINS | {"move__rate": rate}
    found, fine = (simulate(model, 60, inputs | {"solver__dt": dt}) for dt in (0.1, 0.005))
    close(found.sizespec.biomass()[-1], fine.sizespec.biomass()[-1], 1e-3)


def test_a_stocked_sea_is_calibrated():
    model = SEA.update_processes({"stock": Stocking})
    names = model.reference_inputs["species__name"]
    observed = pd.DataFrame({"species": names, "biomass_observed": [8e11, 8e11, 2e11, 3e11, 9e11]})
    inputs = {"stock__number": 1e6, "stock__leaving": 0.1}
    matched = xss.calibrate(xss.create_setup(model, inputs=inputs), model, observed).model
    close(simulate(matched, 10).sizespec.biomass()[-1], observed["biomass_observed"], 1e-6)
    with pytest.raises(ValueError, match="the arrivals of .* alone give more than was observed"):
        xss.calibrate(xss.create_setup(model, inputs={"stock__number": 1e13}), model, observed)


def test_taking_more_fish_than_there_are_stops_the_run():
    with pytest.raises(xss.SimulationError, match="'Shoaler' in size class .* goes negative"):
        simulate(SEA.update_processes({"stock": Stocking}), 5, {"stock__number[Shoaler]": -1e14})


def test_arrivals_outside_a_species_classes_are_said_to_be_lost():
    inputs = {"stock__number[Shoaler]": 1.0, "stock__above_eggs": -2}
    with pytest.warns(UserWarning, match="arrivals of Shoaler at .* are lost"):
        simulate(SEA.update_processes({"stock": Stocking}), 1, inputs)


@xs.process
class Windfall:
    rate = kit.parameter(5.0, "a negative mortality", "yr-1")
    mortality = kit.term("mortality", "net immigration", "yr-1")

    @xss.kernel
    def run_step(self):
        self.mortality[:] = -self.rate


def test_a_negative_mortality_adds_no_more_than_it_says():
    model, inputs = SEA.update_processes({"gain": Windfall}), {"gain__rate": 300.0}
    start = simulate(SEA, 20)
    count = simulate(model, 0.1, inputs, initial=start)["community__abundance"].sum("size")
    assert (count[-1] < 40 * count[0]).all()


@pytest.mark.parametrize("method", [solver.SemiImplicit, solver.Euler])
def test_a_run_that_blows_up_fails(method):
    idle = {"growth__curve": 0.0, "mortality__curve": 0.0, "predation__curve": 0.0}
    model = xss.models.arino.update_processes({"gain": Windfall, "solver": method})
    with pytest.raises(xss.SimulationError, match="the biomass has blown up"):
        simulate(model, 20, idle | {"solver__dt": 0.01})
    with pytest.warns(RuntimeWarning, match="1 of 2 members"):
        out = simulate(model, 20, idle | {"solver__dt": 0.01}, sweep={"gain__rate": [0.1, 5]})
    assert (out["status"] != 0).values.tolist() == [False, True]


def test_a_recovery_from_near_extinction_is_no_blow_up():
    end = xss.steady_state(xss.create_setup(SEA), SEA)
    rare = {name: 1e-40 * end[name] for name in ("community__abundance", "plankton__abundance")}
    close(simulate(SEA, 400, rare).sizespec.biomass()[-1], end.sizespec.biomass(), 1e-3)


@pytest.mark.parametrize(
    "cell",
    [
        {"habitat__depth": 10, "temperature__surface": -1.9, "plankton__intercept": 2},
        {"temperature__surface": 30, "plankton__intercept": 0.5},
    ],
)
def test_dbpm_shortens_its_step_in_a_rich_cell(cell):
    steps = ({"solver__dt": 1 / n} for n in (48, 4800))
    found, fine = (simulate(xss.models.dbpm, 5, cell | dt, outputs=SHORTENED) for dt in steps)
    assert found[SHORTENED][-1] > 0
    close(found.sizespec.biomass()[2:], fine.sizespec.biomass()[2:], 0.03)


def test_dbpm_keeps_its_step_in_a_usual_cell():
    exactly(simulate(xss.models.dbpm, 5, outputs=SHORTENED)[SHORTENED], 0)


def test_dbpm_does_not_ring_in_a_steady_rich_cell():
    cell = {"temperature__surface": 22, "temperature__bottom": 20, "plankton__intercept": 1}
    out = simulate(xss.models.dbpm, 21, cell | {"habitat__depth": 20}, save_every=1 / 48)
    late = out.sizespec.biomass()[-96:]
    close(late, late[[-1] * 96], 0.005)
