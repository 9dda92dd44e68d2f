"""Finds the states that a process advances itself, where that loses order or mass."""

from collections.abc import Iterable, Iterator

from xsimlab.process import SimulationStage

from process_library.kit import once_a_year
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.code import reach_of
from xsizespec.engine.model.usage import Usage
from xsizespec.engine.model.variable import Variable

# The groups and shared names through which mass leaves the spectrum, and comes back to it.
_TAKING = {
    *("mass_loss", "maintenance", "mortality", "plankton_mortality", "catch"),
    *("spawning", "intake", "encounter"),
}
_RETURNING = {"eggs", "recruitment", "mass_gain", "extra_food", "recycled", "intake", "spawning"}


def _links(cls: type, names: Iterable[str]) -> set[str | None]:
    """The groups and shared names behind some of a process's attributes."""
    variables = declared_variables(cls)
    found = [variables[name] for name in names if name in variables]
    return {
        link for v in found for link in (*v.get("groups", ()), v.get("group"), v.get("global_name"))
    }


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


def _acting(usage: Usage, key: str, state: Variable) -> set[str]:
    """The processes whose rates depend on a state."""
    stages = dict.fromkeys(usage.readers(state.key, "run_step"), "run_step")
    found = set()
    for other, stage in [*stages.items(), (key, "finalize_step")]:
        code = usage.access(usage.classes[other], stage)
        if usage.feeds_others(other, code.written | (code.lent if stage == "run_step" else set())):
            found.add(other)
    return found


def _stores_mass(usage: Usage, key: str, state: Variable, acting: set[str]) -> bool:
    cls = usage.classes[key]
    if state.spec.holds_mass:
        return False  # the loop counts it
    units = state.attrs.get("units", "")
    code = usage.access(cls, "finalize_step", "run_step")
    filled = units.split(" ")[0] == "g" or (
        units in ("", "1") and bool(_links(cls, code.read | code.written) & (_TAKING - _RETURNING))
    )
    filled |= not units and bool(_links(cls, usage.access(cls, "finalize_step").read) & _TAKING)
    given = (usage.classes[other] for other in acting)
    return filled and any(_links(c, usage.access(c).written) & _RETURNING for c in given)


def hand_stepped_states(usage: Usage, key: str) -> Iterator[str]:
    """Yield a warning for each such state of a process."""
    from process_library.solver import RK4

    composition = usage.composition
    staged = issubclass(usage.classes[composition.solver], RK4)
    loop = composition.shared.get("closed_loop")
    closed = loop and "recycled" in _links(
        plankton := usage.classes[loop.key[0]], declared_variables(plankton)
    )
    for name in declared_variables(usage.classes[key]) if staged or closed else ():
        state = composition.by_key.get((key, name))
        if not (state and state.is_state) or state.key in composition.changes:
            continue
        if not _is_advanced(usage, key, name, state) or not (acting := _acting(usage, key, state)):
            continue
        losses, options = [], ""
        if staged:
            losses.append("solver.RK4 is only first order")
        if closed and _stores_mass(usage, key, state, acting):
            losses.append("the closed loop counts any mass in it twice")
            options = "holds_mass=True and "
        if losses:
            yield (
                f"{usage.who(key)} advances {state.name} in finalize_step, so "
                f"{', and '.join(losses)}. Make it a kit.state with {options}a kit.change_of, "
                "which the solver advances."
            )
