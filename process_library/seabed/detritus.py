"""The dead matter on the seabed."""

import xsimlab as xs

from process_library import kit, resource

__all__ = ["Settling"]


@xs.process
class Settling(resource.Pool):
    """A pool that also gains I (1 - b0 - b1 I² / (K + I)²), which is what escapes burial.

    I is the share r of the faeces and corpses from the water, and all of those on the seabed.
    """

    export_ratio = kit.parameter(
        0.25,
        "share of the pelagic remains that reaches the seabed (r)",
        "1",
        maximum=1.0,
        global_name="export_ratio",
    )
    least_burial = kit.parameter(
        0.013, "share of a small flux that is buried (b0)", "1", maximum=1.0
    )
    further_burial = kit.parameter(
        0.53, "further share of a large flux that is buried (b1)", "1", maximum=1.0
    )
    burial_flux = kit.parameter(7.0, "flux at which burial rises (K)", "g yr-1", strict=True)

    settling = kit.output((), "remains that reach the seabed (I)", "g yr-1")
    burial = kit.output((), "remains that are buried", "g yr-1")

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
