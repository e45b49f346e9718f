"""The right-censored Weibull fit as one equation in the shape: a fast path beside the general engine."""

from typing import Any, NamedTuple

import numpy as np

from ..._data.types import Array
from ..._numerics.arrays import BLOCK, chunks


class WeibullRoot(NamedTuple):
    """A fit, with the mean and variance of log time when each row is weighted by its cumulative hazard."""

    shape: Array
    log_scale: Array
    centre: Array
    variance: Array
    failure_mean: Array  #: of log time


def solve_weibull(log_time: Array, failed: Array, weight: Array | None = None) -> WeibullRoot:
    """Fit one sample, or one for each row of a 2-D `weight`. An estimate must exist for each.

    The shape solves mean(shape) - failure_mean = 1 / shape, whose two sides cross exactly once.
    """
    top = log_time.max()
    offset = log_time - top
    failures = np.count_nonzero(failed) if weight is None else weight @ failed
    target = (np.einsum("i,i", offset, failed) if weight is None else weight @ (offset * failed)) / failures
    highest = 0.0
    if weight is not None and weight.ndim == 2:  # a resample may lack the oldest units
        highest = np.where(weight > 0, offset, -np.inf).max(1)
    low = 1 / (highest - target)
    high = np.inf * low
    shape = 1.5 * low
    if offset.size > 8 * BLOCK and weight is None:
        shape = _shape_of_subsample(log_time, failed) or shape
    for _ in range(100):
        total, mean, variance = _hazard_moments(offset, weight, shape, highest)
        below = (mean - target) * shape < 1
        low = np.where(below, shape, low)
        high = np.where(below, high, shape)
        # Only the mean is linearised; 1 / shape is kept exact, which leaves a quadratic.
        linear = mean - target - variance * shape
        root = np.sqrt(linear * linear + 4 * variance)
        proposal = np.where(linear > 0, 2 / (linear + root), (root - linear) / (2 * variance))
        change = proposal - shape
        if (np.abs(change) <= 1e-6 * shape).all():
            break
        inside = (proposal >= low * (1 - 1e-6)) & (proposal <= high * (1 + 1e-6))
        shape = np.where(inside, proposal, np.minimum(np.sqrt(low * high), 4 * low))
    # Convergence is quadratic, so a last step taken without a new pass leaves an error near 1e-12.
    log_total = np.log(total / failures) + shape * highest + change * (mean + change * variance / 2)
    return WeibullRoot(proposal, top + log_total / proposal, top + mean + change * variance, variance, top + target)


def _shape_of_subsample(log_time: Array, failed: Array) -> Array | None:
    every = slice(None, None, len(log_time) // (BLOCK // 4))
    log_time = log_time[every]
    failed = failed[every]
    enough = np.count_nonzero(log_time[failed] < log_time.max()) > 30
    return solve_weibull(log_time, failed).shape if enough else None


def _hazard_moments(offset: Array, weight: Array | None, shape: Array, highest: Array | float) -> tuple[Any, ...]:
    total = first = second = np.float64(0)
    for part in chunks(len(offset), 1, BLOCK // 4):
        values = offset[part]
        if shape.ndim:
            terms = np.exp(np.minimum(shape[:, None] * (values - np.reshape(highest, (-1, 1))), 0))
        else:
            terms = np.exp(shape * values)
        if weight is not None:
            terms *= weight[..., part]
        total = total + terms.sum(-1)
        first = first + terms @ values
        second = second + terms @ (values * values)
    mean = first / total
    return total, mean, np.maximum(second / total - mean * mean, 0)
