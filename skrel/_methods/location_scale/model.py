"""The life models of the four location-scale families."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from ..._data.observations import Observations
from ..._data.types import Array
from ..._life.contract import Query, Request
from ..._life.curves import TransformedCurves
from ..._life.maximum_likelihood import MaximumLikelihoodModel
from ..._life.parametric import N_DRAWS, ParametricModel
from ..._numerics.arrays import quiet
from ..._numerics.families import Family
from ..._numerics.logs import log_sum_exp
from ..._numerics.region import FAR, LikelihoodRegion
from ..._numerics.roots import solve_increasing
from .curves import LocationScaleCurves
from .fit import LocationScaleFit

#: With this many failures for each parameter, a region at any usual level is bounded.
_MANY = 30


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

    def landmarks(self, radius: float) -> Array | None:
        fit = self.fit
        may_be_unbounded = fit.data.entry is not None or not fit.data.exact.any()
        if not (may_be_unbounded and fit.free.sum() > 1 and fit.data.n_failures < _MANY * len(self.centre)):
            return None
        return fit.region.landmarks(radius, fit.log_likelihood_at.values)

    @cached_property
    @quiet
    def calibration(self) -> tuple[LikelihoodRegion, Callable[[Array], Array]]:
        """The flat prior's power of tau moves into the likelihood, as in restricted maximum likelihood.

        With many coefficients the plain maximum is far from the posterior, and a correction from there is poor.
        Late entry and inspections can leave the likelihood level as tau falls, and then it has to stay plain.
        """
        fit = self.fit
        prior = fit.log_prior
        if fit.free[-1] and fit.data.entry is None and fit.data.exact.any():
            exact_failures = fit.data.weights @ fit.data.exact
            slope = np.zeros(len(self.centre))
            slope[-1] = -np.clip(prior.n_fitted * (1 - prior.dated_share), 0, max(exact_failures - 1, 0))
            if (region := fit.region.tilted(slope)) is not None:
                return region, partial(_less_tilt, prior, slope)
        return fit.region, prior

    @cached_property
    def is_unbounded(self) -> bool:
        """Whether the likelihood region at 99% runs off to a limit of the parameters."""
        landmarks = self.landmarks(float(special.ndtri(0.995)))
        return landmarks is not None and bool((np.abs(landmarks - self.centre) > 0.7 * FAR).any())

    def calibrated_limits(self, query: Query, signs: Array, radius: float) -> Array:
        """r* corrects by the curvature at a bound, which on an unbounded region can mean nothing.

        There, one region serves every quantity. Its deviance is enlarged as Bartlett's correction would a regression's.
        """
        if not self.is_unbounded:
            return super().calibrated_limits(query, signs, radius)
        prior = self.fit.log_prior
        enlargement = np.sqrt(1 + (prior.n_fitted + 1) / (2 * max(self.fit.data.n_failures, 1)))
        return self.likelihood_limits(query, signs, radius * prior.widening * enlargement)

    def is_convex(self, query: Query) -> bool:
        # Without truncation the region is convex in (gamma, tau), where these have flat contours.
        flat = query.kind in ("log_gain", "quantile", "parameter") and query.age is None
        return not self.fit.free[-1] or (flat and self.fit.data.entry is None and not self.fit.ridge)


def _less_tilt(log_prior: Callable[[Array], Array], slope: Array, points: Array) -> Array:
    return log_prior(points) - points @ slope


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
