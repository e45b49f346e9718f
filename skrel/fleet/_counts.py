"""The number of failures among independent units, when their probabilities are themselves uncertain."""

import numpy as np
from scipy import special

from .._data.types import Array
from .._numerics.arrays import quiet
from ..exceptions import NotEstimableError


def count_sums(probability: Array, weight: Array) -> Array:
    """The three sums over units, along the first axis, that `count_quantiles` needs."""
    spread = probability * (1 - probability)
    return np.array([weight @ probability, weight @ spread, weight @ (spread * probability)])


@quiet
def count_quantiles(sums: Array, weight: Array, levels: Array, units: float) -> Array:
    """Quantiles, of shape (levels, horizons), of a weighted mixture over the last axis of `sums`.

    Each part of the mixture is the shifted binomial with the same first three moments as the true count, and is
    exact when the units are alike.
    """
    if not np.isfinite(sums).all():
        raise NotEstimableError(
            "The model gives no probability of failure for some of these units, as their ages or covariates are far "
            "beyond the data. Check that they are in the units of the fit."
        )
    mean, variance, third = sums
    chance = np.clip(np.nan_to_num(third / variance), 1e-10, 1 - 1e-10)
    trials = variance / (chance * (1 - chance))
    shift = mean - trials * chance
    high = np.tile(np.ceil(np.minimum((mean + 8 * np.sqrt(variance)).max(1) + 12, units - 1e-9)), (len(levels), 1))
    low = np.full(high.shape, -1.0)
    while (high - low > 1).any():
        middle = np.ceil((low + high) / 2)
        k = middle[..., None] - shift
        below = np.where(k >= trials - 1e-9, 1, np.where(k <= -1, 0, 1 - special.betainc(k + 1, trials - k, chance)))
        below = np.where(variance > 1e-9, below, middle[..., None] >= np.rint(mean))
        enough = (below @ weight >= levels[:, None]) | (middle == high)
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    return high.astype(int)
