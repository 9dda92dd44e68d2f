"""How predators divide their time between the water and the seabed."""

from math import exp

import xsimlab as xs

from process_library import kit

__all__ = ["ByDepth"]


@xs.process
class ByDepth:
    """Predators spend the share ω = ω0 exp(-D / D0) of their search on the seabed."""

    depth = kit.parameter(100.0, "depth of the sea (D)", "m")
    shallow_share = kit.parameter(0.8, "share at a depth of zero (ω0)", "1", maximum=1.0)
    depth_scale = kit.parameter(
        250.0, "depth over which the share falls by a factor e (D0)", "m", strict=True
    )

    share = kit.output(
        (),
        "share of the search on the seabed (ω)",
        "1",
        global_name="seabed_share",
        needs_reader=True,
    )

    @kit.kernel
    def run_step(self) -> None:
        self.share = self.shallow_share * exp(-self.depth / self.depth_scale)
