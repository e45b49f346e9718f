"""Whether a column's labels follow the units' fates more closely than chance would."""

import numpy as np
from scipy import stats

from ..._data.types import Array


def separates(with_end: Array, without_end: Array, slips: float, chance: float) -> bool:
    """The arrays count rows by label. `slips` is the share of the rarer fate that may have the wrong label."""
    sizes = with_end + without_end
    means_ended = with_end > without_end
    wrong = np.where(means_ended, without_end, with_end).sum()
    if wrong > slips * min(with_end.sum(), without_end.sum()):
        return False
    chosen = int(sizes[means_ended].sum())
    # Any set of labels with as many rows could have done as well by luck.
    ways = np.zeros(chosen + 1)
    ways[0] = 1
    for size in sizes[(sizes > 0) & (sizes <= chosen)].tolist():
        ways[size:] += ways[: len(ways) - size].copy()
    luck = stats.hypergeom.sf(with_end[means_ended].sum() - 1, sizes.sum(), with_end.sum(), chosen)
    return bool(ways[chosen] * luck < chance)
