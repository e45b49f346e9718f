"""The crest of a likelihood: its best fit at each value of its last free parameter, a shape or an exponent."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.types import Array
from .arrays import quiet
from .differences import Derivatives
from .newton import maximise
from .quadrature import stretched

_KNOTS = 33
#: A pull towards the estimate, this share as strong as the likelihood's there, gives a level likelihood a maximum.
_PULL = 0.01


class Crest(NamedTuple):
    points: Array  #: of shape (knots, parameters)
    root: Array  #: of the covariance of the other free parameters at each knot


@quiet
def trace_crest(log_likelihood: Callable[[Array], Derivatives], centre: Array, covariance: Array, far: float) -> Crest:
    """Twenty standard errors each way, but no further than `far` for any parameter but the location."""
    *others, last = np.flatnonzero(np.diag(covariance) > 0)
    error = np.sqrt(covariance[last, last])
    reach = min(20 * error, far) if last else 20 * error
    points = np.tile(centre, (_KNOTS, 1))
    points[:, last] += stretched(-reach, reach, 0, min(error, 1), np.linspace(0, 1, _KNOTS))[0]
    if not others:
        return Crest(points, np.zeros((_KNOTS, 0, 0)))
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
    return Crest(points[found.converged], np.linalg.cholesky(np.linalg.inv(-found.hessian[found.converged])))
