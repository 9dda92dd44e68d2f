"""Movement between the neighbouring cells of a coast or a map."""

from math import inf

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import routes
from process_library._numerics.faces import faces_of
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

    def initialize(self) -> None:
        super().initialize()
        across = faces_of(self.cells)
        for faces, name in zip(across, ["current_x", "current_y"], strict=True):
            if not len(faces.ends) and getattr(self, name).any():
                kit.warn(self, f"movement's {name} has no effect, as no cells meet along that axis")
        self._distance = np.concatenate([faces.distance for faces in across])
        self._openness = np.concatenate([faces.openness for faces in across])
        self._speed = np.zeros(len(self.mass))
        routes.lay_out(self, [faces.ends for faces in across])

    @xs.runtime(args="step_delta")
    @kit.kernel
    def run_step(self, step: float) -> None:
        pool_eggs(self)
        for s in self._swimmers:
            steers = _has_any(self, self.towards_food, s) or _has_any(self, self.from_danger, s)
            for link in range(len(self._ends)):
                _find_speeds(self, s, link, steers)
                _find_rates(self, s, link)
            self._lag[s] = routes.move(self, s, step)


def _has_any(self: Diffusion, curve: np.ndarray, s: int) -> bool:
    for c in range(len(self.area) if curve.strides[0] else 1):
        for i in range(self.first[s], self.stop[s]):
            if curve[c, s, i] != 0.0:
                return True
    return False


def _find_speeds(self: Diffusion, s: int, link: int, steers: bool) -> None:
    """Find how fast each class goes from the link's first cell to its second."""
    a, b, distance = self._ends[link, 0], self._ends[link, 1], self._distance[link]
    first, stop = self.first[s], self.stop[s]
    currents = self.current_x if link < self._set_starts[1] else self.current_y
    current = 0.5 * (currents[a] + currents[b]) * (1.0 if distance > 0.0 else -1.0)
    self._speed[first:stop] = 0.0
    for i in range(first, stop if current != 0.0 else first):
        self._speed[i] = 0.5 * (self.drift[a, s, i] + self.drift[b, s, i]) * current
    for i in range(first, stop if steers else first):
        food = (self.gain[b, s, i] - self.gain[a, s, i]) / self.mass[i]
        food *= self.towards_food[a, s, i] + self.towards_food[b, s, i]
        danger = self.deaths[b, s, i] - self.deaths[a, s, i]
        danger *= self.from_danger[a, s, i] + self.from_danger[b, s, i]
        self._speed[i] += 0.5 * (food - danger) / abs(distance)


def _find_rates(self: Diffusion, s: int, link: int) -> None:
    first, stop, per_km = self.first[s], self.stop[s], 0.5 / abs(self._distance[link])
    one = self.diffusivity[self._ends[link, 0], s, first:stop]
    other = self.diffusivity[self._ends[link, 1], s, first:stop]
    forth, back, speed = self._forth[link, first:], self._back[link, first:], self._speed[first:]
    out_of_first, out_of_second = self._openness[link, 0], self._openness[link, 1]
    for i in range(len(one)):
        forth[i] = (one[i] + other[i]) * per_km
    for i in range(len(one)):
        onward = speed[i] if speed[i] > 0.0 else 0.0
        back[i] = out_of_second * (forth[i] + (onward - speed[i]))
        forth[i] = out_of_first * (forth[i] + onward)
