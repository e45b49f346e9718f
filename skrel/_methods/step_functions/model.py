"""The life model of a step function, which never extrapolates."""

from collections.abc import Callable

import numpy as np
from scipy import special

from ..._data.checks import TIE, as_generator
from ..._data.observations import Observations
from ..._data.types import Array
from ..._life.bootstrap import random_weights, require_two_failures
from ..._life.contract import LifeModel, Query, Request, Scenarios
from ..._numerics.arrays import quiet, running_sum
from ..._numerics.risk_sets import weight_from
from ...exceptions import NotEstimableError
from .curve import StepCurve

_NO_FUTURE = (
    "A step function says nothing beyond the ages observed, so it cannot guide a fleet. Fit a parametric "
    "model such as CensoredWeibullMLE, or MaxEntWeibullBayes if failures are few."
)


class StepModel(LifeModel):
    """A step curve, with the data and the function that made it."""

    def __init__(self, build: Callable[[Observations], StepCurve], data: Observations) -> None:
        self.build = build
        self.data = data
        self.curve = build(data)
        self.oldest = data.oldest

    @property
    def steps(self) -> Array:
        return self.curve.times

    def expectation(self, few: bool = False) -> Scenarios:
        raise ValueError(_NO_FUTURE)

    def draws(self, rng: np.random.Generator) -> Scenarios:
        raise ValueError(_NO_FUTURE)

    def _position(self, t: Array | float) -> Array:
        return np.searchsorted(self.curve.times, t * (1 + TIE), side="right")

    def _unknown(self, age: Array | float, t: Array, gain: Array) -> Array:
        return (age + t > self.oldest * (1 + TIE)) & (gain < np.inf)

    @quiet
    def estimate(self, query: Query) -> Array:
        if query.kind == "log_hazard":
            raise NotEstimableError(
                "A step function has no density or hazard rate. Use cumulative_hazard or the Brier score, or "
                "fit a parametric model such as CensoredWeibullMLE."
            )
        age = np.zeros(len(query.at)) if query.age is None else query.age
        start = self._position(age)
        curve = self.curve
        if query.kind == "log_gain":
            gain = curve.gain(start, self._position(age + query.at))
            return np.where(self._unknown(age, query.at, gain), np.nan, np.log(gain))
        if query.kind == "quantile":
            # Rounding must not carry the median of an even sample past the step that reaches a half.
            wanted = curve.total[start] + np.exp(query.at) * (1 - 1e-9)
            end = np.minimum(np.searchsorted(curve.total, wanted), curve.next_final(start))
            life = np.where(query.at == -np.inf, 0, np.r_[0, curve.times, np.inf][np.maximum(end, start + 1)] - age)
        else:
            ages, copies = np.unique(age, return_inverse=True)
            life = np.array([areas.sum() if ends else np.nan for areas, ends in map(self._areas, ages)])[copies]
        return np.where(age > self.oldest * (1 + TIE), np.nan, life)

    def _areas(self, age: float) -> tuple[Array, bool]:
        """The area under each step from an age to the last observation, and whether the curve reaches 0."""
        start = int(self._position(age))
        reliability = np.exp(-self.curve.gains(start))
        return reliability * np.diff(np.r_[age, self.curve.times[start:], self.oldest]), reliability[-1] == 0

    @quiet
    def limits(self, query: Query, request: Request) -> Array:
        if request.method == "likelihood" or query.kind == "log_hazard":
            raise ValueError("A step function has Greenwood and bootstrap bounds only. Use method='auto'.")
        if request.method != "bootstrap" and np.isnan(self.curve.variances[0]):
            raise NotEstimableError("This curve has no standard errors. Use method='bootstrap', or fit a family.")
        resamples = self._resamples(request) if request.method == "bootstrap" else None
        limits = np.full((len(request.signs), len(query.at)), np.nan)
        ages = np.zeros(len(query.at)) if query.age is None else query.age
        for age in np.unique(ages[ages <= self.oldest * (1 + TIE)]):
            same = ages == age
            for limit, sign in zip(limits, request.signs):
                one_side = request._replace(signs=sign)
                method = {"log_gain": self._gain_limit, "quantile": self._quantile_limit, "mean": self._mean_limit}
                limit[same] = method[query.kind](age, query.at[same], one_side, resamples)
        return limits

    def _resamples(self, request: Request) -> list[StepCurve]:
        require_two_failures(self.data)
        rng = as_generator(request.random_state)
        data = self.data.merged()[0]
        return [self.build(data.reweighted(random_weights(data, 1, rng)[0])) for _ in range(request.n_resamples)]

    def _resampled_gains(self, age: float, resamples: list[StepCurve]) -> Array:
        ages = np.r_[age, self.curve.times[self._position(age) :]] * (1 + TIE)
        positions = (np.searchsorted(curve.times, ages, side="right") for curve in resamples)
        return np.array([curve.gain(at[0], at) for curve, at in zip(resamples, positions)])

    def _band(self, age: float, request: Request, resamples: list[StepCurve] | None) -> Array:
        """One limit of the gain from an age, before the next step and after each."""
        start = int(self._position(age))
        gain = self.curve.gains(start)
        if resamples is None:
            error = np.sqrt(self.curve.gain_variances(start)) / gain
            band = np.where(gain > 0, gain * np.exp(special.ndtri(request.probabilities) * error), 0)
        else:
            band = np.quantile(self._resampled_gains(age, resamples), request.probabilities, axis=0, method="nearest")
        # A curve that has reached 0 has no standard error, and keeps the bound of its last step above 0.
        return np.where(gain < np.inf, band, np.inf if request.signs > 0 else band[gain < np.inf][-1])

    def _watched_since(self, age: float) -> Observations:
        return self.data.take(self.data.entries <= age * (1 + TIE))

    def _gain_limit(self, age: float, t: Array, request: Request, resamples: list[StepCurve] | None) -> Array:
        start = self._position(age)
        end = self._position(age + t)
        limit = self._band(age, request, resamples)[end - start]
        gain = self.curve.gain(start, end)
        if request.signs > 0 and request.method != "wald":
            # Before the first failure the variance is 0. The exact binomial bound for no failures is not.
            watched = self._watched_since(age)
            survivors = weight_from(watched.lower, watched.weight, (age + t) * (1 - TIE))
            limit = np.where((gain == 0) & (t > 0), -np.log1p(-request.confidence) / survivors, limit)
        return np.where(self._unknown(age, t, gain), np.nan, np.log(limit))

    def _quantile_limit(
        self, age: float, log_gain: Array, request: Request, resamples: list[StepCurve] | None
    ) -> Array:
        """Where the opposite limit of the curve first reaches the fraction."""
        times = np.r_[age, self.curve.times[self._position(age) :], np.inf]
        band = np.maximum.accumulate(self._band(age, request._replace(signs=-request.signs), resamples))
        limit = times[np.searchsorted(band, np.exp(log_gain) * (1 - 1e-9))]
        if request.signs > 0:  # the last failure is no upper limit unless the band says so
            return limit - age
        if request.method != "wald":
            watched = self._watched_since(age)
            order = np.argsort(-watched.lower)
            enough = np.searchsorted(
                running_sum(watched.weights[order])[1:], -np.log1p(-request.confidence) / np.exp(log_gain)
            )
            shown = np.maximum(np.r_[watched.lower[order], age][enough], age)
            limit = np.where(shown < times[1], np.minimum(shown, limit), limit)
        return np.where(log_gain == -np.inf, 0, np.minimum(limit, self.oldest) - age)

    def _mean_limit(self, age: float, _: Array, request: Request, resamples: list[StepCurve] | None) -> Array:
        """The area up to the last observation bounds the mean from below, even if the curve ends above 0."""
        areas, ends = self._areas(age)
        if request.signs > 0 and not ends:
            return np.array(np.inf)
        start = int(self._position(age))
        if resamples is not None:
            widths = np.diff(np.r_[age, self.curve.times[start:], self.oldest])
            return np.quantile(np.exp(-self._resampled_gains(age, resamples)) @ widths, request.probabilities)
        factors = np.r_[np.zeros(start), areas[0] - areas.sum(), areas[1:]]
        error = np.sqrt(max(self.curve.variance_of_sum(factors), 0)) / max(areas.sum(), 1e-300)
        if not error and request.method != "wald":  # too few failures to show any spread
            return np.array(np.inf if request.signs > 0 else 0.0)
        return areas.sum() * np.exp(special.ndtri(request.probabilities) * error)
