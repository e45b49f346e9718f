"""Forecast the past from what was known before it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from .._data.checks import as_generator, as_nonnegative, as_number, refuse_rows
from .._data.columns import warn_if_reordered
from .._data.observations import Observations, from_ends
from .._data.target import causes_of, parse_target
from .._data.types import Array, Covariates, Seed, Target
from .._life.wrappers import gives_step_function
from ..exceptions import NotEstimableError
from ..fleet._forecast import forecast_units
from ..fleet._units import read_units
from ._refit import check_length, refit, rows_of

#: Ages that were found by subtracting dates in different ways agree to this share of the oldest.
_ROUNDING = 1e-9
#: A register in whole years can put a failure this much later than "now", as a share of the oldest age.
_SLACK = 0.02


def backtest(
    estimator: BaseEstimator,
    y: Target,
    age_now: ArrayLike,
    cutoffs: ArrayLike,
    horizon: float,
    *,
    X: Covariates | None = None,
    level: float = 0.95,
    random_state: Seed = None,
) -> pd.DataFrame:
    """Fit to what was known at some earlier times, forecast from each, and compare with what happened.

    It shows what a check by age cannot, such as a change of policy or of duty. Nothing after a cutoff reaches its
    fit: a failure is known only from the inspection that found it. A unit that was retired within the horizon counts
    only until it left.

    Parameters
    ----------
    estimator : estimator, pipeline or search
        Any parametric or Bayesian one. It is cloned.
    y : target
        The records as they are now.
    age_now : array-like of shape (n_rows,)
        The time since each row's installation, whether or not it still runs, as in `Register.age_now`.
    cutoffs : array-like
        Times before now, such as 10 for ten years ago.
    horizon : float
        How far to forecast from each. It stops at now.
    X : array-like of shape (n_rows, n_features), optional
        Covariates.
    level, random_state
        As in `skrel.fleet.forecast_failures`.

    Returns
    -------
    DataFrame
        By cutoff: the failures ``expected`` with ``lower`` and ``upper`` bounds, those ``observed``, and a ``note``.
        A cutoff that cannot be fitted has NaN for the first three, and the reason as its note.

    Examples
    --------
    >>> from skrel import CensoredWeibullMLE, make_target
    >>> from skrel.diagnostics import backtest
    >>> y = make_target([18, 27, 33, 38, 40], [1, 1, 1, 1, 0], count=[1, 1, 2, 3, 50])
    >>> backtest(CensoredWeibullMLE(), y, [40] * 5, [10], 10, random_state=0).observed.tolist()
    [5.0]
    """
    warn_if_reordered(X=X, y=y, age_now=age_now)
    data = parse_target(y)
    check_length(X, data)
    ages = as_nonnegative(age_now, "age_now", len(data))
    remedy = "age_now is the time since installation, in the unit of y, also for units that failed."
    refuse_rows(ages < data.lower - _SLACK * data.oldest, "age_now is less than the age on record", remedy, ages)
    times = [as_number(cutoff, "Each cutoff") for cutoff in as_nonnegative(np.atleast_1d(cutoffs), "cutoffs").tolist()]
    if gives_step_function(estimator):
        raise ValueError("A step function cannot forecast. Backtest a parametric or Bayesian estimator.")
    tail = (1 - as_number(level, "level", 0, 1)) / 2
    past = _Past(estimator, X, data, causes_of(y, data), ages, as_number(horizon, "horizon"))
    rng = as_generator(random_state)
    rows = [past.forecast(cutoff, np.array([tail, 1 - tail]), rng) for cutoff in times]
    if past.errors and len(past.errors) == len(times):  # then it is the estimator's arguments, and not the data
        raise past.errors[0]
    columns = ["expected", "lower", "upper", "observed", "note"]
    return pd.DataFrame(rows, pd.Index(np.atleast_1d(cutoffs), name="cutoff"), columns)


class _Past:
    def __init__(
        self, estimator: Any, X: Any, data: Observations, causes: Array | None, age_now: Array, horizon: float
    ) -> None:
        self.estimator = estimator
        self.X = X
        self.data = data
        self.causes = causes
        self.age_now = age_now
        self.horizon = horizon
        self.rounding = _ROUNDING * age_now.max()
        self.errors: list[ValueError] = []

    def forecast(
        self, cutoff: float, levels: Array, rng: np.random.Generator
    ) -> tuple[float, float, float, float, str]:
        data = self.data
        age = self.age_now - cutoff
        horizon = min(self.horizon, cutoff)
        on_record = (age >= data.entries - self.rounding) & (data.weights > 0)
        age = np.maximum(age, data.entries)
        in_service = np.flatnonzero(on_record & (data.last_seen > age + self.rounding))
        fails = data.uppers <= age + horizon + self.rounding
        observed = float(data.weights[in_service] @ fails[in_service])
        try:
            model = self._fit(age, np.flatnonzero(on_record))
        except ValueError as error:
            if not isinstance(error, NotEstimableError):
                self.errors.append(error)
            return np.nan, np.nan, np.nan, observed, f"Not fitted. {str(error).strip().splitlines()[0]}"
        note = "" if horizon == self.horizon else f"Only {horizon:g} of the horizon has passed."
        if not len(in_service):
            return 0.0, 0.0, 0.0, 0.0, "No unit was in service."
        leaves = ~data.failed & (data.lower < age + horizon - self.rounding)
        until = np.where(leaves, data.lower - age, np.inf)[in_service]
        units = read_units(model, age[in_service], rows_of(self.X, in_service), data.weights[in_service])
        (expected,), ((lower,), (upper,)) = forecast_units(units._replace(until=until), horizon, levels, rng)
        return expected, float(lower), float(upper), observed, note

    def _fit(self, age: Array, rows: Array) -> Any:
        """A unit that had not been found failed counted as working, whatever a later inspection showed."""
        data = self.data
        had_failed = data.uppers <= age + self.rounding
        lower = np.where(had_failed, data.lower, np.minimum(data.last_seen, age))
        known = from_ends(lower, np.where(had_failed, data.uppers, np.inf), data.entry, data.weight).take(rows)
        if not len(known):
            raise NotEstimableError("No unit was on record yet.")
        return refit(self.estimator, rows_of(self.X, rows), known, None if self.causes is None else self.causes[rows])
