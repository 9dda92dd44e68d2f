"""The catch over intervals and over fleets, against the biomass that the fish lose."""

import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import fishing, kit, solver
from tests.helpers import close, exactly, simulate

MULTI = xss.models.multispecies
INTEGRALS = ["fishing__interval_catch", "fishing__interval_gear_catch"]
FLEETS = MULTI.update_processes({"coastal": fishing.Balanced})
# Fish that do not eat, grow, spawn or die of anything but fishing.
INERT = {"encounter__coefficient": 0, "species__z0": 0, "fishing__effort": 0.8}
INERT["plankton__regrowth"] = 1e-3  # or its fast turnover makes explicit solvers take tiny steps


@pytest.mark.parametrize("method", [solver.Euler, solver.RK4, solver.SemiImplicit])
def test_it_is_the_biomass_lost_where_fishing_is_all_that_happens(method):
    result = simulate(
        FLEETS.update_processes({"solver": method}),
        3,
        INERT | {"solver__dt": 0.25, "fishing__knife_edge_size": 1.0},
        sweep={"coastal__effort": [0, 2]},
        outputs=[*INTEGRALS, "coastal__interval_catch"],
        save_every=1,
    )
    caught, by_gear = (result.sizespec.interval_catch(by_gear=by) for by in (False, True))
    lost = -result.sizespec.biomass().diff("time")
    assert lost.max() > 0 and not caught.isel(time=0).any()
    close(caught.isel(time=slice(1, None)), lost, rtol=1e-10, atol=1e-12 * float(lost.max()))
    assert by_gear["gear"].values.tolist() == ["knife_edge_gear", "coastal"]
    close(by_gear.sum("gear"), caught, rtol=1e-12)


def test_it_is_the_integral_of_the_rate():
    model, inputs = MULTI.update_processes({"solver": solver.RK4}), {"fishing__effort": 1}
    inputs |= {"solver__dt": 0.001}
    start = simulate(MULTI, 10)
    coarse = simulate(model, 1, inputs, initial=start, save_every=1, outputs=INTEGRALS[0])
    fine = simulate(model, 1, inputs, initial=start, save_every=0.002).sizespec.catch()
    close(coarse.sizespec.interval_catch()[1], fine.integrate("time"), rtol=1e-5)


def test_a_yield_that_counts_by_its_name_alone_must_be_saved():
    @xs.process
    class Anglers:
        catch = xs.variable(dims="species", intent="out")

        def run_step(self):
            self.catch[:] = 7.0

    model = MULTI.update_processes({"anglers": Anglers})
    with pytest.raises(ValueError, match="Add 'anglers__catch'"):
        simulate(model, 0.1).sizespec.catch()
    exactly(simulate(model, 0.1, outputs="anglers__catch").sizespec.catch(), 7)


def test_no_fleet_is_left_out():
    @xs.process
    class Poachers:
        taken = kit.term("catch", "yield", "g yr-1")

        def run_step(self):
            self.taken[:] = 7.0

    with pytest.raises(ValueError, match="Add 'fishing__interval_catch'"):
        simulate(MULTI, 0.1).sizespec.interval_catch()
    result = simulate(FLEETS, 0.1, outputs={INTEGRALS[0]: "time", "coastal__catch": False})
    with pytest.raises(ValueError, match="Add 'coastal__interval_catch'"):
        result.sizespec.interval_catch()
    with pytest.raises(ValueError, match="Add 'coastal__catch'"):
        result.sizespec.catch()
    result = simulate(FLEETS, 0.1, outputs={INTEGRALS[0]: "time", "coastal__interval_catch": None})
    with pytest.raises(ValueError, match="coastal__interval_catch was saved only at the end"):
        result.sizespec.interval_catch()
    model = MULTI.update_processes({"poachers": Poachers})
    result = simulate(model, 0.1, outputs=["catch", INTEGRALS[0]])
    close(result.sizespec.catch(), result["fishing__catch"] + 7)
    with pytest.raises(ValueError, match=r"interval_taken = kit.integral_of\('taken'"):
        result.sizespec.interval_catch()


def test_the_schools_catch_adds_up_whatever_is_saved():
    def run(every):
        return simulate(
            xss.models.shin_cury,
            6,
            {"fishing__mortality": 0.3},
            save_every=every,
            outputs="fishing__interval_catch",
        )

    yearly, seldom = run(1), run(3)
    caught = seldom.sizespec.interval_catch()
    assert not caught[0].any() and caught[1:].any()
    close(caught[1:], yearly["fishing__catch"].values[1:].reshape(2, 3, -1).sum(axis=1), rtol=1e-12)
    xr.testing.assert_equal(seldom.isel(time=-1).sizespec.interval_catch(), caught[-1])
