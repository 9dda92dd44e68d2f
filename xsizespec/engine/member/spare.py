"""Starts members, in the memory of the model's spare one where it can.

A model keeps the member of its last call as a spare. So `run` takes up what `create_setup` has
initialised, and a loop over both calls sets a member up only once.
"""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xsizespec.cf.clock import Clock
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.interface import Member
from xsizespec.engine.member.recipe import Recipe
from xsizespec.engine.member.simulation import Simulation, ignore_progress
from xsizespec.engine.member.updates import StartAfresh, signature
from xsizespec.engine.member.values import NeedsFloat
from xsizespec.engine.model.composition import Composition
from xsizespec.engine.model.per_model import per_model

_MOST_CELLS = 3e6  # of a table by species and two sizes, in a member that is kept between calls


def _take_spare(composition: Composition) -> Simulation | None:
    try:
        spare = composition.spare.pop()  # in one step, as other threads may want it too
    except IndexError:
        return None
    return spare if composition.runs_library_code else None


def release(member: Member) -> None:
    """Keep a member, which the caller will not use again, as its model's spare."""
    if not (isinstance(member, Simulation) and member.can_update):
        return
    size, composition = member.state.size, member.composition
    cells = (size("species") or 1) * (size("size") or 1) ** 2
    # A user's code may be edited between calls.
    if cells < _MOST_CELLS and composition.runs_library_code:
        member.on_progress = ignore_progress
        composition.spare[:] = [member]


def initialised(recipe: Recipe, inputs: Mapping[str, Any], quiet: bool = True) -> Simulation:
    """Initialise a member, which shows whether its inputs fit together. Nothing is compiled."""
    if spare := _take_spare(recipe.model._composition):
        spare.reinitialise(recipe, inputs, quiet=quiet)
        return spare
    return Simulation(recipe, inputs, quiet=quiet)


def first_started(recipe: Recipe, inputs: Mapping[str, Any], quiet: bool) -> Simulation:
    """Start a recipe's first member, and settle the type of every variable for all its members.

    Plain Python may start a total as 0 and add floats to it, which only a trial step reveals.
    """
    simulation = initialised(recipe, inputs, quiet).start()
    if not simulation.may_need_floats:
        return simulation
    one_step = Clock(recipe.clock.start + np.array([0, simulation.first_step]))
    while True:
        trial = replace(recipe, clock=one_step, rows={dim: np.arange(2) for dim in recipe.rows})
        try:
            Simulation(trial, inputs, quiet=True).start().run()
        except NeedsFloat as error:
            recipe.floats |= {error.key}
            continue
        except Exception:
            pass  # a user's process may raise anything, and the real run reports it
        return Simulation(recipe, inputs, quiet=quiet).start()


class Axes(NamedTuple):
    """What the processes that shape a model make of their inputs."""

    labels: dict[str, np.ndarray]
    notes: list[str]


def _find_axes(
    composition: Composition, inputs: Mapping[str, Any], unread: Collection[str]
) -> Axes:
    shaping = composition.shaping
    if spare := _take_spare(composition):
        # The spare keeps what cannot matter here, so that it has little to redo now or later.
        others = {
            name: value
            for name, value in spare.initialised_from.items()
            if name in unread or composition.inputs[name].key[0] not in shaping
        }
        with suppress(StartAfresh):
            spare.update({**others, **inputs})
            axes = Axes(spare.labels, spare.instance.notes(shaping))
            release(spare)
            return axes
    instance = Instance(composition, inputs)
    instance.initialize(Context(np.zeros(1)), only=shaping)
    return Axes(instance.labels(), instance.notes(shaping))


@per_model
def _last_axes(composition: Composition) -> list[tuple[dict[str, Any], Axes]]:
    return []


def axes_of(
    composition: Composition, inputs: Mapping[str, Any], unread: Collection[str] = ()
) -> Axes:
    """Find a model's coordinates, which only the inputs of its `shaping` processes decide.

    `unread` names inputs that a run will have, but whose values need the coordinates first.
    """
    own = {name: x for name, x in inputs.items() if name in composition.read_in_shaping}
    if not composition.shaping.isdisjoint(composition.users_processes):
        return _find_axes(composition, own, unread)
    asked, last = {name: signature(value) for name, value in own.items()}, _last_axes(composition)
    axes = next((axes for before, axes in last if before == asked), None)
    if axes is None:
        axes = _find_axes(composition, own, unread)
        last[:] = [(asked, axes)]
    return Axes({name: labels.copy() for name, labels in axes.labels.items()}, axes.notes)
