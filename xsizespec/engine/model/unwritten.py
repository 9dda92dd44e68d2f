"""Finds the outputs that a process never writes, and that would silently stay zero."""

from collections.abc import Iterator

from xsimlab.variable import VarIntent, VarType

from process_library.kit._hooks import is_base
from process_library.kit._spec import GROUPS
from xsizespec.engine.compiler.fingerprint import in_library
from xsizespec.engine.model.catalogue import declared_variables, label
from xsizespec.engine.model.code import declaring_class, stages
from xsizespec.engine.model.usage import Usage, parents
from xsizespec.engine.model.variable import Variable

# Zero can be the right value of these, and programs rely on getting it without a word of code.
_SUMS = {
    *("mortality", "mass_gain", "mass_loss", "maintenance", "eggs", "recruitment", "recycled"),
    *("plankton_mortality", "blend_inflow", "blend_outflow"),
}
_PLANKTON_RATES = {"plankton_gain", "plankton_loss"}
_OFTEN_ZERO = {
    *("sinking", "exit_rate", "closed_loop", "loop_supply", "log_step", "first_consumer"),
    *("rising", "smallest_mass", "unresolved_mass", "unresolved_preference"),
}


def _shared_name(variable: Variable) -> str | None:
    return variable.field.metadata.get("global_name")


def _groups(variable: Variable) -> set[str]:
    return set(variable.field.metadata["groups"])


def _is_idle(usage: Usage, cls: type) -> bool:
    """Whether the user's part of a class does nothing, which is a way to switch a role off."""
    code = usage.access(cls, own=True)
    return not (code.written or code.read - {"initialize"})


def _is_written(usage: Usage, key: str, name: str, variable: Variable) -> bool:
    if usage.access(usage.classes[key]).may_write(name):
        return True
    for other, alias in usage.referrers(variable.key):
        cls = usage.classes[other]
        code, declared = usage.access(cls), declared_variables(cls)[alias]
        to_write = declared["intent"] is not VarIntent.IN
        if "group" not in declared and (
            code.may_write(alias) if to_write else alias in code.written
        ):
            return True
    return False


def _only_orders(usage: Usage, key: str, variable: Variable) -> bool:
    """Whether an output is a token, which others refer to only in order to run after it."""
    groups = _groups(variable)
    if any(group.startswith("before_") for group in groups):
        return True
    others = {other for other, _ in usage.referrers(variable.key)} - {key}
    plain = not (variable.widest or variable.about or groups & GROUPS.keys())
    return plain and bool(others) and others.isdisjoint(usage.readers(variable.key))


def _is_meant(usage: Usage, cls: type, name: str, unwritten: dict[str, Variable]) -> bool:
    """Whether the zero is one that the library's own processes leave, and for the same reason."""
    variable = unwritten[name]
    working = [parent for parent in parents(cls, name) if not is_base(parent)]
    if _shared_name(variable) in _PLANKTON_RATES:  # plankton that is constant or prescribed
        both = set(map(_shared_name, unwritten.values())) >= _PLANKTON_RATES
        return both or any(map(in_library, working))
    if "catch" in declared_variables(cls) and _groups(variable) & {"catch", "mortality"}:
        unfished = {"catch", "mortality"} <= unwritten.keys()
        return unfished and any(_is_idle(usage, c) for c in (cls, *working))
    if not is_base(owner := declaring_class(cls, name)):  # a placeholder, as the schools' plankton
        private = all(key == variable.key[0] for key, _ in usage.referrers(variable.key))
        has_code = any(hasattr(owner, stage) for stage in stages(owner))
        return private and not (has_code or _groups(variable))
    if name == "level":  # no satiation
        return any(not hasattr(c, "run_step") for c in (cls, *working))
    if name == "exit_rate":  # a wall at the end of the grid
        return _is_idle(usage, cls)
    return name == "overflow" or _shared_name(variable) == "loop_supply"


def _is_required(usage: Usage, key: str, name: str, variable: Variable) -> bool:
    """Whether no sound model leaves this output unwritten."""
    cls, groups = usage.classes[key], _groups(variable)
    if variable.about:
        return True
    if _shared_name(variable) in _OFTEN_ZERO or not set(usage.readers(variable.key)) - {key}:
        return False
    if groups & GROUPS.keys() <= {"catch"} and "catch" in groups:
        return any(_shared_name(v) == "catch" for v in usage.composition.shared.values())
    is_term = bool(groups & _SUMS or groups - GROUPS.keys())
    if not is_term and _shared_name(variable) not in _PLANKTON_RATES:
        return True
    if _is_idle(usage, cls):
        return False
    if is_term and is_base(declaring_class(cls, name)):  # the very thing that its role is for
        return True
    code = usage.access(cls, own=True)
    steps = usage.access(cls, "run_step", "finalize_step")
    changed = code.written | code.lent | steps.written
    states = {n for n, v in declared_variables(cls).items() if v["intent"] is VarIntent.INOUT}
    return not (changed & states or usage.feeds_others(key, changed))


def unwritten_outputs(usage: Usage, key: str) -> Iterator[str]:
    """Refuse a process that lacks a required output, and yield a warning for each other one."""
    cls, unwritten = usage.classes[key], {}
    for name, declared in declared_variables(cls).items():
        if declared["intent"] is VarIntent.OUT and declared["var_type"] is not VarType.ON_DEMAND:
            variable = usage.composition.referred(key, name)
            solved = variable is None or variable.spec.integral_of
            if variable and not solved and not _is_written(usage, key, name, variable):
                unwritten[name] = variable
    required: list[tuple[str, list[type]]] = []
    doubtful = required.copy()
    for name, variable in unwritten.items():
        writers = [p for p in parents(cls, name) if usage.access(p).may_write(name)]
        if name in GROUPS and not (_groups(variable) or list(usage.referrers(variable.key))[1:]):
            continue  # the wiring check says that it has no effect
        if _only_orders(usage, key, variable):
            continue
        if _shared_name(variable) == "sinking" and not usage.may_shrink:
            continue
        if not writers and _is_meant(usage, cls, name, unwritten):
            continue
        must = _is_required(usage, key, name, variable)
        (required if must else doubtful).append((name, writers))
    if required:
        raise ValueError(_message(usage, key, required, "The model needs it, and it would be zero"))
    if doubtful:
        yield _message(usage, key, doubtful, "It stays zero")


def _message(usage: Usage, key: str, outputs: list[tuple[str, list[type]]], effect: str) -> str:
    names = " or ".join(repr(name) for name, _ in outputs)
    advice = "Set it in run_step"
    for name, writers in outputs:
        if writers:
            stepwise = usage.access(writers[0], "run_step").may_write(name)
            method = "run_step" if stepwise else "initialize"
            advice = f"Set it, or call super().{method}() to have {label(writers[0])} set {name!r}"
    return (
        f"{usage.who(key)} never writes its output {names}. {effect}. {advice}. If zero is meant, "
        "set it to zero in initialize."
    )
