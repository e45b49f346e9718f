"""Maximise a quantity on the boundary of a likelihood region, for a batch of quantities at once.

The constraint is that half the deviance equals a goal. This is sequential quadratic programming with a trust radius:
each step is Newton's step along the boundary's tangent, plus a step back onto the boundary. SciPy's constrained
optimisers take one problem at a time, and a confidence band or a ranking has hundreds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._data.types import Array
from .solvers import all_finite, ascent_step

_MOST_ROUNDS = 400
#: A search that reaches a limit of the parameters, or starts at one, may still have to find the boundary there.
_ROUNDS_AT_LIMIT = 8
#: Much further beyond that limit, the likelihood is lost in rounding.
_MOST_REMOTE = 1.25
#: The most that is taken off a quantity for lying outside the region. On a level likelihood that is only a guess.
_ROUGH = 0.05
_TINY = 1e-150  # keeps a quotient finite where a gradient vanishes


class Evaluation(NamedTuple):
    """The constraint (half the deviance) and the quantity at some points, each with its gradient and Hessian."""

    constraint: Array
    constraint_gradient: Array
    constraint_hessian: Array
    value: Array
    gradient: Array
    hessian: Array

    def take(self, chosen: Array) -> "Evaluation":
        return Evaluation(*(part[chosen] for part in self))

    @property
    def usable(self) -> Array:
        return all_finite(*self[:3]) & all_finite(*self[3:])

    @property
    def steepness(self) -> Array:
        """The length of the constraint's gradient."""
        return _norm(self.constraint_gradient) + _TINY

    @property
    def normal(self) -> Array:
        """The unit vector that points out of the region."""
        return self.constraint_gradient / self.steepness[:, None]

    @property
    def multiplier(self) -> Array:
        """The Lagrange multiplier: the rate at which the maximum rises with the constraint's goal."""
        return _norm(self.gradient) / self.steepness + _TINY


class Extreme(NamedTuple):
    """The greatest values of some quantities on the region."""

    value: Array
    u: Array
    solved: Array  #: whether it is a true maximum, and not a limit that is approached far away
    evaluation: Evaluation  #: at u


#: Maps points, and which searches they belong to, to what is found there.
Evaluate = Callable[[Array, Array], Evaluation]


def maximise_on_boundary(
    evaluate: Evaluate, remoteness: Callable[[Array], Array], start: Array, goal: Array
) -> Extreme:
    """Search from each `start`, of shape (tries, quantities, u), and keep the best try for each quantity.

    `remoteness` is above 1 for points so far out that the region must be unbounded. If the best try has not
    converged, the answer is infinity: no bound, never a false one.
    """
    tries, size = start.shape[:2]
    search = _Search(evaluate, remoteness, np.concatenate(start), np.tile(goal, tries))
    search.run()
    best = search.reached().reshape(tries, size).argmax(0) * size + np.arange(size)
    # A quantity that is minus infinity from every start is so throughout.
    nowhere = (search.here.value == -np.inf).reshape(tries, size).all(0)
    unconverged = np.where(nowhere, -np.inf, np.inf)
    value = np.where(np.isnan(search.maximum[best]), unconverged, search.maximum[best])
    return Extreme(value, search.u[best], search.solved[best], search.here.take(best))


class _Step(NamedTuple):
    move: Array
    length: Array
    multiplier: Array
    predicted_increase: Array  #: of the quantity, by the whole Newton step

    def take(self, chosen: Array) -> "_Step":
        return _Step(*(part[chosen] for part in self))


class _Search:
    """After `run`, `u` holds where each search ended, and `maximum` its value, or NaN if it did not converge."""

    def __init__(self, evaluate: Evaluate, remoteness: Callable[[Array], Array], start: Array, goal: Array) -> None:
        self.evaluate = evaluate
        self.remoteness = remoteness
        self.goal = goal
        self.u = start
        self.here = evaluate(start, np.arange(len(start)))
        self.maximum = np.where(self.here.value == np.inf, np.inf, np.nan)
        self.solved = np.zeros(len(start), bool)
        self.trust_radius = np.sqrt(2 * goal)
        self.last_increase = np.full(len(start), np.inf)
        self.rounds_at_limit = np.zeros(len(start), int)

    def run(self) -> None:
        active = np.flatnonzero(self.here.usable)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            here = self.here.take(active)
            step = _newton_step(here, here.constraint - self.goal[active], self.trust_radius[active])
            ended = self._test_convergence(active, here, step, out_of_time=not rounds_left)
            going = ~ended & np.isfinite(step.move).all(1)
            if not going.any():
                break
            active = active[going]
            self._try(active, here.take(going), step.take(going))

    def reached(self) -> Array:
        """How high each search got, converged or not. One that ended well outside the region got nowhere."""
        here = self.here
        near_region = here.constraint < 1.2 * self.goal
        overshoot = np.clip(here.multiplier * (here.constraint - self.goal), 0, _ROUGH * (1 + np.abs(here.value)))
        value = np.where(np.isnan(self.maximum), np.where(near_region, here.value - overshoot, np.nan), self.maximum)
        return np.where(np.isnan(value), -np.inf, value)

    def _test_convergence(self, active: Array, here: Evaluation, step: _Step, out_of_time: bool) -> Array:
        """Record the maxima that have been found, and say which searches are over."""
        goal = self.goal[active]
        excess = here.constraint - goal
        size = 1 + np.abs(here.value)
        correction = step.multiplier * excess  # what the quantity would lose on the way back to the boundary
        # Where the likelihood is level the multiplier is boundless, and a small excess can hide any error.
        trusted = np.abs(correction) < 1e-3 * size
        on_boundary = np.abs(excess) < 1e-5 * goal  # the correction squares this error
        stationary = step.predicted_increase <= 1e-9 * np.minimum(step.multiplier, 1e3 * size) + 1e-13 * size
        solved = on_boundary & stationary & trusted

        step_collapsed = self.trust_radius[active] < 1e-7
        at_limit = self.remoteness(self.u[active]) > 1
        self.rounds_at_limit[active] += at_limit
        # A quantity can have a finite limit on an unbounded region. Four digits of that will do.
        levelled_off = np.minimum(self.last_increase[active], step.predicted_increase) < 1e-4 * size
        near_boundary = np.abs(excess) < 0.1 * goal
        settled = levelled_off & near_boundary & (np.abs(correction) < _ROUGH * size)
        has_run_off = self.rounds_at_limit[active] > _ROUNDS_AT_LIMIT
        stopped = (at_limit & settled & on_boundary) | has_run_off | step_collapsed | out_of_time
        converged = solved | (stopped & settled)
        self.maximum[active[converged]] = (here.value - correction)[converged]
        self.solved[active[solved & ~at_limit]] = True
        return solved | stopped

    def _try(self, active: Array, here: Evaluation, step: _Step) -> None:
        """Take the steps that help, and widen or narrow each trust radius accordingly."""
        goal = self.goal[active]
        ahead = self.u[active] + step.move
        there = self.evaluate(ahead, active)
        increase = _merit(there, step.multiplier, goal) - _merit(here, step.multiplier, goal)
        rounding = 1e-13 * (1 + np.abs(here.value)) + 1e-10 * step.multiplier
        allowed_miss = np.maximum(goal / 5, np.abs(here.constraint - goal))
        stays_near_boundary = np.abs(there.constraint - goal) < allowed_miss
        computable = there.usable & (self.remoteness(ahead) < _MOST_REMOTE)
        better = computable & (increase > -rounding) & stays_near_boundary

        taken = active[better]
        self.u[taken] = ahead[better]
        self.last_increase[taken] = np.abs(increase[better])
        for kept, found in zip(self.here, there):
            kept[taken] = found[better]
        widened = np.maximum(self.trust_radius[active], 2 * step.length)
        self.trust_radius[active] = np.where(better, widened, step.length / 3)


def _merit(at: Evaluation, multiplier: Array, goal: Array) -> Array:
    """The augmented Lagrangian."""
    excess = at.constraint - goal
    return at.value - multiplier * (excess + excess * excess / goal / 2)


def _newton_step(here: Evaluation, excess: Array, trust_radius: Array) -> _Step:
    """Step back onto the boundary along its normal, and uphill along its tangent, each within the trust radius."""
    steepness = here.steepness
    multiplier = here.multiplier
    normal = here.normal
    back = np.clip(-excess / steepness, -trust_radius, trust_radius)

    # The Lagrangian is in the constraint's units. Its gradient is taken where the step back will have led.
    hessian = here.hessian / multiplier[:, None, None] - here.constraint_hessian
    onto_tangent, projected = project_hessian(hessian, normal)
    gradient = _times(onto_tangent, here.gradient / multiplier[:, None] + _times(hessian, normal) * back[:, None])
    tangent = _times(onto_tangent, ascent_step(gradient, projected)[0])

    full_length = _norm(tangent)
    share_taken = np.minimum(1, trust_radius / (full_length + 1e-300))
    move = tangent * share_taken[:, None] + back[:, None] * normal
    length = np.maximum(np.minimum(full_length, trust_radius), np.abs(back))

    # The second-order correction, for the boundary's curving away from its tangent, lets long steps be accepted.
    overshoot = np.einsum("bi,bij,bj->b", move, here.constraint_hessian, move) / (2 * steepness)
    move = move - np.clip(overshoot, -length, length)[:, None] * normal
    return _Step(move, length, multiplier, multiplier * (tangent * gradient).sum(1))


def project_hessian(hessian: Array, normal: Array) -> tuple[Array, Array]:
    """The projection onto the plane at right angles to `normal`, and the Hessian within that plane.

    Along the normal it is given a curvature of -1, which keeps it invertible and leaves its determinant's size alone.
    """
    onto_normal = normal[:, :, None] * normal[:, None, :]
    onto_tangent = np.eye(normal.shape[1]) - onto_normal
    return onto_tangent, np.nan_to_num(onto_tangent @ hessian @ onto_tangent - onto_normal)


def _norm(vectors: Array) -> Array:
    return np.sqrt((vectors * vectors).sum(1))


def _times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("bij,bj->bi", matrices, vectors)
