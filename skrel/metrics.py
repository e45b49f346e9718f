"""Scores for censored data with few failures, and scorers for scikit-learn's model selection."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, stats
from sklearn.base import BaseEstimator
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.utils.metadata_routing import MetadataRequest

from ._data.checks import as_nonnegative, as_numbers, refuse_rows, warn
from ._data.target import parse_target
from ._data.types import Array, Covariates, Target
from ._life.distribution import LifeDistribution
from ._life.estimator import as_observed, split_arguments
from ._life.scores import brier_scores, mean_log_likelihood, require_right_censored, scoring_times
from ._life.wrappers import predict_life

__all__ = [
    "brier_score",
    "brier_scorer",
    "concordance_index",
    "concordance_scorer",
    "integrated_brier_score",
    "log_likelihood",
    "log_likelihood_scorer",
]

_MOST_RANKED = 10_000_000


def log_likelihood(y: Target, life: LifeDistribution, *, sample_weight: ArrayLike | None = None) -> float:
    """The mean log-likelihood per unit, for every kind of censoring and late entry. Higher is better.

    Parameters
    ----------
    y : target
        What was observed.
    life : LifeDistribution
        The prediction: one for all rows, or one for each.
    sample_weight : array-like of shape (n_rows,), optional
        The number of units that each row stands for.

    Returns
    -------
    float
        On the scale of time, so it shifts with the time unit.
    """
    return mean_log_likelihood(life, parse_target(y, sample_weight))


def brier_score(
    y: Target,
    prediction: LifeDistribution | ArrayLike,
    times: ArrayLike,
    *,
    y_train: Target | None = None,
    sample_weight: ArrayLike | None = None,
) -> Array:
    """The mean squared error of the predicted reliability at each time. Lower is better.

    Units censored before a time are made up for by inverse-censoring weights. Late entry and interval data
    are refused. A step function's last value is carried forward.

    Parameters
    ----------
    y : target
        What was observed.
    prediction : LifeDistribution, or array-like of shape (n_times,) or (n_rows, n_times)
        The predicted life, or its reliability at the times.
    times : array-like of shape (n_times,)
        When to score. They should be earlier than the oldest unit of `y`.
    y_train : target, optional
        The units from which to estimate the censoring. By default, those of `y`.
    sample_weight : array-like of shape (n_rows,), optional
        The number of units that each row stands for.

    Returns
    -------
    ndarray of shape (n_times,)
        The scores.

    Examples
    --------
    >>> from skrel.metrics import brier_score
    >>> brier_score([5, 20], [0.75], times=[10])
    array([0.3125])
    """
    data = parse_target(y, sample_weight)
    times = as_nonnegative(np.atleast_1d(times), "times")
    if not isinstance(prediction, LifeDistribution):
        prediction = np.asarray(prediction, float)
        if prediction.shape not in ((len(times),), (len(data), len(times))) or not (abs(prediction - 0.5) <= 0.5).all():
            raise ValueError(f"prediction must be reliabilities from 0 to 1, of shape {(len(data), len(times))}.")
    return brier_scores(prediction, data, times, None if y_train is None else parse_target(y_train))


def integrated_brier_score(
    y: Target,
    prediction: LifeDistribution | ArrayLike,
    times: ArrayLike | None = None,
    *,
    y_train: Target | None = None,
    sample_weight: ArrayLike | None = None,
) -> float:
    """The Brier score averaged over time. Lower is better.

    Parameters
    ----------
    y, prediction, y_train, sample_weight
        As in `brier_score`.
    times : array-like, optional
        Increasing times, over which the trapezoid rule is used. By default the average runs from 0 to the age
        that a tenth of the units of `y` reach, whatever the model.

    Returns
    -------
    float
        The score.
    """
    grid = scoring_times(parse_target(y, sample_weight)) if times is None else as_nonnegative(times, "times")
    if len(grid) < 2 or not (np.diff(grid) > 0).all():
        raise ValueError("times must be two or more increasing times. For one time, use brier_score.")
    scores = brier_score(y, prediction, grid, y_train=y_train, sample_weight=sample_weight)
    return float(scores.mean() if times is None else integrate.trapezoid(scores, grid) / np.ptp(grid))


def concordance_index(y: Target, predicted_life: ArrayLike, *, sample_weight: ArrayLike | None = None) -> float:
    """Harrell's share of comparable pairs that are put in the right order, computed by lifelines.

    Late entry, interval data and fractional counts are refused.

    Parameters
    ----------
    y : target
        What was observed.
    predicted_life : array-like of shape (n_rows,)
        A time, such as ``predict`` gives, not a risk.
    sample_weight : array-like of shape (n_rows,), optional
        The number of units that each row stands for.

    Returns
    -------
    float
        0.5 is no better than chance. NaN, with a warning, if no pair is comparable.
    """
    from lifelines.utils import concordance_index as harrell  # slow to import, and needed only here

    data = parse_target(y, sample_weight)
    require_right_censored(data, "concordance index")
    life = as_numbers(predicted_life, "predicted_life", len(data))
    refuse_rows(np.isnan(life), "predicted_life is missing", "Predict every row.")
    if (data.weights % 1).any() or data.n_units > _MOST_RANKED:
        raise ValueError(
            f"The concordance index needs whole counts, of at most {_MOST_RANKED:,} units. Use brier_scorer."
        )
    units = np.repeat(np.arange(len(data)), data.weights.astype(int))
    try:
        return float(harrell(data.lower[units], stats.rankdata(life)[units], data.failed[units]))
    except ZeroDivisionError:
        warn("No unit is known to have outlived a failure, so the concordance index is NaN.", UndefinedMetricWarning)
        return np.nan


@dataclass(frozen=True, repr=False)
class _Scorer:
    """A callable ``(estimator, X, y=None)`` for the `scoring` argument of scikit-learn. Higher is better."""

    name: str
    metric: Callable[..., float]
    weight_request: bool | str | None = True  # weights are counts, so they are wanted unless refused

    def __call__(
        self, estimator: BaseEstimator, X: Covariates, y: Target | None = None, sample_weight: ArrayLike | None = None
    ) -> float:
        X, y = split_arguments(X, y, self.name)
        return self.metric(y, as_observed(predict_life(estimator, X)), sample_weight=sample_weight)

    def __repr__(self) -> str:
        return self.name

    def set_score_request(self, *, sample_weight: bool | str | None) -> "_Scorer":
        """A copy that asks for weights in this way under metadata routing."""
        return replace(self, weight_request=sample_weight)

    def get_metadata_routing(self) -> MetadataRequest:
        request = MetadataRequest(owner=self.name)
        request.score.add_request(param="sample_weight", alias=self.weight_request)
        return request


def _minus_brier(y: Any, life: LifeDistribution, sample_weight: ArrayLike | None) -> float:
    return -integrated_brier_score(y, life, sample_weight=sample_weight)


def _concordance_of_medians(y: Any, life: LifeDistribution, sample_weight: ArrayLike | None) -> float:
    return concordance_index(y, life.median(), sample_weight=sample_weight)


#: The mean log-likelihood of the held-out units, as a scorer ``(estimator, X, y=None)``.
log_likelihood_scorer = _Scorer("log_likelihood_scorer", log_likelihood)
#: Minus the integrated Brier score of the held-out units, as a scorer ``(estimator, X, y=None)``.
brier_scorer = _Scorer("brier_scorer", _minus_brier)
#: The concordance of the predicted medians with the held-out units, as a scorer ``(estimator, X, y=None)``.
concordance_scorer = _Scorer("concordance_scorer", _concordance_of_medians)
