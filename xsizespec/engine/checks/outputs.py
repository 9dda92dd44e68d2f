"""Finds the outputs that a process never writes, and that would silently stay zero."""

from collections.abc import Iterator

from xsimlab.variable import VarIntent, VarType

from process_library.kit._groups import GROUPS, group_facts
from process_library.kit._hooks import is_base
from xsizespec.engine.checks.trial import EVENTS, RATES, START, Trial
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.compiler.writes import written_paths
from xsizespec.engine.model.catalogue import declared_variables, label
from xsizespec.engine.model.code import STEPS, Reach, declaring_class, reach, reach_of, stages
from xsizespec.engine.model.variable import Variable


class Refusal(str):
    """A finding that is an error, and not a warning."""


def parents(cls: type, name: str) -> list[type]:
    """The processes that a class inherits from and that have this variable, nearest first."""
    found = (base for base in cls.__mro__[1:] if "__attrs_attrs__" in vars(base))
    return [base for base in found if name in declared_variables(base)]


def stays_zero(trial: Trial, group: str) -> bool:
    """Whether a group has no terms but those that pass on another group, which is empty."""
    composition = trial.composition
    terms = (composition.variables[name].key for name in composition.groups.get(group, ()))
    only_passed_on = all(name in composition.facts(key).passes_on for key, name in terms)
    return only_passed_on and group_facts(group).fed_by not in composition.groups


def other_readers(trial: Trial, key: str, variable: Variable) -> set[str]:
    names = trial.referrers(variable.key)
    return {other for other, name in names if name in reach(trial.classes[other]).names} - {key}


def assigns(code: Reach, name: str) -> bool:
    return any(path[1:2] == (name,) for f in code.functions for path in written_paths(f.__code__))


def _is_written(trial: Trial, variable: Variable) -> bool:
    """Whether the trial saw a write, or a branch that it did not take may hold one."""
    if variable.spec.integral_of or variable.spec.eaten:
        return True  # by the library
    if any(variable.key in written for written in trial.writes.values()):
        return True
    is_named = False
    for key, name in trial.referrers(variable.key):
        cls = trial.classes[key]
        if key == trial.composition.solver != variable.key[0]:
            continue  # it may correct a rate, but gives none
        if assigns(reach(cls), name):
            return True
        if not in_library(cls) and "group" not in declared_variables(cls)[name]:
            is_named |= name in reach(cls).names or variable.key in trial.reads[key, RATES]
            if trial.coverage.may_yet_use(cls, name):
                return True
    if not is_named:
        return False
    try:  # zeros written over zeros leave no trace, unless the array refuses them
        locked = trial.again(locked=variable.key)
    except Exception:
        return True
    locked.explore()
    return locked.failed != trial.failed


def _is_idle(cls: type) -> bool:
    """Whether the user's part of a class does nothing, which is a way to switch a role off."""
    names = {name for f in reach(cls).own.functions for name in f.__code__.co_names}
    return names <= {"super", "initialize"}


def _may_stay_zero(trial: Trial, key: str, name: str, unwritten: dict[str, Variable]) -> bool:
    """Whether an output that no parent writes may be left at zero without a warning."""
    cls, variable = trial.classes[key], unwritten[name]
    rules, owner = trial.composition.facts(key).may_stay_zero, declaring_class(cls, name)
    working = [parent for parent in parents(cls, name) if not is_base(parent)]
    if partner := variable.shared_facts.zero_with:
        both = any(other.shared_as == partner for other in unwritten.values())
        return both or any(map(in_library, working))
    if rules.get(name) == "if idle":
        together = {other for other, rule in rules.items() if rule == "if idle"}
        return together <= unwritten.keys() and any(map(_is_idle, (cls, *working)))
    if rules.get(name) == "without run_step":
        return any(not hasattr(c, "run_step") for c in (cls, *working))
    if name in rules or (variable.shared_facts.is_optional and is_base(owner)):
        return True
    # A class without code may declare a placeholder that nothing else reads.
    is_private = all(other == key for other, _ in trial.referrers(variable.key))
    has_code = any(hasattr(owner, stage) for stage in stages(owner))
    return is_private and not (is_base(owner) or has_code or variable.groups)


def _needs_no_value(trial: Trial, key: str, name: str, variable: Variable) -> bool:
    others = {other for other, _ in trial.referrers(variable.key)} - {key}
    if name in GROUPS and not (variable.groups or others):
        return True  # the wiring check says that it has no effect
    if (cause := variable.shared_facts.zero_without) and stays_zero(trial, cause):
        return True
    # Others refer to a token only in order to run after it.
    is_token = others and not (variable.widest or variable.about or variable.groups & {*GROUPS})
    is_stage = any(group.startswith("before_") for group in variable.groups)
    return is_stage or bool(is_token and not other_readers(trial, key, variable))


def _is_required(trial: Trial, key: str, name: str, unwritten: dict[str, Variable]) -> bool:
    """Whether no sound model leaves this output unwritten."""
    composition, cls, variable = trial.composition, trial.classes[key], unwritten[name]
    if variable.about:
        return True
    if variable.shared_facts.zero_is_sound or not other_readers(trial, key, variable):
        return False
    known = variable.groups & GROUPS.keys()
    if known and all(GROUPS[group].only_reports for group in known):
        return not known.isdisjoint(composition.shared)  # a process reads their total
    is_term = any(GROUPS[group].zero_is_sound for group in known) or known != variable.groups
    if not is_term and not variable.shared_facts.zero_with:
        return True
    if _is_idle(cls):
        return False
    if is_term and is_base(declaring_class(cls, name)):  # the very thing that its role is for
        return True
    # A process that acts in some other way may have no use for this term.
    used = (reach(cls).own.names | reach_of(cls, STEPS).names) - unwritten.keys()
    others = (composition.referred(key, n) for n in used.intersection(declared_variables(cls)))
    acting = (v for v in others if v and v.key in composition.written[key])
    return not any(v.is_state or other_readers(trial, key, v) for v in acting)


def unwritten_outputs(trial: Trial, key: str) -> Iterator[str]:
    cls, unwritten = trial.classes[key], {}
    for name, declared in declared_variables(cls).items():
        if declared["intent"] is VarIntent.OUT and declared["var_type"] is not VarType.ON_DEMAND:
            variable = trial.composition.referred(key, name)
            if variable and not _is_written(trial, variable):
                unwritten[name] = variable
    names: dict[bool, list[str]] = {}
    advice = "Set it in run_step"
    for name, variable in unwritten.items():
        writers = [
            (parent, stage.value)
            for parent in parents(cls, name)
            for stage in (RATES, START, EVENTS)
            if assigns(reach_of(parent, [stage.value]), name)
        ]
        if _needs_no_value(trial, key, name, variable):
            continue
        if writers or not _may_stay_zero(trial, key, name, unwritten):
            names.setdefault(_is_required(trial, key, name, unwritten), []).append(repr(name))
        for parent, method in writers[:1]:
            advice = f"Set it, or call super().{method}() to have {label(parent)} set {name!r}"
    for is_required, listed in names.items():
        effect = "The model needs it, and it would be zero" if is_required else "It stays zero"
        yield (Refusal if is_required else str)(
            f"{trial.who(key)} never writes its output {' or '.join(listed)}. {effect}. {advice}. "
            "If zero is meant, set it to zero in initialize."
        )
