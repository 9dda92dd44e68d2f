"""Plankton that follows a given spectrum, however much is eaten."""

from math import exp, inf, isnan, log, log10, pi, sin

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics.blending import Blending, relax, spline
from process_library.kit._masses import count_at_most, is_at_most
from process_library.kit._sized import AVERAGING
from process_library.plankton._base import Plankton


@xs.process
class Blended(Plankton, Blending):
    r"""Plankton relaxes to a seasonal target, and the smallest consumers follow it in part.

    $$ dP/dt = (c N_{ref} - P) / τ, \quad c = c_0 (1 + c_1 \sin(2 π t)) $$

    $$ \frac{dN}{dt} = χ \left(\frac{dN}{dt}\right)_{ecology} + (1 - χ) \frac{c N_{ref} - N}{τ} $$

    $$ χ = 3 y^2 - 2 y^3, \quad y = \frac{\ln(w / w_{start})}{\ln(w_{end} / w_{start})} $$

    - $P$ and $N$ are the plankton and the consumers in the class of mass $w$.
    - $N_{ref}$ is the `community` process's reference spectrum, summed over species for the
      plankton.
    - $c_0$ is `level`, $c_1$ is `amplitude` and $τ$ is `relaxation_time`. $t$ is in years.
    - $χ$ is the weight of the ecology. $y$ is kept between 0 and 1, so $χ$ rises from 0 to 1.
    - $w_{start}$ is `blend_start`. If unset, it is the mass of the egg class.
    - $w_{end}$ is `blend_end`. If unset, it is $1000 w_{start}$.

    This feeds the spectrum without reproduction. Predation does not deplete the plankton.
    """

    level = kit.parameter(1.0, "factor on the reference spectrum (c_0)", "1")
    amplitude = kit.parameter(0.0, "relative amplitude of the seasons (c_1)", "1", maximum=1.0)
    relaxation_time = kit.parameter(10 / 365, "time to return to the target (τ)", "yr", strict=True)
    blend_start = kit.parameter(
        kit.UNSET, "mass where blending starts (w_start)", "g", static=True, strict=True
    )
    blend_end = kit.parameter(
        kit.UNSET, "mass where blending ends (w_end)", "g", static=True, strict=True
    )

    def initialize(self) -> None:
        super().initialize()
        start = self.mass[self.first.min()] if np.isnan(self.blend_start) else self.blend_start
        self.weight = spline(
            self.mass, start, 1000 * start if np.isnan(self.blend_end) else self.blend_end
        )

    @xs.runtime(args="step_start")
    @kit.kernel
    def run_step(self, time: float) -> None:
        level = (
            self.level * (1 + self.amplitude * sin(2 * pi * time)) if self.amplitude else self.level
        )
        relax(self, level)
        rate = 1 / self.relaxation_time
        for i in kit.classes(0, self.classes):
            target = self.reference[0, i]
            for s in range(1, len(self.first)):
                target = target + self.reference[s, i]
            self.gain[i], self.loss[i] = rate * level * target, rate


@xs.process
class Prescribed:
    r"""Plankton is forced from outside the model, and is never depleted.

    $$ P = 10^{a_P} w^s \frac{Δw}{w \ln 10} $$

    - $P$ is the number in the class of mass $w$ and width $Δw$. So $10^{a_P} w^s$ is the number
      per unit of $\log_{10} w$.
    - $a_P$ is `intercept` and $s$ is `slope`. If unset, they give the species table's
      background spectrum, or else $0.01 / w$ per unit of $\ln w$.

    Plankton is lighter than `max_mass`. If that is unset, it is 10 g with a species table, and
    otherwise the mass of the eggs. You can also give $P$ itself, as `numbers`.

    The intercept, the slope and the numbers may vary in time, and act at once. This plankton is
    not a state, so it takes no start, and a continued run follows the forcing alone.
    """

    intercept = kit.parameter(
        kit.UNSET, "intercept of the plankton spectrum, as log10 (a_P)", "1", minimum=-inf
    )
    slope = kit.parameter(kit.UNSET, "slope of the plankton spectrum (s)", "1", minimum=-inf)
    max_mass = kit.parameter(
        kit.UNSET, "upper limit of plankton mass", "g", static=True, strict=True
    )
    numbers = kit.parameter(
        kit.UNSET,
        "plankton in each class",
        "1",
        dims=[(), "size"],
        replaces=("intercept", "slope", "max_mass"),
        amount=True,
    )

    abundance = kit.output(
        "size", "plankton per class (P)", "1", global_name="plankton_abundance", saved=True
    )
    line = kit.output(
        "size", "plankton's power law over the whole grid", "1", global_name="plankton_line"
    )
    # These stay zero, which leaves the solver nothing to do.
    gain = kit.output("size", "plankton produced (Γ_P)", "yr-1", global_name="plankton_gain")
    loss = kit.output("size", "plankton loss rate (Λ_P)", "yr-1", global_name="plankton_loss")
    stepped = kit.output((), "classes that the solver steps", "1", global_name="plankton_classes")
    forced = kit.output((), "whether the plankton is forced", "1", groups="_forced_plankton")
    closed = kit.output(
        (), "whether the model's total mass is conserved", "1", global_name="closed_loop"
    )
    supply = kit.output(
        (), "mass added to a closed loop from outside", "g yr-1", global_name="loop_supply"
    )
    default = kit.output("size", "default start", "1", global_name="default_plankton")

    # Nothing of the community's, whose start may follow from the plankton.
    mass = xs.global_ref("mass")
    width = xs.global_ref("width")
    log_step = xs.global_ref("log_step")
    first_consumer = xs.global_ref("first_consumer")
    smallest = xs.global_ref("smallest_mass")
    traits = xs.global_ref("traits")
    grid_averaging = xs.group(AVERAGING)

    _process_facts = {"shown_first": ("abundance",)}

    def _share(self) -> np.ndarray:
        """The share of each class that holds plankton."""
        if is_at_most(self.max_mass, self.mass[0]):
            raise ValueError(f"max_mass must be above the first class, {self.mass[0]:g} g")
        if not isnan(self.max_mass) or self.traits:
            top = 10.0 if isnan(self.max_mass) else self.max_mass
            return kit.averaged(self, lambda mass: mass < top) * 1.0
        egg = count_at_most(self.mass, self.smallest.min()) - 1
        return (np.arange(len(self.mass)) < max(egg, self.first_consumer, 1)) * 1.0

    def initialize(self) -> None:
        self.stepped, self.closed, self.supply, self.forced = 0, False, 0.0, 1.0
        has_table = "kappa" in self.traits
        self._intercept = log10(log(10) * (self.traits["kappa"] if has_table else 0.01))
        self._slope = float(1 - self.traits["lambda"]) if has_table else -1.0
        self._log_mass, self._decades = np.log(self.mass), self.width / (self.mass * log(10))
        self._filled = self._share()
        intercept, slope = _line(self)
        self.line = 10**intercept * self.mass**slope * self._decades
        self.abundance = np.where(np.isnan(self.numbers), self.line * self._filled, self.numbers)
        self.default = self.abundance.copy()

    @kit.kernel
    def run_step(self) -> None:
        intercept, slope = _line(self)
        level, ratio, density = intercept * log(10.0), exp(slope * self.log_step), 0.0
        for i in range(len(self.mass)):
            # On a logarithmic grid a product saves an exponential.
            follows = i > 0 and self.log_step > 0.0
            density = density * ratio if follows else exp(level + slope * self._log_mass[i])
            self.line[i] = density * self._decades[i]
        if isnan(self.numbers[0]):
            for i in kit.classes(0, len(self.mass)):
                self.abundance[i] = self.line[i] * self._filled[i]
        else:
            for i in kit.classes(0, len(self.mass)):
                self.abundance[i] = self.numbers[i]


def _line(self: Prescribed) -> tuple[float, float]:
    intercept = self._intercept if isnan(self.intercept) else self.intercept
    return intercept, self._slope if isnan(self.slope) else self.slope
