"""The likelihood region: the parameters that a likelihood-ratio test does not reject.

The profile-likelihood bounds of any quantity are its extremes over this region, so one search serves
parameters, quantiles, reliabilities and means, for every model.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.types import Array
from .arrays import quiet
from .boundary import BoundaryClimb, Survey
from .crest import Crest, trace_crest, walk_down
from .differences import Derivatives
from .newton import Objective, maximise

#: A parameter on the log scale that has moved by this much is at its limit, 0 or infinity.
FAR = 13.0
#: The same for the location, which is in units of the spread.
_HUGE = 1e4


class Summit(NamedTuple):
    """The greatest values of some quantities on the region."""

    height: Array
    u: Array
    solved: Array  #: whether it is a true maximum, and not a limit that is approached far away
    survey: Survey  #: at u


@dataclass
class _Tilted:
    log_likelihood: Callable[[Array], Derivatives]
    slope: Array

    def __call__(self, points: Array) -> Derivatives:
        value, gradient, hessian = self.log_likelihood(points)
        return value + points @ self.slope, gradient + self.slope, hessian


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
        self._corners: dict[float, Array] = {}
        self._landmarks: dict[float, Array] = {}

    def points(self, u: Array) -> Array:
        return self.centre + u @ self.root.T

    def whiten(self, points: Array) -> Array:
        """The inverse of `points`."""
        return (points - self.centre) @ np.linalg.pinv(self.root).T

    def _whitened(self, derivatives: Derivatives) -> Derivatives:
        value, gradient, hessian = derivatives
        return value, gradient @ self.root, self.root.T @ hessian @ self.root

    def _drop(self, u: Array) -> Derivatives:
        value, gradient, hessian = self._whitened(self.log_likelihood(self.points(u)))
        return self.peak - value, -gradient, -hessian

    @quiet
    def stretch(self, u: Array, radius: Array | float) -> Array:
        """Move each u along its ray to where the deviance is within a tenth of radius^2, or to the limit.

        This is Newton's method for the log of the drop by the log of the distance, kept inside a bracket.
        """
        goal = np.broadcast_to(np.log(radius * radius / 2), len(u))
        log_factor = np.zeros(len(u))
        low = np.full(len(u), -np.inf)
        high = np.full(len(u), np.inf)
        limit = np.log(FAR / np.abs(u @ self.root.T)[:, [0, *range(-self.spreads, 0)]].max(1))
        active = np.flatnonzero(goal > -12)  # a smaller drop is quadratic already
        for _ in range(40):
            if not len(active):
                break
            now = log_factor[active]
            trial = u[active] * np.exp(now)[:, None]
            drop, gradient, _ = self._drop(trial)
            miss = np.log(np.maximum(drop, 1e-300)) - goal[active]
            inside = miss < 0
            low[active] = np.where(inside, now, low[active])
            high[active] = np.where(inside, high[active], now)
            proposal = now - np.clip(miss * drop / (gradient * trial).sum(1), -1, 1)
            halved = np.clip((low[active] + high[active]) / 2, now - 1, now + 1)
            proposal = np.where((proposal >= low[active]) & (proposal <= high[active]), proposal, halved)
            at_limit = inside & (now >= limit[active])
            log_factor[active] = np.where(at_limit, now, proposal)
            active = active[~(at_limit | (np.abs(miss) < 0.1))]
        return u * np.exp(log_factor)[:, None]

    def corners(self, radius: float) -> Array:
        """The u at which each log parameter is least and greatest. A second local extreme lies near one."""
        if radius not in self._corners:
            axes = np.eye(len(self.centre))[-self.spreads :]
            axes = axes[(axes @ self.root).any(1)]
            axes = np.vstack([axes, -axes])

            def along(points: Array, which: Array) -> Derivatives:
                return (points * axes[which]).sum(1), axes[which], np.zeros((*points.shape, points.shape[1]))

            ahead = axes @ self.root
            start = self.stretch(radius * ahead / np.linalg.norm(ahead, axis=1, keepdims=True), radius)
            self._corners[radius] = self.highest(along, radius, start[None]).u if len(axes) else start
        return self._corners[radius]

    @cached_property
    def crest(self) -> Crest:
        return trace_crest(self.log_likelihood, self.centre, self.covariance, FAR)

    def landmarks(self, radius: float, values: Callable[[Array], Array]) -> Array:
        """Points all round the region's edge, with very distant ones where it is unbounded.

        `values` is the log-likelihood without its derivatives.
        """
        if radius not in self._landmarks:
            floor = self.peak - radius * radius / 2
            edge = walk_down(self.crest, lambda points: values(points) > floor, 2 * _HUGE)
            self._landmarks[radius] = np.vstack([self.centre, edge])
        return self._landmarks[radius]

    def tilted(self, slope: Array) -> "LikelihoodRegion | None":
        """The region of this log-likelihood plus `slope @ point`; None if that has no maximum nearby."""
        tilted = _Tilted(self.log_likelihood, slope)
        best = maximise(lambda u, _: self._whitened(tilted(self.points(u))), np.zeros((1, self.root.shape[1])))
        if not best.converged[0]:
            return None
        covariance = self.root @ np.linalg.inv(-best.hessian[0]) @ self.root.T
        return LikelihoodRegion(tilted, self.points(best.point[0]), covariance, self.spreads)

    def _at_limit(self, u: Array) -> Array:
        """Whether each point has left all plausible parameters behind."""
        moved = np.abs(u @ self.root.T)
        spread_at_limit = moved[:, -self.spreads :].max(1) > FAR
        location_diverged = moved[:, 0] > _HUGE
        return spread_at_limit | location_diverged

    @quiet
    def highest(self, quantity: Objective, radius: Array | float, start: Array) -> Summit:
        """The greatest value of each quantity where the deviance is radius^2.

        It climbs along the boundary from each `start`, of shape (tries, quantities, u), and keeps the best try.
        If that one has not settled, the answer is infinity: no bound, never a false one.
        """
        tries, size = start.shape[:2]
        goal = np.tile(np.broadcast_to(radius, size) ** 2 / 2, tries)

        def survey(u: Array, which: Array) -> Survey:
            return Survey(*self._drop(u), *self._whitened(quantity(self.points(u), which % size)))

        climb = BoundaryClimb(survey, self._at_limit, np.concatenate(start), goal)
        climb.run()
        best = climb.reached().reshape(tries, size).argmax(0) * size + np.arange(size)
        # A quantity that is minus infinity from every start is so throughout.
        nowhere = (climb.here.value == -np.inf).reshape(tries, size).all(0)
        unsettled = np.where(nowhere, -np.inf, np.inf)
        height = np.where(np.isnan(climb.summit[best]), unsettled, climb.summit[best])
        return Summit(height, climb.u[best], climb.solved[best], climb.here.take(best))
