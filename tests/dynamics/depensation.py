"""One species whose recruitment fails at few eggs, so that it has two stable states."""

import numpy as np
import xsimlab as xs

import xsizespec as xss
from process_library import kit, recruitment

MOST = 1e4


@xs.process
class Depensation(recruitment.Recruitment):
    half = kit.by_species(1e3, "eggs that give half of the most recruits", "yr-1")

    @kit.kernel
    def run_step(self):
        for s in range(len(self.rate)):
            eggs = kit.summed(self.eggs, s)
            self.rate[s] = MOST * eggs**2 / (eggs**2 + self.half[s] ** 2)


TABLE = {"species__name": ["Only"], "species__w_max": [2000.0], "species__w_mat": [300.0]}
MODEL = xss.models.multispecies.update_processes({"recruitment": Depensation})
HELD = xss.models.multispecies.update_processes({"recruitment": recruitment.Constant})


def held_at(recruits, **options):
    """Steady states with a fixed recruitment, and the `half` that would give it from their eggs."""
    sweep = {"recruitment__level": recruits}
    setup = xss.create_setup(
        HELD, inputs=TABLE, sweep=sweep, outputs=["reproduction__eggs"], **options
    )
    states = xss.steady_state(setup, HELD).squeeze("species")
    return states, states["reproduction__eggs"].values * np.sqrt(MOST / np.array(recruits) - 1)
