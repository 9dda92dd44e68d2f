"""Runs the next member of a sweep in the memory of the last, where that must give the same bits.

Setting a member up takes milliseconds of Python, under the GIL. If nothing in that depended on the
swept inputs, it is enough to put the memory back as it was and write their new values.
"""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from xsizespec.engine.compiler.fingerprint import in_library
from xsizespec.engine.member.simulation import Simulation
from xsizespec.engine.model.catalogue import declared_class


def _only_kernels_see(simulation: Simulation, name: str) -> bool:
    variable = simulation.composition.inputs[name]
    live = simulation.state.pinned.get(variable.key)
    return (
        live is not None
        and live.dtype == float
        and variable.key not in simulation.instance.consulted
        and name not in simulation.recipe.timed
        and simulation.composition.follows_time(variable)
        and not variable.derived
        and not (variable.field.converter or variable.field.validator)
    )


def can_reuse(simulation: Simulation, swept: Collection[str]) -> bool:
    """Users' processes and hooks may keep anything anywhere, so they always start afresh."""
    classes = simulation.composition.classes.values()
    return (
        not simulation.recipe.hooks
        and not simulation.program.evaluated  # a start calibrated on the rates depends on them all
        and all(in_library(declared_class(cls)) for cls in classes)
        and all(_only_kernels_see(simulation, name) for name in swept)
    )


class Rewinder:
    """A simulation that has not run yet, with a copy of all the memory that a run can change."""

    def __init__(self, simulation: Simulation, swept: Collection[str]) -> None:
        self._simulation = simulation
        self._swept = [simulation.composition.inputs[name] for name in swept]
        program = simulation.program
        memory = [*program.binder.buffers, simulation.context.clock, program.control]
        self._saved = [(buffer, buffer.copy()) for buffer in memory]

    def start(self, inputs: Mapping[str, Any]) -> Simulation:
        for buffer, saved in self._saved:
            buffer[...] = saved
        for variable in self._swept:
            live, value = self._simulation.state.pinned[variable.key], inputs[variable.name]
            live[...] = variable.spread(value) if np.ndim(value) < live.ndim else value
        return self._simulation
