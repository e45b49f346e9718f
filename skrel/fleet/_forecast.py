"""How many of the units in service will fail."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._data.checks import as_generator, as_nonnegative, as_number
from .._data.types import Array, Covariates, Seed
from .._life.contract import Scenarios
from .._numerics.arrays import quiet
from .._numerics.condense import condense
from ._counts import count_quantiles, count_sums
from ._units import Units, read_units, warn_if_far

_MOST_GROUPS = 1000


def forecast_failures(
    model: BaseEstimator,
    ages: ArrayLike,
    horizons: ArrayLike,
    *,
    X: Covariates | None = None,
    count: ArrayLike | None = None,
    level: float = 0.95,
    random_state: Seed = None,
) -> pd.DataFrame:
    """The cumulative number of failures among the units now in service, with prediction bounds.

    The bounds allow for chance and for the uncertainty of the parameters. Failures of replacements are not
    counted.

    Parameters
    ----------
    model : fitted estimator, pipeline or search
        Any parametric or Bayesian model.
    ages : array-like of shape (n_rows,)
        The present ages of the units.
    horizons : array-like
        Further times in service.
    X : array-like of shape (n_rows, n_features), optional
        The covariates of the units if the model has any, or their labels if it pools groups.
    count : array-like of shape (n_rows,), optional
        The number of units that each row stands for.
    level : float, default=0.95
        The probability that the bounds hold the count.
    random_state : int, Generator or RandomState, optional
        The seed of the parameter draws. It can move a bound slightly, but never ``expected``.

    Returns
    -------
    DataFrame
        By horizon: ``expected`` (at the fitted parameters, or the posterior mean), ``lower`` and ``upper``.

    Warns
    -----
    ExtrapolationWarning
        If a horizon takes a unit past 1.5 times the oldest age in the data.

    Examples
    --------
    >>> from skrel import CensoredWeibullMLE
    >>> from skrel.datasets import load_generator_fans
    >>> from skrel.fleet import forecast_failures
    >>> y = load_generator_fans().target
    >>> model, ages = CensoredWeibullMLE().fit(y), y["time"][~y["event"]]
    >>> forecast_failures(model, ages, [2000], random_state=0).round(1).loc[2000].to_dict()
    {'expected': 4.1, 'lower': 0.0, 'upper': 10.0}
    """
    tail = (1 - as_number(level, "level", 0, 1)) / 2
    units = read_units(model, ages, X, count)
    expected, (lower, upper) = forecast_units(units, horizons, np.array([tail, 1 - tail]), random_state)
    table = {"expected": expected, "lower": lower, "upper": upper}
    return pd.DataFrame(table, index=pd.Index(np.atleast_1d(horizons), name="horizon"))


def spares_needed(
    model: BaseEstimator,
    ages: ArrayLike,
    horizon: float,
    *,
    service_level: float = 0.95,
    X: Covariates | None = None,
    count: ArrayLike | None = None,
    random_state: Seed = None,
) -> int:
    """The fewest spares that cover every failure within a horizon with a given probability.

    Parameters
    ----------
    model, ages, X, count, random_state
        As in `forecast_failures`. Failures of the spares themselves are not counted.
    horizon : float
        The time until more spares can arrive.
    service_level : float, default=0.95
        The probability of not running out.

    Returns
    -------
    int
        The number of spares.
    """
    horizon = as_number(horizon, "horizon", closed=True)
    level = as_number(service_level, "service_level", 0, 1)
    return int(forecast_units(read_units(model, ages, X, count), horizon, np.array([level]), random_state)[1][0, 0])


@quiet
def forecast_units(units: Units, horizons: ArrayLike, levels: Array, random_state: Seed) -> tuple[Array, Array]:
    """The expected failures by each horizon, and their quantiles of shape (levels, horizons)."""
    horizons = as_nonnegative(np.atleast_1d(horizons), "horizons")
    rng = as_generator(random_state)
    units = units.take(units.count > 0)
    if not (len(units.age) and len(horizons)):
        return np.zeros(len(horizons)), np.zeros((len(levels), len(horizons)), int)
    warn_if_far(units.model, units.age.max() + horizons.max(), "The horizon takes units to")
    units = _by_row_and_age(units) if units.shares_rows else units
    expected, bounds = _forecast_under_one_fit(units, horizons, levels, rng)
    for rival in units.model.rivals:
        bounds = _outer(bounds, _forecast_under_one_fit(units._replace(model=rival), horizons, levels, rng)[1], levels)
    order = np.argsort(horizons)
    bounds[:, order] = np.maximum.accumulate(bounds[:, order], axis=1)
    return expected, bounds


def _forecast_under_one_fit(
    units: Units, horizons: Array, levels: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    probabilities = (units.probability(horizon) for horizon in horizons)
    expected, samples = zip(*((units.count @ chance, _thinned(units, chance)) for chance in probabilities))

    def quantiles(scenarios: Scenarios) -> Array:
        sums = np.stack([_sums_at(scenarios, few, horizon) for few, horizon in zip(samples, horizons)], axis=1)
        return count_quantiles(sums, scenarios.weight, levels, units.count.sum())

    bounds = quantiles(units.model.draws(rng))
    fitted = units.model.expectation()
    if len(fitted.weight) == 1:
        # The draws need not centre on a biased estimate, but knowing less must never narrow a forecast.
        bounds = _outer(bounds, quantiles(fitted), levels)
    return np.array(expected), bounds


def _outer(first: Array, second: Array, levels: Array) -> Array:
    """Of two sets of quantiles, those that lie further from the middle."""
    return np.where(levels[:, None] < 0.5, np.minimum(first, second), np.maximum(first, second))


def _sums_at(draws: Scenarios, units: Units, horizon: float) -> Array:
    def partial_sums(gain: Array, part: slice) -> Array:
        return count_sums(-np.expm1(-np.exp(gain)), units.count[part])[..., None]

    return draws.reduce(units.over(horizon), partial_sums).sum(-1)


def _by_row_and_age(units: Units) -> Units:
    """Units that leave early each have a horizon of their own, and stay as they are."""
    until = np.full(len(units.age), np.inf) if units.until is None else units.until
    staying = units.take(until == np.inf)
    parts = [_by_age(staying.take(rows)) for rows in staying.by_row() if len(rows)]
    parts.append(units.take(until < np.inf))
    row, age, count = (np.concatenate(column) for column in zip(*(part[1:4] for part in parts)))
    leaving = until[until < np.inf]
    return Units(units.model, row, age, count, np.r_[np.full(len(age) - len(leaving), np.inf), leaving])


def _by_age(units: Units) -> Units:
    """Within one row only age matters, and a few hundred ages can stand for any number."""
    age, cell = np.unique(units.age, return_inverse=True)
    count = np.bincount(cell, units.count)
    if len(age) > _MOST_GROUPS // 2:
        spread = np.std(np.log(age[age > 0]))
        log_age, count = condense(np.log(np.maximum(age, 1e-9 * age[-1])), count, min(0.04, spread / 20))
        age = np.exp(log_age)
    return Units(units.model, np.full(len(age), units.row[0]), age, count)


def _thinned(units: Units, probability: Array) -> Units:
    """A systematic sample, in proportion to expected failures, whose weights keep their total exactly."""
    failures = units.count * probability
    if len(failures) <= _MOST_GROUPS or units.shares_rows:
        return units
    share = failures if failures.any() else units.count
    order = np.argsort(probability)
    reached = np.cumsum(share[order])
    marks = reached[-1] * (np.arange(_MOST_GROUPS) + 0.5) / _MOST_GROUPS
    chosen, times = np.unique(order[np.searchsorted(reached, marks)], return_counts=True)
    few = units.take(chosen)
    return few._replace(count=few.count * times * reached[-1] / (_MOST_GROUPS * share[chosen]))
