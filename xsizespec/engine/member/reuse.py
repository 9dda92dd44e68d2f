"""Starts a member in the memory of an earlier one, where that must give the same bits.

Setting a member up takes milliseconds of Python, under the GIL. Sweeps and steady states keep their
idle members, and a model keeps those of its last call, so that a loop over runs gains as well.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from process_library.kit._hooks import unused_inputs
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.simulation import Recipe, Simulation
from xsizespec.engine.member.updates import Updater
from xsizespec.engine.member.values import NeedsFloat
from xsizespec.engine.model.composition import Composition

_MOST_CELLS = 3e6  # of a preference matrix, in what a model holds on to between calls


def _may_keep(instance: Instance) -> bool:
    state = instance.state
    cells = (state.size("species") or 1) * (state.size("size") or 1) ** 2
    # A user's code may be edited between calls.
    return cells < _MOST_CELLS and state.exposure.users.isdisjoint(instance.reads)


def restarted(
    spare: Simulation | None, recipe: Recipe, inputs: Mapping[str, Any], member: int = -1
) -> Simulation | None:
    """An earlier member as this one, or None if that cannot be."""
    # If the inputs are at fault, a fresh start meets the same error.
    with suppress(Exception):
        if spare:
            spare.restart(recipe, inputs, member)
            return spare
    return None


def release(simulation: Simulation) -> None:
    """Leave a member, which the caller will not use again, for the model's next call."""
    if simulation.can_restart and _may_keep(simulation.instance):
        simulation.composition.spares["simulation"] = simulation


class Preview(NamedTuple):
    """What an initialised member shows."""

    labels: dict[str, np.ndarray]
    notes: list[str]
    unused: dict[str, tuple[np.ndarray, str]]  # by input, its cells without effect, and why

    @classmethod
    def of(cls, instance: Instance) -> "Preview":
        unused = {
            f"{key}__{name}": found
            for key, process in instance.processes.items()
            for name, found in unused_inputs(process).items()
        }
        return cls(instance.labels(), instance.notes(), unused)


@contextmanager
def _initialised(
    composition: Composition, inputs: Mapping[str, Any], ticks: Any, shaping_only: bool
) -> Iterator[Instance]:
    spares, kind = composition.spares, ("instance", shaping_only)
    # The member that the next run will start from then has nothing left to initialise.
    if not shaping_only and (simulation := spares.pop("simulation", None)):
        try:
            simulation.revise(inputs, ticks)
        except Exception:
            pass
        else:
            yield simulation.instance
            spares["simulation"] = simulation
            return
    updater = spares.pop(kind, None)
    try:
        if updater:
            updater.update(inputs, Context(ticks))
    except Exception:
        updater = None
    if updater is None:
        instance = Instance(composition, inputs)
        instance.initialize(Context(ticks), only=composition.shaping if shaping_only else None)
        updater = Updater(instance, inputs)
    yield updater.instance
    if _may_keep(updater.instance):
        spares[kind] = updater


def preview(
    composition: Composition, inputs: Mapping[str, Any], ticks: Any, shaping_only: bool = False
) -> Preview:
    """Initialise a member, which shows whether its inputs fit together."""
    with _initialised(composition, inputs, ticks, shaping_only) as instance:
        return Preview.of(instance)


def labels_for(composition: Composition, inputs: Mapping[str, Any]) -> dict[str, np.ndarray]:
    """The model's coordinates, from the inputs of the processes that shape it."""
    with _initialised(composition, inputs, np.zeros(1), shaping_only=True) as instance:
        return instance.labels()


def first_simulation(recipe: Recipe, inputs: Mapping[str, Any], quiet: bool) -> Simulation:
    """The first member, ready to run, having settled the type of every variable for all members.

    Plain Python may start a total as 0 and add floats to it, which only a trial step reveals.
    """
    if spare := restarted(recipe.model._composition.spares.pop("simulation", None), recipe, inputs):
        return spare
    simulation = Simulation(recipe, inputs, quiet=quiet)
    whole = [key for key, buffer in simulation.state.pinned.items() if buffer.dtype.kind in "iu"]
    if not any(key[0] in simulation.program.interpreted for key in whole):
        return simulation
    one_step = recipe.ticks[0] + np.array([0, 1]) * np.diff(recipe.ticks)[0] / simulation.steps[0]
    while True:
        trial = replace(recipe, ticks=one_step, rows={clock: np.arange(2) for clock in recipe.rows})
        try:
            Simulation(trial, inputs, quiet=True).run()
        except NeedsFloat as error:
            recipe.floats |= {error.key}
            continue
        except Exception:
            pass  # the real run reports it
        return Simulation(recipe, inputs, quiet=quiet)
