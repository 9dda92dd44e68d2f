"""Weighs the misfits of all series, and the priors, against each other."""

import numpy as np
from numpy.typing import NDArray

from xsizespec.fitting.parameters import Floats
from xsizespec.fitting.trials import Trials

_TINY = 1e-300
_EXACT = 1e-9  # of the data's own size: a smaller misfit is rounding


class Posterior:
    """The density that a fit maximises. Its arrays have a value for each observation in use."""

    def __init__(self, trials: Trials) -> None:
        self.trials, self.parameters, every = trials, trials.parameters, trials.comparisons
        lengths = [len(one.weights) for one in every]
        self.weights: Floats = np.concatenate([one.weights for one in every])
        self.sizes: Floats = np.repeat([one.size for one in every], lengths)
        # Those whose common error has to be estimated too, and their degrees of freedom.
        self.open: NDArray[np.bool_] = np.repeat([not c.series.has_error for c in every], lengths)
        self.count = sum(len(c.weights) - c.levels for c in every if not c.series.has_error)

    def is_exact(self, misfit: Floats) -> bool:
        return bool((np.abs(misfit) <= _EXACT * self.sizes).all())

    def cost(self, x: Floats, misfit: Floats) -> float:
        """Minus the log of the density, up to a constant."""
        if np.isnan(misfit).any():
            return np.inf
        squares, own = (misfit * self.weights) ** 2, self.parameters
        known = squares[~self.open].sum() + (((x - own.centre) / own.spread) ** 2).sum()
        # An unknown error is integrated out, with a prior that is flat in its log.
        return float(known + self.count * np.log(squares[self.open].sum() + _TINY)) / 2
