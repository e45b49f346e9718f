"""The population from which the groups come, and each group's likelihood summed against it.

A group's Weibull is written as u = log shape and w = log life. Life here is the age at which the cumulative hazard
reaches a level that the data show, and not the Weibull scale, which usually lies far beyond them. Each is normal:

    u ~ Normal(typical u, shape spread),    w ~ Normal(typical w, scale spread).

Each spread has a half-normal prior, and the typical group has the prior of `MaxEntWeibullBayes`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._data.observations import Observations
from ..._data.types import Array
from ..._numerics.arrays import quiet
from ..._numerics.quadrature import Span, locate, or_no_mass
from ..._posterior.axis import Axis, Tolerance
from ..._posterior.sample import LogLikelihood
from ..location_scale import WeibullLikelihood
from ..maximum_entropy import WeibullPrior, log_prior
from .funnel import Neck

#: A normal density is summed to about 1e-5 by nodes that are at most 1 / this of its standard deviation apart.
_NARROWEST = 0.8
#: Fine enough for quantiles to about 0.1%, and deep enough to condition on surviving to a great age.
TOLERANCE = Tolerance(spacing=0.22, depth=25, aliasing=0.01)
#: A narrower kernel is widened to about this many standard deviations, which moves a bound by under 0.5%.
_FINEST = 0.1
#: A sum that underflows is taken as this, which leaves its node no weight but keeps the logs finite.
_TINY = 1e-290
#: A first guess searches to this depth in log density, which spans about this many standard deviations.
_ROUGH_DEPTH = 8
_ROUGH_SIGMAS = 10


class RandomEffect(NamedTuple):
    """The nodes for one of u and w: every pair of a typical value and a standard deviation, in that order."""

    typical: Axis
    spread: Axis
    for_groups: bool = True  #: whether the groups' densities will be made from it, and not only the population's

    @property
    def is_shared(self) -> bool:
        """Whether the spread is fixed at 0, so that each group's axis is the typical one."""
        return self.spread.size == 1

    def log_kernel(self, axis: Axis) -> Array:
        """For each pair, the log probability of each node of a group's axis."""
        if self.is_shared:
            return np.where(np.eye(axis.size, dtype=bool), 0.0, -np.inf)
        typical = self.typical.nodes[:, None, None]
        # A spread far below a grid's spacing cannot be told from one just below it, and would fall between nodes.
        least = _NARROWEST * np.maximum(axis.spacing_at(typical), self._least_between_typicals)
        sigma = (self.spread.nodes[:, None] ** 8 + least**8) ** (1 / 8)
        z = (axis.nodes - typical) / sigma
        log_density = -z * z / 2 - np.log(sigma * np.sqrt(2 * np.pi))
        return (log_density + np.log(axis.weights)).reshape(-1, axis.size)

    @property
    def _least_between_typicals(self) -> Array:
        """A group's density is a sum of kernels over the typical values, and at this width is still smooth."""
        return 0.75 * self.for_groups * np.minimum(self.typical.weights, 2 * self.typical.weights.min())[:, None, None]


@dataclass(frozen=True)
class Population:
    """The priors. `prior` None is the weak one."""

    prior: WeibullPrior | None
    scale_spread: float
    shape_spread: float
    log_level: float  #: of the cumulative hazard that defines life

    def log_scale(self, u: Array, w: Array) -> Array:
        return w - self.log_level * np.exp(-u)

    def log_typical_prior(self, shapes: RandomEffect, lives: RandomEffect) -> Array:
        """The log prior mass at each typical u (rows) and w (columns)."""
        u = shapes.typical.nodes[:, None]
        v = self.log_scale(u, lives.typical.nodes)
        return log_prior(self.prior, u, v) + np.log(np.outer(shapes.typical.weights, lives.typical.weights))

    def log_spread_prior(self, shapes: RandomEffect, lives: RandomEffect) -> Array:
        """The log prior mass of the spreads, to broadcast against the posterior's table."""
        of_shape = _log_half_normal(shapes.spread, self.shape_spread)
        return of_shape[:, None, None] + _log_half_normal(lives.spread, self.scale_spread)


def _log_half_normal(axis: Axis, scale: float) -> Array:
    if axis.size == 1:
        return np.zeros(1)
    return -((axis.nodes / scale) ** 2) / 2 + np.log(axis.weights * np.sqrt(2 / np.pi) / scale)


def typical_age(data: Observations) -> float:
    """The mean age at failure. With no failures, that of the units; 0 if all are new."""
    weights = data.weights * data.failed if data.failed.any() else data.weights
    return float(weights @ _rough_ages(data) / weights.sum())


def hazard_level(data: Observations) -> float:
    """About the cumulative hazard where the failures lie: their mean rate, times their mean age.

    It is at most that of the median life. With no failures, half of one stands in for them.
    """
    service = data.weights @ (_rough_ages(data) - data.entries)
    level = (data.n_failures or 0.5) * typical_age(data) / service if service > 0 else np.inf
    return float(min(level, np.log(2)))


def _rough_ages(data: Observations) -> Array:
    return (data.lower + data.last_seen) / 2


class Guess(NamedTuple):
    """A rough mean and standard deviation, each for u and for w."""

    mean: Array
    sigma: Array

    def log_density(self, which: int, x: Array) -> Array:
        return -(((x - self.mean[which]) / self.sigma[which]) ** 2) / 2


class Factors(NamedTuple):
    """A group's likelihood, averaged over the population at each node: exp(offsets) * left @ middle @ right.T.

    The two normal laws are independent, so that double integral is a product of three matrices.
    """

    left: Array  #: (nodes for u, the group's u)
    middle: Array  #: (the group's u, its w)
    right: Array  #: (nodes for w, the group's w)
    left_offset: Array
    right_offset: Array

    def scaled_averages(self) -> Array:
        return np.maximum(self.left @ self.middle @ self.right.T, _TINY)

    def posterior(self, population_mass: Array) -> Array:
        """The group's own masses. The population's hold its likelihood already, which is divided out again."""
        mass = self.middle * (self.left.T @ (population_mass / self.scaled_averages()) @ self.right)
        return mass / mass.sum()


@dataclass(frozen=True)
class Group:
    """`likelihood` has no rows for a new group."""

    population: Population
    likelihood: WeibullLikelihood
    u: Axis
    w: Axis
    extra: LogLikelihood | None = None  #: of more data, at points (u, w)

    @cached_property
    @quiet
    def log_likelihood(self) -> Array:
        log_scale = self.population.log_scale(self.u.nodes[:, None], self.w.nodes)
        values = self.likelihood.at_shapes(self.u.nodes)(log_scale)
        if self.extra is not None:
            values += self.extra(np.stack(np.meshgrid(self.u.nodes, self.w.nodes, indexing="ij"), axis=-1))
        return np.maximum(or_no_mass(values), -1e300)

    @quiet
    def factors(self, shapes: RandomEffect, lives: RandomEffect) -> Factors:
        """Each matrix is scaled to a greatest value of 1, so that a likelihood of exp(-1e6) does not underflow."""
        by_row = self.log_likelihood.max(1)
        rest = self.log_likelihood - by_row[:, None]
        by_column = rest.max(0)
        left, left_offset = _scaled(shapes.log_kernel(self.u) + by_row)
        right, right_offset = _scaled(lives.log_kernel(self.w) + by_column)
        return Factors(left, _exp_or_zero(rest - by_column), right, left_offset, right_offset)

    def resized(self, which: int, factor: float) -> "Group":
        """With this many times the nodes for u (0) or for w (1)."""
        return replace(self, w=self.w.resized(factor)) if which else replace(self, u=self.u.resized(factor))

    def improved(
        self, mass: Array, shapes: RandomEffect, lives: RandomEffect, small_spreads: Array, necks: Sequence[Neck]
    ) -> "Group":
        """This group, if its grid resolves these masses, and the kernels of all but the smallest spreads."""
        axes = []
        for which, (own, effect) in enumerate([(self.u, shapes), (self.w, lives)]):
            if effect.is_shared:
                axes.append(effect.typical)
                continue
            sigma = own.core(mass.sum(1 - which))[1]
            tolerance = close_enough_for(small_spreads[which], sigma, TOLERANCE)
            axes.append(own.improved(mass, which, tolerance, focus=necks[which].for_group(sigma)))
        u, w = axes
        return self if (u, w) == (self.u, self.w) else replace(self, u=u, w=w)


def close_enough_for(spread: float, sigma: float, tolerance: Tolerance) -> Tolerance:
    """The tolerance on a density of this sigma, with nodes close enough for kernels of this spread."""
    return tolerance._replace(spacing=float(np.clip(spread / sigma, _FINEST, tolerance.spacing)))


def _scaled(logs: Array) -> tuple[Array, Array]:
    offset = logs.max(1)
    return _exp_or_zero(logs - offset[:, None]), offset


def _exp_or_zero(logs: Array) -> Array:
    """Products of three smaller values would be subnormal numbers, which slow a processor a hundredfold."""
    return np.exp(np.maximum(logs, -230)) * (logs > -230)


@quiet
def first_guess(likelihood: WeibullLikelihood, population: Population, broad: Guess) -> Guess:
    """Where the likelihood lies under a broad normal prior. This search misses no peak, however narrow."""

    def life_spans(u: Array) -> Span:
        at_shapes = likelihood.at_shapes(u)

        def density(w: Array) -> Array:
            return at_shapes(population.log_scale(u[:, None], w)) + broad.log_density(1, w)

        ends = np.tile(broad.mean[1] + 10 * broad.sigma[1] * np.array([[-1], [1]]), len(u))
        return locate(density, ends[0], ends[1], _ROUGH_DEPTH)

    def marginal(u: Array) -> Array:
        return life_spans(u).log_mass + broad.log_density(0, u)

    reach = 5 * broad.sigma[0]
    shapes = locate(marginal, broad.mean[0] - reach, broad.mean[0] + reach, _ROUGH_DEPTH)
    u, step = np.linspace(shapes.low, shapes.high, 12, retstep=True)
    spans = life_spans(u)
    share = special.softmax(spans.log_mass + broad.log_density(0, u))
    values = np.array([u, (spans.low + spans.high) / 2])
    mean = values @ share
    within_rows = np.array([step**2 / 12, ((spans.high - spans.low) / _ROUGH_SIGMAS) ** 2 @ share])
    return Guess(mean, np.sqrt((values - mean[:, None]) ** 2 @ share + within_rows))
