"""Draw from a posterior with any number of parameters, by importance sampling.

A likelihood with few failures is bent along its last parameter, the shape or the exponent. So the proposal follows
the ridge of best fits along that one, and spreads the others about the ridge with heavy tails.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.types import Array
from .arrays import quiet, running_sum
from .differences import Derivatives
from .newton import maximise
from .quadrature import finite_or_none, stretched
from .region import FAR, LikelihoodRegion
from .sobol import sobol_points

_KNOTS = 33
_TAIL = 8  # degrees of freedom of the proposal's t laws
#: A pull towards the estimate, a hundredth as strong as the likelihood's there, gives a level likelihood a maximum.
_PULL = 0.01


class _Ridge(NamedTuple):
    """At knots along the last free parameter: the best others, the root of their covariance, and the mass."""

    along: Array
    best: Array
    root: Array
    log_mass: Array


@quiet
def draw_posterior(
    region: LikelihoodRegion, log_posterior: Callable[[Array], Array], size: int, rng: np.random.Generator
) -> Array:
    """Equally likely points. `log_posterior` is the region's likelihood times a prior."""
    dimensions = region.root.shape[1]
    normal = special.ndtri(sobol_points(size, dimensions, rng).clip(1e-9, 1 - 1e-9))
    probes = normal[:32]
    departure = log_posterior(region.points(probes)) + (probes * probes).sum(1) / 2
    if departure.std() < 0.03:  # so many failures that the posterior is normal
        return region.points(normal)

    free = np.flatnonzero(region.root.any(1))
    ridge = _trace_ridge(region, log_posterior, free)
    shift = np.zeros(dimensions - 1)
    scale = np.ones(dimensions - 1)
    for _ in range(3):
        uniform = sobol_points(2 * size, dimensions, rng).clip(1e-9, 1 - 1e-9)
        heavy = special.stdtrit(_TAIL, uniform[:, 1:])
        offsets = shift + scale * heavy
        values, log_proposal = _propose(ridge, uniform[:, 0], offsets)
        log_proposal -= (_TAIL + 1) / 2 * np.log1p(heavy * heavy / _TAIL).sum(1)
        points = np.tile(region.centre, (len(values), 1))
        points[:, free] = values
        weight = special.softmax(finite_or_none(log_posterior(points) - log_proposal))
        if 1 / (weight @ weight) > size / 2:
            break
        # Skewness has put the mass to one side of the ridge. Follow it there, and draw again.
        weight = _trimmed(weight)
        shift = weight @ offsets
        scale = np.sqrt(np.maximum(weight @ (offsets - shift) ** 2, 0.5))
    order = np.argsort(points[:, free[-1]])
    marks = (np.arange(size) + rng.random()) / size
    return points[order[np.searchsorted(np.cumsum(_trimmed(weight)[order])[:-1], marks)]]


def _trimmed(weight: Array) -> Array:
    """Capped at the root of their number times their mean, so that one lucky point cannot stand for a tail."""
    weight = np.minimum(weight, len(weight) ** -0.5)
    return weight / weight.sum()


def _trace_ridge(region: LikelihoodRegion, log_posterior: Callable[[Array], Array], free: Array) -> _Ridge:
    covariance = (region.root @ region.root.T)[np.ix_(free, free)]
    error = np.sqrt(covariance[-1, -1])
    reach = min(20 * error, FAR) if free[-1] else 20 * error  # the location has no limit
    distance = stretched(-reach, reach, 0, min(error, 1), np.linspace(0, 1, _KNOTS))[0]
    points = np.tile(region.centre, (_KNOTS, 1))
    points[:, free[-1]] += distance
    others = free[:-1]
    hessian = np.zeros((_KNOTS, 0, 0))
    if len(others):
        pull = _PULL * np.linalg.inv(covariance[:-1, :-1])

        def objective(moved: Array, which: Array) -> Derivatives:
            at = points[which]
            at[:, others] = moved
            value, gradient, hessian = region.log_likelihood(at)
            force = (moved - region.centre[others]) @ pull
            value = value - (force * (moved - region.centre[others])).sum(1) / 2
            return value, gradient[:, others] - force, hessian[:, others][:, :, others] - pull

        found = maximise(objective, points[:, others], tolerance=1e-3, rounds=60)
        points[:, others] = found.point
        points = points[found.converged]
        hessian = found.hessian[found.converged]
    root = np.linalg.cholesky(np.linalg.inv(-hessian))
    log_mass = finite_or_none(log_posterior(points)) + _log_volume(root)
    return _Ridge(points[:, free[-1]], points[:, others], root, log_mass)


def _propose(ridge: _Ridge, uniform: Array, offsets: Array) -> tuple[Array, Array]:
    """The free parameters, and their log density apart from that of the offsets."""
    # Each cell has the density of its higher knot, flattened a little, which errs towards the tails.
    density = np.exp(0.8 * (np.maximum(ridge.log_mass[1:], ridge.log_mass[:-1]) - ridge.log_mass.max()))
    below = running_sum(density * np.diff(ridge.along))
    position = np.interp(uniform * below[-1], below, np.arange(len(below)))
    cell = np.minimum(position.astype(int), len(density) - 1)

    def between_knots(values: Array) -> Array:
        share = (position - cell).reshape(-1, *[1] * (values.ndim - 1))
        return (1 - share) * values[cell] + share * values[cell + 1]

    root = between_knots(ridge.root)
    others = between_knots(ridge.best) + np.einsum("bij,bj->bi", root, offsets)
    return np.c_[others, between_knots(ridge.along)], np.log(density[cell]) - _log_volume(root)


def _log_volume(root: Array) -> Array:
    return np.log(np.einsum("bii->bi", root)).sum(1)
