"""Replace many weighted points by a few that give the same sums."""

import numpy as np

from .._data.types import Array


def condense(values: Array, weights: Array, width: float, bins: Array | None = None) -> tuple[Array, Array]:
    """Few weighted points that give the same sum of any function smooth on the scale of `width`.

    Each bin becomes its two-point Gauss rule, so the relative error is about ``width**4 / 4000``. `bins` may say
    which bin each value is in, by its whole part, if some should be narrower.
    """
    _, cell = np.unique(np.floor(values / width if bins is None else bins), return_inverse=True)
    total = np.bincount(cell, weights)
    mean = np.bincount(cell, weights * values) / total
    offset = values - mean[cell]
    variance = np.bincount(cell, weights * offset * offset) / total
    spread = variance > (1e-9 * width) ** 2
    lean = np.bincount(cell, weights * offset * offset * offset) / total / np.where(spread, 2 * variance, np.inf)
    reach = np.sqrt(variance + lean * lean)
    share = (1 - lean / np.where(spread, reach, 1.0)) / 2
    return np.r_[mean + lean + reach, mean + lean - reach], np.r_[total * share, total * (1 - share)]
