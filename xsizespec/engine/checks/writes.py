"""Finds code that changes what it should only read, or adds to a rate that it should set."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from xsimlab.variable import VarIntent

from process_library._shared import CLASS_MASS
from xsizespec.engine.checks.outputs import other_readers
from xsizespec.engine.checks.trial import EVENTS, RATES, START, Stage, Trial, contents, is_float
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.code import reach, reach_of
from xsizespec.engine.model.variable import Key, Variable

# Any arithmetic on this signalling NaN, even adding zero, turns it into another NaN.
_MARK = np.uint64(0x7FF4_0000_0000_0001)


def _changed(trial: Trial, key: str, stage: Stage) -> Iterator[tuple[str, Variable]]:
    """The variables that the user's code in a process was seen to change, by their names there."""
    cls = trial.classes[key]
    for name in sorted(declared_variables(cls).keys() & reach(cls).own.names):
        for target in trial.writes[key, stage].intersection(trial.targets(key, name)):
            yield name, trial.composition.by_key[target]


def _evaluated_from(trial: Trial, target: Key, value: np.generic, last: str) -> np.ndarray:
    """Fill a variable, compute the rates up to a process, and return what it then holds."""
    with trial.nudging(()):
        trial.put(target, np.full(np.shape(trial.state[target]), value).view(float))
        trial.evaluate(last)
        return np.array(trial.state[target], dtype=float)


def _is_recomputed(trial: Trial, variable: Variable) -> bool:
    """Whether a variable's own process sets it anew whenever the rates are computed."""
    target = variable.key
    if target not in trial.reads[target[0], RATES] or not is_float(trial.state[target]):
        return False
    return not np.isnan(_evaluated_from(trial, target, _MARK, target[0])).all()


def _written(trial: Trial, key: str, variable: Variable, power: int) -> Any:
    with trial.nudging(trial.states, power):
        trial.evaluate(key)
        return contents(trial.state[variable.key])


def _missed_by(trial: Trial, key: str, stage: Stage, variable: Variable) -> list[str]:
    """The processes that do not see what one writes to another's variable."""
    composition, owner = trial.composition, variable.key[0]
    order = [other for other in composition.order if other != key]
    earlier = composition.order[: composition.order.index(key)]
    in_steps = [other for other in order if variable.key in trial.reads[other, RATES]]
    too_early = [other for other in in_steps if other in earlier and stage is RATES]
    if _is_recomputed(trial, variable):
        return [other for other in too_early if other != owner] if stage is RATES else [owner]
    at_start = earlier if stage is START else order
    once = [o for o in at_start if variable.key in trial.reads[o, START] and o not in in_steps]
    # A user's process may well leave a variable for others to fill.
    is_left = owner in composition.users_processes
    if is_left and _written(trial, key, variable, 1) == _written(trial, key, variable, -1):
        too_early = []  # the value of the last step is as good
    missed = [other for other in once + too_early if other != owner]
    return missed or ([] if in_steps or is_left or stage is START else [owner])


def _are_traits_in_use(trial: Trial, key: str) -> bool:
    """Whether a trait that `initialize` changes has been used by an earlier process."""
    composition = trial.composition
    changed = trial.writes[key, START] - composition.by_key.keys()
    earlier = composition.order[: composition.order.index(key)]
    defaults = {v.spec.trait for o in earlier for v in composition.inputs_of[o] if v.derived}
    return not changed.isdisjoint(defaults.union(*(trial.reads[o, START] for o in earlier)))


def _harm(trial: Trial, key: str, stage: Stage, name: str, variable: Variable) -> str:
    """Say why a process should not change a variable in this stage, or return ""."""
    composition, method = trial.composition, stage.value
    only_read = declared_variables(trial.classes[key])[name]["intent"] is VarIntent.IN
    if variable.is_state:
        return (stage is RATES and (only_read or variable.from_kit)) * (
            f"the state {variable.name} in run_step, which the solver may call several times a "
            "step. Give a rate instead, with kit.term or kit.change_of, or make the change in "
            "finalize_step."
        )
    if not only_read:
        return ""
    grid, owner = composition.shared.get(CLASS_MASS), variable.key[0]
    is_table = variable.key == composition.traits_key
    if is_table and stage is START and not _are_traits_in_use(trial, key):
        return ""
    if owner != key and (is_table or (grid and owner == grid.key[0])):
        return (
            f"{name!r} in {method}, and so changes {variable.name} for the whole model. Work on "
            "a copy."
        )
    is_input = variable.name in composition.inputs
    if is_input and (stage is not START or variable.name in trial.recipe.timed):
        return (
            f"the input {variable.name} in {method}. A forcing would overwrite that, and neither "
            "the result nor a continued run would know of it. Work on a copy, or keep the value "
            "in a kit.state."
        )
    # The processes of schools act by changing what others hold.
    if owner == key or (stage is EVENTS and not composition.has_equations):
        return ""
    if missed := _missed_by(trial, key, stage, variable):
        group = variable.shared_facts.scaled_by
        advice = f"Give a kit.term of the group {group!r}" if group else "Give a kit.term"
        return (
            f"{variable.name} in {method}, but that comes too late for {trial.who(missed[0])}, "
            f"which goes on with its own value. {advice} instead, or subclass "
            f"{composition.label(owner)}."
        )
    return ""


def stray_writes(trial: Trial, key: str) -> Iterator[str]:
    for stage in (START, RATES, EVENTS):
        for name, variable in _changed(trial, key, stage):
            if harm := _harm(trial, key, stage, name, variable):
                yield f"{trial.who(key)} changes {harm}"


def growing_rates(trial: Trial, key: str) -> Iterator[str]:
    """Find the rates that `run_step` updates, and that nothing sets beforehand."""
    composition, cls = trial.composition, trial.classes[key]
    # `finalize_step` may set a sum back to zero.
    names = reach(cls).own.names - reach_of(cls, ["finalize_step"]).names
    for name in sorted(names & declared_variables(cls).keys()):
        variable = composition.referred(key, name)
        if not variable or variable.is_state or variable.name in composition.inputs:
            continue
        is_others = variable.key not in composition.written[key]
        if is_others and (
            variable.key not in trial.writes[key, RATES] or _harm(trial, key, RATES, name, variable)
        ):
            continue
        # A plain output may be a counter, which is meant to grow.
        is_rate = variable.groups or other_readers(trial, key, variable)
        if not (is_rate and is_float(trial.state.get(variable.key))):
            continue
        after = _evaluated_from(trial, variable.key, _MARK, key)
        touched = after.view(np.uint64) != _MARK
        if not np.isnan(after).all() or not touched.any():
            continue
        # An iteration may start from its last result, and still forget it.
        ends = [_evaluated_from(trial, variable.key, np.float64(x), key) for x in (0.3, 0.6)]
        if not np.allclose(ends[0][touched], ends[1][touched], atol=0, equal_nan=True):
            yield (
                f"{trial.who(key)} updates {name!r} in run_step, as with +=, but never sets it "
                "there. It keeps its value between calls, so the updates pile up. Set it with =, "
                "or to zero first."
            )
