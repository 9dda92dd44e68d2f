"""The semi-implicit step, for fish that move down the size axis as well as up."""

from math import exp, expm1
from typing import Any

from process_library import kit
from process_library._numerics.stepping import flaws, relax


def propose(self: Any, step: float) -> float:
    """Put the consumers and the plankton in `_next`, and return 0 if all is well with them."""
    count, found = len(self.first), 0.0
    for s in range(count):
        _solve(self, s, step)
    for i in kit.classes(0, self._hi[count]):
        gain, loss = self.plankton_gain[i], self.plankton_loss[i]
        self._next[count, i] = relax(self.plankton[i], gain, loss, step)
    if self._is_logistic:
        for j in range(self._hi[count]):
            if self.plankton[j] > 0.0:
                crowding = kit.summed(self.crowdings, j)
                rate = self.plankton_gain[j] / self.plankton[j]
                rate -= max(self.plankton_loss[j] - crowding, 0.0)
                self._next[count, j] = self.plankton[j] * _logistic(rate, crowding, step)
    for row in range(count + 1):
        row_flaws = 0.0
        for i in kit.classes(self._lo[row], self._hi[row]):
            row_flaws += flaws(self._next[row, i])
        found += kit.total(row_flaws)
    return found


def _logistic(rate: float, crowding: float, step: float) -> float:
    """The factor by which P changes if dP/dt = P (rate - crowding P / P(0))."""
    size = abs(rate)
    left, span = exp(-size * step), -expm1(-size * step) / size if size else step
    return 1.0 / (left + crowding * span) if rate > 0.0 else left / (1.0 + crowding * span)


def _solve(self: Any, s: int, step: float) -> None:
    """Eliminate upwards, so that n_i = new_i + from_above_i n_(i+1), and then substitute down."""
    new, from_above, n = self._next[s], self._from_above, self.abundance[s]
    first, last = self.first[s], self.stop[s] - 1
    if self._has_top:
        last = min(last, int(kit.summed(self.top_classes, s)))
    for i in range(first, last + 1):
        # A negative loss is a gain, and is taken explicitly.
        loss, source, down = max(self.loss[s, i], 0.0), self.source[s, i], 0.0
        if i + 1 < self.stop[s]:
            down = self.weight[i] * self.sinking[s, i + 1]
            source -= down * n[i + 1]
            if -1e-12 * down * n[i + 1] < source < 0.0:  # by rounding alone
                source = 0.0
        own, pivot = n[i] + step * (source + (loss - self.loss[s, i]) * n[i]), 1.0 + step * loss
        if i > first:
            up = step * self.weight[i] * self.rising[s, i - 1]
            own, pivot = own + up * new[i - 1], pivot - up * from_above[i - 1]
        new[i], from_above[i] = own / pivot, step * down / pivot
    for i in range(last - 1, first - 1, -1):
        new[i] += from_above[i] * new[i + 1]
    for i in range(last + 1, self.stop[s]):
        new[i] = 0.0
