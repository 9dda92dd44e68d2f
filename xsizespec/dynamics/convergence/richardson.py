"""Estimates the error of a result from a series of runs, each twice as fine as the last."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_ROUNDING = 1e-6  # smaller changes tell nothing of the order
_SLIGHT = 2e-3  # a change that need not shrink, as classes shift against a sharp size limit
_STALLED = 0.3  # an order below this is no convergence
_STEADY = 0.15  # an order below one is believed if it changes by less from run to run
_LOW = 0.8  # and one below this needs a further run
_AGREE = 0.2  # two estimates of an error agree if within this share of it
_CLOSE = 3e-4  # or within this share of the value


class Estimate(NamedTuple):
    """What a series of runs shows, by indicator. The first two fields are by species too."""

    error: Array
    limit: Array
    order: Array
    converges: NDArray[np.bool_]


def _order(changes: Array) -> tuple[Array, NDArray[np.bool_]]:
    """How fast the last changes shrink, and whether those before them did so as fast."""
    sizes = np.sqrt(np.nansum(changes**2, axis=-1))
    order = np.log2(sizes[-2] / sizes[-1]) if len(sizes) > 1 else np.full(sizes.shape[1], np.nan)
    if len(sizes) < 3:
        return order, np.zeros(order.shape, bool)
    longer = np.log2(sizes[-3] / sizes[-1]) / 2
    is_steady = 2 * np.abs(longer - order) < _STEADY
    return np.where(longer < _STALLED, np.maximum(order, longer), longer), is_steady


def estimate(values: Array) -> Estimate:
    """Estimate the errors. `values` are by run, indicator and species, with NaN to leave one out.

    One species' changes are erratic, so all share an indicator's order. Where the changes do not
    shrink there is no limit, and the error is the distance to the last run.
    """
    with np.errstate(all="ignore"):
        size, changes = np.abs(values), np.diff(values, axis=0)
        order, is_steady = _order(changes / size.max(axis=0))
        # The changes of what falls away to nothing shrink too, but not as a share of it.
        shares = np.nan_to_num(changes / np.maximum(size[1:], size[:-1]))
        last = np.abs(shares[-1]).max(axis=-1)
        converges = ~((np.fmin(order, _order(shares)[0]) < _STALLED) & (last > _SLIGHT))
        order, lowest = np.where(last > _ROUNDING, order, np.nan), np.where(is_steady, 0, 1)
        trusted = np.where(order >= _STALLED, np.clip(order, lowest, 4), 1.0)
        ahead = np.where(converges, 1 / (2**trusted - 1), 0.0)[:, None]
        limit = values[-1] + ahead * (values[-1] - values[-2])
        # A biomass that falls steeply must not be carried through zero.
        limit = np.where(limit * values[-1] > 0, limit, values[-1])
        error = np.abs(values[0] / limit - 1)
    return Estimate(error, np.where(converges[:, None], limit, np.nan), order, converges)


def is_firm(values: Array) -> bool:
    """Whether the last run only confirmed what those before it had shown."""
    if len(values) < 3:
        return False
    before, now = estimate(values[:-1]), estimate(values)
    with np.errstate(invalid="ignore"):
        moved = np.abs(now.error - before.error) > np.maximum(_AGREE * now.error, _CLOSE)
    doubtful = len(values) == 3 and ((now.order < _LOW)[:, None] & (now.error > _SLIGHT)).any()
    return bool(now.converges.all() and not moved.any() and not doubtful)
