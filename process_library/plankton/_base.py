"""What all plankton shares, and plankton that does not change."""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library import kit


@kit.base
@xs.process
class Plankton(kit.Sized):
    """The base of every kind of plankton that the solver advances.

    $$ dP/dt = Γ_P - Λ_P P $$

    $P$ is the number in a class. A subclass provides `gain`, which is $Γ_P$, and `loss`, which
    is $Λ_P$. The loss should include predation, which is the sum of the group
    `plankton_mortality`.
    """

    abundance = kit.state("size", "plankton per class (P)", "1", global_name="plankton_abundance")
    gain = kit.output("size", "plankton produced (Γ_P)", "yr-1", global_name="plankton_gain")
    loss = kit.output("size", "plankton loss rate (Λ_P)", "yr-1", global_name="plankton_loss")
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

    _process_facts = {"shown_first": ("abundance",)}

    def extent(self) -> int:
        """How many classes, from the first, hold plankton."""
        return max(int(self.first.min()), 1)

    def spectrum(self) -> np.ndarray:
        """The default start, from the first class on."""
        return self._background()

    def _background(self) -> np.ndarray:
        """Individuals per class of the species table's κ w^-λ, or else of the community's start."""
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
    """Plankton stays as it starts, however much is eaten.

    $$ P = ρ(w) Δw $$

    - $P$ is the number in the class of mass $w$ and width $Δw$.
    - $ρ$ is `curve`, the number per gram of body mass, which may reach any size. If it is
      unset, it is the background spectrum below the eggs.
    """

    curve = kit.curve(
        kit.UNSET,
        "plankton per gram of body mass (ρ)",
        "g-1",
        ("size",),
        static=True,
        groups="_given_plankton",
        amount=True,
    )

    def extent(self) -> int:
        return classes_reached(self, self.curve) if kit.is_set(self.curve) else super().extent()

    def spectrum(self) -> np.ndarray:
        return self.curve * self.width if kit.is_set(self.curve) else super().spectrum()


def classes_reached(self: Plankton, curve: np.ndarray) -> int:
    """Count the classes up to the last in which a given curve, or a given start, is not zero."""
    return len(np.trim_zeros((curve > 0) | (self.abundance > 0), "b"))


@xs.process
class Absent(Plankton):
    """There is no plankton."""

    _process_facts = {"formulas": {"abundance": "zero"}}

    def extent(self) -> int:
        return 0
