"""Where a step's time goes: each kernel on its own, in a compiled loop."""

import time
from functools import cache

import numpy as np
from threadpoolctl import threadpool_limits

import xsizespec as xss
from benchmarks.timing import best, report
from process_library._loops import LANES
from xsizespec.engine import loop
from xsizespec.engine.plan import Plan
from xsizespec.engine.simulation import Simulation


def kernel_times(setup, model):
    """Seconds per call of each process's run_step, in the state that the setup ends in."""
    plan = Plan(setup, model, [])
    simulation = Simulation(plan.recipe, plan.inputs(()))
    simulation.run()
    program, times = simulation.program, {}
    for row in program.rates:
        repeats = 10
        while True:
            table = np.array([row] * repeats + [(loop.STOP, 0)])
            start = time.perf_counter()
            program._run(table)
            elapsed = time.perf_counter() - start
            if elapsed > 0.003 or repeats > 10**5:
                break
            repeats *= 4
        times[program._kernels[row[1]][0]] = elapsed / repeats
    return times, simulation


@cache
def blas_rates():
    """Multiply-adds a second: the machine's peak, and a matrix-vector product in cache."""
    square, matrix, vector = np.ones((1500, 1500)), np.ones((256, 256)), np.ones(256)
    with threadpool_limits(1):
        peak = best(lambda: square @ square, repeats=3)
        product = best(lambda: [matrix @ vector for _ in range(200)]) / 200
    return 1500**3 / peak, 256**2 / product


def report_sums(model, years, **options):
    """The share of the rates that the two kernel sums take, and how fast they run."""
    times, simulation = kernel_times(xss.create_setup(model, years=years, **options), model)
    seconds, work = 0.0, 0
    for key in ("preference", "predation"):
        seconds += times.get(key, 0.0)
        process = simulation.instance.processes.get(key)
        if hasattr(process, "_jobs") and not hasattr(process, "_variant"):
            work += (process._jobs[:, 2] * process._jobs[:, 5]).sum() * LANES
    report("  kernel sums' share of the rates", 100 * seconds / sum(times.values()), "%")
    if work:
        peak, product = blas_rates()
        rate = work / seconds
        note = f"{rate / peak:.0%} of BLAS matrix-matrix, {rate / product:.0%} of matrix-vector"
        report("  their multiply-adds", work / seconds / 1e9, "G/s", note=note)
