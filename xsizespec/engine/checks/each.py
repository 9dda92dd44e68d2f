"""Tries the users' processes of a model once, and tells what is wrong with them."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

from xsizespec._messages import is_muted, warn_user
from xsizespec.engine.checks.coverage import Coverage, TooLong
from xsizespec.engine.checks.outputs import Refusal, unwritten_outputs
from xsizespec.engine.checks.side_effects import can_undo, undone
from xsizespec.engine.checks.states import frozen_states, hand_stepped_states
from xsizespec.engine.checks.terms import ignored_groups, partial_factors, unread_terms
from xsizespec.engine.checks.totals import missed_totals, saved_breakdowns
from xsizespec.engine.checks.trial import Trial
from xsizespec.engine.checks.writes import growing_rates, stray_writes
from xsizespec.engine.compiler.contents import reached_by
from xsizespec.engine.member.recipe import Recipe
from xsizespec.engine.model.catalogue import declared_class
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.per_model import per_model

# Those that only look at what was noted come before those that run more.
_CHECKS = (
    ignored_groups,
    unread_terms,
    stray_writes,
    unwritten_outputs,
    partial_factors,
    growing_rates,
    hand_stepped_states,
    frozen_states,
    missed_totals,
)


def _name_properties(cls: type) -> None:
    """Have Python's error name the input, if a process assigns to one."""
    for name, member in vars(cls).items():
        if isinstance(member, property):
            member.__set_name__(cls, name)  # type: ignore[attr-defined]


def _findings(recipe: Recipe, inputs: Mapping[str, Any]) -> list[str]:
    composition, found = recipe.model._composition, list[str]()
    classes = [declared_class(composition.classes[key]) for key in composition.users_processes]
    for key in composition.users_processes:
        _name_properties(composition.classes[key])
    if not can_undo(reached := reached_by(classes)):
        return found
    # An error on odd values need not arise in a run, which reports its own.
    with suppress(Exception, TooLong), undone(reached):
        trial = Trial(recipe, inputs, Coverage())
        with suppress(TooLong):
            trial.explore()
        in_cells = [key for key in composition.users_processes if key not in composition.exchanges]
        for check, key in product(_CHECKS, in_cells):
            with suppress(Exception, TooLong):
                found.extend(check(trial, key))
    return found


@per_model
def _memory(composition: Composition) -> tuple[dict[Any, list[str]], set[str]]:
    """The findings of a model's trials, and those that the user has been told."""
    return {}, set()


def check_processes(recipe: Recipe, inputs: Callable[[], Mapping[str, Any]]) -> None:
    """Refuse what cannot be right in users' processes, and warn once of what is doubtful."""
    known, said = _memory(recipe.model._composition)
    case = recipe.timed, *saved_breakdowns(recipe)
    if case not in known:
        known[case] = _findings(recipe, inputs())
    for finding in known[case]:
        if isinstance(finding, Refusal):
            raise ValueError(str(finding))
    for finding in known[case]:
        if finding not in said and not is_muted():
            warn_user(finding)
            said.add(finding)
