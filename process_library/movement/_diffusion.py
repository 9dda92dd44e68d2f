"""Movement between the neighbouring cells of a coast or a map."""

from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import routes
from process_library._numerics.faces import faces_of, knows_x
from process_library.movement._patches import Movement, pool_eggs


@xs.process
class Diffusion(Movement, routes.Linked):
    r"""Fish wander at random, drift with a current, and swim towards food and away from danger.

    $$ Φ = -D ∇N + (χ u + C ∇g - P ∇μ) N $$

    - $Φ$ is the flux between neighbouring cells, and $N$ the density of a species' class.
    - $D$ is `diffusivity`.
    - $u$ is the current, from `current_x` and `current_y`, and $χ$ is `drift`.
    - $C$ is `towards_food`, and $g$ is the gain in mass a year, over the mass.
    - $P$ is `from_danger`, and $μ$ is the mortality from all causes, fishing included.

    The cells lie along one or two dims, with positions in km, or along `lat` and `lon` on a
    sphere. A full circle of longitude is joined up. Coasts and the map's edges are closed. Each
    border has the mean of its two cells' inputs, and what is carried over it has the density of
    the cell upstream. Eggs disperse as in `movement.Movement`.
    """

    diffusivity = kit.curve(0.0, "diffusivity (D)", "km2 yr-1")
    current_x = kit.parameter(0.0, "current to the east, or along x (u)", "km yr-1", minimum=-inf)
    current_y = kit.parameter(0.0, "current to the north, or along y (u)", "km yr-1", minimum=-inf)
    drift = kit.curve(1.0, "share of the current that carries a fish (χ)", "1")
    towards_food = kit.curve(0.0, "speed for each unit of gradient in growth (C)", "km2")
    from_danger = kit.curve(0.0, "speed for each unit of gradient in mortality (P)", "km2")

    gain = kit.gathered("mass_gain", only_if="towards_food")
    deaths = kit.gathered("mortality", only_if="from_danger")

    _process_facts = {"viewed": ("diffusivity", "drift", "towards_food", "from_danger")}

    def initialize(self) -> None:
        super().initialize()
        across, self._knows_x = faces_of(self.cells), knows_x(self.cells)
        for faces, name in zip(across, ["current_x", "current_y"], strict=True):
            if not len(faces.ends) and getattr(self, name).any():
                kit.warn(self, f"movement's {name} has no effect, as no cells meet along that axis")
        self._distance = np.concatenate([faces.distance for faces in across])
        self._openness = np.concatenate([faces.openness for faces in across])
        curves = self.diffusivity, self.drift, self.towards_food, self.from_danger
        self._diffusivity, self._drift, self._to_food, self._to_safety = map(routes.by_rows, curves)
        self._gain, self._deaths = routes.by_rows(self.gain), routes.by_rows(self.deaths)
        self._per_gram, self._steers = 1 / self.mass, np.zeros(1, bool)
        routes.lay_out(self, [faces.ends for faces in across])

    @xs.runtime(args="step_delta")
    @kit.kernel
    def run_step(self, step: float) -> None:
        if not self._knows_x and (self.current_x.any() or self.current_y.any()):
            raise ValueError("a current needs to know the cells' axes, so name their dims x and y")
        pool_eggs(self)
        self._steers[0] = self._to_food.any() or self._to_safety.any()
        routes.move(self, step, _find_rates)


def _at_ends(self: Diffusion, table: np.ndarray, s: int, link: int) -> tuple[np.ndarray, ...]:
    a, b = self._ends[link, 0], self._ends[link, 1]
    return table[routes.row(self, table, a, s)], table[routes.row(self, table, b, s)]


def _find_rates(self: Diffusion, s: int, link: int) -> None:
    currents = self.current_x if link < self._set_starts[1] else self.current_y
    current = currents[self._ends[link, 0]] + currents[self._ends[link, 1]]
    current *= 0.25 if self._distance[link] > 0.0 else -0.25
    out_of_first, out_of_second = self._openness[link, 0], self._openness[link, 1]
    per_km, steers = 0.5 / abs(self._distance[link]), self._steers[0]
    spread, drift = _at_ends(self, self._diffusivity, s, link), _at_ends(self, self._drift, s, link)
    gain, to_food = _at_ends(self, self._gain, s, link), _at_ends(self, self._to_food, s, link)
    deaths, to_safety = (
        _at_ends(self, self._deaths, s, link),
        _at_ends(self, self._to_safety, s, link),
    )
    forth, back, per_gram = self._forth, self._back, self._per_gram
    for i in kit.occupied(self, s):
        speed = current * (drift[0][i] + drift[1][i])  # from the first cell to the second
        if steers:
            food = (to_food[0][i] + to_food[1][i]) * (gain[1][i] - gain[0][i]) * per_gram[i]
            danger = (to_safety[0][i] + to_safety[1][i]) * (deaths[1][i] - deaths[0][i])
            speed += (food - danger) * per_km
        either_way, onward = (spread[0][i] + spread[1][i]) * per_km, kit.positive(speed)
        forth[i] = out_of_first * (either_way + onward)
        back[i] = out_of_second * (either_way + (onward - speed))
