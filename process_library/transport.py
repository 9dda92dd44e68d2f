"""Growth schemes: how gains and losses of body mass move individuals between classes.

A scheme turns the growth $G$ of class $k$, in grams a year, into two rates per individual. The
class empties at $J^{out}$, and the next class fills at $J^{up}$. If the two are equal, the
scheme conserves numbers. In every scheme, a loss of mass $G_{loss}$ moves individuals down at
$J^{down} = G_{loss} / (w_k - w_{k-1})$. Gains and losses are never netted.
"""

from math import sqrt
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.availability import reach
from process_library._numerics.sums import Plan, run_jobs, spans
from process_library.kit._masses import count_at_most, count_below
from process_library.kit._sized import averaging

__all__ = [
    "BiomassUpwind",
    "Diffusive",
    "DiffusiveFromFeeding",
    "Exponential",
    "Jump",
    "LossyUpwind",
    "SecondOrder",
    "Transport",
    "Upwind",
]


@kit.base
@xs.process
class Transport(kit.Sized):
    r"""The base of every growth scheme, which can also spread growth among individuals.

    A subclass gives the method `coefficients`. This class then provides the rates `leaving`
    ($J^{out}$), `rising` ($J^{up}$) and `sinking` ($J^{down}$), and adds to each of them

    $$ J^{spread} = D_x G w / (2 Δw^2) $$

    - $G$ is the growth in the class of mass $w$ and width $Δw$, summed over the group
      `mass_gain`.
    - $D_x$ is `diffusion`, which is 0 by default.

    On a logarithmic grid, this adds $(D_x / 2) \, ∂^2(u G / w) / ∂x^2$ to the change of $u$,
    the number per unit of $x = \ln w$.
    """

    diffusion = kit.parameter(0.0, "spread of growth in ln mass (D_x)", "1")

    leaving = kit.output(
        kit.SPECTRA, "rate of leaving a class by growth (J_out)", "yr-1", global_name="leaving"
    )
    rising = kit.output(
        kit.SPECTRA, "rate of entering the class above (J_up)", "yr-1", global_name="rising"
    )
    sinking = kit.output(
        kit.SPECTRA, "rate of moving to the class below (J_down)", "yr-1", global_name="sinking"
    )

    gains = xs.group("mass_gain")
    losses = xs.group("mass_loss")
    width = xs.global_ref("width")
    step_up = xs.global_ref("step_up")
    step_down = xs.global_ref("step_down")

    _process_facts = {
        "table_dims": dict.fromkeys(["_leave", "_rise", "_sink", "_spread"], ("size",))
    }

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        """`leaving` and `rising` per unit of growth, by class."""
        raise NotImplementedError

    def initialize(self) -> None:
        self._leave, self._rise = self.coefficients()
        self._sink, self._spread = 1 / self.step_down, 0.5 * self.mass / self.width**2

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                _move(self, s, i, kit.summed(self.gains, s, i), self._leave[i], self._rise[i])


def _move(self: Transport, s: int, i: Any, gain: Any, leave: Any, rise: Any) -> None:
    spread = self.diffusion * self._spread[i]
    self.leaving[s, i] = gain * (leave + spread)
    self.rising[s, i] = gain * (rise + spread)
    self.sinking[s, i] = kit.summed(self.losses, s, i) * self._sink[i] + gain * spread


@xs.process
class Jump(Transport):
    """Individuals jump from one class's mass to the next, which conserves numbers and mass.

    $$ J^{out} = J^{up} = G / (w_{k+1} - w_k) $$

    - $J^{out}$ is the rate at which individuals leave class $k$, and $J^{up}$ the rate at which
      they enter the next.
    - $G$ is their growth in grams a year, and $w_k$ is the mass of the class.
    """

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return 1 / self.step_up, 1 / self.step_up


@xs.process
class Upwind(Transport):
    """Individuals flow over the upper edge of their class, which conserves numbers but not mass.

    $$ J^{out} = J^{up} = G / Δw $$

    - $J^{out}$ is the rate at which individuals leave a class, and $J^{up}$ the rate at which
      they enter the next.
    - $G$ is their growth in grams a year, and $Δw$ is the width of the class.

    This is mizer's scheme.
    """

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return 1 / self.width, 1 / self.width


@xs.process
class Diffusive(Upwind):
    r"""Growth differs among individuals of one size, so that a cohort spreads as it grows.

    $$ \frac{∂ρ}{∂t} = -\frac{∂(G ρ)}{∂w} + \frac{1}{2} \frac{∂^2(D ρ)}{∂w^2} $$

    - $ρ$ is the number per gram of body mass, at mass $w$.
    - $G$ is the mean growth, which moves individuals as in `transport.Upwind`.
    - $D$ is `curve`, the variance in mass that they gain in a year.

    Diffusion moves individuals from class $k$, of width $Δw$, to each neighbour at the rate
    $D / (2 Δw |w_{k ± 1} - w_k|)$. Nobody diffuses below the egg class. Diffusion would carry
    fish to any size, so those that pass the first class above their species' largest mass are
    lost. Use `solver.Tridiagonal` for long steps.
    """

    curve = kit.curve(0.0, "variance in mass gained a year (D)", "g2 yr-1")

    variance = kit.output(kit.SPECTRA, "variance of mass gained, from all causes", "g2 yr-1")
    top = kit.output("species", "last class that fish can enter", "1", groups="_top_class")

    largest = xs.global_ref("largest_mass")

    def initialize(self) -> None:
        super().initialize()
        self._top = np.minimum(count_at_most(self.mass, self.largest), self.stop - 1)
        self.top = self._top.astype(float)
        self._up, self._down = (0.5 / (self.width * d) for d in (self.step_up, self.step_down))

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                self.variance[s, i] = self.curve[s, i]
        _diffuse(self)


def _diffuse(self: Diffusive) -> None:
    for s in range(len(self.first)):
        for i in kit.occupied(self, s):
            _move(self, s, i, kit.summed(self.gains, s, i), self._leave[i], self._rise[i])
            up = self.variance[s, i] * self._up[i]
            self.leaving[s, i] += up
            self.rising[s, i] += up
        top = self._top[s]
        for i in kit.classes(self.first[s] + 1, top + 1):
            self.sinking[s, i] += self.variance[s, i] * self._down[i]
        if top + 1 < self.stop[s]:  # a start may hold fish further up
            for i in kit.classes(top, self.stop[s]):
                self.rising[s, i] = 0.0


@xs.process
class DiffusiveFromFeeding(Diffusive):
    r"""Growth differs among individuals because they eat whole prey, which they meet by chance.

    $$ D_i(w) = D_0(w) + α^2 C_i(w) \sum_{w_p} φ_i(w, w_p) w_p^2 \sum_j θ_{ij} N_j(w_p) $$

    - $D_i$ is the variance in mass that species $i$ gains in a year at mass $w$. It spreads
      individuals as in `transport.Diffusive`.
    - $D_0$ is `curve`, the variance from other causes, and $α$ is `assimilation`.
    - $C_i$ is the volume cleared, and $φ_i$ the preference for prey of mass $w_p$.
    - $N_j$ is the number of prey $j$ in the class, and $θ_{ij}$ their availability, with any
      `availability_factor`. The prey are the consumers, the plankton and any further resource
      that has sizes.

    If `assimilation` is unset, it is the share of a meal that the `growth` process turns into a
    juvenile's body mass. That is $α$ in `growth.Allocation`, $ε_g$ in `growth.FixedEfficiency`
    and $ε_g κ_s α$ in `growth.KappaRule`. If the `growth` process has no such share, it is the
    trait `alpha`, or 0.6 without a species table.
    """

    assimilation = kit.by_species(
        kit.UNSET, "share of a meal that becomes body mass (α)", "1", maximum=1.0, gaps=True
    )

    abundance = xs.global_ref("abundance")
    plankton = xs.global_ref("plankton_abundance")
    clearance = xs.global_ref("clearance")
    weights = xs.global_ref("preference")
    overlap = xs.global_ref("overlap")
    resource_spectra = xs.group("_resource_spectrum")
    spectrum_availabilities = xs.group("_spectrum_availability")
    availability_factors = xs.group("availability_factor")
    meal_shares = xs.group("_meal_share")
    traits = xs.global_ref("traits")

    def _share_assimilation(self) -> None:
        unset, shares = np.isnan(self.assimilation), list(self.meal_shares)
        self._follows_growth = unset & bool(shares)
        share = np.prod(shares, axis=0) if shares else self.traits.get("alpha", 0.6)
        np.copyto(self.assimilation, share, where=unset)
        if shares and (differs := ~np.isclose(self.assimilation, share, 1e-6, 0)).any():
            s = differs.argmax()
            doubt = (
                f"transport__assimilation is {self.assimilation[s]:g}, but the growth process "
                f"turns {share[s]:g} of a meal into body mass. Leave it unset to use that share."
            )
            kit.warn(self, doubt)
        elif not shares and unset.any() and "alpha" not in self.traits:
            doubt = (
                "transport__assimilation is taken as 0.6, as the growth process does not tell "
                "what share of a meal becomes body mass. Give that share."
            )
            kit.warn(self, doubt)

    def initialize(self) -> None:
        super().initialize()
        self._share_assimilation()
        count, plan = len(self.first), Plan(len(self.mass))
        prey, sums = plan.spectra(count), plan.spectra(count)
        whole = [(0, len(self.mass))] * count
        plan.weigh(sums, self.weights, prey, whole, spans(self.first, self.stop))
        self._work, self._jobs = plan.build()
        self._prey, self._sums = plan.view(prey, count), plan.view(sums, count)

    @kit.kernel
    def run_step(self) -> None:
        count, length, prey = len(self.first), len(self.mass), self._prey
        for s in range(count):
            for i in kit.classes(0, length):
                prey[s, i] = self.overlap[s, count] * self.plankton[i]
            for k in range(count):
                for i in kit.occupied(self, k):
                    prey[s, i] += self.overlap[s, k] * reach(self, s, k, i) * self.abundance[k, i]
            for numbers, share in zip(self.resource_spectra, self.spectrum_availabilities):  # noqa: B905
                for i in kit.classes(0, length):
                    prey[s, i] += share[s] * numbers[i]
            for i in kit.classes(0, length):
                prey[s, i] *= self.mass[i] * self.mass[i]
        run_jobs(self._work, self._jobs)
        for s in range(count):
            # Read anew, as the growth process's share may vary in time.
            follows = self._follows_growth[s]
            scale = (kit.product(self.meal_shares, s) if follows else self.assimilation[s]) ** 2
            for i in kit.occupied(self, s):
                eaten = scale * self.clearance[s, i] * self._sums[s, i]
                self.variance[s, i] = self.curve[s, i] + eaten
        _diffuse(self)


@xs.process
class _Resolved(Transport):
    """A scheme that follows what `grid.Averaged` knows of each species' first and last classes."""

    deaths = xs.group("mortality")

    _process_facts = {"table_dims": {"_per_crossing": kit.SPECTRA}}

    def initialize(self) -> None:
        super().initialize()
        grid, count = averaging(self), len(self.first)
        self._per_crossing = 1 / (grid.crossing if grid else np.tile(self.width, (count, 1)))
        self._final = grid.final if grid else np.full(count, np.inf)
        self._below_final = count_below(self.mass, self._final) - 1


def _gather_at_final_mass(self: _Resolved, s: int) -> None:
    """Share the fish that have all but stopped growing between the two classes around that mass.

    Growth falls as k (final - w). Those above an edge e then have a mean mass of
    (μ e + k final) / (μ + k), and these rates up and down give the two classes that mean.
    """
    i, final = self._below_final[s], self._final[s]
    if self.first[s] < i < self.stop[s] - 1:
        k = kit.summed(self.gains, s, i - 1) / (final - self.mass[i - 1])
        edge = sqrt(self.mass[i - 1] * self.mass[i])
        pull = k * (final - self.mass[i]) - kit.summed(self.deaths, s, i) * (self.mass[i] - edge)
        up = min(max(pull / self.step_up[i], 0.0), k)
        self.leaving[s, i] = self.rising[s, i] = up
        self.leaving[s, i + 1] = self.rising[s, i + 1] = 0.0
        self.sinking[s, i + 1] += k - up


@xs.process
class Exponential(_Resolved, Upwind):
    r"""Each class passes on the individuals that survive the time it takes to grow through it.

    $$ J^{out} = J^{up} = \frac{μ}{\exp(μ Δw / G) - 1} $$

    - $J^{out}$ is the rate at which individuals leave a class, and $J^{up}$ the rate at which
      they enter the next.
    - $μ$ is their total mortality.
    - $G$ is their growth and $Δw$ the width of the class, so $Δw / G$ is the time to cross it.

    This conserves numbers, and is exact at a steady state if the rates are constant within a
    class. On `grid.Averaged` a steady state is then second order, and a travelling cohort is
    first order. On that grid, fish that have all but stopped growing are shared between the two
    classes around their final mass.
    """

    @kit.kernel
    def run_step(self) -> None:
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                gain, per_gram = kit.summed(self.gains, s, i), self._per_crossing[s, i]
                exposure = kit.summed(self.deaths, s, i) / (gain * per_gram + 1e-100)
                passing = per_gram / _expm1_over(exposure)
                _move(self, s, i, gain, passing, passing)
            _gather_at_final_mass(self, s)


def _expm1_over(x: Any) -> Any:
    """(e^x - 1) / x by arithmetic alone, which is quick on several classes at a time.

    A series gives it at x / 16, and f(2x) = f(x) (1 + x f(x) / 2) doubles that four times. The
    error in its inverse is below 1e-9, and it grows without bound as it should.
    """
    x = 0.0625 * kit.where(x < -16.0, -16.0, kit.where(x > 1e6, 1e6, x))
    value = 1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * (1 / 40320)))
    value = 1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * value)))
    for half in (0.5, 1.0, 2.0, 4.0):
        value = value * (1.0 + half * x * value)
    return value


@xs.process
class LossyUpwind(Transport):
    r"""Biomass flows over the upper edge of its class, and the mass gained by growing is dropped.

    $$ J^{out} = G / Δw, \quad J^{up} = J^{out} w_k / w_{k+1} $$

    - $J^{out}$ is the rate at which individuals leave class $k$, and $J^{up}$ the rate at which
      they enter the next.
    - $G$ is their growth in grams a year. $w_k$ is the mass of the class, and $Δw$ its width.

    This is equation 2 of Maury et al. (2007) as printed. It conserves neither numbers nor mass.
    """

    log_width = xs.global_ref("log_width")

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        return 1 / self.width, 1 / ((self.mass + self.step_up) * self.log_width)


@xs.process
class BiomassUpwind(LossyUpwind):
    r"""Biomass flows over the upper edge of its class and grows within it, which conserves mass.

    $$ J^{out} = G / Δw - G / w_k, \quad J^{up} = (G / Δw) \, w_k / w_{k+1} $$

    - $J^{out}$ is the net rate at which individuals leave class $k$, and $J^{up}$ the rate at
      which they enter the next.
    - $G$ is their growth in grams a year. $w_k$ is the mass of the class, and $Δw$ its width.

    Biomass is nearly the same in all classes of a logarithmic grid. So on such a grid this errs
    least of the first-order schemes.
    """

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        leave, rise = super().coefficients()
        return leave - 1 / self.mass, rise


@xs.process
class SecondOrder(_Resolved):
    r"""The flow over each class edge is corrected by its slope, which keeps cohorts sharp.

    $$ W_{k+1/2} = W_k + \frac{(W_k - W_{k-1}) (W_{k+1} - W_k)}{W_{k+1} - W_{k-1}} $$

    - $W_{k+1/2}$ is the flow from class $k$ to the next.
    - $W_k = G N / Δw$ is the upwind flow, for $N$ individuals that grow at $G$ in a class of
      width $Δw$.

    The correction is van Leer's limited slope. It is 0 unless $W_k$ lies between its
    neighbours. So the flow stays between 0 and twice the upwind one, and no class goes
    negative. On `grid.Averaged` it is kept above a tenth of the upwind flow.

    On `grid.Averaged`, and on a grid that starts at zero mass, the scheme conserves numbers. On
    other grids the flow is one of biomass, as in `transport.BiomassUpwind`. The scheme then
    conserves mass, and is second order only away from the egg class.
    """

    abundance = xs.global_ref("abundance")
    edges = xs.global_ref("edges")

    _process_facts = {
        "table_dims": dict.fromkeys(["_carried", "_grown", "_flux", "_factor"], ("size",))
    }

    def coefficients(self) -> tuple[np.ndarray, np.ndarray]:
        power = float(self.edges[0] > 0 and not averaging(self))
        self._carried, self._grown = self.mass**power, power / self.mass
        # Without a floor, RK4 turns the class ahead of a cohort negative at any step.
        self._least = 0.1 if averaging(self) else 0.0
        self._flux, self._factor = np.zeros((2, len(self.mass)))
        return np.ones(len(self.mass)), (self.mass / (self.mass + self.step_up)) ** power

    @kit.kernel
    def run_step(self) -> None:
        flux, factor = self._flux, self._factor
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                carried = self._carried[i] * self._per_crossing[s, i]
                flux[i] = kit.summed(self.gains, s, i) * self.abundance[s, i] * carried
                factor[i] = 1.0
            for i in kit.classes(self.first[s] + 1, self.stop[s] - 1):
                behind = flux[i] - flux[kit.shifted(i, -1)]
                ahead = flux[kit.shifted(i, 1)] - flux[i]
                monotone = behind * ahead > 0.0
                # A flux between two others is not zero, so the chosen quotient is safe.
                slope = kit.where(monotone, behind * ahead, 0.0)
                limited = 1.0 + slope / kit.where(monotone, (behind + ahead) * flux[i], 1.0)
                factor[i] = kit.where(limited > self._least, limited, self._least)
            for i in kit.occupied(self, s):
                gain, passing = kit.summed(self.gains, s, i), factor[i] * self._per_crossing[s, i]
                leave = passing * self._leave[i] - self._grown[i]
                _move(self, s, i, gain, leave, passing * self._rise[i])
            _gather_at_final_mass(self, s)
