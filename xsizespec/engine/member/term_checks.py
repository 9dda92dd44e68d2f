"""Stops a run in which a term is negative or not finite, in a group that does not allow that."""

from collections.abc import Callable, Iterator
from functools import partial
from math import inf
from typing import Any

import numpy as np

from process_library.kit._groups import group_facts
from xsizespec.engine.errors import SimulationError
from xsizespec.engine.member.context import Context
from xsizespec.engine.member.frames import Binder
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.interface import Array
from xsizespec.engine.model.variable import Variable


def _check_kernel(self: Any, values: Array) -> None:
    sound = True
    for k in range(len(values)):
        sound &= (values[k] >= 0.0) & (values[k] < inf)
    if not sound:
        raise ValueError


def term_checks(
    binder: Binder, context: Context
) -> Iterator[tuple[tuple[int, int], Callable[[], None]]]:
    """Yield a row of the program for each such term, and what to call if that row raises."""
    instance, composition = binder.instance, binder.instance.composition
    for group, names in composition.groups.items():
        for name in names if group_facts(group).never_negative else ():
            variable = composition.variables[name]
            values = binder.buffer(variable.key)
            assert values is not None
            row = binder.bind(composition.solver, _check_kernel, {"values": values.reshape(-1)})  # type: ignore[arg-type]
            yield row, partial(_stop, instance, context, group, variable, values)


def _state_is_sound(instance: Instance) -> bool:
    states = [(v, instance.state[v.key]) for v in instance.composition.states if v.from_kit]
    return all(np.all(np.isfinite(x) & (x >= v.spec.minimum)) for v, x in states)


def _stop(instance: Instance, context: Context, group: str, term: Variable, values: Array) -> None:
    if not _state_is_sound(instance):
        return  # the term is not at fault, and the solver or search that tried this state sees that
    index = tuple(np.argwhere(~np.isfinite(values) | (values < 0))[0])
    labels = instance.labels()
    cell = [
        f"{dim}={labels[dim][k]:{'.4g' if labels[dim].dtype.kind == 'f' else ''}}"
        for dim, k in zip(term.dims_of(values.ndim), index, strict=True)
    ]
    raise SimulationError(
        f"the run cannot go on at time {context['step_start']:.6g}: {term.name} is "
        f"{values[index]:g} at {', '.join(cell)}. A term of the group {group!r} must be finite "
        "and not negative."
    )
