"""The neck of the funnel: the part of the posterior in which a spread is smallest.

Huge groups that are alike allow a tiny spread, which pins every other group to them. A small group that looks different
then has two peaks: a spike at the typical value, and a broad one near its own data. Nodes that suit the broad one step
over the spike, and nothing in their masses shows it. So every axis is told where the neck is, and how narrow.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._data.types import Array
from ..._posterior.axis import Axis, Focus
from ..._posterior.sample import positions_at

#: The spreads below the neck have this much of the mass, and may be resolved badly.
_BELOW = 1e-3
#: The same for a first guess, which can be far out.
_BELOW_IF_GUESSED = 1e-5
#: Nodes this many widths apart widen a kernel by about a third of the neck's width.
_SPACING = 0.5
#: A spread is only summed over. Nodes this many widths apart add up its spike, whose tails are heavy, to about 1%.
_SPREAD_SPACING = 1.0
#: A spread of this many widths rests on some 25 groups, and has one peak. Coarse first grids find that far sooner.
_WELL_KNOWN = 5


class Neck(NamedTuple):
    """For one of u and w."""

    spread: float
    typical: float  #: its mean, given a spread that small
    width: float  #: the standard deviation of that; or if it is more, the least spread that the data can tell from 0

    @property
    def for_spread(self) -> Focus:
        return Focus(self.spread, _SPREAD_SPACING * self.width)

    @property
    def for_typical(self) -> Focus:
        return Focus(self.typical, float(np.clip(self.spread, _SPACING * self.width, self.width)))

    def for_group(self, sigma: float) -> Focus | None:
        """A group that is known more closely than the groups differ is not pinned to the others."""
        return Focus(self.typical, _SPACING * max(self.spread, self.width)) if sigma > self.spread else None


_NO_NECK = Neck(0.0, 0.0, np.inf)


def least_visible_spread(sigmas: Array) -> float:
    """From each group's own standard error. A spread shows in differences, so the best-known group does not count."""
    return float(1 / np.sqrt(np.sort(sigmas**-2)[:-1].sum()))


def find_neck(typical: Axis, spread: Axis, mass: Array, least_visible: float) -> Neck:
    """`mass` has a row for each typical value and a column for each spread."""
    column = positions_at(mass.sum(0), _BELOW)
    centre, sigma = typical.core(mass[:, column] / mass[:, column].sum())
    smallest = spread.nodes[column] if column else 0.0  # the first node stands for all below it
    return Neck(float(smallest), centre, max(sigma, least_visible))


def guess_neck(means: Array, sigmas: Array, prior_spread: float) -> Neck:
    """As in a meta-analysis of the groups' own estimates, over spreads that are even in logs."""
    if not prior_spread:
        return _NO_NECK
    spreads = np.geomspace(min(sigmas.min(), prior_spread) / 100, 5 * prior_spread, 200)
    precision = 1 / (sigmas**2 + spreads[:, None] ** 2)
    total = precision.sum(1)
    typical = precision @ means / total
    # A Weibull's log-likelihood falls in a straight line towards long lives, far more slowly than a normal one.
    misfit = np.sqrt(1 + precision * (means - typical[:, None]) ** 2).sum(1)
    log_prior = np.log(spreads) - (spreads / prior_spread) ** 2 / 2
    log_mass = (np.log(precision).sum(1) - np.log(total)) / 2 - misfit + log_prior
    at = positions_at(special.softmax(log_mass), _BELOW_IF_GUESSED)
    width = max(total[at] ** -0.5, least_visible_spread(sigmas))
    is_well_known = spreads[at] > _WELL_KNOWN * width
    return _NO_NECK if is_well_known else Neck(float(spreads[at]), float(typical[at]), width)
