"""The likelihood region: the parameters that a likelihood-ratio test does not reject.

The profile-likelihood bounds of any quantity are its extremes over this region, so one search serves
parameters, quantiles, reliabilities and means, for every model.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from .._data.checks import Array
from .newton import Objective, all_finite, ascent_step
from .tools import Derivatives, quiet

_FAR = 13.0  # a parameter on the log scale that has moved by this much is at its limit, 0 or infinity
_HUGE = 1e4


class LikelihoodRegion:
    """Searches in whitened coordinates u, where point = centre + root @ u and the deviance is near |u|^2.

    The first parameter is a location, and the last `spreads` are logs. Those with no variance stay fixed.
    """

    def __init__(
        self, log_likelihood: Callable[[Array], Derivatives], centre: Array, covariance: Array, spreads: int = 1
    ) -> None:
        self.log_likelihood, self.centre, self.spreads = log_likelihood, centre, spreads
        free = np.diag(covariance) > 0
        self.root = np.zeros((len(centre), free.sum()))
        self.root[free] = np.linalg.cholesky(covariance[free][:, free])
        self.peak = log_likelihood(centre[None])[0][0]
        self._corners: dict[float, Array] = {}

    def points(self, u: Array) -> Array:
        return self.centre + u @ self.root.T

    def _whitened(self, derivatives: Derivatives) -> Derivatives:
        value, gradient, hessian = derivatives
        return value, gradient @ self.root, self.root.T @ hessian @ self.root

    def _drop(self, u: Array) -> Derivatives:
        value, gradient, hessian = self._whitened(self.log_likelihood(self.points(u)))
        return self.peak - value, -gradient, -hessian

    @quiet
    def stretch(self, u: Array, tolerance: float) -> Array:
        """Move each u along its ray to where the deviance is what a quadratic likelihood would give it."""
        goal = np.log((u * u).sum(1) / 2)
        log_factor, low, high = np.zeros(len(u)), np.full(len(u), -np.inf), np.full(len(u), np.inf)
        limit = np.log(_FAR / np.abs(u @ self.root.T)[:, [0, *range(-self.spreads, 0)]].max(1))
        active = np.flatnonzero(goal > -12)
        for _ in range(40):
            if not len(active):
                break
            now = log_factor[active]
            trial = u[active] * np.exp(now)[:, None]
            drop, gradient, _ = self._drop(trial)
            miss = np.log(np.maximum(drop, 1e-300)) - goal[active]
            inside = miss < 0
            low[active], high[active] = (np.where(inside, now, low[active]), np.where(inside, high[active], now))
            proposal = now - np.clip(miss * drop / (gradient * trial).sum(1), -1, 1)
            halved = np.clip((low[active] + high[active]) / 2, now - 1, now + 1)
            proposal = np.where((proposal >= low[active]) & (proposal <= high[active]), proposal, halved)
            at_limit = inside & (now >= limit[active])
            log_factor[active] = np.where(at_limit, now, proposal)
            active = active[~(at_limit | (np.abs(miss) < tolerance))]
        return u * np.exp(log_factor)[:, None]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Points that fall in each likelihood region as often as its confidence level says.

        They carry the skew of a likelihood with few failures, and unlike a posterior need no prior.
        """
        uniform = stats.qmc.Sobol(self.root.shape[1], seed=rng).random(size)
        u = special.ndtri(np.clip(uniform, 1e-9, 1 - 1e-9))
        if np.allclose(self.stretch(u[:32], 0.1), u[:32], rtol=0.01, atol=0):
            return self.points(u)  # so many failures that the likelihood is quadratic
        return self.points(self.stretch(u, 0.1))

    def corners(self, radius: float) -> Array:
        """The u at which each log parameter is least and greatest. A second local extreme lies near one."""
        if radius not in self._corners:
            axes = np.eye(len(self.centre))[-self.spreads :]
            axes = axes[(axes @ self.root).any(1)]
            axes = np.vstack([axes, -axes])

            def along(points: Array, which: Array) -> Derivatives:
                return (points * axes[which]).sum(1), axes[which], np.zeros((*points.shape, points.shape[1]))

            ahead = axes @ self.root
            start = self.stretch(radius * ahead / np.linalg.norm(ahead, axis=1, keepdims=True), 0.1)
            self._corners[radius] = self.highest(along, radius, start[None])[1] if len(axes) else start
        return self._corners[radius]

    @quiet
    def highest(self, quantity: Objective, radius: float, start: Array, rounds: int = 400) -> tuple[Array, Array]:
        """The greatest value of each quantity where the deviance is radius^2, and the u at which it is met.

        This is sequential quadratic programming along the boundary, from `start` of shape (tries, quantities,
        u). If the best try is still gaining when it leaves all plausible parameters behind, or gives up,
        the answer is infinity: no bound, never a false one.
        """
        u, goal = np.concatenate(start), radius * radius / 2
        everyone = np.arange(len(u))
        state = [*self._drop(u), *self._whitened(quantity(self.points(u), everyone % start.shape[1]))]
        result = np.where(state[3] == np.inf, np.inf, np.nan)
        reach, gained = np.full(len(u), radius), np.full(len(u), np.inf)
        active = everyone[all_finite(*state[:3]) & all_finite(*state[3:])]
        for iteration in range(rounds):
            drop, slope, bend, value, gradient, hessian = (part[active] for part in state)
            excess = drop - goal
            step, price, promise, length = _boundary_step(excess, slope, bend, gradient, hessian, reach[active])
            merit = value - price * (excess + excess * excess / goal / 2)
            size = 1 + np.abs(value)
            solved = (np.abs(excess) < 1e-5 * goal) & (promise <= 1e-9 * price + 1e-13 * size)
            moved = np.abs(u[active] @ self.root.T)
            stuck = (
                (moved[:, -self.spreads :].max(1) > _FAR)
                | (moved[:, 0] > _HUGE)
                | (reach[active] < 1e-7)
                | (iteration == rounds - 1)
            )
            level = (np.minimum(gained[active], promise) < 1e-4 * size) & (np.abs(excess) < 0.1 * goal)
            settled = solved | (stuck & level)
            result[active[settled]] = (value - price * excess)[settled]
            going = ~(solved | stuck) & np.isfinite(step).all(1)
            if not going.any():
                break
            active, step, price, merit, length = (part[going] for part in (active, step, price, merit, length))
            ahead = u[active] + step
            trial = [*self._drop(ahead), *self._whitened(quantity(self.points(ahead), active % start.shape[1]))]
            over = trial[0] - goal
            gain = trial[3] - price * (over + over * over / goal / 2) - merit
            better = all_finite(*trial[:3]) & all_finite(*trial[3:]) & (gain > -1e-13 * size[going] - 1e-10 * price)
            better &= np.abs(over) < np.maximum(goal / 5, np.abs(excess[going]))
            taken = active[better]
            u[taken], gained[taken] = ahead[better], np.abs(gain[better])
            for part, new in zip(state, trial):
                part[taken] = new[better]
            reach[active] = np.where(better, np.maximum(reach[active], 2 * length), length / 3)
        reached = np.where(np.isnan(result), np.where(state[0] < 1.2 * goal, state[3], np.nan), result)
        reached = np.where(np.isnan(reached), -np.inf, reached).reshape(start.shape[:2])
        best = reached.argmax(0) * start.shape[1] + np.arange(start.shape[1])
        # A quantity that is minus infinity from every start is so throughout.
        nowhere = (state[3] == -np.inf).reshape(reached.shape).all(0)
        return np.where(np.isnan(result[best]), np.where(nowhere, -np.inf, np.inf), result[best]), u[best]


def _boundary_step(
    excess: Array, slope: Array, bend: Array, gradient: Array, hessian: Array, reach: Array
) -> tuple[Array, ...]:
    """A step along the boundary and back onto it, the Lagrange multiplier, the gain foreseen, and its length."""
    steepness = np.sqrt((slope * slope).sum(1)) + 1e-150
    normal = slope / steepness[:, None]
    price = np.sqrt((gradient * gradient).sum(1)) / steepness + 1e-150
    across = normal[:, :, None] * normal[:, None, :]
    along = np.eye(slope.shape[1]) - across
    curvature = hessian / price[:, None, None] - bend
    back = np.clip(-excess / steepness, -reach, reach)
    pull = gradient / price[:, None] + np.einsum("bij,bj->bi", curvature, normal) * back[:, None]
    pull = np.einsum("bij,bj->bi", along, pull)
    tangent = ascent_step(pull, np.nan_to_num(along @ curvature @ along - across))[0]
    tangent = np.einsum("bij,bj->bi", along, tangent)
    promise = price * (tangent * pull).sum(1)
    length = np.sqrt((tangent * tangent).sum(1))
    step = tangent * np.minimum(1, reach / (length + 1e-300))[:, None] + back[:, None] * normal
    length = np.maximum(np.minimum(length, reach), np.abs(back))
    # The boundary curves away from its tangent; correcting for that lets long steps be accepted.
    correction = np.einsum("bi,bij,bj->b", step, bend, step) / (2 * steepness)
    return step - np.clip(correction, -length, length)[:, None] * normal, price, promise, length
