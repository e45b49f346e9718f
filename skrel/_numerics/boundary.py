"""Climb a quantity along the boundary of a likelihood region, for a batch of quantities at once.

This is sequential quadratic programming with a trust radius. Each step is Newton's step along the boundary's tangent,
plus a step back onto the boundary. The *drop* is the log-likelihood given up, and on the boundary it equals a goal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.types import Array
from .newton import all_finite, ascent_step

_MOST_ROUNDS = 400
_TINY = 1e-150  # keeps a quotient finite where a gradient vanishes


class Survey(NamedTuple):
    """The drop and the quantity at some points, each with its gradient and Hessian."""

    drop: Array
    drop_gradient: Array
    drop_hessian: Array
    value: Array
    gradient: Array
    hessian: Array

    def take(self, chosen: Array) -> "Survey":
        return Survey(*(part[chosen] for part in self))

    @property
    def usable(self) -> Array:
        return all_finite(*self[:3]) & all_finite(*self[3:])


class _Step(NamedTuple):
    move: Array
    length: Array
    price: Array  #: the Lagrange multiplier: what a unit of drop buys of the quantity
    promise: Array  #: the gain that the whole Newton step foresees

    def take(self, chosen: Array) -> "_Step":
        return _Step(*(part[chosen] for part in self))


class BoundaryClimb:
    """After `run`, `u` holds where each climb ended, and `summit` its height, or NaN if it did not settle.
    A climb is `solved` if it ended at a true maximum, and not at a limit.

    `survey` maps points, and which climbs they belong to, to a `Survey`. `at_limit` says which points are so far
    out that the region must be unbounded.
    """

    def __init__(
        self, survey: Callable[[Array, Array], Survey], at_limit: Callable[[Array], Array], start: Array, goal: Array
    ) -> None:
        self.survey = survey
        self.at_limit = at_limit
        self.goal = goal
        self.u = start
        self.here = survey(start, np.arange(len(start)))
        self.summit = np.where(self.here.value == np.inf, np.inf, np.nan)
        self.solved = np.zeros(len(start), bool)
        self.reach = np.sqrt(2 * goal)  # the trust radius
        self.last_gain = np.full(len(start), np.inf)

    def run(self) -> None:
        active = np.flatnonzero(self.here.usable)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            here = self.here.take(active)
            step = _boundary_step(here, here.drop - self.goal[active], self.reach[active])
            ended = self._settle(active, here, step, out_of_time=not rounds_left)
            going = ~ended & np.isfinite(step.move).all(1)
            if not going.any():
                break
            active = active[going]
            self._try(active, here.take(going), step.take(going))

    def reached(self) -> Array:
        """How high each climb got, settled or not. One that ended well outside the region got nowhere."""
        near_region = self.here.drop < 1.2 * self.goal
        height = np.where(np.isnan(self.summit), np.where(near_region, self.here.value, np.nan), self.summit)
        return np.where(np.isnan(height), -np.inf, height)

    def _settle(self, active: Array, here: Survey, step: _Step, out_of_time: bool) -> Array:
        """Record the summits that have been found, and say which climbs are over."""
        goal = self.goal[active]
        excess = here.drop - goal
        size = 1 + np.abs(here.value)
        correction = step.price * excess  # what the quantity would lose on the way back to the boundary
        # Where the likelihood is level the price is boundless, and a small excess can hide any error.
        trusted = np.abs(correction) < 1e-3 * size
        on_boundary = np.abs(excess) < 1e-5 * goal  # the correction squares this error
        nothing_to_gain = step.promise <= 1e-9 * np.minimum(step.price, 1e3 * size) + 1e-13 * size
        solved = on_boundary & nothing_to_gain & trusted

        step_collapsed = self.reach[active] < 1e-7
        stopped = self.at_limit(self.u[active]) | step_collapsed | out_of_time
        # A quantity can have a finite limit on an unbounded region. Four digits of that will do.
        levelled_off = np.minimum(self.last_gain[active], step.promise) < 1e-4 * size
        near_boundary = np.abs(excess) < 0.1 * goal
        settled = solved | (stopped & levelled_off & near_boundary & (np.abs(correction) < 0.05 * size))
        self.summit[active[settled]] = (here.value - correction)[settled]
        self.solved[active[solved]] = True
        return solved | stopped

    def _try(self, active: Array, here: Survey, step: _Step) -> None:
        """Take the steps that help, and trust each climb's next step more or less accordingly."""
        goal = self.goal[active]
        ahead = self.u[active] + step.move
        there = self.survey(ahead, active)
        gain = _merit(there, step.price, goal) - _merit(here, step.price, goal)
        rounding = 1e-13 * (1 + np.abs(here.value)) + 1e-10 * step.price
        allowed_miss = np.maximum(goal / 5, np.abs(here.drop - goal))
        stays_near_boundary = np.abs(there.drop - goal) < allowed_miss
        better = there.usable & (gain > -rounding) & stays_near_boundary

        taken = active[better]
        self.u[taken] = ahead[better]
        self.last_gain[taken] = np.abs(gain[better])
        for kept, found in zip(self.here, there):
            kept[taken] = found[better]
        self.reach[active] = np.where(better, np.maximum(self.reach[active], 2 * step.length), step.length / 3)


def _merit(at: Survey, price: Array, goal: Array) -> Array:
    """The augmented Lagrangian: the quantity, less the price of the drop and a penalty for missing the goal."""
    excess = at.drop - goal
    return at.value - price * (excess + excess * excess / goal / 2)


def _boundary_step(here: Survey, excess: Array, reach: Array) -> _Step:
    """Step back onto the boundary along its normal, and uphill along its tangent, each by at most `reach`."""
    steepness = _norm(here.drop_gradient) + _TINY
    normal = here.drop_gradient / steepness[:, None]
    price = _norm(here.gradient) / steepness + _TINY
    back = np.clip(-excess / steepness, -reach, reach)

    # The Lagrangian is in units of the drop. Its gradient is taken where the step back will have led.
    curvature = here.hessian / price[:, None, None] - here.drop_hessian
    gradient = here.gradient / price[:, None] + _times(curvature, normal) * back[:, None]
    tangent, promise = _newton_along_tangent(normal, gradient, curvature)

    full_length = _norm(tangent)
    share_taken = np.minimum(1, reach / (full_length + 1e-300))
    move = tangent * share_taken[:, None] + back[:, None] * normal
    length = np.maximum(np.minimum(full_length, reach), np.abs(back))

    # The boundary curves away from its tangent; correcting for that lets long steps be accepted.
    overshoot = np.einsum("bi,bij,bj->b", move, here.drop_hessian, move) / (2 * steepness)
    move = move - np.clip(overshoot, -length, length)[:, None] * normal
    return _Step(move, length, price, price * promise)


def _newton_along_tangent(normal: Array, gradient: Array, curvature: Array) -> tuple[Array, Array]:
    """Newton's step within the plane at right angles to `normal`, and the gain that it foresees."""
    onto_normal = normal[:, :, None] * normal[:, None, :]
    onto_plane = np.eye(normal.shape[1]) - onto_normal
    gradient = _times(onto_plane, gradient)
    # A curvature of -1 along the normal, where there is no gradient, keeps the matrix invertible.
    hessian = np.nan_to_num(onto_plane @ curvature @ onto_plane - onto_normal)
    step = _times(onto_plane, ascent_step(gradient, hessian)[0])
    return step, (step * gradient).sum(1)


def _norm(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(1))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("bij,bj->bi", matrices, vectors)
