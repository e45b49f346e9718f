"""The risk table, and the step functions that are products over it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._data.checks import TIE, Array
from .._data.observations import Observations
from .tools import quiet


@dataclass
class StepCurve:
    """A cumulative hazard H that jumps at `times`. Position 0 of a cumulative array is before the first.

    A jump is infinite where all at risk fail. Those are counted apart, so that with late entry the curve
    beyond one is still known to units that start beyond it.
    """

    times: Array
    jumps: Array
    at_risk: Array
    #: Cov(H[i], H[j]) for i <= j is early[i] * late[j], or matrix[i, j].
    early: Array | None = None
    late: Array | None = None
    matrix: Array | None = None

    @cached_property
    def finals(self) -> Array:
        """The positions that an infinite jump leads to, and one past the end."""
        return np.append(np.flatnonzero(np.isinf(self.jumps)), len(self.jumps)) + 1

    @cached_property
    def total(self) -> Array:
        """The sum of the finite jumps."""
        finite = self.jumps.copy()
        finite[self.finals[:-1] - 1] = 0
        return running_sum(finite)

    def next_final(self, start: Array | int) -> Array:
        return self.finals[np.searchsorted(self.finals, start, side="right")]

    def gain(self, start: Array | int, end: Array) -> Array:
        return np.where(end >= self.next_final(start), np.inf, self.total[end] - self.total[start])

    def gains(self, start: int) -> Array:
        """From one position to itself and to each later one."""
        gains = self.total[start:] - self.total[start]
        gains[self.next_final(start) - start :] = np.inf
        return gains

    @property
    def variances(self) -> Array:
        """Of H; NaN if they are not known."""
        if self.early is None:
            return np.full(len(self.times) + 1, np.nan) if self.matrix is None else np.diag(self.matrix)
        return self.early if self.late is None else self.early * self.late

    def gain_variances(self, start: int) -> Array:
        """Of the gain from one position to itself and to each later one."""
        if self.matrix is not None:
            shared = self.matrix[start, start:]
        else:
            shared = (
                self.variances[start]
                if self.late is None or self.early is None
                else self.early[start] * self.late[start:]
            )
        return np.maximum(self.variances[start:] + self.variances[start] - 2 * shared, 0)

    def variance_of_sum(self, factors: Array) -> float:
        """Of factors @ H."""
        if self.matrix is not None:
            return float(factors @ self.matrix @ factors)
        if self.early is None:
            return np.nan
        before = factors * self.early
        return float((factors * (1 if self.late is None else self.late)) @ (2 * np.cumsum(before) - before))


def running_sum(values: Array) -> Array:
    """Cumulative sums, from a leading 0."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums


def weight_from(values: Array, weight: Array | None, at: Array) -> Array:
    """The total weight of the values that are at least each of `at`."""
    if weight is None:
        return (len(values) - np.searchsorted(np.sort(values), at)).astype(float)
    order = np.argsort(values)
    return running_sum(weight[order[::-1]])[len(values) - np.searchsorted(values[order], at)]


def _starts_anew(times: Array) -> Array:
    """Which of some sorted times differ from the one before by more than rounding."""
    new = np.ones(len(times), bool)
    np.greater(times[1:], times[:-1] * (1 + TIE), out=new[1:])
    return new


def distinct_times(times: Array, weight: Array) -> tuple[Array, Array]:
    """Sorted times, with those that differ only by rounding as one, and the weight of each."""
    order = np.argsort(times)
    first = np.flatnonzero(_starts_anew(times[order]))
    return times[order[first]], np.add.reduceat(weight[order], first)


def _unweighted_table(data: Observations) -> tuple[Array, Array, Array]:
    """The failure times, the failures at each and the units that reached each, from a single sort.

    Floats of one sign sort as their bits do, which leaves the sign's bit free to carry the event.
    """
    keys = np.ascontiguousarray(data.lower).view(np.uint64) << np.uint64(1)
    keys |= ~data.failed
    keys.sort()
    place = np.flatnonzero(~(keys.astype(np.uint8) & 1).view(bool))
    keys >>= np.uint64(1)
    ages = keys.view(float)
    times, failures = ages[place], np.ones(len(place))
    tied = np.flatnonzero(ages[place - 1] * (1 + TIE) >= times)
    if len(tied):
        first = np.flatnonzero(_starts_anew(times))
        place[tied] = np.searchsorted(ages, times[tied] * (1 - TIE))
        times, failures, place = times[first], np.diff(first, append=len(times)) * 1.0, place[first]
    return times, failures, len(ages) - place


def risk_table(data: Observations) -> tuple[Array, Array, Array]:
    """The failure times, the failures at each, and the units that were at risk and survived it."""
    if data.weight is None:
        times, failures, present = _unweighted_table(data)
    else:
        times, failures = distinct_times(data.lower[data.failed], data.weight[data.failed])
        present = weight_from(data.lower, data.weight, times * (1 - TIE))
    survivors = present - failures
    if data.entry is not None:
        survivors -= weight_from(data.entry, data.weight, times * (1 - TIE))
    if data.weight is not None or data.entry is not None:
        survivors[survivors < 1e-12 * present] = 0
    return times, failures, survivors


@quiet
def kaplan_meier(data: Observations) -> StepCurve:
    times, failures, survivors = risk_table(data)
    at_risk, odds = survivors + failures, failures / survivors
    greenwood = odds / at_risk
    greenwood[survivors == 0] = 0
    return StepCurve(times, np.log1p(odds, out=odds), at_risk, running_sum(greenwood))


def nelson_aalen(data: Observations) -> StepCurve:
    times, failures, survivors = risk_table(data)
    at_risk = survivors + failures
    return StepCurve(times, failures / at_risk, at_risk, running_sum(failures / at_risk**2))


@quiet
def failure_ratio(data: Observations) -> StepCurve:
    times, failures, survivors = risk_table(data)
    failed = np.cumsum(failures)
    odds, known = failed / survivors, failed + survivors
    early = np.r_[0, np.where(survivors > 0, odds, 0)]
    return StepCurve(times, np.diff(np.log1p(odds), prepend=0), known, early, np.r_[0, 1 / known])


def censoring_survival(data: Observations) -> Callable[[Array], Array]:
    """The probability of being still observed beyond a time. At a tie, failures come before censoring."""
    times, censored = distinct_times(data.lower[~data.failed], data.weights[~data.failed])
    later = weight_from(data.lower, data.weight, np.nextafter(times * (1 + TIE), np.inf))
    remaining = np.r_[1, np.cumprod(np.where(censored > 0, later / np.maximum(later + censored, 1e-300), 1))]
    return lambda t: remaining[np.searchsorted(times, t, side="right")]


def first_gap(data: Observations) -> tuple[float, float] | None:
    """The first stretch of ages, between the earliest entry and the last exit, with nobody at risk."""
    watched = data.last_seen > data.entries
    if data.entry is None or not watched.any():
        return None
    entry, leaving = np.sort(data.entry[watched])[1:], np.sort(data.last_seen[watched])[:-1]
    empty = np.flatnonzero(entry > leaving * (1 + TIE))
    return (float(leaving[empty[0]]), float(entry[empty[0]])) if len(empty) else None
