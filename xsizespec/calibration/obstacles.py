"""Refuses what has no steady state that matching could find, and names what is in the way."""

import numpy as np
import xarray as xr

from xsizespec.calibration.rates import Rates, process_name
from xsizespec.engine.inputs.plan import Plan
from xsizespec.engine.inputs.variants import has_variants
from xsizespec.engine.member import loop
from xsizespec.engine.model.model import Model

_ONE_AT_A_TIME = (
    "calibrate matches one model, but the setup is a sweep over {}. Calibrate each case in a "
    "loop, or calibrate one and then sweep the model that it returns."
)


def checked_plan(setup: xr.Dataset, model: Model) -> Plan:
    composition = model._composition
    if has_variants(setup):
        raise ValueError(_ONE_AT_A_TIME.format("processes or grids"))
    if "balance__change" not in composition.variables:
        raise ValueError("only deterministic size-spectrum models have a steady state to match")
    if not composition.table:
        raise ValueError(
            "calibrate needs a species table, as in xss.models.multispecies, and "
            f"{process_name(composition, composition.shared['species'].key[0])} has none"
        )
    plan = Plan(setup, model, [])
    if plan.sweep:
        raise ValueError(_ONE_AT_A_TIME.format(", ".join(plan.sweep)))
    if plan.recipe.timed:
        raise ValueError(
            f"{min(plan.recipe.timed)} varies in time, so there is no steady state. Give its mean "
            "over the years of the observations, or use xss.fit for time series."
        )
    return plan


def _refuse_clocks(rates: Rates) -> None:
    """A process that follows the calendar, or draws at random, gives other rates at other times."""
    simulation, composition = rates.simulation, rates.composition
    clock, ticks = simulation.context.clock, simulation.recipe.ticks
    rates.evaluate()
    before, change = clock.copy(), rates.dynamics.change()
    written = [target for key in composition.order for target in composition.written[key]]
    pinned = simulation.state.pinned
    outputs = {target: pinned[target].copy() for target in written if target in pinned}
    for time in (ticks[0] + 0.37, ticks[-1] + 0.81, ticks[-1] + 1000.13):
        clock[[loop.STEP_START, loop.STEP_END, loop.BEGUN]] = time
        if not np.array_equal(rates.dynamics.change(), change, equal_nan=True):
            moved = (t[0] for t, v in outputs.items() if not np.array_equal(pinned[t], v, True))
            raise ValueError(
                f"{rates.blame([next(moved, 'balance')])} gives other rates at other times, so "
                "there is no steady state. Calibrate without it, and add it afterwards."
            )
    clock[:] = before


def refuse_obstacles(rates: Rates) -> None:
    if not rates.dynamics.has_equations:
        state = min(rates.dynamics._events)
        raise ValueError(
            f"{state} is set by a finalize_step, so its rates do not tell where it settles. "
            f"Calibrate without {rates.blame([state.partition('__')[0]])}, or give the state a "
            "kit.change_of."
        )
    if rates.variables("blend_weight"):
        raise ValueError(
            f"{rates.owners('blend_weight')} ties fish to a reference spectrum, so their numbers "
            "cannot be matched through recruitment"
        )
    if rates.dynamics.closed:
        raise ValueError(
            f"{rates.blame([rates.composition.shared['closed_loop'].key[0]])} closes the loop of "
            "mass, so the plankton cannot be chosen apart from the fish"
        )
    _refuse_clocks(rates)


def refuse_fixed_growth(rates: Rates, matched: np.ndarray) -> None:
    """An age can be matched only where growth follows the growth factor."""
    growths = []
    for factor in (2.0, 1.0):
        rates.set_pace(np.full(len(matched), factor))
        rates.evaluate()
        growths.append(rates.growth() * rates.inside)
    fixed = matched & (growths[0] == growths[1]).all(axis=1) & (growths[1] > 0).any(axis=1)
    if fixed.any():
        raise ValueError(
            f"the age at maturity of {rates.names[fixed.argmax()]} cannot be matched, as growth "
            f"from {rates.owners('mass_gain')} does not follow gamma, h and ks. Pass growth=False."
        )
