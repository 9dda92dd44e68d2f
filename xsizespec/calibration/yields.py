"""Observed yields, and the catchabilities that are adjusted to match them."""

import numpy as np
import pandas as pd

from xsizespec.calibration.rates import Array, Rates
from xsizespec.io.tables._files import Source
from xsizespec.io.tables._observations import GearYield, read_gear_yields


def fleet(rates: Rates) -> str | None:
    """The key of the process that has the gears."""
    keys = [key for key in rates.composition.classes if rates.composition.facts(key).has_gears]
    return "fishing" if "fishing" in keys else keys[0] if len(keys) == 1 else None


def gear_names(rates: Rates) -> list[str]:
    return [*map(str, rates.member.value(f"{key}__gear"))] if (key := fleet(rates)) else []


def held_by_gears(rates: Rates) -> list[GearYield]:
    """The yields that the model's gears hold as observed."""
    if (name := f"{fleet(rates)}__yield_observed") not in rates.composition.inputs:
        return []
    held = np.broadcast_to(rates.member.value(name), (len(gear_names(rates)), len(rates.names)))
    return [GearYield(g, s, held[g, s]) for g, s in np.argwhere(held > 0).tolist()]


class Yields:
    """The observed yields, one entry each. The gear is -1 for a species' yield in all gears."""

    def __init__(self, rates: Rates, by_species: Array, of_gears: list[GearYield]) -> None:
        self.rates, self.key, self.gears = rates, fleet(rates), gear_names(rates)
        entries, by_gear = list(of_gears), {entry.species for entry in of_gears}
        for s in np.flatnonzero(by_species > 0):
            total = sum(entry.value for entry in entries if entry.species == s)
            if s not in by_gear:
                entries.append(GearYield(-1, int(s), by_species[s]))
            elif not np.isclose(total, by_species[s], rtol=1e-3, atol=0):
                raise ValueError(
                    f"yield_observed of {rates.names[s]} is {by_species[s]:g} in the species "
                    f"table, but adds up to {total:g} in the gear table. Remove one of them."
                )
        self.gear, self.species = (np.array([e[k] for e in entries], dtype=int) for k in (0, 1))
        self.observed = np.array([entry.value for entry in entries])
        self.free = np.zeros(len(entries), dtype=bool)  # those that are being matched
        self.limit = np.zeros(0)  # on the logarithm of each free one's factor

    def label(self, entry: int) -> str:
        name, gear = self.rates.names[self.species[entry]], self.gear[entry]
        return name if gear < 0 or len(self.gears) == 1 else f"{name} in {self.gears[gear]}"

    def modelled(self) -> Array:
        """Compute each entry's yield from the rates as they were last evaluated."""
        totals = np.broadcast_to(self.rates.total("catch"), len(self.rates.names))[self.species]
        if not self.key:
            return totals
        by_gear = self.rates.member.value(f"{self.key}__gear_catch")[self.gear, self.species]
        return np.where(self.gear < 0, totals, by_gear)

    def release(self, most: float) -> None:
        """Let the catchabilities move, up to a fishing mortality of `most`."""
        if not self.observed.size:
            raise ValueError(
                "yields=True, but there is no yield_observed. If it is in the gear table, pass "
                "that as gears=."
            )
        if not self.key:
            raise ValueError(
                "yields are matched by the catchabilities of fishing.Gears, and the catch here "
                f"comes from {self.rates.owners('catch') or 'no process'}"
            )
        self.catchability, effort, selected = (
            self.rates.live(self.key, name) for name in ("catchability", "effort", "selectivity")
        )
        self._base = self.catchability.copy()
        gears = np.arange(len(self.gears))
        covered = (self.gear[:, None] < 0) | (self.gear[:, None] == gears)
        mortality = (effort[:, None] * self._base)[..., None] * selected * self.rates.inside
        peak = np.einsum("eg,gei->ei", covered, mortality[:, self.species]).max(axis=1)
        self.free = peak > 0
        if not self.free.any():
            raise ValueError(
                f"yields=True, but no observed species is fished. Set {self.key}__effort above 0."
            )
        self.limit = np.maximum(np.log(most / peak[self.free]), 0.0)
        self._entry, gear = np.nonzero(covered[self.free])
        self._pairs = gear, self.species[self.free][self._entry]

    def set_factors(self, logs: Array) -> None:
        self.catchability[self._pairs] = self._base[self._pairs] * np.exp(logs)[self._entry]

    def by_pair(self) -> Array:
        """The yields that were observed for a gear, by gear and species, and else NaN."""
        landed, known = np.full((len(self.gears), len(self.rates.names)), np.nan), self.gear >= 0
        landed[self.gear[known], self.species[known]] = self.observed[known]
        return landed

    def by_species(self, values: Array) -> Array:
        """The sum of each species' entries, or NaN if it has none."""
        count = len(self.rates.names)
        sums = np.bincount(self.species, values, count)
        return np.where(np.bincount(self.species, minlength=count) > 0, sums, np.nan)

    def totals(self) -> Array:
        """Each species' observed yield, or NaN if some of its catch is in no observation."""
        whole = np.isclose(self.by_species(self.modelled()), self.rates.total("catch"), 1e-9, 0)
        return np.where(whole, self.by_species(self.observed), np.nan)


def find_yields(
    rates: Rates, totals: Array, own: pd.DataFrame | None, gears: Source | None, is_one_table: bool
) -> Yields:
    """Take each species' yields from the gear table, or else the model's gears, or else `totals`.

    `own` has the model's observations. A total that differs from its own overrules its gears.
    """
    if gears is not None and not fleet(rates):
        raise ValueError("gears= gives yields by gear, but the model has no fishing.Gears")
    given = (
        []
        if gears is None
        else read_gear_yields(gears, gear_names(rates), rates.names, is_one_table)
    )
    before = (
        pd.DataFrame(own).reindex(rates.names, columns=["yield_observed"]).to_numpy(float)[:, 0]
    )
    stands = np.isclose(totals, before, 1e-9, 0, equal_nan=True) | np.isnan(totals).all()
    held = [entry for entry in held_by_gears(rates) if stands[entry.species]]
    totals = totals.copy()
    totals[[entry.species for entry in held]] = np.nan  # which were only the sums of these
    replaced = {entry.species for entry in given}
    return Yields(rates, totals, given + [e for e in held if e.species not in replaced])
