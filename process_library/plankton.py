"""The resource at the small end of the spectrum: dP/dt = gain - loss P.

Unless a process says otherwise, plankton fills the classes below the smallest eggs, and at
least the first class. It starts from the community's default spectrum.
"""

from typing import Any

import numpy as np
import xsimlab as xs

from process_library._kernel import kernel
from process_library._loops import Array, classes, occupied, total
from process_library._sized import Sized
from process_library._variables import output, state

__all__ = ["Constant", "Plankton", "Recycling"]


@xs.process
class Plankton(Sized):
    """What every kind of plankton provides."""

    abundance = state(("size",), "plankton per class", "plankton_abundance")
    gain = output("size", "plankton produced", "yr-1", global_name="plankton_gain")
    loss = output("size", "plankton mortality", "yr-1", global_name="plankton_loss")
    classes = output(
        (), "number of classes that hold plankton", "1", global_name="plankton_classes"
    )
    closed = output(
        (), "whether the model's total mass is conserved", "1", global_name="closed_loop"
    )

    reference = xs.global_ref("reference_spectrum")
    deaths = xs.group("plankton_mortality")

    def extent(self) -> int:
        """How many classes, from the first, hold plankton."""
        return max(int(self.first.min()), 1)

    def spectrum(self) -> Array:
        """The default start, over the whole grid."""
        return self.reference.sum(axis=0)

    def initialize(self) -> None:
        self.classes, self.closed = self.extent(), False
        if np.isnan(self.abundance).all():
            self.abundance = np.where(
                np.arange(len(self.mass)) < self.classes, self.spectrum(), 0.0
            )
        elif self.abundance[self.classes :].any():
            raise ValueError(
                f"abundance must be zero beyond the first {self.classes} classes, which hold plankton"
            )


def _deaths(self: Plankton, i: Any) -> Any:
    rate = 0.0
    for deaths in self.deaths:
        rate += deaths[i]
    return rate


@xs.process
class Constant(Plankton):
    """Plankton stays as it starts, however much is eaten."""


@xs.process
class Recycling(Plankton):
    """A closed loop: all mass that leaves the food web returns as plankton.

    That is egestion, maintenance, wasted spawn, deaths, the catch and the overflow of the last
    class. It is found as what the consumers eat of the plankton less what they gain in all, so
    it includes any term that you add. Terms of the group "recycled" come on top.
    """

    recycled = output((), "mass that returns as plankton", "g yr-1")

    change = xs.global_ref("change")
    supplies = xs.group("recycled")

    def initialize(self) -> None:
        super().initialize()
        self.closed = True
        # Several plankton classes share the mass as they do in the default start.
        numbers = self.spectrum()[: self.classes]
        if not numbers.any():
            numbers = 1 / self.mass[: self.classes]
        self._per_gram = numbers / (numbers * self.mass[: self.classes]).sum()

    @kernel
    def run_step(self) -> None:
        recycled, eaten = 0.0, 0.0
        for supply in self.supplies:
            recycled += supply
        for i in classes(0, self.classes):
            deaths = _deaths(self, i)
            self.loss[i] = deaths
            eaten += deaths * self.abundance[i] * self.mass[i]
        for s in range(len(self.first)):
            gained = 0.0
            for i in occupied(self, s):
                gained += self.change[s, i] * self.mass[i]
            recycled -= total(gained)
        recycled += total(eaten)
        self.recycled = recycled
        for i in classes(0, self.classes):
            self.gain[i] = recycled * self._per_gram[i]
