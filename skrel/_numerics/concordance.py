"""Count the pairs of units that a prediction puts in the right order, in n log n."""

import numpy as np

from .._data.checks import TIE
from .._data.observations import Observations
from .._data.types import Array
from .arrays import running_sum


def count_pairs(data: Observations, predicted_life: Array) -> tuple[float, float, float]:
    """The pairs in which the unit that lasted longer was predicted to last longer, as long, and less long.

    A failure is paired with each unit that was under observation at that age and is known to have outlived it.
    Going down the ages, units join that set at their exit and leave it at their entry. So the set is a prefix of
    the list of those moves, with a negative weight for leaving.
    """
    rank = np.unique(predicted_life, return_inverse=True)[1]
    # A unit that failed at the same age has not outlived a failure, and one that was seen working there has.
    exits = np.where(data.exact, data.lower * (1 - 3 * TIE), data.lower)
    watched = exits > data.entries
    late = watched & (data.entries > 0)
    ages = np.r_[exits[watched], data.entries[late]]
    order = np.argsort(-ages)
    weights = np.r_[data.weights[watched], -data.weights[late]][order]
    ranks = np.r_[rank[watched], rank[late]][order]

    prefix = np.searchsorted(-ages[order], -data.uppers[data.failed] * (1 - TIE), side="right")
    higher, equal, lower = _split_by_rank(ranks, weights, prefix, rank[data.failed]) @ data.weights[data.failed]
    return higher, equal, lower


def _split_by_rank(ranks: Array, weights: Array, prefix: Array, own_rank: Array) -> Array:
    """For each prefix of a list, the weight whose rank is above, equal to and below that prefix's own.

    This is a wavelet matrix. For each bit of the ranks, from the highest, the list is sorted by that bit, and each
    range follows the part whose ranks still match its own. The part that it leaves behind is above or below.
    """
    start = np.zeros(len(prefix), int)
    stop = prefix
    above = np.zeros(len(prefix))
    below = np.zeros(len(prefix))
    for bit in reversed(range(int(max(ranks.max(initial=0), own_rank.max(initial=0))).bit_length())):
        is_set = (ranks >> bit & 1).astype(bool)
        own_is_set = (own_rank >> bit & 1).astype(bool)
        unset_before = np.r_[0, np.cumsum(~is_set)]
        unset_range = unset_before[[start, stop]]
        set_range = unset_before[-1] + [start, stop] - unset_range
        ranks = np.r_[ranks[~is_set], ranks[is_set]]
        weights = np.r_[weights[~is_set], weights[is_set]]
        left_behind = np.diff(running_sum(weights)[np.where(own_is_set, unset_range, set_range)], axis=0)[0]
        above += left_behind * ~own_is_set
        below += left_behind * own_is_set
        start, stop = np.where(own_is_set, set_range, unset_range)
    total = running_sum(weights)
    return np.array([above, total[stop] - total[start], below])
