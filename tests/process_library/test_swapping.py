"""Any process in any preset: it runs, or the model is refused as it is built."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library import (
    feeding,
    fishing,
    mortality,
    noise,
    preference,
    resource,
    solver,
    temperature,
    totals,
)
from tests.helpers import FISHED, XIA, cells_for, close, last_spectrum, simulate, total_mass
from xsizespec.engine.model.catalogue import label, library_processes, public_module

PRESETS = ["xia_yamakawa", "benoit_rochet", "maury", "arino"]
BENOIT = xss.models.benoit_rochet
LIMITS = {"temperature__temp_min": 5, "temperature__temp_max": 20}
NEEDED = {
    temperature.Niche: LIMITS,
    temperature.NicheByRealm: LIMITS | {"temperature__celsius": [15, 10]},
    # An explicit solver cannot shorten its step for a state that may be negative.
    resource.SignedSemiChemostat: {"resource__regrowth_curve": 10},
}


def role(process):
    return (
        "starvation"
        if process is mortality.Starvation
        else public_module(process).rpartition(".")[2]
    )


@pytest.mark.filterwarnings("ignore:so many .* grow out")  # not every growth stops at w_inf
@pytest.mark.parametrize("process", list(library_processes()), ids=label)
@pytest.mark.parametrize("name", [*PRESETS, "multispecies"])
def test_every_process_in_every_preset(name, process):
    preset = getattr(xss.models, name)
    try:
        model = preset.update_processes({role(process): process})
    except ValueError as error:
        assert "missing" in str(error)
        assert preset._classes.get(role(process)) is not process
        return
    if (name, process) == ("benoit_rochet", totals.SpawningBiomass):
        with pytest.raises(ValueError, match="nothing here matures or spawns"):
            simulate(model, 0.1)
        return
    if process is noise.Recruitment and "recruitment" not in preset:
        with pytest.raises(ValueError, match="no recruitment process"):
            simulate(model, 0.1)
        return
    result = simulate(model, 0.1, NEEDED.get(process), cells=cells_for(model))
    result = result.sizespec.whole_sea() if "area" in result.coords else result
    spectrum, biomass = result.sizespec.spectrum(), result.sizespec.biomass().sum("species")
    assert np.isfinite(spectrum).all() and (spectrum >= 0).all()
    # The multispecies model starts far from equilibrium, and counts a whole sea.
    assert biomass[-1] > 0 if name == "multispecies" else 0.01 < biomass[-1] / biomass[0] < 100


def test_satiation_in_benoit_rochet_lowers_intake_and_predation():
    rates = ["feeding__intake", "feeding__level", "predation__mortality"]
    linear, sated = (
        simulate(model, 0.01, {"community__slope": -1.05}, outputs=rates)
        .isel(time=0)
        .sel(size=slice(1e-3, 1e6))
        for model in (BENOIT, BENOIT.update_processes({"feeding": feeding.HollingII}))
    )
    met, most = linear[rates[0]], 172.155 * linear["size"] ** (2 / 3)
    close(sated[rates[0]], met * most / (met + most), rtol=1e-12)
    assert (sated[rates[2]] < linear[rates[2]]).all()


@pytest.mark.parametrize("name", ["xia_yamakawa", "benoit_rochet", "arino"])
def test_warming_speeds_up_time(name):
    preset, factor = getattr(xss.models, name), np.exp(8000 / 298.15 - 8000 / 303.15)
    cold = {"solver__dt": 0.001, **({"community__ripple": 0.5} if preset is BENOIT else {})}
    warm = {**cold, "solver__dt": 0.001 / factor, "temperature__celsius": 30}
    if preset is BENOIT:  # the boundaries do not feel temperature
        warm |= {
            "plankton__relaxation_time": 10 / 365 / factor,
            "large_animals__relaxation_time": 3 / factor,
        }
    warmed = simulate(
        preset.update_processes({"temperature": temperature.Arrhenius}), 1 / factor, warm
    )
    close(last_spectrum(warmed), last_spectrum(simulate(preset, 1, cold)), rtol=1e-9)


@pytest.mark.parametrize(
    "pattern", [fishing.Unbalanced, fishing.Balanced, fishing.LogLinear], ids=label
)
@pytest.mark.parametrize("name", PRESETS)
def test_any_fishing_pattern_thins_what_it_catches(name, pattern):
    preset = getattr(xss.models, name)
    result = simulate(
        preset.update_processes({"fishing": pattern}),
        0.5,
        sweep={"fishing__effort": [0, 1]},
        outputs="fishing__mortality",
    )
    last = result.isel(time=-1)
    close(last_spectrum(result)[0], last_spectrum(simulate(preset, 0.5)), rtol=1e-11)
    caught = (
        last["community__abundance"] * last["size"] * (last["fishing__mortality"][1] > 0)
    ).sum(["species", "size"])
    assert caught[1] < caught[0]
    assert last["fishing__catch"][0].sum() == 0 < last["fishing__catch"][1].sum()


CURVES = {
    preference.Lognormal: lambda r: np.exp(-(np.log(r / 100) ** 2) / (2 * 1.3**2)) * (r > 1),
    preference.Gamma: lambda r: (
        (np.log(r) / np.log(100) * np.exp(1 - np.log(r) / np.log(100))) ** 5 * (r > 1) * (r <= 1e6)
    ),
    preference.DoubleSigmoid: lambda r: (
        0.25
        * (1 + np.tanh(2.5 * (np.cbrt(r) - 3)))
        / (0.5 + 0.5 * np.exp(np.minimum(0.05 * (np.cbrt(r) - 100), 700)))
    ),
}


@pytest.mark.parametrize("curve", CURVES, ids=label)
@pytest.mark.parametrize("name", PRESETS[:3])
def test_any_preference_sets_the_food_and_the_prey_lose_it(name, curve):
    model = getattr(xss.models, name).update_processes({"preference": curve})
    rates = ["preference__food", "feeding__intake", "predation__plankton_mortality"]
    last = simulate(model, 0.1, outputs=rates).isel(time=-1)
    mass, n, consumers = (
        last["size"].values,
        last.sizespec.spectrum().values,
        last["community__abundance"][0].values,
    )
    food = CURVES[curve](mass[:, None] / mass) @ (mass * n)
    if name == "xia_yamakawa":
        food += (
            CURVES[curve](mass[:, None] / (mass[0] / 1.5 ** np.arange(1, 39))).sum(axis=1)
            * mass[0]
            * n[0]
        )
    close(last[rates[0]][0][consumers > 0], food[consumers > 0], rtol=1e-8)
    close(last[rates[1]].values @ consumers, last[rates[2]].values @ (mass * n), rtol=1e-12)


@pytest.mark.parametrize("name", PRESETS)
def test_every_input_changes_the_result(name):
    model = getattr(xss.models, name)
    # Away from the reference temperature, and from an equilibrium, where some inputs cancel.
    model = model.update_processes({"temperature": temperature.Arrhenius})
    base = {
        "temperature__celsius": 22.0,
        **({"community__ripple": 0.3} if name == "benoit_rochet" else {}),
    }
    if name == "maury":
        base["metabolism__coefficient"] = 5.0  # so that some starve
    setup, before = xss.create_setup(model, years=0.5, inputs=base), simulate(model, 0.5, base)
    mass = before["size"].values
    unset = {
        "community__abundance": 1.1 * before["community__abundance"][0].values,
        "plankton__abundance": 1.1 * before["plankton__abundance"][0].values,
        **dict.fromkeys(["encounter__curve", "feeding__curve", "metabolism__curve"], mass),
        "species__min_mass": mass[3],
        "grid__unresolved_min_mass": mass[0] / 10,
        "community__slope": -1.0,
        "large_animals__blend_start": 1e4,
        "large_animals__blend_end": 1e8,
    }
    special = {
        "preference__min_ratio": 20,
        "preference__max_ratio": 1e4,
        "grid__plankton_classes": 2,
        "solver__dt": 0.0005,
    }
    if name == "xia_yamakawa":
        special["grid__unresolved_min_mass"] = 1e-5
    if name == "benoit_rochet":
        special |= {"species__min_mass": 1e-4, "grid__unresolved_min_mass": None}
    for key in ("__".join(key) for key in model.input_vars):
        if key == "plankton__abundance" and name == "arino":
            continue  # there is none, and test_setup shows that a value is refused
        if key == "community__reach":  # the one species has the whole grid
            with pytest.warns(UserWarning, match="reach that far already"):
                xss.create_setup(model, inputs={key: 1.0})
            continue
        value = setup[key].values if key in setup else None
        changed = (
            special.get(key)
            if key in special
            else unset[key]
            if value is None
            else value + 1
            if value.dtype.kind == "i"
            else np.where(value, 0.9 * value, 0.05)
        )
        if changed is None:
            continue  # beyond the reach of the truncated preference
        kept = {
            k: v for k, v in base.items() if key != "metabolism__curve" or "metabolism" not in k
        }
        after = last_spectrum(simulate(model, 0.5, {**kept, key: changed}))
        assert after.shape != mass.shape or not np.allclose(
            after, last_spectrum(before), rtol=1e-9, atol=0
        ), key


@pytest.mark.parametrize(
    ("method", "order"), [(solver.Euler, 1), (solver.SemiImplicit, 1), (solver.RK4, 4)]
)
def test_solvers_converge_at_their_order(method, order):
    def state(method, dt):
        inputs = {"solver__dt": dt, "community__ripple": 0.5, "plankton__amplitude": 0.3}
        return last_spectrum(simulate(BENOIT.update_processes({"solver": method}), 0.5, inputs))

    errors = [abs(state(method, dt) / state(solver.RK4, 5e-5) - 1).max() for dt in (0.001, 0.0005)]
    close(np.log2(errors[0] / errors[1]), order, atol=0.15)


def test_rk4_shortens_steps_that_would_be_unstable():
    model = XIA.update_processes({"solver": solver.RK4})
    result = simulate(model, 40, {"solver__dt": 0.01})
    assert result["solver__shortened_steps"][-1] > 0
    close(last_spectrum(result), last_spectrum(simulate(XIA, 40)), rtol=1e-9)
    close(total_mass(result), 0.5, rtol=1e-11)


@given(st.sampled_from(PRESETS), st.floats(-3, 2))
def test_the_semi_implicit_solver_is_positive_at_any_step(name, log_dt):
    model = getattr(xss.models, name).update_processes(
        {"solver": solver.SemiImplicit, "fishing": fishing.Balanced}
    )
    dt = 10**log_dt
    result = simulate(model, 20 * dt, {"solver__dt": dt}, save_every=dt)
    assert (result.sizespec.spectrum() >= 0).all()
    if name == "xia_yamakawa":
        close(total_mass(result), 0.5, rtol=1e-12)


def test_kernels_give_the_same_numbers_as_plain_python(monkeypatch):
    models = [
        FISHED,
        *(getattr(xss.models, name) for name in xss.models.__all__ if name != "xia_yamakawa"),
    ]
    spans = [1 if model is xss.models.shin_cury else 0.02 for model in models]
    compiled = [
        last_spectrum(simulate(model, years)) for model, years in zip(models, spans, strict=True)
    ]
    for process in library_processes():
        for stage in ("run_step", "finalize_step"):
            if hasattr(process, stage):
                monkeypatch.setattr(getattr(process, stage), "__xsizespec_kernel__", False)
    for model, years, expected in zip(models, spans, compiled, strict=True):
        model = model.clone()  # which has no compiled member to take up
        close(last_spectrum(simulate(model, years)), expected, rtol=1e-11)
