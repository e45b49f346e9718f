"""Find where a density lives, integrate it there, and read quantiles off a grid."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._data.checks import Array
from .tools import log_sum_exp, quiet, solve_increasing

LogDensity = Callable[[Array], Array]

_STEPS = np.linspace(0, 1, 25)
_NODES, _WEIGHTS = special.roots_legendre(8)


class Grid(NamedTuple):
    """A quadrature rule for a posterior."""

    points: Array  #: of shape (nodes, parameters)
    log_weight: Array  #: normalised
    edge: Array  #: the nodes at which the rule was cut off, where nothing that matters may have weight


class Span(NamedTuple):
    """Where a log density is within some depth of its top, and a rough log of its integral there."""

    low: Array
    high: Array
    log_mass: Array


def finite_or_none(log_density: Array) -> Array:
    """No mass where a log density is NaN from an overflow, or infinite at the very end of its support."""
    return np.where(log_density < np.inf, log_density, -np.inf)


def locate(log_density: LogDensity, low: Array, high: Array, depth: float) -> Span:
    """Zoom in on each density of a batch. `log_density` takes arrays of shape (*low.shape, points).

    It needs no derivatives and no starting point, so a narrow peak anywhere in the bracket is found.
    """
    last = len(_STEPS) - 1
    for _ in range(60):
        width = high - low
        values = log_density(low[..., None] + width[..., None] * _STEPS)
        values = finite_or_none(values)
        top = values.max(-1, keepdims=True)
        kept = values >= top - depth
        start, stop = (np.maximum(kept.argmax(-1) - 1, 0), np.minimum(last + 1 - kept[..., ::-1].argmax(-1), last))
        low, high = low + width * start / last, low + width * stop / last
        if ((stop - start >= last // 3) | (width < 1e-13 * np.abs(low))).all():
            break
    return Span(low, high, log_sum_exp(values) + np.log(width / last))


def stretched(
    low: ArrayLike, high: ArrayLike, centre: ArrayLike, width: ArrayLike, shares: Array
) -> tuple[Array, Array]:
    """Points from low to high that are even within `width` of the centre and spread out beyond it.

    `shares` runs from 0 to 1. The second result is the log of the derivative of the points by it.
    """
    low, high, centre, width = (np.asarray(part)[..., None] for part in (low, high, centre, width))
    start = np.arcsinh((low - centre) / width)
    length = np.arcsinh((high - centre) / width) - start
    angle = start + length * shares
    return centre + width * np.sinh(angle), np.log(width * length * np.cosh(angle))


def gauss_panels(edges: Array) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and log weights, of shape (..., panels, 8), between successive edges."""
    half = np.diff(edges)[..., None] / 2
    return edges[..., :-1, None] + half * (1 + _NODES), np.log(half * _WEIGHTS)


def graded_edges(low: float, high: float, centre: float, width: float) -> Array:
    """Panel edges that are fine at the centre, and shrink towards the ends in case a density is singular there."""
    near_end = 0.25 ** np.arange(14, 0, -1) / 64
    shares = np.r_[0, near_end, np.arange(1, 64) / 64, 1 - near_end[::-1], 1]
    return np.clip(stretched(low, high, centre, width, shares)[0], low, high)


class Density:
    """A density of one variable, known up to a factor, integrated wherever it lies within a bracket."""

    @quiet
    def __init__(self, log_density: LogDensity, low: float, high: float) -> None:
        self.log_density = log_density
        span = locate(log_density, np.array(low), np.array(high), 50)
        core = locate(log_density, span.low, span.high, 4)
        self.low, self.high = float(span.low), float(span.high)
        self.edges = graded_edges(self.low, self.high, float(core.low + core.high) / 2, float(core.high - core.low) / 2)
        self.nodes, self.log_masses = self._integrate(self.edges)
        self.log_total = float(log_sum_exp(self.log_masses.ravel()))

    def _integrate(self, edges: Array) -> tuple[Array, Array]:
        nodes, log_weights = gauss_panels(edges)
        masses = self.log_density(nodes) + log_weights
        return nodes, finite_or_none(masses)

    @cached_property
    def _below(self) -> Array:
        return np.r_[0, np.cumsum(np.exp(self.log_masses - self.log_total).sum(1))]

    @quiet
    def cdf(self, x: Array) -> Array:
        x = np.clip(x, self.low, self.high)
        panel = np.clip(np.searchsorted(self.edges, x) - 1, 0, len(self.edges) - 2)
        masses = self._integrate(np.stack([self.edges[panel], x], axis=-1))[1]
        return np.minimum(self._below[panel] + np.exp(masses - self.log_total).sum((-2, -1)), 1)

    @quiet
    def ppf(self, p: Array) -> Array:
        panel = np.clip(np.searchsorted(self._below, p) - 1, 0, len(self.edges) - 2)
        return solve_increasing(lambda x: self.cdf(x) - p, self.edges[panel], self.edges[panel + 1], 1e-12)


@quiet
def grid_quantiles(values: Array, weight: Array, probabilities: Array) -> Array:
    """Quantiles of smooth functions tabulated as (cases, rows, columns), on a grid with these weights.

    Summing the weights below a threshold would be accurate only to the grid's spacing. Here each node is
    spread over that spacing by a kernel whose first five moments vanish, which leaves the sixth power.
    """
    kept = weight > 1e-13
    values, mass = np.clip(values, -1e150, 1e150), weight[kept]
    order = np.argsort(values[:, kept], axis=1)
    ranked, below = np.take_along_axis(values[:, kept], order, 1), np.cumsum(mass[order], axis=1)

    def rough(p: float) -> Array:
        return ranked[np.arange(len(ranked)), np.minimum((below < p).sum(1), len(mass) - 1)]

    centre, spread = rough(0.5), 4 * (rough(0.75) - rough(0.25)) + 1e-300
    tamed = np.arcsinh((values - centre[:, None, None]) / spread[:, None, None])  # heavy tails would blur all
    spacing = np.hypot(*np.gradient(tamed, axis=(1, 2)))[:, kept] + 1e-300
    tamed, quantiles = tamed[:, kept], []
    for p in probabilities:
        at = np.arcsinh((rough(p) - centre) / spread)
        reach = spacing[np.arange(len(at)), np.abs(tamed - at[:, None]).argmin(1)]
        for _ in range(3):
            z = np.clip((at[:, None] - tamed) / spacing, -9, 9)
            square = z * z
            bell = np.exp(-square / 2) / np.sqrt(2 * np.pi) / 8
            miss = (special.ndtr(z) + bell * z * (7 - square)) @ mass - p
            slope = (bell * (15 + square * (square - 10)) / spacing) @ mass
            at -= np.where(slope > 0, np.clip(miss / slope, -reach, reach), 0)
        quantiles.append(centre + spread * np.sinh(at))
    result = np.array(quantiles)
    return np.where(np.abs(result) > 1e149, np.inf * result, result)
