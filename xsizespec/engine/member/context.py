"""The time, as processes and hooks see it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.member import loop


class Context(Mapping[str, Any]):
    """xarray-simlab's runtime context, as a view of the loop's own clock."""

    def __init__(self, ticks: NDArray[Any], member: int = -1, members: int = -1) -> None:
        self.cursor = np.zeros(5, dtype=np.int64)
        self.clock = np.zeros(5)
        self.cells = {
            "batch": np.array(0),
            "batch_size": np.array(0),
            "sim_start": np.array(0.0),
            "sim_end": np.array(0.0),
            "nsteps": np.array(0),
            "step": self.cursor[loop.TICK, ...],
            "step_start": self.clock[loop.STEP_START, ...],
            "step_end": self.clock[loop.STEP_END, ...],
            "step_delta": self.clock[loop.STEP_DELTA, ...],
        }
        self.restart(ticks, member, members)

    def restart(self, ticks: NDArray[Any], member: int, members: int) -> None:
        """Set the clock to the start of another run, in the same memory."""
        self.cursor[:], self.clock[:] = 0, (ticks[0], ticks[0], 0.0, ticks[0], 0.0)
        run = member, members, ticks[0], ticks[-1], len(ticks) - 1
        for cell, value in zip(self.cells.values(), run, strict=False):
            cell[...] = value

    def rewind(self) -> None:
        """Have the loop begin at the first tick."""
        self.cursor[:] = 0
        self.cursor[loop.AT_TICK] = 1

    @contextmanager
    def during(self, start: float, end: float, tick: int | None = None) -> Iterator[None]:
        """Show processes and hooks another step for a while."""
        kept = self.cursor.copy(), self.clock.copy()
        self.cursor[loop.TICK] = self.cursor[loop.TICK] if tick is None else tick
        cells = [loop.STEP_START, loop.STEP_END, loop.STEP_DELTA, loop.BEGUN]
        self.clock[cells] = start, end, end - start, start
        try:
            yield
        finally:
            self.cursor[:], self.clock[:] = kept

    def counting(self, step: NDArray[np.int64]) -> "Context":
        """Return a view of the same clock, with another cell as its `step`."""
        other = copy(self)
        other.cells = self.cells | {"step": step}
        return other

    @property
    def begun(self) -> float:
        """When the present step began, whichever of its stages the solver is at."""
        return float(self.clock[loop.BEGUN])

    def __getitem__(self, name: str) -> Any:
        return self.cells[name].item()

    def __iter__(self) -> Iterator[str]:
        return iter(self.cells)

    def __len__(self) -> int:
        return len(self.cells)
