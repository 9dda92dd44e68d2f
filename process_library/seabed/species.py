"""The two communities."""

import numpy as np
import xsimlab as xs

from process_library import kit, species

__all__ = ["PelagicAndBenthic"]


@xs.process
class PelagicAndBenthic(species.Species):
    """There are two communities, the pelagic predators and the benthic animals.

    The predators eat plankton, each other and benthic animals. The benthic animals eat nothing
    alive. Both span the grid from its first class for consumers.
    """

    on_seabed = kit.output(
        "species", "1 for the benthic animals", "1", groups="_sessile", global_name="on_seabed"
    )

    def initialize(self) -> None:
        self.species = np.array(["pelagic", "benthic"], dtype=object)
        self.smallest, self.largest = np.zeros(2), np.full(2, np.inf)
        self.overlap, self.traits = np.array([[1.0, 1.0, 1.0], [0.0, 0.0, 0.0]]), {}
        self.on_seabed = np.array([0.0, 1.0])
