"""The extrapolation study of Dent and Gray."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone

from .._data.target import make_target
from .._data.types import Array, FrozenDistribution, RandomVariable, Seed
from .._life.distribution import LifeDistribution
from .._life.wrappers import predict_life
from .._methods.location_scale import CensoredNormalMLE, CensoredWeibullMLE
from ..exceptions import NotEstimableError
from ._runner import SimulatedFleet, run_singly


def extrapolation_spread(
    ages: ArrayLike,
    life: FrozenDistribution | RandomVariable | LifeDistribution,
    *,
    entry: ArrayLike | None = None,
    estimators: Mapping[str, BaseEstimator] | None = None,
    n_replications: int = 1000,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """How widely the estimated mean life scatters for a fleet of these ages.

    Parameters
    ----------
    ages : array-like of shape (n_units,)
        The time since each unit was installed, whether or not it has failed.
    life : SciPy distribution or LifeDistribution
        The true life, such as ``scipy.stats.norm(43, 9)``, ``scipy.stats.Normal(mu=43, sigma=9)`` or a fitted
        model's ``predict_life()``.
    entry : array-like of shape (n_units,), optional
        The ages at which records began.
    estimators : dict of estimators, optional
        By default, the Normal and Weibull maximum-likelihood fits.
    n_replications, n_jobs, random_state
        As in `bayes_efficiency`.

    Returns
    -------
    DataFrame
        By model: the ``mean``, ``std``, ``median``, ``lower`` (2.5%), ``upper`` (97.5%) and ``max`` of the estimated
        mean lives, with ``mean_failures`` per fleet and ``n_no_estimate``.
    """
    estimators = estimators or {"normal": CensoredNormalMLE(), "weibull": CensoredWeibullMLE()}
    results = run_singly(
        partial(_trial, SimulatedFleet(ages, life, entry), list(estimators.values())),
        n_replications,
        n_jobs,
        random_state,
    )
    means = pd.DataFrame(results[:, 1:], columns=pd.Index(list(estimators), name="model"))
    with np.errstate(invalid="ignore"):  # a mean life can be infinite
        table = means.agg(["mean", "std", "median"]).T
        table = table.assign(lower=means.quantile(0.025), upper=means.quantile(0.975), max=means.max())
    return table.assign(mean_failures=results[:, 0].mean(), n_no_estimate=means.isna().sum())


def _trial(fleet: SimulatedFleet, estimators: list[Any], rng: np.random.Generator) -> Array:
    lives = fleet.lives(rng)
    means = np.full(len(estimators), np.nan)
    y = make_target(np.minimum(lives, fleet.ages), lives <= fleet.ages, entry=fleet.entry)
    for place, estimator in enumerate(estimators):
        with suppress(NotEstimableError):
            means[place] = predict_life(clone(estimator).fit(y)).mean()
    return np.r_[y["event"].sum(), means]
