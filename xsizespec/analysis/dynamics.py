"""A member seen as an equation dx/dt = f(x), with plankton as one more row after the species."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.member import loop
from xsizespec.engine.member.simulation import Simulation

NEGLIGIBLE = 1e-12  # of a row's biomass


class Dynamics:
    def __init__(self, simulation: Simulation) -> None:
        self._simulation, program = simulation, simulation.program
        self.mass, self.closed = program.value("mass"), bool(program.value("closed_loop"))
        self._consumers, self._plankton = (
            program.value("abundance"),
            program.value("plankton_abundance"),
        )
        self._change, self._gain, self._loss = map(
            program.value, ("change", "plankton_gain", "plankton_loss")
        )
        classes = np.arange(len(self.mass))
        first, stop = (
            np.append(program.value("first_class"), 0),
            np.append(program.value("stop_class"), program.value("plankton_classes")),
        )
        self.inside = (classes >= first[:, None]) & (classes < stop[:, None])
        self.start = np.vstack(
            [program.value("default_abundance"), program.value("default_plankton")]
        )
        states = {
            v.name: program.binder.buffer(v.key)
            for v in simulation.composition.by_key.values()
            if v.is_state
        }
        # The state of users' own processes.
        self.own = {
            n: b
            for n, b in states.items()
            if b is not None and b is not self._consumers and b is not self._plankton
        }
        self.live = {"consumers": self._consumers, "plankton": self._plankton, **self.own}

    def require_plain_state(self) -> None:
        if self.own:
            raise ValueError(
                f"newton and stability cover consumers and plankton only, not {min(self.own)}"
            )

    def state(self) -> NDArray[Any]:
        return np.vstack([self._consumers, self._plankton])

    def states(self, records: dict[str, NDArray[Any]]) -> NDArray[Any]:
        return np.concatenate([records["consumers"], records["plankton"][:, None]], axis=1)

    def put(self, state: NDArray[Any]) -> None:
        self._consumers[:], self._plankton[:] = state[:-1], state[-1]

    def change(self) -> NDArray[Any]:
        self._simulation.program.evaluate()
        return np.vstack([self._change, self._gain - self._loss * self._plankton])

    def scale(self) -> NDArray[Any]:
        """A unit for each class: its abundance, unless that is negligible."""
        state = self.state()
        return (
            state
            + (NEGLIGIBLE * (state * self.mass).sum(axis=1, keepdims=True) + 1e-250) / self.mass
        )

    def _relative(self, change: NDArray[Any]) -> float:
        biomass = (self.state() * self.mass).sum(axis=1, keepdims=True)
        with np.errstate(over="ignore"):
            largest = np.abs(change * self.mass / (biomass + 1e-250)).max()
        return float(largest) if np.isfinite(largest) else np.inf

    def residual(self) -> float:
        """The fastest change in a class's biomass, over its row's. Infinite if not a number."""
        return self._relative(self.change())

    def own_drift(self, records: dict[str, NDArray[Any]], spacing: float) -> float:
        """The same for the state of users' processes, from successive records."""
        drifts = [
            np.abs(np.diff(records[n], axis=0)).max() / (np.abs(records[n]).max() + 1e-250)
            for n in self.own
        ]
        largest = np.max(drifts, initial=0.0) / spacing
        return float(largest) if np.isfinite(largest) else np.inf

    def is_autonomous(self, tolerance: float) -> bool:
        """Whether the rates are the same at another time of year."""
        clock, now = self._simulation.context.clock, self.change()
        clock[loop.STEP_START] += 0.37
        later = self.change()
        clock[loop.STEP_START] -= 0.37
        return self._relative(later - now) <= tolerance
