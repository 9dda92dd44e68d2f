"""What the members of a run have in common, and how many steps their clock takes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.cf.clock import Clock
from xsizespec.engine.member.frames import Kernels
from xsizespec.engine.member.instance import Instance
from xsizespec.engine.member.sea_map import SeaMap
from xsizespec.engine.model.model import Model
from xsizespec.engine.model.variable import Key

_MOST_WORK = 1e13  # steps times the numbers in the state: about a day on one core


@dataclass
class Recipe:
    """All that the members of a run have in common."""

    model: Model
    clock: Clock
    timed: frozenset[str] = frozenset()  # the inputs whose first axis runs along the ticks
    # The dimension along which each is saved, or None if it is saved at the last tick alone.
    outputs: Mapping[str, str | None] = field(default_factory=dict)
    # By that dimension, the record that each tick fills, or -1.
    rows: Mapping[str | None, NDArray[np.int64]] = field(default_factory=dict)
    hooks: Sequence[Callable[..., Any]] = ()
    members: int = -1
    sea: SeaMap | None = None
    floats: frozenset[Key] = frozenset()  # variables that start as integers, and must not stay so
    kernels: Kernels = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "kernels": {}}

    @cached_property
    def record_rows(self) -> tuple[NDArray[np.int64], list[int]]:
        """`rows` as one table, and the number of records along each dimension."""
        table = np.array(list(self.rows.values()), dtype=np.int64).reshape(-1, len(self.clock))
        return table, (table.max(axis=1) + 1).tolist()

    @cached_property
    def last_saved(self) -> NDArray[np.int64]:
        """For each tick, the number of the last saved time."""
        return np.maximum.accumulate(self.rows.get("time", np.arange(len(self.clock))))

    def at_first_tick(self, inputs: Mapping[str, Any]) -> dict[str, Any]:
        """Replace each forcing among a member's inputs by its first value."""
        return {**inputs, **{name: inputs[name][0] for name in self.timed}}

    def floats_for(self, inputs: Mapping[str, Any]) -> frozenset[Key]:
        """Find the variables that would start as integers, but must hold fractions later."""
        timed = map(self.model._composition.inputs.__getitem__, self.timed)
        return self.floats | {
            v.key
            for v in timed
            if (v.spec.integer or not v.from_kit)
            and (inputs[v.name] != np.floor(inputs[v.name])).any()
        }


def step_counts(clock: Clock, instance: Instance) -> NDArray[np.int64]:
    """Count the fewest equal steps of at most `dt`, but for rounding, from tick to tick."""
    solver, ticks = instance.composition.solver, clock.years
    dt = instance.state[solver, "dt"]
    if instance.composition.takes_whole_steps:
        off = ticks[np.abs(ticks / dt - np.round(ticks / dt)) > 1e-6]
        if off.size:
            raise ValueError(
                f"this model moves in whole steps of solver__dt = {dt:g}, and time {off[0]:g} is "
                "within one"
            )
        steps = np.round(np.diff(ticks) / dt)
    else:
        steps = clock.intervals_in_steps(dt)
    if steps.sum() * instance.cells > _MOST_WORK:
        raise ValueError(
            f"solver__dt = {dt:g} would take {steps.sum():.1e} steps, and the limit for a model of "
            f"this size is {_MOST_WORK / instance.cells:.1e}. Use a longer step or a shorter run."
        )
    return np.maximum(np.ceil(steps * (1 - 1e-9)), 1).astype(np.int64)
