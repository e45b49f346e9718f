"""The life model of pooled groups. Row 0 is a new group, the fitted ones follow, and later rows are new too."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, cached_property, lru_cache

import numpy as np
from scipy import special

from ..._data.observations import Observations
from ..._data.types import Array
from ..._life.bayesian import BayesianModel
from ..._life.contract import Scenarios
from ..._life.curves import Curves, LocationScaleCurves
from ..._life.groups import GroupedModel
from ..._numerics.arrays import chunks, quiet
from ..._numerics.families import WEIBULL
from ..._posterior.axis import Axis
from ..._posterior.grid import Table
from ..._posterior.sample import N_DRAWS, LogLikelihood, Sample, Sampling, Update, positions_at
from .population import TOLERANCE, Group, Population
from .posterior import PooledPosterior

#: The life of a group with few failures has a long tail, which takes this many times the usual number of draws.
_MORE_DRAWS = 4
#: Draws times groups, beyond which they would cost seconds.
_MOST_DRAWN = 2**19
#: Successive Fibonacci numbers: the points of the lattice over which expected values are averaged, and its stride.
_LATTICE = 610
_STRIDE = 377
#: In normal scores. The lattice is cut to a disc of this radius, outside which lies 4e-6 of the weight.
_RADIUS = 5.0


def curves_at(population: Population, points: Array) -> Curves:
    """For points (u, w) along a last axis."""
    u = points[..., 0]
    return LocationScaleCurves(WEIBULL, population.log_scale(u, points[..., 1]), np.exp(-u))


@quiet
def table_of(u: Axis, w: Axis, mass: Array) -> Table:
    return Table([u], w, np.log(mass), depth=TOLERANCE.depth)


@cache
def expectation_rule() -> Sample:
    """For two standard normal scores. No two points share a score, as Gauss's would, which matters across two peaks."""
    steps = np.arange(_LATTICE)[:, None] * [1, _STRIDE] % _LATTICE
    scores = _RADIUS * ((2 * steps + 1) / _LATTICE - 1)
    squares = (scores * scores).sum(1)
    inside = squares < _RADIUS**2
    return Sample.of(scores[inside], -squares[inside] / 2)


class _GroupPosterior(Table):
    """One group's marginal."""

    @quiet
    def __init__(self, pooled: PooledPosterior, index: int) -> None:
        group = pooled.groups[index]
        super().__init__([group.u], group.w, np.log(pooled.masses[index]), depth=TOLERANCE.depth)
        self.pooled = pooled
        self.index = index

    def updated(self, log_likelihood: LogLikelihood) -> Update:
        if (in_place := self.reweighted(log_likelihood, TOLERANCE)) is not None:
            log_mass, log_probability = in_place
            return Update(Table(self.outer, self.inner, log_mass, depth=self.depth), log_probability, True)
        group, mass, log_probability, is_resolved = self.pooled.after(self.index, log_likelihood)
        return Update(table_of(group.u, group.w, mass), log_probability, is_resolved)

    @cached_property
    def expectation_points(self) -> Array:
        """Their weights are the same for every group."""
        return self.points_at(expectation_rule().points)


class GroupModel(BayesianModel):
    family = WEIBULL
    posterior: _GroupPosterior

    def __init__(self, pooled: PooledPosterior, index: int, oldest: float) -> None:
        super().__init__(_GroupPosterior(pooled, index), oldest)
        self.population = pooled.population

    def curves(self, points: Array, row: Array) -> Curves:
        return curves_at(self.population, points)


class PooledModel(GroupedModel):
    models: Sequence[GroupModel]

    def __init__(self, posterior: PooledPosterior, parts: Sequence[Observations]) -> None:
        self.posterior = posterior
        oldest = [part.oldest for part in parts]
        ages = enumerate([max(oldest), *oldest])
        super().__init__([GroupModel(posterior, index, age) for index, age in ages])

    @property
    def description(self) -> str:
        return "Weibull, pooled, posterior predictive"

    def _scenarios(self, points_of_row: Callable[[int], Array], weight: Array) -> Scenarios:
        @lru_cache(maxsize=1)  # one chunk of scenarios after another asks for the same rows
        def table(rows: tuple[int, ...]) -> Array:
            return np.stack([points_of_row(row) for row in rows])

        def curves(rows: Array, which: Array) -> Curves:
            is_used = np.bincount(rows.ravel()) > 0
            points = table(tuple(np.flatnonzero(is_used).tolist()))
            return curves_at(self.posterior.population, points[(np.cumsum(is_used) - 1)[rows], which])

        return Scenarios(curves, weight)

    def expectation(self, few: bool = False) -> Scenarios:
        """An expected value needs only each group's own posterior, so these scenarios are not joint."""
        if few:
            return self._joint(Sampling.plain(np.random.default_rng(0)))
        weight = expectation_rule().weight
        return self._scenarios(lambda row: self.models[self.place_of(row)].posterior.expectation_points, weight)

    def draws(self, sampling: Sampling) -> Scenarios:
        groups = len(sampling.rows) or len(self.models)
        return self._joint(sampling._replace(size=_affordable(sampling.size, groups)))

    def _joint(self, sampling: Sampling) -> Scenarios:
        draws = JointDraws(self.posterior, sampling, sampling.widening(2 + 2 * len(sampling.rows)))
        return self._scenarios(draws.of_row, special.softmax(draws.log_weight(sampling.rows.tolist())))


def _affordable(size: int, groups: int) -> int:
    """A power of 2."""
    return max(N_DRAWS, min(_MORE_DRAWS * size, 2 ** int(np.log2(_MOST_DRAWN / groups))))


class JointDraws:
    """Draws of the population, and of any group given each of those. Groups thus rise and fall together.

    With a `widening` above 1 they reach further into the tails, and have weights that depend on the rows in use.
    """

    def __init__(self, posterior: PooledPosterior, sampling: Sampling, widening: float) -> None:
        size = sampling.size
        rng = sampling.rng
        self.posterior = posterior
        self.sampling = sampling
        self.widening = widening
        self.seed = int(rng.integers(2**62))
        self.drawn: dict[int, tuple[Array, Array]] = {}
        # Sorted by the typical life first, which moves a total most, so that even marks spread the draws along it.
        by_life = posterior.table.by_pairs.T
        marks = (np.arange(size) + rng.random(size)) / size
        power = widening**-2  # which widens a normal law by that much
        nodes = positions_at(by_life.ravel() ** power, marks)
        self.log_population_weight = (1 - power) * np.log(by_life.flat[nodes])
        self.life_node, self.shape_node = np.unravel_index(nodes, by_life.shape)
        self.shared_offsets = rng.random((size, 2))

    def of_row(self, row: int) -> Array:
        """Points (u, w). Each row has a stream of its own, so they do not depend on which others are asked for."""
        return self._points_and_log_weights(row)[0]

    def log_weight(self, rows: Iterable[int]) -> Array:
        return sum((self._points_and_log_weights(row)[1] for row in rows), self.log_population_weight)

    @quiet
    def _points_and_log_weights(self, row: int) -> tuple[Array, Array]:
        if row not in self.drawn:
            groups = self.posterior.groups
            group = groups[row if row < len(groups) else 0]
            self.drawn[row] = self._draw(group, np.random.default_rng([self.seed, row]))
        return self.drawn[row]

    def _draw(self, group: Group, rng: np.random.Generator) -> tuple[Array, Array]:
        shapes, lives = self.posterior.table[:2]
        factors = group.factors(shapes, lives)
        size = self.sampling.size
        scores, log_weight = self.sampling._replace(rng=rng).scores(2, self.widening)
        uniform = special.ndtr(scores)
        by_shape = factors.right @ factors.middle.T
        u = np.empty(size, int)
        w = np.empty(size, int)
        for part in chunks(size, max(factors.middle.shape)):
            life_node = self.life_node[part]
            u[part] = _choose(factors.left[self.shape_node[part]] * by_shape[life_node], uniform[part, 0])
            w[part] = _choose(factors.middle[u[part]] * factors.right[life_node], uniform[part, 1])
        # Anywhere within its cell, or the bounds for a large fleet would jump from node to node.
        offsets = np.where([shapes.is_shared, lives.is_shared], self.shared_offsets, rng.random((size, 2)))
        return np.c_[group.u.at(u + offsets[:, 0]), group.w.at(w + offsets[:, 1])], log_weight


def _choose(weights: Array, uniform: Array) -> Array:
    """A column for each row."""
    below = np.cumsum(weights, axis=1)
    return (below < uniform[:, None] * below[:, -1:]).sum(1)
