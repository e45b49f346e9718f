"""Calibrated, likelihood-ratio, Wald and bootstrap limits for any maximum-likelihood fit."""

from abc import abstractmethod
from functools import partial
from typing import Protocol

import numpy as np
from scipy import special

from .._data.checks import as_generator
from .._data.observations import Observations
from .._data.types import Array
from .._numerics.arrays import chunks, quiet
from .._numerics.region import LikelihoodRegion
from .._numerics.signed_root import Correction, bayesian_log_q, calibrate
from .._numerics.solvers import Derivatives, Objective, differentiate
from .._posterior.importance import ImportancePosterior
from .._posterior.sample import Posterior, Sample
from .bootstrap import percentile_limits, refit_resamples, require_two_failures, widened
from .contract import ParametricModel, Query, Request
from .curves import TransformedCurves

#: Rows times points at which a posterior is computed to weight its draws: a few seconds' work.
_MOST_WEIGHING = 2e8


class Prior(Protocol):
    """The prior under which credible limits keep each tail."""

    widening: float  #: see `spans.widening`

    def __call__(self, points: Array) -> Array:
        """The log density, up to a constant."""


class Fit(Protocol):
    """A maximum of a likelihood."""

    point: Array
    covariance: Array

    @property
    def data(self) -> Observations: ...

    @property
    def region(self) -> LikelihoodRegion: ...

    @property
    def log_prior(self) -> Prior: ...

    def log_posterior(self, points: Array) -> Array: ...

    def refit(self, weights: Array) -> tuple[Array, Array]: ...


class MaximumLikelihoodModel(ParametricModel):
    """Limits are found on a working scale that has no ends, and then carried back."""

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.centre = fit.point
        self.oldest = fit.data.oldest

    @abstractmethod
    def local_curves(self, local: Array, row: Array) -> TransformedCurves:
        """The curves from the few combinations of the parameters that matter to each row."""

    def projection(self, row: Array) -> Array | None:
        """The linear map of shape (*row.shape, local, parameters) to those combinations; None if all matter."""
        return None

    def is_convex(self, query: Query) -> bool:
        """Whether the quantity is sure to have no local extremes on the likelihood region."""
        return False

    def outlying_points(self, radius: float, calibrated: bool) -> list[Array]:
        """Sets of points in a region that may be unbounded or in pieces. A search also starts at the best of each."""
        return []

    @property
    def calibration(self) -> tuple[LikelihoodRegion, Correction]:
        """The region in which to find calibrated limits, and the form of r* that corrects them."""
        return self.fit.region, partial(bayesian_log_q, self.fit.region, self.fit.log_prior)

    def curves(self, points: Array, row: Array) -> TransformedCurves:
        projection = self.projection(row)
        local = points if projection is None else np.einsum("...kp,...p->...k", projection, points)
        return self.local_curves(local, row)

    @property
    def posterior(self) -> Posterior:
        affordable = 2 ** int(np.log2(_MOST_WEIGHING / len(self.fit.data.lower)))
        return ImportancePosterior(self.fit.region, self.fit.log_posterior, affordable)

    @quiet
    def limits(self, query: Query, request: Request) -> Array:
        if request.method == "bootstrap":
            require_two_failures(self.fit.data)
            rng = as_generator(request.random_state)
            points = refit_resamples(self.fit.refit, self.fit.data, request.n_resamples, rng)
            return percentile_limits(self, widened(points, self.fit.region), query, request)
        radius = float(special.ndtri(request.confidence))
        # A lower limit with a confidence below a half is an upper one.
        signs = request.signs if radius >= 0 else -request.signs
        radius = abs(radius)
        if request.method == "wald" or radius < 1e-3:
            find = self._wald_limits
        else:
            find = self.likelihood_limits if request.method == "likelihood" else self.calibrated_limits
        width = self.cost * len(self.centre) ** 2 * max(query.cost, 4)
        limits = np.empty((len(signs), len(query.at)))
        for part in chunks(len(query.at), width):
            limits[:, part] = find(query.take(part), signs, radius)
        # An estimate can be so biased that a calibrated interval would lie to one side of it.
        return request._replace(signs=signs).outermost(limits, self.estimate(query))

    def likelihood_limits(self, query: Query, signs: Array, radius: float) -> Array:
        """Of shape (signs, cases), at the confidence whose normal score is `radius`."""
        return self.search(*for_each_sign(query, signs), radius, calibrated=False)[0].reshape(len(signs), -1)

    def calibrated_limits(self, query: Query, signs: Array, radius: float) -> Array:
        """As `likelihood_limits`."""
        radius *= self.fit.log_prior.widening
        return self.search(*for_each_sign(query, signs), radius, calibrated=True)[0].reshape(len(signs), -1)

    @quiet
    def linearised(self, query: Query) -> tuple[Array, Array]:
        """The estimates on the working scale, and their gradients by the parameters."""
        return self._derivatives(query, np.tile(self.centre, (len(query.at), 1)))[:2]

    def _wald_limits(self, query: Query, signs: Array, radius: float) -> Array:
        value, gradient = self.linearised(query)
        error = np.sqrt(np.einsum("bi,ij,bj->b", gradient, self.fit.covariance, gradient))
        limit = np.where(np.isfinite(error), value + signs[:, None] * radius * error, signs[:, None] * np.inf)
        return self.natural(query, np.where(_is_certain(query, value), value, limit))

    def search(self, query: Query, sign: Array, radius: float, calibrated: bool) -> tuple[Array, Array]:
        """The extremes of the quantities on a likelihood region, and the points at which they are met."""
        region = self.calibration[0] if calibrated else self.fit.region
        value, gradient, _ = self._derivatives(query, np.tile(region.centre, (len(sign), 1)))
        direction = gradient @ region.root
        error = np.sqrt((direction * direction).sum(1))
        cases = np.flatnonzero(~_is_certain(query, value) & (error != 0))
        points = np.tile(self.centre, (len(value), 1))
        if not len(cases):
            return self.natural(query, value), points
        # Each quantity is maximised in its own standard errors. It has none where the fitted mean is infinite.
        usable = np.isfinite(error)
        origin = np.where(usable, value, 0)[cases]
        scale = (sign / np.where(usable, error, 1))[cases]
        ahead = np.where(usable[:, None], direction / error[:, None], np.eye(direction.shape[1])[0]) * sign[:, None]
        objective = self.objective(query.take(cases), origin, scale)
        other_starts = self._other_starts(region, query.take(cases), sign[cases], radius, calibrated)

        if calibrated:
            height, u, radii = calibrate(*self.calibration, objective, radius, ahead[cases])
            if other_starts:
                height, u = region.maximise(objective, radii, np.array([u, *other_starts]))[:2]
        else:
            start = region.to_boundary(radius * ahead[cases], radius)
            height, u = region.maximise(objective, radius, np.array([start, *other_starts]))[:2]
        value[cases] = origin + height / scale
        points[cases] = region.points(u)
        return self.natural(query, value), points

    def _other_starts(
        self, region: LikelihoodRegion, query: Query, sign: Array, radius: float, calibrated: bool
    ) -> list[Array]:
        """Where each case may have a second local extreme, in whitened coordinates."""
        starts = []
        if not self.is_convex(query):
            starts += [np.tile(corner, (len(sign), 1)) for corner in region.shape_extremes(radius)]
        for points in self.outlying_points(radius, calibrated):
            starts.append(region.whiten(self._most_extreme(points, query, sign)))
        return starts

    def _most_extreme(self, points: Array, query: Query, sign: Array) -> Array:
        def position(values: Array, part: slice) -> Array:
            return np.nan_to_num(sign[part, None] * values, nan=-np.inf).argmax(1)

        return points[self.scenarios(Sample.of(points)).reduce(query, position)]

    def objective(self, query: Query, origin: Array, scale: Array) -> Objective:
        """Each case on the working scale, less its origin and times its scale."""

        def derivatives(at: Array, which: Array) -> Derivatives:
            value, gradient, hessian = self._derivatives(query.take(which), at)
            factor = scale[which]
            return (value - origin[which]) * factor, gradient * factor[:, None], hessian * factor[:, None, None]

        return derivatives

    def _derivatives(self, query: Query, points: Array) -> Derivatives:
        cases = query.column
        projection = self.projection(query.row)

        def working(local: Array) -> Array:
            return working_values(cases, self.local_curves(local, cases.row))

        if projection is None:
            return differentiate(working, points)
        value, gradient, hessian = differentiate(working, np.einsum("bkp,bp->bk", projection, points))
        return value, np.einsum("bkp,bk->bp", projection, gradient), projection.mT @ hessian @ projection

    def natural(self, query: Query, working: Array) -> Array:
        """The inverse of `working_values`."""
        curves = self.curves(self.centre, query.row[:1])
        if query.kind == "log_cumhaz":
            return curves.standard.log_cumhaz(working)
        if query.kind == "restricted_mean":
            return query.at * special.expit(working)
        if not _is_logged(query, curves):
            return working
        # A search that ends at the edge of the floating-point range has found no limit.
        return np.exp(np.where(np.abs(working) > 700, np.inf * working, working))


def working_values(query: Query, curves: TransformedCurves) -> Array:
    """On a scale that has no ends, and is straight in the location where it can be."""
    value = query.on(curves)
    if query.kind == "log_cumhaz":
        return curves.standard.z_at(value)
    if query.kind == "restricted_mean":
        return special.logit(np.where(value < query.at, value / query.at, 1))
    return np.log(value) if _is_logged(query, curves) else value


def for_each_sign(query: Query, signs: Array) -> tuple[Query, Array]:
    """The cases once for each sign, and the sign of each copy."""
    size = len(query.at)
    return query.take(np.tile(np.arange(size), len(signs))), np.repeat(signs, size)


def _is_logged(query: Query, curves: TransformedCurves) -> bool:
    return query.is_a_time and (curves.positive or query.age is not None)


def _is_certain(query: Query, working: Array) -> Array:
    """Cases such as the reliability at time 0, which no parameter changes."""
    if query.kind in ("quantile", "mean"):
        return np.isinf(query.at)
    return ~np.isfinite(working)
