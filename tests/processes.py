"""Small processes of a user's, with closed forms, that the tests of the analysis share."""

import xsimlab as xs

import xsizespec as xss
from process_library import kit


@xs.process
class Carrion(kit.Sized):
    """A death rate feeds a pool by species and size, which decays."""

    pool = kit.state(kit.SPECTRA, "carcasses", "1", default=0.0, holds_mass=True)
    dying = kit.change_of("pool")
    rotting = kit.loss_rate_of("pool")
    mortality = kit.term("mortality", "deaths", "yr-1")
    rate = kit.parameter(0.3, "death rate", "yr-1")
    decay = kit.parameter(2.0, "decay rate", "yr-1")
    abundance = xs.global_ref("abundance")

    @xss.kernel
    def run_step(self):
        for s in range(len(self.first)):
            for i in kit.occupied(self, s):
                self.mortality[s, i] = self.rate
                self.dying[s, i] = self.rate * self.abundance[s, i]
                self.rotting[s, i] = self.decay
