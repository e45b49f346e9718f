"""The posterior of a few parameters, on a grid that adapts to it.

The last parameter is the *inner* one, and must lengthen or shorten life at every age, as a scale does. The others are
*outer*, and have an axis each. Every slice lays out inner nodes of its own, so the grid follows a ridge however it
bends. After each pass the axes are checked, and those that are too short or too coarse are laid out again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._data.types import Array
from .._numerics.arrays import log_sum_exp, quiet
from .._numerics.quadrature import LogDensity, Span, locate, or_no_mass
from .axis import Axis, Limits, Tolerance, places_at, refined_masses
from .sample import LogLikelihood, Posterior, Sample, Update
from .slices import SCORES, SlicedPosterior

#: Ordinary data take one pass or two.
_MOST_PASSES = 25
#: These bound the memory, and the time that is lost on a density with a jump, which no grid resolves.
_MOST_NODES = 2**22
_MOST_INNER_NODES = 2**14
#: Densities are located this much deeper than their tolerance, so that the first pass usually meets it.
_SPARE_DEPTH = 3
#: Inner nodes for each unit of log cumulative hazard, over which a reliability falls from near 1 to near 0.
_NODES_PER_FALL = 3
#: Nodes this far beyond a table's depth in log mass count for nothing, and those beyond the second border on them.
_NEGLIGIBLE = 7
_FRINGE = 5
#: A slice's cells are cut into this many to add up its law, which then errs by about 1e-5; or by 2e-4.
_FINER = 8
_FINER_IF_MANY = 2
#: The steps between a slice's scores are halved, at most this often, until a cubic errs by less than this probability.
_MOST_HALVINGS = 3
_CUBIC_ERROR = 1e-3


class Conditional(NamedTuple):
    """The joint density as a function of the inner parameter, in each slice."""

    log_density: LogDensity  #: of arrays of shape (*slices, values)
    #: The ends of a range in which to look for the mass. Where there may be two peaks, a third value parts them.
    bracket: Sequence[ArrayLike]
    is_open: bool = True  #: whether the bracket is only a guess, beyond which the search may go
    #: The change in the log cumulative hazard for a unit of the inner parameter. Give it if a broad prior can leave
    #: that parameter so uncertain that nodes which resolve the density would not resolve a reliability.
    steepness: ArrayLike = 0.0
    guide: LogDensity | None = None  #: a cheaper density with its mass in the same place, by which to find that

    def locate(self, shape: tuple[int, ...], depth: float) -> Span:
        """In slices of this shape. Each part of the bracket is searched alone, and kept if its mass matters."""
        ends = np.stack([np.broadcast_to(end, shape) for end in self.bracket], axis=-1)
        parts = np.arange(ends.shape[-1] - 1)
        guide = self.guide or self.log_density

        def in_parts(inner: Array) -> Array:
            return guide(inner.reshape(*ends.shape[:-1], -1)).reshape(inner.shape)

        is_open = np.array([parts == 0, parts == parts[-1]]) if self.is_open else None
        spans = locate(in_parts, ends[..., :-1], ends[..., 1:], depth, is_open)
        matters = spans.log_mass >= spans.log_mass.max(-1, keepdims=True) - depth
        best = spans.log_mass.argmax(-1)[..., None]
        peak = np.take_along_axis(spans.peak, best, -1)
        log_mass = log_sum_exp(spans.log_mass)
        if self.guide is not None:
            log_mass = log_mass + (self.log_density(peak) - guide(peak))[..., 0]
        return Span(
            low=np.where(matters, spans.low, np.inf).min(-1),
            high=np.where(matters, spans.high, -np.inf).max(-1),
            peak=peak[..., 0],
            width=np.take_along_axis(spans.width, best, -1)[..., 0],
            log_mass=or_no_mass(log_mass),
        )


class Density(ABC):
    """A prior times a likelihood. This is all that a model gives, to have a grid."""

    limits: Sequence[Limits] = ()  #: within which each outer parameter is sure to lie
    start: Sequence[Limits] = ()  #: narrower ranges, if it saves time to look there first
    tolerance = Tolerance(spacing=0.2, depth=30, aliasing=1e-4)
    size = 64  #: the nodes with which each axis starts

    @abstractmethod
    def conditional(self, *outer: Array) -> Conditional:
        """For values of the outer parameters that broadcast to the shape of the slices."""

    def points(self, outer: tuple[Array, ...], inner: Array) -> Array:
        """The model's points at inner values of shape (*slices, values). By default they are these coordinates."""
        return _coordinates(outer, inner)


def _coordinates(outer: tuple[Array, ...], inner: Array) -> Array:
    return np.stack(np.broadcast_arrays(*(values[..., None] for values in outer), inner), axis=-1)


@dataclass(eq=False)
class Table(SlicedPosterior):
    """Masses on some axes."""

    outer: Sequence[Axis]
    inner: Axis
    log_mass: Array  #: normalised, with the inner axis last
    depth: float = field(default=35, kw_only=True)  #: as in `Tolerance`

    def _points(self, inner: Array) -> Array:
        return _coordinates(_mesh(self.outer), inner)

    @cached_property
    @quiet
    def log_marginal(self) -> Array:  # type: ignore[override]
        return log_sum_exp(self.log_mass)

    @cached_property
    @quiet
    def scored_points(self) -> Array:  # type: ignore[override]
        """A slice with two peaks needs more scores than usual, as its values leap from the one to the other."""
        values_at = self._inverse_cdf()
        weight = np.exp(self.log_marginal).ravel()
        scores = SCORES
        for _ in range(_MOST_HALVINGS):
            finer = np.linspace(scores[0], scores[-1], 2 * len(scores) - 1)
            values = values_at(finer).reshape(len(weight), -1)
            if _cubic_error(values, finer, weight) < _CUBIC_ERROR:
                break
            scores = finer
        return self._points(values_at(scores))

    @quiet
    def slice_points(self, scores: Array) -> Array:
        """In each slice, the points at which the inner parameter has these normal scores."""
        return self._points(self._inverse_cdf()(scores))

    def _inverse_cdf(self) -> Callable[[Array], Array]:
        times = _FINER if len(self.outer) < 2 else _FINER_IF_MANY
        mass = refined_masses(np.moveaxis(self.log_mass, -1, 0), times)
        return lambda scores: self.inner.at(places_at(mass, scores) / times)

    @cached_property
    @quiet
    def rule(self) -> Sample:
        edge = self.log_mass < -self.depth - _FRINGE
        for axis in range(edge.ndim):
            np.moveaxis(edge, axis, 0)[[0, -1]] = True
        kept = self.log_mass > -self.depth - _NEGLIGIBLE
        return Sample(self._points(self.inner.nodes)[kept], self.log_mass[kept], edge[kept])

    @quiet
    def reweighted(self, log_likelihood: LogLikelihood, tolerance: Tolerance) -> tuple[Array, float] | None:
        """The log masses after more data, and the log probability of those; or None if the axes must then move."""
        if not Posterior.updated(self, log_likelihood).is_resolved:
            return None
        log_mass = or_no_mass(self.log_mass + log_likelihood(self._points(self.inner.nodes)))
        log_probability = float(log_sum_exp(log_mass.ravel()))
        mass = np.exp(log_mass - log_probability)
        by_slice = mass.sum(-1)
        aliasing = [self.inner.aliasing(mass, -1)]
        aliasing += [axis.aliasing(by_slice, along) for along, axis in enumerate(self.outer)]
        # Twice the tolerance, which the table itself may have only just met.
        return (log_mass - log_probability, log_probability) if max(aliasing) <= 2 * tolerance.aliasing else None


def _cubic_error(values: Array, scores: Array, weight: Array) -> float:
    """About the greatest error in probability, if cubics through every other value of a slice gave the rest."""
    known = values[:, ::2]
    cubic = (9 * (known[:, 1:-2] + known[:, 2:-1]) - known[:, :-3] - known[:, 3:]) / 16
    share_of_step = np.abs(cubic - values[:, 3:-3:2]) / np.diff(known)[:, 1:-1]
    in_step = np.diff(special.ndtr(scores[::2]))[1:-1]
    return float((weight @ np.nan_to_num(share_of_step).clip(0, 1) * in_step).max())


@dataclass(eq=False)
class Grid(Table):
    """The table of a density, which `integrate` makes."""

    density: Density
    log_evidence: float  #: the log of the density's integral
    converged: bool = True  #: whether every axis met its tolerance

    def _points(self, inner: Array) -> Array:
        return self.density.points(_mesh(self.outer), inner)

    def updated(self, log_likelihood: LogLikelihood) -> Update:
        density = _Updated(self.density, log_likelihood)
        if (in_place := self.reweighted(log_likelihood, density.tolerance)) is None:
            after = integrate(density)
        else:
            log_mass, log_probability = in_place
            after = replace(self, log_mass=log_mass, density=density, log_evidence=self.log_evidence + log_probability)
        return Update(after, after.log_evidence - self.log_evidence, after.converged)


class _Updated(Density):
    """A density times one more likelihood."""

    def __init__(self, before: Density, log_likelihood: LogLikelihood) -> None:
        self.before = before
        self.log_likelihood = log_likelihood
        self.limits = before.limits
        self.start = before.start
        self.tolerance = before.tolerance
        self.size = before.size

    def points(self, outer: tuple[Array, ...], inner: Array) -> Array:
        return self.before.points(outer, inner)

    def conditional(self, *outer: Array) -> Conditional:
        before = self.before.conditional(*outer)

        def log_density(inner: Array) -> Array:
            return before.log_density(inner) + self.log_likelihood(self.points(outer, inner))

        return before._replace(log_density=log_density, is_open=True, guide=None)


@quiet
def integrate(density: Density) -> Grid:
    """Lay a grid on a density. If it has no mass that can be found, the evidence is not finite."""
    tolerance = density.tolerance
    outer = _starting_axes(density)
    size = density.size
    for _ in range(_MOST_PASSES):
        grid = _tabulate(density, outer, size)
        if not np.isfinite(grid.log_evidence):
            break
        mass = np.exp(grid.log_mass)
        is_coarse = grid.inner.aliasing(mass, -1) > tolerance.aliasing
        if is_coarse:  # and then the slices' masses are too rough to judge the outer axes by
            size = 2 * grid.inner.size
        else:
            by_slice = mass.sum(-1)
            outer = [
                axis.improved(by_slice, along, tolerance, density.limits[along]) for along, axis in enumerate(outer)
            ]
            if outer == grid.outer:
                return grid
        if size > _MOST_INNER_NODES or size * np.prod([axis.size for axis in outer]) > _MOST_NODES:
            break
    grid.converged = False
    return grid


def _mesh(axes: Sequence[Axis]) -> tuple[Array, ...]:
    return np.ix_(*(axis.nodes for axis in axes))


def _starting_axes(density: Density) -> list[Axis]:
    """Each outer parameter is located in turn, by its marginal over a few values of the others."""
    depth = density.tolerance.depth + _SPARE_DEPTH
    ranges = density.start or density.limits
    values = [np.linspace(low, high, 25) for low, high in ranges]
    axes = []
    for along, (low, high) in enumerate(ranges):

        def log_marginal(trial: Array, along: int = along) -> Array:
            outer = np.ix_(*values[:along], trial, *values[along + 1 :])
            log_mass = density.conditional(*outer).locate(np.broadcast(*outer).shape, depth).log_mass
            return log_sum_exp(np.moveaxis(log_mass, along, 0).reshape(len(trial), -1))

        axes.append(Axis.over(locate(log_marginal, np.array(low), np.array(high), depth), density.size))
        values[along] = axes[-1].resized(1 / 4).nodes
    return axes


def _tabulate(density: Density, axes: Sequence[Axis], size: int) -> Grid:
    outer = _mesh(axes)
    conditional = density.conditional(*outer)
    span = conditional.locate(tuple(axis.size for axis in axes), density.tolerance.depth + _SPARE_DEPTH)
    log_step = sum((np.log(weights) for weights in np.ix_(*(axis.weights for axis in axes))), np.zeros(()))
    inner = Axis.over(span, max(size, _size_for_curves(span, conditional.steepness, span.log_mass + log_step)))
    log_mass = or_no_mass(conditional.log_density(inner.nodes) + np.log(inner.weights) + log_step[..., None])
    log_evidence = float(log_sum_exp(log_mass.ravel()))
    return Grid(axes, inner, log_mass - log_evidence, density, log_evidence, depth=density.tolerance.depth)


def _size_for_curves(span: Span, steepness: ArrayLike, log_mass: Array) -> int:
    """Under a broad prior a reliability changes faster than the density does, and the nodes must resolve that too."""
    whole = Axis.over(span, 1)
    falls = np.reshape(whole.width * whole.step, log_mass.shape) * steepness
    share = np.exp(log_mass - log_sum_exp(log_mass.ravel()))
    typical = np.sqrt(np.nansum(share * falls**2))
    return int(min(_NODES_PER_FALL * typical, _MOST_INNER_NODES / 8))
