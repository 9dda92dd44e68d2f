"""Fitting the North Sea's landings of 1967 to 2010, beside the same evaluation in mizer."""

import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np

import xsizespec as xss
from benchmarks.mizer import in_r
from benchmarks.timing import best, report
from tests.reference.north_sea_series import FOLDER, PARAMETERS, SPIN_UP, inputs, table

MODEL = xss.models.multispecies
# One evaluation: new parameters, the spin-up and the series in one projection, and the misfit.
PEER = """
suppressMessages(library(mizer))
read <- function(name) as.matrix(read.csv(file.path("{folder}", name), row.names = 1))
species <- read.csv("{species}")
species$gear <- species$species
p <- suppressMessages(newMultispeciesParams(
  species, read("interaction.csv"), no_w = 100, n = 2/3, p = 0.7, lambda = 2.05, kappa = {kappa}))
history <- read("series_f.csv")
landings <- read("series_yield.csv")
landings[history == 0] <- NA
effort <- history[c(rep(1, {spin_up}), seq_len(nrow(history))), ]
dimnames(effort) <- list(time = (1967 - {spin_up}):2010, gear = colnames(history))
misfit <- function(x) {{
  p@species_params$R_max <- exp(x[1:12])
  p@cc_pp <- p@cc_pp * exp(x[13])
  sim <- project(p, effort = effort, dt = 0.1, progress_bar = FALSE)
  sqrt(mean(log(getYield(sim)[rownames(history), ] / landings)^2, na.rm = TRUE))
}}
times <- replicate(4, system.time(found <<- misfit(c({vector})))[3])
cat(min(times), found)
"""


def in_mizer(given, vector):
    traits = ["w_inf", "w_mat", "beta", "sigma", "n", "p", "h", "gamma", "ks", "erepro", "r_max"]
    species = table("species")[[]].assign(**{t: np.array(given[f"species__{t}"]) for t in traits})
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "species.csv"
        species.rename(columns={"r_max": "R_max"}).to_csv(path)
        source = PEER.format(
            folder=FOLDER,
            species=path,
            kappa=given["species__kappa"],
            spin_up=SPIN_UP,
            vector=", ".join(map(str, vector)),
        )
        return in_r(source)


def main():
    if not FOLDER.is_dir():
        print(f"  skipped: the North Sea's series are not in {FOLDER}")
        return
    given, landings = inputs(), table("series_yield").where(table("series_f") > 0)
    problem = xss.create_setup(MODEL, inputs=given), MODEL, PARAMETERS, {"catch": landings}
    objective, calls = xss.Objective(*problem, spin_up=SPIN_UP), count(1)

    def evaluate():
        return objective(objective.start + 1e-3 * next(calls))  # every parameter is new each time

    seconds = best(evaluate, repeats=20)
    began = time.perf_counter()
    fitted = xss.fit(*problem, spin_up=SPIN_UP, progress=False)
    found = fitted.report
    report(
        "the whole fit",
        time.perf_counter() - began,
        "s",
        note=f"{found['evaluations'].item()} runs",
    )
    report("root mean square of ln(fitted / observed)", float(found["rms"]), most=0.535)
    for scatter in (False, True):
        bands = fitted.bands(scatter=scatter, progress=False)
        lower, seen, upper = (bands[f"catch_{side}"] for side in ("lower", "observed", "upper"))
        share = ((lower <= seen) & (seen <= upper)).sum() / seen.count()
        report(f"landings in the {lower.long_name}", 100 * float(share), "%")
    theirs = in_mizer(given, found["vector"].values)
    seconds = min(seconds, best(evaluate, repeats=20))
    report("one evaluation: 13 parameters, 93 yr", seconds * 1e3, "ms")
    if theirs is not None:
        np.testing.assert_allclose(found["rms"], theirs[1], 1e-4)
        note = f"{theirs[0]:.2f} s, and a root mean square of {theirs[1]:.4f}"
        report("  mizer over ours", theirs[0] / seconds, "x", least=50, note=note)
