"""The normal approximation around a fit: covariance, what the data leave open, and draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.stats import chi2, truncnorm

from xsizespec.fitting.parameters import Floats
from xsizespec.fitting.search import Search

_NOISE = 2e-6  # of the steepest direction: forward differences cannot tell less from flat
_ROUNDS = 40


class Uncertainty(NamedTuple):
    error: float  # of the series that have none
    error_freedom: float  # the degrees of freedom of that estimate
    precision: Floats
    covariance: Floats  # infinite or NaN for the parameters that nothing determines
    freedom: Floats  # of each parameter's t distribution, and infinite if the errors are known
    identified: NDArray[np.bool_]  # by the data alone
    idle: NDArray[np.bool_]  # without any effect
    tied: NDArray[np.bool_]  # with an effect that others can undo exactly


def _inverse(root: Floats) -> Floats:
    """The inverse of root.T @ root, for the parameters that it determines."""
    _, values, directions = np.linalg.svd(root, full_matrices=False)
    flat = values <= 1e-14 * values[0]
    steep = directions[~flat] / values[~flat, None]
    covariance, loose = steep.T @ steep, np.linalg.norm(directions[flat], axis=0) > 1e-3
    covariance[loose], covariance[:, loose] = np.nan, np.nan
    covariance[loose, loose] = np.inf
    return covariance


def uncertainty(search: Search) -> Uncertainty:
    posterior = search.posterior
    own, count = posterior.parameters, len(search.x)
    scale = own.scale(search.x)

    def of_data(error: float) -> tuple[Floats, Floats]:
        """The weighted slopes in scales, without the directions that are only rounding."""
        slopes = search.slopes * scale
        plain = slopes / posterior.sizes[:, None]
        _, values, directions = np.linalg.svd(plain, full_matrices=False)
        steep = directions[values > max(_NOISE * values[0], 1e-7 * np.sqrt(len(slopes)))]
        weighted = slopes @ steep.T @ steep * search.weights(error)[:, None]
        return np.vstack([weighted, np.zeros((count, count))]), steep

    priors = np.diag(scale / own.spread)
    data, steep = of_data(search.error())
    # The degrees of freedom that the parameters take from the series without an error.
    left, values, _ = np.linalg.svd(np.vstack([data, priors]), full_matrices=False)
    fitted = (left[: len(search.misfit)][posterior.open][:, values > 1e-14 * values[0]] ** 2).sum()
    fitted = min(fitted, posterior.count - 1)
    error = search.error(fitted)
    data, _ = of_data(error)
    root, alone = np.vstack([data, priors]), np.sqrt(np.diag(_inverse(data)))
    vague = np.minimum(1.0, (own.high - own.low) / scale / 4)
    idle = np.linalg.norm(steep, axis=0) < 1e-3
    units, covariance = np.outer(scale, scale), _inverse(root)
    # Welch-Satterthwaite: only a variance's share that rests on the estimated error is unsure.
    known = np.nan_to_num(covariance, posinf=0.0)
    unsure = ((data[: len(search.misfit)][posterior.open] @ known) ** 2).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        freedom = (posterior.count - fitted) * (np.diag(known) / unsure) ** 2
    return Uncertainty(
        error,
        float(posterior.count - fitted),
        root.T @ root / units,
        covariance * units,
        np.where(freedom < 1e9, freedom, np.inf),
        alone < vague,
        idle,
        np.isinf(alone) & ~idle,
    )


def widening(freedom: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draw the factors that turn normal deviations into those of Student's t."""
    factors, finite = np.ones((count, len(freedom))), np.isfinite(freedom)
    if finite.any():
        squares = chi2.ppf(rng.random((count, 1)), freedom[finite])
        factors[:, finite] = np.sqrt(freedom[finite] / squares)
    return factors


def truncated_normal(
    mean: Floats,
    precision: Floats,
    bounds: Floats,
    count: int,
    rng: np.random.Generator,
    wider: Floats | float = 1.0,
) -> Floats:
    """Draw from a normal within bounds, which must be finite wherever the precision is zero.

    Each is a Gibbs chain of its own. Steps along the principal axes cope with correlation, and
    those along the parameters with corners.
    """
    low, high = (bounds - mean[:, None]).T
    with np.errstate(divide="ignore"):
        scale = np.minimum(1 / np.sqrt(np.diag(precision)), high - low)
    precision, scale = precision * np.outer(scale, scale), scale * wider
    low, high = low / scale, high / scale
    x = np.zeros((count, len(mean)))
    for direction in [*np.eye(len(mean)), *np.linalg.eigh(precision)[1].T] * _ROUNDS:
        moves = np.abs(direction) > 1e-12
        ends = np.stack([low - x, high - x])[..., moves] / direction[moves]
        back, forth = ends.min(axis=0).max(axis=1), ends.max(axis=0).min(axis=1)
        back, forth = np.minimum(back, -1e-9), np.maximum(forth, 1e-9)
        curvature, share = direction @ precision @ direction, rng.random(count)
        if curvature * np.max(forth - back) ** 2 < 1e-6 or curvature <= 0:
            step = back + share * (forth - back)
        else:
            centre, spread = -(x @ precision @ direction) / curvature, curvature**-0.5
            ends = (np.stack([back, forth]) - centre) / spread
            step = centre + spread * truncnorm.ppf(share, *ends)
        x = np.clip(x + step[:, None] * direction, low, high)
    return np.clip(mean + x * scale, *bounds.T)
