"""The records as they stood at an earlier time, and what happened after it."""

from typing import NamedTuple

import numpy as np

from .._data.observations import Observations, from_ends
from .._data.types import Array

#: The lag covers the inspection intervals of this share of the failures. A few longer ones would waste the rest.
_COVERED = 0.9


class Known(NamedTuple):
    data: Observations
    rows: Array  #: of the present records, from which each of these came
    in_service: Array  #: marks the present rows that were on record, and had not left or been found failed


def inspection_lag(data: Observations, age: Array, rounding: float) -> float:
    """How long a failure could have gone unfound at the cutoff, judged by the failures that had been found by then."""
    found = (data.uppers <= age + rounding) & (data.weights > 0)
    if data.upper is None or not found.any():
        return 0.0
    widths = (data.upper - data.lower)[found]
    lag = float(np.quantile(widths, _COVERED, weights=data.weights[found], method="inverted_cdf"))
    if not lag:
        return 0.0
    rounds_ago = (age - data.upper)[found][widths > 0] / lag
    is_at_an_inspection = np.allclose(rounds_ago, np.rint(rounds_ago), rtol=0, atol=0.02)
    return 0.0 if is_at_an_inspection else lag


def known_at(data: Observations, age: Array, lag: float, rounding: float) -> Known:
    """The records at the cutoff, up to `lag` before it.

    Past that, a unit with no failure on record may only not have been inspected yet. A failure whose interval spans
    the end is split evenly over that interval.
    """
    end = age - lag
    on_record = (end >= data.entries - rounding) & (data.weights > 0)
    end = np.maximum(end, data.entries)
    found = data.uppers <= age + rounding
    failed_share = np.where(found, failed_by(data, end, rounding), 0)
    failed = np.flatnonzero(on_record & (failed_share > 0))
    not_failed = np.flatnonzero(on_record & (failed_share < 1))
    upper = np.where(failed_share < 1, end, data.uppers)[failed]
    rows = np.r_[failed, not_failed]
    weight = data.weights[rows] * np.r_[failed_share[failed], 1 - failed_share[not_failed]]
    lower = np.r_[data.lower[failed], np.minimum(data.last_seen, end)[not_failed]]
    records = from_ends(lower, np.r_[upper, np.full(len(not_failed), np.inf)], data.entries[rows], weight)
    order = np.argsort(rows, kind="stable")  # as they were given, for the sake of a search's folds
    return Known(records.take(order), rows[order], on_record & (data.last_seen > age + rounding))


def failed_by(data: Observations, age: Array, rounding: float) -> Array:
    """The share of each row that had failed by an age, with failures spread evenly between their inspections."""
    width = np.where(data.failed & ~data.exact, data.uppers - data.lower, np.inf)
    within = np.where(age > data.lower + rounding, (age - data.lower) / width, 0)
    return np.where(data.uppers <= age + rounding, 1, np.clip(within, 0, 1))


def time_left_on_record(data: Observations, age: Array, age_now: Array, known: Known, lag: float) -> Array:
    """From the cutoff to each unit's last record, or to where that would have been had it not failed.

    Nobody knows when a failed unit would have been retired. But if survivors' records end at their last inspection,
    then so would its own have.
    """
    left = np.where(data.failed, np.inf, data.lower - age)
    survivors = known.in_service & ~data.failed
    end_at_inspections = lag > 0 and survivors.any() and np.median((age_now - data.lower)[survivors]) > 0.1 * lag
    if end_at_inspections:
        last_inspection = data.last_seen + np.floor(np.maximum(age_now - data.last_seen, 0) / lag) * lag
        left = np.where(data.failed & ~data.exact, last_inspection - age, left)
    return left
