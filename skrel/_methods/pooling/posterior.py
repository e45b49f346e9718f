"""The joint posterior, by quadrature on grids that adapt to it.

The population has four parameters, on one grid. Given those the groups are independent, each with two parameters on a
grid of its own. A pass computes all the masses, and then checks every axis: that it reaches far enough, and that
nothing varies too fast for its nodes. Axes that fail are laid out again, and the passes end when none does.
"""

import copy
import operator
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.observations import Observations
from ..._data.types import Array
from ..._life.bayesian import warn_of_conflict
from ..._numerics.arrays import log_sum_exp, quiet
from ..._numerics.quadrature import or_no_mass
from ..._posterior.axis import MOST_NODES, Axis, Tolerance
from ..._posterior.sample import LogLikelihood, positions_at
from ...exceptions import NotEstimableError
from ..location_scale import WeibullLikelihood
from ..maximum_entropy import HIGHEST_LOG_SHAPE, TIED_FAILURES, WEAK_LOG_SHAPE
from .funnel import Neck, find_neck, guess_neck, least_visible_spread
from .population import TOLERANCE, Group, Guess, Population, RandomEffect, close_enough_for, first_guess

_TYPICAL = Tolerance(spacing=0.55, depth=22, aliasing=0.03)
#: The spreads are only summed over, and the groups depend on them smoothly.
_SPREAD = Tolerance(spacing=0.8, depth=16, aliasing=0.05)
#: Ordinary data take about four passes. A prior that is wrong by many powers of ten takes about twenty.
_MOST_PASSES = 30
#: Passes on grids that cannot grow as they should are slow, and seldom lead anywhere.
_MOST_STRAINED = 5
#: The nodes of the population's grid. This bounds the memory, and the time for each group.
_LARGEST_TABLE = 2_000_000
#: At a shape of 200, nine lives in ten lie within 1% of the median. No equipment is that regular.
_ABSURD_LOG_SHAPE = np.log(200)
#: A survivor may put this much of the population's mass on the last node of an axis before the axes are moved.
_MOST_AT_AN_END = 1e-4


class PopulationTable(NamedTuple):
    """The population's posterior. Its arrays have the axes typical u, spread of u, typical w, spread of w."""

    shapes: RandomEffect
    lives: RandomEffect
    mass: Array
    log_likelihood: Array  #: of the typical u and w, with all else integrated out
    log_evidence: float

    @property
    def by_pairs(self) -> Array:
        """The masses, with a row for each node of `shapes` and a column for each of `lives`."""
        return self.mass.reshape(self.shapes.typical.size * self.shapes.spread.size, -1)

    @property
    def affordable_typicals(self) -> int:
        """The nodes for each typical value that would fill two thirds of the largest table, with these spreads."""
        return int(np.sqrt(2 / 3 * _LARGEST_TABLE / (self.shapes.spread.size * self.lives.spread.size)))

    def marginal(self, kept: int) -> Array:
        return self.mass.sum(tuple(axis for axis in range(4) if axis != kept))

    def is_cut_off(self) -> bool:
        """Whether mass lies at an end of an axis, other than a spread's end at 0."""
        for along, axis in enumerate(_axes_of(self.shapes, self.lives)):
            ends = self.marginal(along)[[-1] if axis.folded else [0, -1]]
            if axis.size > 1 and ends.max() > _MOST_AT_AN_END:
                return True
        return False

    def necks(self, least_visible: Sequence[float]) -> list[Neck]:
        """Of u and of w."""
        return [
            find_neck(self.shapes.typical, self.shapes.spread, self.mass.sum((2, 3)), least_visible[0]),
            find_neck(self.lives.typical, self.lives.spread, self.mass.sum((0, 1)), least_visible[1]),
        ]

    def small_spreads(self) -> Array:
        """The spreads of u and of w that have a tenth of the mass below them."""
        pairs = [(self.shapes.spread, self.marginal(1)), (self.lives.spread, self.marginal(3))]
        return np.array([axis.nodes[positions_at(mass, 0.1)] for axis, mass in pairs])


class PooledPosterior:
    """Group 0 is a new one, without data. `converged` says whether the last pass found every axis good enough."""

    @quiet
    def __init__(self, population: Population, parts: Sequence[Observations], age: float) -> None:
        """The search starts from lives near `age`."""
        self.population = population
        self.age = age
        likelihoods = [WeibullLikelihood(part) for part in (parts[0].take(slice(0)), *parts)]
        broad = Guess(np.array([WEAK_LOG_SHAPE, np.log(age)]), np.array([1.0, 3.0]))
        own = [first_guess(likelihood, population, broad) for likelihood in likelihoods[1:]]
        self.least_visible = [least_visible_spread(sigmas) for sigmas in np.transpose([guess.sigma for guess in own])]
        self._adapt(*_starting_grids(population, likelihoods, own))

    def _adapt(self, shapes: RandomEffect, lives: RandomEffect, groups: list[Group]) -> None:
        self.converged = False
        strained = 0
        for _ in range(_MOST_PASSES):
            self.groups = groups
            self.table = _tabulate(self.population, shapes, lives, groups[1:])
            self.masses = [group.factors(shapes, lives).posterior(self.table.by_pairs) for group in groups]
            necks = self.table.necks(self.least_visible)
            wanted = self._improved_effects(necks)
            shapes, lives = _within_limit(*wanted)
            small = self.table.small_spreads()
            groups = [group.improved(mass, shapes, lives, small, necks) for group, mass in zip(groups, self.masses)]
            self.converged = wanted == self.table[:2] and all(map(operator.is_, groups, self.groups))
            is_at_a_limit = wanted != (shapes, lives) or any(MOST_NODES in (new.u.size, new.w.size) for new in groups)
            strained += is_at_a_limit
            if self.converged or strained > _MOST_STRAINED:
                break

    def _improved_effects(self, necks: Sequence[Neck]) -> tuple[RandomEffect, RandomEffect]:
        shapes = self._improved_effect(self.table.shapes, 0, necks[0])
        lives = self._improved_effect(self.table.lives, 1, necks[1])
        if shapes.typical.centre > HIGHEST_LOG_SHAPE:
            raise NotEstimableError(TIED_FAILURES)
        return shapes, lives

    def _improved_effect(self, effect: RandomEffect, which: int, neck: Neck) -> RandomEffect:
        """`which` is 0 for u and 1 for w."""
        mass = self.table.mass
        spread = effect.spread.improved(mass, 2 * which + 1, _SPREAD, is_spread=True, focus=neck.for_spread)
        if effect.is_shared:
            # The groups use this axis too, so it must resolve each of their ridges.
            typical = effect.typical.improved(mass, 2 * which, TOLERANCE)
            for own in self.masses:
                typical = typical.improved(own, which, TOLERANCE) if typical == effect.typical else typical
            return RandomEffect(typical, spread)
        # Where the spread may be small, the typical values must be close enough for their kernels to overlap.
        sigma = effect.typical.core(self.table.marginal(2 * which))[1]
        tolerance = close_enough_for(self.table.small_spreads()[which], sigma, _TYPICAL)
        tolerance = tolerance._replace(ample_nodes=min(tolerance.ample_nodes, self.table.affordable_typicals))
        return RandomEffect(effect.typical.improved(mass, 2 * which, tolerance, focus=neck.for_typical), spread)

    @property
    def has_runaway_shape(self) -> bool:
        """Failures that are tied with the oldest survivors let a shape grow until only its prior stops it."""
        fitted = zip(self.groups[1:], self.masses[1:])
        return any(mass[group.u.nodes > _ABSURD_LOG_SHAPE].sum() > 0.025 for group, mass in fitted)

    @quiet
    def spread_marginal(self, which: int) -> tuple[Axis, Array]:
        """The spread of u (0) or of w (1), on more nodes than the sums over it need, for the sake of its quantiles."""
        effects = [self.table.shapes, self.table.lives]
        finer = effects[which].spread.resized(3)
        effects[which] = effects[which]._replace(spread=finer, for_groups=False)
        # Smaller spreads need closer nodes in the groups too.
        groups = (group.resized(which, 3) for group in self.groups[1:])
        return finer, _tabulate(self.population, effects[0], effects[1], groups).marginal(2 * which + 1)

    @quiet
    def after(self, index: int, log_likelihood: LogLikelihood) -> tuple[Group, Array, float, bool]:
        """A group's grid and masses after more data, their log probability, and whether the axes met their checks.

        The group's own axes are moved first. Moving the population's too takes as long as a fit.
        """
        shapes, lives = self.table[:2]
        before = _log_averages(self.groups[index], shapes, lives)
        better = replace(self.groups[index], extra=log_likelihood)
        for _ in range(_MOST_PASSES):
            group = better
            log_mass = np.log(self.table.by_pairs) + _log_averages(group, shapes, lives) - before
            log_probability = float(log_sum_exp(log_mass.ravel()))
            table = self.table._replace(mass=np.exp(log_mass - log_probability).reshape(self.table.mass.shape))
            mass = group.factors(shapes, lives).posterior(table.by_pairs)
            if not np.isfinite(mass).all():
                raise NotEstimableError(
                    "Under this model no unit reaches such an age, so it says nothing of the life beyond.",
                    "Check the unit of time. If a unit has reached it, add that unit to the data and refit.",
                )
            better = group.improved(mass, shapes, lives, table.small_spreads(), table.necks(self.least_visible))
            if better is group:
                break
        if better is group and not table.is_cut_off():
            return group, mass, log_probability, True
        groups = [*self.groups]
        place = index or len(groups)  # a new group that has data is one more group
        groups[place : place + 1] = [group]
        moved = copy.copy(self)
        moved._adapt(shapes, lives, groups)
        log_probability = moved.table.log_evidence - self.table.log_evidence
        return moved.groups[place], moved.masses[place], log_probability, moved.converged


def _axes_of(shapes: RandomEffect, lives: RandomEffect) -> list[Axis]:
    return [shapes.typical, shapes.spread, lives.typical, lives.spread]


def _within_limit(shapes: RandomEffect, lives: RandomEffect) -> tuple[RandomEffect, RandomEffect]:
    axes = _axes_of(shapes, lives)
    size = np.prod([axis.size for axis in axes])
    if size > _LARGEST_TABLE:
        share = (_LARGEST_TABLE / size) ** (1 / sum(axis.size > 1 for axis in axes))
        axes = [axis.resized(share) for axis in axes]
    return RandomEffect(axes[0], axes[1]), RandomEffect(axes[2], axes[3])


def _log_averages(group: Group, shapes: RandomEffect, lives: RandomEffect) -> Array:
    factors = group.factors(shapes, lives)
    return np.log(factors.scaled_averages()) + factors.left_offset[:, None] + factors.right_offset


def _tabulate(
    population: Population, shapes: RandomEffect, lives: RandomEffect, groups: Iterable[Group]
) -> PopulationTable:
    log_mass = sum(_log_averages(group, shapes, lives) for group in groups)
    log_mass = np.reshape(log_mass, [axis.size for axis in _axes_of(shapes, lives)])
    log_mass = or_no_mass(log_mass + population.log_spread_prior(shapes, lives))
    by_typical = np.moveaxis(log_mass, 1, 2).reshape(shapes.typical.size, lives.typical.size, -1)
    log_likelihood = log_sum_exp(by_typical)
    log_prior = or_no_mass(population.log_typical_prior(shapes, lives))
    log_evidence = float(log_sum_exp((log_likelihood + log_prior).ravel()))
    if not np.isfinite(log_evidence):
        raise NotEstimableError(
            "The data and the prior are too far apart to be integrated.",
            "Check that both are in the same time unit, and widen the prior.",
        )
    log_mass = log_mass + log_prior[:, None, :, None] - log_evidence
    return PopulationTable(shapes, lives, np.exp(log_mass) * (log_mass > -100), log_likelihood, log_evidence)


def _starting_grids(
    population: Population, likelihoods: Sequence[WeibullLikelihood], own: Sequence[Guess]
) -> tuple[RandomEffect, RandomEffect, list[Group]]:
    """Coarse grids that are wide enough for the passes to zoom in from."""
    means, sigmas = np.array(own).transpose(1, 0, 2)
    prior_spread = np.array([population.shape_spread, population.scale_spread])
    # As in a meta-analysis: each group's guess counts by its precision, less what the groups may differ by.
    precision = 1 / (sigmas**2 + prior_spread**2)
    mean = (precision * means).sum(0) / precision.sum(0)
    sigma = 1.5 / np.sqrt(precision.sum(0))
    necks = [guess_neck(*values) for values in zip(means.T, sigmas.T, prior_spread)]
    effects = [_starting_effect(*values) for values in zip(mean, sigma, prior_spread, necks)]
    around = sigma**2 + 2 * prior_spread**2
    groups = []
    for likelihood, guess in zip(likelihoods, [Guess(mean, 1e3 * sigma), *own]):
        shrunk_sigma = 1 / np.sqrt(1 / guess.sigma**2 + 1 / around)
        shrunk_mean = (guess.mean / guess.sigma**2 + mean / around) * shrunk_sigma**2
        u, w = [
            effect.typical
            if effect.is_shared
            else Axis.for_normal(centre, width, TOLERANCE.spacing, neck.for_group(width))
            for effect, centre, width, neck in zip(effects, shrunk_mean, shrunk_sigma, necks)
        ]
        groups.append(Group(population, likelihood, u, w))
    return effects[0], effects[1], groups


def _starting_effect(mean: float, sigma: float, prior_spread: float, neck: Neck) -> RandomEffect:
    if not prior_spread:
        return RandomEffect(Axis.for_normal(mean, sigma, TOLERANCE.spacing), Axis.zero())
    spread = Axis.spanning(
        0, 8 * prior_spread, 0, prior_spread / 2, prior_spread / 2, is_spread=True, focus=neck.for_spread
    )
    return RandomEffect(Axis.for_normal(mean, sigma, 0.8, neck.for_typical), spread)


@quiet
def check_typical_prior(posterior: PooledPosterior, parts: Sequence[Observations]) -> None:
    """Warn of a conflict as for one Weibull, by the typical group's likelihood with all else integrated out."""
    population = posterior.population
    if population.prior is None:
        return
    table = posterior.table
    u = table.shapes.typical.nodes[:, None]
    below_mode = population.prior.below_mode(u, population.log_scale(u, table.lives.typical.nodes))
    together = np.nanmax(table.log_likelihood + below_mode)
    warn_of_conflict(2 * (_greatest_likelihood(posterior, parts) - together), 2, "the data and the prior")


def _greatest_likelihood(posterior: PooledPosterior, parts: Sequence[Observations]) -> float:
    has_failures = any(part.failed.any() for part in parts)
    has_service = any((part.lower > part.entries).any() for part in parts)
    log_likelihood = posterior.table.log_likelihood
    if not has_failures:
        return 0.0  # a long enough life makes survival certain
    if not has_service:
        return 0.0  # and a short enough one makes failure by the first inspection certain
    if log_likelihood[1:-1, 1:-1].max() == log_likelihood.max():
        return float(log_likelihood.max())
    # The prior has kept the grid away from the top, so look for it without that prior.
    unpulled = PooledPosterior(replace(posterior.population, prior=None), parts, posterior.age)
    return float(max(unpulled.table.log_likelihood.max(), log_likelihood.max()))
