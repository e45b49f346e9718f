"""The population from which the groups come.

A group's Weibull is written as u = log shape and a = the log of its cumulative hazard at a reference age inside the
data. Both are normal about those of the typical group:

    u ~ Normal(typical u, shape spread),    a ~ Normal(typical a, typical shape * scale spread).

At the typical shape, the second says that log life has the scale spread as its standard deviation. Each spread has a
half-normal prior, and the typical group has the prior of `MaxEntWeibullBayes`.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._data.observations import Observations
from ..._data.types import Array
from ..maximum_entropy import WEAK_LOG_SHAPE, WeibullPrior
from .axes import Axis

#: A normal density is summed to about 1e-5 by nodes that are at most 1 / this of its standard deviation apart.
_NARROWEST = 0.8


class Scatter(NamedTuple):
    """The nodes for one of u and a: every pair of a typical value and a standard deviation, in that order."""

    typical: Axis
    spread: Axis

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
        return 0.75 * np.minimum(self.typical.weights, 2 * self.typical.weights.min())[:, None, None]


@dataclass(frozen=True)
class Population:
    """The priors. `prior` None is the weak one."""

    prior: WeibullPrior | None
    scale_spread: float
    shape_spread: float
    log_reference: float  #: of the age

    def log_scale(self, u: Array, a: Array) -> Array:
        return self.log_reference - a * np.exp(-u)

    def log_typical_prior(self, shapes: Scatter, hazards: Scatter) -> Array:
        """The log prior mass at each typical u (rows) and a (columns)."""
        u = shapes.typical.nodes[:, None]
        v = self.log_scale(u, hazards.typical.nodes)
        if self.prior is None:
            in_u_and_v = -((u - WEAK_LOG_SHAPE) ** 2) / 2
        else:
            in_u_and_v = self.prior.shape.log_density(np.exp(u)) + u + self.prior.scale.log_density(np.exp(v)) + v
        log_slope = -u  # of v by a
        return in_u_and_v + log_slope + np.log(np.outer(shapes.typical.weights, hazards.typical.weights))

    def log_spread_prior(self, shapes: Scatter, hazards: Scatter) -> Array:
        """The log prior mass of the spreads, given the typical group. Its axes are those of the posterior's table."""
        typical_shape = np.exp(shapes.typical.nodes)[:, None, None, None]
        of_shape = _log_half_normal(shapes.spread, np.array(self.shape_spread))[:, None, None]
        return of_shape + _log_half_normal(hazards.spread, typical_shape * self.scale_spread)


def _log_half_normal(axis: Axis, scale: Array) -> Array:
    if axis.size == 1:
        return np.zeros(np.broadcast_shapes(scale.shape, (1,)))
    return -((axis.nodes / scale) ** 2) / 2 + np.log(axis.weights * np.sqrt(2 / np.pi) / scale)


def reference_age(data: Observations) -> float:
    """The mean age at failure, where the data say most. With no failures, that of the units; 0 if all are new."""
    weights = data.weights * data.failed if data.failed.any() else data.weights
    ages = (data.lower + data.last_seen) / 2
    return float(weights @ ages / weights.sum())
