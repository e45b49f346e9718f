"""The life models of the four location-scale families."""

from functools import cached_property

import numpy as np
from scipy import special

from ..._data.observations import Observations
from ..._data.types import Array
from ..._life.contract import Query, Request
from ..._life.curves import TransformedCurves
from ..._life.maximum_likelihood import MaximumLikelihoodModel, for_each_sign, working_values
from ..._life.parametric import N_DRAWS, ParametricModel
from ..._numerics.arrays import chunks, quiet
from ..._numerics.families import Family
from ..._numerics.logs import log_sum_exp
from ..._numerics.roots import solve_increasing
from ..._numerics.slices import sliced_quantiles
from .curves import LocationScaleCurves
from .fit import LocationScaleFit
from .outline import trace_outline
from .posterior import RESOLUTIONS, SlicedPosterior


class LocationScaleModel(MaximumLikelihoodModel):
    """A fit, with the standardised design of shape (rows, columns) at which to predict."""

    fit: LocationScaleFit

    def __init__(self, fit: LocationScaleFit, design: Array | None = None) -> None:
        super().__init__(fit)
        self.design = design
        self.family = fit.family
        self.origin = fit.anchor if design is None else design @ fit.anchor
        self.cost = 1 if design is None else design.shape[1]

    def projection(self, row: Array) -> Array | None:
        if self.design is None:
            return None
        projection = np.zeros((*row.shape, 2, len(self.centre)))
        projection[..., 0, :-1] = self.design[row]
        projection[..., 1, -1] = 1
        return projection

    def local_curves(self, local: Array, row: Array) -> TransformedCurves:
        sigma = self.fit.unit * np.exp(-local[..., 1])
        return LocationScaleCurves(self.fit.family, self.origin[row] + sigma * local[..., 0], sigma)

    def is_convex(self, query: Query) -> bool:
        # Without truncation the region is convex in (gamma, tau), where these have flat contours.
        flat = query.kind in ("log_gain", "quantile", "parameter") and query.age is None
        return not self.fit.free[-1] or (flat and self.fit.data.entry is None and not self.fit.ridge)


class TwoParameterModel(LocationScaleModel):
    """A fit without covariates. With two parameters, the posterior is integrated and the region is traced whole."""

    @cached_property
    def posterior(self) -> SlicedPosterior:
        return SlicedPosterior(self.fit)

    def drawn_points(self, rng: np.random.Generator) -> Array:
        return self.posterior.draw(N_DRAWS, rng)

    def _working_at(self, query: Query, points: Array) -> Array:
        """Of shape (cases, *points.shape[:-1])."""
        cases = query.column
        values = working_values(cases, self.curves(points.reshape(1, -1, 2), cases.row))
        return values.reshape(-1, *points.shape[:-1])

    def calibrated_limits(self, query: Query, signs: Array, radius: float) -> Array:
        probabilities = special.ndtr(signs * radius)
        limits = np.empty((len(signs), len(query.at)))
        is_spread = (query.kind == "parameter") & (query.at == 1)
        if is_spread.any():
            log_sigma = np.log(self.fit.unit) - self.posterior.log_tau_quantiles(1 - probabilities)
            limits[:, is_spread] = log_sigma[:, None]
        pending = np.flatnonzero(~is_spread)
        for size in RESOLUTIONS:
            if len(pending):
                limits[:, pending], too_coarse = self._quantiles(query.take(pending), probabilities, size)
                pending = pending[too_coarse]
        return self.natural(query, limits)

    def _quantiles(self, query: Query, probabilities: Array, size: int) -> tuple[Array, Array]:
        points, weight = self.posterior.slices(size)
        if query.kind in ("log_gain", "log_hazard"):  # these fall as gamma rises
            points = points[:, ::-1]
        found = []
        for part in chunks(len(query.at), points.size):
            values = self._working_at(query.take(part), points)
            # Only a life that is too long to compute is NaN.
            found.append(sliced_quantiles(np.where(np.isnan(values), np.inf, values), weight, probabilities))
        quantiles, too_coarse = zip(*found)
        return np.concatenate(quantiles, axis=1), np.concatenate(too_coarse)

    def likelihood_limits(self, query: Query, signs: Array, radius: float) -> Array:
        """The best point of the outline, polished by a climb. Neither can lie outside the region."""
        fit = self.fit
        is_bounded = fit.data.entry is None and bool(fit.data.exact.any())
        if not fit.free[-1] or (is_bounded and self.is_convex(query)):
            return super().likelihood_limits(query, signs, radius)
        cases, sign = for_each_sign(query, signs)
        outline = trace_outline(fit, radius)
        heights = sign[:, None, None] * self._working_at(cases, outline.points)
        heights = np.where(np.isnan(heights), -np.inf, heights)
        best = heights.reshape(len(sign), -1).argmax(1)
        height = heights.max((1, 2))

        origin, gradient = self.linearised(cases)
        error = np.linalg.norm(gradient @ fit.region.root, axis=1)
        error = np.where((error > 0) & (error < np.inf), error, 1)
        origin = np.where(np.isfinite(origin), origin, 0)
        start = fit.region.whiten(outline.points.reshape(-1, 2)[best])
        summit = fit.region.highest(self.objective(cases, origin, sign / error), radius, start[None])
        height = np.where(summit.solved, np.maximum(height, sign * origin + error * summit.height), height)
        if outline.is_open:
            # On the last two slices, a quantity with a finite limit has reached it. One that still moves has none.
            last, before_last = heights[:, :2].max(2).T
            height = np.where((best < 2) & (last - before_last > 0.02 * np.minimum(error, 1)), np.inf, height)
        return self.natural(cases, sign * height).reshape(len(signs), -1)


class NoFailureModel(ParametricModel):
    """A fixed sigma and no failures, known for the Weibull as Weibayes. Its one parameter is mu.

    The estimate is infinite. The lower limit is the mu under which seeing no failure has probability
    1 - confidence, which for the Weibull is the chi-squared bound on two degrees of freedom.
    """

    family: Family

    def __init__(self, family: Family, data: Observations, sigma: float) -> None:
        self.family = family
        self.sigma = sigma
        self.centre = np.array([np.inf])
        self.oldest = data.oldest
        self.data = data.take(data.lower > data.entries).merged()[0]

    def curves(self, points: Array, row: Array) -> TransformedCurves:
        return LocationScaleCurves(self.family, points[..., 0] + 0.0 * row, np.array(self.sigma))

    @quiet
    def _mu_expecting(self, failures: Array) -> Array:
        """The mu at which the units' gains add up to each number of failures."""
        data = self.data
        top = self.family.axis(np.array(self.oldest))
        late = data.entries > 0

        def shortfall(shift: Array) -> Array:
            curves = self.curves((top + self.sigma * shift)[:, None, None], np.zeros(1))
            gains = np.where(
                late, curves.log_gain(data.entries, data.lower - data.entries), curves.log_gain(None, data.lower)
            )
            return np.log(failures) - log_sum_exp(gains + np.log(data.weights))

        return top + self.sigma * solve_increasing(
            shortfall, np.full(len(failures), -60), np.full(len(failures), 200), 1e-13
        )

    def drawn_points(self, rng: np.random.Generator) -> Array:
        log_failures = np.log(-np.log((np.arange(N_DRAWS) + 0.5) / N_DRAWS))
        knots = np.linspace(log_failures[-1], log_failures[0], 17)
        return np.interp(log_failures, knots, self._mu_expecting(np.exp(knots)))[:, None]

    def limits(self, query: Query, request: Request) -> Array:
        points = np.array([[np.inf], self._mu_expecting(-np.log1p([-request.confidence]))])
        ends = self.scenarios(points).reduce(query, lambda values, _: np.sort(values, axis=1).T)
        return ends[(request.signs + 1) // 2]
