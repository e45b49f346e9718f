"""Units in service under a fitted model, which every fleet tool starts from."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data.checks import Array, as_nonnegative, warn
from .._estimators.base import predict_life
from .._life.bayesian import BayesianModel
from .._life.distribution import LifeDistribution
from .._life.model import ParametricModel, Query
from .._life.step_up import RidgeModel
from .._numerics.tools import quiet
from ..exceptions import ExtrapolationWarning

#: Ages are far beyond the data once they pass this multiple of the oldest observed.
FAR_BEYOND = 1.5


def parametric_life(model: Any, X: Any) -> tuple[LifeDistribution, ParametricModel]:
    life = predict_life(model, X)
    parametric = life._model.leader if isinstance(life._model, RidgeModel) else life._model
    if not isinstance(parametric, ParametricModel):
        raise ValueError(
            "A step function says nothing beyond the ages observed, so it cannot guide a fleet. Fit a parametric "
            "model such as CensoredWeibullMLE, or MaxEntWeibullBayes if failures are few."
        )
    return life, parametric


def warn_if_far(model: ParametricModel, age: float, subject: str) -> None:
    if age > FAR_BEYOND * model.oldest:
        warn(
            f"{subject} the age {age:.4g}, far beyond the oldest observed ({model.oldest:.4g}). There the family "
            "decides the answer, not the data, and the bounds do not allow for a wrong family.",
            ExtrapolationWarning,
        )


class Units(NamedTuple):
    """Rows of the model's covariates, with the age and the number of the units in each."""

    model: ParametricModel
    row: Array
    age: Array
    count: Array  # type: ignore[assignment]

    def take(self, chosen: Any) -> "Units":
        return Units(self.model, self.row[chosen], self.age[chosen], self.count[chosen])

    def over(self, horizon: float) -> Query:
        return Query("log_gain", self.row, self.age, np.broadcast_to(horizon, len(self.age)))

    @quiet
    def probability(self, horizon: float) -> Array:
        """Of failing within the horizon: at the fitted parameters, or its posterior mean."""
        if not isinstance(self.model, BayesianModel):
            return -np.expm1(-np.exp(self.model.estimate(self.over(horizon))))
        points, log_weight, _ = self.model.grid
        kept, weight = log_weight > -25, np.exp(log_weight)
        return self.model.reduce_over(
            points[kept], self.over(horizon), lambda gain, _: -np.expm1(-np.exp(gain)) @ weight[kept]
        )


def read_units(model: Any, ages: ArrayLike, X: Any, count: ArrayLike | None) -> tuple[LifeDistribution, Units]:
    ages = as_nonnegative(ages if np.ndim(ages) else [ages], "ages")
    life, parametric = parametric_life(model, X)
    if life._row.size not in (1, len(ages)):
        raise ValueError(f"X has {life._row.size} rows for {len(ages)} ages. Give one row for each unit.")
    counts = np.ones(len(ages)) if count is None else as_nonnegative(count, "count", len(ages))
    return life, Units(parametric, np.broadcast_to(life._row, len(ages)), ages, counts)
