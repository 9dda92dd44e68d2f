"""Where a step's time goes: each kernel on its own, in a compiled loop."""

from functools import cache, partial

import numba
import numpy as np

import xsizespec as xss
from benchmarks.timing import best, report
from process_library.kit._loops import LANES
from xsizespec.engine.api import plan_of
from xsizespec.engine.compiler import vectors
from xsizespec.engine.member import loop


def kernel_times(setup, model):
    """Seconds per call of each run_step that varies, in the state that the setup ends in."""
    simulation = plan_of(setup, model).start()
    simulation.run()
    program, times = simulation.program, {}
    for row in program.varying:
        once = best(partial(program._run, np.array([row] * 10 + [(loop.STOP, 0)]))) / 10
        repeats = 1 + int(0.001 / once)
        table = np.array([row] * 5 * repeats + [(loop.STOP, 0)])
        seconds = best(partial(program._run, table), repeats=25)
        times[program._kernels[row[1]][0]] = seconds / (5 * repeats)
    return times, simulation


@numba.njit
def _multiply_adds(turns, data):
    """Ten independent chains in registers, which is all that the processor can do."""
    for i in vectors.classes(0, LANES):
        a, b, c, d, e = data[0, i], data[1, i], data[2, i], data[3, i], data[4, i]
        f, g, h, j, k = data[5, i], data[6, i], data[7, i], data[8, i], data[9, i]
        x = data[10, i]
        for _ in range(turns):
            a, b, c, d, e = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x
            f, g, h, j, k = f * x + x, g * x + x, h * x + x, j * x + x, k * x + x
        data[0, i] = a + b + c + d + e + f + g + h + j + k


@cache
def peak_rates():
    """Multiply-adds a second: in registers, and by BLAS on matrices and on a vector in cache."""
    square, matrix, vector = np.ones((1500, 1500)), np.ones((256, 256)), np.ones(256)
    peak = best(lambda: _multiply_adds(10**6, np.full((11, LANES), 0.5)), repeats=30)
    gemm = best(lambda: square @ square, repeats=3)
    gemv = best(lambda: [matrix @ vector for _ in range(200)]) / 200
    return 10**7 * LANES / peak, 1500**3 / gemm, 256**2 / gemv


def report_sums(model, years, **options):
    """The share of the rates that the two kernel sums take, and how fast they run."""
    times, simulation = kernel_times(xss.create_setup(model, years=years, **options), model)
    seconds, work = 0.0, 0
    for key in ("preference", "predation"):
        seconds += times.get(key, 0.0)
        process = simulation.instance.processes.get(key)
        if hasattr(process, "_jobs") and not hasattr(process, "_transfer"):
            work += (process._jobs[:, 2] * process._jobs[:, 5]).sum() * LANES
    report("  kernel sums' share of the rates", 100 * seconds / sum(times.values()), "%")
    if work:
        peak, gemm, gemv = np.array(peak_rates()) / 1e9
        rate = work / seconds / 1e9
        note = f"{rate / peak:.0%} of the peak, {peak:.0f}; BLAS gemm {gemm:.0f}, gemv {gemv:.0f}"
        report("  their multiply-adds", rate, "G/s", note=note)
