"""Time and memory of the trait-based model at ten times the size, on one core."""

import tempfile
import tracemalloc
from functools import partial

import numpy as np

import xsizespec as xss
from benchmarks.timing import best, report

MODEL = xss.models.trait_based
BASE = {"classes": 100, "species": 10, "years": 100, "members": 0}


def _run(store, classes, species, years, members):
    inputs = {"grid__classes": classes, "species__count": species}
    sweep = {"fishing__effort": np.linspace(0, 1, members)} if members else None
    setup = xss.create_setup(MODEL, years=years, inputs=inputs, sweep=sweep)
    options = {"store": store, "overwrite": True, "scheduler": "synchronous"} if members else {}
    return partial(xss.run, setup, MODEL, **options)


def _allocated(action):
    """The most megabytes that Python and NumPy hold during an action; kernels allocate nothing."""
    tracemalloc.start()
    action()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main():
    with tempfile.TemporaryDirectory() as store:
        for name in BASE:
            sizes = BASE | {name: BASE[name] or 30}
            small, large = _run(store, **sizes), _run(store, **sizes | {name: 10 * sizes[name]})
            short, long = best(small, large, repeats=2 if name == "members" else 7)
            little, much = _allocated(small), _allocated(large)
            step = f"{sizes[name]} to {10 * sizes[name]} {name}"
            report(f"{step}: time", long / short, "x", note=f"{short:.3f} to {long:.3f} s")
            report("  memory", much / little, "x", note=f"{little:.1f} to {much:.1f} MB")
