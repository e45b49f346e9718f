"""The efficiency study of Chiodo, Di Noia and Mottola."""

import numbers
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from scipy.interpolate import CubicSpline

from .._data.checks import Array, Seed, as_count, as_number, as_option
from .._estimators.log_logistic_bayes import LogLogisticBayes
from .._numerics.odds import Odds
from .._numerics.tools import quiet
from ..priors._odds import as_odds
from ._runner import run_batches

_MODEL = LogLogisticBayes()


def bayes_efficiency(
    prior: Any,
    sample_sizes: ArrayLike,
    *,
    truth: Any = None,
    stress: str = "weibull",
    n_replications: int = 10_000,
    n_jobs: int | None = None,
    random_state: Seed = None,
) -> pd.DataFrame:
    """How much closer the Bayes odds of `LogLogisticBayes` come to the truth than the maximum-likelihood odds.

    The model has its default parameters.

    Parameters
    ----------
    prior : prior on the odds
        Any that `LogLogisticBayes` takes.
    sample_sizes : array-like of int
        Numbers of surge peaks.
    truth : prior on the odds, or float, optional
        Where the true odds of each replication come from. By default, the prior.
    stress : {"weibull", "lognormal"}, default="weibull"
        The true distribution of the peaks. The lognormal has the mean and spread of the assumed Weibull.
    n_replications : int, default=10_000
        For each sample size.
    n_jobs : int, optional
        The number of joblib workers.
    random_state : int, Generator or RandomState, optional
        The seed.

    Returns
    -------
    DataFrame
        By sample size: ``mse_bayes``, ``mse_mle`` and their ratio ``efficiency``; for each estimate the
        ``relative_bias_*`` (mean relative error) and ``max_relative_error_*``; and ``n_no_estimate``.

    Examples
    --------
    >>> from skrel.priors import OddsPrior
    >>> from skrel.studies import bayes_efficiency
    >>> table = bayes_efficiency(OddsPrior(1.02, 0.2057), [5], n_replications=100_000, random_state=0)
    >>> table.efficiency.round().tolist()
    [6.0]
    """
    sizes = [as_count(size, "sample_sizes") for size in np.atleast_1d(sample_sizes).tolist()]
    reading = _MODEL.mission_time, _MODEL.stress_shape * _MODEL.ageing_exponent
    belief, truth = as_odds(prior, *reading), prior if truth is None else truth
    if truth is None:
        raise ValueError("The non-informative prior cannot generate odds. Pass truth, as a prior or a number.")
    source = as_number(truth, "truth") if isinstance(truth, numbers.Real) else as_odds(truth, *reading)
    simulate = partial(_simulate, source, sizes, as_option(stress, "stress", ("weibull", "lognormal")))
    results = run_batches(simulate, n_replications, 10_000, n_jobs, random_state)
    odds, rows = results[:, 0], []
    for size, total in zip(sizes, results[:, 1:].T):
        estimates = {"bayes": _posterior_means(belief, size, np.log(total)), "mle": total / size}
        found = np.isfinite(estimates["bayes"])
        errors = pd.DataFrame(estimates)[found].sub(odds[found], axis=0)
        relative, mse = errors.div(odds[found], axis=0), (errors**2).mean()
        rows.append(
            {
                **mse.add_prefix("mse_"),
                "efficiency": mse["mle"] / mse["bayes"],
                **relative.mean().add_prefix("relative_bias_"),
                **relative.abs().max().add_prefix("max_relative_error_"),
                "n_no_estimate": int((~found).sum()),
            }
        )
    return pd.DataFrame(rows, index=pd.Index(sizes, name="sample_size"))


def _simulate(truth: Odds | float, sizes: list[int], stress: str, rng: np.random.Generator, count: int) -> Array:
    """The true odds, then for each size the sum of the peaks' powers, scaled so that its mean is size * odds."""
    odds, shape = (
        np.exp(truth.ppf(rng.random(count))) if isinstance(truth, Odds) else np.full(count, truth),
        _MODEL.stress_shape,
    )
    if stress == "weibull":
        sums = [rng.standard_gamma(size, count) for size in sizes]
    else:
        log_mean, log_square = special.gammaln(1 + np.array([1, 2]) / shape)
        variance = log_square - 2 * log_mean
        mu, sigma = shape * (log_mean - variance / 2), shape * np.sqrt(variance)
        sums = [sum((rng.lognormal(mu, sigma, count) for _ in range(size)), np.zeros(count)) for size in sizes]
    return np.c_[odds, odds[:, None] * np.transpose(sums)]


@quiet
def _posterior_means(prior: Odds, size: int, log_totals: Array) -> Array:
    """The posterior mean depends on the peaks only through their sum, and smoothly, so a few quadratures serve."""
    knots = np.linspace(log_totals.min() - 0.01, log_totals.max() + 0.01, 40 if prior.base is not None else 400)
    means = np.log(
        [
            replace(prior, shape=prior.shape + size, log_scale=np.logaddexp(prior.log_scale, knot)).moment(1)
            for knot in knots
        ]
    )
    return (
        np.exp(CubicSpline(knots, means)(log_totals)) if np.isfinite(means).all() else np.full(len(log_totals), np.inf)
    )
