"""The Brier score: the mean squared error of the predicted reliability, at times that count from each unit's entry.

A unit's error is ``alive * (1 - R) ** 2 + failed * R ** 2``. Where its state is known those weights are 0 and 1. Where
it is not, they come from the other units being scored and never from the prediction, so that every model meets the
same test and none can earn a good score by agreeing with itself.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._data.checks import TIE, warn
from .._data.observations import Observations, distinct_rows
from .._data.types import Array
from .._numerics.arrays import chunks, quiet
from .._numerics.censoring import censoring_survival, entry_bands, from_entry
from .contract import LifeModel, Lives, Query
from .distribution import LifeDistribution, lives_of
from .scores import rows_for

#: Fits a step function, which assumes no family, to inspection data.
StepFit = Callable[[Observations], LifeModel]

#: Past this share of the score, states that were filled in without the covariates can reorder two models.
_MUCH_FILLED_IN = 0.05
#: Beyond this cumulative hazard, a difference of two would lose digits.
_WORN = 10.0


class States(NamedTuple):
    """Weights for some rows of the data, of shape (rows, times)."""

    rows: Array
    alive: Array
    failed: Array
    counted: Array  #: for each row, whether it is among the units that each time's score is a mean over


def scoring_times(data: Observations) -> Array:
    """Midpoints of 100 equal steps up to the follow-up that a tenth of the units reach.

    They depend on the scored units alone, so every model is judged at the same times. Between inspections nothing is
    known, so with those each time moves to the nearest one.
    """
    followed = from_entry(data)
    followed = followed.take((followed.last_seen > 0) & (followed.weights > 0))
    if not len(followed):
        raise ValueError("No unit was observed for any time, so there is nothing to score. Include some with service.")
    ends = followed.last_seen
    order = np.argsort(ends)
    reached = np.cumsum(followed.weights[order])
    times = ends[order][np.searchsorted(reached, 0.9 * reached[-1] * (1 - TIE))] * (np.arange(100) + 0.5) / 100
    if data.upper is None:
        return times
    seen = np.unique(np.r_[followed.lower[followed.lower > 0], ends])
    return seen[np.searchsorted((seen[1:] + seen[:-1]) / 2, times)]


@quiet
def brier_scores(
    predicted: LifeDistribution | Array,
    data: Observations,
    times: Array,
    fit_steps: StepFit,
    training: Observations | None = None,
) -> Array:
    """One score for each time."""
    reliability = _predictor(predicted, data, times)
    inspected = data.upper is not None
    if training is not None and (inspected or training.upper is not None):
        raise ValueError("With inspections, the Brier score takes what it needs from y alone. Leave out y_train.")
    total = np.zeros(len(times))
    units = np.zeros(len(times))
    filled_in = 0.0
    for rows, alive, failed, counted in (
        _filled_in(data, times, fit_steps) if inspected else _reweighted(data, times, training or data)
    ):
        surviving = reliability(rows)
        weight = data.weights[rows]
        total += weight @ np.where(counted, alive * (1 - surviving) ** 2 + failed * surviving**2, 0)
        units += weight @ counted
        filled_in += weight @ np.where(counted, alive * failed, 0).sum(1)
    if not units.all():
        raise ValueError(
            f"Follow-up ends before the time {times[units == 0].min():g}, so nothing is known of the survivors there. "
            f"Score earlier times{'' if training is None else ', or leave out y_train'}. Times count from each entry."
        )
    if filled_in > _MUCH_FILLED_IN * total.sum() and _uses_covariates(predicted):
        warn(
            "With inspections, the Brier score fills in unknown states without regard to the covariates, and so "
            "favours models that understate their effects. Compare such models with log_likelihood_scorer."
        )
    return total / units


def _reweighted(data: Observations, times: Array, training: Observations) -> Iterator[States]:
    """Units whose state is known stand in for the censored ones, by the inverse of their chance of being observed."""
    edges = entry_bands(training)
    band = np.searchsorted(edges, data.entries)
    training_band = np.searchsorted(edges, training.entries)
    followed = from_entry(data)
    before = times * (1 - TIE)
    after = times * (1 + TIE)
    for number in np.unique(band[data.weights > 0]):
        members = np.flatnonzero((band == number) & (data.weights > 0))
        own = censoring_survival(followed.take(members))
        observed = censoring_survival(from_entry(training.take(training_band == number)))
        # A band whose last survivors have left says nothing. At the time that they leave, they still count.
        open_ = (own(before) > 0) & (observed(before) > 0)
        closing = (own(after) == 0) | (observed(after) == 0)
        still_observed = np.where(closing, observed(before), observed(after))
        for part in chunks(len(members), len(times)):
            rows = members[part]
            end = followed.lower[rows, None]
            has_failed = followed.failed[rows, None]
            alive = (end > after) | (closing & ~has_failed & (end >= before))
            failed = np.where(has_failed & ~alive, 1 / observed(end * (1 - TIE)), 0)
            yield States(rows, alive / still_observed, failed, np.broadcast_to(open_, alive.shape))


def _filled_in(data: Observations, times: Array, fit_steps: StepFit) -> Iterator[States]:
    """An unknown state is replaced by its probability, given the unit's own record and Turnbull's curve for all."""
    members = np.flatnonzero(data.weights > 0)
    curve = fit_steps(data.take(members))
    all_fail = _gains(curve, np.array(data.take(members).entries.max()), np.array(curve.oldest)) == np.inf
    for part in chunks(len(members), len(times)):
        rows = members[part]
        some = data.take(rows)
        age = some.entries[:, None] + times
        last_working = some.lower[:, None]
        upper = some.uppers[:, None]
        failed_by_age = -np.expm1(-_gains(curve, last_working, np.maximum(age, last_working)))
        failed_in_interval = np.where(upper < np.inf, -np.expm1(-_gains(curve, last_working, upper)), 1)
        failed = np.where(upper <= age * (1 + TIE), 1, failed_by_age / failed_in_interval)
        failed = np.where(age < last_working * (1 - TIE), 0, failed)
        yield States(rows, 1 - failed, failed, all_fail | (age <= curve.oldest * (1 + TIE)))


def _gains(model: LifeModel, start: Array | None, end: Array, row: Array | int = 0) -> Array:
    """The hazard between ages, which broadcast. Only here is a step function's last value carried forward."""
    last = np.inf if model.steps is None else model.oldest
    row, age, end = np.broadcast_arrays(row, np.minimum(0 if start is None else start, last), np.minimum(end, last))
    query = Query("log_gain", row.ravel(), None if start is None else age.ravel(), (end - age).ravel())
    return np.exp(model.estimate(query)).reshape(end.shape)


def _predictor(predicted: LifeDistribution | Array, data: Observations, times: Array) -> Callable[[Array], Array]:
    """Maps rows of the data to their predicted reliability at the times."""
    if isinstance(predicted, LifeDistribution):
        lives = lives_of(predicted)
        row = rows_for(lives, data)
        start = _starting_ages(lives, data)
        return lambda rows: _onward(lives.model, row[rows], start[rows], times)
    if predicted.ndim == 1 and data.entry is not None:
        raise ValueError(
            "With late entry, each unit is predicted onward from its own entry. Pass the life itself, or one row for "
            "each unit, as from life.given(entry).reliability(times)."
        )
    return lambda rows: predicted if predicted.ndim == 1 else predicted[rows]


def _starting_ages(lives: Lives, data: Observations) -> Array:
    if lives.age is None:
        return data.entries
    ages = np.broadcast_to(lives.age, len(data))
    if data.entry is not None and not np.allclose(ages, data.entry, rtol=TIE, atol=0):
        raise ValueError("The life is given ages that are not the entry ages of y. Score the life from new.")
    return ages


def _onward(model: LifeModel, row: Array, start: Array, times: Array) -> Array:
    """Units that share their covariates and their starting age are predicted once."""
    first, copies = distinct_rows([row, start])
    row = row[first, None]
    start = start[first, None]
    # A Normal life has some hazard before age 0, which a new unit has not been spared.
    so_far = np.where(start > 0, _gains(model, None, start, row), 0)
    # Gains from new lie on one curve, which for a posterior is far quicker than a curve for each starting age.
    gain = _gains(model, None, start + times, row) - so_far
    if (worn := so_far[:, 0] > _WORN).any():
        gain[worn] = _gains(model, start[worn], start[worn] + times, row[worn])
    return np.exp(-gain)[copies]


def _uses_covariates(predicted: LifeDistribution | Array) -> bool:
    if isinstance(predicted, LifeDistribution):
        return bool(np.ptp(lives_of(predicted).row))
    return predicted.ndim == 2 and bool(np.ptp(predicted, axis=0).any())
