"""The right-censored Weibull fit as one equation in the shape: a fast path beside the general engine.

Weight each row by its cumulative hazard. The shape then solves mean - failure_mean = 1 / shape, for two means of log
time. The sides cross exactly once, if an estimate exists. One sample is solved in scalars, which cost a tenth as much
as the smallest arrays, and a batch of resamples in arrays.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._data.blocks import BLOCK_ROWS, row_blocks
from ..._data.checks import TIE
from ..._data.types import Array
from ...exceptions import NotEstimableError

#: From this many rows it pays to start from a rough fit.
_MANY_ROWS = 16 * BLOCK_ROWS
#: Most samples take three steps. With one age far above the rest, steps can swing between the ends of the bracket, so
#: after this many every other one is a bisection.
_TRUSTED_STEPS = 6
_MOST_STEPS = 200
_NOT_CONVERGED = "The Weibull fit did not converge. Check the greatest ages for a slip, or fix the shape."


class WeibullRoot(NamedTuple):
    """A fit, with the mean and variance of log time when each row is weighted by its cumulative hazard."""

    shape: float
    log_scale: float
    centre: float
    variance: float
    failure_mean: float  #: of log time


def solve_weibull(time: Array, failed: Array, weight: Array | None = None) -> WeibullRoot:
    """Fit one sample."""
    offset = np.log(time)
    top = offset.max()
    offset -= top
    failures = np.count_nonzero(failed) if weight is None else weight @ failed
    target = (np.einsum("i,i", offset, failed) if weight is None else weight @ (offset * failed)) / failures
    low = -1 / target
    high = np.inf
    shape = 1.5 * low
    if len(time) > _MANY_ROWS and weight is None:
        shape = _rough_shape(time, failed, offset, target) or shape
    for step in range(_MOST_STEPS):
        total, mean, variance, skew = _hazard_moments(offset, weight, shape)
        if (mean - target) * shape < 1:
            low = shape
        else:
            high = shape
        proposal = _next_shape(shape, mean - target, variance, skew)
        change = proposal - shape
        if abs(change) <= 1e-5 * shape:
            break
        is_inside = low * (1 - 1e-6) <= proposal <= high * (1 + 1e-6)
        shape = proposal if is_inside and _is_trusted(step) else min(math.sqrt(low * high), 4 * low)
    else:
        raise NotEstimableError(_NOT_CONVERGED)
    # Convergence is cubic, so a last step taken without a new pass leaves an error near that of rounding.
    log_total = np.log(total / failures) + change * (mean + change * variance / 2)
    centre = top + mean + change * (variance + change * skew / 2)
    return WeibullRoot(proposal, top + log_total / proposal, centre, max(variance + change * skew, 0), top + target)


def _is_trusted(step: int) -> bool:
    return step < _TRUSTED_STEPS or step % 2 == 1


def _next_shape(shape: float, excess: float, variance: float, skew: float) -> float:
    """The mean's slope is the variance, whose own is the skew. Near the root, the slope halfway there does better."""
    proposal = _crossing(shape, excess, variance)
    bend = skew * (proposal - shape) / 2
    return _crossing(shape, excess, variance + bend) if abs(bend) < variance / 2 else proposal


def _crossing(shape: float, excess: float, slope: float) -> float:
    """The s at which excess + slope * (s - shape) = 1 / s, by the form of the quadratic's root that does not cancel."""
    linear = excess - slope * shape
    root = math.sqrt(linear * linear + 4 * slope)
    return 2 / (linear + root) if linear > 0 else (root - linear) / (2 * slope)


def _rough_shape(time: Array, failed: Array, offset: Array, target: float) -> float | None:
    """A start that is good to about six digits: a subsample's fit, and one step over all the rows in short floats."""
    every = slice(None, None, len(time) // BLOCK_ROWS)
    time = time[every]
    failed = failed[every]
    has_enough_failures = np.count_nonzero(time[failed] < time.max() * (1 - TIE)) > 30
    if not has_enough_failures:
        return None
    shape = solve_weibull(time, failed).shape
    _, mean, variance, skew = _hazard_moments(offset, None, shape, np.float32)
    proposal = _next_shape(shape, mean - target, variance, skew)
    return proposal if 0 < proposal < np.inf else shape


def _hazard_moments(
    offset: Array, weight: Array | None, shape: float, dtype: type = float
) -> tuple[float, float, float, float]:
    """The total hazard, and the mean and the second and third central moments of the offsets that it weights."""
    total = first = second = third = np.float64(0)
    for rows in row_blocks(len(offset)):
        values: Array = offset[rows].astype(dtype, copy=False)
        terms = np.exp(float(shape) * values)
        if weight is not None:
            terms *= weight[rows]
        squares = values * values
        total += terms.sum()
        first += terms.dot(values)
        second += terms.dot(squares)
        third += terms.dot(squares * values)
    mean = first / total
    variance = max(second / total - mean * mean, np.float64(0))
    return total, mean, variance, third / total - mean * (3 * variance + mean * mean)


def solve_resamples(time: Array, failed: Array, weights: Array) -> tuple[Array, Array]:
    """The shape and the log scale for each row of `weights`."""
    top = np.log(time.max())
    offset = np.log(time) - top
    powers = np.vander(offset, 3, increasing=True)
    failures = weights @ failed
    target = weights @ (offset * failed) / failures
    highest = np.where(weights > 0, offset, -np.inf).max(1)  # a resample may lack the oldest units
    below_highest = np.minimum(offset - highest[:, None], 0)
    low = 1 / (highest - target)
    high = np.inf * low
    shape = 1.5 * low
    for step in range(_MOST_STEPS):
        total, first, second = ((weights * np.exp(shape[:, None] * below_highest)) @ powers).T
        mean = first / total
        variance = np.maximum(second / total - mean * mean, 0)
        is_below = (mean - target) * shape < 1
        low = np.where(is_below, shape, low)
        high = np.where(is_below, high, shape)
        linear = mean - target - variance * shape  # as in `_crossing`
        root = np.sqrt(linear * linear + 4 * variance)
        proposal = np.where(linear > 0, 2 / (linear + root), (root - linear) / (2 * variance))
        change = proposal - shape
        is_settled = np.abs(change) <= 1e-6 * shape
        if is_settled.all():
            break
        is_inside = (proposal >= low * (1 - 1e-6)) & (proposal <= high * (1 + 1e-6))
        follows_step = is_settled | (is_inside & _is_trusted(step))
        shape = np.where(follows_step, proposal, np.minimum(np.sqrt(low * high), 4 * low))
    else:
        raise NotEstimableError(_NOT_CONVERGED)
    # Convergence is quadratic here, so the last step leaves an error near 1e-12.
    log_total = np.log(total / failures) + shape * highest + change * (mean + change * variance / 2)
    return proposal, top + log_total / proposal
