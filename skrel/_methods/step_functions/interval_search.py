"""Find the jumps that maximise an `IntervalLikelihood`.

EM steps, which settle exact failures, alternate with steps of the iterative convex minorant, which find the few
candidates that carry mass. That takes hundreds of passes over the failures. Where they far outnumber the jumps, most
passes are made over a small stand-in. It only proposes: the whole likelihood accepts each step and ends the search.
"""

import numpy as np
from scipy.optimize import isotonic_regression

from ..._data.types import Array
from ..._numerics.arrays import running_sum
from ...exceptions import NotEstimableError
from .interval_likelihood import IntervalLikelihood, Point

#: A stand-in saves time from this many distinct intervals, in all and for each jump.
_MANY_INTERVALS = 10_000
_MANY_FOR_EACH_JUMP = 25
#: The failures that a stand-in keeps at each edge of a candidate. With half as many, its steps overshoot.
_KEPT_AT_EACH_EDGE = 25
#: A stand-in is too rough to remove more than nine tenths of the error, which it does within this many steps.
_ERROR_LEFT = 0.1
_STEPS_ON_A_STAND_IN = 100
#: About a dozen stand-ins reach the maximum. If this many have not, they do not suit the data.
_MOST_STAND_INS = 30
#: In the odds on surviving an interval. It is far less than the standard error of any one jump.
_HARMLESS_CHANGE = 1e-3
#: Its multiples are spread evenly between whole numbers, so they pick a fair sample without a seed.
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def best_jumps(likelihood: IntervalLikelihood) -> Array:
    """The maximum, known by its slack: that is 0 at a candidate with mass, and negative at one with none."""
    spread_evenly = likelihood.covering(likelihood.weight / (likelihood.last - likelihood.first))
    point = likelihood.at(spread_evenly / (likelihood.survivors + likelihood.involved / 2))
    stand_ins = 0
    for _ in range(5000):
        jumps = point.jumps
        pull = likelihood.pull(point)
        slack = pull / likelihood.survivors - 1
        if slack.max() < 1e-7 and np.abs(slack) @ jumps < 1e-9 * (1 + jumps.sum()):
            return _without_traces(likelihood, point, slack)
        is_large = len(likelihood.weight) >= max(_MANY_INTERVALS, _MANY_FOR_EACH_JUMP * int(np.count_nonzero(jumps)))
        better = None
        if is_large and stand_ins < _MOST_STAND_INS:
            stand_ins += 1
            better = _step_by_stand_in(likelihood, point, slack)
        point = better or _plain_step(likelihood, jumps, pull)
    raise NotEstimableError("Turnbull's estimate did not converge. Round the ages to fewer values, or fit a family.")


def _without_traces(likelihood: IntervalLikelihood, point: Point, slack: Array) -> Array:
    """Jumps that were on their way to 0 go there, unless a failure needs them. One of little weight can."""
    cleared = likelihood.at(np.where((slack < -1e-5) | (point.jumps < 1e-13), 0, point.jumps))
    is_starved = cleared.odds > (1 + _HARMLESS_CHANGE) * (point.odds + _HARMLESS_CHANGE)
    return np.where(likelihood.covering(is_starved.astype(float)) > 0, point.jumps, cleared.jumps)


def _plain_step(likelihood: IntervalLikelihood, jumps: Array, pull: Array) -> Point:
    """An EM step, and then Newton's in the cumulative hazard with a diagonal Hessian, kept increasing."""
    survivors = likelihood.survivors
    point = likelihood.at(jumps * (pull + likelihood.involved) / (survivors + likelihood.involved))
    slopes = likelihood.weight * point.odds
    opening, closing = likelihood.at_ends(slopes)
    gradient = (closing - opening)[1:] + np.diff(survivors, append=0)
    curvature = np.add(*likelihood.at_ends(slopes * (1 + point.odds)))[1:] + 1e-9 * survivors
    total = isotonic_regression(np.cumsum(point.jumps) + gradient / curvature, weights=curvature).x
    return _uphill(likelihood, point, np.diff(np.maximum(total, 0), prepend=0)) or point


def _uphill(likelihood: IntervalLikelihood, start: Point, goal: Array) -> Point | None:
    """The goal, or the first of ever shorter steps towards it that is no worse than the start, but for rounding."""
    value = likelihood.value(start)
    step = goal - start.jumps
    for share in 0.5 ** np.arange(20):
        trial = likelihood.at(start.jumps + share * step)
        if likelihood.value(trial) >= value - 1e-14 * abs(value):
            return trial
    return None


def _step_by_stand_in(likelihood: IntervalLikelihood, point: Point, slack: Array) -> Point | None:
    """Climb a likelihood of few candidates and few failures, whose slack at this point is that of the whole."""
    chosen = _promising(point.jumps, slack)
    stand_in = _thinned(likelihood, point, chosen)
    moved = stand_in.at(point.jumps[chosen])
    stand_in.survivors = stand_in.pull(moved) / (1 + slack[chosen])
    if not ((stand_in.survivors > 0) & (stand_in.survivors < np.inf)).all():  # it has no maximum
        return None
    enough = _ERROR_LEFT * np.array([slack.max(), np.abs(slack) @ point.jumps])
    for _ in range(_STEPS_ON_A_STAND_IN):
        pull = stand_in.pull(moved)
        left = pull / stand_in.survivors - 1
        if left.max() < enough[0] and np.abs(left) @ moved.jumps < enough[1]:
            break
        moved = _plain_step(stand_in, moved.jumps, pull)
    goal = np.zeros(len(chosen))
    goal[chosen] = moved.jumps
    return _uphill(likelihood, point, goal)


def _promising(jumps: Array, slack: Array) -> Array:
    """The candidates with mass, and between each two of them the one that would gain most from some."""
    has_mass = jumps > 0
    best_of_gap = np.maximum.reduceat(slack, np.r_[0, np.flatnonzero(has_mass)])
    return has_mass | ((slack > 0) & (slack == best_of_gap[np.cumsum(has_mass)]))


def _thinned(likelihood: IntervalLikelihood, point: Point, chosen: Array) -> IntervalLikelihood:
    """Over the chosen candidates, with a sample of the failures that are weighted to stand for all.

    A failure's chance is its share of the gradient at its two ends, so every edge keeps those that hold it in place.
    """
    position = running_sum(chosen).astype(np.int64)
    slopes = likelihood.weight * point.odds
    at_edge = np.bincount(position, np.add(*likelihood.at_ends(slopes)))
    rate = (_KEPT_AT_EACH_EDGE / at_edge)[position]
    chance = slopes * (rate.take(likelihood.first) + rate.take(likelihood.last))
    multiples = np.arange(len(chance)) * _GOLDEN_RATIO
    kept = np.flatnonzero(multiples - np.floor(multiples) < chance)
    return IntervalLikelihood(
        likelihood.survivors[chosen],
        position[likelihood.first[kept]],
        position[likelihood.last[kept]],
        likelihood.weight[kept] / np.minimum(chance[kept], 1),
    )
