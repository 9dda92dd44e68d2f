"""Brings the states other than the fish to rest, while the fish stay as they are."""

import numpy as np

from xsizespec.calibration.rates import Rates
from xsizespec.dynamics.equations import NEGLIGIBLE, Array, Dynamics
from xsizespec.dynamics.newton import solve
from xsizespec.engine.api import Member

_AT_REST = 1e-14  # of a cell's value, in one step


class _WithFishHeld(Dynamics):
    """What fish carry does not pile up in a class that would fill, since that class is held."""

    def __init__(self, member: Member) -> None:
        super().__init__(member)
        self._carried = np.flatnonzero((member.layout.carrier >= 0) & ~self.has_no_carriers())
        if self._carried.size:
            self.change = self._change

    def _change(self, during: tuple[float, float] | None = None) -> Array:
        change, state, cells = self.member.derivative(during), self.state(), self._carried
        fish = self.member.layout.carrier[cells]
        change[cells] -= state[cells] / state[fish] * np.maximum(change[fish], 0.0)
        return change

    def scale(self) -> Array:
        """In a nearly empty class, a negligible amount may still be a lot for each fish."""
        scale, state, cells = super().scale(), np.abs(self.state()), self._carried
        fish = np.zeros(len(state))
        fish[cells] = state[self.member.layout.carrier[cells]]
        usual = (self.totals(state) / (self.totals(fish) + 1e-300))[self.row[cells]]
        own = state[cells] + 1e-6 * usual * fish[cells] + 1e-250
        scale[cells] = np.where(usual > 0, np.minimum(scale[cells], own), scale[cells])
        return scale


class OtherStates:
    """Further resources and users' states, and the plankton too unless that is held."""

    def __init__(self, rates: Rates, holds_plankton: bool) -> None:
        self.rates, self._member, layout = rates, rates.member, rates.member.layout
        self._free = layout.is_own.copy()
        if not holds_plankton:
            plankton = layout.cells[rates.composition.shared["plankton_abundance"].name]
            self._free[plankton] = layout.inside[plankton]
        self._also_held = ", and the plankton too" * holds_plankton
        self._has_any, self._first = self._free.any(), self._member.get_state()

    def _by_turnover(self) -> bool:
        """Set each state to its gain over its loss rate: the answer, if neither depends on it."""
        member, free = self._member, self._free
        state, signed = member.get_state(), member.layout.signed
        for _ in range(12):
            change, loss = member.derivative()[free], member.loss_rates()[free]
            step = change / np.where(loss > 0, loss, 1.0)
            if (np.abs(step) <= _AT_REST * np.abs(state[free])).all():
                return True
            state[free] += step
            if not np.isfinite(state[free]).all() or ((state < 0) & ~signed).any():
                break
            member.set_state(state)
        return False

    def settle(self) -> None:
        """Leave the member with the rates of those states at rest."""
        member = self._member
        if not self._has_any:
            member.evaluate()
            return
        start, layout = member.get_state(), member.layout
        if layout.has_loss_rate[self._free].all() and self._by_turnover():
            return
        # What died out with an earlier guess of the fish may live with this one.
        if (self._free & (np.abs(start) < NEGLIGIBLE * np.abs(self._first))).any():
            start = np.where(self._free & (layout.carrier < 0), self._first, start)
        member.set_state(start)
        held = _WithFishHeld(member)
        free = self._free & ~held.has_no_carriers()
        if (moving := solve(held, free, 0.01, stable=True)).size:
            name = next(name for name, cells in layout.cells.items() if moving[0] < cells.stop)
            raise ValueError(
                f"{name} does not come to rest while the fish are held steady{self._also_held}. "
                "Give it a limit of its own, such as crowding. Or calibrate without "
                f"{self.rates.in_words([name.partition('__')[0]])}, and add it afterwards."
            )
