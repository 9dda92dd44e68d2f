"""Finds the states that a process advances itself, where that loses order or mass."""

from collections.abc import Iterable, Iterator

from xsimlab.process import SimulationStage

from process_library._shared import CLOSED_LOOP, Shared, shared_facts
from process_library.kit import once_a_year
from process_library.kit._groups import Group, group_facts
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.checks.usage import Usage
from xsizespec.engine.model.code import reach_of
from xsizespec.engine.model.variable import Variable


def _links(cls: type, names: Iterable[str]) -> list[Group | Shared]:
    """Look up the groups and shared names behind some of a process's attributes."""
    variables = declared_variables(cls)
    found = [variables[name] for name in names if name in variables]
    groups = [group_facts(g) for v in found for g in (*v.get("groups", ()), v.get("group"))]
    return [*groups, *(shared_facts(v.get("global_name")) for v in found)]


def _is_advanced(usage: Usage, key: str, name: str, state: Variable) -> bool:
    """Whether `finalize_step` moves a state on by the step's length, rather than by an event."""
    executors = usage.composition.classes[key].__xsimlab_executor__.runtime_executors
    if (executor := executors.get(SimulationStage.FINALIZE_STEP)) is None:
        return False
    cls, given = usage.classes[key], set(executor.args)
    code = usage.access(cls, "finalize_step")
    if name not in code.read or name not in code.written | code.lent:
        return False
    if once_a_year in reach_of(cls, ["finalize_step"]).functions:
        return "step_delta" in given and not state.from_kit
    return "step_delta" in given or {"step_start", "step_end"} <= given


def _dependent_processes(usage: Usage, key: str, state: Variable) -> set[str]:
    """The processes whose rates depend on a state."""
    stages = dict.fromkeys(usage.readers(state.key, "run_step"), "run_step")
    found = set()
    for other, stage in [*stages.items(), (key, "finalize_step")]:
        code = usage.access(usage.classes[other], stage)
        if usage.feeds_others(other, code.written | (code.lent if stage == "run_step" else set())):
            found.add(other)
    return found


def _stores_mass(usage: Usage, key: str, state: Variable, acting: set[str]) -> bool:
    """Whether a state seems to take mass from the spectrum, and to give it back."""
    if state.spec.holds_mass:
        return False  # the loop counts it
    cls, units = usage.classes[key], state.attrs.get("units", "")
    code = usage.access(cls, "finalize_step", "run_step")
    used = _links(cls, code.read | code.written)
    read_at_end = _links(cls, usage.access(cls, "finalize_step").read)
    is_filled = (
        units.split(" ")[0] == "g"
        or (units in ("", "1") and any(x.takes_mass and not x.returns_mass for x in used))
        or (not units and any(x.takes_mass for x in read_at_end))
    )
    given = (
        x
        for c in map(usage.classes.__getitem__, acting)
        for x in _links(c, usage.access(c).written)
    )
    return is_filled and any(x.returns_mass for x in given)


def hand_stepped_states(usage: Usage, key: str) -> Iterator[str]:
    """Yield a warning for each state that a process advances itself to its harm."""
    composition = usage.composition
    staged = composition.facts(composition.solver).order > 1
    loop = composition.shared.get(CLOSED_LOOP)
    declared = declared_variables(usage.classes[loop.key[0]]).values() if loop else ()
    closed = any(group_facts(v.get("group")).feeds_closed_loop for v in declared)
    for name in declared_variables(usage.classes[key]) if staged or closed else ():
        state = composition.by_key.get((key, name))
        if not (state and state.is_state) or state.key in composition.changes:
            continue
        if not _is_advanced(usage, key, name, state) or not (
            acting := _dependent_processes(usage, key, state)
        ):
            continue
        losses, options = [], ""
        if staged:
            losses.append(f"{composition.label(composition.solver)} is only first order")
        if closed and _stores_mass(usage, key, state, acting):
            losses.append("the closed loop counts any mass in it twice")
            options = "holds_mass=True and "
        if losses:
            yield (
                f"{usage.who(key)} advances {state.name} in finalize_step, so "
                f"{', and '.join(losses)}. Make it a kit.state with {options}a kit.change_of, "
                "which the solver advances."
            )
