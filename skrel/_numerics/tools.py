"""Small array tools that several algorithms share."""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np

from .._data.checks import Array

#: Infinities and NaNs are ordinary intermediate values in log space; callers test their results instead.
quiet = np.errstate(all="ignore")

#: Elements in one temporary array: small enough to stay in cache, large enough to hide Python's overhead.
BLOCK = 1 << 16

Derivatives = tuple[Array, Array, Array]


def chunks(length: int, width: int = 1, budget: int = 4 * BLOCK) -> Iterator[slice]:
    """Slices of an axis, such that a slice times `width` has about `budget` elements."""
    step = max(1, budget // max(width, 1))
    return (slice(start, min(start + step, length)) for start in range(0, length, step))


def log_one_minus_exp(x: Array) -> Array:
    """log(1 - exp(x)) for x <= 0."""
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_probability(log_hazard_sum: Array) -> Array:
    """The log probability of failing, from the log of the cumulative hazard."""
    return np.where(log_hazard_sum < -40, log_hazard_sum, log_one_minus_exp(-np.exp(log_hazard_sum)))


def log_sum_exp(x: Array, axis: int = -1) -> Array:
    """As SciPy's logsumexp, whose overhead is ten times the work on the small arrays used here."""
    top = np.max(x, axis=axis, keepdims=True, initial=-np.inf)
    top = np.where(np.isfinite(top), top, 0.0)
    return np.log(np.exp(x - top).sum(axis)) + top.squeeze(axis)


@cache
def _stencil(size: int) -> Derivatives:
    axes = np.eye(size)
    pairs = [(i, j) for i in range(size) for j in range(i)]
    ahead = np.array([*axes, *(axes[i] + axes[j] for i, j in pairs)])
    # Each of these rows takes a central second difference along one line through the centre.
    lines = np.hstack([np.full((len(ahead), 1), -2.0), np.eye(len(ahead)), np.eye(len(ahead))])
    second = np.zeros((size, size, lines.shape[1]))
    second[np.diag_indices(size)] = lines[:size]
    for line, (i, j) in zip(lines[size:], pairs):
        second[i, j] = second[j, i] = (line - lines[i] - lines[j]) / 2
    points = np.vstack([np.zeros(size), ahead, -ahead])
    first = points / 2 * (np.abs(points).sum(1, keepdims=True) == 1)
    return points, first, second.reshape(size * size, -1).T


def differentiate(function: Callable[[Array], Array], at: Array, step: float = 1e-4) -> Derivatives:
    """Value, gradient and Hessian by central differences, from one call.

    `at` has shape (batch, k), and `function` maps (batch, points, k) to (batch, points).
    """
    size = at.shape[1]
    points, first, second = _stencil(size)
    values = function(at[:, None, :] + step * points)
    change = values - values[:, :1]
    return values[:, 0], change @ first / step, (change @ second).reshape(-1, size, size) / step**2


def condense(values: Array, weights: Array, width: float) -> tuple[Array, Array]:
    """Few weighted points that give the same sum of any function smooth on the scale of `width`.

    Each bin becomes its two-point Gauss rule, so the relative error is about ``width**4 / 4000``.
    """
    _, cell = np.unique(np.floor(values / width), return_inverse=True)
    total = np.bincount(cell, weights)
    mean = np.bincount(cell, weights * values) / total
    offset = values - mean[cell]
    variance = np.bincount(cell, weights * offset * offset) / total
    spread = variance > (1e-9 * width) ** 2
    lean = np.bincount(cell, weights * offset * offset * offset) / total / np.where(spread, 2 * variance, np.inf)
    reach = np.sqrt(variance + lean * lean)
    share = (1 - lean / np.where(spread, reach, 1.0)) / 2
    return np.r_[mean + lean + reach, mean + lean - reach], np.r_[total * share, total * (1 - share)]


def solve_increasing(function: Callable[[Array], Array], low: Array, high: Array, tolerance: float) -> Array:
    """Roots of increasing functions between brackets, by false position with the Illinois rule."""
    low, high = np.array(low, float), np.array(high, float)
    at_low, at_high = function(low), function(high)
    last = np.zeros(low.shape)
    for iteration in range(200):
        if not (high - low > tolerance * (1 + np.abs(low))).any():
            break
        share = at_low / (at_low - at_high)
        halve = ~((share >= 0) & (share <= 1) & np.isfinite(at_high)) | (iteration % 4 == 3)
        middle = low + (high - low) * np.where(halve, 0.5, np.clip(share, 1e-6, 1 - 1e-6))
        value = function(middle)
        side = np.sign(value)
        keep = np.where(side == last, 0.5, 1.0)
        low, at_low = np.where(side <= 0, middle, low), np.where(side <= 0, value, at_low * keep)
        high, at_high = np.where(side >= 0, middle, high), np.where(side >= 0, value, at_high * keep)
        last = side
    return (low + high) / 2
