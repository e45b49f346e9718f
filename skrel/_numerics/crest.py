"""The crest of a likelihood: its best fit at each value of its last free parameter, a shape or an exponent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.types import Array
from .arrays import quiet
from .differences import Derivatives
from .newton import maximise
from .quadrature import stretched
from .sobol import sobol_points

_KNOTS = 33
#: A pull towards the estimate, this share as strong as the likelihood's there, gives a level likelihood a maximum.
_PULL = 0.01


_SHORTEST_WALK = 1e-4


class Crest(NamedTuple):
    points: Array  #: of shape (knots, parameters)
    others: list[int]  #: the positions of the other free parameters
    root: Array  #: of their covariance at each knot


@quiet
def trace_crest(log_likelihood: Callable[[Array], Derivatives], centre: Array, covariance: Array, far: float) -> Crest:
    """Twenty standard errors each way, but no further than `far` for any parameter but the location."""
    *others, last = np.flatnonzero(np.diag(covariance) > 0).tolist()
    error = np.sqrt(covariance[last, last])
    reach = min(20 * error, far) if last else 20 * error
    points = np.tile(centre, (_KNOTS, 1))
    points[:, last] += stretched(-reach, reach, 0, min(error, 1), np.linspace(0, 1, _KNOTS))[0]
    if not others:
        return Crest(points, others, np.zeros((_KNOTS, 0, 0)))
    pull = _PULL * np.linalg.inv(covariance[np.ix_(others, others)])

    def objective(moved: Array, which: Array) -> Derivatives:
        at = points[which]
        at[:, others] = moved
        value, gradient, hessian = log_likelihood(at)
        force = (moved - centre[others]) @ pull
        value = value - (force * (moved - centre[others])).sum(1) / 2
        return value, gradient[:, others] - force, hessian[:, others][:, :, others] - pull

    found = maximise(objective, points[:, others], tolerance=1e-3, rounds=60)
    points[:, others] = found.point
    return Crest(points[found.converged], others, np.linalg.cholesky(np.linalg.inv(-found.hessian[found.converged])))


@quiet
def walk_down(crest: Crest, is_inside: Callable[[Array], Array], longest: float) -> Array:
    """From each knot inside a region, walk in many directions to its edge, or for `longest` if there is none."""
    inside = is_inside(crest.points)
    root = crest.root[inside]
    size = len(crest.others)
    alone = root * np.eye(size)
    with_others_following = root @ root.mT
    between = root @ special.ndtri(sobol_points(16, size, np.random.default_rng(0)).clip(1e-9, 1 - 1e-9)).T
    rays = np.concatenate([alone, with_others_following, between], axis=2).mT
    rays = np.concatenate([rays, -rays], axis=1)
    origins = np.repeat(crest.points[inside], rays.shape[1], axis=0)
    moves = np.zeros(origins.shape)
    moves[:, crest.others] = rays.reshape(-1, size)
    moves /= np.abs(moves).max(1, keepdims=True)
    # Ten halvings of the log of the distance find it to 2%.
    log_distance = np.full(len(moves), np.log(_SHORTEST_WALK))
    for step in np.log(longest / _SHORTEST_WALK) * 0.5 ** np.arange(1, 11):
        log_distance += step * is_inside(origins + np.exp(log_distance + step)[:, None] * moves)
    return origins + np.exp(log_distance)[:, None] * moves
