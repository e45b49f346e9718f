"""Turnbull's estimate for interval-censored, left-truncated data, in time and memory linear in the rows.

In the jumps of the cumulative hazard the log-likelihood is concave:

    -sum(survivors * jumps) + sum over failures of weight * log(1 - exp(-gain over the failure's interval)).

It is maximised by EM steps, which settle exact failures, alternating with steps of the iterative convex
minorant, which find the few intervals that carry mass.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import isotonic_regression

from ..._data.checks import TIE
from ..._data.observations import Observations
from ..._data.types import Array
from ..._numerics.arrays import quiet, running_sum
from ..._numerics.risk_sets import distinct_times, weight_from
from ...exceptions import NotEstimableError
from .curve import StepCurve

#: The covariance is a dense matrix, so it is found only for curves with at most this many steps.
MOST_STEPS = 2000


class _Problem(NamedTuple):
    survivors: Array  #: the weight known to have come through each candidate
    first: Array  #: a failure lies in one of the candidates first, ..., last - 1
    last: Array
    weight: Array

    def gains(self, jumps: Array) -> Array:
        total = running_sum(jumps)
        return total[self.last] - total[self.first]

    def value(self, jumps: Array, gains: Array) -> float:
        return self.weight @ np.log(-np.expm1(-gains)) - self.survivors @ jumps

    def at_ends(self, values: Array) -> tuple[Array, Array]:
        size = len(self.survivors) + 1
        return np.bincount(self.first, values, size), np.bincount(self.last, values, size)

    def covering(self, values: Array) -> Array:
        """For each candidate, the sum over the failures that may lie in it."""
        opening, closing = self.at_ends(values)
        return np.maximum(np.cumsum(opening - closing)[:-1], 0)


@quiet
def turnbull(data: Observations) -> StepCurve:
    """Each jump is placed at the upper end of the interval that holds it."""
    failures = data.take(data.failed)
    times = _candidates(data, failures)
    just_before = times * (1 - TIE)
    passed = np.where(data.exact, data.lower * (1 - 3 * TIE), data.lower)
    present = survivors = weight_from(passed, data.weight, just_before)
    if data.entry is not None:
        survivors = present - weight_from(data.entry, data.weight, just_before)
    final = survivors <= 1e-12 * present

    # A failure that may lie in a final candidate, which nobody survives, is certain and drops out.
    first = _position(just_before, passed[data.failed])
    last = _position(just_before, failures.uppers)
    finals = running_sum(final)
    others = running_sum(~final).astype(np.int64)
    open_ = finals[last] == finals[first]
    pairs, cell = np.unique(others[first[open_]] * len(others) + others[last[open_]], return_inverse=True)
    problem = _Problem(
        survivors[~final], pairs // len(others), pairs % len(others), np.bincount(cell, failures.weights[open_])
    )
    jumps = np.full(len(times), np.inf)
    jumps[~final] = _maximise(problem) if len(pairs) else 0

    kept = jumps > 0
    reached = np.r_[0, np.cumsum(kept[~final])]
    matrix = None
    if kept.sum() <= MOST_STEPS:
        position = np.r_[0, np.cumsum(~final[kept])]
        matrix = _covariance(problem, jumps[~final], reached)[np.ix_(position, position)]
    return StepCurve(
        times[kept],
        jumps[kept],
        _expected_at_risk(survivors, jumps, first, last, failures.weights)[kept],
        matrix=matrix,
        **_room(times[kept], data, failures),
    )


def _room(times: Array, data: Observations, failures: Observations) -> dict[str, Array]:
    """How early and how late each jump may lie: within the intervals that hold it, but not past its neighbours.

    On a fixed schedule that is from one inspection to the next. Where each unit has its own dates it is about a
    step each way, which is also how uncertain the place of a step is.
    """
    opens = times.copy()
    closes = times.copy()
    inexact = failures.take(~failures.exact)
    if len(inexact):
        by_upper = np.argsort(inexact.uppers)
        earliest_lower = np.r_[np.minimum.accumulate(inexact.lower[by_upper][::-1])[::-1], np.inf]
        opens = np.minimum(opens, earliest_lower[np.searchsorted(inexact.uppers[by_upper], times * (1 - TIE))])
        by_lower = np.argsort(inexact.lower)
        latest_upper = np.r_[0, np.maximum.accumulate(inexact.uppers[by_lower])]
        closes = np.maximum(closes, latest_upper[np.searchsorted(inexact.lower[by_lower], times * (1 - TIE))])
    # The next jump has its mass after the last record of a working unit before it.
    working = np.r_[0, np.sort(np.where(data.exact, data.lower * (1 - 3 * TIE), data.lower))]
    next_begins = np.r_[working[np.searchsorted(working, times[1:] * (1 - TIE)) - 1], np.inf]
    return {
        "opens": np.maximum(opens, np.r_[0, times[:-1]][: len(times)]),
        "closes": np.maximum(np.minimum(closes, next_begins), times),
    }


def _position(grid: Array, values: Array) -> Array:
    """How many grid points lie at or below each value. Sorting first keeps the search in cache."""
    order = np.argsort(values)
    position = np.empty(len(values), np.int64)
    position[order] = np.searchsorted(grid, values[order], side="right")
    return position


def _candidates(data: Observations, failures: Observations) -> Array:
    """Upper ends of the intervals that can hold mass: from a lower end to the next upper end or entry."""
    ends = failures.uppers if data.entry is None else np.r_[failures.uppers, data.entry[data.entry > 0]]
    ends = distinct_times(ends, np.ones(len(ends)))[0]
    lower = np.sort(np.where(data.exact, data.lower * (1 - 3 * TIE), data.lower))
    opened = np.searchsorted(lower, ends * (1 - TIE))
    open_failures = weight_from(failures.uppers, None, ends * (1 - TIE)) - weight_from(
        np.where(failures.exact, failures.lower * (1 - 3 * TIE), failures.lower), None, ends * (1 - TIE)
    )
    return ends[(np.diff(opened, prepend=0) > 0) & (open_failures > 0)]


def _maximise(problem: _Problem) -> Array:
    survivors = problem.survivors
    weight = problem.weight
    involved = problem.covering(weight)
    jumps = problem.covering(weight / (problem.last - problem.first)) / (survivors + involved / 2)
    for _ in range(5000):
        pull = problem.covering(weight / np.expm1(problem.gains(jumps)))
        slack = pull / survivors - 1  # 0 where there is mass at the maximum, and negative where there is none
        if slack.max() < 1e-7 and np.abs(slack) @ jumps < 1e-9 * (1 + jumps.sum()):
            return np.where((slack < -1e-5) | (jumps < 1e-13), 0, jumps)
        jumps = _convex_minorant_step(problem, jumps * (pull + involved) / (survivors + involved))
    raise NotEstimableError("Turnbull's estimate did not converge. Round the ages to fewer values, or fit a family.")


def _convex_minorant_step(problem: _Problem, jumps: Array) -> Array:
    """Newton's step in the cumulative hazard with a diagonal Hessian, kept increasing and uphill."""
    gains = problem.gains(jumps)
    odds = 1 / np.expm1(gains)
    opening, closing = problem.at_ends(problem.weight * odds)
    gradient = (closing - opening)[1:] + np.diff(problem.survivors, append=0)
    curvature = np.add(*problem.at_ends(problem.weight * odds * (1 + odds)))[1:] + 1e-9 * problem.survivors
    total = isotonic_regression(np.cumsum(jumps) + gradient / curvature, weights=curvature).x
    step = np.diff(np.maximum(total, 0), prepend=0) - jumps
    value = problem.value(jumps, gains)
    for share in 0.5 ** np.arange(20):
        trial = jumps + share * step
        if problem.value(trial, problem.gains(trial)) >= value - 1e-14 * abs(value):
            return trial
    return jumps


def _covariance(problem: _Problem, jumps: Array, reached: Array) -> Array:
    """The inverse of the observed information about the cumulative hazard at the steps that have mass."""
    odds = 1 / np.expm1(problem.gains(jumps))
    size = reached[-1] + 1
    cells = reached[problem.first] * size + reached[problem.last]
    links = np.bincount(cells, problem.weight * odds * (1 + odds), size * size).reshape(size, size)
    information = np.diag(links.sum(0) + links.sum(1)) - links - links.T
    # With late entry the data can leave a step free. The small addition gives it, and only it, a huge variance.
    information = information + np.diag(1e-11 * (1 + np.diag(information)))
    return np.pad(np.linalg.inv(information[1:, 1:]), (1, 0))


def _expected_at_risk(survivors: Array, jumps: Array, first: Array, last: Array, weight: Array) -> Array:
    """Those known to survive each candidate, and the failures expected in it or later in their intervals."""
    at_risk = survivors.copy()
    breaks = np.r_[0, np.flatnonzero(np.isinf(jumps)) + 1, len(jumps)]
    for start, stop in pairwise(np.unique(breaks)):  # with late entry the curve starts again after a final jump
        inside = (first >= start) & (first < stop)
        part = _Problem(
            survivors[start:stop], first[inside] - start, np.minimum(last[inside], stop) - start, weight[inside]
        )
        survival = np.exp(-running_sum(jumps[start:stop]))
        density = part.weight / (survival[part.first] - survival[part.last])
        at_risk[start:stop] += survival[:-1] * part.covering(density) - part.covering(density * survival[part.last])
    return at_risk
