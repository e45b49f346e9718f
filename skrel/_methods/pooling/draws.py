"""Points that stand for the posterior in the fleet tools."""

import numpy as np

from ..._data.types import Array
from ..._numerics.arrays import quiet
from ..._numerics.axes import places_at
from ..._numerics.sobol import sobol_points
from .group import Group
from .posterior import PooledPosterior


class JointDraws:
    """Draws of the population, and of any group given each of those. Groups thus rise and fall together."""

    def __init__(self, posterior: PooledPosterior, size: int, rng: np.random.Generator) -> None:
        self.posterior = posterior
        self.size = size
        self.seed = int(rng.integers(2**62))
        self.drawn: dict[int, Array] = {}
        # Sorted by the typical life first, which moves a total most, so that even marks spread the draws along it.
        by_life = posterior.table.by_pairs.T
        below = np.cumsum(by_life)
        nodes = np.searchsorted(below, below[-1] * (np.arange(size) + rng.random(size)) / size)
        self.life_node, self.shape_node = np.unravel_index(nodes, by_life.shape)

    @quiet
    def of_row(self, row: int) -> Array:
        """Points (u, w). Each row has a stream of its own, so they do not depend on which others are asked for."""
        if row not in self.drawn:
            groups = self.posterior.groups
            self.drawn[row] = self._draw(
                groups[row if row < len(groups) else 0], np.random.default_rng([self.seed, row])
            )
        return self.drawn[row]

    def _draw(self, group: Group, rng: np.random.Generator) -> Array:
        factors = group.factors(*self.posterior.table[:2])
        # Evenly spread, and then shuffled, or the groups' points would follow one pattern and move together.
        uniform = rng.permutation(sobol_points(self.size, 2, rng))
        right = factors.right[self.life_node]
        u = _choose(factors.left[self.shape_node] * (right @ factors.middle.T), uniform[:, 0])
        w = _choose(factors.middle[u] * right, uniform[:, 1])
        return np.c_[group.u.nodes[u], group.w.nodes[w]]


def _choose(weights: Array, uniform: Array) -> Array:
    """A column for each row."""
    below = np.cumsum(weights, axis=1)
    return (below < uniform[:, None] * below[:, -1:]).sum(1)


@quiet
def at_normal_scores(group: Group, mass: Array, scores: Array) -> Array:
    """The points (u, w) at which u, and w given u, have the probabilities of each pair of standard normal scores."""
    by_shape = mass.sum(1)
    places = places_at(by_shape, scores)
    rows = np.flatnonzero(by_shape > 0)
    lives = np.array([group.w.at(places_at(mass[row], scores)) for row in rows])
    w = np.array([np.interp(places, rows + 0.5, column) for column in lives.T]).T
    return np.c_[np.repeat(group.u.at(places), len(scores)), w.ravel()]
