"""The variables that nearly every process reads."""

import xsimlab as xs


@xs.process
class Sized:
    """A process that loops over the occupied classes of each species."""

    mass = xs.global_ref("mass")
    first = xs.global_ref("first_class")
    stop = xs.global_ref("stop_class")
