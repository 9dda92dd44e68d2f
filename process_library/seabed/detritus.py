"""The dead matter on the seabed."""

import xsimlab as xs

from process_library import kit, resource

__all__ = ["Settling"]


@xs.process
class Settling(resource.Pool):
    r"""Faeces and corpses settle into a pool of detritus, except for a part that is buried.

    $$ B_{settle} = c_{export} B_{pelagic} + B_{benthic} $$

    $$ y = b_0 + b_1 \left(\frac{B_{settle}}{B_{half} + B_{settle}}\right)^2 $$

    $$ dB/dt = (1 - y) B_{settle} + B_{in} - μ_0 B - B \sum_i \sum_w θ_i C_i N_i $$

    - $B_{pelagic}$ and $B_{benthic}$ are the faeces and corpses of the two communities, in
      grams a year. $c_{export}$ is `export_ratio`.
    - $y$ is the share that is buried. $b_0$ is `least_burial`, $b_1$ is `further_burial` and
      $B_{half}$ is `burial_flux`.
    - $B$ is `biomass`, $B_{in}$ is `supply` and $μ_0$ is `decay`.
    - $θ_i$ is the `availability` to community $i$. It has $N_i$ individuals at mass $w$, and
      each clears the volume $C_i$ in a year.
    """

    export_ratio = kit.parameter(
        0.25,
        "share of pelagic remains that reaches the seabed (c_export)",
        "1",
        maximum=1.0,
        global_name="export_ratio",
    )
    least_burial = kit.parameter(
        0.013, "share of a small flux that is buried (b_0)", "1", maximum=1.0
    )
    further_burial = kit.parameter(
        0.53, "further share of a large flux that is buried (b_1)", "1", maximum=1.0
    )
    burial_flux = kit.parameter(
        7.0, "flux at which burial rises (B_half)", "g yr-1", strict=True, amount=True
    )

    settling = kit.output((), "remains that reach the seabed (B_settle)", "g yr-1", amount=True)
    burial = kit.output((), "remains that are buried", "g yr-1", amount=True)

    on_seabed = xs.global_ref("on_seabed")
    remains = xs.group("_remains")

    def initialize(self) -> None:
        if self.least_burial + self.further_burial > 1:
            raise ValueError("least_burial and further_burial add up to more than 1")

    @kit.kernel
    def run_step(self) -> None:
        super().run_step()
        flux = 0.0
        for s in range(len(self.first)):
            flux += (1.0 if self.on_seabed[s] else self.export_ratio) * kit.summed(self.remains, s)
        saturation = flux / (self.burial_flux + flux)
        self.settling = flux
        self.burial = flux * (self.least_burial + self.further_burial * saturation * saturation)
        self.inflow += flux - self.burial
