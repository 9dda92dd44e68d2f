"""Refuses what has no steady state that matching could find, and names what is in the way."""

import numpy as np
import xarray as xr

from xsizespec.calibration.rates import Rates, process_name
from xsizespec.dynamics.time_dependence import TimeDependence
from xsizespec.engine.api import Model, Plan, Record, plan_of

_ONE_AT_A_TIME = (
    "calibrate matches one model, but the setup is a sweep over {}. Calibrate each case in a "
    "loop, or calibrate one and then sweep the model that it returns."
)


def checked_plan(setup: xr.Dataset, model: Model) -> Plan:
    composition = model._composition
    if Record(setup).has_variants:
        raise ValueError(_ONE_AT_A_TIME.format("processes or grids"))
    if not composition.has_equations:
        raise ValueError("only deterministic size-spectrum models have a steady state to match")
    if not composition.table:
        raise ValueError(
            "calibrate needs a species table, as in xss.models.multispecies, and "
            f"{process_name(composition, composition.shared['species'].key[0])} has none"
        )
    plan = plan_of(setup, model)
    plan.refuse_cells("calibrate", "Calibrate without them, and every cell starts at that state.")
    if plan.sweep:
        raise ValueError(_ONE_AT_A_TIME.format(", ".join(plan.sweep)))
    if plan.timed:
        raise ValueError(
            f"{min(plan.timed)} varies in time, so there is no steady state. Give its mean "
            "over the years of the observations, or use xss.fit for time series."
        )
    return plan


def _refuse_time_dependence(rates: Rates) -> None:
    """Refuse a process that follows the calendar or draws at random, and name it."""
    member, in_time = rates.member, TimeDependence(rates.dynamics, tolerance=0.0)
    if (other := in_time.first_change(member.clock.start, member.clock.end + 1000.13)) is None:
        return
    in_time.change_at(member.clock.start)
    before = member.computed()
    in_time.change_at(other)
    after = member.computed()
    moved = (name for name in before if not np.array_equal(before[name], after[name], True))
    key = next(moved, "balance").partition("__")[0]
    raise ValueError(
        f"{rates.in_words([key])} gives other rates at other "
        "times, so there is no steady state. Calibrate without it, and add it afterwards."
    )


def refuse_obstacles(rates: Rates) -> None:
    if not rates.dynamics.has_equations:
        state = min(rates.dynamics.events)
        raise ValueError(
            f"{state} is set by a finalize_step, so its rates do not tell where it settles. "
            f"Calibrate without {rates.in_words([state.partition('__')[0]])}, or give the "
            "state a kit.change_of."
        )
    if rates.variables("blend_weight"):
        raise ValueError(
            f"{rates.owners('blend_weight')} ties fish to a reference spectrum, so their numbers "
            "cannot be matched through recruitment"
        )
    if rates.dynamics.closed:
        raise ValueError(
            f"{rates.in_words([rates.composition.shared['closed_loop'].key[0]])} closes the "
            "loop of mass, so the plankton cannot be chosen apart from the fish"
        )
    _refuse_time_dependence(rates)
    rates.evaluate()


def refuse_fixed_growth(rates: Rates, matched: np.ndarray) -> None:
    """Refuse to match an age where growth does not follow the growth factor."""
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
