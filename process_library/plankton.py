"""The resource at the small end of the spectrum: dP/dt = gain - loss P.

Unless a process says otherwise, plankton fills the classes below the smallest eggs, and at
least the first class. It starts from the background spectrum: that of the species table if there
is one, or else the community's default start.
"""

from math import exp, inf, isnan, log, log10, pi, sin
from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit
from process_library._numerics import own_states
from process_library._numerics.blending import Blending, relax, spline
from process_library._numerics.own_states import OwnState
from process_library.kit._hooks import with_own_states
from process_library.kit._sized import AVERAGING
from process_library.kit._spec import STATE_CHANGE

__all__ = [
    "Absent",
    "Blended",
    "Constant",
    "Logistic",
    "Plankton",
    "Prescribed",
    "Production",
    "Recycling",
    "SemiChemostat",
]


@kit.base
@xs.process
class Plankton(kit.Sized):
    """What every kind of plankton provides."""

    abundance = kit.state("size", "plankton per class", "1", global_name="plankton_abundance")
    gain = kit.output("size", "plankton produced", "yr-1", global_name="plankton_gain")
    loss = kit.output("size", "plankton mortality", "yr-1", global_name="plankton_loss")
    classes = kit.output(
        (), "number of classes that hold plankton", "1", global_name="plankton_classes"
    )
    closed = kit.output(
        (), "whether the model's total mass is conserved", "1", global_name="closed_loop"
    )
    supply = kit.output(
        (), "mass added to a closed loop from outside", "g yr-1", global_name="loop_supply"
    )
    default = kit.output("size", "default start", "1", global_name="default_plankton")

    start = xs.global_ref("start_spectrum")
    traits = xs.global_ref("traits")
    width = xs.global_ref("width")
    deaths = xs.group("plankton_mortality")

    def extent(self) -> int:
        """How many classes, from the first, hold plankton."""
        return max(int(self.first.min()), 1)

    def spectrum(self) -> np.ndarray:
        """The default start, from the first class on."""
        return self._background()

    def _background(self) -> np.ndarray:
        """Individuals per class of the species table's κ m^-λ, or else of the community's start."""
        if "kappa" in self.traits:
            return self.traits["kappa"] * self.mass ** -self.traits["lambda"] * self.width
        return self.start.sum(axis=0)

    def _per_gram(self) -> np.ndarray:
        """Numbers per class that make a gram, shared as in the community's default start."""
        mass, numbers = self.mass[: self.classes], self._background()[: self.classes]
        numbers = numbers if numbers.any() else 1 / mass
        return numbers / (numbers * mass).sum()

    @kit.after_initialize
    def _start(self, rates: Any = None) -> None:
        # The community may have settled its spectrum only now.
        self.default[: self.classes] = self.spectrum()[: self.classes]
        if self._unset:
            self.abundance[:] = self.default

    def initialize(self) -> None:
        self.classes, self.closed = self.extent(), False
        self._unset = np.isnan(self.abundance).all()
        self._start()
        if self.abundance[self.classes :].any():
            raise ValueError(
                f"abundance must be zero beyond the first {self.classes} classes, which hold "
                "plankton"
            )


@xs.process
class Constant(Plankton):
    """Plankton stays as it starts, however much is eaten. With a `curve` it may be of any size."""

    curve = kit.curve(
        kit.UNSET,
        "individuals per gram of body mass; unset, the background spectrum below the eggs",
        "g-1",
        ("size",),
        static=True,
        groups="_given_plankton",
    )

    def extent(self) -> int:
        return _reach(self, self.curve) if kit.is_set(self.curve) else super().extent()

    def spectrum(self) -> np.ndarray:
        return self.curve * self.width if kit.is_set(self.curve) else super().spectrum()


def _reach(self: Plankton, curve: np.ndarray) -> int:
    """The classes up to the last in which a given curve, or a given start, is not zero."""
    return len(np.trim_zeros((curve > 0) | (self.abundance > 0), "b"))


@xs.process
class Recycling(Plankton, own_states.Rows):
    """A closed loop: all mass that leaves the food web returns as plankton.

    That is egestion, maintenance, wasted spawn, deaths, the catch and the overflow of the last
    class. It is found as what the consumers eat of the plankton less what they gain in all, so
    it includes any term that you add. What a state that holds mass gains is taken off, and terms
    of the group "recycled" come on top.
    """

    recycled = kit.output((), "mass that returns as plankton", "g yr-1")

    change = xs.global_ref("change")
    intake = xs.global_ref("intake")  # only growth that is paid for in food can close the loop
    supplies = xs.group("recycled")
    state_changes = xs.group(STATE_CHANGE)

    def initialize(self) -> None:
        super().initialize()
        self.closed = True
        self._shares = self._per_gram()

    @with_own_states
    def _follow(self, states: list[OwnState]) -> None:
        own_states.lay_out(self, [s for s in states if s.grams is not None], len(self.mass))

    @kit.kernel
    def run_step(self) -> None:
        self.supply, eaten = kit.summed(self.supplies), 0.0
        recycled = self.supply - own_states.mass_gained(self, self._own_rows)
        for i in kit.classes(0, self.classes):
            deaths = kit.summed(self.deaths, i)
            self.loss[i] = deaths
            eaten += deaths * self.abundance[i] * self.mass[i]
        for s in range(len(self.first)):
            gained = 0.0
            for i in kit.occupied(self, s):
                gained += self.change[s, i] * self.mass[i]
            recycled -= kit.total(gained)
        recycled += kit.total(eaten)
        self.recycled = recycled
        for i in kit.classes(0, self.classes):
            self.gain[i] = recycled * self._shares[i]


@xs.process
class Absent(Plankton):
    """No plankton."""

    def extent(self) -> int:
        return 0


@xs.process
class Production(Plankton):
    """Producers fed by primary production: dP/dt = production / m - (predation + M A m^ν) P."""

    production = kit.parameter(107.40125, "primary production", "g yr-1")
    mortality = kit.parameter(1.0, "other mortality at 1 g (M)", "yr-1")
    mortality_exponent = kit.parameter(
        -0.1, "exponent of mass in that mortality (ν)", "1", static=True, minimum=-inf
    )
    start_biomass = kit.parameter(
        kit.UNSET, "biomass at the start; unset, from the community's spectrum", "g", static=True
    )

    rate_factors = xs.group("rate_factor")

    def spectrum(self) -> np.ndarray:
        return (
            super().spectrum()
            if np.isnan(self.start_biomass)
            else self.start_biomass * self._per_gram()
        )

    def initialize(self) -> None:
        super().initialize()
        self._shares, self._shape = self._per_gram(), self.mass**self.mortality_exponent

    @kit.kernel
    def run_step(self) -> None:
        scale = self.mortality * kit.product(self.rate_factors)
        for i in kit.classes(0, self.classes):
            self.gain[i] = self.production * self._shares[i]
            self.loss[i] = kit.summed(self.deaths, i) + scale * self._shape[i]


@xs.process
class Blended(Plankton, Blending):
    """Plankton relaxes to a target, level (1 + amplitude sin 2πt) times the reference spectrum.

    The smallest consumers follow it in part: dn/dt = ψ (the ecology) + (1 - ψ) (target - n) / τ,
    with ψ a spline that rises from 0 to 1. That feeds the spectrum without reproduction.
    """

    level = kit.parameter(1.0, "target over the reference spectrum", "1")
    amplitude = kit.parameter(0.0, "relative amplitude of the seasons", "1", maximum=1.0)
    relaxation_time = kit.parameter(
        10 / 365, "time to return to the target (τp)", "yr", strict=True
    )
    blend_start = kit.parameter(
        kit.UNSET,
        "mass where ψ starts to rise (w1); unset, the egg class",
        "g",
        static=True,
        strict=True,
    )
    blend_end = kit.parameter(
        kit.UNSET,
        "mass where ψ reaches 1 (w2); unset, 1000 blend_start",
        "g",
        static=True,
        strict=True,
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
class SemiChemostat(Plankton):
    """dP/dt = r (level c - P) - predation P, with regrowth r = r0 A m^(n - 1).

    The capacity c is the background spectrum below `max_mass`, and is also the start. The
    exponent n is the species table's model-wide one, or else 2/3.
    """

    regrowth = kit.parameter(10.0, "regrowth at 1 g (r0)", "yr-1")
    level = kit.parameter(1.0, "factor on the capacity", "1", strict=True)
    max_mass = kit.parameter(
        kit.UNSET,
        "plankton is lighter than this; unset, 10 g with a species table, else than eggs",
        "g",
        static=True,
        strict=True,
    )
    regrowth_curve = kit.curve(
        kit.UNSET,
        "regrowth by mass, in place of the formula",
        "yr-1",
        ("size",),
        static=True,
        replaces=("regrowth",),
        groups="_plankton_regrowth",
    )
    capacity = kit.curve(
        kit.UNSET,
        "capacity per gram of body mass, in place of the formula",
        "g-1",
        ("size",),
        static=True,
        replaces=("max_mass",),
        groups="_given_plankton",
    )

    rate_factors = xs.group("rate_factor")

    def extent(self) -> int:
        if kit.is_set(self.capacity):
            return _reach(self, self.capacity)
        if np.isnan(self.max_mass) and not self.traits:
            return super().extent()
        if self.max_mass <= self.mass[0]:
            raise ValueError(f"max_mass must be above the first class, {self.mass[0]:g} g")
        return int(np.count_nonzero(self._share()))

    def _share(self) -> np.ndarray:
        """The share of each class that is lighter than `max_mass`."""
        top = 10.0 if np.isnan(self.max_mass) else self.max_mass
        return kit.averaged(self, lambda mass: mass < top)

    def spectrum(self) -> np.ndarray:
        if kit.is_set(self.capacity):
            return self.capacity * self.width
        is_cut = self.traits or kit.is_set(self.max_mass)
        return self._background() * self._share() if is_cut else self._background()

    def initialize(self) -> None:
        super().initialize()
        self._shape = self.mass ** (self.traits.get("scaling", 2 / 3) - 1)
        self._given = kit.is_set(self.regrowth_curve)

    @kit.kernel
    def run_step(self) -> None:
        for i in kit.classes(0, self.classes):
            regrowth = _regrowth(self, i)
            self.gain[i] = regrowth * self.level * self.default[i]
            self.loss[i] = regrowth + kit.summed(self.deaths, i)


def _regrowth(self: SemiChemostat, i: Any) -> Any:
    return kit.product(self.rate_factors) * (
        self.regrowth_curve[i] if self._given else self.regrowth * self._shape[i]
    )


@xs.process
class Logistic(SemiChemostat):
    """dP/dt = r P (1 - P / (level c)) - predation P, with r and c as in `SemiChemostat`."""

    crowding = kit.output(
        "size", "the part of the loss that grows with P", "yr-1", groups="_plankton_crowding"
    )

    @kit.kernel
    def run_step(self) -> None:
        for i in kit.classes(0, self.classes):
            growth, capacity = _regrowth(self, i) * self.abundance[i], self.level * self.default[i]
            self.gain[i] = growth
            crowding = growth / kit.where(capacity > 0.0, capacity, 1e-100)
            self.crowding[i], self.loss[i] = crowding, crowding + kit.summed(self.deaths, i)


@xs.process
class Prescribed:
    """Plankton that is forced from outside and is not depleted: 10^a m^b per unit log10 mass.

    Or give `numbers`, the individuals in each class. All three may vary in time, and act at once.
    This plankton is no state, so it takes no start, and a continued run follows the forcing alone.
    """

    intercept = kit.parameter(
        kit.UNSET,
        "log10 of the individuals per unit log10 mass at 1 g (a); unset, from the species table's "
        "κ, or else 0.01 per unit ln mass",
        "1",
        minimum=-inf,
    )
    slope = kit.parameter(
        kit.UNSET, "slope (b); unset, the species table's 1 - λ, or else -1", "1", minimum=-inf
    )
    max_mass = kit.parameter(
        kit.UNSET,
        "plankton is lighter than this; unset, 10 g with a species table, else than eggs",
        "g",
        static=True,
        strict=True,
    )
    numbers = kit.parameter(
        kit.UNSET,
        "individuals in each class, in place of the formula",
        "1",
        dims=[(), "size"],
        replaces=("intercept", "slope", "max_mass"),
    )

    abundance = kit.output(
        "size", "plankton per class", "1", global_name="plankton_abundance", saved=True
    )
    line = kit.output(
        "size", "the power law, in every class of the grid", "1", global_name="plankton_line"
    )
    # These stay zero, which leaves the solver nothing to do.
    gain = kit.output("size", "plankton produced", "yr-1", global_name="plankton_gain")
    loss = kit.output("size", "plankton mortality", "yr-1", global_name="plankton_loss")
    stepped = kit.output(
        (),
        "classes that the solver steps",
        "1",
        global_name="plankton_classes",
    )
    forced = kit.output((), "1, as nothing eats it down", "1", groups="_forced_plankton")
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

    def _share(self) -> np.ndarray:
        """The share of each class that holds plankton."""
        if self.max_mass <= self.mass[0]:
            raise ValueError(f"max_mass must be above the first class, {self.mass[0]:g} g")
        if not isnan(self.max_mass) or self.traits:
            top = 10.0 if isnan(self.max_mass) else self.max_mass
            return kit.averaged(self, lambda mass: mass < top) * 1.0
        egg = np.searchsorted(self.mass, self.smallest.min(), "right") - 1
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
