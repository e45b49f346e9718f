"""What a life model may ask of a posterior, and the simplest one: a weighted sample.

A *point* is a value for each parameter, along a last axis. The calibrating law of a likelihood fit and the resamples
of a bootstrap are posteriors too, as far as this interface goes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from .._data.types import Array
from .._numerics.arrays import chunks, log_sum_exp, quiet
from .._numerics.quadrature import or_no_mass, sobol_points

#: Equally likely points that stand for a posterior in a ranking or a check.
N_DRAWS = 1024
#: The share of widened draws that still count, in effect, once they are weighted.
_EFFICIENCY = 0.45
#: Normal scores stop here, where 2e-8 of each tail is left.
FURTHEST_SCORE = 5.5
#: Weighted points over which a posterior with no rule of its own is averaged. They place a tail to about 0.05%.
_RULE_SIZE = 2**14
#: With more than this share of the weight on its edge, a rule no longer holds the posterior.
_SPILLED = 1e-8
#: Nor do draws, once their weights leave fewer than this in effect: five in a tail of 2.5%.
_FEWEST_DRAWS = 200

#: Maps points of shape (..., parameters) to a log-likelihood for each.
LogLikelihood = Callable[[Array], Array]


class Sampling(NamedTuple):
    """A request for draws. Widened ones are spread too widely and weighted back, so that many lie in the far tails."""

    size: int  #: a power of 2
    rng: np.random.Generator
    rows: Array = np.empty(0, int)  #: the distinct rows that widened draws will be used for
    parts: int = 1  #: the independent samples whose weights will be multiplied, this one among them
    is_widened: bool = True
    row_by_row: bool = False  #: whether each row is wanted on its own, and never added to another

    @classmethod
    def plain(cls, rng: np.random.Generator) -> Self:
        """For about a thousand draws of equal weight."""
        return cls(N_DRAWS, rng, is_widened=False)

    def widening(self, dimensions: int) -> float:
        """A normal law that is c times too wide has an efficiency of sqrt(2 c**2 - 1) / c**2 in each dimension."""
        if not self.is_widened:
            return 1.0
        each = _EFFICIENCY ** (2 / (dimensions * self.parts))
        return float(np.sqrt((1 + np.sqrt(1 - each)) / each))

    def scores(self, dimensions: int, widening: float | None = None) -> tuple[Array, Array]:
        """Points that stand for a standard normal law, and their log weights up to a constant."""
        widening = widening or self.widening(dimensions)
        if dimensions == 1:
            uniform = (np.arange(self.size)[:, None] + 0.5) / self.size
        else:
            uniform = sobol_points(self.size, dimensions, self.rng)
        uniform = self.rng.permutation(uniform)  # or two samples would follow one pattern, and move together
        left_out = special.ndtr(-FURTHEST_SCORE / widening)
        plain = special.ndtri(left_out + (1 - 2 * left_out) * uniform)
        scores = widening * plain
        return scores, (plain * plain - scores * scores).sum(-1) / 2

    def through(self, at_scores: Callable[[Array], Array], dimensions: int) -> "Sample":
        """Draws by the inverse transform: `at_scores` maps standard normal points to those of a posterior."""
        scores, log_weight = self.scores(dimensions)
        return Sample.of(at_scores(scores), log_weight)


class Quantity(NamedTuple):
    """A function of the parameters for each of several cases, such as the reliability at several ages."""

    #: Maps points of shape (points, parameters), and the positions of some cases, to values of shape (cases, points).
    at: Callable[[Array, Array], Array]
    n_cases: int = 1
    cost: int = 1  #: array elements that one value takes, which sets the size of a chunk

    @classmethod
    def of(cls, function: Callable[[Array], Array]) -> Self:
        """One case."""
        return cls(lambda points, _: function(points)[None])


class Update(NamedTuple):
    """What more data make of a posterior."""

    posterior: "Posterior"
    log_probability: float  #: of those data
    is_resolved: bool  #: whether its points could follow the weight to where the data moved it

    @quiet
    def rule_without(self, log_likelihood: LogLikelihood) -> "Sample":
        """A rule for the posterior as it was before these data, but with its nodes where they moved the weight."""
        rule = self.posterior.rule
        return Sample(rule.points, rule.log_weight + self.log_probability - log_likelihood(rule.points), rule.edge)


class Posterior(ABC):
    """It need only give draws. A grid does better at the rest, and overrides it."""

    @abstractmethod
    def sample(self, sampling: Sampling) -> "Sample":
        """Draws, which have equal weights unless they are widened."""

    @cached_property
    def rule(self) -> "Sample":
        """The points over which to take an average. They are the same on every run."""
        return self.sample(Sampling(_RULE_SIZE, np.random.default_rng(0)))

    @quiet
    def quantiles(self, quantity: Quantity, probabilities: Array) -> Array:
        """Of shape (probabilities, cases)."""
        rule = self.rule
        cases = np.arange(quantity.n_cases)
        found = np.empty((len(probabilities), len(cases)))
        for part in chunks(len(cases), len(rule.points) * quantity.cost):
            values = quantity.at(rule.points, cases[part])
            found[:, part] = weighted_quantiles(values, rule.weight, probabilities[:, None])
        return found

    @quiet
    def updated(self, log_likelihood: LogLikelihood) -> Update:
        """By Bayes' rule. Draws can only be reweighted; a grid can also move."""
        rule = self.rule
        log_weight = or_no_mass(rule.log_weight + log_likelihood(rule.points))
        log_probability = float(log_sum_exp(log_weight))
        after = Sample(rule.points, log_weight - log_probability, rule.edge)
        return Update(after, log_probability, not rule.is_spilled(after.log_weight))


@dataclass(frozen=True, eq=False)
class Sample(Posterior):
    """Weighted points: the nodes of a quadrature rule, or draws."""

    points: Array  #: of shape (points, parameters)
    log_weight: Array  #: normalised
    edge: Array | None = None  #: the nodes at which a rule was cut off, where nothing that matters may have weight

    @classmethod
    def of(cls, points: Array, log_weight: Array | None = None) -> Self:
        """From log weights up to a constant, which are equal by default."""
        log_weight = np.zeros(len(points)) if log_weight is None else log_weight
        return cls(points, log_weight - log_sum_exp(log_weight))

    @property
    def weight(self) -> Array:
        return np.exp(self.log_weight)

    @property
    def rule(self) -> "Sample":
        return self

    def sample(self, sampling: Sampling) -> "Sample":
        """All the points, as there are no others for the tails; or one from each equal share of the weight."""
        if sampling.is_widened:
            return self
        marks = (np.arange(sampling.size) + sampling.rng.random()) / sampling.size
        return Sample.of(self.points[positions_at(self.weight, marks)])

    def is_spilled(self, log_weight: Array) -> Array:
        """Whether new weights, normalised along a last axis, have left these points. They are NaN if none has any."""
        if self.edge is not None:
            return ~(np.exp(log_weight[..., self.edge]).sum(-1) <= _SPILLED)
        effective_size = 1 / np.exp(2 * log_weight).sum(-1)
        half_as_many = 0.5 / np.exp(2 * self.log_weight).sum()  # for a sample that was small to begin with
        return ~(effective_size >= min(_FEWEST_DRAWS, half_as_many))

    def moments(self, values: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of values that have the points on their first axis."""
        weight = self.weight
        mean = weight @ values
        return mean, np.sqrt(weight @ (values - mean) ** 2)


@dataclass(frozen=True, eq=False)
class InverseTransform(Posterior):
    """A posterior that is given by its points at standard normal scores."""

    at_scores: Callable[[Array], Array]
    dimensions: int

    def sample(self, sampling: Sampling) -> Sample:
        return sampling.through(self.at_scores, self.dimensions)


def positions_at(weight: Array, shares: Array | float) -> Array:
    """Of the points, as they stand, at which these shares of the total weight are passed."""
    below = np.cumsum(weight)
    return np.searchsorted(below[:-1], below[-1] * shares, side="right")


def weighted_quantiles(values: Array, weight: Array, probabilities: Array) -> Array:
    """Of each row of `values`, whose columns have these weights. NaN counts as the greatest value.

    `probabilities` and the result have a row for each quantile, and a column for each case or one for all. NumPy's
    own takes neither a probability for each case nor, as fast, one set of weights for all.
    """
    order = np.argsort(values, axis=1)
    below = np.cumsum(weight[order[:, :-1]], axis=1)
    ranks = (below < probabilities[..., None]).sum(-1)
    cases = np.arange(len(values))
    return values[cases, order[cases, ranks]]
