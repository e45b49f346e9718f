"""How well a life distribution predicts observations."""

import numpy as np

from .._data.checks import TIE, Array
from .._data.observations import Observations
from .._numerics.risk import censoring_survival
from .._numerics.tools import chunks, log_probability, quiet
from ..exceptions import NotEstimableError
from .distribution import LifeDistribution
from .model import Query
from .steps import StepModel


@quiet
def mean_log_likelihood(life: LifeDistribution, data: Observations) -> float:
    """Per unit. Each row is the survival from entry to `lower`, times the failure that follows, if any."""
    if life._age is not None:
        raise ValueError("Score the life from new, and give the ages of the units as entry in the target.")
    if isinstance(life._model, StepModel):
        raise NotEstimableError("A step function has no density, and so no log-likelihood. Use the Brier score.")
    row, counted = _rows(life, data), data.weights > 0
    total = 0.0

    def estimate(kind: str, chosen: Array, age: Array | None, end: Array) -> tuple[Array, Array]:
        chosen = np.flatnonzero(chosen & counted)
        query = Query(
            kind, row[chosen], None if age is None else age[chosen], (end if age is None else end - age)[chosen]
        )
        return data.weights[chosen], life._model.estimate(query)

    late, left = data.entries > 0, data.failed & (data.lower == 0)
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
    at_times, at_failure = uncensored(times * (1 + TIE)), uncensored(data.lower * (1 - TIE))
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
    if isinstance(predicted._model, StepModel):  # only here is its last value carried forward
        times = np.minimum(times, predicted._model.oldest)
    _rows(predicted, data)
    return (predicted._take(part) if predicted._row.size > 1 else predicted).reliability(times)


def _rows(life: LifeDistribution, data: Observations) -> Array:
    if life._row.size not in (1, len(data)):
        raise ValueError(f"There are {life._row.size} predictions for {len(data)} rows of y. Give one per row.")
    return np.broadcast_to(life._row, len(data))
