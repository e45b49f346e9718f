"""The distant parts of a regression's likelihood region, where a covariate acts as a threshold.

With late entry the likelihood does not count how unlikely a unit was to reach its entry. A log-logistic or lognormal
model can then make its effects huge: units on one side of a plane in the covariates cannot fail, and those on the other
have an ordinary hazard. If the failures all lie on that side, this may fit as well as the estimate. No path inside the
region need lead there, so a local search has to be started there.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..._data.types import Array
from ..._numerics.arrays import quiet
from ..._numerics.quadrature import or_no_mass

if TYPE_CHECKING:
    from .fit import LocationScaleFit

_PLANES = 500  # in each generation
_GENERATIONS = 10
_FEWEST_PARENTS = 32
#: The change in z for one standard deviation of the covariates, from a gentle slope to a step, and the z of the safest
#: failure. A gentle slope leaves that failure below the threshold, and a step takes it well above.
_STEEPNESS_AND_MARGIN = np.array([[2, -2], [5, -1], [15, 1], [60, 2], [500, 5], [4000, 8]])


@quiet
def threshold_points(fit: "LocationScaleFit", design: Array, floor: float) -> Array:
    """Points with large effects whose log-likelihood is just above `floor`, from a seeded evolutionary search."""
    rng = np.random.default_rng(0)
    log_likelihood = fit.log_likelihood_at.values
    slopes = rng.normal(size=(_PLANES, len(design) - 1))
    points = np.empty((0, len(fit.point)))
    values = np.empty(0)
    for _ in range(_GENERATIONS):
        steepness, margin = rng.choice(_STEEPNESS_AND_MARGIN, _PLANES).T
        # One plane in four stands clear of every failure, and so takes in more of the survivors.
        margin = margin + steepness * rng.random(_PLANES) ** 2 * (rng.random(_PLANES) < 0.25)
        found = _through_safest_failure(fit, design, steepness[:, None] * _unit_vectors(slopes), margin)
        points = np.vstack([points, found])
        values = np.r_[values, or_no_mass(log_likelihood(found))]
        # Every piece of the region is wanted. So all that come near it may be parents, though the best more often.
        n_parents = max(_FEWEST_PARENTS, int((values > floor - 1).sum()))
        ranks = (n_parents * rng.random(_PLANES) ** 3).astype(int)
        parents = _unit_vectors(points[np.argsort(-values)[ranks], 1:-1])
        noise = 10 ** rng.uniform(-2, 0, (_PLANES, 1)) * rng.normal(size=slopes.shape)
        slopes = parents + noise
    inside = values > floor
    points = points[inside]
    if fit.free[-1]:
        points = np.vstack([points, _at_extreme_taus(points, (values[inside] - floor) / fit.data.n_failures)])
    return points[log_likelihood(points) > floor]


def _unit_vectors(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _through_safest_failure(fit: "LocationScaleFit", design: Array, slopes: Array, margin: Array) -> Array:
    """Points with these slopes, which give the safest failure a z of `margin`, and expect the failures seen."""
    data = fit.data
    effects = slopes @ design[1:]
    intercept = -effects[:, data.failed].max(1) - margin
    # Where z hardly changes during a watch, the hazard accumulated is in proportion to tau.
    late = data.entries > 0
    widths = (fit.family.axis(data.last_seen[late]) - fit.family.axis(data.entries[late])) / fit.unit
    hazards = np.exp(fit.family.standard.log_hazard(-intercept[:, None] - effects[:, late]))
    log_tau = np.log(data.n_failures / (hazards @ (data.weights[late] * widths)))
    return np.c_[intercept, slopes, np.where(fit.free[-1], log_tau, 0)]


def _at_extreme_taus(points: Array, spare: Array) -> Array:
    """Each point with its hazard lowered, and raised, until a Poisson count would use most of its spare likelihood."""
    moved = np.stack([points, points])
    for branch, copy in zip((0, -1), moved):
        copy[:, -1] += np.log(-special.lambertw(-np.exp(-1 - 0.95 * spare), branch).real)
    return np.concatenate(moved)
