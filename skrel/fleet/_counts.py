"""The law of the number of failures among independent places, from the product of their generating functions."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data.types import Array
from .._numerics.arrays import quiet

#: Places whose chances lie in one of this many bands are given their mean chance. That keeps the mean count, and
#: raises its variance by under 1 / 1,500, and so a tail of 1e-4 by under 0.5% of itself.
_BANDS = 64
#: Frequencies are added this many at a time, until none of them has a term as large as the second.
_FREQUENCIES = 12
_NEGLIGIBLE = 1e-11


class CountLaws(NamedTuple):
    """For each scenario, a Fourier series for the probabilities of the `length` counts from `start` on."""

    start: Array  #: infinite if the failures never end
    length: Array  #: odd
    terms: Array  #: of shape (scenarios, frequencies), from the first frequency above 0
    mean: Array

    def at_most(self, count: float) -> Array:
        """The series is summed over the counts in closed form, so a law of any width costs the same."""
        counts = np.clip(count - self.start + 1, 0, self.length)
        probability = counts / self.length
        inside = (counts > 0) & (counts < self.length)
        half_angle = np.pi * np.arange(1, self.terms.shape[1] + 1) / self.length[inside, None]
        summed = counts[inside, None]
        sine = np.sin(half_angle)
        kernel = np.exp(-1j * half_angle * (summed - 1)) * np.sin(half_angle * summed) / np.maximum(sine, 1e-300)
        probability[inside] += 2 * (self.terms[inside] * kernel).real.sum(1) / self.length[inside]
        return probability

    @classmethod
    def endless(cls, size: int) -> "CountLaws":
        return cls(np.full(size, np.inf), np.ones(size), np.zeros((size, 0), complex), np.full(size, np.inf))

    @classmethod
    def joined(cls, parts: Sequence["CountLaws"]) -> "CountLaws":
        most = max(part.terms.shape[1] for part in parts)
        terms = [np.pad(part.terms, [(0, 0), (0, most - part.terms.shape[1])]) for part in parts]
        start = np.concatenate([part.start for part in parts])
        length = np.concatenate([part.length for part in parts])
        return cls(start, length, np.concatenate(terms), np.concatenate([part.mean for part in parts]))


class _Trials(NamedTuple):
    """Sets of alike places, in order of their scenario."""

    scenario: Array
    number: Array
    at_least: Array  #: of shape (failures, sets)

    def only(self, is_wanted: Array) -> "_Trials":
        """Those of some scenarios, which are numbered anew."""
        kept = is_wanted[self.scenario]
        return _Trials((np.cumsum(is_wanted) - 1)[self.scenario[kept]], self.number[kept], self.at_least[:, kept])

    def total(self, values: Array) -> Array:
        """Over the places of each scenario."""
        return np.add.reduceat((self.number * values.T).T, np.flatnonzero(np.diff(self.scenario, prepend=-1)))


@quiet
def count_laws(at_least: Array, count: Array) -> CountLaws:
    """`at_least` has the shape (failures, places, scenarios): the chance that a place sees 1 or more, 2 or more..."""
    trials = _trials(at_least, count)
    most = (trials.total(trials.at_least.T) > _NEGLIGIBLE).sum(1)  # failures in one place
    each = trials.at_least.sum(0)
    mean = trials.total(each)
    variance = trials.total((2 * np.arange(len(at_least)) + 1) @ trials.at_least - each * each)
    # By Bernstein's inequality, under 1e-9 of a sum of single failures lies further than this from its mean.
    reach = np.ceil(7 * np.sqrt(np.maximum(variance, 0)) + 12 + most)
    start = np.maximum(np.floor(mean) - reach, 0)
    length = 2 * np.ceil((np.floor(mean) + reach - start) / 2) + 1
    blocks = []
    pending = np.arange(len(start))
    for first in range(1, int(length.max()) // 2 + 1, _FREQUENCIES):
        frequency = first + np.arange(_FREQUENCIES)
        terms = _characteristic(trials, 2 * np.pi * frequency / length[pending, None], start[pending])
        blocks.append(np.zeros((len(start), _FREQUENCIES), complex))
        blocks[-1][pending] = np.where(frequency < length[pending, None] / 2, terms, 0)
        goes_on = np.abs(blocks[-1][pending, -_FREQUENCIES // 2 :]).max(1) >= _NEGLIGIBLE
        if not goes_on.any():
            break
        pending = pending[goes_on]
        trials = trials.only(goes_on)
    return CountLaws(start, length, np.hstack(blocks), mean)


def _trials(at_least: Array, count: Array) -> _Trials:
    _, places, scenarios = at_least.shape
    if places <= _BANDS // 2:
        band = np.broadcast_to(np.arange(places)[:, None], (places, scenarios))
    else:  # on these scales, a band is the same share of a place's standard deviation wherever it lies
        root = np.sqrt(at_least.sum(0))
        band = (_BANDS * (np.arcsin(np.minimum(root, 1)) * 2 / np.pi + np.maximum(root - 1, 0))).astype(int)
    bands = band.max() + 1
    cell = (band + bands * np.arange(scenarios)).ravel()
    weight = np.repeat(count, scenarios)
    units = np.bincount(cell, weight)
    used = np.flatnonzero(units)
    # A count that is not whole is that many places rounded up, each of which may not be there.
    number = np.ceil(units[used] * (1 - 1e-12))
    summed = np.array([np.bincount(cell, weight * chance.ravel())[used] for chance in at_least])
    return _Trials(used // bands, number, summed / number)


def _characteristic(trials: _Trials, angle: Array, start: Array) -> Array:
    """Of the count less `start`. A place's is 1 + (z - 1) * sum(at_least[k] * z**k), which keeps small chances."""
    step = np.expm1(1j * angle)[trials.scenario]
    series = trials.at_least[-1, :, None]
    for chance in trials.at_least[-2::-1]:
        series = series * (1 + step) + chance[:, None]
    change = step * series
    log_size = np.log1p(np.maximum(2 * change.real + change.real**2 + change.imag**2, -1)) / 2
    phase = np.arctan2(change.imag, 1 + change.real)
    return np.exp(trials.total(log_size)) * np.exp(1j * (trials.total(phase) - angle * start[:, None]))


def count_quantiles(laws: CountLaws, weight: Array, levels: Array) -> Array:
    """Of a weighted mixture of the laws. Infinite where the scenarios whose failures never end decide it."""
    is_finite = laws.start < np.inf
    quantiles = np.full(len(levels), np.inf)
    for position in np.flatnonzero(levels < weight[is_finite].sum() + 1e-12):
        too_few = laws.start.min() - 1
        enough = (laws.start + laws.length)[is_finite].max()
        while enough - too_few > max(1, 1e-12 * enough):
            middle = (too_few + enough) // 2
            if laws.at_most(middle) @ weight >= levels[position] - 1e-12:
                enough = middle
            else:
                too_few = middle
        quantiles[position] = enough
    return quantiles
