"""Chance. A model adds this role when one of its processes draws random numbers."""

import xsimlab as xs

from process_library import kit
from process_library.kit._spec import specified

__all__ = ["Seeded"]


@xs.process
class Seeded:
    """Makes `np.random` and `random` follow a seed, in kernels and in plain Python.

    Before each call of a process, they are seeded from this seed, the process's key and the time at
    which the step began. So a seed gives the same run wherever it runs and however it is cut up,
    and a solver that asks for the rates twice in a step gets the same draws twice.
    """

    seed = specified(
        kit.parameter(
            kit.UNSET,
            "seed of all random draws; unset, each run differs",
            "1",
            static=True,
            integer=True,
        ),
        seeds=True,
    )
