"""Thermal niches: against therMizer's run, their closed forms, and the rest of the library."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library import grid, plankton, temperature
from tests.helpers import close, exactly, last_spectrum, mizer_folder, simulate

SEA = xss.models.multispecies
NICHE = SEA.update_processes({"temperature": temperature.Niche})
REALMS = SEA.update_processes({"temperature": temperature.NicheByRealm})
NAMES = SEA.reference_inputs["species__name"]
LOW, HIGH = np.array([0.0, 2, 4, 6, -2]), np.array([20.0, 22, 25, 24, 19.55])
LIMITS = {"species__temp_min": LOW, "species__temp_max": HIGH}
FACTORS = ["temperature__search", "temperature__metabolism"]
CELSIUS = xr.DataArray(
    [[16.0, 8], [18, 9], [14, 7]], {"time": [0, 1, 2], "realm": ["surface", "deep"]}
)
SHARE = xr.DataArray(
    [[1, 0.7, 0.5, 0.2, 0], [0, 0.3, 0.5, 0.8, 1]], {"realm": CELSIUS["realm"], "species": NAMES}
)
LAYERED = LIMITS | {"temperature__celsius": CELSIUS, "temperature__share": SHARE}


def factors(model, inputs):
    """Each factor by species, at 1 g."""
    out = simulate(model, 0.1, LIMITS | inputs, outputs=FACTORS).isel(time=0)
    return np.array([out.sel(size=1, method="nearest")[name].values for name in FACTORS])


def test_thermizers_run():
    folder = mizer_folder().with_name("ocean") / "thermal"
    forcing, spectra, biomass = (
        pd.read_csv(folder / f"{name}.csv", index_col=0)
        for name in ("forcing", "spectra", "biomass")
    )
    inputs = xss.read_species(folder / "species.csv") | {"solver__dt": 1 / 16}
    capacity = simulate(SEA, 0.1, {k: v for k, v in inputs.items() if "temp_" not in k})
    capacity = capacity["plankton__abundance"].isel(time=0, drop=True)
    steps = forcing.reindex(biomass.index, method="ffill")
    surface = spectra["surface_share"].to_numpy().reshape(3, -1)
    below = capacity.size - surface.shape[1]
    surface = np.pad(surface, [(0, 0), (below, 0)], "edge")
    late = steps["plankton_level"].shift(fill_value=1.0).to_xarray()
    inputs |= {
        "temperature__celsius": steps[["surface", "upper"]],
        "temperature__share": np.array([surface, 1 - surface]),
        "plankton__numbers": late * capacity,
    }
    model = REALMS.update_processes({"plankton": plankton.Prescribed})
    out = simulate(model, 5, inputs, outputs=FACTORS)
    close(out.sizespec.biomass().transpose("time", ...), biomass.values, 1e-9)
    density = (out["community__abundance"] / out["width"]).values[-1, :, below:].ravel()
    close(density, spectra["density_end"], 1e-9)
    search = out[FACTORS[0]].values[0, :, below:].ravel()
    close(search[density > 0], spectra["encounter_factor_start"][density > 0], 1e-12)


def test_the_curves_at_and_beyond_the_limits():
    close(factors(NICHE, {"temperature__celsius": LOW}), 0, atol=1e-14)
    close(factors(NICHE, {"temperature__celsius": HIGH}), [[0] * 5, [1] * 5], atol=1e-14)
    for outside in (LOW - 1e-6, HIGH + 1e-6):
        assert not factors(NICHE, {"temperature__celsius": outside}).any()
    # Without the slowly changing T + 273, the peak would lie two thirds of the way up.
    close(factors(NICHE, {"temperature__celsius": LOW + (HIGH - LOW) * 2 / 3})[0], 1, atol=1e-3)


@given(st.floats(-5, 30), st.floats(-5, 30), st.floats(0, 1))
def test_realms_are_a_weighted_sum_of_niches(one, other, exposure):
    apart = [factors(NICHE, {"temperature__celsius": celsius}) for celsius in (one, other)]
    inputs = {"temperature__celsius": [one, other], "temperature__exposure": [1, exposure]}
    close(factors(REALMS, inputs), (apart[0] + exposure * apart[1]) / 2, atol=1e-14)
    expected = SHARE.values[0] * apart[0] + SHARE.values[1] * exposure * apart[1]
    close(factors(REALMS, inputs | {"temperature__share": SHARE}), expected, atol=1e-14)


@pytest.mark.parametrize(("model", "celsius"), [(NICHE, 12.0), (REALMS, [12.0, 7.0])])
def test_either_factor_can_be_switched_off(model, celsius):
    inputs = {"temperature__celsius": celsius}
    switches = ["temperature__affects_search", "temperature__affects_metabolism"]
    for off, switch in enumerate(switches):
        expected = factors(model, inputs)
        expected[off] = 1
        close(factors(model, inputs | {switch: False}), expected)
    neither = simulate(model, 2, LIMITS | inputs | dict.fromkeys(switches, 0))
    close(last_spectrum(neither), last_spectrum(simulate(SEA, 2)), 1e-12)


def test_a_map_in_a_store_and_continued(tmp_path):
    warming = xr.DataArray([0, np.nan, 1.5], {"lon": [10, 11, 12]})
    inputs = LIMITS | {"temperature__share": SHARE}
    sweep = {"temperature__celsius": (CELSIUS + warming).chunk(lon=1)}
    setup = xss.create_setup(REALMS, years=1, inputs=inputs, sweep=sweep)
    first = xss.run(setup, REALMS, store=tmp_path / "map.zarr")
    assert np.isnan(last_spectrum(first.sel(lon=11))).all()
    exactly(xss.rebuild(first)[0]["temperature__share"], SHARE)
    second = simulate(REALMS, 2, inputs, sweep=sweep, initial=first)
    alone = simulate(REALMS, 3, LAYERED | {"temperature__celsius": CELSIUS + 1.5})
    close(last_spectrum(second.sel(lon=12)), last_spectrum(alone), 1e-12)


def test_a_sweep_of_a_limit_and_another_number_of_realms():
    out = simulate(REALMS, 2, LAYERED, sweep={"species__temp_max[Shoaler]": [22, 17]})
    alone = simulate(REALMS, 2, LAYERED | {"species__temp_max": [20, 17, 25, 24, 19.55]})
    close(last_spectrum(out)[1], last_spectrum(alone), 1e-12)
    expected = last_spectrum(simulate(NICHE, 2, LIMITS | {"temperature__celsius": 12}))
    for count in (1, 3, 2):
        out = simulate(REALMS, 2, LIMITS | {"temperature__celsius": [12] * count})
        close(last_spectrum(out), expected, 1e-10)


@pytest.mark.parametrize("swaps", [{}, {"grid": grid.Averaged}])
def test_a_steady_state_stays(swaps):
    model = REALMS.update_processes(swaps)
    inputs = LAYERED | {"temperature__celsius": CELSIUS.isel(time=0, drop=True)}
    steady = xss.steady_state(xss.create_setup(model, years=1, inputs=inputs), model)
    biomass = simulate(model, 5, inputs, initial=steady).sizespec.biomass()
    close(biomass[-1], biomass[0], 1e-4)


def test_limits_from_a_table_need_a_niche():
    table = pd.DataFrame({"species": ["a"], "w_inf": 900, "temp_min": -1.5, "temp_max": 20})
    inputs = xss.read_species(table)
    xss.create_setup(NICHE, years=1, inputs=inputs)
    with pytest.warns(UserWarning, match="reads species__temp_max, species__temp_min"):
        xss.create_setup(SEA, years=1, inputs=inputs)
    with pytest.raises(ValueError, match="temp_min must be below temp_max"):
        xss.read_species(table.assign(temp_min=20))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("species__temp_min", [0, np.nan, 0, 0, 0], "Shoaler has no temp_min"),
        ("species__temp_min", 21, "at least 0.2 °C above temp_min, but Silverling has 21 to 20"),
        ("species__temp_max", 293, "species__temp_max"),
        ("temperature__celsius", CELSIUS + 273, "temperature__celsius"),
        ("temperature__celsius", CELSIUS.where(CELSIUS > 8), "temperature__celsius"),
        ("temperature__celsius", 12, "a value for each realm"),
        ("temperature__share", SHARE * 0.9, "for Silverling at 0.001 g it adds up to 0.9"),
        ("temperature__share", SHARE[::-1], "different 'realm' labels"),
        ("temperature__exposure", [1, 1, 1], "along 'realm', where temperature__exposure has 3"),
        ("temperature__affects_search", 0.5, "temperature__affects_search"),
    ],
)
def test_bad_inputs_are_refused(name, value, message):
    with pytest.raises(ValueError, match=message):
        simulate(REALMS, 1, LAYERED | {name: value})
