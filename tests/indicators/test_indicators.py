"""Indicators, against closed forms, conservation and mizer's own."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xsizespec as xss
from process_library import feeding, fishing
from tests.helpers import FISHED, XIA, Senescence, close, exactly, mizer_folder, north_sea, simulate

MULTI = xss.models.multispecies
RATES = ["feeding__level", "mortality", "mass_gain", "preference__diet", "balance__budget"]
RATES += ["preference__by_size", "feeding__intake", "maintenance"]
SPECTRUM_MODELS = [name for name in xss.models.__all__ if name != "shin_cury"]


@pytest.fixture(scope="module")
def north_sea_end():
    return simulate(MULTI, 100, north_sea() | {"fishing__effort": 1}, outputs=RATES).isel(time=-1)


@pytest.mark.parametrize(
    ("column", "limits"), [("all", {}), ("10g_to_5000g", {"min_mass": 10, "max_mass": 5000})]
)
def test_mizers_community_indicators(north_sea_end, column, limits):
    theirs, ours = (
        pd.read_csv(mizer_folder() / "indicators/community.csv", index_col=0)[column],
        north_sea_end.sizespec,
    )
    # mizer's FFT wraps around, which moves its final state by up to 3e-4.
    close(ours.slope(plankton=False, **limits), theirs["slope_biomass"], rtol=1e-4)
    close(ours.intercept(plankton=False, **limits), theirs["intercept_biomass"], rtol=1e-4)
    close(ours.mean_weight(**limits), theirs["mean_weight"], rtol=1e-4)
    close(ours.large_fish_proportion(**limits), theirs["large_fish_biomass"], rtol=1e-4)
    close(ours.r_squared(plankton=False, **limits), theirs["r2_biomass"], rtol=1e-4)
    for quantity in ("numbers", "biomass"):
        expected = theirs[f"mean_max_weight_{quantity}"]
        close(ours.mean_max_weight(quantity, **limits), expected, rtol=1e-4)


def test_mizers_trophic_levels(north_sea_end):
    by_size, by_species = (
        pd.read_csv(mizer_folder() / f"indicators/trophic_level{name}.csv", index_col=0)
        for name in ("", "_by_species")
    )
    close(north_sea_end.sizespec.trophic_level(), by_species["trophic_level"], rtol=1e-5)
    ours = north_sea_end.sizespec.trophic_level(by_size=True).values[:, -100:]
    fish = north_sea_end["community__abundance"].values[:, -100:] > 0
    # mizer's levels with and without its FFT differ by 3.5e-4 themselves.
    close(ours[fish], by_size.values.T[fish], rtol=4e-4)
    assert np.isnan(ours[~fish]).all()


def test_mizers_diet(north_sea_end):
    theirs = (
        pd.read_csv(mizer_folder() / "indicators/diet.csv")
        .iloc[:, 2:-1]
        .values.reshape(12, 100, 13)
    )
    end, ours = north_sea_end, north_sea_end.sizespec.diet()
    assert ours["prey"].values[-1] == "plankton"
    # In mizer's circular sums a larva also eats the largest fish, as if they were tiny.
    traits, classes = end.sizespec.species_table(), np.arange(215)
    lag = xr.DataArray(np.triu((classes[:, None] - classes) % 215), dims=("size", "other"))
    phi = np.exp(
        -(
            (lag * np.log(end["size"].values[1] / end["size"].values[0]) - np.log(traits["beta"]))
            ** 2
        )
        / (2 * traits["sigma"] ** 2)
    )
    larger = np.einsum(
        "ijs,sk,kj->sik",
        phi * (lag > 0),
        end["species__interaction"],
        end["community__abundance"] * end["size"],
    )
    food = end["preference__diet"].sum("food_source").values[..., None]
    wrapped = ours.values * food + np.pad(larger, ((0, 0), (0, 0), (0, 1)))
    fish = end["community__abundance"].values[:, -100:] > 0
    wrapped = wrapped[:, -100:][fish]
    close(wrapped / wrapped.sum(axis=1, keepdims=True), theirs[fish], atol=1e-4)
    close(ours.values[:, -100:][fish], theirs[fish], atol=1e-3)


@given(st.floats(-2, 0), st.floats(-5, 5), st.floats(-0.05, 0.05))
def test_fits_recover_a_parabola(slope, intercept, curvature):
    result = simulate(xss.models.maury, 0.01).isel(time=0)
    x = np.log(result["size"])

    def last_index_at_or_before(log_density):
        numbers = np.exp(log_density) * result["width"] / result["size"]
        return result.assign(
            community__abundance=numbers.where(x < 5, 0).expand_dims("species"),
            plankton__abundance=0 * x,
        ).sizespec

    line = last_index_at_or_before(intercept + slope * x)
    close([line.slope(), line.intercept(), line.curvature()], [slope, intercept, 0], atol=1e-11)
    close(
        last_index_at_or_before(intercept + slope * x + curvature * x**2).curvature(min_mass=1e-3),
        curvature,
        atol=1e-11,
    )
    assert line.slope(min_mass=1e3).isnull()


def test_every_kind_of_spectrum_of_a_power_law():
    start = simulate(XIA, 0.001).isel(time=0)
    spectrum, w, level = start.sizespec.spectrum, start["size"].values, 0.01 / np.log(1.5)
    for (quantity, per), expected, units in [
        (("numbers", "class"), 0.01 / w, "m-3"),
        (("biomass", "ln_mass"), level, "g m-3"),
        (("biomass", "g"), level / w, "g m-3 g-1"),
        (("energy", "kg"), 4e6 * level / w, "J m-3 kg-1"),
        (("numbers", "cm"), 3 * level / w / np.cbrt(w / 0.01), "m-3 cm-1"),
    ]:
        close(spectrum(quantity, per), expected, rtol=1e-12)
        assert spectrum(quantity, per).attrs["units"] == units
    close(spectrum(per="cm")["length"], np.cbrt(w / 0.01), rtol=1e-12)
    close(spectrum(by_species=True).sum("species"), spectrum())
    close(start.sizespec.biomass(min_mass=0.001, max_mass=0.001 * 1.5**9), 0.1, rtol=1e-12)
    close(start.sizespec.numbers(max_mass=0.0015), 10 + 10 / 1.5, rtol=1e-12)
    close(start.sizespec.rebin(quantity="biomass")[1:-1], level * np.log(10), rtol=1e-12)


@pytest.mark.parametrize("name", xss.models.__all__)
def test_rebinning_keeps_the_totals(name):
    accessor = simulate(getattr(xss.models, name), 1).sizespec
    for quantity in ("numbers", "biomass"):
        for edges in ("decades", [0, 0.37, 11, np.inf]):
            close(
                accessor.rebin(edges, quantity).sum("bin"),
                accessor.spectrum(quantity).sum("size"),
                rtol=1e-12,
            )


@pytest.mark.parametrize("name", SPECTRUM_MODELS)
def test_the_mass_budget_closes(name):
    model = getattr(xss.models, name).update_processes(
        {"senescence": Senescence, "fishing": fishing.Balanced}
    )
    settled = simulate(model, 1)
    result = simulate(model, 1e-7, initial=settled, outputs=["balance__budget", "balance__change"])
    budget = result.sizespec.mass_budget()[0].sel(species=result["species"].values)
    size = abs(budget).sum("term")
    close(
        budget.sum("term") / size,
        (result["balance__change"][0] * result["size"]).sum("size") / size,
        atol=1e-12,
    )
    close(
        budget.sum("term") / size,
        result.sizespec.biomass().diff("time")[0] / 1e-7 / size,
        atol=1e-4,
    )
    close(budget.sel(term="fishing"), -result.sizespec.catch()[0], rtol=1e-12)
    assert (budget.sel(term="senescence") < 0).all()
    if name == "dbpm":  # upwind in numbers makes mass
        made = (10**0.1 - 1) / (0.1 * np.log(10)) - 1
        close(budget.sel(term="scheme"), made * budget.sel(term="growth"), rtol=1e-9)
    elif name not in ("maury", "arino"):
        close(budget.sel(term="scheme") / size, 0, atol=1e-12)
    if name == "maury":  # the printed flux drops all growth
        close(budget.sel(term="scheme"), -budget.sel(term="growth"), rtol=1e-10)


def test_a_sated_fish_grows_as_von_bertalanffy():
    result = simulate(
        xss.models.maury,
        0.001,
        # Tiny eggs, as the formula starts from no length at all.
        {"encounter__coefficient": 1e12, "grid__classes": 800, "grid__base_classes": 800},
        outputs="mass_gain",
    ).isel(time=0)
    ages, theory = np.array([1.0, 3, 10]), xss.theory.maury.von_bertalanffy()
    length = np.cbrt(result.sizespec.growth_curve(ages)[0] / 0.015)
    close(length, theory.asymptotic_length * -np.expm1(-theory.growth_constant * ages), rtol=0.002)
    assert result.sizespec.growth_curve(20).isnull()  # longer than the grid's 2 m


def test_growth_stops_at_the_asymptotic_mass():
    result = simulate(MULTI, 30, outputs="mass_gain").isel(time=-1)
    curve = result.sizespec.growth_curve([0, 2, 500])
    close(curve[:, 0], 0.001, rtol=1e-12)
    close(curve[:, 2], result.sizespec.species_table()["w_inf"], rtol=1e-6)
    one = result.isel(species=2).sizespec.growth_curve([0, 2, 500])
    close(one, curve[2], rtol=1e-12)
    with pytest.raises(ValueError, match="needs every size class"):
        result.sel(size=slice(1, None)).sizespec.growth_curve()


@pytest.mark.parametrize("name", ["multispecies", "trait_based"])
@pytest.mark.parametrize("classes", [30, 77])
def test_no_growth_curve_passes_w_inf(name, classes):
    result = simulate(getattr(xss.models, name), 3, {"grid__classes": classes}, outputs="mass_gain")
    curve = result.sizespec.growth_curve([1, 30, 1000])
    assert (curve <= result.sizespec.species_table()["w_inf"]).all()


def test_cv_does_not_depend_on_where_records_are_dense():
    time = np.append(np.linspace(0, 0.5, 2000, endpoint=False), np.linspace(0.5, 1, 500))
    numbers = xr.DataArray(1 + time[:, None], {"time": time, "size": [1.0]})
    ramp = xr.Dataset({"community__abundance": numbers}).sizespec
    close([ramp.cv(), ramp.expected_cv()], 12**-0.5 / 1.5, rtol=1e-3)


def test_a_last_value_is_not_spread_over_time():
    result = simulate(MULTI, 2, outputs={"feeding__level": None, "plankton__abundance": None})
    assert "time" not in result.sizespec.feeding_level().dims
    with pytest.raises(ValueError, match="plankton__abundance was saved only at the end"):
        result.sizespec.slope()


def test_mortality_by_cause_and_diet_add_up():
    model = FISHED.update_processes({"feeding": feeding.HollingII})
    last = simulate(
        model, 1, outputs=[*RATES, "preference__food", "encounter__rate", "reproduction__spawning"]
    ).isel(time=-1)
    deaths = last.sizespec.mortality()
    assert deaths["cause"].values.tolist() == ["fishing", "background", "predation"]
    exactly(deaths.sel(cause="predation")[0, 1:], last["predation__mortality"][0, 1:])
    close(last["preference__diet"].sum("food_source"), last["preference__food"], rtol=1e-12)
    met = last["encounter__rate"]
    close(
        last.sizespec.feeding_level()[0, 1:],
        (met / (met + 172.155 * last["size"] ** (2 / 3)))[0, 1:],
        rtol=1e-12,
    )
    close(last.sizespec.ssb(), last.sizespec.biomass(min_mass=0.0012), rtol=1e-12)


def test_indicators_of_schools():
    result = simulate(xss.models.shin_cury, 12, outputs=["deaths", "predation__diet"])
    last = result.isel(time=-1, species=-1).sizespec
    assert "old_age" in last.mortality()["cause"]
    close(last.diet().sel(age=3).sum("prey"), 1, rtol=1e-12)
    close(last.growth_curve().sel(age=[0, 1]), [1e-5, 0.01 * 47.03**3], rtol=1e-3)
    biomass = result["community__biomass"].sum("age").values[1:]
    close(result.sizespec.cv(), biomass.sum(1).std() / biomass.sum(1).mean(), rtol=1e-10)
    close(
        result.sizespec.expected_cv(),
        np.sqrt(biomass.var(0).sum()) / biomass.sum(1).mean(),
        rtol=1e-10,
    )


def test_indicators_are_lazy_labelled_and_the_same_from_a_store(tmp_path):
    setup = xss.create_setup(
        MULTI,
        years=2,
        sweep={"fishing__effort": [1, 0], "species__kappa": [1e11, 2e11]},
        outputs=[*RATES, "fishing__interval_catch"],
    )
    lazy, eager = xss.run(setup, MULTI, tmp_path).sizespec, xss.run(setup, MULTI).sizespec

    def refuse(*args, **kwargs):
        raise AssertionError("computed too early")

    for name in dir(type(eager)):
        if not name.startswith(("_", "plot_", "species_table", "whole_sea")):
            with dask.config.set(scheduler=refuse):
                values = getattr(lazy, name)()
            assert (
                values.chunks
                and values.attrs["units"]
                and {"fishing__effort", "species__kappa"} <= set(values.dims)
            ), name
            xr.testing.assert_allclose(values.compute(), getattr(eager, name)(), rtol=1e-12)


@pytest.mark.parametrize(
    "name", ["feeding_level", "mortality", "diet", "growth_curve", "mass_budget", "ssb"]
)
@pytest.mark.parametrize("model", [XIA, xss.models.maury], ids=["xia_yamakawa", "maury"])
def test_the_error_says_what_to_add_and_adding_it_works(model, name):
    outputs = []
    while True:
        try:
            assert getattr(simulate(model, 0.01, outputs=outputs).sizespec, name)().notnull().any()
            break
        except ValueError as error:
            wanted = str(error).split("Add '")[1].split("' to outputs")[0]
            assert wanted not in outputs
            outputs.append(wanted)
    assert outputs


def test_refusals():
    accessor = simulate(xss.models.arino, 0.01).sizespec
    for call, message in [
        (accessor.diet, "needs a model with a 'preference' process"),
        (lambda: accessor.spectrum("biomas"), "Did you mean 'biomass'"),
        (lambda: accessor.biomass(min_mass=100), "no class lies between 100 and inf"),
        (lambda: accessor.rebin([3, 1]), "rising order"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_a_model_without_traits_has_no_species_table():
    model = xss.models.xia_yamakawa
    with pytest.raises(ValueError, match="needs a model with traits"):
        xss.run(xss.create_setup(model, years=0.1), model).sizespec.species_table()
