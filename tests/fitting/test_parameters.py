import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import xsizespec as xss
from tests.fitting.sea import BOUNDS, MODEL, NAMES, R_MAX, setup_of, truth


def estimated(known, parameters, start=None, model=MODEL):
    biomass = truth((start or {}) | known, model).sizespec.biomass()
    return xss.fit(setup_of(start, model), model, parameters, {"biomass": biomass})


def objective(parameters, inputs=None):
    return xss.Objective(setup_of(inputs), MODEL, parameters, {"catch": truth().sizespec.catch()})


def test_a_derived_trait_starts_at_its_default_and_takes_its_dependants_along():
    fitted = estimated({"species__h[Grunter]": 25.0}, {"species__h[Grunter]": (1, 500)})
    assert_allclose(fitted.report["estimate"], 25, rtol=1e-7)
    assert_allclose(fitted.report["start"], truth().sizespec.species_table()["h"][3])
    assert fitted.model.reference_inputs["species__h"].isnull().sum() == 4


def test_shared_signed_and_zero_valued_inputs():
    known = {"species__t0[Shoaler]": -0.4, "species__k": 0.05, "species__alpha": 0.5}
    wanted = {
        "species__t0[Shoaler]": (-1, 1),
        "species__k": {"bounds": (0, np.inf), "shared": True},
        "species__alpha": {"bounds": (0.1, 1), "shared": True},
    }
    report = estimated(known, wanted).report
    assert_allclose(report["estimate"], list(known.values()), rtol=1e-6)
    assert list(report["log"].values) == [False, False, True]
    assert list(report["parameter"].values) == list(known)


def test_factors_on_a_matrix_and_on_the_start():
    start = truth()["community__abundance"][0].drop_vars("time")
    matrix = np.array(MODEL.reference_inputs["species__interaction"])
    known = {"species__interaction": 0.7 * matrix, "community__abundance": start * np.c_[1:6]}
    wanted = {
        "species__interaction": {"bounds": (0.1, 2), "factor": True, "shared": True},
        "community__abundance": {"bounds": (0.1, 10), "factor": True},
    }
    report = estimated(known, wanted).report
    assert_allclose(report["estimate"], [0.7, 1, 2, 3, 4, 5], rtol=1e-6)
    assert report["parameter"][1] == "factor on community__abundance[Silverling]"


def test_only_the_pairs_of_a_gear_table_are_estimated():
    species = pd.DataFrame({"species": ["A", "B"], "w_inf": [100, 5000], "r_max": [1e10, 1e8]})
    gears = pd.DataFrame({"species": ["A", "B", "B"], "gear": ["net", "net", "line"]})
    sea = xss.read_species(species, gears=gears.assign(catchability=[0.5, 0.3, 0.2]))
    out = truth(xss.read_species(species, gears=gears.assign(catchability=[0.9, 0.1, 0.4])))
    observed = {"catch": {"values": out.sizespec.catch(by_gear=True), "by_gear": True}}
    fitted = xss.fit(setup_of(sea), MODEL, {"fishing__catchability": (0, 5)}, observed)
    assert fitted.report["estimate"].to_series().round(6).to_dict() == {
        "fishing__catchability[net, A]": 0.9,
        "fishing__catchability[net, B]": 0.1,
        "fishing__catchability[line, B]": 0.4,
    }
    by_gear = xss.Objective(setup_of(sea), MODEL, {"fishing__catchability[line]": (0, 5)}, observed)
    catchability = by_gear.model([3.0]).reference_inputs["fishing__catchability"]
    assert_allclose(catchability.sel(gear=["net", "line"]), [[0.5, 0.3], [0, 3]])


def test_a_part_is_taken_out_of_the_whole_and_options_may_be_by_species():
    highest = dict(zip(NAMES[::-1], 100 * R_MAX[::-1], strict=True))
    found = objective({"species__r_max": (1, highest), "species__r_max[Shoaler]": (1e3, 1e12)})
    assert found.names == [f"species__r_max[{NAMES[i]}]" for i in (0, 2, 3, 4, 1)]
    assert_allclose(np.exp(found.bounds[:, 1]), [*100 * R_MAX[[0, 2, 3, 4]], 1e12])
    assert_allclose(np.exp(found.start), R_MAX[[0, 2, 3, 4, 1]])


def test_an_infinite_value_is_no_start_and_the_report_says_so():
    fitted = estimated({"species__r_max": R_MAX}, BOUNDS, {"species__r_max": np.inf})
    assert_allclose(fitted.report["start"], 1e10)
    assert_allclose(fitted.report["estimate"], R_MAX, rtol=1e-6)
    assert "no value within the bounds" in fitted.report.attrs["advice"]


def test_a_factor_cannot_take_an_input_beyond_its_limits():
    found = objective({"species__alpha": {"bounds": (0.1, 9), "factor": True, "shared": True}})
    assert found([np.log(1.5)]) < np.inf == found([np.log(2)])


@pytest.mark.parametrize(
    "parameters, message",
    [
        ({}, "must map inputs to their bounds"),
        ({"species__rmax": (1, 2)}, "Did you mean"),
        ({"species__r_max[Cod]": (1, 2)}, "no label 'Cod'"),
        ({"species__r_max": 3}, "must be a pair"),
        ({"species__r_max": (2, 1)}, "must rise"),
        ({"species__r_max": (np.nan, 1)}, "must rise"),
        ({"species__r_max": ([1, 2], 9)}, "a bound of species__r_max cannot be read"),
        ({"species__alpha": (0.1, 2)}, "within what it can be"),
        ({"species__r_max": {"bounds": (1, 2), "priors": 1}}, "Did you mean 'prior'"),
        ({"species__r_max": {"bounds": (1, 2), "start": 3}}, "not within its bounds"),
        ({"species__r_max": {"bounds": (1, 2), "prior": (1, 0)}}, "positive spread"),
        ({"species__r_max": {"bounds": (1, R_MAX), "shared": True}}, "is one number"),
        ({"species__t0": {"bounds": (-1, 1), "log": True}}, "must be positive"),
        ({"grid__classes": (10, 50)}, "does not vary smoothly"),
        ({"fishing__effort": (0, 2)}, "is a forcing"),
        ({"community__abundance": (1, 2)}, "curve over size"),
        ({"species__ricker_b": (1, 2)}, "has no effect"),
        ({"fishing__l50": (1, 50)}, "has no effect"),
        ({f"species__interaction[{p}Grunter]": (0, 1) for p in ("", "prey=")}, "overlap"),
    ],
)
def test_bad_parameters(parameters, message):
    with pytest.raises(ValueError, match=message):
        objective(parameters)


def test_a_parameter_that_changes_the_grid_is_refused():
    with pytest.raises(ValueError, match=r"w_inf\[Bigmouth\] cannot be estimated.*'size' axis"):
        estimated({}, {"species__w_inf[Bigmouth]": (1e4, 1e5)})


@pytest.mark.parametrize(
    "options, message",
    [
        ({"sweep": {"plankton__level": [1, 2]}}, "select one member"),
        ({"sweep": {"mortality": {"on": type(MODEL["mortality"]), "off": None}}}, "fit each"),
        ({"inputs": {"fishing__effort": 1}}, "say how long to run"),
    ],
)
def test_bad_setups(options, message):
    with pytest.raises(ValueError, match=message):
        xss.fit(setup_of(**options), MODEL, BOUNDS, {"catch": truth().sizespec.catch()})
