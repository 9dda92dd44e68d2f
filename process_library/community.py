"""The consumers' state, the classes that each species occupies, and the spectrum they start from."""

import numpy as np
import xsimlab as xs

from process_library._loops import Array
from process_library._variables import SPECTRA, by_species, exponent, output, state

__all__ = ["Community", "PowerLaw"]


@xs.process
class Community:
    """What every community provides. A subclass gives `spectrum`, its default start."""

    abundance = state(SPECTRA, "consumers per class", "abundance")
    first = output("species", "egg class", "1", global_name="first_class")
    stop = output("species", "one past the last class", "1", global_name="stop_class")
    reference = output(
        SPECTRA,
        "default start over the whole grid, which boundaries relax to",
        "1",
        global_name="reference_spectrum",
    )

    mass = xs.global_ref("mass")
    width = xs.global_ref("width")
    first_consumer = xs.global_ref("first_consumer")
    names = xs.global_ref("species")
    smallest = xs.global_ref("smallest_mass")
    largest = xs.global_ref("largest_mass")

    def spectrum(self) -> Array:
        """Individuals per class over the whole grid, as (species, size)."""
        raise NotImplementedError

    def initialize(self) -> None:
        egg = np.maximum(
            np.searchsorted(self.mass, self.smallest, "right") - 1, self.first_consumer
        )
        # The first class above the largest mass catches those that outgrow it.
        stop = np.minimum(np.searchsorted(self.mass, self.largest, "right") + 1, len(self.mass))
        if (narrow := stop - egg < 2).any():
            raise ValueError(f"{self.names[narrow][0]} spans fewer than two classes of the grid")
        self.first, self.stop = egg.astype(np.int64), stop.astype(np.int64)
        classes = np.arange(len(self.mass))
        self._inside = (classes >= egg[:, None]) & (classes < stop[:, None])
        self.reference = self.spectrum()
        if np.isnan(self.abundance).all():
            self.abundance = np.where(self._inside, self.reference, 0.0)
        elif (stray := np.argwhere(~self._inside & (self.abundance != 0))).size:
            s, i = stray[0]
            raise ValueError(
                f"abundance has {self.names[s]} at {self.mass[i]:.4g} g, outside its classes "
                f"({self.mass[egg[s]]:.4g} to {self.mass[stop[s] - 1]:.4g} g)"
            )


@xs.process
class PowerLaw(Community):
    """Starts from `intercept` m^slope individuals per unit ln mass."""

    intercept = by_species(0.01, "individuals per unit ln mass at 1 g", "1", static=True)
    slope = exponent(-1.0, "slope of the starting spectrum")

    def spectrum(self) -> Array:
        return self.intercept[:, None] * self.mass ** (self.slope[:, None] - 1) * self.width
