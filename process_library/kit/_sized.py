"""The variables that nearly every process reads."""

import xsimlab as xs


@xs.process
class Sized:
    """A base class that gives a process `mass`, and each species' `first` and `stop` class."""

    mass = xs.global_ref("mass")
    first = xs.global_ref("first_class")
    stop = xs.global_ref("stop_class")
