"""Finds the saved breakdowns, such as a diet, that do not add up to what the model did."""

from collections.abc import Iterator

import numpy as np

from process_library._breakdowns import BREAKDOWNS, Breakdown
from xsizespec.engine.checks.trial import RATES, Trial
from xsizespec.engine.member.recipe import Recipe


def saved_breakdowns(recipe: Recipe) -> list[tuple[str, Breakdown]]:
    shared = recipe.model._composition.shared
    present = [b for b in BREAKDOWNS if b.total in shared and b.beside in shared]
    named = [(f"{shared[b.beside].key[0]}__{b.output}", b) for b in present]
    return [(name, breakdown) for name, breakdown in named if name in recipe.outputs]


def missed_totals(trial: Trial, key: str) -> Iterator[str]:
    for name, breakdown in saved_breakdowns(trial.recipe):
        total = trial.composition.shared[breakdown.total]
        if key != total.key[0] and total.key not in trial.writes[key, RATES]:
            continue
        ratios, is_off = [], False
        for power in (1, -1):
            with trial.nudging(trial.states, power):
                trial.evaluate()
                totals, parts = breakdown.sides(trial, trial.instance.processes[total.key[0]])
                summed = parts.sum(axis=-1)
                is_off |= (abs(totals - summed) > 1e-6 * abs(parts).sum(axis=-1)).any()
                ratios.append(np.where(totals == summed, 1, totals / summed))
        # A fixed factor on the total leaves the shares as they are.
        is_scaled = (
            breakdown.as_shares and np.isfinite(ratios).all() and np.allclose(ratios[0], ratios[1])
        )
        if is_off and not is_scaled and (key, RATES) not in trial.failed:
            yield (
                f"{name} does not add up to the {total.name} that {trial.who(key)} computes, so "
                f"{breakdown.advice}"
            )
