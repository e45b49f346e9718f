"""The age at which to replace a unit that has not failed."""

from typing import NamedTuple

import numpy as np
from scipy import optimize
from sklearn.base import BaseEstimator

from .._data.checks import as_number
from .._data.types import Array, Covariates
from .._life.curves import Curves
from .._life.distribution import lives_of
from .._life.wrappers import predict_life
from .._numerics.arrays import quiet
from .._numerics.quadrature import gauss_panels
from ..exceptions import NotEstimableError
from ._units import warn_if_far

#: The cost is level near its minimum, so ages this close, relatively, are the same policy.
_AGREEMENT = 0.1


class Replacement(NamedTuple):
    """The result of `optimal_replacement_age`."""

    age: float
    policy: str
    cost_rate: float
    run_to_failure_cost_rate: float


@quiet
def optimal_replacement_age(
    model: BaseEstimator,
    planned_cost: float,
    failure_cost: float,
    *,
    discount_rate: float = 0.0,
    X: Covariates | None = None,
) -> Replacement:
    """The age of planned replacement with the lowest cost per unit of time, over endless renewals.

    It uses the fitted parameters, or for a Bayesian model the posterior mean of the cost.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        Any parametric or Bayesian model.
    planned_cost : float
        Of replacing a working unit.
    failure_cost : float
        Of a failure, its replacement included.
    discount_rate : float, default=0.0
        Continuous, per unit of the model's time: ``log(1.05)`` for 5% a year if ages are in years.
    X : array-like of shape (1, n_features), optional
        The covariates of the unit, if the model has any.

    Returns
    -------
    age : float
        Infinite if no planned replacement pays, as when the hazard does not rise.
    policy : {"replace at age", "run to failure"}
        The same in words.
    cost_rate, run_to_failure_cost_rate : float
        The steady payment that has the same present value as this policy, and as never replacing early.

    Examples
    --------
    >>> from skrel import CensoredWeibullMLE
    >>> from skrel.fleet import optimal_replacement_age
    >>> model = CensoredWeibullMLE(shape=1).fit([10, 25, 40])
    >>> optimal_replacement_age(model, planned_cost=1, failure_cost=10).policy
    'run to failure'
    """
    planned = as_number(planned_cost, "planned_cost")
    failure = as_number(failure_cost, "failure_cost")
    rate = as_number(discount_rate, "discount_rate", closed=True)
    lives = lives_of(predict_life(model, X))
    if lives.row.size != 1:
        raise ValueError(f"X has {lives.row.size} rows. Pass the covariates of one unit at a time.")
    best, *others = (
        _best_policy(fit.expectation(few=True).curves(lives.row.reshape(1, 1)), planned, failure, rate)
        for fit in (lives.model, *lives.model.rivals)
    )
    if not np.allclose([other.age for other in others], best.age, rtol=_AGREEMENT, atol=0):
        raise NotEstimableError(
            "Fits that the data cannot tell apart give different replacement ages. Test under a second condition, "
            "or fix a parameter at a known value."
        )
    if best.age < np.inf:
        warn_if_far(lives.model, best.age, "The best policy replaces at")
    return best


def _best_policy(curves: Curves, planned: float, failure: float, rate: float) -> Replacement:
    """Scan ages from the first failures to the last, and refine the cheapest."""
    new = np.zeros((1, 1))
    ages = np.median(curves.quantile(new, np.arange(-24, 3.5, 0.15)[:, None]), axis=1)
    if not np.isfinite(ages[len(ages) // 2]):
        raise NotEstimableError("The estimated life is infinite, as there were no failures. Use MaxEntWeibullBayes.")
    ages = ages[(ages > 0) & (ages < np.inf)]
    edges = np.unique(np.r_[0, ages, np.geomspace(1e-3, 50, 30) / rate if rate else []])

    def worth(t: Array) -> Array:
        """The discounted reliability, of shape (scenarios, times)."""
        return np.exp(-np.exp(curves.log_gain(new, t[:, None]).T) - rate * t)

    def service(edges: Array) -> Array:
        nodes, log_weights = gauss_panels(edges)
        return (worth(nodes.ravel()).reshape(-1, *nodes.shape) * np.exp(log_weights)).sum(-1).cumsum(1)

    def cost(age: Array, served: Array) -> Array:
        return np.mean((failure - (failure - planned) * worth(age)) / served - rate * failure, axis=0)

    served = service(edges)
    costs = cost(edges[1:], served)
    never = max(0.0, float(np.mean(failure / (served[:, -1] if rate else curves.mean(new, new)) - rate * failure)))
    best = int(np.clip(costs.argmin(), 1, len(costs) - 2))
    if not costs.min() < never * (1 - 1e-6) - 1e-9 * rate * failure:
        return Replacement(np.inf, "run to failure", never, never)
    found = optimize.minimize_scalar(
        lambda age: cost(np.array([age]), served[:, best - 1, None] + service(np.array([edges[best], age])))[0],
        bounds=edges[[best, best + 2]],
        options={"xatol": 1e-8 * edges[best]},
    )
    return Replacement(float(found.x), "replace at age", float(found.fun), never)
