"""The edge of a likelihood region without covariates, traced along the shape.

At one shape the region is an interval of gamma, and every quantity is monotone in gamma. So a quantity's extremes
lie among the ends of those intervals, however the region bends, and whether or not it is bounded.
"""

from typing import NamedTuple

import numpy as np

from ..._data.types import Array
from ..._numerics.arrays import quiet
from ..._numerics.quadrature import Span, finite_or_none, locate, locate_with_peak, stretched
from ..._numerics.region import FAR
from ..._numerics.roots import solve_increasing
from .axes import gamma_bracket, lowest_log_tau, on_slices
from .fit import LocationScaleFit

_SCANNED = 61  # slices across all shapes
_TRACED = 80  # and across the region, on each of two scales
#: Stands for an infinite gamma. It makes any life 0 or infinite, and leaves the logistic's terms good to 1e-10.
_ENDLESS = 1e6


class Outline(NamedTuple):
    """Points on the edge, of shape (slices, 2 ends, 2), by rising tau."""

    points: Array
    is_open: bool  #: whether it runs on to a shape of 0, in which case the first two slices are a factor of e apart


@quiet
def trace_outline(fit: LocationScaleFit, radius: float) -> Outline:
    goal = radius * radius / 2
    log_tau, is_open = _slices_inside(fit, goal)
    span, peak, inside = _profile(fit, log_tau, goal)
    log_tau = log_tau[inside]
    peak = peak[inside, None]
    outer = np.stack([span.low, span.high], axis=1)[inside]
    likelihood = on_slices(fit.log_likelihood_at.values, log_tau)

    def shortfall(share: Array) -> Array:
        return fit.region.peak - goal - finite_or_none(likelihood(peak + share * (outer - peak)))

    share = solve_increasing(shortfall, np.zeros(outer.shape), np.ones(outer.shape), 1e-9, close_enough=1e-9)
    never_leaves = shortfall(np.ones(outer.shape)) < 0
    gamma = np.where(never_leaves, np.array([-_ENDLESS, _ENDLESS]), peak + share * (outer - peak))
    return Outline(np.stack(np.broadcast_arrays(gamma, log_tau[:, None]), axis=-1), is_open)


def _profile(fit: LocationScaleFit, log_tau: Array, goal: float) -> tuple[Span, Array, Array]:
    """For each slice, a bracket on its part of the region, its best gamma, and whether that is in the region."""
    likelihood = on_slices(fit.log_likelihood_at.values, log_tau)
    span = locate(likelihood, *gamma_bracket(fit, log_tau), goal)
    peak = locate_with_peak(likelihood, span.low, span.high, goal / 1e4)[1]
    return span, peak, likelihood(peak) > fit.region.peak - goal


def _slices_inside(fit: LocationScaleFit, goal: float) -> tuple[Array, bool]:
    """Values of log tau across the region, closest at its two ends, where the edge turns fastest."""
    error = min(np.sqrt(2 * goal * fit.covariance[-1, -1]), 2.0)
    lowest = -min(lowest_log_tau(fit), FAR)
    scan = np.union1d(stretched(lowest, FAR, 0, error, np.linspace(0, 1, _SCANNED))[0], 0)
    inside = np.flatnonzero(_profile(fit, scan, goal)[2] | (scan == 0))
    ends = scan[inside[[0, -1]]]
    beyond = scan[np.clip(inside[[0, -1]] + [-1, 1], 0, len(scan) - 1)]
    for _ in range(4):  # each round finds both ends 16 times more closely
        trials = np.linspace(ends, beyond, 17)
        still_inside = _profile(fit, trials[1:-1].ravel(), goal)[2].reshape(-1, 2).sum(0)
        ends = trials[still_inside, [0, 1]]
        beyond = trials[still_inside + 1, [0, 1]]
    shares = (1 - np.cos(np.linspace(0, np.pi, _TRACED))) / 2
    in_log_tau = np.interp(shares, [0, 1], ends)
    in_tau = np.log(np.interp(shares[1:-1], [0, 1], np.exp(ends)))
    log_tau = np.union1d(np.r_[in_log_tau, in_tau], 0)
    if inside[0]:
        return log_tau, False
    return np.r_[lowest, lowest + 1, log_tau[log_tau > lowest + 1]], True
