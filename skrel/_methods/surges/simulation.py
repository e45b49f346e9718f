"""What a simulation study needs of a prior, for a `LogLogisticBayes` with its default parameters."""

import numbers
from dataclasses import replace

import numpy as np
from scipy.interpolate import CubicSpline

from ..._data.checks import as_number
from ..._data.types import Array
from ..._numerics.arrays import quiet
from .estimator import LogLogisticBayes
from .odds import Odds
from .priors import OddsBelief, as_odds


def _default_odds(prior: OddsBelief | None) -> Odds:
    model = LogLogisticBayes()
    return as_odds(prior, model.mission_time, model.stress_shape * model.ageing_exponent)


class OddsSource:
    """Where the true odds of each replication come from: a prior, or one number."""

    def __init__(self, truth: OddsBelief | float) -> None:
        self.truth = as_number(truth, "truth") if isinstance(truth, numbers.Real | float) else _default_odds(truth)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        if isinstance(self.truth, Odds):
            return np.exp(self.truth.ppf(rng.random(count)))
        return np.full(count, self.truth)


@quiet
def posterior_means(prior: OddsBelief | None, size: int, log_totals: Array) -> Array:
    """The posterior mean of the odds after `size` peaks, for each log of the sum of their scaled powers.

    It depends on the peaks only through that sum, and smoothly, so a few quadratures serve.
    """
    odds = _default_odds(prior)
    knots = np.linspace(log_totals.min() - 0.01, log_totals.max() + 0.01, 400 if odds.base is None else 40)
    posteriors = (replace(odds, shape=odds.shape + size, log_scale=np.logaddexp(odds.log_scale, at)) for at in knots)
    log_means = np.log([posterior.moment(1) for posterior in posteriors])
    if not np.isfinite(log_means).all():
        return np.full(len(log_totals), np.inf)
    return np.exp(CubicSpline(knots, log_means)(log_totals))
