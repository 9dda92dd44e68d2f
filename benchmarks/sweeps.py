"""Sweeps of the Xia-Yamakawa model into zarr, on two cores."""

import tempfile
import time

import dask
import numpy as np
import xsimlab as xs

import xsizespec as xss
from benchmarks.timing import best, fresh, report, runner
from process_library import fishing

MODEL = xss.models.xia_yamakawa.update_processes({"fishing": fishing.Balanced})
PEAK = """
import tempfile
from benchmarks.timing import peak_memory
from benchmarks.sweeps import sweep
with tempfile.TemporaryDirectory() as store:
    sweep({members}, store, years=0.04, save_every=0.001)
print(peak_memory())
"""


def sweep(members, store, hooks=None, swept="fishing__intensity", **options):
    """Seconds from the start of the setup to the open result."""
    start = time.perf_counter()
    setup = xss.create_setup(MODEL, sweep={swept: np.linspace(1, 50, members)}, **options)
    with dask.config.set(num_workers=2):
        xss.run(setup, MODEL, store, overwrite=True, progress=False, hooks=hooks)
    return time.perf_counter() - start


class Begun(BaseException):
    pass


def _time_to_start(store):
    @xs.runtime_hook("run_step", "model", "post")
    def begun(model, context, state):
        raise Begun

    start = time.perf_counter()
    try:
        sweep(100_000, store, [begun], years=40)
    except Begun:
        return time.perf_counter() - start


def _kept(store):
    setup = xss.create_setup(
        MODEL, years=40, sweep={"fishing__intensity": np.linspace(1, 50, 2000)}
    )
    start = time.perf_counter()
    with dask.config.set(num_workers=2):
        out = xss.run(
            setup, MODEL, store, overwrite=True, progress=False, keep=["biomass", "slope"]
        )
    whole = 2000 * runner(MODEL, years=40)().nbytes
    note = f"{whole / 1e6:.0f} MB without keep; {time.perf_counter() - start:.1f} s"
    report("2,000 members that keep biomass and slope", out.nbytes / 1e6, "MB", most=4, note=note)


def main():
    single = best(runner(MODEL, years=40), repeats=15)
    with tempfile.TemporaryDirectory() as store:
        seconds = sweep(1000, store, years=40)
        report(
            "1,000 members of 40 yr over 1,000 single runs",
            seconds / (1000 * single),
            "x",
            most=0.65,
            note=f"{seconds:.1f} s",
        )
        few, many = (sweep(members, store, years=0.001) for members in (1000, 10_000))
        report(
            "overhead a member, 10,000 one-step members",
            many / 10,
            "ms",
            most=3,
            note=f"{many / few:.1f} times as long as 1,000",
        )
        afresh = sweep(2000, store, swept="fishing__min_mass", years=0.001)
        report("  where a process must be initialised again", afresh / 2, "ms", most=3)
        _kept(store)
        report("start of 100,000 members", _time_to_start(store), "s", most=10)
    few, many = (fresh(PEAK.format(members=members))[0] for members in (1000, 10_000))
    report(
        "peak memory, 10,000 members over 1,000",
        many / few,
        "x",
        most=1.2,
        note=f"{many:.0f} and {few:.0f} MB",
    )
