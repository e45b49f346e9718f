"""The target of some causes alone, in which failures from the others are censored."""

import numpy as np

from ..._data.observations import Observations, from_ends
from ..._data.types import Array


def only_these_failures(data: Observations, counted: Array) -> Observations:
    """`counted` marks the rows whose failure is of the wanted causes.

    A unit that another cause failed between two inspections counts as working for half of that interval. That is
    right to first order in the chance of failing within it.
    """
    if data.upper is None:
        return Observations(data.lower, counted, None, data.entry, data.weight)
    halfway = (data.lower + data.last_seen) / 2
    lower = np.where(counted, data.lower, halfway)
    return from_ends(lower, np.where(counted, data.upper, np.inf), data.entry, data.weight)
