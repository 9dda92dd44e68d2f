"""Written models in mizer itself. These tests need Rscript with mizer.

mizer's direct sums are slow, so only some models run unless ALL_MIZER_MODELS is set.
"""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import xsizespec as xss
from tests.calibration.cases import CASES, MODEL, case_setup
from tests.helpers import close, exactly, mizer_folder, script
from tests.io.mizer.from_csv import numbers, table
from tests.io.mizer.helpers import biomass, published
from tests.io.mizer.to_write import EFFORT, MODELS, ODD_GEARS, ODD_SPECIES, calibrated, odd_names

PROJECT = Path(__file__).with_name("project.R")
PUBLISHED = [
    *("celtic", "celtic-ecopath", "ex-baltic", "ex-barents", "ex-benguela", "ex-neus"),
    *("ex-northsea", "grandbanks", "hake-mullet", "humboldt", "ns-blanchard", "ns-howto-sim"),
    *("ns-howto-time", "ns3-ecopath", "prydz-kernel", "scotian", "seals", "shiny", "toothfish"),
    "toothfish-sim",
]
INVENTED, COMMUNITIES = list(MODELS), CASES
if not os.environ.get("ALL_MIZER_MODELS"):
    PUBLISHED, COMMUNITIES = ["ex-baltic", "seals"], ["baltic"]
    INVENTED = [
        *("trait_based", "calibrated, Ricker", "other formulas", "logistic and diffusive"),
        *("grid beyond the species", "m below n", "saved arrays", "saved matrix"),
    ]


@cache
def has_mizer():
    probe = ["Rscript", "-e", 'quit(status = !nzchar(system.file(package = "mizer")))']
    return shutil.which("Rscript") and not subprocess.run(probe, capture_output=True).returncode


@pytest.fixture(autouse=True)
def needs_mizer():
    if not has_mizer():
        pytest.skip("Rscript with mizer is absent")


def in_r(path, *args, **environment):
    # Without a time zone, a package that mizer loads warns in a container.
    environment = {**os.environ, "TZ": "UTC", **environment}
    done = subprocess.run(["Rscript", path, *args], env=environment, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")


def there_and_back(model, folder, **environment):
    """Check the run in mizer, and that of the object that R saved. Return that as a model."""
    xss.write_mizer(model, folder)
    in_r(PROJECT, folder, **environment)
    back, ours = xss.read_mizer(folder / "params.rds"), biomass(model, 20)
    close(np.loadtxt(folder / "biomass.txt").reshape(ours.shape), ours, rtol=1e-8)
    close(biomass(back, 20), ours, rtol=1e-8)
    return back


@pytest.mark.parametrize("name", INVENTED)
@pytest.mark.filterwarnings("ignore:.*so many .* grow out")
def test_mizer_gives_the_same_run(name, tmp_path):
    there_and_back(MODELS[name](), tmp_path)


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.filterwarnings("ignore:.*(cut off the tail|grow out|run had another|not the sum)")
def test_published_models(name, tmp_path):
    model = xss.read_mizer(published(name))
    back = there_and_back(model, tmp_path)
    if model.observations is not None:
        pd.testing.assert_frame_equal(back.observations, model.observations, check_like=True)


@pytest.mark.parametrize("case", COMMUNITIES)
def test_calibrated_communities(case, tmp_path):
    folder = mizer_folder().parent / "calibration" / case
    matched = xss.calibrate(case_setup(folder), MODEL, observed=folder / "species.csv")
    there_and_back(matched.model, tmp_path)


@pytest.mark.filterwarnings("ignore:.*so many .* grow out")
def test_masses_on_classes_keep_the_side_that_mizers_rounding_chose(tmp_path):
    source = """
        library(mizer)
        setwd(commandArgs(TRUE))
        w <- 10^(-3 + (0:35) * 0.2)
        off <- 1 + c(-1, 1, -1) * 4e-15
        largest <- w[c(26, 31, 36)] * off
        table <- data.frame(
            species = c("a", "b", "c"), w_min = c(w[6] * off[1], w[4] * off[2], 1e-3),
            w_inf = largest, w_max = largest, w_mat = largest / 1.5, h = 30, R_max = 1e9,
            knife_edge_size = w[c(21, 26, 31)] * off)
        p <- newMultispeciesParams(table, no_w = 36, max_w = 1e4, w_pp_cutoff = w[21] * off[2])
        initial_effort(p) <- 1
        ext_diffusion(p)[] <- 0.1 * rep(w^1.5, each = 3)
        saveRDS(p, "tied.rds")
        sim <- project(setPredKernel(p, pred_kernel = getPredKernel(p)), t_max = 20)
        biomass <- apply(N(sim), 1:2, function(n) sum(n * w(p) * dw(p)))
        writeLines(sprintf("%.17g", t(biomass)), "tied.txt")
    """
    in_r(script(tmp_path, source, "tied.R"), tmp_path)
    model = xss.read_mizer(tmp_path / "tied.rds")
    close(biomass(model, 20), np.loadtxt(tmp_path / "tied.txt").reshape(-1, 3), rtol=1e-10)
    for one in (model, there_and_back(model, tmp_path / "back")):
        assert not {"growth__allocation", "fishing__curve"} & one.reference_inputs.keys()


@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])
def test_names_come_back(locale, tmp_path):
    inputs = there_and_back(odd_names(), tmp_path, LC_ALL=locale).reference_inputs
    assert inputs["species__name"] == ODD_SPECIES and inputs["fishing__name"] == ODD_GEARS


def test_a_calibrated_model_comes_back_with_its_formulas_and_digits(tmp_path):
    back = there_and_back(model := calibrated(), tmp_path)
    inputs = back.reference_inputs
    assert [name for name in inputs if name.endswith("__curve")] == ["community__curve"]
    assert inputs["fishing__effort"].to_series().to_dict() == EFFORT
    for name in ("fishing__catchability", "species__r_max", "species__erepro", "species__h"):
        exactly(inputs[name], model.reference_inputs[name])
    exactly(inputs["species__gamma"], numbers(table(tmp_path, "species_params")["gamma"]))
    pd.testing.assert_frame_equal(
        back.observations, model.observations, check_like=True, check_exact=True
    )


def test_the_colleague_can_go_on_in_mizer(tmp_path):
    xss.write_mizer(calibrated(), tmp_path / "for_r")
    source = """
        setwd(commandArgs(TRUE))
        options(mizer_defaults_edition = 2)
        p <- source("for_r/model.R", chdir = TRUE)$value
        stopifnot(is(p, "MizerParams"), identical(ls(), "p"), defaults_edition() == 2)
        options(mizer_defaults_edition = 1, warn = 2)
        observed <- species_params(p)$biomass_observed
        stopifnot(abs(getBiomass(p, use_cutoff = TRUE) / observed - 1) < 1e-8)
        q <- setParams(p)
        stopifnot(identical(getRates(q), getRates(p)))
        species_params(q)$gamma <- 2 * species_params(q)$gamma
        stopifnot(abs(as.vector(search_vol(q)) / as.vector(search_vol(p)) - 2) < 1e-12)
        gear_params(q)$catchability <- 3 * gear_params(q)$catchability
        stopifnot(abs(sum(getFMort(q)) / sum(getFMort(p)) - 3) < 1e-12)
        writeLines("done", "done.txt")
    """
    in_r(script(tmp_path, source, "go_on.R"), tmp_path)
    assert (tmp_path / "done.txt").exists()
