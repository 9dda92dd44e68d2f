"""A member seen as an equation dx/dt = f(x), with the measures by which its cells are compared.

A spectrum spans too many orders of magnitude for one unit. So a change is measured against the row
that it is in, such as a species' biomass. `StateLayout` says what cells and rows are.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from xsizespec.engine.api import Member

Array = NDArray[Any]

NEGLIGIBLE = 1e-12  # of a row's biomass, or of the most that it has held
_RARE = 1000 * NEGLIGIBLE
_NEAR_ZERO = 1e-3  # of what a row has held or what drives it: its unit, where it has no other
_NUDGE = 1e-6


class Dynamics:
    """A member's equations. `row`, `weight`, `grams`, `signed` and `inside` are by cell."""

    def __init__(self, member: Member) -> None:
        self.member, layout = member, member.layout
        self.state, self.put, self.change = member.get_state, member.set_state, member.derivative
        self.row, self.grams, self.closed = layout.row, layout.grams, layout.conserves_mass
        self.inside, self.signed, self.events = layout.inside, layout.signed, layout.set_by_events
        self.weight = layout.weight
        in_order = (self.row[1:] >= self.row[:-1]).all()
        self._by_row = slice(None) if in_order else np.argsort(self.row, kind="stable")
        self._row_starts = np.searchsorted(self.row[self._by_row], np.arange(self.row.max() + 1))
        self.own_rows = self.totals(layout.is_own) > 0
        self._signed_rows = self.totals(self.signed) > 0
        self.highest = self.totals(np.abs(self.state()))  # the most that each row has held

    @property
    def has_equations(self) -> bool:
        return not self.events

    def require_equations(self) -> None:
        if self.events:
            name, composition = min(self.events), self.member.composition
            is_own = composition.variables[name].key[0] in composition.users_processes
            raise ValueError(
                "newton, stability, continuation, sensitivity and reference points cover states "
                f"that only the solver changes, not {name}, which a finalize_step may set. "
                + ("Give it a kit.change_of instead." if is_own else "Use a sweep instead.")
            )

    def totals(self, states: Array) -> Array:
        """The biomass or value of each row, for one state or a series of them."""
        return np.add.reduceat((states * self.weight)[..., self._by_row], self._row_starts, -1)

    def occupied(self) -> Array:
        """Whether each row holds anything."""
        return np.bincount(self.row, self.state() != 0) > 0

    def is_absent(self) -> Array:
        """Mark the cells whose row holds nothing, or in a sea nothing in their place."""
        group = self.row + (self.row.max() + 1) * self.member.layout.place
        return np.bincount(group, self.state() != 0)[group] == 0

    def own_populations(self) -> Array:
        """Mark the rows of own states that can die out like a species, as none come from none."""
        state, layout = self.state(), self.member.layout
        some = np.where(layout.is_own & (state == 0), 1.0, state) * self.inside
        found = self.own_rows & (self.totals(self.signed | (layout.carrier >= 0)) == 0)
        for row in np.flatnonzero(found):
            self.put(some * (self.row != row))
            found[row] = not self.change()[self.row == row].any()
        self.put(state)
        return found

    def has_no_carriers(self) -> Array:
        """Mark the amounts that fish would carry, in classes without fish."""
        carrier = self.member.layout.carrier
        return (carrier >= 0) & (self.state()[carrier] == 0)

    def remember(self, states: Array) -> Array:
        """Take note of the highest totals in a series of states, and return all its totals."""
        totals = self.totals(states)
        sizes = self.totals(np.abs(states)) if self.signed.any() else totals
        self.highest = np.maximum(self.highest, sizes.max(axis=0))
        return totals

    def has_rare_species(self) -> bool:
        """Whether any species is near the level at which it would count as extinct."""
        totals = self.totals(self.state())
        return bool(((totals > 0) & (totals < _RARE * self.highest) & ~self.own_rows).any())

    def signals(self, totals: Array) -> Array:
        """A series of totals in which rows swing comparably: logarithms, where they can be."""
        faded = self._has_faded(np.abs(totals[-len(totals) // 3 :]).max(axis=0))
        positive = (totals > 0).all(axis=0)
        logs = np.log(np.abs(totals) + 1e-300) * positive
        linear = self._signed_rows | (self.own_rows & ~positive)
        return np.where(linear, totals / (self.highest + 1e-250), logs) * ~faded

    def _size_of_cancelling_terms(self) -> Array:
        """About the size of the terms that cancel in each signed row's change.

        Such a row may rest at zero, where its own value is no measure of anything.
        """
        if not self.signed.any():
            return np.zeros(len(self.highest))
        state = self.state()
        # Uneven nudges, so that opposing terms do not cancel again.
        self.put(state * (1 + _NUDGE * np.random.default_rng(0).random(len(state))))
        nudged = self.change()
        self.put(state)
        return self.totals(np.abs(nudged - self.change()) * self.signed) / _NUDGE

    def _has_faded(self, sizes: Array) -> Array:
        return self.own_rows & (sizes <= NEGLIGIBLE * self.highest)

    def scale(self) -> Array:
        """A unit for each cell: its value, unless that is negligible or may pass through zero."""
        state = np.abs(self.state())
        sizes = self.totals(state)
        near_zero = self.highest + self._size_of_cancelling_terms()
        near_zero = _NEAR_ZERO * np.where(near_zero > 0, near_zero, 1.0)
        least = np.where(self._signed_rows | self._has_faded(sizes), near_zero, NEGLIGIBLE * sizes)
        return state + (least[self.row] + 1e-250) / self.weight

    def invading_scale(self) -> Array:
        """As `scale`, with a few individuals as the unit of a species that is absent."""
        absent = self.is_absent() & ~self.own_rows[self.row]
        start, classes = self.totals(self.member.layout.default), len(self.member.labels["size"])
        rare = 1e-6 * np.maximum(start, 1e-6)[self.row] / (self.weight * classes)
        return np.where(absent, rare, self.scale())

    def sizes(self, change: Array) -> Array:
        """What a change in each row is measured against."""
        sizes = self.totals(np.abs(self.state()))
        if self.own_rows.any():
            # A state that fades for ever does so at the same share a year, however little is left.
            gone = self._has_faded(sizes) & (self._signed_rows | (self.totals(change) <= 0))
            sizes = (
                np.where(gone, self.highest, sizes) + _NEAR_ZERO * self._size_of_cancelling_terms()
            )
        return sizes + 1e-250

    def relative(self, change: Array) -> float:
        """The largest change in a cell, over the size of its row in one place."""
        sizes = self.sizes(change) / self.member.layout.places_in_row
        with np.errstate(over="ignore"):
            largest = np.abs(change * self.weight / sizes[self.row]).max()
        return float(largest) if np.isfinite(largest) else np.inf

    def residual(self) -> float:
        """The fastest change in a cell, over the size of its row. Infinite if not a number."""
        return self.relative(self.change())

    def drift(self, records: dict[str, Array], spacing: float) -> float:
        """The fastest change in the states that events set, from successive records."""
        if not self.events:
            return 0.0
        drifts = [
            np.abs(np.diff(records[n], axis=0)).max() / (np.abs(records[n]).max() + 1e-250)
            for n in self.events
        ]
        largest = np.max(drifts, initial=0.0) / spacing
        return float(largest) if np.isfinite(largest) else np.inf
