"""Each cause's cumulative incidence, and bounds on it.

Over each step of the combined life, the causes share the failures as they share the hazard. So the incidences add up to
the chance of failure, whatever the estimator. Results have the shape (times, causes), after any axis of signs.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import special

from ..._data.checks import TIE
from ..._data.observations import Observations
from ..._data.types import Array
from ..._life.contract import LifeModel, Lives, Request
from ..._life.curves import SumCurves
from ..._numerics.arrays import chunks, quiet
from ..._numerics.risk_sets import count_at_risk
from ..._posterior.sample import weighted_quantiles
from ...exceptions import InputError
from .model import CombinedModel, batches_of_draws, require_draws

#: Log cumulative hazards of each cause, between which steps are placed. The first and last leave out under 1e-8.
_LANDMARKS = np.array([-19.0, -8.0, -3.0, 0.0, 3.0])
#: The error falls with the square of the steps. It is about 1e-6 in an estimate, and 1e-4 in a draw.
_STEPS = 2000
_STEPS_IN_A_DRAW = 200


class SmoothIncidence(NamedTuple):
    """Of one unit, from its life under each cause alone."""

    causes: Sequence[Lives]
    age: float | None

    @quiet
    def estimate(self, t: Array) -> Array:
        times = self._steps(t, _STEPS)
        # The times 0 and infinity are asked apart, so that a Bayesian model can interpolate the rest.
        parts = np.split(times, np.searchsorted(times, [1e-300, np.inf]))
        cumhaz = np.exp([np.hstack([one.estimate("log_cumhaz", part) for part in parts]) for one in self._at_its_age()])
        return _shared_out(cumhaz)[:, np.searchsorted(times, t)].T

    def _at_its_age(self) -> list[Lives]:
        return [lives._replace(age=None if self.age is None else np.array(self.age)) for lives in self.causes]

    def _steps(self, t: Array, size: int) -> Array:
        """Further times that hold `t`. Some follow each cause's own hazard, which may rise all at once."""
        landmarks = np.clip([lives.estimate("quantile", _LANDMARKS) for lives in self._at_its_age()], 1e-300, 1e300)
        own = np.geomspace(landmarks[:, :-1], landmarks[:, 1:], size // 40, axis=2).reshape(len(landmarks), -1)
        end = np.clip(t.max(initial=0), 1e-300, 1e300)
        last = min(own[:, -1].min(), end)
        # Without failures an estimate has no hazard to follow, but its draws have.
        first = min(own.min(), 1e-6 * last)
        beyond = last * np.geomspace(1, 1e6, size // 5)  # where a draw may still have survivors
        times = np.r_[np.geomspace(first, last, size // 2), np.linspace(first, last, size // 2), own.ravel(), beyond]
        return np.union1d(times[times < end], t)

    @quiet
    def limits(self, t: Array, request: Request) -> Array:
        require_draws(request)
        times = self._steps(t, _STEPS_IN_A_DRAW)
        causes = [lives.model.after_survival(int(lives.row), self.age or 0.0) for lives in self.causes]
        rivals = [
            [*causes[:place], lives._replace(model=rival), *causes[place + 1 :]]
            for place, lives in enumerate(causes)
            for rival in lives.model.rivals
        ]
        found = [self._drawn_limits(fits, times, np.searchsorted(times, t), request) for fits in [causes, *rivals]]
        return request.outermost(*found).reshape(len(request.signs), len(t), len(causes))

    def _drawn_limits(self, causes: Sequence[Lives], times: Array, wanted: Array, request: Request) -> Array:
        model = CombinedModel([lives.model for lives in causes], [np.atleast_1d(lives.row) for lives in causes])
        age = None if self.age is None else np.array(self.age)
        values = []
        weights = []
        for draws in batches_of_draws(model):
            for some in chunks(len(draws.weight), len(times) * draws.cost):
                which = np.arange(len(draws.weight))[None, some]
                curves = cast(SumCurves, draws.curves_at(np.zeros((1, 1), int), which))
                shape = len(times), which.size
                cumhaz = np.exp([np.broadcast_to(one.log_cumhaz(age, times[:, None]), shape) for one in curves.parts])
                values.append(_shared_out(cumhaz)[:, wanted].swapaxes(0, 1).reshape(-1, which.size))
            weights.append(draws.weight)
        weight = np.concatenate(weights) / len(weights)
        return weighted_quantiles(np.hstack(values), weight, request.probabilities[:, None])


def _shared_out(cumhaz: Array) -> Array:
    """The incidences, from cumulative hazards of shape (causes, times, ...) that may be infinite."""
    cumhaz = np.maximum.accumulate(np.minimum(cumhaz, 1e300), axis=1)
    in_step = np.diff(cumhaz, axis=1, prepend=0)
    together = in_step.sum(0)
    before = np.concatenate([0 * together[:1], cumhaz.sum(0)[:-1]])
    failing = np.exp(-before) * -np.expm1(-together)
    return np.cumsum(np.where(together > 0, in_step / together, 0) * failing, axis=1)


class StepIncidence(NamedTuple):
    """Of a unit of some age. Position 0 of an array is before the first step. Steps before that age have no weight."""

    life: Lives  #: under all causes
    data: Observations
    reliability: Array  #: just after each
    failures: Array  #: of shape (positions, causes)

    @property
    def _per_failure(self) -> Array:
        """The probability that one failure stands for."""
        failures = self.failures.sum(1)
        return np.where(failures > 0, -np.diff(self.reliability, prepend=1) / failures, 0)

    @property
    def _incidence(self) -> Array:
        return np.cumsum(self._per_failure[:, None] * self.failures, axis=0).clip(0, 1)

    def _position(self, t: Array) -> tuple[Array, Array]:
        """Of each time, by the life's own rule for ties; and whether it is known, as it is not past the last record."""
        reliability = np.exp(-np.exp(self.life.estimate("log_cumhaz", t)))
        return np.searchsorted(-self.reliability, -np.nan_to_num(reliability, nan=1) * (1 + 1e-12)), reliability >= 0

    @quiet
    def estimate(self, t: Array) -> Array:
        position, is_known = self._position(t)
        return np.where(is_known[:, None], self._incidence[position], np.nan)

    def _variance(self) -> Array:
        """By the delta method, for multinomial failures at each step. With one cause it is Greenwood's."""
        per_failure = self._per_failure[:, None]
        failures = self.failures.sum(1, keepdims=True)
        at_risk = np.where(per_failure > 0, np.r_[1, self.reliability[:-1]][:, None] / per_failure, np.inf)
        incidence = self._incidence
        greenwood = np.where(self.reliability[:, None] > 0, failures / at_risk / (at_risk - failures), 0)
        own = per_failure**2 * self.failures * (1 - self.failures / at_risk)
        shared = per_failure * self.failures / at_risk
        # Each step adds own + later**2 * greenwood - 2 * later * shared, where `later` is the incidence after it.
        constant = np.cumsum(own + incidence**2 * greenwood + 2 * incidence * shared, axis=0)
        linear = np.cumsum(incidence * greenwood + shared, axis=0)
        variance = constant - 2 * incidence * linear + incidence**2 * np.cumsum(greenwood, axis=0)
        return np.where(variance > 1e-12 * constant, variance, 0)

    @quiet
    def limits(self, t: Array, request: Request) -> Array:
        if request.method not in ("auto", "wald"):
            raise InputError(f"A step function's incidence has no {request.method} bounds.", "Use method='auto'.")
        position = self._position(t)[0]
        incidence = self._incidence[position]
        variance = self._variance()[position]
        if request.method == "wald":
            error = np.where(variance > 0, np.sqrt(variance) / incidence / np.log(incidence), 0)
            return incidence ** np.exp(special.ndtri(request.probabilities)[:, None, None] * error)
        one_more = self._one_more_failure(t, position)[:, None]
        # The lower limit is 1 less the upper limit on the rest, to which a unit of the usual weight is added.
        usual = np.where(variance > 0, variance / (incidence * (1 - incidence)), one_more)
        lower = 1 - _upper_limit(1 - incidence, variance, usual, request.confidence)
        upper = _upper_limit(incidence, variance, one_more, request.confidence)
        return np.array([upper if sign > 0 else lower for sign in request.signs])

    def _one_more_failure(self, t: Array, position: Array) -> Array:
        """The most that it might stand for: as much as any so far, or as one at that time."""
        reliability = self.reliability[position]
        at_risk = count_at_risk(self.data, np.minimum(self.life.age + t, self.data.oldest))
        now = np.where(reliability > 0, reliability / at_risk, 0)
        return np.where(t > 0, np.maximum(np.maximum.accumulate(self._per_failure)[position], now), 0)


@quiet
def step_incidence(model: LifeModel, data: Observations, of_cause: Sequence[Array], age: float) -> StepIncidence:
    """`model` is the step function of all causes together, and `of_cause` marks each cause's failures."""
    life = Lives(model, np.zeros((), int), np.array(age))
    steps = np.asarray(model.steps)
    step = np.searchsorted(steps, data.lower * (1 + TIE), side="right")
    failures = np.transpose([np.bincount(step, data.weights * rows, len(steps) + 1) for rows in of_cause])
    times = np.maximum(np.r_[0, steps - age], 0)
    reliability = np.exp(-np.exp(life.estimate("log_cumhaz", times)))
    return StepIncidence(life, data, np.nan_to_num(reliability, nan=1), failures)


def _upper_limit(share: Array, variance: Array, weight: Array, confidence: float) -> Array:
    """On a share, from the beta law with the mean and the effective sample size that one more such unit gives.

    For x of n units, each of weight 1 / n, that is Clopper and Pearson's beta(x + 1, n - x).
    """
    mean = (share + weight) / (1 + weight)
    variance = (variance + weight**2 * (1 - share) ** 2 / (1 + weight)) / (1 + weight) ** 2
    size = mean * (1 - mean) / variance
    limit = special.betaincinv(size * mean, size * (1 - mean), confidence)
    return np.where(weight == 0, share, np.where(mean < 1 - 1e-12, limit, 1))
