"""Barndorff-Nielsen's r*: the signed root of the deviance, corrected so that it is normal even with few failures.

With r the signed root at a bound, the tail beyond it is that of a normal at r* = r + log(q / r) / r. So each quantity
gets its own radius of the likelihood region, the one at which r* is right. There are two forms of q. The frequentist
one gives a confidence bound, and the Bayesian one a quantile of a posterior, without integrating that posterior.

Both are worked out in the region's whitened coordinates, where the information at the estimate is the identity.
"""

from collections.abc import Callable

import numpy as np

from .._data.types import Array
from .arrays import quiet
from .boundary import Evaluation, Extreme, project_hessian
from .region import LikelihoodRegion
from .solvers import Objective

#: Maps the extremes of some quantities on a region to their log q.
Correction = Callable[[Extreme], Array]
#: Maps points to a canonical parameter, of the same shape, and its Jacobian.
Canonical = Callable[[Array], tuple[Array, Array]]

#: Nearer to the estimate than this, the correction is a ratio of two roundings.
_LEAST_RADIUS = 0.05
#: A smaller step of the radius is taken along the tangent, which errs by its square.
_LAST_STEP = 2e-3
#: How often the radius may be halved in search of an extreme that is not a limit.
_RETREATS = 3


def bayesian_log_q(region: LikelihoodRegion, log_prior: Callable[[Array], Array], extreme: Extreme) -> Array:
    """The size of the score, times the root of the nuisance information, over the prior's change."""
    at = extreme.evaluation
    prior = log_prior(np.vstack([region.centre, region.points(extreme.u)]))
    return np.log(at.steepness) + _log_nuisance_information(at) / 2 + prior[0] - prior[1:]


def frequentist_log_q(region: LikelihoodRegion, canonical: Canonical, extreme: Extreme) -> Array:
    """How far the canonical parameter has moved across the quantity's contour, in its standard errors."""
    at = extreme.evaluation
    value, jacobian = canonical(np.vstack([region.centre, region.points(extreme.u)]))
    moved = (value[1:] - value[0]) @ region.root
    jacobian = region.root.T @ jacobian @ region.root
    # The Jacobian keeps its columns along the contour, and has the move in place of the one across it.
    across = np.einsum("bij,bj->bi", jacobian[1:], at.normal)
    sign, log_volume = np.linalg.slogdet(jacobian[1:] + (moved - across)[:, :, None] * at.normal[:, None, :])
    log_q = log_volume - np.linalg.slogdet(jacobian[0])[1] - _log_nuisance_information(at) / 2
    return np.where(sign > 0, log_q, np.nan)


def _log_nuisance_information(at: Evaluation) -> Array:
    """The log determinant of the information along the quantity's contour; NaN where the contour has no maximum."""
    lagrangian_hessian = at.hessian / at.multiplier[:, None, None] - at.constraint_hessian
    sign, log_determinant = np.linalg.slogdet(-project_hessian(lagrangian_hessian, at.normal)[1])
    return np.where(sign > 0, log_determinant, np.nan)


@quiet
def calibrate(
    region: LikelihoodRegion, log_q: Correction, quantity: Objective, goal: float, uphill: Array
) -> tuple[Array, Array, Array]:
    """The value, the u and the radius at which each quantity's r* equals `goal`, by secant steps in the radius.

    `uphill` is the unit vector along which each rises at the estimate. An extreme that is only a limit, such as a
    shape of 0, has no curvature to correct by. It takes the correction of a smaller radius, which changes slowly.
    """
    value = np.empty(len(uphill))
    u = np.empty(uphill.shape)
    final_radius = np.empty(len(uphill))
    active = np.arange(len(uphill))
    radius = np.full(len(uphill), goal)
    direction = uphill
    before = np.full((2, len(uphill)), np.nan)  # the last radius that had an r*, and that r*
    for iteration in range(12):
        start = region.to_boundary(direction * radius[:, None], radius)
        extreme = region.maximise(_restricted(quantity, active), radius, start[None])
        r_star = radius + (log_q(extreme) - np.log(radius)) / radius
        step = _secant_step(radius, r_star, before, goal)
        usable = extreme.solved & np.isfinite(step)
        finished = usable & (np.abs(step) < _LAST_STEP)
        uncorrected = ~usable & np.isnan(before[0])

        last_step = np.where(finished, step, 0)
        found = extreme.value + np.where(finished, extreme.evaluation.multiplier * radius * step, 0)
        kept = finished | (radius >= goal)  # only a solution may be narrower than the likelihood's bound
        value[active[kept]] = found[kept]
        u[active[kept]] = extreme.u[kept]
        final_radius[active[kept]] = (radius + last_step)[kept]

        going = (usable & ~finished) | (uncorrected & (iteration < _RETREATS))
        if not going.any():
            break
        direction = np.where(usable[:, None], extreme.u / radius[:, None], uphill[active])[going]
        before = np.where(usable, [radius, r_star], np.nan)[:, going]
        radius = np.where(usable, radius + step, radius / 2)[going]
        active = active[going]
    return value, u, final_radius


def _restricted(quantity: Objective, cases: Array) -> Objective:
    return lambda points, which: quantity(points, cases[which])


def _secant_step(radius: Array, r_star: Array, before: Array, goal: float) -> Array:
    # r* rises with r at a rate near 1, which serves for the first step and bounds the later ones.
    rate = np.clip(np.nan_to_num((r_star - before[1]) / (radius - before[0]), nan=1.0), 0.25, 4)
    return np.clip((goal - r_star) / rate, np.maximum(_LEAST_RADIUS - radius, -radius / 2), 1 + goal)
