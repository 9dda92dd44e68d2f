"""What `calibrate` returns is checked by ordinary runs and indicators, and against peers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import xsizespec as xss
from tests.calibration.cases import CASES, MODEL, NAMES, OBSERVED, case_setup, drift, shaken
from tests.helpers import mizer_folder


def calibrated(observed=OBSERVED, inputs=None, **options):
    setup = xss.create_setup(MODEL, years=1, inputs={"fishing__effort": 0.3} | (inputs or {}))
    return xss.calibrate(setup, MODEL, observed, **options)


def start_of(model, **options):
    return xss.run(xss.create_setup(model, years=1, **options), model).isel(time=0)


@pytest.fixture(scope="module")
def plain():
    return calibrated()


@pytest.mark.parametrize("case", CASES)
def test_real_communities_match_an_independent_solver_and_stay_put(case):
    folder = mizer_folder().parent / "calibration" / case
    matched = xss.calibrate(case_setup(folder), MODEL, observed=folder / "species.csv")
    expected = pd.read_csv(folder / "expected.csv", index_col=0)
    for name, values in expected.items():
        ours = matched.report[{"factor": "growth_factor", "R_max": "r_max"}.get(name, name)]
        assert_allclose(values, ours.values, 1e-9, err_msg=name)
    assert drift(matched.model, years=50) < 1e-6


def test_a_run_has_the_observed_biomass_and_age(plain):
    start = start_of(plain.model, outputs=["growth__rate"])
    traits = start["species__table"]
    for name, biomass, cutoff in OBSERVED.itertuples(index=False):
        assert_allclose(start.sizespec.biomass(min_mass=cutoff).sel(species=name), biomass, 1e-11)
        w_mat, w_inf, k = traits.sel(species=name, trait=["w_mat", "w_inf", "k_vb"]).values
        times = start["width"] / start["growth__rate"].sel(species=name)
        age = times.sel(size=slice(0.999e-3, w_mat)).sum()
        assert_allclose(age, -np.log(1 - (w_mat / w_inf) ** (1 / 3)) / k, 1e-10)
    assert drift(plain.model) < 1e-10


def test_the_model_can_be_swept_settled_saved_and_calibrated_again(plain, tmp_path):
    model = plain.model
    setup = xss.create_setup(model, years=1, sweep={"fishing__effort": [0.3, 0.6]})
    usual, heavy = xss.steady_state(setup, model).sizespec.biomass()
    assert_allclose(usual, start_of(model).sizespec.biomass(), 1e-8)
    assert heavy.sum() < usual.sum()
    xss.save_model(model, tmp_path / "model.nc")
    for copy in (xss.load_model(tmp_path / "model.nc"), pickle.loads(pickle.dumps(plain)).model):
        again = xss.calibrate(xss.create_setup(copy, years=1), copy).report
        assert_allclose(again["growth_factor"], 1, 1e-10)
        assert_allclose(again["erepro"], plain.report["erepro"], 1e-9)
        assert again["kappa"] == plain.report["kappa"]


def test_a_continued_run_keeps_its_plankton():
    earlier = xss.run(xss.create_setup(MODEL, years=20), MODEL)
    matched = xss.calibrate(xss.create_setup(MODEL, years=1, initial=earlier), MODEL, OBSERVED)
    assert_allclose(
        start_of(matched.model)["plankton__abundance"], earlier["plankton__abundance"][-1]
    )
    assert drift(matched.model) < 1e-9


@pytest.mark.parametrize("path", ["saved-celtic/params.rds", "saved-celtic-ecopath/params.rda"])
@pytest.mark.filterwarnings("ignore:.*no effect on calibration. .production_observed")
def test_a_saved_mizer_model_is_matched_to_its_own_observations(path):
    model = xss.read_mizer(mizer_folder().parent / "real-models" / path)
    matched = xss.calibrate(xss.create_setup(model, years=1), model)
    start = start_of(matched.model).sizespec
    for name, row in model.observations.query("biomass_observed > 0").iterrows():
        biomass = start.biomass(min_mass=np.nan_to_num(row["biomass_cutoff"])).sel(species=name)
        assert_allclose(biomass, row["biomass_observed"], 1e-10)
    assert drift(matched.model, years=2) < 1e-9
    saved, report = start_of(model, outputs=["recruitment__rate"]), matched.report
    for name in report["species"].values[report["assumed"]]:
        cutoff = report["biomass_cutoff"].sel(species=name).item()
        biomass = saved.sizespec.biomass(min_mass=cutoff).sel(species=name)
        assert_allclose(report["biomass"].sel(species=name), biomass, 1e-10)
    level = saved["recruitment__rate"] / model.reference_inputs["species__r_max"]
    assert_allclose(report["reproduction_level"], level, atol=1e-9)


def test_yields_in_tonnes_are_doubted(plain):
    tonnes = OBSERVED.assign(yield_observed=OBSERVED["biomass_observed"] * 0.2e-6)
    assert "more than 2e-07 of its" in calibrated(tonnes, yields=True).report.advice
    assert "tonnes" not in plain.report.advice


def test_another_grid_is_refused_with_the_way_out(plain):
    with pytest.raises(ValueError, match="Choose the grid first"):
        xss.create_setup(plain.model, inputs={"grid__classes": 50})


def test_the_model_that_was_passed_runs_as_before():
    setup = xss.create_setup(MODEL, years=2, inputs={"fishing__effort": 0.3})
    before = xss.run(setup, MODEL)
    xss.calibrate(setup, MODEL, OBSERVED.assign(yield_observed=1e10), yields=True)
    xr.testing.assert_equal(xss.run(setup, MODEL), before)


def test_numbers_and_unobserved_species():
    observed = pd.DataFrame(
        {
            "species": ["grunter", "Shoaler", "Silverling", "Flatback"],
            "biomass_observed": [1e11, None, 4e11, 0],
            "number_observed": [5, 1e10, None, None],
            "number_cutoff": [None, 20, None, None],
        }
    )
    matched = calibrated(observed)
    start, report = start_of(matched.model).sizespec, matched.report
    assert_allclose(start.numbers(min_mass=20).sel(species="Shoaler"), 1e10, 1e-11)
    assert_allclose(start.biomass().sel(species=["Silverling", "Grunter"]), [4e11, 1e11], 1e-11)
    assert list(report["assumed"]) == [False, False, True, False, True]
    assert "biomass of Flatback and Bigmouth was not observed" in report.advice
    assert "numbers are Grunter" in report.advice


def test_an_unobserved_species_keeps_a_biomass_that_the_model_has(plain):
    matched = xss.calibrate(xss.create_setup(plain.model, years=1), plain.model, OBSERVED[:4])
    before, after = (start_of(m.model).sizespec.biomass()[4] for m in (plain, matched))
    assert_allclose(after, before, 1e-10)


def test_the_levels_change_the_parameters_but_not_the_state(plain):
    levels = [0, 0.1, 0.5, 0.9, 0.999]
    matched = calibrated(reproduction_level=levels, resource_level=0.4)
    start = start_of(matched.model, outputs=["recruitment__rate"])
    assert_allclose(
        start["community__abundance"], start_of(plain.model)["community__abundance"], 1e-9
    )
    assert_allclose(start["recruitment__rate"] / matched.report["r_max"], levels, 1e-9)
    capacity = matched.model.reference_inputs["plankton__capacity"] * start["width"]
    assert_allclose((start["plankton__abundance"] / capacity).sel(size=slice(1e-6, 9)), 0.4)
    assert drift(matched.model) < 1e-9
    again = xss.calibrate(xss.create_setup(matched.model, years=1), matched.model).report
    assert_allclose(again["reproduction_level"], levels, atol=1e-9)
    named = calibrated(reproduction_level={"Shoaler": 0.6}).report["reproduction_level"]
    assert_allclose(named, [0.25, 0.6, 0.25, 0.25, 0.25])


def test_only_kappa_over_biomass_matters(plain):
    small = calibrated(OBSERVED.assign(biomass_observed=OBSERVED["biomass_observed"] * 1e-15))
    assert_allclose(small.report["erepro"], plain.report["erepro"], 1e-9)
    assert_allclose(small.report["kappa"], plain.report["kappa"] * 1e-15)
    assert "Assumed: kappa" in plain.report.advice


def test_a_chosen_kappa_is_kept_and_a_given_gamma_follows_another():
    by_input, by_option = calibrated(inputs={"species__kappa": 2e11}), calibrated(kappa=2e11)
    assert by_input.report["kappa"] == 2e11 and "Assumed: kappa" not in by_input.report.advice
    assert_allclose(by_input.report["erepro"], by_option.report["erepro"], 1e-9)
    given = calibrated(inputs={"species__gamma": 4e-11}, kappa=2e11, growth=False).report
    assert_allclose(given["gamma"], 2e-11)
    assert (given["growth_factor"] == 1).all()


def test_yields_by_gear_and_by_species():
    gears = pd.DataFrame(
        {
            "species": ["Shoaler", "Shoaler", "Grunter", "Grunter", "Bigmouth"],
            "gear": ["net", "line", "net", "line", "line"],
            "catchability": [1, 1, 1, 2, 1],
            "yield_observed": [2e11, 1e11, None, None, 1e15],
        }
    )
    species = OBSERVED.assign(
        w_inf=MODEL.reference_inputs["species__w_inf"], yield_observed=[1e9, None, None, 5e10, None]
    )
    matched = calibrated(species, xss.read_species(species, gears=gears), gears=gears, yields=True)
    start = start_of(matched.model, outputs=["fishing__mortality"])
    catch = start["fishing__gear_catch"]
    assert_allclose(catch.sel(species="Shoaler", gear=["net", "line"]), [2e11, 1e11], 1e-10)
    assert_allclose(catch.sel(species="Grunter", gear=["net", "line"]), [5e10 / 3, 1e11 / 3], 1e-10)
    assert_allclose(start["fishing__mortality"].sel(species="Bigmouth").max(), 5)
    assert "yield is caught of Bigmouth in line" in matched.report.advice
    assert "catches no Silverling" in matched.report.advice
    assert drift(matched.model) < 1e-9


def test_the_report_tells_what_is_implausible(plain):
    assert "Implausible" not in plain.report.advice
    assert "erepro is above 1" in calibrated(kappa=3e9).report.advice
    assert "nearly starve" in calibrated(inputs={"species__fc": 0.55}).report.advice
    odd = calibrated(OBSERVED.assign(age_mat=[20, 2, 3, 3, 4], yield_observed=1e15)).report
    assert "far from 1 for Silverling" in odd.advice and "mere index" in odd.advice
    assert "Bigmouth" in repr(plain) and "<table" in plain._repr_html_()
    assert "biomass (g)" in repr(plain) and "abundance = " in repr(plain.model)
    assert len(odd.plot().axes) == 5 and len(plain.report.sel(species=NAMES[0]).plot().axes) == 4


def test_stability_is_that_of_steady_state():
    matched = calibrated(inputs={"grid__classes": 25}, stability=True)
    setup = xss.create_setup(matched.model, years=1)
    expected = xss.steady_state(setup, matched.model, stability=True)["eigenvalue"]
    assert_allclose(matched.report["eigenvalue"], expected, 1e-4)
    assert ("Unstable" in matched.report.advice) == (expected > 0)


@settings(max_examples=10)
@given(st.integers(0, 2**32))
def test_shaken_observations_are_matched_or_refused_for_starvation(plain, seed):
    table, kappa = shaken(OBSERVED, plain.report, np.random.default_rng(seed))
    try:
        matched = calibrated(table, kappa=kappa)
    except ValueError as error:
        assert "would starve" in str(error)
    else:
        assert_allclose(matched.report["biomass"], table["biomass_observed"], 1e-10)
        assert drift(matched.model, years=1) < 1e-8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"observed": None}, "carries no observations"),
        ({"observed": OBSERVED.assign(biomass_observed=0)}, "nothing to match"),
        ({"observed": OBSERVED.assign(biomass_cutoff=1e3)}, "cutoff of Silverling .* above its"),
        ({"inputs": {"species__ks": 50}}, "Silverling at 0.001 g.* would starve"),
        ({"reproduction_level": 1}, "below 1"),
        ({"reproduction_level": [0.1, 0.2]}, "each of the 5"),
        ({"reproduction_level": {"Shoeler": 0.1}}, "Did you mean 'Shoaler'"),
        ({"resource_level": 1}, "between 0 and 1"),
        ({"kappa": np.nan}, "kappa must be a positive"),
        ({"yields": True}, "no yield_observed"),
        (
            {
                "observed": OBSERVED.assign(yield_observed=1),
                "yields": True,
                "inputs": {"fishing__effort": 0},
            },
            "Set fishing__effort above 0",
        ),
        (
            {"inputs": {"fishing__effort": xr.DataArray([0.1, 0.2], {"time": [0, 0.5]})}},
            "fishing__effort varies in time",
        ),
    ],
)
def test_bad_requests_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        calibrated(**options)


@pytest.mark.parametrize("sweep", [{"fishing__effort": [0, 1]}, {"grid__classes": [30, 40]}])
def test_a_sweep_is_refused(sweep):
    with pytest.raises(ValueError, match="is a sweep over"):
        xss.calibrate(xss.create_setup(MODEL, years=1, sweep=sweep), MODEL, OBSERVED)


def test_a_calibration_given_for_its_model_is_told_so():
    model = xss.models.multispecies
    observed = pd.DataFrame({"species": ["Shoaler"], "biomass_observed": [1e11]})
    matched = xss.calibrate(xss.create_setup(model, inputs={"grid__classes": 40}), model, observed)
    with pytest.raises(TypeError, match=r"Use its \.model"):
        xss.create_setup(matched)
