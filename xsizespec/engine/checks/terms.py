"""Finds the terms and factors that are lost, as no process reads them, or that have gaps."""

from collections.abc import Iterator

import numpy as np
from xsimlab.variable import VarIntent, VarType

from process_library.kit._groups import GROUPS, needs_no_reader
from process_library.kit._hooks import is_base
from xsizespec.engine.checks.outputs import Refusal, parents, stays_zero
from xsizespec.engine.checks.trial import MARK, RATES, START, Trial
from xsizespec.engine.compiler.bytecode import in_library
from xsizespec.engine.model.catalogue import declared_variables
from xsizespec.engine.model.code import STEPS, declaring_class, reach, reach_of
from xsizespec.engine.model.variable import is_size_dim


def _reads(trial: Trial, key: str, name: str) -> bool:
    """Whether a process reads a group, or may do so in code that the trial did not run."""
    cls, terms = trial.classes[key], set(trial.targets(key, name))
    # The library's `initialize` only counts terms, but a user's may keep them for later.
    if terms & trial.reads[key, RATES if hasattr(cls, "run_step") else START]:
        return True
    is_unseen = (key, RATES) in trial.failed or trial.composition.od_keys[key].get(name)
    if name in reach_of(cls, STEPS if is_unseen else STEPS[1:]).names | reach(cls).own.names:
        return True
    return not in_library(cls) and trial.coverage.may_yet_use(cls, name)


def _readers(trial: Trial, group: str) -> list[tuple[str, str]]:
    declared = ((key, declared_variables(cls)) for key, cls in trial.classes.items())
    return [(key, n) for key, own in declared for n, v in own.items() if v.get("group") == group]


def _is_dropped(cls: type, name: str) -> bool:
    """Whether a user's class has no step that could read a group, whatever its inputs."""
    return not in_library(cls) and name not in reach_of(cls, STEPS).names


def ignored_groups(trial: Trial, key: str) -> Iterator[str]:
    """Find the groups with terms in them that a process declares, and does not read."""
    cls = trial.classes[key]
    for group, terms in trial.composition.groups.items():
        readers = _readers(trial, group)
        names = [name for other, name in readers if other == key]
        if group not in GROUPS or not names or stays_zero(trial, group):
            continue
        reading = {other for other, name in readers if _reads(trial, other, name)}
        name, rule = names[0], GROUPS[group].if_ignored
        inherited = any(name in reach_of(parent, STEPS).names for parent in parents(cls, name))
        # A process may declare a group only in order to run after its terms.
        only_orders = reading and not is_base(declaring_class(cls, name))
        is_excused = not inherited and (rule == "allow" or only_orders)
        if key in reading or is_excused or not _is_dropped(cls, name):
            continue
        helper = "product" if GROUPS[group].multiplies else "summed"
        ways = [] if group.startswith("_") else [f"use kit.{helper}(self.{name}, ...)"]
        ways += ["call super().run_step()"] if inherited else []
        is_refused = rule == "refuse" and (GROUPS[group].binds_roles or not reading)
        yield (Refusal if is_refused else str)(
            f"{trial.who(key)} never reads its group {name!r}, so it ignores {', '.join(terms)}. "
            f"In run_step, {' or '.join(ways or [f'use self.{name}'])}."
        )


def partial_factors(trial: Trial, key: str) -> Iterator[str]:
    """Find the factors that are set for some species only, and so are zero for the others."""
    for variable in map(trial.composition.by_key.__getitem__, trial.composition.written[key]):
        if not any(GROUPS[group].multiplies for group in variable.groups & GROUPS.keys()):
            continue
        by_size = tuple(axis for axis, dim in enumerate(variable.widest) if is_size_dim(dim))
        if len(by_size) == len(variable.widest):
            continue
        marked = trial.again(marked=variable.key)
        marked.evaluate_start()
        is_unset = np.all(marked.state[variable.key] == MARK, by_size)
        if is_unset.any() and not is_unset.all() and not marked.failed:
            yield (
                f"{trial.who(key)} sets its factor {variable.key[1]!r} for some species only. It "
                "stays zero for the others, which switches their rate off. First set all of it to "
                "1, or to 0 if that is meant."
            )


def unread_terms(trial: Trial, key: str) -> Iterator[str]:
    """Find the terms that a process adds to the model, and that nothing reads."""
    composition, cls = trial.composition, trial.classes[key]
    for name, declared in declared_variables(cls).items():
        variable = composition.by_key.get((key, name))
        is_output = declared["intent"] is VarIntent.OUT or declared["var_type"] is VarType.ON_DEMAND
        if not (variable and is_output) or in_library(declaring_class(cls, name)):
            continue
        for group in sorted(g for g in variable.groups if not needs_no_reader(g)):
            readers = _readers(trial, group)
            if group not in GROUPS:  # it may only order the processes, or be there to be saved
                is_excused = not (variable.widest and composition.has_equations)
            elif GROUPS[group].if_ignored == "allow":
                is_excused = len(composition.groups[group]) == 1  # it is a role's own term
            else:  # the reader may be at fault, and is then named
                is_excused = any(_is_dropped(trial.classes[other], n) for other, n in readers)
            if not (is_excused or any(_reads(trial, other, n) for other, n in readers)):
                yield (
                    f"{trial.who(key)} gives {name!r} to the group {group!r}, which no process of "
                    "this model reads as it is set up, so the term has no effect."
                )
