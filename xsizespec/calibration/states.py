"""Brings the states other than the fish to rest, while the fish stay as they are."""

import numpy as np

from process_library._numerics.own_states import OwnState
from xsizespec.calibration.rates import Array, Rates

_AT_REST = 1e-14  # of a cell's value, in one step
_NUDGE = 1e-7


class OtherStates:
    """Further resources and users' states, and the plankton too unless that is held."""

    def __init__(self, rates: Rates, holds_plankton: bool) -> None:
        self.rates = rates
        self.states = [state for state in rates.program.own_states if not state.is_integral]
        if not holds_plankton:
            gain, loss = map(rates.program.value, ("plankton_gain", "plankton_loss"))
            name = rates.composition.shared["plankton_abundance"].name
            self.states.append(OwnState(name, rates.plankton, [gain], [loss], False))
        sizes = [len(state.values) for state in self.states]
        self._cuts = np.cumsum([0, *sizes])
        self._signed = np.repeat([state.signed for state in self.states], sizes)
        self._is_simple = all(state.loss_rates for state in self.states)

    def _values(self) -> Array:
        return np.concatenate([state.values for state in self.states])

    def _change_at(self, values: Array) -> Array:
        for state, start, stop in zip(self.states, self._cuts, self._cuts[1:], strict=False):
            state.values[:] = values[start:stop]
        self.rates.evaluate()
        return np.concatenate([state.change for state in self.states])

    def _by_turnover(self, values: Array) -> bool:
        """Gains over the rate of loss: the answer at once, if neither depends on the state."""
        for _ in range(12):
            change = self._change_at(values)
            loss = np.concatenate([sum(s.loss_rates, np.zeros(len(s.values))) for s in self.states])
            step = change / np.where(loss > 0, loss, 1.0)
            if (np.abs(step) <= _AT_REST * np.abs(values)).all():
                return True
            values = values + step
            if not np.isfinite(values).all() or ((values < 0) & ~self._signed).any():
                break
        return False

    def _by_implicit_steps(self, values: Array) -> Array:
        """Time steps that lengthen into Newton's, so that a stable root is the one found.

        Returns the cells that are still moving.
        """
        years, highest = 0.01, np.abs(values)
        for _ in range(200):
            change = self._change_at(values)
            highest = np.maximum(highest, np.abs(values))
            scale = np.abs(values) + np.where(self._signed, 1e-3, 1e-12) * highest
            scale = np.where(scale > 0, scale, np.where(change != 0, np.abs(change), 1.0))
            nudged = [self._change_at(values + row) for row in np.diag(_NUDGE * scale)]
            jacobian = ((np.array(nudged) - change) / _NUDGE / scale).T
            speed = np.abs(change / scale)
            moving = ~(speed <= 10 * _AT_REST * np.maximum(np.abs(jacobian).sum(axis=1), 1e-3))
            if not moving.any() or not np.isfinite(jacobian).all():
                break
            years = max(years, 1e6) if speed.max() < 1e-4 else years
            # No step may be so long that it turns a growing cell round.
            span = min(years, 0.5 / max(jacobian.diagonal()[moving].max(), 1e-300))
            step = np.linalg.lstsq(np.eye(len(values)) / span - jacobian, change / scale)[0] * scale
            values = np.where(self._signed, values + step, np.maximum(values + step, 1e-3 * values))
            values = np.where(self._signed | (values > 1e-30 * highest), values, 0.0)
            years = min(years * 8, 1e12)
            if not (jacobian.any(axis=1) | ~moving).all() and years == 1e12:
                break  # nothing holds it back
        self._change_at(values)
        return moving

    def settle(self) -> None:
        """The rates are then those of the state at rest."""
        if not self.states:
            self.rates.evaluate()
            return
        start = self._values()
        if self._is_simple and self._by_turnover(start):
            return
        if (moving := self._by_implicit_steps(start)).any():
            name = self.states[np.searchsorted(self._cuts, moving.argmax(), "right") - 1].name
            raise ValueError(
                f"{name} does not come to rest while the fish are held steady. Calibrate without "
                f"{self.rates.blame([name.partition('__')[0]])}, and add it afterwards."
            )
