"""Maximum likelihood for step-up tests, and the profile likelihood that says what they identify."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.checks import Array, refuse_rows
from .._data.observations import Observations
from .._data.profiles import Segments, Specimens, Staircase
from ..exceptions import NotEstimableError
from . import existence
from .exposure import Exposure, Place, ProfileTable, StepUpLaw
from .newton import Maximum, maximise
from .region import LikelihoodRegion
from .tools import BLOCK, Derivatives, chunks, differentiate, log_one_minus_exp, log_probability, quiet

#: The ends stand for the limits 0 and infinity.
EXPONENTS = np.geomspace(0.01, 1000, 16)
#: Deviances beyond which an exponent is rejected at 95% and at 99%.
_UNLIKELY, _REJECTED = special.chdtri(1, [0.05, 0.01])


class _Block(NamedTuple):
    table: ProfileTable
    rows: Array  #: positions in the data
    profile: Array  #: positions in the table
    lower: Place
    last_seen: Place
    entry: Place | None


class StepUpLikelihood:
    """The log-likelihood at points (c, log a, log n). Derivatives are central differences."""

    @quiet
    def __init__(self, independent: bool, specimens: Specimens, data: Observations) -> None:
        longest = np.zeros(len(specimens.profiles))
        np.maximum.at(longest, specimens.index, data.last_seen)
        segments = [
            profile._segments(int(min(time / profile.hold, 1e6)) + 1 if isinstance(profile, Staircase) else 0)
            for profile, time in zip(specimens.profiles, longest)
        ]
        self.data, first = data.merged(specimens.index)
        index, self.sizes = specimens.index[first], np.array([len(profile.levels) for profile in segments])
        typical = _typical_failure(self.data, index)
        self.law = _reference_law(independent, segments[index[typical]], self.data.last_seen[typical])
        # A block holds profiles of a like length, so that padding wastes little.
        self.blocks, kind = [], np.ceil(np.log2(self.sizes) / 2)[index]
        for size in np.unique(kind):
            members = np.flatnonzero(kind == size)
            shared = len(np.unique(index[members])) * 4**size < BLOCK
            for part in chunks(len(members), 8 if shared else int(4**size) + 8, 2 * BLOCK):
                rows, data = members[part], self.data.take(members[part])
                used, profile = np.unique(index[rows], return_inverse=True)
                table = ProfileTable([segments[i] for i in used], self.law.stress)
                places = table.place(profile, data.lower), table.place(profile, data.last_seen)
                entry = None if data.entry is None else table.place(profile, data.entry)
                self.blocks.append(_Block(table, rows, profile, *places, entry))
        impossible = np.zeros(len(specimens), bool)
        for block in self.blocks:
            impossible[first[block.rows]] = ~np.isfinite(self._terms(block, np.array([[[0, -5.0, 0]]]))[0])
        refuse_rows(impossible, "A specimen broke under no stress", "Check its profile and its time on test.")

    def _terms(self, block: _Block, points: Array) -> Array:
        data, (p, q, outer, offset) = self.data.take(block.rows), self.law.powers(points)
        exposure = Exposure(block.table, block.profile, p, q)
        log_exposure = exposure.log_value(block.lower)
        z = outer * log_exposure - offset
        terms = -np.exp(z)
        if block.entry is not None:
            terms += np.exp(outer * exposure.log_value(block.entry) - offset)
        if data.exact.any():
            terms += np.where(data.exact, z + np.log(outer) + exposure.log_derivative(block.lower) - log_exposure, 0)
        if data.upper is not None:
            end = outer * exposure.log_value(block.last_seen) - offset
            terms += np.where(data.failed & ~data.exact, log_probability(end + log_one_minus_exp(z - end)), 0)
        return terms

    def values(self, points: Array, weights: Array | None = None) -> Array:
        """At points of shape (batch, several, 3), optionally with (batch, rows) weights in place of the counts."""
        total = np.zeros(points.shape[:2])
        for block in self.blocks:
            for part in chunks(len(points), points.shape[1] * (len(block.rows) + block.table.start.size)):
                weight = self.data.weights[None, block.rows] if weights is None else weights[part][:, block.rows]
                total[part] += (self._terms(block, points[part, :, None, :]) @ weight[..., None])[..., 0]
        return total

    def derivatives(self, points: Array, free: Array, weights: Array | None = None) -> Derivatives:
        """By the free parameters only."""

        def along_free(moved: Array) -> Array:
            full = np.repeat(points[:, None], moved.shape[1], axis=1)
            full[..., free] = moved
            return self.values(full, weights)

        return differentiate(along_free, points[:, free])

    def maximise(self, start: Array, free: Array, weights: Array | None = None, tolerance: float = 1e-7) -> Maximum:
        points = start.copy()

        def objective(moved: Array, which: Array) -> Derivatives:
            points[np.ix_(which, free)] = moved
            return self.derivatives(points[which], free, None if weights is None else weights[which])

        best = maximise(objective, start[:, free], tolerance=tolerance, longest=2, rounds=100)
        points[:, free] = best.point
        # Far out the differences drown in rounding, and a limit could pass for a maximum.
        return best._replace(point=points, converged=best.converged & (np.abs(points[:, 1:]) < 13).all(1))

    @quiet
    def profile(self, exponents: Array, shape: float | None, tolerance: float = 1e-4) -> Maximum:
        """The best fit at each exponent, from a start that puts no specimen far in the upper tail."""
        start = np.c_[np.zeros((len(exponents), 2)), np.log(exponents)]
        for point in start if len(self.data) > 1000 else [start]:
            log_exposure = self._z(point)
            failed = self.data.weights * self.data.failed / self.data.n_failures
            log_exposure = np.where(
                np.isfinite(log_exposure), log_exposure - (np.nan_to_num(log_exposure) @ failed)[..., None], 0
            )
            spread = np.maximum(np.sqrt(log_exposure**2 @ failed), np.maximum(log_exposure.max(-1) / 10, 1e-3))
            point[..., 1] = -np.log(spread) if shape is None else np.log(shape)
            point[..., 0] = special.logsumexp(self._z(point), -1, self.data.weights) - np.log(self.data.n_failures)
        return self.maximise(start, np.array([True, shape is None, False]), tolerance=tolerance)

    def _z(self, points: Array) -> Array:
        """At each row's last record."""
        p, q, outer, offset = self.law.powers(points[..., None, :])
        z = np.empty((*points.shape[:-1], len(self.data)))
        for block in self.blocks:
            z[..., block.rows] = outer * Exposure(block.table, block.profile, p, q).log_value(block.last_seen) - offset
        return z


def _typical_failure(data: Observations, index: Array) -> int:
    """The median failure on the profile with the most distinct ones, which is where the likelihood is sharpest."""
    share = np.cumsum(data.weights * data.failed * (index == np.bincount(index, data.failed).argmax()))
    return int(np.searchsorted(share, share[-1] / 2))


def _reference_law(independent: bool, profile: Segments, time: float) -> StepUpLaw:
    place = ProfileTable([profile], 1.0).place(np.array(0), np.array(time))
    hold = time / 1000 if place.rate > 0 else min(np.r_[profile.durations, np.exp(place.log_elapsed)][place.step], time)
    return StepUpLaw(independent, float(np.exp(place.log_stress)) or 1.0, hold, time / hold)


@dataclass
class StepUpFit:
    """A maximum over the `free` ones of (c, log a, log n)."""

    likelihood: StepUpLikelihood
    free: Array
    point: Array
    covariance: Array
    log_likelihood: float

    @classmethod
    def at(cls, likelihood: StepUpLikelihood, free: Array, best: Maximum, which: int = 0) -> "StepUpFit":
        covariance = np.zeros((3, 3))
        covariance[np.ix_(free, free)] = np.linalg.inv(-best.hessian[which])
        return cls(likelihood, free, best.point[which], covariance, float(best.value[which]))

    @property
    def data(self) -> Observations:
        return self.likelihood.data

    def _derivatives(self, points: Array) -> Derivatives:
        value, gradient, hessian = self.likelihood.derivatives(points, self.free)
        spread = np.eye(3)[self.free]
        return value, gradient @ spread, spread.T @ hessian @ spread

    @cached_property
    @quiet
    def region(self) -> LikelihoodRegion:
        return LikelihoodRegion(self._derivatives, self.point, self.covariance, spreads=2)

    @quiet
    def refit(self, weights: Array) -> tuple[Array, Array]:
        best = self.likelihood.maximise(np.tile(self.point, (len(weights), 1)), self.free, weights, 1e-4)
        return best.point, best.converged


@quiet
def fit_step_up(
    independent: bool, specimens: Specimens, data: Observations, shape: float | None, exponent: float | None
) -> list[StepUpFit]:
    """One fit if the data identify the model. If not, those along the ridge, by rising exponent."""
    _require_information(specimens, data, shape is not None)
    likelihood, free = (
        StepUpLikelihood(independent, specimens, data),
        np.array([True, shape is None, exponent is None]),
    )
    profile = likelihood.profile(EXPONENTS if exponent is None else np.array([exponent]), shape)
    values = np.where(np.isfinite(profile.value), profile.value, -np.inf)
    top = int(values.argmax())
    flat = exponent is None and np.ptp(values) < 0.5
    best = profile if flat else likelihood.maximise(profile.point[[top]], free)
    deviance = 2 * (max(values[top], np.nanmax(best.value)) - values)
    # An infinite exponent means an infinite service life, so ruling it out takes the stricter test. An exponent
    # that may be 0 is merely uncertain, unless the shape has to move to make up for it.
    inside = deviance < _REJECTED
    trade_off = deviance[0] < _UNLIKELY and np.ptp(profile.point[inside, 1]) > np.log(2)
    if exponent is None and (inside[-1] or trade_off):
        ridge = np.flatnonzero(inside & profile.converged)
        if shape is None and profile.converged[top] and len(ridge) > 1:
            return [StepUpFit.at(likelihood, np.array([True, True, False]), profile, i) for i in ridge.tolist()]
        if shape is not None:
            raise NotEstimableError(
                "The data set no upper limit on the exponent, because the failures share one stress. Test at a "
                "second stress, or fix exponent."
            )
    elif best.converged[0]:
        return [StepUpFit.at(likelihood, free, best)]
    if exponent is None and ((top == 0 and profile.converged[0]) or profile.point[top, 1:].sum() < -7):
        raise NotEstimableError(
            "Life does not fall as stress rises in these data. Check the profiles, or fix exponent."
        )
    raise NotEstimableError(
        "The likelihood has no finite maximum: the specimens on each profile broke at too few different steps to "
        "show a spread. Use smaller steps or more specimens, or fix shape and exponent."
    )


def representatives(ridge: list[StepUpFit]) -> list[StepUpFit]:
    """A few fits that span a ridge, led by the best; among equals, by the one whose shape is nearest 1."""
    peak = max(fit.log_likelihood for fit in ridge)
    leader = int(np.argmin([abs(fit.point[1]) if fit.log_likelihood > peak - 0.005 else np.inf for fit in ridge]))
    return [ridge[i] for i in dict.fromkeys([leader, *np.linspace(0, len(ridge) - 1, 4).round().astype(int)])]


def with_steady_slope(ridge: list[StepUpFit]) -> list[StepUpFit]:
    """The fits whose a (n + 1) is the slope of the Weibull plot; none if the data have no such slope.

    At a small exponent it is not, because the steps that a staircase skips below its start would have counted.
    """
    slopes = ridge[0].likelihood.law.log_slope(np.array([fit.point for fit in ridge]))
    steady = [fit for fit, slope in zip(ridge, slopes) if abs(slope - slopes[-1]) < 0.1]
    return steady if len(steady) > 1 or ridge[-1].point[2] < np.log(EXPONENTS[-2]) else []


def _require_information(specimens: Specimens, data: Observations, shape_is_fixed: bool) -> None:
    if not data.failed.any():
        raise NotEstimableError(
            "There are no failures, so the data set no upper limit on life. Raise the stress further."
        )
    if not (data.lower > data.entries).any():
        raise NotEstimableError(
            "Every specimen broke on its first step, so none shows what they withstand. Start lower."
        )
    if len(specimens.profiles) == 1 and not (shape_is_fixed or existence.has_spread(data, data.weights[None])[0]):
        raise NotEstimableError(
            "Every specimen broke at the same time, or within two adjacent steps, and none outlasted them, so the "
            "spread cannot be estimated (as with 1 sample). Use smaller steps, or fix shape and exponent."
        )
