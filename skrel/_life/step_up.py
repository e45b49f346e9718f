"""Life under any stress profile, from a step-up fit."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from .._data.checks import Array
from .._data.profiles import Profile, Staircase
from .._numerics.exposure import Exposure, ProfileTable, StepUpLaw
from .._numerics.step_up import StepUpFit, representatives
from .._numerics.tools import quiet
from ..exceptions import NotEstimableError
from .curves import Curves
from .maximum_likelihood import MaximumLikelihoodModel
from .model import LifeModel, Query, Request

PARAMETERS = ("shape", "exponent", "voltage_shape", "slope", "scale")


class StepUpCurves(Curves):
    """Curves at points (c, log a, log n), on the given rows of a table of profiles."""

    def __init__(self, law: StepUpLaw, table: ProfileTable, row: Array, points: Array) -> None:
        self.law, self.points = law, points
        p, q, self.outer, self.offset = law.powers(points)
        self.exposure = Exposure(table, row, p, q)

    def parameters(self) -> list[Array]:
        """The logs of PARAMETERS."""
        a, n = self.points[..., 1], self.points[..., 2]
        return [a, n, a + n, self.law.log_slope(self.points), self.law.log_scale(self.points)]

    def log_withstand(self, duration: Array, log_gain: Array) -> Array:
        """The constant stress that causes a gain within a duration."""
        a, n = np.exp(self.points[..., 1]), np.exp(self.points[..., 2])
        return self.law.log_scale(self.points) + (log_gain / a - np.log(duration)) / n

    def z(self, t: Array) -> Array:
        return self.outer * self.exposure.log_value(self.exposure.table.place(self.exposure.row, t)) - self.offset

    def time(self, z: Array) -> Array:
        return self.exposure.time((z + self.offset) / self.outer)

    def log_slope(self, t: Array) -> Array:
        place = self.exposure.table.place(self.exposure.row, t)
        return np.log(self.outer) + self.exposure.log_derivative(place) - self.exposure.log_value(place)

    def log_hazard(self, age: Array | None, t: Array) -> Array:
        t = t if age is None else age + t
        value = super().log_hazard(None, np.clip(t, 1e-300, 1e300))
        value = np.where((t == 0) & (np.abs(value) > 50), np.inf * value, value)
        return np.where(np.isnan(value), -np.inf, value)  # no stress so far

    def kinks(self, shape: tuple[int, ...]) -> Array:
        return np.moveaxis(self.exposure.table.start[np.broadcast_to(self.exposure.row, shape), 1:], -1, 0)


def steps_needed(profile: Profile, law: StepUpLaw, point: Array, most: int) -> int:
    """Enough steps to pass twice the stress at which one hold breaks everything. A ramp stands in for the rest."""
    if not isinstance(profile, Staircase):
        return 0
    p, q, outer, offset = law.powers(point)
    stress = law.stress * np.exp(((5 + offset) / outer - q * np.log(profile.hold)) / p)
    return int(np.clip((2 * stress - profile.start) / profile.step, 16, most))


class StepUpModel(MaximumLikelihoodModel):
    """A fit, and the profiles under which to predict."""

    fit: StepUpFit

    @quiet
    def __init__(self, fit: StepUpFit, profiles: Sequence[Profile]) -> None:
        super().__init__(fit)
        # Life at service stress is the purpose of the test, and always lies beyond its duration.
        self.oldest, law = np.inf, fit.likelihood.law
        most = max(2000, 2 * fit.likelihood.sizes.max())
        self.segments = [profile._segments(steps_needed(profile, law, fit.point, most)) for profile in profiles]
        self.longest = max(len(profile.levels) for profile in self.segments)
        self.cost = max(32, self.longest) if len(self.segments) > 50 else 32

    @property
    def leader(self) -> "StepUpModel":
        return self

    def local_curves(self, local: Array, row: Array) -> Curves:
        used, position = np.unique(row, return_inverse=True)
        law = self.fit.likelihood.law
        return StepUpCurves(
            law, ProfileTable([self.segments[i] for i in used], law.stress), position.reshape(row.shape), local
        )

    def search(self, query: Query, sign: Array, radius: float) -> tuple[Array, Array]:
        if query.kind != "quantile" or self.longest == 1:
            return super().search(query, sign, radius)
        # A quantile has a kink at each step, but the gain at a fixed time is smooth. So find the parameters
        # at which the gain is extreme, move the time to their quantile, and repeat.
        time, points = self.estimate(query), np.tile(self.centre, (len(sign), 1))
        active = np.arange(len(sign))
        for _ in range(30):
            active = active[(time[active] > 0) & (time[active] < np.inf)]
            if not len(active):
                break
            cases, before = query.take(active), time[active]
            gain, points[active] = super().search(cases._replace(kind="log_gain", at=before), -sign[active], radius)
            time[active] = np.where(np.isfinite(gain), cases.on(self.curves(points[active], cases.row)), np.exp(-gain))
            active = active[np.abs(time[active] - before) > 1e-5 * before]
        time[active] = np.exp(np.inf * sign[active])
        return time, points


class RidgeModel(LifeModel):
    """Fits that the data cannot tell apart. It answers only where they agree."""

    oldest = np.inf

    def __init__(self, fits: list[StepUpFit], profiles: Sequence[Profile]) -> None:
        self.members = [StepUpModel(fit, profiles) for fit in representatives(fits)]
        self.leader = self.members[0]

    def estimate(self, query: Query) -> Array:
        return self.leader.estimate(query)

    def agree(self, query: Query, tolerance: float) -> Array:
        return np.ptp([member.estimate(query) for member in self.members], axis=0) < tolerance

    def agree_on_life(self, row: Array) -> Array:
        """Whether the cumulative hazard varies by under a tenth along the ridge, early and late in life."""
        query = Query("quantile", np.repeat(row, 3), None, np.tile(np.log([0.05, 0.7, 2.3]), len(row)))
        return self.agree(query._replace(kind="log_gain", at=self.estimate(query)), 0.1).reshape(-1, 3).min(1)

    def limits(self, query: Query, request: Request) -> Array:
        """Likelihood limits are the envelope of the members', each allowed the deviance that it has left."""
        limits, radius = self.leader.limits(query, request), special.ndtri(request.confidence)
        if request.method in ("wald", "bootstrap") or radius <= 0:
            return limits
        peak, signs = max(member.fit.log_likelihood for member in self.members), request.signs[:, None]
        for member in self.members[1:]:
            if (left := radius**2 - 2 * (peak - member.fit.log_likelihood)) > 0:
                other = member.limits(query, request._replace(confidence=special.ndtr(np.sqrt(left))))
                limits = signs * np.maximum(signs * limits, signs * other)
        return limits


def refuse_unidentified(subject: str) -> NotEstimableError:
    return NotEstimableError(
        f"{subject} depends on shape and exponent apart, which this test does not separate. {REMEDIES}"
    )


REMEDIES = "Test more specimens with a very different hold time (or a second stress), or fix shape or exponent."
