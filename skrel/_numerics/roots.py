"""Solve a batch of monotone equations at once."""

from collections.abc import Callable

import numpy as np

from .._data.types import Array


def solve_increasing(
    function: Callable[[Array], Array], low: Array, high: Array, tolerance: float, close_enough: float = 0.0
) -> Array:
    """Roots of increasing functions between brackets, by false position with the Illinois rule.

    It ends when each bracket is within `tolerance`, or has met a value within `close_enough` of 0.
    """
    low = np.array(low, float)
    high = np.array(high, float)
    at_low = function(low)
    at_high = function(high)
    last_side = np.zeros(low.shape)
    for iteration in range(200):
        if not (high - low > tolerance * (1 + np.abs(low))).any():
            break
        share = at_low / (at_low - at_high)
        usable = (share >= 0) & (share <= 1) & np.isfinite(at_high)
        # An occasional halving bounds the work on a function that is far from straight.
        halve = ~usable | (iteration % 4 == 3 and (iteration > 4 or not close_enough))
        middle = low + (high - low) * np.where(halve, 0.5, share.clip(1e-6, 1 - 1e-6))
        value = function(middle)
        side = np.where(np.abs(value) <= close_enough, 0, np.sign(value))
        keep = np.where(side == last_side, 0.5, 1.0)  # an end that stays twice running counts for half
        is_low = side <= 0
        is_high = side >= 0
        low = np.where(is_low, middle, low)
        at_low = np.where(is_low, value, at_low * keep)
        high = np.where(is_high, middle, high)
        at_high = np.where(is_high, value, at_high * keep)
        last_side = side
    return (low + high) / 2
