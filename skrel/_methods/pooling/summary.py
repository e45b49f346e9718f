"""The parameters of the population and of each group, with their credible limits."""

from typing import NamedTuple

import numpy as np

from ..._data.types import Array
from ..._life.contract import Query
from .model import credible_on_grid, points_of
from .population import Population
from .posterior import PooledPosterior

_PARAMETERS = Query.of_parameters(2)
#: A spline gives a spread this many times more nodes, between which its distribution function is straight enough.
_FINER = 16
#: A group's shape may have no finite variance from a prior spread of 0.5, and no finite mean from 1. The mean rests on
#: the far tail of the grid well before that.
_SPREAD_WITHOUT_VARIANCE = 0.5
_SPREAD_WITHOUT_MEAN = 0.7


class Row(NamedTuple):
    estimate: float
    std_err: float
    limits: Array


def weibull_rows(population: Population, points: Array, mass: Array, probabilities: Array) -> tuple[Row, Row]:
    """The shape by its mean, and the scale by its median: its mean is infinite, because a shape may be near 0."""
    log_scale, log_sigma = credible_on_grid(population, points, mass, _PARAMETERS, np.r_[0.5, probabilities]).T
    mean, std = _moments(np.exp(points[:, 0, 0]), mass.sum(1))
    if population.shape_spread > _SPREAD_WITHOUT_MEAN:
        mean = float(np.exp(-log_sigma[0]))
    if population.shape_spread >= _SPREAD_WITHOUT_VARIANCE:
        std = np.inf
    shape = Row(mean, std, np.exp(-log_sigma[:0:-1]))
    return shape, Row(float(np.exp(log_scale[0])), np.inf, np.exp(log_scale[1:]))


def group_rows(posterior: PooledPosterior, index: int, probabilities: Array) -> tuple[Row, Row]:
    points = points_of(posterior.groups[index])
    return weibull_rows(posterior.population, points, posterior.masses[index], probabilities)


def population_rows(posterior: PooledPosterior, probabilities: Array) -> list[Row]:
    """The typical shape and scale, the scale spread and the shape spread."""
    table = posterior.table
    points = np.stack(np.meshgrid(table.shapes.typical.nodes, table.lives.typical.nodes, indexing="ij"), axis=-1)
    typical = weibull_rows(posterior.population, points, table.mass.sum((1, 3)), probabilities)
    return [*typical, _spread_row(posterior, 1, probabilities), _spread_row(posterior, 0, probabilities)]


def _spread_row(posterior: PooledPosterior, which: int, probabilities: Array) -> Row:
    if (posterior.table.shapes, posterior.table.lives)[which].is_shared:
        return fixed_at_zero(probabilities)
    axis, coarse = posterior.spread_marginal(which)
    values, mass = axis.refined(coarse, _FINER)
    below = np.cumsum(mass) - mass / 2
    return Row(*_moments(values, mass), np.interp(probabilities, np.r_[0, below], np.r_[0, values]))


def fixed_at_zero(probabilities: Array) -> Row:
    return Row(0.0, 0.0, np.zeros(len(probabilities)))


def _moments(values: Array, mass: Array) -> tuple[float, float]:
    mean = mass @ values
    return float(mean), float(np.sqrt(mass @ (values - mean) ** 2))
