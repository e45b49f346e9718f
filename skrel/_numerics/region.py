"""The likelihood region: the parameters that a likelihood-ratio test does not reject.

The profile-likelihood bounds of any quantity are its extremes over this region, so one search serves parameters,
quantiles, reliabilities and means, for every model. This file holds the region and the points from which to search it.
`boundary` is the search, and `signed_root` corrects its answers for few failures.

The region's *radius* is the root of the deviance on its boundary, which is the normal score of the confidence.
"""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.types import Array
from .arrays import quiet
from .boundary import Evaluation, Extreme, maximise_on_boundary
from .quadrature import sobol_points, stretched
from .solvers import Derivatives, Objective, maximise

#: A parameter on the log scale that has moved by this much is at its limit, 0 or infinity.
FAR = 13.0
#: The same for the location, which is in units of the spread.
_HUGE = 1e4
_PROFILE_KNOTS = 33
#: A ridge penalty, this share as strong as the information at the estimate, gives a level likelihood a maximum.
_PENALTY = 0.01
#: The least distance from the profile at which the boundary is looked for.
_NEAREST = 1e-4
#: Far out on the profile, a worse conditioned information matrix may have an inverse that is not positive definite.
_WORST_CONDITION = 1e12


class ProfileLikelihood(NamedTuple):
    """The best fit at each of some values, the knots, of the last free parameter: a shape or an exponent."""

    points: Array  #: of shape (knots, parameters)
    others: list[int]  #: the positions of the other free parameters
    root: Array  #: the Cholesky factor of their covariance at each knot


class LikelihoodRegion:
    """Searches in whitened coordinates u, where point = centre + root @ u and the deviance is near |u|^2.

    The first parameter is a location, and the last `spreads` are logs. Those with no variance stay fixed.
    """

    def __init__(
        self, log_likelihood: Callable[[Array], Derivatives], centre: Array, covariance: Array, spreads: int = 1
    ) -> None:
        self.log_likelihood = log_likelihood
        self.centre = centre
        self.covariance = covariance
        self.spreads = spreads
        free = np.diag(covariance) > 0
        self.root = np.zeros((len(centre), free.sum()))
        self.root[free] = np.linalg.cholesky(covariance[free][:, free])
        self.peak = log_likelihood(centre[None])[0][0]
        self._shape_extremes: dict[float, Array] = {}
        self._boundary_points: dict[float, Array] = {}

    def points(self, u: Array) -> Array:
        return self.centre + u @ self.root.T

    def whiten(self, points: Array) -> Array:
        """The inverse of `points`."""
        return (points - self.centre) @ np.linalg.pinv(self.root).T

    def _whitened(self, derivatives: Derivatives) -> Derivatives:
        value, gradient, hessian = derivatives
        return value, gradient @ self.root, self.root.T @ hessian @ self.root

    def _half_deviance(self, u: Array) -> Derivatives:
        value, gradient, hessian = self._whitened(self.log_likelihood(self.points(u)))
        return self.peak - value, -gradient, -hessian

    def _remoteness(self, u: Array) -> Array:
        """Above 1, a point has left all plausible parameters behind."""
        moved = np.abs(u @ self.root.T)
        return np.maximum(moved[:, -self.spreads :].max(1) / FAR, moved[:, 0] / _HUGE)

    @quiet
    def maximise(self, quantity: Objective, radius: Array | float, start: Array) -> Extreme:
        """The greatest value of each quantity where the deviance is radius^2.

        It searches from each `start`, of shape (tries, quantities, u), and keeps the best try.
        """
        size = start.shape[1]

        def evaluate(u: Array, which: Array) -> Evaluation:
            return Evaluation(*self._half_deviance(u), *self._whitened(quantity(self.points(u), which % size)))

        return maximise_on_boundary(evaluate, self._remoteness, start, np.broadcast_to(radius, size) ** 2 / 2)

    @quiet
    def to_boundary(self, u: Array, radius: Array | float) -> Array:
        """Move each u along its ray to where the deviance is within a tenth of radius^2, or to the limit.

        This is Newton's method for the log of the deviance by the log of the distance, kept inside a bracket.
        """
        goal = np.broadcast_to(np.log(radius * radius / 2), len(u))
        log_factor = np.zeros(len(u))
        low = np.full(len(u), -np.inf)
        high = np.full(len(u), np.inf)
        limit = np.log(FAR / np.abs(u @ self.root.T)[:, [0, *range(-self.spreads, 0)]].max(1))
        active = np.flatnonzero(goal > -12)  # a smaller deviance is quadratic already
        for _ in range(40):
            if not len(active):
                break
            now = log_factor[active]
            trial = u[active] * np.exp(now)[:, None]
            half_deviance, gradient, _ = self._half_deviance(trial)
            miss = np.log(np.maximum(half_deviance, 1e-300)) - goal[active]
            inside = miss < 0
            low[active] = np.where(inside, now, low[active])
            high[active] = np.where(inside, high[active], now)
            proposal = now - np.clip(miss * half_deviance / (gradient * trial).sum(1), -1, 1)
            halved = np.clip((low[active] + high[active]) / 2, now - 1, now + 1)
            proposal = np.where((proposal >= low[active]) & (proposal <= high[active]), proposal, halved)
            at_limit = inside & (now >= limit[active])
            log_factor[active] = np.where(at_limit, now, np.minimum(proposal, limit[active]))
            active = active[~(at_limit | (np.abs(miss) < 0.1))]
        return u * np.exp(log_factor)[:, None]

    def shape_extremes(self, radius: float) -> Array:
        """The u at which each log parameter is least and greatest. A second local extreme lies near one."""
        if radius not in self._shape_extremes:
            axes = np.eye(len(self.centre))[-self.spreads :]
            axes = axes[(axes @ self.root).any(1)]
            axes = np.vstack([axes, -axes])

            def along(points: Array, which: Array) -> Derivatives:
                return (points * axes[which]).sum(1), axes[which], np.zeros((*points.shape, points.shape[1]))

            ahead = axes @ self.root
            start = self.to_boundary(radius * ahead / np.linalg.norm(ahead, axis=1, keepdims=True), radius)
            self._shape_extremes[radius] = self.maximise(along, radius, start[None]).u if len(axes) else start
        return self._shape_extremes[radius]

    @cached_property
    @quiet
    def profile(self) -> ProfileLikelihood:
        """Over twenty standard errors each way, but no further than `FAR` for any parameter but the location."""
        centre = self.centre
        *others, last = np.flatnonzero(np.diag(self.covariance) > 0).tolist()
        error = np.sqrt(self.covariance[last, last])
        reach = min(20 * error, FAR) if last else 20 * error
        points = np.tile(centre, (_PROFILE_KNOTS, 1))
        points[:, last] += stretched(-reach, reach, 0, min(error, 1), np.linspace(0, 1, _PROFILE_KNOTS))[0]
        if not others:
            return ProfileLikelihood(points, others, np.zeros((_PROFILE_KNOTS, 0, 0)))
        penalty = _PENALTY * np.linalg.inv(self.covariance[np.ix_(others, others)])

        def penalised(moved: Array, which: Array) -> Derivatives:
            at = points[which]
            at[:, others] = moved
            value, gradient, hessian = self.log_likelihood(at)
            penalty_gradient = (moved - centre[others]) @ penalty
            value = value - (penalty_gradient * (moved - centre[others])).sum(1) / 2
            return value, gradient[:, others] - penalty_gradient, hessian[:, others][:, :, others] - penalty

        found = maximise(penalised, points[:, others], tolerance=1e-3, rounds=60)
        points[:, others] = found.point
        curvatures, axes = np.linalg.eigh(-found.hessian[found.converged])
        usable = curvatures[:, 0] > curvatures[:, -1] / _WORST_CONDITION
        # Inverted on its own axes, as a general inverse can lose its symmetry to rounding.
        covariance = (axes / curvatures[:, None, :]) @ axes.mT
        return ProfileLikelihood(points[found.converged][usable], others, np.linalg.cholesky(covariance[usable]))

    @quiet
    def boundary_points(self, radius: float, values: Callable[[Array], Array]) -> Array:
        """The estimate, and points all round the boundary, with very distant ones where the region is unbounded.

        `values` is the log-likelihood without its derivatives.
        """
        if radius not in self._boundary_points:
            floor = self.peak - radius * radius / 2
            origins, directions = _rays(self.profile, values(self.profile.points) > floor)
            # Ten bisections of the log of the distance find it to 2%.
            log_distance = np.full(len(origins), np.log(_NEAREST))
            for step in np.log(2 * _HUGE / _NEAREST) * 0.5 ** np.arange(1, 11):
                log_distance += step * (values(origins + np.exp(log_distance + step)[:, None] * directions) > floor)
            found = origins + np.exp(log_distance)[:, None] * directions
            self._boundary_points[radius] = np.vstack([self.centre, found])
        return self._boundary_points[radius]

    def tilted(self, slope: Array) -> "LikelihoodRegion | None":
        """The region of this log-likelihood plus `slope @ point`; None if that has no maximum nearby."""
        tilted = partial(_plus_linear, self.log_likelihood, slope)  # a closure could not be pickled with its fit
        best = maximise(lambda u, _: self._whitened(tilted(self.points(u))), np.zeros((1, self.root.shape[1])))
        if not best.converged[0]:
            return None
        covariance = self.root @ np.linalg.inv(-best.hessian[0]) @ self.root.T
        return LikelihoodRegion(tilted, self.points(best.point[0]), covariance, self.spreads)


def _rays(profile: ProfileLikelihood, knots: Array) -> tuple[Array, Array]:
    """The origins and directions of many rays from the chosen knots, across the other parameters."""
    root = profile.root[knots]
    size = len(profile.others)
    alone = root * np.eye(size)
    with_others_following = root @ root.mT
    between = root @ special.ndtri(sobol_points(16, size, np.random.default_rng(0)).clip(1e-9, 1 - 1e-9)).T
    rays = np.concatenate([alone, with_others_following, between], axis=2).mT
    rays = np.concatenate([rays, -rays], axis=1)
    origins = np.repeat(profile.points[knots], rays.shape[1], axis=0)
    directions = np.zeros(origins.shape)
    directions[:, profile.others] = rays.reshape(-1, size)
    return origins, directions / np.abs(directions).max(1, keepdims=True)


def _plus_linear(log_likelihood: Callable[[Array], Derivatives], slope: Array, points: Array) -> Derivatives:
    value, gradient, hessian = log_likelihood(points)
    return value + points @ slope, gradient + slope, hessian
