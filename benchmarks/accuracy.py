"""The time to a North Sea that is within 2% of its limit, beside mizer's default scheme."""

import numpy as np
import pandas as pd

from benchmarks.mizer import DATA, MODEL, PARAMS, in_r, north_sea
from benchmarks.timing import best, report, runner
from process_library import grid, transport

ACCURATE = MODEL.update_processes({"grid": grid.Averaged, "transport": transport.Exponential})
PROJECT = """
seconds <- system.time(
  sim <- project(p, effort = 1, t_max = 100, dt = 0.1, t_save = 100, progress_bar = FALSE))[3]
cat(seconds, getBiomass(sim)[2, ], getYield(sim)[2, ])
"""


def century(model, classes, **options):
    inputs = north_sea() | {"fishing__effort": 1, "grid__classes": classes}
    return runner(model, **{"years": 100, "save_every": 100} | options, inputs=inputs)


def error(totals):
    limit = pd.read_csv(DATA.parent / "north-sea-limit.csv")[["biomass", "catch"]].T
    return np.abs(np.reshape(totals, (2, -1)) / limit.values - 1).max()


def error_on(model, classes):
    end = century(model, classes)().isel(time=-1).sizespec
    return error([end.biomass(), end.catch()])


def main():
    if not DATA.is_dir():
        print(f"  skipped: mizer's North Sea files are not in {DATA}")
        return
    for classes, most in [(100, 2), (200, 0.6)]:
        report(
            f"Worst error on {classes} classes", 100 * error_on(ACCURATE, classes), "%", most=most
        )
    ours = next(n for n in range(50, 200, 5) if error_on(ACCURATE, n) < 0.02)
    # Our upwind scheme gives mizer's numbers, so it tells how many classes mizer needs.
    theirs = next(n for n in range(1000, 4000, 100) if error_on(MODEL, n) < 0.02)
    seconds = best(century(ACCURATE, ours), repeats=20)
    report(f"Time to 2%, which takes {ours} classes", seconds * 1e3, "ms")
    report(f"  with upwind, which takes {theirs}", best(century(MODEL, theirs), repeats=2), "s")
    if (found := in_r(PARAMS.format(classes=theirs) + PROJECT)) is not None:
        note = f"{found[0]:.1f} s, within {error(found[1:]):.1%}; the aim is 1000"
        report("  mizer over ours", found[0] / seconds, "x", least=500, note=note)
    runs = [century(m, 100, years=y) for m in (ACCURATE, MODEL) for y in (200, 0.1)]
    long, short, upwind_long, upwind_short = best(*runs, repeats=15)
    report("A step, over upwind's", (long - short) / (upwind_long - upwind_short), "x", most=1.5)
