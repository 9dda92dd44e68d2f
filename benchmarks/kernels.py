"""Where a step's time goes: each kernel on its own, in a compiled loop."""

import time

import numpy as np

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
