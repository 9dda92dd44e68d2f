"""Finds the outputs that a process never writes, and that would silently stay zero."""

from collections.abc import Iterator

from xsimlab.variable import VarIntent, VarType

from process_library.kit._groups import GROUPS
from process_library.kit._hooks import is_base
from process_library.kit._process_facts import process_facts
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_variables, label
from xsizespec.engine.model.checks.usage import Usage, parents
from xsizespec.engine.model.code import declaring_class, stages
from xsizespec.engine.model.variable import Variable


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
    groups = variable.groups
    if any(group.startswith("before_") for group in groups):
        return True
    others = {other for other, _ in usage.referrers(variable.key)} - {key}
    plain = not (variable.widest or variable.about or groups & GROUPS.keys())
    return plain and bool(others) and others.isdisjoint(usage.readers(variable.key))


def _may_stay_zero(usage: Usage, cls: type, name: str, unwritten: dict[str, Variable]) -> bool:
    """Whether this output may be left at zero without a warning."""
    variable, rules = unwritten[name], process_facts(cls).may_stay_zero
    working = [parent for parent in parents(cls, name) if not is_base(parent)]
    if partner := variable.shared_facts.zero_with:
        both = any(other.shared_as == partner for other in unwritten.values())
        return both or any(map(in_library, working))
    if rules.get(name) == "if idle":
        together = {other for other, rule in rules.items() if rule == "if idle"}
        return together <= unwritten.keys() and any(_is_idle(usage, c) for c in (cls, *working))
    if rules.get(name) == "without run_step":
        return any(not hasattr(c, "run_step") for c in (cls, *working))
    owner = declaring_class(cls, name)
    if variable.shared_facts.is_optional and is_base(owner):
        return True
    # A class without code may declare a placeholder that nothing else reads.
    is_private = all(key == variable.key[0] for key, _ in usage.referrers(variable.key))
    has_code = any(hasattr(owner, stage) for stage in stages(owner))
    return name in rules or (is_private and not (is_base(owner) or has_code or variable.groups))


def _is_required(usage: Usage, key: str, name: str, variable: Variable) -> bool:
    """Whether no sound model leaves this output unwritten."""
    cls, groups = usage.classes[key], variable.groups
    if variable.about:
        return True
    if variable.shared_facts.zero_is_sound or not set(usage.readers(variable.key)) - {key}:
        return False
    known = groups & GROUPS.keys()
    if known and all(GROUPS[group].only_reports for group in known):
        return not known.isdisjoint(usage.composition.shared)  # a process reads their total
    is_term = any(GROUPS[group].zero_is_sound for group in known) or known != groups
    if not is_term and not variable.shared_facts.zero_with:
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
            solved = variable is None or variable.spec.integral_of or variable.spec.eaten
            if variable and not solved and not _is_written(usage, key, name, variable):
                unwritten[name] = variable
    required: list[tuple[str, list[type]]] = []
    doubtful = required.copy()
    for name, variable in unwritten.items():
        writers = [p for p in parents(cls, name) if usage.access(p).may_write(name)]
        if name in GROUPS and not (variable.groups or list(usage.referrers(variable.key))[1:]):
            continue  # the wiring check says that it has no effect
        if _only_orders(usage, key, variable):
            continue
        if (cause := variable.shared_facts.zero_without) and usage.stays_zero(cause):
            continue
        if not writers and _may_stay_zero(usage, cls, name, unwritten):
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
