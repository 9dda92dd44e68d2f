"""The North Sea model beside mizer, on one core."""

import shutil
import subprocess

import numpy as np

import xsizespec as xss
from benchmarks.kernels import report_sums
from benchmarks.timing import ROOT, best, report, runner

DATA = ROOT.parent / "shared" / "mizer" / "north-sea"
MODEL = xss.models.multispecies
PARAMS = """
suppressMessages(library(mizer))
species <- read.csv("NS_species_params.csv")
theta <- as.matrix(read.csv("NS_interaction.csv", row.names = 1))
p <- suppressMessages(newMultispeciesParams(species, theta, no_w = {classes}))
"""
PROJECT = """
times <- replicate({repeats}, system.time(
  sim <<- project(p, effort = 1, t_max = 100, dt = 0.1, progress_bar = FALSE))[3])
cat(min(times), getBiomass(sim)[101, ])
"""


def in_r(source):
    """The numbers that mizer prints, or None where R does not have it."""
    probe = ["Rscript", "-e", 'quit(status = !requireNamespace("mizer", quietly = TRUE))']
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("  mizer is not installed in R, so there is no ratio")
        return None
    done = subprocess.run(
        ["Rscript", "-"], input=source, cwd=DATA, capture_output=True, text=True, check=True
    )
    return np.array(done.stdout.split(), dtype=float)


def north_sea():
    return xss.read_species(DATA / "NS_species_params.csv", DATA / "NS_interaction.csv")


def main():
    if not DATA.is_dir():
        print(f"  skipped: mizer's North Sea files are not in {DATA}")
        return
    for classes, repeats, target, aim in [(100, 8, 60, 100), (1000, 2, 20, 20)]:
        inputs = north_sea() | {"fishing__effort": 1, "grid__classes": classes}
        ours = runner(MODEL, years=100, inputs=inputs)
        before = best(ours, repeats=3 * repeats)
        theirs = in_r(PARAMS.format(classes=classes) + PROJECT.format(repeats=repeats))
        seconds = min(before, best(ours, repeats=3 * repeats))
        report(f"North Sea, 100 yr, {classes} classes", seconds * 1e3, "ms")
        if theirs is not None:
            np.testing.assert_allclose(ours().sizespec.biomass()[-1], theirs[1:], 1e-3)
            report(
                "  mizer over ours",
                theirs[0] / seconds,
                "x",
                least=target,
                note=f"{theirs[0]:.2f} s; the aim is {aim}",
            )
        report_sums(MODEL, 100, inputs=inputs)
