"""The failures of several fleets together, each under a fit of its own."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import signal, special

from .._data.types import Array
from .._numerics.arrays import quiet
from ._quantiles import Outlook, forecast_units, outermost, outlooks
from ._units import Units

#: A law is evaluated at this many even steps, and as many more where its scenarios lie. A narrow one is so exact.
_NODES = 64
#: The lattice on which laws are added has this many cells at most. Beyond that, a cell holds several counts.
_MOST_CELLS = 2**16
#: Smaller probabilities are within the error of the Fourier series.
_TINY = 1e-10


class _Law(NamedTuple):
    """The distribution function of a count, at some whole numbers from below its least to its greatest."""

    counts: Array
    scores: Array  #: Normal scores of the probabilities, which are nearly straight between the counts

    def at_most(self, counts: Array) -> Array:
        return special.ndtr(np.interp(counts, self.counts, self.scores))


class Total(NamedTuple):
    expected: Array  #: by horizon
    bounds: Array  #: of shape (levels, horizons)
    overstatement: float = 0.0  #: the share of the last forecast that is put down to adding up uncertain estimates


@quiet
def forecast_total(fleets: Sequence[Units], horizons: Array, levels: Array) -> Total:
    """The expected total and its quantiles, for fleets whose parameters are independent. The horizons ascend."""
    fleets = [units.take(units.count > 0) for units in fleets if units.count.any()]
    if not fleets:
        return Total(np.zeros(len(horizons)), np.zeros((len(levels), len(horizons))))
    if len(fleets) == 1:
        return Total(*forecast_units(fleets[0], horizons, levels))
    by_horizon = zip(*(outlooks(units, horizons, levels) for units in fleets))
    expected, bounds, overstatements = zip(*(_added(by_fleet, levels) for by_fleet in by_horizon))
    return Total(np.array(expected), np.maximum.accumulate(bounds).T, overstatements[-1])


def _added(by_fleet: Sequence[Sequence[Outlook]], levels: Array) -> tuple[float, Array, float]:
    """Each fleet has an outlook under its model, and then one under each rival fit."""
    best = [by_fit[0] for by_fit in by_fleet]
    laws = [[_tabulated(outlook) for outlook in by_fit] for by_fit in by_fleet]
    means = np.array([outlook.weight @ outlook.in_scenarios.mean for outlook in best])
    variances = np.array([one.weight @ (one.in_scenarios.mean - mean) ** 2 for one, mean in zip(best, means)])
    overstatement = _overstatement(means, variances)
    expected = sum(outlook.expected for outlook in best)
    # Where most units are about to fail, a law's mean is below its estimate. That too adds up, faster than the spread.
    shortfall = max(expected - means.sum(), 0)
    # Of a fleet's rival fits, a lower bound heeds the one with the fewest failures, and an upper one the most.
    fewest = _quantiles_of_sum(laws, np.maximum, levels) - np.rint(overstatement * means.sum())
    most = _quantiles_of_sum(laws, np.minimum, levels) + np.rint(shortfall)
    bounds = np.where(levels < 0.5, fewest, most)
    bounds = _no_narrower_than_chance(bounds, best, levels)
    # A total is never less than one of its parts.
    of_each_fleet = [outermost([one.quantiles(levels) for one in by_fit], levels) for by_fit in by_fleet]
    return expected, np.max([bounds, *of_each_fleet], axis=0), overstatement


def _no_narrower_than_chance(bounds: Array, fleets: list[Outlook], levels: Array) -> Array:
    """As for one fleet, knowing less must never narrow a forecast."""
    laws = []
    for outlook in fleets:
        if outlook.at_estimate is None:  # a posterior
            return bounds
        laws.append([_tabulated(outlook._replace(in_scenarios=outlook.at_estimate, weight=np.ones(1)))])
    return outermost([bounds, _quantiles_of_sum(laws, np.minimum, levels)], levels)


def _overstatement(means: Array, variances: Array) -> float:
    """A forecast from few failures is as likely to be double the truth as half of it, so a sum of many is too high.

    If its error is lognormal, then the mean of its law is on average 1 + variance / mean**2 times the truth. Bounds
    allow for that much in one forecast, and so in the total as a whole, but not for the rest.
    """
    total = means.sum()
    if not total:
        return 0.0
    of_the_parts = np.nansum(means / (1 + variances / means**2))
    of_the_whole = total / (1 + variances.sum() / total**2)
    return float(max(1 - of_the_parts / of_the_whole, 0))


def _tabulated(outlook: Outlook) -> _Law:
    laws = outlook.in_scenarios
    even = np.linspace(laws.start.min() - 1, (laws.start + laws.length).max(), _NODES)
    counts = np.unique(np.rint(np.r_[even, np.quantile(laws.mean, np.linspace(0, 1, _NODES))]))
    probability = np.maximum.accumulate([laws.at_most(count) @ outlook.weight for count in counts])
    return _Law(counts - outlook.excess, special.ndtri(np.clip(probability, _TINY, 1 - _TINY)))


def _quantiles_of_sum(laws: list[list[_Law]], envelope: np.ufunc, levels: Array) -> Array:
    """Each fleet has one law or several rivals, whose distribution functions the `envelope` makes into one."""
    below = np.array([min(law.counts[0] for law in rivals) for rivals in laws])
    highest = np.array([max(law.counts[-1] for law in rivals) for rivals in laws])
    step = np.ceil((highest - below).sum() / _MOST_CELLS)
    masses = []
    for rivals, start, stop in zip(laws, below, highest):
        edges = np.arange(start, stop + step, step)
        masses.append(np.diff(envelope.reduce([law.at_most(edges) for law in rivals])))
    at_most = np.cumsum(reduce(signal.convolve, masses))
    middles = below.sum() + len(laws) * (step + 1) / 2 + step * np.arange(len(at_most))
    return np.maximum(np.rint(middles[np.searchsorted(at_most[:-1] / at_most[-1], levels - 1e-12)]), 0)
