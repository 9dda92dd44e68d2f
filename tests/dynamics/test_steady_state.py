import numpy as np
import pytest
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import plankton, transport
from tests.helpers import (
    FISHED,
    FRAGILE,
    XIA,
    PlainSenescence,
    Senescence,
    close,
    last_spectrum,
    simulate,
    total_mass,
)

MAURY, ARINO, MULTI = xss.models.maury, xss.models.arino, xss.models.multispecies


def steady(model, inputs=None, sweep=None, outputs=None, **options):
    return xss.steady_state(
        xss.create_setup(model, inputs=inputs, sweep=sweep, outputs=outputs), model, **options
    )


def meaning(result):
    status = result["status"]
    names = dict(
        zip(status.attrs["flag_values"], status.attrs["flag_meanings"].split(), strict=True)
    )
    return [names[value] for value in status.values.ravel()]


@pytest.mark.parametrize("name", [name for name in xss.models.__all__ if name != "shin_cury"])
def test_every_deterministic_preset_settles_and_stays(name):
    model = getattr(xss.models, name)
    result = steady(model)
    assert (
        meaning(result) == ["success"] and "time" not in result.coords and result["residual"] < 1e-8
    )
    close(
        simulate(model, 5, initial=result).sizespec.biomass()[-1],
        result.sizespec.biomass(),
        rtol=1e-5,
    )


def test_published_steady_states():
    close(steady(XIA).sizespec.slope(), -0.99596, atol=1e-5)
    close(steady(MAURY).sizespec.slope(), -1.05773, atol=1e-5)
    close(steady(ARINO).sizespec.numbers(), 7.741332, rtol=1e-6)


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_a_sweep_holds_the_rates_of_its_states(scheduler):
    result = steady(
        FISHED,
        sweep={"fishing__intensity": [50, 5]},
        outputs="balance__budget",
        scheduler=scheduler,
    )
    close(result.sizespec.catch()[:, 0], [0.27060, 0.02722], rtol=0.001)
    close(result.sizespec.mass_budget().sum("term"), 0, atol=1e-7)
    xr.testing.assert_equal(xss.steady_state(*xss.rebuild(result)), result)


def test_users_processes_compiled_or_not():
    compiled, plain = (
        steady(XIA.update_processes({"mine": p}), stability=True)
        for p in (Senescence, PlainSenescence)
    )
    close(plain.sizespec.spectrum(), compiled.sizespec.spectrum(), rtol=1e-10)
    close(plain["eigenvalue"], compiled["eigenvalue"], rtol=1e-5)
    close(
        compiled.sizespec.spectrum(),
        last_spectrum(simulate(XIA.update_processes({"mine": Senescence}), 40)),
        rtol=1e-7,
    )


def test_a_users_own_state_must_settle_too():
    @xs.process
    class Pool:
        level = xs.variable(intent="inout", default=0.0)

        @xs.runtime(args="step_delta")
        @xss.kernel
        def finalize_step(self, dt):
            self.level += 0.1 * dt * (1 - self.level)

    model = XIA.update_processes({"pool": Pool})
    close(steady(model)["pool__level"], 1, rtol=1e-6)
    with pytest.raises(ValueError, match="not pool__level"):
        steady(model, newton=True)


def test_it_tells_the_outcomes_apart():
    with pytest.warns(
        RuntimeWarning, match="1 of 3 members did not reach a fixed point.*period of 4.5"
    ):
        result = steady(MAURY, sweep={"growth__kappa": [0.65, 0.85, 0.95]})
    assert meaning(result) == ["success", "cycle", "extinction"]
    assert result["extinct"].values.ravel().tolist() == [False, False, True]
    with pytest.warns(RuntimeWarning, match="still changing"):
        assert meaning(steady(MAURY, max_years=5)) == ["not_converged"]


def test_a_slowly_damped_oscillation_is_no_cycle():
    assert meaning(steady(xss.models.community)) == ["success"]


def test_seasons_are_a_cycle_even_for_newton():
    with pytest.warns(RuntimeWarning):
        result = steady(xss.models.benoit_rochet, {"plankton__amplitude": 0.3}, newton=True)
    assert meaning(result) == ["cycle"] and result["eigenvalue"].isnull()
    close(result["cycle_period"], 1, rtol=0.01)


def test_one_species_can_die_out_while_the_others_settle():
    result = steady(MULTI, {"species__erepro[Grunter]": 1e-8})
    assert meaning(result) == ["extinction"] and result["reason"] == "died out: Grunter"
    assert (result.sizespec.biomass() > 0).values.tolist() == [True, True, True, False, True]


def test_a_class_at_1e_100_does_not_block_it():
    settled = steady(MULTI, {"fishing__effort": 0.5})
    start = settled["community__abundance"].copy()
    start[0, int(np.flatnonzero(start[0])[-1]) + 1] = 1e-100
    inputs = {
        "fishing__effort": 0.5,
        "community__abundance": start,
        "plankton__abundance": settled["plankton__abundance"],
    }
    assert steady(MULTI, inputs)["years"] < 15


def test_nan_is_never_converged():
    with pytest.warns(RuntimeWarning, match="1 of 2 members failed"):
        result = steady(FRAGILE, sweep={"fragile__mode": [0, 1]})
    assert meaning(result) == ["success", "failed"] and result["residual"][1].isnull()
    with pytest.raises(xss.SimulationError):
        steady(FRAGILE, {"fragile__mode": 1})


@pytest.mark.parametrize(
    ("inputs", "exact"),
    [({"reproduction__coefficient": 0.1}, -0.330393), ({"community__abundance": 0}, 1.019842)],
)
def test_arinos_exact_eigenvalue(inputs, exact):
    errors = [
        steady(ARINO, inputs | {"grid__classes": classes}, stability=True)["eigenvalue"] / exact - 1
        for classes in (300, 600)
    ]
    assert abs(errors[1]) < 0.03
    close(errors[0] / errors[1], 2, rtol=0.1)


def growing_mode(model, inputs, fixed, years):
    """The growth rate and period of a small disturbance, measured in a run."""
    nudged = fixed.assign(
        community__abundance=fixed["community__abundance"]
        * (1 + 1e-8 * np.sin(np.log(fixed["size"])))
    )
    run = simulate(model, years, inputs | {"solver__dt": 1e-4}, initial=nudged, save_every=0.005)
    swing = run.sizespec.biomass()[:, 0].diff("time").sel(time=slice(years / 2, None))
    peaks = swing[1:-1][
        (swing.values[1:-1] > swing.values[:-2]) & (swing.values[1:-1] > swing.values[2:])
    ]
    return np.polyfit(peaks["time"], np.log(peaks), 1)[0], float(peaks["time"].diff("time").mean())


def test_newton_finds_maurys_unstable_state_at_kappa_085():
    inputs = {"growth__kappa": 0.85}
    fixed = steady(MAURY, inputs, newton=True, tolerance=1e-11)
    assert meaning(fixed) == ["success"] and fixed["eigenvalue"] > 0
    close(growing_mode(MAURY, inputs, fixed, 16), [fixed["eigenvalue"], fixed["period"]], rtol=0.03)
    assert steady(MAURY, stability=True)["eigenvalue"] < 0


def test_newton_keeps_the_mass_of_a_closed_loop():
    model = MAURY.update_processes({"transport": transport.Jump, "plankton": plankton.Recycling})
    fixed = steady(model, newton=True)
    assert meaning(fixed) == ["success"] and fixed["eigenvalue"] > 0.01
    close(total_mass(fixed), total_mass(simulate(model, 0.01))[0], rtol=1e-10)
    early = steady(XIA, newton=True, max_years=1, tolerance=1e-10)
    close(early.sizespec.spectrum(), last_spectrum(simulate(XIA, 40)), rtol=1e-8)
    assert early["eigenvalue"] < -1  # not the zero that conservation gives


def test_refusals():
    with pytest.raises(ValueError, match="only deterministic"):
        steady(xss.models.shin_cury)
    with pytest.raises(ValueError, match="fishing__effort varies in time"):
        steady(FISHED, {"fishing__effort": xr.DataArray([0, 1], {"time": [0, 1]})})
    with pytest.raises(ValueError, match="tolerance must be a positive"):
        steady(XIA, tolerance=np.nan)
