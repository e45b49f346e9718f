"""One axis of a grid, which moves and refines itself until it resolves the density that lies on it.

A *place* on an axis is counted in steps from its start, so the nodes are at 0.5, 1.5 and so on. The *normal score* of
a value is the standard normal quantile with as much probability below it.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from .._data.types import Array
from .._numerics.arrays import quiet
from .._numerics.quadrature import Span

#: Nodes are even within this many standard deviations of the centre, and spread out beyond.
_EVEN = 2.5
#: The phase between neighbouring nodes of the wave that probes for detail too fine for them.
_PROBE = 0.9 * np.pi
#: An axis that passes is kept, so it is laid out with this much in hand: in log mass, and as a ratio of spacings.
_SPARE_DEPTH = 3
_SPARE_SPACING = 1.5
MOST_NODES = 500
#: The nodes through which a value between them is interpolated.
_STENCIL = 7
#: A log mass that is further below its top than the first is interpolated in the log of that drop, in which the cliff
#: on a Weibull's short side is straight. Beyond the second there is no mass.
_STEEP_DROP = 10
_DEEPEST_DROP = 300
#: In that log, a normal density leaves its chords by less than this if its nodes are at most 1.25 standard deviations
#: apart. More is a polynomial's swing beside a jump, or beside a cliff that the nodes do not resolve.
_MOST_BULGE = 0.02

Limits = tuple[float, float]


class Tolerance(NamedTuple):
    """What an axis must achieve."""

    spacing: float  #: at the centre, in standard deviations
    depth: float  #: its ends have at most exp(-depth) of the greatest mass
    #: The share of the mass that may oscillate from node to node. For a normal density, an integral's error is
    #: about the fourth power of this.
    aliasing: float
    #: Heavy tails make an axis long. Past this many nodes it gives up some of the spacing, but nothing on aliasing.
    ample_nodes: int = 160


class Focus(NamedTuple):
    """A value near which an axis needs close nodes, wherever most of its mass lies."""

    value: float
    spacing: float


@dataclass(frozen=True)
class Axis:
    """The midpoint rule in an angle, with nodes at `centre + width * sinh(angle)`.

    The first four fields may be arrays with a last axis of length 1, which gives each slice of a grid its own nodes.
    A spread whose range reaches down to 0 has a density that is even in it. Its axis is then folded at 0.
    """

    centre: Any
    width: Any
    first: Any  #: the angle at which it starts
    step: Any
    size: int
    folded: bool = False

    @classmethod
    def over(cls, span: Span, size: int) -> "Axis":
        """For a density that has been located, or for each of a batch."""
        low, high, centre, width = (part[..., None] if np.ndim(part) else float(part) for part in span[:4])
        first = np.arcsinh((low - centre) / width)
        last = np.arcsinh((high - centre) / width)
        return cls(centre, width, first, (last - first) / size, size)

    @classmethod
    def spanning(
        cls,
        low: float,
        high: float,
        centre: float,
        sigma: float,
        spacing: float,
        is_spread: bool = False,
        focus: Focus | None = None,
    ) -> "Axis":
        """`spacing` is that of the nodes at the centre. If a focus needs closer ones, they spread out from there."""
        width = _EVEN * sigma
        from_focus = np.hypot(width, 0 if focus is None else focus.value - centre)
        if focus is not None and focus.spacing < spacing * from_focus / width:
            at_focus = min(focus.spacing, spacing * width / from_focus)
            width = at_focus * from_focus / spacing
            centre = focus.value
            spacing = at_focus
            low = min(low, centre - width)
            high = max(high, centre + width)
        folded = is_spread and low <= spacing
        step = spacing / width
        if folded:
            width = np.hypot(width, centre)
            step = spacing / np.hypot(width, centre)
            low = centre = 0.0
        first, last = np.arcsinh((np.array([low, high]) - centre) / width)
        size = int(np.clip(np.ceil((last - first) / step), 6, MOST_NODES))
        return cls(float(centre), float(width), float(first), float(last - first) / size, size, folded)

    @classmethod
    def for_normal(cls, mean: float, sigma: float, spacing: float, focus: Focus | None = None) -> "Axis":
        """A first axis, for a density that is guessed to be this one. `spacing` is in standard deviations."""
        return cls.spanning(mean - 9 * sigma, mean + 9 * sigma, mean, sigma, spacing * sigma, focus=focus)

    @classmethod
    def zero(cls) -> "Axis":
        """For a spread that is fixed at 0."""
        return cls(0.0, 1.0, -0.5, 1.0, 1)

    def at(self, place: Array | float) -> Array:
        """The value at a fractional place, counted in steps from the start."""
        return self.centre + self.width * np.sinh(self.first + self.step * np.asarray(place))

    @cached_property
    def nodes(self) -> Array:
        return self.at(np.arange(self.size) + 0.5)

    @cached_property
    def weights(self) -> Array:
        return self.step * np.hypot(self.width, self.nodes - self.centre)

    def spacing_at(self, x: Array | float) -> Array:
        return self.step * np.hypot(self.width, np.clip(x, self.nodes[0], self.nodes[-1]) - self.centre)

    def resized(self, factor: float) -> "Axis":
        """The same range, with this many times the nodes."""
        size = max(int(factor * self.size), min(self.size, 6))
        return replace(self, size=size, step=self.step * self.size / size)

    def improved(
        self,
        mass: Array,
        along: int,
        tolerance: Tolerance,
        limits: Limits = (-np.inf, np.inf),
        is_spread: bool = False,
        focus: Focus | None = None,
    ) -> "Axis":
        """This axis if it meets the tolerance, or a better one within the limits. It is dimension `along` of `mass`."""
        if self.size == 1:
            return self
        marginal = self._lines(mass, along).sum(0)
        centre, sigma = self.core(marginal)
        aliasing = self.aliasing(mass, along)
        with_ample_nodes = _EVEN * self.step * self.size / tolerance.ample_nodes  # their spacing over this range
        wanted = max(tolerance.spacing, with_ample_nodes) * sigma
        present = float(self.spacing_at(centre))
        deep = marginal < marginal.max() * np.exp(_SPARE_DEPTH - tolerance.depth)
        lowest, highest = (0.0, np.inf) if is_spread else limits
        holds_the_mass = (deep[0] or self.starts_at(lowest)) and (deep[-1] or self.ends_at(highest))
        is_in_focus = focus is None or self.spacing_at(focus.value) <= _SPARE_SPACING * focus.spacing
        if holds_the_mass and is_in_focus and aliasing <= tolerance.aliasing and present <= _SPARE_SPACING * wanted:
            return self
        # A normal density has a aliasing of exp(-constant / spacing**2). Aim at a third of what is allowed.
        change = np.sqrt(np.log(np.clip(aliasing, 1e-12, 0.5)) / np.log(tolerance.aliasing / 3))
        without_focus = _EVEN * self.step * sigma
        if focus is not None and focus.spacing < without_focus:  # its close nodes say nothing of the rest
            present = max(present, without_focus)
        spacing = min(wanted, present * change)
        low, high = self._range(marginal, centre, tolerance.depth)
        return Axis.spanning(max(low, lowest), min(high, highest), centre, sigma, spacing, is_spread, focus)

    def starts_at(self, limit: float) -> bool:
        """Give or take rounding."""
        return bool(self.at(-0.01) < limit)

    def ends_at(self, limit: float) -> bool:
        return bool(self.at(self.size + 0.01) > limit)

    def core(self, marginal: Array) -> tuple[float, float]:
        """The mean and the standard deviation of a normal density. Of any other, they describe its sharpest part.

        They come from the squared density, which heavy tails hardly move.
        Its integral is 1 / (2 sqrt(pi) sigma) for a normal density.
        """
        squared = marginal * marginal / self.weights
        return float(squared @ self.nodes / squared.sum()), float(1 / (2 * np.sqrt(np.pi) * squared.sum()))

    def _lines(self, mass: Array, along: int) -> Array:
        return np.moveaxis(mass, along, -1).reshape(-1, self.size)

    def aliasing(self, mass: Array, along: int) -> float:
        """Each line is probed alone, so that a narrow ridge across the grid shows, though its marginal is smooth."""
        phase = _PROBE * (np.arange(self.size) + 0.5)
        cosine, sine = (self._lines(mass, along) @ np.c_[np.cos(phase), np.sin(phase)]).T
        return float(np.abs(cosine).sum() if self.folded else np.hypot(cosine, sine).sum())

    def _range(self, marginal: Array, centre: float, depth: float) -> tuple[float, float]:
        log_mass = np.log(np.maximum(marginal / marginal.max(), 1e-300))
        kept = np.flatnonzero(log_mass > -depth)
        low, high = self.at(np.array([kept[0] - 0.5, kept[-1] + 1.5]))
        length = high - low
        if kept[0] == 0:
            low -= _reach(log_mass[0], depth, centre - low, length)
        if kept[-1] == self.size - 1:
            high += _reach(log_mass[-1], depth, high - centre, length)
        return low, high


def _reach(log_mass_at_end: float, depth: float, distance: float, length: float) -> float:
    """How much further to go. Far nodes are cheap and passes are not, so this allows for a heavy tail."""
    if log_mass_at_end > -1:  # the peak itself may lie beyond the end
        return 2 * length
    at_the_mean_rate = distance * (depth / -log_mass_at_end - 1)
    return min(4 * at_the_mean_rate, 8 * length)


def lagrange_weights(size: int, position: Array, order: int) -> tuple[Array, Array]:
    """For positions among even nodes 0 to size - 1, the nearest `order` nodes and their weights in a polynomial."""
    start = np.clip(np.rint(position - (order - 1) / 2), 0, size - order).astype(int)
    nodes = np.arange(order)
    distance = (position - start)[:, None] - nodes
    weights = np.empty(distance.shape)
    for node in nodes:
        others = nodes != node
        weights[:, node] = distance[:, others].prod(1) / (node - nodes[others]).prod()
    return start[:, None] + nodes, weights


@lru_cache(maxsize=64)
def _interpolation(size: int, times: int, order: int) -> sparse.csr_array:
    position = (np.arange(size * times) + 0.5) / times - 0.5
    columns, weights = lagrange_weights(size, position.clip(0, size - 1), order)  # level beyond the last nodes
    return sparse.csr_array((weights.ravel(), columns.ravel(), np.arange(0, weights.size + 1, order)))


def refined(values: Array, times: int, order: int = _STENCIL) -> Array:
    """Smooth values at the nodes of a first axis, with each node's cell cut into that many."""
    matrix = _interpolation(len(values), times, min(order, len(values)))
    return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


@quiet
def refined_masses(log_mass: Array, times: int) -> Array:
    """The same for masses, which then add up to 1 along the first axis."""
    drop = np.fmin(log_mass.max(0) - log_mass, _DEEPEST_DROP)
    bent = np.log1p(drop / _STEEP_DROP)
    chords = refined(bent, times, order=2)
    finer = np.clip(refined(bent, times), chords - _MOST_BULGE, chords + _MOST_BULGE)
    mass = np.exp(-_STEEP_DROP * np.expm1(finer))
    return mass / mass.sum(0)


@quiet
def edge_scores(mass: Array) -> Array:
    """The normal scores at the edges of the cells of a first axis, each summed from the nearer end."""
    none = np.zeros((1, *mass.shape[1:]))
    below = np.concatenate([none, np.cumsum(mass, axis=0)])
    above = np.concatenate([np.cumsum(mass[::-1], axis=0)[::-1], none])
    return np.sign(above - below) * special.ndtri(np.maximum(np.minimum(below, above), 1e-300))


def places_at(mass: Array, scores: Array) -> Array:
    """For each column of masses, a row of the places with these normal scores.

    Scores run nearly straight along an axis, and so interpolate well.
    """
    columns = edge_scores(mass.reshape(len(mass), -1)).T
    edges = np.arange(len(mass) + 1.0)
    return np.reshape([np.interp(scores, column, edges) for column in columns], (*mass.shape[1:], *scores.shape))
