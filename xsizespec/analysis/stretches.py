"""Runs a member on in short stretches, each of which begins where and when it is told to."""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from xsizespec.analysis.dynamics import Array
from xsizespec.engine.member.simulation import Course, Simulation


class Stretches:
    def __init__(
        self, simulation: Simulation, live: dict[str, Array], pulse: Callable[..., Any]
    ) -> None:
        self._simulation, self._live, self._pulse = simulation, live, pulse
        self._courses: dict[int, tuple[Course, Array]] = {}

    def _course(self, samples: int) -> tuple[Course, Array]:
        if samples not in self._courses:
            recipe = replace(
                self._simulation.recipe,
                ticks=np.zeros(samples + 1),
                outputs=dict.fromkeys(self._live, "time"),
                rows={"time": np.arange(samples + 1)},
            )
            steps = np.ones(samples, np.int64)
            self._courses[samples] = self._simulation.course(recipe, self._live, steps), steps
        return self._courses[samples]

    def records(self, start: float, spacing: float, samples: int, step: float) -> dict[str, Array]:
        """The live memory at the start and at each sample. The next stretch may overwrite them."""
        course, steps = self._course(samples)
        course.recipe.ticks[:] = start + spacing * np.arange(samples + 1)
        steps[:] = max(1, ceil(spacing / step * (1 - 1e-9)))
        return self._simulation.advance(course, self._pulse)
