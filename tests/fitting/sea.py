"""A small fished sea with known parameters, and a model whose fit has a closed form."""

import numpy as np
import xarray as xr
import xsimlab as xs

import xsizespec as xss
from process_library import kit

MODEL = xss.models.multispecies
NAMES = ["Silverling", "Shoaler", "Flatback", "Grunter", "Bigmouth"]
YEARS = np.arange(2000.0, 2009.0)
EFFORT = xr.DataArray([0.2, 0.3, 0.6, 0.9, 1.0, 0.7, 0.4, 0.2, 0.5], {"time": YEARS})
R_MAX = np.array(MODEL.reference_inputs["species__r_max"])
BOUNDS = {"species__r_max": (1e6, 1e14)}


def setup_of(inputs=None, model=MODEL, **options):
    given = {"grid__classes": 30, "fishing__effort": EFFORT, **(inputs or {})}
    return xss.create_setup(model, inputs=given, **options)


def truth(inputs=None, model=MODEL, **options):
    return xss.run(setup_of(inputs, model, **options), model)


def noisy(values, spread, seed=0):
    return values * np.random.default_rng(seed).lognormal(0, spread, values.shape)


@xs.process
class Line:
    """Its output is linear in its parameters. It fails where `slope` is above `cliff`."""

    slope = kit.parameter(0.0, "slope", "yr-1", minimum=-np.inf)
    level = kit.parameter(1.0, "level", "1", minimum=-np.inf)
    twin = kit.parameter(0.0, "a second level", "1", minimum=-np.inf)
    cliff = kit.parameter(1e9, "largest slope", "yr-1")
    value = kit.output((), "value", "1")

    def initialize(self):
        if self.slope > self.cliff:
            raise ValueError("too steep")

    @xs.runtime(args="step_start")
    @xss.kernel
    def run_step(self, time):
        self.value = self.level + self.twin + self.slope * time


LINED = MODEL.update_processes({"line": Line})
TIMES = np.arange(12.0)
DESIGN = np.column_stack([TIMES, np.ones(12)])
POINTS = 2 - 0.3 * TIMES + np.random.default_rng(1).normal(0, 0.2, 12)
FREE = {"line__slope": (-np.inf, np.inf), "line__level": (-np.inf, np.inf)}


def line_problem(parameters=FREE, points=POINTS, inputs=None, **options):
    given = {"grid__classes": 20, "solver__dt": 1, **(inputs or {})}
    values = xr.DataArray(points, {"time": TIMES})
    observed = {"line__value": {"values": values, "log": False, **options}}
    return xss.create_setup(LINED, time=TIMES, inputs=given), LINED, parameters, observed


def misfit(objective, x=None):
    """The root mean square, from the objective's own formula for an unknown error."""
    count = len(objective._posterior.weights)
    return np.sqrt(np.exp(2 * objective(objective.start if x is None else x) / count) / count)
