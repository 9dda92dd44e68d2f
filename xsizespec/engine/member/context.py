"""The time, as processes and hooks see it."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.member import loop


class Context(Mapping[str, Any]):
    """xarray-simlab's runtime context, as a view of the loop's own clock."""

    def __init__(self, ticks: NDArray[Any], member: int = -1, members: int = -1) -> None:
        self.cursor = np.zeros(5, dtype=np.int64)
        self.clock = np.array([ticks[0], ticks[0], 0.0, ticks[0], 0.0])
        self.cells = {
            "batch": np.array(member),
            "batch_size": np.array(members),
            "sim_start": np.array(ticks[0]),
            "sim_end": np.array(ticks[-1]),
            "nsteps": np.array(len(ticks) - 1),
            "step": self.cursor[loop.TICK, ...],
            "step_start": self.clock[loop.STEP_START, ...],
            "step_end": self.clock[loop.STEP_END, ...],
            "step_delta": self.clock[loop.STEP_DELTA, ...],
        }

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
