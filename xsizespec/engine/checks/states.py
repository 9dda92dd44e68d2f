"""Finds the states that a process reads only at the start, or advances itself to its harm."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from process_library._shared import CLOSED_LOOP, Shared
from process_library.kit._groups import GROUPS, Group, group_facts
from xsizespec.engine.checks.outputs import assigns, other_readers
from xsizespec.engine.checks.trial import EVENTS, RATES, START, Trial, contents, is_float
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.code import STEPS, reach_of
from xsizespec.engine.model.variable import Key, Variable


def _rates(trial: Trial, key: str, state: Variable, power: int = 0) -> dict[Key, Any]:
    """What a process gives to the model, with all states nudged by this power."""
    outputs = (trial.composition.by_key[k] for k in trial.composition.written[key])
    with trial.nudging(trial.states if power else (), power):
        trial.evaluate(key)
        return {
            v.key: contents(trial.state.get(v.key))
            for v in outputs
            if (v.about and v.about.key != state.key)
            or v.groups & GROUPS.keys()
            or (v.shared_as and v.key in trial.state.exposure.keys)
        }


def _is_rate(trial: Trial, key: str, variable: Variable) -> bool:
    """Whether another process computes a variable in each step, so that `initialize` sees zeros."""
    if variable.name in trial.composition.inputs or variable.key in trial.set_at_start:
        return False
    if any(variable.key in trial.writes[key, stage] for stage in (RATES, EVENTS)):
        return False
    with trial.nudging(()):
        trial.evaluate_start()
        value = trial.state[variable.key]
        return is_float(value) and bool(np.any(value))


def frozen_states(trial: Trial, key: str) -> Iterator[str]:
    """Find the rates that depend on a state as it was at the start, and on none as it is now.

    A rate that compares the state with a reference value follows the run, and so passes.
    """
    composition, cls = trial.composition, trial.classes[key]
    own, steps = [v.key for v in composition.inputs_of[key]], reach_of(cls, STEPS)
    for name in sorted(reach_of(cls, ["initialize"]).own.names & declared_variables(cls).keys()):
        state = composition.referred(key, name)
        if not (state and state.key in trial.reads[key, START]):
            continue
        if not (state.is_state or _is_rate(trial, key, state)):
            continue
        is_holder = state.key in own and state.shared_facts.is_stepped
        if is_holder or state.key in trial.writes[key, START]:
            continue  # it works out the state's start
        # Steps may follow the state now and then, such as once a year.
        may_follow = name in steps.own.names or reach_of(cls, ["finalize_step"]).own.functions
        usual, control, misled = (trial.again(misled=key, shown=s) for s in ([], [], [state.key]))
        for kept in [*trial.states, *own]:  # a start or a parameter may follow from the state
            misled.state[kept] = usual.state[kept]
        rates = _rates(usual, key, state)
        alike = [_rates(control, key, state), *(_rates(usual, key, state, p) for p in (5, -5))]
        for rate, value in _rates(misled, key, state).items():
            is_set = rate in trial.writes[key, RATES] | trial.writes[key, EVENTS]
            if may_follow and (is_set or assigns(steps, rate[1])):
                continue
            if value != rates[rate] and all(other[rate] == rates[rate] for other in alike):
                what = "the state" if state.is_state else "the rate"
                yield (
                    f"{trial.who(key)} reads {what} {state.name} only once, at the start, so "
                    f"{rate[1]!r} does not follow it in the run. Read it in run_step, and give a "
                    "term or a factor. If the start is meant, read it in a method marked "
                    "@kit.after_initialize."
                )
                break


def _is_advanced(trial: Trial, key: str, state: Key) -> bool:
    """Whether `finalize_step` moves a state on by the step's length, rather than by an event."""
    start, ends = trial.recipe.clock.start + 0.3137, []
    for length in (1e-4, 2e-4, 2e-4):
        with trial.context.during(start, start + length), trial.nudging(trial.states):
            trial.evaluate()
            trial.run(key, EVENTS)
            ends.append(contents(trial.state[state]))
    return ends[0] != ends[1] == ends[2]


def _links(trial: Trial, keys: Iterable[Key]) -> list[Group | Shared]:
    """Look up the groups and the shared names of some variables."""
    variables = [trial.composition.by_key[key] for key in keys if key in trial.composition.by_key]
    groups = [group_facts(group) for v in variables for group in v.groups]
    return [*groups, *(v.shared_facts for v in variables)]


def _stores_mass(trial: Trial, key: str, state: Variable, given: set[Key]) -> bool:
    """Whether a state seems to take mass from the spectrum, and to give it back."""
    units, at_end = state.attrs.get("units", ""), trial.reads[key, EVENTS]
    used = _links(trial, at_end | trial.reads[key, RATES])
    is_filled = (
        units.split(" ")[0] == "g"
        or (units in ("", "1") and any(x.takes_mass and not x.returns_mass for x in used))
        or (not units and any(x.takes_mass for x in _links(trial, at_end)))
    )
    is_returned = any(x.returns_mass for x in _links(trial, given))
    return is_filled and is_returned and not state.spec.holds_mass


def hand_stepped_states(trial: Trial, key: str) -> Iterator[str]:
    composition = trial.composition
    staged = composition.facts(composition.solver).order > 1
    loop = composition.shared.get(CLOSED_LOOP)
    declared = declared_variables(trial.classes[loop.key[0]]).values() if loop else ()
    closed = any(group_facts(v.get("group")).feeds_closed_loop for v in declared)
    advanced = trial.writes[key, EVENTS].intersection(trial.states) - composition.changes.keys()
    for state in map(composition.by_key.__getitem__, sorted(advanced) if staged or closed else ()):
        if not _is_advanced(trial, key, state.key):
            continue
        given = trial.writes[key, EVENTS].intersection(composition.by_key) - {state.key}
        for other in composition.order:
            if state.key in trial.reads[other, RATES]:
                given |= trial.reads[other, RATES].intersection(composition.written[other])
        given = {k for k in given if other_readers(trial, k[0], composition.by_key[k])}
        losses, options = [], ""
        if given and staged:
            losses.append(f"{composition.label(composition.solver)} is only first order")
        if closed and _stores_mass(trial, key, state, given):
            losses.append("the closed loop counts any mass in it twice")
            options = "holds_mass=True and "
        if losses:
            yield (
                f"{trial.who(key)} advances {state.name} in finalize_step, so "
                f"{', and '.join(losses)}. Make it a kit.state with {options}a kit.change_of, "
                "which the solver advances."
            )
