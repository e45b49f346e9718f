"""The life models of a location-scale fit: with any covariates, and with a known shape and no failures."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import special

from ..._data.observations import Observations
from ..._data.types import Array
from ..._life.contract import ParametricModel, Query, Request, Scenarios, make_request
from ..._life.curves import LocationScaleCurves, TransformedCurves
from ..._life.maximum_likelihood import MaximumLikelihoodModel
from ..._numerics.arrays import log_sum_exp, quiet
from ..._numerics.families import Family
from ..._numerics.region import LikelihoodRegion
from ..._numerics.signed_root import Correction, bayesian_log_q, frequentist_log_q
from ..._numerics.solvers import solve_increasing
from ..._posterior.sample import InverseTransform, Posterior, Sample, Sampling
from .fit import LocationScaleFit

#: With this many failures for each parameter, a region at any usual level is bounded, and r* differs little from r.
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
        self._known_offsets = np.full(len(self.origin), np.nan)

    @property
    def description(self) -> str:
        return f"{self.fit.family.name}{'' if self.design is None else ' regression'}, by maximum likelihood"

    def projection(self, row: Array) -> Array | None:
        if self.design is None:
            return None
        projection = np.zeros((*row.shape, 2, len(self.centre)))
        projection[..., 0, :-1] = self.design[row]
        projection[..., 1, -1] = 1
        return projection

    def curves(self, points: Array, row: Array) -> TransformedCurves:
        """As through the projection, which would take an array for each pair of a row and a point."""
        return self._curves_at(self._gamma(points, row), points[..., -1], row)

    def _gamma(self, points: Array, row: Array) -> Array:
        return points[..., 0] if self.design is None else np.einsum("...p,...p", self.design[row], points[..., :-1])

    def local_curves(self, local: Array, row: Array) -> TransformedCurves:
        return self._curves_at(local[..., 0], local[..., 1], row)

    def _curves_at(self, gamma: Array, log_tau: Array, row: Array) -> TransformedCurves:
        sigma = self.fit.unit * np.exp(-log_tau)
        return LocationScaleCurves(self.fit.family, self.origin[row] + sigma * gamma, sigma)

    @property
    def _has_few_failures(self) -> bool:
        return self.fit.data.n_failures < _MANY * len(self.centre)

    def outlying_points(self, radius: float, calibrated: bool) -> list[Array]:
        fit = self.fit
        may_be_unbounded = fit.data.entry is not None or not fit.data.exact.any()
        if not (may_be_unbounded and fit.free.sum() > 1 and self._has_few_failures):
            return []
        sets = [fit.region.boundary_points(radius, fit.log_likelihood_at.values)]
        # r* belongs to the piece of the region that holds the estimate, and keeps its tails without the others.
        if not calibrated and len(distant := fit.threshold_points(radius)):
            sets.append(distant)
        return sets

    @cached_property
    @quiet
    def calibration(self) -> tuple[LikelihoodRegion, Correction]:
        """Where the flat prior serves, its power of tau moves into the likelihood, as in restricted maximum likelihood.

        With many coefficients the plain maximum is far from the posterior, and a correction from there is poor.
        """
        fit = self.fit
        if fit.needs_frequentist_r_star:
            return fit.region, partial(frequentist_log_q, fit.region, fit.canonical)
        exact_failures = fit.data.weights @ fit.data.exact  # only these bring such a power
        slope = np.zeros(len(self.centre))
        slope[-1] = -np.clip(fit.log_prior.n_fitted, 0, max(exact_failures - 1, 0)) * fit.free[-1]
        if slope.any() and (restricted := fit.region.tilted(slope)) is not None:
            return restricted, partial(bayesian_log_q, restricted, partial(_less_tilt, fit.log_prior, slope))
        return super().calibration

    def draws(self, sampling: Sampling) -> Scenarios:
        """The posterior is right for the fleet's total, but makes an ordinary unit too safe. One alone can be moved."""
        if not (sampling.row_by_row and self.fit.needs_frequentist_r_star and self._has_few_failures):
            return super().draws(sampling)
        sample = self.posterior.sample(sampling)

        def curves_at(row: Array, which: Array) -> TransformedCurves:
            points = sample.points[which]
            return self._curves_at(self._gamma(points, row) + self._offsets(row), points[..., -1], row)

        return Scenarios(curves_at, sample.weight, self.cost)

    @quiet
    def _offsets(self, row: Array) -> Array:
        """The change in gamma that centres a row's draws on its own bounds, at a typical failure's age.

        It changes little with the level. At 90% the draws place the tails well, and the bounds are seldom infinite.
        """
        new = np.unique(row[np.isnan(self._known_offsets[row])])
        if len(new):
            data = self.fit.data
            age = np.average(data.last_seen, weights=data.weights * data.failed)
            query = Query("log_cumhaz", new, None, np.full(len(new), age))
            request = make_request(0.9)
            draws = self.scenarios(self._plain_sample)
            drawn = draws.reduce(query, lambda values, _: np.quantile(values, request.probabilities, axis=1))
            z_at = self.fit.family.standard.z_at
            offsets = (z_at(drawn) - z_at(self.limits(query, request))).mean(0)
            self._known_offsets[new] = np.where(np.isfinite(offsets), offsets, 0)
        return self._known_offsets[row]

    @cached_property
    def _plain_sample(self) -> Sample:
        return self.posterior.sample(Sampling.plain(np.random.default_rng(0)))

    def is_convex(self, query: Query) -> bool:
        # Without truncation the region is convex in (gamma, tau), where these have flat contours.
        flat = query.kind in ("log_cumhaz", "quantile", "parameter") and query.age is None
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

    @property
    def description(self) -> str:
        return f"{self.family.name}, from no failures"

    def curves(self, points: Array, row: Array) -> TransformedCurves:
        return LocationScaleCurves(self.family, points[..., 0] + 0.0 * row, np.array(self.sigma))

    @quiet
    def _mu_expecting(self, failures: Array) -> Array:
        """The mu at which the units' cumulative hazards add up to each number of failures."""
        data = self.data
        top = self.family.axis(np.array(self.oldest))
        late = data.entries > 0

        def shortfall(shift: Array) -> Array:
            curves = self.curves((top + self.sigma * shift)[:, None, None], np.zeros(1))
            cumhazes = np.where(
                late, curves.log_cumhaz(data.entries, data.lower - data.entries), curves.log_cumhaz(None, data.lower)
            )
            return np.log(failures) - log_sum_exp(cumhazes + np.log(data.weights))

        return top + self.sigma * solve_increasing(
            shortfall, np.full(len(failures), -60), np.full(len(failures), 200), 1e-13
        )

    def _at_scores(self, scores: Array) -> Array:
        """Each score is that of the chance of seeing no failure."""
        log_failures = np.log(-special.log_ndtr(scores[:, 0]))
        knots = np.linspace(log_failures.min(), log_failures.max(), 49)
        return np.interp(log_failures, knots, self._mu_expecting(np.exp(knots)))[:, None]

    @property
    def posterior(self) -> Posterior:
        return InverseTransform(self._at_scores, 1)

    def limits(self, query: Query, request: Request) -> Array:
        points = np.array([[np.inf], self._mu_expecting(-np.log1p([-request.confidence]))])
        ends = self.scenarios(Sample.of(points)).reduce(query, lambda values, _: np.sort(values, axis=1).T)
        return ends[(request.signs + 1) // 2]
