"""Move a likelihood bound to where a posterior's tail has the same probability, without integrating that posterior.

The tail beyond a bound with signed root r is that of a normal at r* = r + log(q / r) / r, with an error that falls as
the number of failures to the power -3/2. q compares the slope and the curvature of the likelihood at the bound with
those at the estimate, and the prior at the two. So each quantity gets its own radius, the one at which r* is right.
"""

from collections.abc import Callable

import numpy as np

from .._data.types import Array
from .arrays import quiet
from .boundary import Survey
from .newton import Objective
from .region import LikelihoodRegion, Summit

#: Nearer to the estimate than this, the correction is a ratio of two roundings.
_LEAST_RADIUS = 0.05
#: A smaller step of the radius is taken along the tangent, which errs by its square.
_LAST_STEP = 2e-3


@quiet
def calibrate(
    region: LikelihoodRegion, log_prior: Callable[[Array], Array], quantity: Objective, goal: float, first: Summit
) -> tuple[Array, Array]:
    """The heights and the u at which r* equals `goal`, by secant steps from the summits where r does.

    A summit that is only a limit has no curvature to correct by, and stands as it is.
    """
    height = first.height.copy()
    u = first.u.copy()
    prior_at_centre = log_prior(region.centre[None])
    active = np.arange(len(u))
    radius = np.full(len(u), goal)
    before = np.full((2, len(u)), np.nan)  # the last radius, and its r*
    summit = first
    for _ in range(12):
        log_q = _log_q(summit.survey) + prior_at_centre - log_prior(region.points(summit.u))
        adjusted = radius + (log_q - np.log(radius)) / radius
        step = _secant_step(radius, adjusted, before, goal)
        usable = summit.solved & np.isfinite(step)
        finished = usable & (np.abs(step) < _LAST_STEP)
        height[active[finished]] += (_price(summit.survey) * radius * step)[finished]
        going = usable & ~finished
        if not going.any():
            break
        active = active[going]
        before = np.array([radius, adjusted])[:, going]
        radius = (radius + step)[going]
        start = region.stretch(summit.u[going] * (radius / before[0])[:, None], radius)
        summit = region.highest(_restricted(quantity, active), radius, start[None])
        # A smaller region cannot hold a higher summit, so one that seems to is a failed search.
        shrank = radius < before[0]
        height[active] = np.where(shrank, np.minimum(summit.height, height[active]), summit.height)
        u[active] = summit.u
    return height, u


def _restricted(quantity: Objective, cases: Array) -> Objective:
    return lambda points, which: quantity(points, cases[which])


def _secant_step(radius: Array, adjusted: Array, before: Array, goal: float) -> Array:
    # r* rises with r at a rate near 1, which serves for the first step and bounds the later ones.
    rate = np.clip(np.nan_to_num((adjusted - before[1]) / (radius - before[0]), nan=1.0), 0.25, 4)
    return np.clip((goal - adjusted) / rate, np.maximum(_LEAST_RADIUS - radius, -radius / 2), 1 + radius / 2)


def _price(at: Survey) -> Array:
    return np.linalg.norm(at.gradient, axis=1) / np.linalg.norm(at.drop_gradient, axis=1)


def _log_q(at: Survey) -> Array:
    """Without the prior: the slope of the drop, times the root of its determinant along the quantity's contour.

    The determinant at the estimate, by which that is divided, is 1 in whitened coordinates.
    """
    steepness = np.linalg.norm(at.drop_gradient, axis=1)
    normal = at.drop_gradient / steepness[:, None]
    onto_normal = normal[:, :, None] * normal[:, None, :]
    onto_plane = np.eye(normal.shape[1]) - onto_normal
    curvature = at.drop_hessian - at.hessian / _price(at)[:, None, None]
    sign, log_size = np.linalg.slogdet(np.nan_to_num(onto_plane @ curvature @ onto_plane + onto_normal))
    return np.where(sign > 0, np.log(steepness) + log_size / 2, np.nan)
