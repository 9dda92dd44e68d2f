"""Chance. A model adds this role when one of its processes draws random numbers."""

import xsimlab as xs

from process_library import kit
from process_library.kit._spec import specified

__all__ = ["Seeded"]


@xs.process
class Seeded:
    """Makes the random draws of your processes repeatable, in kernels and in plain Python.

    Before each call of a process, `np.random` and `random` are seeded from `seed`, the
    process's key and the time at which the step began. So a seed gives the same run on any
    scheduler, whole or continued. A solver that asks for the rates twice in a step gets the
    same draws twice. If `seed` is unset, each run differs.
    """

    seed = specified(
        kit.parameter(
            kit.UNSET,
            "seed of all random draws",
            "1",
            static=True,
            integer=True,
            groups="_seed",
        ),
        seeds=True,
    )
