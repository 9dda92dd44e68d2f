"""How fishing effort is shared among the cells of a sea. These need `cells=` in the setup."""

import xsimlab as xs

from process_library import kit

__all__ = ["Gravity"]


@xs.process
class Gravity(kit.Exchange):
    r"""Each gear's effort goes to the cells where that gear would catch most.

    $$ X_c = X s_c / \sum_k a_k s_k, \quad s_c = A_c B_c^γ $$

    - $X$ is the gear's effort in `fishing.Gears`, which is now the mean over the sea. $X_c$ is
      its `effort` in cell $c$, which has the share $a_c$ of the area.
    - $B_c$ is the fishable biomass, which is the gear's catch for each unit of effort.
    - $A_c$ is `access`, and $γ$ is `exponent`. An access of 0 closes a cell, and displaces its
      effort. With an exponent of 0, effort follows the access alone.

    If the given effort differs by cell, it multiplies $s_c$, and its mean is kept. A gear that has
    no access anywhere does not fish.
    """

    access = kit.parameter(1.0, "access to the cell (A)", "1", dims=[(), "gear"])
    exponent = kit.parameter(1.0, "pull of the fishable biomass (γ)", "1", dims=[(), "gear"])

    share = kit.term("effort_share", "factor on the effort", "1")
    effort = kit.output("gear", "fishing effort in the cell (X_c)", "1", saved=True)

    given = kit.gathered("fishing__effort")
    catch = kit.gathered("fishing__gear_catch")

    @kit.kernel
    def run_step(self) -> None:
        cells = range(len(self.area))
        for g in range(self.share.shape[1]):
            richest = total = pulled = 0.0
            for c in cells:
                caught = 0.0
                for s in range(len(self.first)):
                    caught += self.catch[c, g, s]
                is_open = self.given[c, g] * self.access[c, g] > 0.0
                self.share[c, g] = caught / self.given[c, g] if is_open else 0.0
                richest = max(richest, self.share[c, g])
            for c in cells:
                # Relative to the richest, so that no power overflows. With no fish, all are alike.
                biomass = self.share[c, g] / richest if richest > 0.0 else 1.0
                self.share[c, g] = self.access[c, g] * biomass ** self.exponent[c, g]
                total += self.area[c] * self.given[c, g]
                pulled += self.area[c] * self.given[c, g] * self.share[c, g]
            for c in cells:
                self.share[c, g] *= total / pulled if pulled > 0.0 else 0.0
                self.effort[c, g] = self.given[c, g] * self.share[c, g]
