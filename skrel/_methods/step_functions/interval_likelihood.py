"""The likelihood that Turnbull's estimate maximises. In the jumps of the cumulative hazard its log is concave:

-sum(survivors * jumps) + sum over failures of weight * log(1 - exp(-gain over the failure's interval)).
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._data.types import Array
from ..._numerics.arrays import BLOCK, chunks, running_sum


class Point(NamedTuple):
    """Some jumps, with the one costly thing that the value and its derivatives all need."""

    jumps: Array
    odds: Array  #: for each failure, the odds on surviving its interval


class IntervalLikelihood:
    """Over the candidates, which are the stretches of age that can hold a jump."""

    def __init__(self, survivors: Array, first: Array, last: Array, weight: Array) -> None:
        self.survivors = survivors  #: the weight known to have come through each candidate
        self.first = first  #: a failure lies in one of the candidates first, ..., last - 1
        self.last = last
        self.weight = weight

    @cached_property
    def involved(self) -> Array:
        """For each candidate, the weight of the failures that may lie in it."""
        return self.covering(self.weight)

    def at(self, jumps: Array) -> Point:
        total = running_sum(jumps)
        odds = np.empty(len(self.weight))
        for part in chunks(len(odds), budget=BLOCK):
            gains = total.take(self.last[part]) - total.take(self.first[part])
            odds[part] = 1 / np.expm1(gains)
        return Point(jumps, odds)

    def value(self, point: Point) -> float:
        return -(self.weight @ np.log1p(point.odds)) - self.survivors @ point.jumps

    def pull(self, point: Point) -> Array:
        """The gradient of the failures' terms. At the maximum it equals the survivors wherever there is a jump."""
        return self.covering(self.weight * point.odds)

    def at_ends(self, values: Array) -> tuple[Array, Array]:
        """For each edge of a candidate, the sums over the failures that open there and that close there."""
        size = len(self.survivors) + 1
        return np.bincount(self.first, values, size), np.bincount(self.last, values, size)

    def covering(self, values: Array) -> Array:
        """For each candidate, the sum over the failures that may lie in it."""
        opening, closing = self.at_ends(values)
        change = opening - closing
        sums = np.cumsum(change)
        # Past its peak the sum is taken from the other end. Rounding at the peak would swamp the last few units.
        peak = sums.argmax()
        sums[peak:-1] = -np.cumsum(change[:peak:-1])[::-1]
        return np.maximum(sums[:-1], 0)
