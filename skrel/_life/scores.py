"""How well a life distribution predicts observations."""

import numpy as np

from .._data.checks import TIE
from .._data.observations import Observations
from .._data.types import Array
from .._numerics.arrays import chunks, quiet
from .._numerics.logs import log_probability
from .._numerics.risk_sets import censoring_survival
from ..exceptions import NotEstimableError
from .contract import Lives, Query
from .distribution import LifeDistribution, lives_of


@quiet
def mean_log_likelihood(life: LifeDistribution, data: Observations) -> float:
    """Per unit. Each row is the survival from entry to `lower`, times the failure that follows, if any."""
    lives = lives_of(life)
    if lives.age is not None:
        raise ValueError("Score the life from new, and give the ages of the units as entry in the target.")
    if lives.model.steps is not None:
        raise NotEstimableError("A step function has no density, and so no log-likelihood. Use the Brier score.")
    row = _rows(lives, data)
    counted = data.weights > 0
    total = 0.0

    def estimate(kind: str, chosen: Array, age: Array | None, end: Array) -> tuple[Array, Array]:
        chosen = np.flatnonzero(chosen & counted)
        query = Query(
            kind, row[chosen], None if age is None else age[chosen], (end if age is None else end - age)[chosen]
        )
        return data.weights[chosen], lives.model.estimate(query)

    late = data.entries > 0
    left = data.failed & (data.lower == 0)
    for chosen, age in ((~late & ~left, None), (late, data.entries)):
        weight, log_gain = estimate("log_gain", chosen, age, data.lower)
        total -= weight @ np.exp(log_gain)
    weight, log_hazard = estimate("log_hazard", data.exact, None, data.lower)
    total += weight @ log_hazard
    for chosen, age in ((left, None), (data.failed & ~data.exact & ~left, data.lower)):
        weight, log_gain = estimate("log_gain", chosen, age, data.uppers)
        total += weight @ log_probability(log_gain)
    return float(total / data.n_units)


def require_right_censored(data: Observations, score: str) -> None:
    """Refuse data on which a score that compares units at equal ages has no meaning."""
    if data.upper is not None or data.entry is not None:
        kind = "late entry" if data.upper is None else "failures known only to lie in an interval"
        raise ValueError(f"The {score} is not defined with {kind}. Score a parametric model by its log-likelihood.")


def scoring_times(data: Observations) -> Array:
    """Midpoints of 100 equal steps up to the age that a tenth of the units reach.

    They depend on the scored units alone, so every model is judged at the same times.
    """
    aged = data.take((data.lower > 0) & (data.weights > 0))
    if not len(aged):
        raise ValueError("Every unit has age 0, so there is nothing to score. Include units with some service.")
    order = np.argsort(aged.lower)
    reached = np.cumsum(aged.weights[order])
    return aged.lower[order][np.searchsorted(reached, 0.9 * reached[-1] * (1 - TIE))] * (np.arange(100) + 0.5) / 100


@quiet
def brier_scores(
    predicted: LifeDistribution | Array, data: Observations, times: Array, training: Observations | None = None
) -> Array:
    """The squared error of the reliability at each time, with inverse-censoring weights."""
    for sample in (data, training or data):
        require_right_censored(sample, "Brier score")
    uncensored = censoring_survival(training or data)
    at_times = uncensored(times * (1 + TIE))
    at_failure = uncensored(data.lower * (1 - TIE))
    total = np.zeros(len(times))
    for part in chunks(len(data), len(times)):
        reliability = _reliability(predicted, data, part, times)
        alive = data.lower[part, None] > times * (1 + TIE)
        failed = data.failed[part, None] & ~alive
        error = np.where(
            alive, (1 - reliability) ** 2 / at_times, np.where(failed, reliability**2 / at_failure[part, None], 0)
        )
        total += data.weights[part] @ np.where(data.weights[part, None] > 0, error, 0)
    if not np.isfinite(total).all():
        raise ValueError(
            f"The training units were all censored by the time {times[~np.isfinite(total)].min():g}, so later "
            "times cannot be weighted. Score earlier times, or leave out y_train."
        )
    return total / data.n_units


def _reliability(predicted: LifeDistribution | Array, data: Observations, part: slice, times: Array) -> Array:
    if not isinstance(predicted, LifeDistribution):
        return predicted if predicted.ndim == 1 else predicted[part]
    lives = lives_of(predicted)
    if lives.model.steps is not None:  # only here is its last value carried forward
        times = np.minimum(times, lives.model.oldest)
    _rows(lives, data)
    lives = lives.take(part) if lives.row.size > 1 else lives
    return np.exp(-np.exp(lives.estimate("log_gain", times)))


def _rows(lives: Lives, data: Observations) -> Array:
    if lives.row.size not in (1, len(data)):
        raise ValueError(f"There are {lives.row.size} predictions for {len(data)} rows of y. Give one per row.")
    return np.broadcast_to(lives.row, len(data))
