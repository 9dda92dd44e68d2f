"""Movement between patches, which need have no positions."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import routes
from process_library.kit._exchange import DESTINATION
from process_library.kit._hooks import note_doubts

_BIAS = 0.02  # of a species' biomass: a greater error from too long a step is told


@kit.base
@xs.process
class Movement(kit.Exchange):
    r"""The base of every pattern of movement, which also disperses eggs through a common pool.

    $$ E_c' = (1 - d_c) E_c + \sum_k a_k d_k E_k $$

    - $E_c$ is the eggs that are spawned in cell $c$, and $E_c'$ those that settle there. Density
      dependence acts on the latter.
    - $d$ is `egg_share`, and $a_k$ is the share of the sea's area that cell $k$ has.

    Animals that live on the seabed stay where they are, but their eggs disperse.
    """

    egg_share = kit.by_species(0.0, "share of the eggs that disperse (d)", "1", maximum=1.0)

    arrivals = kit.term("arrivals", "fish that arrive, less those that leave", "yr-1")
    eggs = kit.term("eggs", "eggs that arrive, less those that leave", "yr-1")

    spawned = kit.gathered("eggs", only_if="egg_share")
    sessile = kit.gathered("_sessile")

    def initialize(self) -> None:
        self._swimmers: Any = np.flatnonzero(self.sessile[0] == 0)
        # By species, how much more a step's movement should have changed its biomass, at the end.
        self._lag = np.zeros(len(self.first))

    def finalize(self) -> None:
        biomass = self.area @ (self.moving @ self.mass)
        bias = (self._lag / (biomass + 1e-300)).max()
        doubt = (
            f"fish leave their cells more than once in a step, and cells differ by about "
            f"{bias:.0%} more than they should. Lower solver__dt"
        )
        note_doubts(self, [doubt] * bool(bias > _BIAS))


def pool_eggs(self: Movement) -> None:
    for s in range(len(self.first)):
        pool = 0.0
        for c in range(len(self.area)):
            pool += self.area[c] * self.egg_share[c, s] * self.spawned[c, s]
        for c in range(len(self.area)):
            self.eggs[c, s] = pool - self.egg_share[c, s] * self.spawned[c, s]


@xs.process
class Mixing(Movement):
    r"""Fish leave their cells at a steady rate, and spread evenly over the whole sea.

    $$ dN_c / dt = \sum_k a_k m_k N_k - m_c N_c $$

    - $N_c$ is the density of a species' class in cell $c$, and $m$ is `rate`.
    - $a_k$ is the share of the sea's area that cell $k$ has.

    Eggs disperse as in `movement.Movement`.
    """

    rate = kit.curve(0.0, "rate of mixing (m)", "yr-1")

    _process_facts = {"viewed": ("rate",)}

    def initialize(self) -> None:
        super().initialize()
        self._pool, self._pace = np.zeros((2, len(self.mass)))
        self._rate = routes.by_rows(self.rate)

    @xs.runtime(args="step_delta")
    @kit.kernel
    def run_step(self, step: float) -> None:
        pool_eggs(self)
        pool, pace, most = self._pool, self._pace, routes.MOST_LEAVING / step
        for s in self._swimmers:
            for i in kit.occupied(self, s):
                pool[i], pace[i] = 0.0, most
            for c in range(len(self.area)):
                rate, numbers = self._rate[routes.row(self, self._rate, c, s)], self.moving[c]
                for i in kit.occupied(self, s):
                    pool[i] += self.area[c] * rate[i] * numbers[s, i]
                    pace[i] = kit.where(rate[i] > pace[i], rate[i], pace[i])
            for i in kit.occupied(self, s):
                pace[i] = most / pace[i]  # a step can do no more than to mix them all
            lag = 0.0
            for c in range(len(self.area)):
                rate, numbers = self._rate[routes.row(self, self._rate, c, s)], self.moving[c]
                arrivals = self.arrivals[c]
                for i in kit.occupied(self, s):
                    arrivals[s, i] = net = pace[i] * (pool[i] - rate[i] * numbers[s, i])
                    gained = 2 * self.area[c] * kit.positive(net)  # and as much is lost
                    lag += gained * (1.0 - pace[i]) * self.mass[i]
            self._lag[s] = step * kit.total(lag)


def _to_each_cell(default: float, description: str, units: str, **limits: Any) -> Any:
    return kit.parameter(
        default, description, units, dims=[(), DESTINATION], broadcast=False, **limits
    )


@xs.process
class Network(Movement, routes.Linked):
    r"""Fish go from each patch to each other one at a rate of its own.

    $$ dN_k / dt = \sum_c (a_c / a_k) m_{ck} N_c - \sum_j m_{kj} N_k, \quad m_{ck} = M L_{ck} $$

    - $N_k$ is the density of a species' class in patch $k$, which has the share $a_k$ of the area.
    - $L_{ck}$ is `links`. Give it along the patches and along "destination", with their labels.
    - $M$ is `mobility`, in the patch that is left.

    The share `egg_share` of the eggs disperses. Of those from patch $c$, the share
    `connectivity` settles in each destination, $c$ itself included, and any rest is lost. If it is
    unset they are pooled, as in `movement.Movement`.
    """

    links = _to_each_cell(0.0, "rate of going to each patch (L)", "yr-1")
    mobility = kit.curve(1.0, "factor on those rates (M)", "1")
    connectivity = _to_each_cell(
        kit.UNSET, "share of the dispersed eggs that settle in each patch", "1", static=True
    )

    _process_facts = {"viewed": ("links", "mobility")}

    def initialize(self) -> None:
        super().initialize()
        is_sea = self.cells.notnull().values.ravel()
        count, self._places = len(self.area), np.flatnonzero(is_sea)
        self._rates = _as_table(self.links, len(is_sea))
        self._is_pooled = not kit.is_set(self.connectivity)
        self._settling = np.nan_to_num(_as_table(self.connectivity, len(is_sea)))
        if self.links.ndim == 2 and self._rates[:, ~is_sea].any():
            raise ValueError("links lead to a patch that is land")
        if (most := self._settling.sum(axis=1).max()) > 1 + 1e-6:
            raise ValueError(
                f"connectivity must add up to at most 1 along {DESTINATION!r}, and not to {most:g}"
            )
        if not (self._is_pooled or self.egg_share.any()):
            kit.warn(self, "movement's connectivity has no effect while its egg_share is 0")
        self._mobility = routes.by_rows(self.mobility)
        routes.lay_out(self, [np.transpose(np.triu_indices(count, 1))])

    @xs.runtime(args="step_delta")
    @kit.kernel
    def run_step(self, step: float) -> None:
        if self._is_pooled:
            pool_eggs(self)
        else:
            _carry_eggs(self)
        routes.move(self, step, _find_rates)


def _find_rates(self: Network, s: int, link: int) -> None:
    a, b, mobility = self._ends[link, 0], self._ends[link, 1], self._mobility
    forth, back = self._rates[a, self._places[b]], self._rates[b, self._places[a]]
    for i in kit.occupied(self, s):
        self._forth[i] = forth * mobility[routes.row(self, mobility, a, s), i]
        self._back[i] = back * mobility[routes.row(self, mobility, b, s), i]


def _as_table(values: np.ndarray, count: int) -> np.ndarray:
    """View an input by patch and destination, so that it follows any forcing."""
    return np.broadcast_to(values if values.ndim == 2 else values[:, None], (len(values), count))


def _carry_eggs(self: Network) -> None:
    for s in range(len(self.first)):
        for k in range(len(self.area)):
            settling = 0.0
            for c in range(len(self.area)):
                dispersed = self.area[c] * self.egg_share[c, s] * self.spawned[c, s]
                settling += self._settling[c, self._places[k]] * dispersed
            self.eggs[k, s] = settling / self.area[k] - self.egg_share[k, s] * self.spawned[k, s]
