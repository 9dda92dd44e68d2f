"""Benoît and Rochet (2004), simulated. Their closed forms are in test_theory.py."""

import numpy as np
import pytest
import xsimlab as xs

import xsizespec as xss
from process_library import community, fishing, large_animals, plankton, transport
from tests.helpers import close, last_spectrum, simulate
from tests.reference import benoit_rochet as paper

MODEL = xss.models.benoit_rochet
DAY, LAMBDA, ALPHA = 1 / 365, -1.04996, 0.82
SPECTRA = ("species", "size")


@xs.process
class Centred(transport.Transport):
    """A scheme that the library lacks, as it does not stay positive."""

    abundance = xs.global_ref("abundance")
    power = 0.0

    def coefficients(self):
        return self.width, self.width

    @xss.kernel
    def run_step(self):
        n, mass = self.abundance[0], self.mass
        for gain in self.gains:
            flux = gain[0] * n * mass**self.power / self.width
            for i in range(self.first[0], len(mass) - 1):
                face = (flux[i] + flux[i + 1]) / 2 / n[i]
                self.leaving[0, i] = (
                    face / mass[i] ** self.power - self.power * gain[0, i] / mass[i]
                )
                self.rising[0, i] = face / mass[i + 1] ** self.power


@xs.process
class BiomassCentred(Centred):
    power = 1.0


@xs.process
class LogUpwind(Centred):
    @xss.kernel
    def run_step(self):
        for gain in self.gains:
            speed = gain[0] / self.width
            flux = speed * self.abundance[0]
            for i in range(self.first[0] + 1, len(speed)):
                self.leaving[0, i] = speed[i] * np.log(flux[i] / flux[i - 1])
                self.rising[0, i] = 0.0  # `leaving` is the net rate


def using(scheme):
    return MODEL.update_processes({"transport": scheme})


def drift(result):
    spectrum = result.sizespec.spectrum().sel(size=slice(1e-3, 1e6))
    return float(abs(spectrum / spectrum[0] - 1).max())


def own_slope(model, **inputs):
    return float(
        simulate(model, DAY, inputs, outputs="community__stationary_slope")[
            "community__stationary_slope"
        ][0]
    )


def nodes(dx, top=27.5):
    return {"grid__classes": round((top + 27.5) / dx) + 1, "grid__max_mass": np.exp(top)}


def test_equation_13_written_out_in_numpy():
    model = MODEL.update_processes({"fishing": fishing.LogLinear})
    inputs = {
        "community__slope": -1.05,
        "community__ripple": 0.8,
        "plankton__amplitude": 0.3,
        "solver__dt": 0.005,
    }
    close(
        last_spectrum(simulate(model, 2, inputs)),
        paper.run(2, 400, -1.05, 0.8, 0.3, 0.1),
        rtol=1e-10,
    )


@pytest.mark.parametrize(
    ("scheme", "slope", "drifts"),
    [
        (transport.Upwind, -1.02254, 2.91),
        (transport.Jump, -1.04400, 0.40),
        (transport.BiomassUpwind, -1.04899, 0.058),
        (Centred, -1.04461, 0.38),
        (BiomassCentred, -1.05028, 0.025),
        (LogUpwind, -1.05035, 0.025),
    ],
)
def test_each_scheme_keeps_its_own_power_law(scheme, slope, drifts):
    model = using(scheme)
    close(own_slope(model), slope, atol=1e-4)
    assert drift(simulate(model, 15)) < 0.005
    assert drift(simulate(model, 15, nodes(0.5, top=37))) < 1e-10
    close(
        drift(simulate(model, 15, {"community__slope": LAMBDA}, save_every=0.05)), drifts, rtol=0.02
    )


@pytest.mark.parametrize(
    ("scheme", "order"),
    [
        (transport.Upwind, 1),
        (transport.Jump, 1),
        (transport.BiomassUpwind, 1),
        (transport.SecondOrder, 2),
    ],
)
def test_order_of_the_residual(scheme, order):
    """On a power law the exact flux divergence is (2λ + α) g u."""
    errors = []
    for dx in (0.25, 0.125):
        inputs = {**nodes(dx), "community__slope": -1.3}
        rates = ["balance__change", "growth__rate", "predation__mortality", "mortality__rate"]
        at = (
            simulate(using(scheme), 1e-6, inputs, outputs=rates)
            .isel(time=0, species=0)
            .sel(size=1, method="nearest")
        )
        moved = at[rates[0]] / at["community__abundance"] + at[rates[2]] + at[rates[3]]
        errors.append(abs(moved / (at[rates[1]] / at["size"]) + (ALPHA - 2.6)))
    close(np.log2(errors[0] / errors[1]), order, atol=0.15)


def test_diffusion_keeps_power_laws_and_damps_waves():
    close(own_slope(MODEL, transport__diffusion=0.1) - own_slope(MODEL), 0.005, atol=0.0005)
    assert drift(simulate(MODEL, 15, {"transport__diffusion": 0.1})) < 0.005
    swings = [
        swing(table_8("b", transport.BiomassUpwind, transport__diffusion=d), 1) for d in (0, 0.3)
    ]
    assert swings[1] < 0.9 * swings[0]


def table_8(run, scheme, **inputs):
    """ρ: the spectrum over the scheme's own power law."""
    model, fished = using(scheme), {"c": (0.5, 1), "d": (0.1, 10), "e": (0.1, 10)}.get(run)
    if fished:
        model = model.update_processes({"fishing": fishing.LogLinear})
        inputs |= {"fishing__slope": fished[0], "fishing__min_mass": fished[1]}
    inputs |= {"community__ripple": float(run in "ae"), "plankton__amplitude": 0.3 * (run in "be")}
    step = (3 if fished else 2) * DAY
    result = simulate(
        model,
        15 if fished else 3,
        {"solver__dt": step, **inputs},
        save_every=step,
        outputs={"community__reference": None},
    )
    return result.sizespec.spectrum() / result["community__reference"][0]


def near(rho, mass):
    return rho.assign_coords(size=np.log(rho["size"].values)).interp(size=np.log(mass))


def swing(rho, mass):
    last_year = rho.sel(time=slice(float(rho["time"][-1]) - 1, None))
    return near(last_year.max("time") - last_year.min("time"), mass) / 2


def late(rho):
    return rho.sel(time=slice(10, None)).mean("time")


@pytest.mark.parametrize(
    ("scheme", "a", "b", "c", "d", "e"),
    [
        (
            transport.BiomassUpwind,
            0.25,
            [0.296, 0.445, 0.847, 0.076],
            [1.30, 0.057],
            [1.16, 0.102],
            [0.858, 1.19],
        ),
        (
            transport.Jump,
            0.19,
            [0.296, 0.366, 0.604, 0.078],
            [1.22, 0.102],
            [1.10, 0.173],
            [0.601, 1.11],
        ),
    ],
)
def test_table_8(scheme, a, b, c, d, e):
    rho = {run: table_8(run, scheme) for run in "abcde"}
    error = (rho["a"][-1] - 1) ** 2
    assert np.sqrt(error.sel(size=slice(1e-3, 1.001)).mean()) < 0.02
    close(np.sqrt(error.sel(size=slice(1e3, 1e6)).mean()), a, rtol=0.1)
    close([swing(rho["b"], mass) for mass in (1e-8, 1e-3, 1, 1e4)], b, rtol=0.05)
    close([near(late(rho["c"]), mass) for mass in (100, 1e4)], c, rtol=0.1)
    close([near(late(rho["d"]), mass) for mass in (1e4, 1e6)], d, rtol=0.1)
    fish = late(rho["d"]).sel(size=slice(10, 1e5))
    assert abs(np.polyfit(np.log(fish["size"]), np.log(fish), 1)[0]) < 0.03
    close([swing(rho["e"], 1), near(late(rho["e"]), 1e4)], e, rtol=0.05)


@pytest.mark.parametrize("run", "abcde")
def test_the_second_order_scheme_stays_positive(run):
    assert (table_8(run, transport.SecondOrder) >= 0).all()


def test_seasons_go_on_across_runs():
    inputs = {"plankton__amplitude": 0.3, "solver__dt": 0.005}
    second = simulate(MODEL, 0.5, inputs, initial=simulate(MODEL, 0.25, inputs))
    close(last_spectrum(second), last_spectrum(simulate(MODEL, 0.75, inputs)), rtol=1e-11)


@xs.process
class ExactOutside:
    """Outside w1 to w4, follow the weak-slope solution: dn/dt = -C u0 n / (1 + C u0 t)."""

    mass = xs.global_ref("mass")
    weight = xs.variable(dims="size", intent="out", groups="blend_weight")
    outflow = xs.variable(dims="size", intent="out", groups="blend_outflow")

    @xs.runtime(args="step_start")
    @xss.kernel
    def run_step(self, t):
        self.weight[:] = (self.mass >= 1e-6) & (self.mass <= 1e9)
        self.outflow[:] = (1 - self.weight) * 32.199 / (1 + 32.199 * t)


def bare(scheme, **processes):
    """Equation 10 alone, over the whole grid."""
    ends = {
        "community": community.PowerLaw,
        "plankton": plankton.Absent,
        "large_animals": large_animals.Outflow,
    }
    return using(scheme).update_processes(ends | processes)


@pytest.mark.parametrize("scheme", [transport.BiomassUpwind, transport.Jump])
def test_weak_slope_solution(scheme):
    inputs = {
        **nodes(0.5, top=37),
        "species__min_mass": 1e-13,
        "community__slope": -ALPHA,
        "solver__dt": 0.001,
    }
    spectrum = (
        simulate(bare(scheme, edges=ExactOutside), 1, inputs)
        .sizespec.spectrum()
        .sel(size=slice(1e-3, 1e6))
    )
    close(spectrum[-1] / spectrum[0], 1 / (1 + 32.199), rtol=0.01)


@pytest.mark.parametrize("crowding", [80, 0])
def test_gap_solution(crowding):
    u = 0.01 * np.exp(LAMBDA * paper.X) * (paper.X % 9 <= 1) * (paper.X > -14)
    inputs = {
        "community__abundance": [u * paper.DX],
        "preference__min_ratio": np.exp(2),
        "preference__max_ratio": np.exp(7),
        "mortality__coefficient": crowding,
        "solver__dt": DAY / 4,
    }
    expected = u / (1 + crowding * np.exp(ALPHA * paper.X) * 3 * u) * paper.DX
    close(last_spectrum(simulate(bare(transport.BiomassUpwind), 3, inputs)), expected, rtol=1e-9)


@pytest.mark.parametrize(
    "scheme", [transport.BiomassUpwind, transport.Jump, transport.SecondOrder, transport.Upwind]
)
def test_biomass_balance_of_section_3_4(scheme):
    inputs = {"community__abundance": [0.005 * np.exp(-paper.X) * (abs(paper.X) < 12)]}
    rates = ["balance__change", "feeding__intake", "mortality__rate"]
    start = simulate(bare(scheme), 1e-6, inputs, outputs=rates).isel(time=0)
    change, n = (start[rates[0]] * start["size"]).sum(), start["community__abundance"]
    formula = -((0.8 * start[rates[1]] + start[rates[2]] * start["size"]) * n).sum()
    if scheme is transport.Upwind:
        assert abs(change / formula - 1) > 0.03
    else:
        close(change, formula, rtol=1e-12)


def test_the_exponential_scheme_keeps_the_exact_slope_on_the_papers_grid():
    model = MODEL.update_processes({"transport": transport.Exponential})
    result = simulate(model, 1, {"preference__max_ratio": 1e9})
    slope = result.sizespec.slope(min_mass=1e-3, max_mass=1e6)
    close(slope, xss.theory.benoit_rochet.stationary_slope(), atol=2e-5)
