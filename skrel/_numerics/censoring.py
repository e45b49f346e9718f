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

#: A band whose units all fail hides how long they would have been followed, which a smaller one does too often.
_LEAST_IN_BAND = 4
_MOST_BANDS = 32


def from_entry(data: Observations) -> Observations:
    """The same units, with each one's clock started at its entry."""
    if data.entry is None:
        return data
    upper = None if data.upper is None else data.upper - data.entry
    return Observations(data.lower - data.entry, data.failed, upper, None, data.weight)


def entry_bands(data: Observations) -> Array:
    """The greatest entry age of each band but the last. Many units with one entry age, or from new, are a band."""
    if data.entry is None:
        return np.empty(0)
    ages, units = distinct_times(data.entry, data.weights)
    so_far = np.cumsum(units)
    total = so_far[-1]
    # Both the number of bands and their size grow with the units.
    size = max(np.sqrt(_LEAST_IN_BAND * total), total / _MOST_BANDS)
    cohorts = np.flatnonzero((ages == 0) | (units >= max(_LEAST_IN_BAND, total / _MOST_BANDS)))
    natural_ends = np.union1d(cohorts - 1, cohorts)
    edges: list[float] = []
    placed = 0.0
    while True:
        earliest, full = np.searchsorted(so_far, [placed + _LEAST_IN_BAND, placed + size])
        last = natural_ends[natural_ends >= earliest].min(initial=full)
        if last == len(ages) or total - so_far[last] < _LEAST_IN_BAND:
            return np.array(edges)
        edges.append(ages[last] * (1 + TIE))
        placed = so_far[last]


def censoring_survival(data: Observations) -> Callable[[Array], Array]:
    """The probability of being still observed beyond a time. At a tie, failures come before censoring."""
    times, censored = distinct_times(data.lower[~data.failed], data.weights[~data.failed])
    later = weight_from(data.lower, data.weight, np.nextafter(times * (1 + TIE), np.inf))
    remaining = np.r_[1, np.cumprod(np.where(censored > 0, later / np.maximum(later + censored, 1e-300), 1))]
    return lambda t: remaining[np.searchsorted(times, t, side="right")]
