"""The stretches of age over which units were watched. They are all that a calibrating prior knows of a design.

Two priors give bounds that keep each tail: a flat one if failures end the watch, and Jeffreys' for a Poisson process
if a date ends it. A design between the two takes each to the power of its share.
"""

from typing import NamedTuple

import numpy as np

from .._data.checks import TIE
from .._data.observations import Observations, distinct_rows
from .._data.types import Array
from .arrays import log_probability, log_sum_exp
from .quadrature import or_no_mass


class Spans(NamedTuple):
    """Each is survived from `start` to `end`, unless it is `failing`: then the unit failed somewhere inside it."""

    start: Array
    end: Array
    weight: Array
    failing: Array
    dated: Array  #: whether a date ended it (type I censoring), and not a failure (type II)
    row: Array  #: position in the data

    @classmethod
    def of(cls, data: Observations, design: Array | None = None) -> "Spans":
        watched = np.flatnonzero(data.lower > data.entries)
        inspected = np.flatnonzero(data.failed & ~data.exact)
        survivor = ~data.failed[watched] & (not stopped_at_failures(data, design))
        row = np.concatenate([watched, inspected])
        return cls(
            start=np.concatenate([data.entries[watched], data.lower[inspected]]),
            end=np.concatenate([data.lower[watched], data.uppers[inspected]]),
            weight=data.weights[row],
            failing=np.arange(len(row)) >= len(watched),
            dated=np.concatenate([survivor, found_failed(data)[inspected]]),
            row=row,
        )

    def take(self, chosen: Array) -> "Spans":
        return Spans(*(part[chosen] for part in self))

    def log_counts(self, log_cumhaz: Array) -> Array:
        """The information in each span, as a log number of failures, from its cumulative hazard along the last axis.

        For a survived span that is H itself. A failing one is a trial with two outcomes, whose information
        is H^2 / (exp(H) - 1): a unit that was sure to fail says nothing.
        """
        if self.failing.any():
            trial = 2 * log_cumhaz - np.exp(log_cumhaz) - log_probability(log_cumhaz)
            log_cumhaz = np.where(self.failing, trial, log_cumhaz)
        return or_no_mass(log_cumhaz + np.log(self.weight))

    def dated_share(self, log_counts: Array) -> float:
        """The weight of Jeffreys' prior: 0 for a complete sample, and near 1 for a fleet with few failures."""
        return float(np.exp(log_counts - log_sum_exp(log_counts)) @ self.dated)

    def thinned(self, log_counts: Array, most: int) -> "Spans":
        """A systematic sample that stands for all the spans, whatever their order and however they were counted."""
        first, copies = distinct_rows([self.start, self.end, self.failing])
        spans = self.take(first)._replace(weight=np.bincount(copies, self.weight))
        if len(first) <= most:
            return spans
        counts = np.bincount(copies, np.exp(log_counts - log_sum_exp(log_counts)))
        # Young units hold little of the fitted hazard but much of it at a small shape, so a share goes to them too.
        return spans.sampled(0.75 * counts + 0.25 / len(first), most)

    def standing_for(self, share: Array, leverage: Array, most: int) -> "Spans":
        """A sample for a regression, from each span's share of the information and its leverage."""
        if len(share) <= most:
            return self
        chance = (share + leverage / leverage.sum()) / 2  # so that a rare level of a covariate keeps its spans
        order = np.argsort(chance / self.weight)  # whatever the order of the rows, and however they were counted
        return self.take(order).sampled(chance[order], most)

    def sampled(self, chance: Array, most: int) -> "Spans":
        """At even steps through the chances, which add up to 1, with weights that make up for the rest."""
        marks = (np.arange(most) + 0.5) / most
        chosen, times = np.unique(np.searchsorted(np.cumsum(chance), marks), return_counts=True)
        return self.take(chosen)._replace(weight=self.weight[chosen] * times / (most * chance[chosen]))


def widening(dated_share: float, n_failures: float) -> float:
    """The factor by which to stretch the normal score of a bound, because a count of failures is a whole number.

    When a date ends the watch, a bound jumps from one count to the next, and a tail under Jeffreys' prior swings
    between nothing and twice its share. This is about a fifth of a failure at 95%, where the exact and very cautious
    bound for a Poisson count adds a half.
    """
    return 1 + 0.1 * dated_share / np.sqrt(max(n_failures, 1))


def stopped_at_failures(data: Observations, design: Array | None = None) -> bool:
    """Whether every survivor left at the age of a failure, as in a test that is stopped by one.

    In a register kept in whole years some survivors tie with a failure by accident, so only all of them count. In a
    regression that failure must have the survivor's own covariates, or the flat prior is not exact.
    """
    survived = ~data.failed & (data.lower > data.entries)
    survivors = data.lower[survived]
    failures = np.append(np.sort(data.lower[data.exact]), np.inf)
    nearest = failures[np.searchsorted(failures, survivors * (1 - TIE))]
    all_tie = bool((nearest <= survivors * (1 + TIE)).all())
    if design is None or not all_tie:
        return all_tie
    levels = np.unique(design[:, survived], axis=1).T
    return all(stopped_at_failures(data.take((level == design.T).all(1))) for level in levels)


def found_failed(data: Observations) -> Array:
    """The rows that had failed by their first inspection."""
    return data.failed & ~data.exact & (data.lower <= data.entries)


def span_moments(length: Array) -> tuple[Array, Array]:
    """How far before its end a span's failures lie on average, and their variance. All are in log hazard.

    They follow an exponential law cut off at `length`, so both results are 1 for a unit watched from new.
    """
    length = np.clip(length, 1e-100, 100)  # beyond these, the limits have been reached
    short = length < 1e-3  # where the direct forms cancel
    distance = np.where(short, length / 2 - length**2 / 12, 1 - length / np.expm1(length))
    variance = np.where(short, length**2 / 12, 1 - (length / 2 / np.sinh(length / 2)) ** 2)
    return distance, variance
