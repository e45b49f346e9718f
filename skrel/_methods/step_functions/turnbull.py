"""Turnbull's estimate for interval-censored, left-truncated data, in memory linear in the rows.

This file turns the rows into an `interval_likelihood`, and the jumps from `interval_search` into a curve.
"""

from itertools import pairwise

import numpy as np

from ..._data.checks import TIE
from ..._data.observations import Observations
from ..._data.types import Array
from ..._numerics.arrays import chunks, quiet, running_sum
from ..._numerics.risk_sets import starts_anew, weight_from
from .curve import StepCurve
from .interval_likelihood import IntervalLikelihood
from .interval_search import best_jumps

#: The covariance is a dense matrix, so it is found only for curves with at most this many steps.
MOST_STEPS = 2000


@quiet
def turnbull(data: Observations) -> StepCurve:
    """Each jump is placed at the upper end of the interval that holds it."""
    failures = data.take(np.flatnonzero(data.failed))
    working = _last_working(data)
    working.sort()
    times = _candidates(data, failures, working)
    just_before = times * (1 - TIE)
    if data.weight is None:
        present = len(working) - np.searchsorted(working, just_before).astype(float)
    else:
        present = weight_from(_last_working(data), data.weight, just_before)
    survivors = present if data.entry is None else present - weight_from(data.entry, data.weight, just_before)
    final = survivors <= 1e-12 * present
    first = _position(just_before, _last_working(failures))
    last = _position(just_before, failures.uppers)
    whole = IntervalLikelihood(survivors, *_merged(first, last, failures.weight))

    likelihood = _without_finals(whole, final)
    jumps = np.full(len(times), np.inf)
    jumps[~final] = best_jumps(likelihood) if len(likelihood.weight) else 0

    kept = jumps > 0
    reached = np.r_[0, np.cumsum(kept[~final])]
    matrix = None
    if kept.sum() <= MOST_STEPS:
        position = np.r_[0, np.cumsum(~final[kept])]
        matrix = _covariance(likelihood, jumps[~final], reached)[np.ix_(position, position)]
    earliest, latest = _reach_of_intervals(failures, first, last, len(times))
    opens, closes = _room(times[kept], earliest[kept], latest[kept], working)
    at_risk = _expected_at_risk(whole, jumps)[kept]
    return StepCurve(times[kept], jumps[kept], at_risk, matrix=matrix, opens=opens, closes=closes)


def _last_working(data: Observations) -> Array:
    """The lower ends. That of an exact failure is moved to before the ages that tie with it."""
    ages = data.lower.copy()
    ages[data.exact] *= 1 - 3 * TIE
    return ages


def _candidates(data: Observations, failures: Observations, working: Array) -> Array:
    """Upper ends of the intervals that can hold mass: from a lower end to the next upper end or entry."""
    uppers = np.sort(failures.uppers)
    ends = uppers if data.entry is None else np.sort(np.r_[uppers, data.entry[data.entry > 0]])
    ends = ends[starts_anew(ends)]
    just_before = ends * (1 - TIE)
    follows_a_lower_end = np.diff(np.searchsorted(working, just_before), prepend=0) > 0
    if data.entry is None:  # every end is then that of some failure
        return ends[follows_a_lower_end]
    failures_begun = np.searchsorted(np.sort(_last_working(failures)), just_before)
    return ends[follows_a_lower_end & (failures_begun > np.searchsorted(uppers, just_before))]


def _position(grid: Array, values: Array) -> Array:
    """How many grid points lie at or below each value. Sorting a block first keeps its search in cache."""
    position = np.empty(len(values), np.int64)
    for part in chunks(len(values)):
        order = np.argsort(values[part])
        position[part][order] = np.searchsorted(grid, values[part][order], side="right")
    return position


def _merged(first: Array, last: Array, weight: Array | None) -> tuple[Array, Array, Array]:
    """Failures that span the same candidates as one, with their total weight."""
    size = last.max(initial=0) + 1
    if weight is None:  # counting needs only a sort, which is several times as fast as finding the order
        pairs, total = np.unique(first * size + last, return_counts=True)
    else:
        pairs, cell = np.unique(first * size + last, return_inverse=True)
        total = np.bincount(cell, weight)
    return *np.divmod(pairs, size), total.astype(float)


def _without_finals(whole: IntervalLikelihood, final: Array) -> IntervalLikelihood:
    """A failure that may lie in a final candidate, which nobody survives, is certain and drops out."""
    finals = running_sum(final)
    position = running_sum(~final).astype(np.int64)
    uncertain = finals[whole.last] == finals[whole.first]
    first = position[whole.first[uncertain]]
    last = position[whole.last[uncertain]]
    return IntervalLikelihood(whole.survivors[~final], first, last, whole.weight[uncertain])


def _reach_of_intervals(failures: Observations, first: Array, last: Array, size: int) -> tuple[Array, Array]:
    """For each candidate, the least lower end of the intervals that close at or after it, and the greatest upper
    end of those that open before it. Exact failures have no interval."""
    earliest = np.full(size + 1, np.inf)
    latest = np.zeros(size + 1)
    exact = failures.exact
    np.minimum.at(earliest, last, np.where(exact, np.inf, failures.lower))
    np.maximum.at(latest, first, np.where(exact, 0, failures.uppers))
    return np.minimum.accumulate(earliest[::-1])[::-1][1:], np.maximum.accumulate(latest)[:-1]


def _room(times: Array, earliest: Array, latest: Array, working: Array) -> tuple[Array, Array]:
    """How early and how late each jump may lie: within the intervals that hold it, but not past its neighbours.

    On a fixed schedule that is from one inspection to the next. Where each unit has its own dates it is about a
    step each way, which is also how uncertain the place of a step is.
    """
    # The next jump has its mass after the last record of a working unit before it.
    next_begins = np.r_[working[np.searchsorted(working, times[1:] * (1 - TIE)) - 1], np.inf]
    opens = np.maximum(np.minimum(times, earliest), np.r_[0, times[:-1]][: len(times)])
    closes = np.maximum(np.minimum(latest, next_begins), times)
    return opens, closes


def _covariance(likelihood: IntervalLikelihood, jumps: Array, reached: Array) -> Array:
    """The inverse of the observed information about the cumulative hazard at the steps that have mass."""
    odds = likelihood.at(jumps).odds
    size = reached[-1] + 1
    cells = reached[likelihood.first] * size + reached[likelihood.last]
    links = np.bincount(cells, likelihood.weight * odds * (1 + odds), size * size).reshape(size, size)
    information = np.diag(links.sum(0) + links.sum(1)) - links - links.T
    # With late entry the data can leave a step free. The small addition gives it, and only it, a huge variance.
    information = information + np.diag(1e-11 * (1 + np.diag(information)))
    return np.pad(np.linalg.inv(information[1:, 1:]), (1, 0))


def _expected_at_risk(whole: IntervalLikelihood, jumps: Array) -> Array:
    """Those known to survive each candidate, and the failures expected in it or later in their intervals."""
    at_risk = whole.survivors.copy()
    breaks = np.r_[0, np.flatnonzero(np.isinf(jumps)) + 1, len(jumps)]
    for start, stop in pairwise(np.unique(breaks)):  # with late entry the curve starts again after a final jump
        inside = slice(*np.searchsorted(whole.first, [start, stop]))  # merging sorted the failures
        first = whole.first[inside] - start
        last = np.minimum(whole.last[inside], stop) - start
        part = IntervalLikelihood(whole.survivors[start:stop], first, last, whole.weight[inside])
        survival = np.exp(-running_sum(jumps[start:stop]))
        density = part.weight / (survival[part.first] - survival[part.last])
        at_risk[start:stop] += survival[:-1] * part.covering(density) - part.covering(density * survival[part.last])
    return at_risk
