"""Calibration beside mizer's usual loop, and on observations shaken at random."""

import gc
import io
import os
import subprocess
import time
import timeit
import warnings
from functools import partial

import numpy as np
import pandas as pd

import xsizespec as xss
from benchmarks.mizer import in_r
from benchmarks.timing import ROOT, report
from tests.calibration.cases import CASES, MODEL, case_setup, shaken

DATA = ROOT.parent / "shared" / "calibration"
TIMED = ["baltic", "north-sea-1985"]  # mizer's two quickest real cases, at up to a minute each


def least_cpu(action):
    """Processor time, as that is what mizer's script reports. Garbage collection counts."""
    return min(timeit.repeat(action, "gc.enable()", time.process_time, 20, 1, {"gc": gc}))


def in_mizer(case):
    """The processor time and the misfit of mizer's loop."""
    done = subprocess.run(
        ["Rscript", DATA / "peer.R", DATA / case],
        env={**os.environ, "TZ": "UTC"},
        capture_output=True,
        text=True,
        check=True,
    )
    return pd.read_csv(io.StringIO(done.stdout)).loc[0, ["cpu", "biomass_misfit"]]


def speed(cases=TIMED):
    has_mizer = in_r("") is not None
    for case in cases:
        ours = partial(xss.calibrate, case_setup(DATA / case), MODEL, DATA / case / "species.csv")
        seconds = least_cpu(ours)
        report(f"calibrate {case}", seconds * 1e3, "ms")
        if has_mizer:
            theirs, misfit = in_mizer(case)
            note = f"{theirs:.1f} s, to a misfit of {misfit:.0e}; the aim is 1000"
            report(
                "  mizer over ours",
                theirs / min(seconds, least_cpu(ours)),
                "x",
                least=200,
                note=note,
            )


def robustness(each=50):
    rng, passes, starved, lost = np.random.default_rng(0), [], 0, 0
    for case in CASES:
        setup, observed = case_setup(DATA / case), pd.read_csv(DATA / case / "species.csv")
        usual = xss.calibrate(setup, MODEL, observed).report
        for _ in range(each):
            table, kappa = shaken(observed, usual, rng)
            try:
                passes.append(int(xss.calibrate(setup, MODEL, table, kappa=kappa).report["passes"]))
            except ValueError as error:
                # This refusal comes only after the solver has converged, with growth propped up.
                is_starved = "would starve" in str(error)
                starved, lost = starved + is_starved, lost + (not is_starved)
    total = len(passes) + starved + lost
    report(
        f"{total} shaken problems: the solver converges", 100 * (1 - lost / total), "%", least=99
    )
    report("  a model is returned", 100 * len(passes) / total, "%")
    report("  refused, as fish starve before maturity", 100 * starved / total, "%")
    report("  median passes", np.median(passes), note=f"at most {max(passes)}")


def main():
    warnings.filterwarnings("ignore", ".*give the table to xss.calibrate too")
    if not DATA.is_dir():
        print(f"  skipped: the communities are not in {DATA}")
        return
    speed()
    robustness()
