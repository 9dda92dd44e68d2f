"""Finds the saved breakdowns, such as a diet, that do not add up to what the model did."""

from collections.abc import Iterator

import numpy as np

from xsizespec.engine.checks.trial import RATES, Trial
from xsizespec.engine.model.variable import Variable


def parts_of(variable: Variable) -> str:
    """Name the output that breaks a shared variable down, if there is one."""
    breakdown = variable.shared_facts.breakdown
    return f"{variable.key[0]}__{breakdown.name}" if breakdown else ""


def parts_that_miss_their_total(trial: Trial) -> Iterator[str]:
    for variable in trial.composition.shared.values():
        breakdown, key = variable.shared_facts.breakdown, variable.key[0]
        if not breakdown or parts_of(variable) not in trial.recipe.outputs:
            continue
        ratios, is_off = [], False
        for power in (1, -1):
            with trial.nudging(trial.states, power):
                trial.failed.clear()
                trial.evaluate()
                parts = getattr(trial.instance.processes[key], breakdown.name)
                totals, summed = np.array(breakdown.totals(trial.value)), parts.sum(axis=-1)
                is_off |= (abs(totals - summed) > 1e-6 * abs(parts).sum(axis=-1)).any()
                ratios.append(np.where(totals == summed, 1, totals / summed))
        # A fixed factor on the total leaves the shares as they are.
        is_scaled = breakdown.as_shares and np.isfinite(ratios).all() and np.allclose(*ratios)
        if is_off and not is_scaled and not trial.failed:
            users = trial.composition.users_processes
            writers = [other for other in users if variable.key in trial.writes[other, RATES]]
            yield (
                f"{parts_of(variable)} does not add up to the {variable.name} that "
                f"{trial.who([key, *writers][-1])} computes, so {breakdown.advice}"
            )
