"""What `LifeDistribution` asks of a fitted model."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._data.checks import Array, Seed, as_count, as_number, as_option
from .._numerics.tools import chunks, quiet
from .curves import Curves

#: Parameter sets that stand for a model's uncertainty in a forecast.
N_DRAWS = 1024


class Query(NamedTuple):
    """One quantity for many cases, as flat arrays of equal length."""

    kind: str  #: the method of `Curves` that computes it
    row: Array  #: of the covariates or stress profiles
    age: Array | None
    at: Array  #: a time; a log gain for a quantile; a position for a parameter

    def take(self, index: Any) -> "Query":
        return Query(self.kind, self.row[index], None if self.age is None else self.age[index], self.at[index])

    @property
    def column(self) -> "Query":
        """The cases along a first axis, to broadcast against parameter sets along a second."""
        return self.take((slice(None), None))

    def on(self, curves: Curves) -> Array:
        return getattr(curves, self.kind)(self.age, self.at)


class Request(NamedTuple):
    """The limits wanted: for each sign, -1 lower or +1 upper, one that holds with the given confidence."""

    signs: Array
    confidence: float
    method: str = "auto"
    n_resamples: int = 2000
    random_state: Seed = None

    @property
    def probabilities(self) -> Array:
        """Of lying below each limit."""
        return np.where(self.signs > 0, self.confidence, 1 - self.confidence)


def make_request(
    level: float, method: str = "auto", side: str = "both", n_resamples: int = 2000, random_state: Seed = None
) -> Request:
    """Validate the arguments that every interval takes."""
    level = as_number(level, "level", 0, 1)
    signs = {"both": [-1, 1], "lower": [-1], "upper": [1]}[as_option(side, "side", ("both", "lower", "upper"))]
    method = as_option(method, "method", ("auto", "likelihood", "wald", "bootstrap"))
    confidence = (1 + level) / 2 if side == "both" else level
    return Request(np.array(signs), confidence, method, as_count(n_resamples, "n_resamples", 20), random_state)


class LifeModel(ABC):
    """A fitted life and its uncertainty."""

    oldest: float  #: the greatest age in the data; infinite where ages beyond them are no extrapolation

    @abstractmethod
    def estimate(self, query: Query) -> Array: ...

    @abstractmethod
    def limits(self, query: Query, request: Request) -> Array:
        """Confidence or credible limits, of shape (signs, cases)."""


class ParametricModel(LifeModel):
    """A model whose curves follow from a point in a space of parameters."""

    centre: Array
    cost = 1  #: array elements that one curve takes, which sets the size of a chunk

    @abstractmethod
    def curves(self, points: Array, row: Array) -> Curves:
        """The curves at `points` of shape (..., parameters), whose leading axes broadcast against `row`."""

    @abstractmethod
    def draws(self, rng: np.random.Generator) -> Array:
        """Equally likely points that stand for the uncertainty of the parameters."""

    def estimate(self, query: Query) -> Array:
        return self.reduce_over(self.centre[None], query, lambda values, _: values[:, 0])

    @quiet
    def reduce_over(self, points: Array, query: Query, reduce: Callable[[Array, slice], Array]) -> Array:
        """Reduce the (cases, points) values of a query, a few cases at a time. Cases end on the last axis."""
        width = len(points) * self.cost * (64 if query.kind == "mean" else 1)
        parts = []
        for part in chunks(len(query.at), width):
            cases = query.take(part).column
            parts.append(reduce(cases.on(self.curves(points[None], cases.row)), part))
        return np.concatenate(parts, axis=-1) if parts else np.empty(0)
