"""Python's share of a North Sea run, beside a century of its stepping, on one core."""

from itertools import cycle

import numpy as np
import xarray as xr

import xsizespec as xss
from benchmarks.mizer import DATA, MODEL, north_sea
from benchmarks.timing import best, report, runner

MEMBERS = 300


def _sweeps(count):
    rising = np.linspace(1, 2, count)
    series = xr.DataArray(np.outer(rising, [1, 2]), {"time": [0, 0.1]}, ("case", "time"))
    return {
        "one species' r_max": {"species__r_max[Cod]": 1e9 * rising},
        "one species' w_mat": {"species__w_mat[Cod]": 1000 * rising},
        "one species' beta": {"species__beta[Cod]": 50 * rising},
        "a time series": {"plankton__level": series},
    }


def main():
    if not DATA.is_dir():
        print(f"  skipped: mizer's North Sea files are not in {DATA}")
        return
    inputs = north_sea() | {"fishing__effort": 1}
    one, hundred = best(*(runner(MODEL, years=y, inputs=inputs) for y in (0.1, 100)), repeats=40)
    century = hundred - one
    report("a century's stepping", century * 1e3, "ms")

    def share(what, seconds, most):
        report(what, 100 * seconds / century, "%", most=most, note=f"{seconds * 1e3:.2f} ms")

    # r_max is only copied into the species table, whereas much is derived from w_mat.
    for trait in (None, "r_max", "w_mat"):
        name = f"species__{trait}"
        what = f"another {trait} each time" if trait else "the same inputs"
        tables = cycle([inputs, inputs | {name: 1.1 * inputs[name]} if trait else inputs])

        def both(tables=tables):
            xss.run(xss.create_setup(MODEL, years=0.1, inputs=next(tables)), MODEL)

        share(f"create_setup and run of one step, {what}", best(both, repeats=100), 25)

    def run(sweep):
        setup = xss.create_setup(MODEL, years=0.1, inputs=inputs, sweep=sweep)
        return lambda: xss.run(setup, MODEL, scheduler="synchronous")

    for (what, few), many in zip(
        _sweeps(MEMBERS).items(), _sweeps(2 * MEMBERS).values(), strict=True
    ):
        short, long = best(run(few), run(many), repeats=5)
        share(f"a further member, with {what} swept", (long - short) / MEMBERS, 5)
