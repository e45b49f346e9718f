"""A posterior held as slices, whose quantiles are far more exact than those of a sample of the same size.

Each node of the outer axes is a slice, with a weight. In each, the inner parameter is held at even normal `SCORES` of
its conditional law, or at more over the same range. Every quantity must be monotone in that parameter, as one that
lengthens life makes it. The chance that a quantity lies below a value is then a weighted sum of normal probabilities,
each found by interpolating a function that is nearly straight.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._data.types import Array
from .._numerics.arrays import chunks, log_sum_exp, quiet
from .._numerics.solvers import solve_increasing
from .axis import Axis, lagrange_weights, places_at, refined, refined_masses
from .sample import FURTHEST_SCORE, Posterior, Quantity, Sample, Sampling, weighted_quantiles

#: The slices of a single outer axis are each cut into this many, in turn, until a quantile is resolved.
REFINEMENTS = (2, 8, 32)
#: Fibonacci numbers, which spread the shifts of neighbouring columns evenly.
_SHIFTS = 8
_SHIFT_STRIDE = 3
SCORES = np.linspace(-FURTHEST_SCORE, FURTHEST_SCORE, 23)
#: A slice with less of the mass cannot move a bound.
_THIN_SLICE = 1e-12
#: Stands in for an infinite value, with room to take differences.
_VAST = 1e150


def _score_step(n_scores: int) -> float:
    return 2 * FURTHEST_SCORE / (n_scores - 1)


class SlicedPosterior(Posterior):
    """A subclass sets the three attributes."""

    outer: Sequence[Axis]  #: two at most
    log_marginal: Array  #: the log mass of each slice, up to a constant, with a dimension for each outer axis
    scored_points: Array  #: of shape (*log_marginal.shape, scores, parameters)

    def marginal(self, times: int, which: int = 0) -> Array:
        """The masses along one outer axis, with each cell cut into that many."""
        log_mass = np.moveaxis(self.log_marginal, which, 0)
        return refined_masses(log_sum_exp(log_mass.reshape(len(log_mass), -1)), times)

    @quiet
    def outer_quantiles(self, probabilities: Array, which: int = 0) -> Array:
        times = REFINEMENTS[-1]
        return self.outer[which].at(places_at(self.marginal(times, which), special.ndtri(probabilities)) / times)

    def slices(self, times: int) -> tuple[Array, Array]:
        """Their points and their weights. A single outer axis is refined that many times."""
        if not self.outer:
            return self.scored_points, np.ones(())
        if len(self.outer) == 1:
            return refined(self.scored_points, times), self.marginal(times)
        # With two the slices are many already. Each column is shifted instead, as in a lattice rule, so that a quantity
        # that changes fast along the first axis is not read off a few steps.
        rows, columns = np.indices(self.log_marginal.shape)
        shifted = rows * _SHIFTS + columns * _SHIFT_STRIDE % _SHIFTS, columns
        weight = refined_masses(self.log_marginal, _SHIFTS) * special.softmax(self.log_marginal).sum(0)
        return refined(self.scored_points, _SHIFTS)[shifted], weight[shifted] / weight[shifted].sum()

    def points_at(self, scores: Array) -> Array:
        """The points at which each parameter, given those before it, has these normal scores."""
        points, weight = self.slices(REFINEMENTS[-1])
        chosen = np.zeros(len(scores), int)
        for axis, size in enumerate(weight.shape):
            mass = weight.reshape(-1, size, int(np.prod(weight.shape[axis + 1 :]))).sum(2) + 1e-300
            below = np.cumsum(mass, axis=1) / mass.sum(1, keepdims=True)
            # Each row of conditional probabilities is raised by its number, so that one search serves all.
            in_order = (below + np.arange(len(below))[:, None]).ravel()
            share = special.ndtr(np.clip(scores[:, axis], -FURTHEST_SCORE, FURTHEST_SCORE))
            chosen = np.searchsorted(in_order, chosen + share)
        n_scores = points.shape[-2]
        position = (np.clip(scores[:, -1], -FURTHEST_SCORE, FURTHEST_SCORE) + FURTHEST_SCORE) / _score_step(n_scores)
        nodes, weights = lagrange_weights(n_scores, position, 4)
        nearest = points.reshape(-1, *points.shape[-2:])[chosen[:, None], nodes]
        between = np.einsum("dn,dnp->dp", weights, nearest)
        return np.clip(between, nearest.min(1), nearest.max(1))  # a cubic can swing in a heavy tail

    @quiet
    def sample(self, sampling: Sampling) -> Sample:
        return sampling.through(self.points_at, len(self.outer) + 1)

    @quiet
    def quantiles(self, quantity: Quantity, probabilities: Array) -> Array:
        found = np.empty((len(probabilities), quantity.n_cases))
        is_pending = np.ones(quantity.n_cases, bool)
        for times in REFINEMENTS if len(self.outer) == 1 else [1]:
            pending = np.flatnonzero(is_pending)
            if not len(pending):
                break
            points, weight = self.slices(times)
            matters = weight > _THIN_SLICE
            points = points[matters].reshape(-1, points.shape[-1])
            weight = weight[matters]
            for part in chunks(len(pending), len(points) * quantity.cost):
                cases = pending[part]
                values = quantity.at(points, cases).reshape(len(cases), len(weight), -1)
                found[:, cases], is_pending[cases] = _sliced_quantiles(_rising(values, weight), weight, probabilities)
        return found


def _rising(values: Array, weight: Array) -> Array:
    """The scores are symmetric, so a quantity that falls with them can be read backwards."""
    values = np.fmax(np.fmin(values, _VAST), -_VAST)  # NaN, a life that is too long to compute, becomes vast
    falls = np.sign(values[..., -1] - values[..., 0]) @ weight < 0
    values[falls] = values[falls, :, ::-1]
    return values


def _sliced_quantiles(values: Array, weight: Array, probabilities: Array) -> tuple[Array, Array]:
    """Quantiles, of shape (probabilities, cases), from values of shape (cases, slices, scores).

    The second result marks the cases that need more slices, because they change too fast from one to the next.
    """
    goal = special.ndtri(probabilities)[:, None]
    n_scores = values.shape[-1]
    between_scores = (np.arange(n_scores - 1) + 0.5) * _score_step(n_scores) - FURTHEST_SCORE
    cells = np.diff(special.ndtr(between_scores), prepend=0, append=1)
    # Counting whole nodes errs by less than one step of the scores, so these two hold the answer between them.
    around = special.ndtr(goal + np.array([-0.6, 0, 0.6])[:, None, None])
    low, guess, high = weighted_quantiles(values.reshape(len(values), -1), np.outer(weight, cells).ravel(), around)
    # A tail can be very heavy, so the search is in the arcsinh of the distance from the guess.
    origin = np.where(np.abs(guess) < _VAST, guess, np.where(guess > 0, low, high))
    gaps = np.abs([low - origin, high - origin])
    unit = np.where(gaps > 0, gaps, _VAST).min(0)
    unit = np.where(unit < _VAST / 2, unit, 1.0)
    scores_at = _ScoreFinder(values)

    def miss(angle: Array) -> Array:
        below = special.ndtr(scores_at(origin + unit * np.sinh(angle))) @ weight
        return special.ndtri(below.clip(1e-15, 1 - 1e-15)) - goal

    # The margin lets a quantity that is the same at many nodes be bracketed too.
    first = np.arcsinh((low - origin) / unit) - 1e-6
    last = np.arcsinh((high - origin) / unit) + 1e-6
    quantiles = origin + unit * np.sinh(solve_increasing(miss, first, last, 1e-6, close_enough=1e-7))
    quantiles = np.where(low == high, low, quantiles)
    endless = np.abs(quantiles) > _VAST / 2
    too_coarse = _changes_too_fast(scores_at(quantiles), weight) & ~endless & (low != high)
    return np.where(endless, np.inf * quantiles, quantiles), too_coarse.any(0)


class _ScoreFinder:
    """The score at which each slice reaches a value, by the cubic through the four nearest nodes."""

    def __init__(self, values: Array) -> None:
        self.values = np.ascontiguousarray(values)
        n_scores = values.shape[-1]
        self.first_node = np.arange(0, values.size, n_scores).reshape(values.shape[:2])
        self.step = _score_step(n_scores)
        # By the number of nodes below a value: the first of its four nearest, and the score that its position counts
        # from, which is infinite for a value beyond all the nodes.
        self.cubic_start = np.clip(np.arange(n_scores + 1) - 2, 0, n_scores - 4)
        self.first_score = np.r_[-np.inf, np.full(n_scores - 1, -FURTHEST_SCORE), np.inf]

    def __call__(self, value: Array) -> Array:
        """Maps (signs, cases) to (signs, cases, slices)."""
        value = value[..., None]
        passed = (self.values < value[..., None]).sum(-1, dtype=np.int16)
        start = self.cubic_start.take(passed)
        nodes = self.values.take(np.add.outer(np.arange(4), self.first_node + start))
        a, b, c, d = nodes
        # Newton's divided differences of the node's number, which rises by 1 from each node to the next.
        first = 1 / (nodes[1:] - nodes[:-1])
        second = (first[1:] - first[:-1]) / (nodes[2:] - nodes[:-2])
        third = (second[1] - second[0]) / (d - a)
        position = start + (value - a) * (first[0] + (value - b) * (second[0] + (value - c) * third))
        # Where a slice is level or infinite there is no cubic, and the answer is only known to lie between two nodes.
        position = np.fmin(np.fmax(position, passed - 1), passed)
        return self.first_score.take(passed) + self.step * position


def _changes_too_fast(scores: Array, weight: Array) -> Array:
    """The trapezoid rule over slices errs by under 1e-5 while the score moves by less than 2 between them."""
    jumps = np.abs(np.diff(np.clip(scores, -3, 3))) > 2
    return np.asarray((jumps & (np.minimum(weight[1:], weight[:-1]) > 1e-5)).any(-1))
