"""How long units stay under observation, which the Brier score has to allow for.

Follow-up counts from entry. In a fleet it depends on the age at entry: units that were there when the records began
are followed throughout, and newer ones for less. So censoring is estimated apart for each band of entry ages.
"""

from collections.abc import Callable

import numpy as np

from .._data.checks import TIE
from .._data.observations import Observations
from .._data.types import Array
from .risk_sets import distinct_times, weight_from

#: Fewer units than this give a censoring curve that is too rough to divide by.
_LEAST_IN_BAND = 20
_MOST_BANDS = 32


def from_entry(data: Observations) -> Observations:
    """The same units, with each one's clock started at its entry."""
    if data.entry is None:
        return data
    upper = None if data.upper is None else data.upper - data.entry
    return Observations(data.lower - data.entry, data.failed, upper, None, data.weight)


def entry_bands(data: Observations) -> Array:
    """The greatest entry age of each band but the last. Units followed from new are a band, if there are enough."""
    if data.entry is None:
        return np.empty(0)
    ages, units = distinct_times(data.entry, data.weights)
    so_far = np.cumsum(units)
    # Both the number of bands and their size grow with the units.
    size = max(np.sqrt(_LEAST_IN_BAND * so_far[-1]), so_far[-1] / _MOST_BANDS)
    edges = []
    wanted = _LEAST_IN_BAND if ages[0] == 0 else size
    while (last := np.searchsorted(so_far, wanted)) < len(ages) and so_far[-1] - so_far[last] >= _LEAST_IN_BAND:
        edges.append(ages[last] * (1 + TIE))
        wanted = so_far[last] + size
    return np.array(edges)


def censoring_survival(data: Observations) -> Callable[[Array], Array]:
    """The probability of being still observed beyond a time. At a tie, failures come before censoring."""
    times, censored = distinct_times(data.lower[~data.failed], data.weights[~data.failed])
    later = weight_from(data.lower, data.weight, np.nextafter(times * (1 + TIE), np.inf))
    remaining = np.r_[1, np.cumprod(np.where(censored > 0, later / np.maximum(later + censored, 1e-300), 1))]
    return lambda t: remaining[np.searchsorted(times, t, side="right")]
