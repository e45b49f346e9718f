"""Work on large arrays: in pieces that fit the cache, and without floating-point warnings."""

from collections.abc import Iterator

import numpy as np

from .._data.types import Array

#: Infinities and NaNs are ordinary intermediate values in log space; callers test their results instead.
quiet = np.errstate(all="ignore")

#: Elements in one temporary array: small enough to stay in cache, large enough to hide Python's overhead.
BLOCK = 1 << 16


def chunks(length: int, width: int = 1, budget: int = 4 * BLOCK) -> Iterator[slice]:
    """Slices of an axis, such that a slice times `width` has about `budget` elements."""
    step = max(1, budget // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def running_sum(values: Array) -> Array:
    """Cumulative sums, from a leading 0."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums
