"""The consumers' mass budget, worked out from the rates term by term."""

from math import prod
from typing import Any

import numpy as np

from process_library.kit._loops import Array

# One term for each cause of death follows these, and then one for all arrivals if there are any.
TERMS = ("growth", "shrinkage", "recruitment", "outgrown", "shrunk_out", "scheme", "boundaries")


def budget(self: Any) -> Array:
    """Grams a year by species and term, which add up to the change in biomass."""
    n, mass, rows = self.abundance, self.mass, np.arange(len(self.first))
    index = np.arange(len(mass))
    egg, last = index == self.first[:, None], index == self.stop[:, None] - 1
    inside = (index >= self.first[:, None]) & (index < self.stop[:, None])
    leaving = np.where(last, self.exit_rate[:, None], self.leaving) * n
    up, down = self.rising * n * ~last, self.sinking * n
    moved = np.roll(up, 1, axis=1) - leaving + np.roll(down * ~egg, -1, axis=1) - down
    born = sum(self.recruits, np.zeros(len(rows))) * prod(self.recruit_factors)
    recruits = egg * born[:, None]
    deaths = [-rate * n for rate in self.deaths]
    arrivals = [inside * sum(self.arrivals)] if list(self.arrivals) else []
    ecology = moved + recruits + sum(deaths) + sum(arrivals)
    relaxation = inside * (sum(self.blend_inflows) - sum(self.blend_outflows) * n)
    terms = {
        "growth": sum(self.gains) * n * ~last,
        "shrinkage": -sum(self.losses) * n * ~egg,
        "outgrown": -leaving * last * mass,
        "shrunk_out": -down * egg * mass,
    }
    terms["scheme"] = moved * mass - sum(terms.values())
    terms["recruitment"] = recruits * mass
    terms["boundaries"] = ((self.weight - 1) * ecology + relaxation) * mass
    return (
        np.array([*(terms[name] for name in TERMS), *(x * mass for x in deaths + arrivals)])
        .sum(axis=2)
        .T
    )
