"""Wald, likelihood-ratio and bootstrap limits for any maximum-likelihood fit."""

from abc import abstractmethod
from typing import Protocol

import numpy as np
from scipy import special

from .._data.checks import as_generator
from .._data.observations import Observations
from .._data.types import Array
from .._numerics.arrays import chunks, quiet
from .._numerics.differences import Derivatives, differentiate
from .._numerics.region import LikelihoodRegion
from .bootstrap import percentile_limits, refit_resamples, require_two_failures, widened
from .contract import Query, Request
from .curves import TransformedCurves
from .parametric import N_DRAWS, ParametricModel


class Fit(Protocol):
    """A maximum of a likelihood."""

    point: Array
    covariance: Array

    @property
    def data(self) -> Observations: ...

    @property
    def region(self) -> LikelihoodRegion: ...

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

    def curves(self, points: Array, row: Array) -> TransformedCurves:
        projection = self.projection(row)
        local = points if projection is None else np.einsum("...kp,...p->...k", projection, points)
        return self.local_curves(local, row)

    def drawn_points(self, rng: np.random.Generator) -> Array:
        return self.fit.region.draw(N_DRAWS, rng)

    @quiet
    def limits(self, query: Query, request: Request) -> Array:
        if request.method == "bootstrap":
            require_two_failures(self.fit.data)
            rng = as_generator(request.random_state)
            points = refit_resamples(self.fit.refit, self.fit.data, request.n_resamples, rng)
            return percentile_limits(self, widened(points, self.fit.region), query, request)
        radius = float(special.ndtri(request.confidence))
        signs = request.signs if radius >= 0 else -request.signs
        limits = np.empty((len(signs), len(query.at)))
        for part in chunks(len(query.at), self.cost * len(self.centre) ** 2 * (64 if query.kind == "mean" else 4)):
            if request.method == "wald" or abs(radius) < 1e-3:
                limits[:, part] = self._wald(query.take(part), signs[:, None], abs(radius))
            else:
                cases = query.take(np.tile(np.arange(part.start, part.stop), len(signs)))
                found = self.search(cases, np.repeat(signs, part.stop - part.start), abs(radius))[0]
                limits[:, part] = found.reshape(len(signs), -1)
        return limits

    @quiet
    def linearised(self, query: Query) -> tuple[Array, Array]:
        """The estimates on the working scale, and their gradients by the parameters."""
        return self._derivatives(query, np.tile(self.centre, (len(query.at), 1)))[:2]

    def _wald(self, query: Query, sign: Array, radius: float) -> Array:
        value, gradient = self.linearised(query)
        error = np.sqrt(np.einsum("bi,ij,bj->b", gradient, self.fit.covariance, gradient))
        limit = np.where(np.isfinite(error), value + sign * radius * error, sign * np.inf)
        return self._natural(query, np.where(_is_certain(query, value), value, limit))

    def search(self, query: Query, sign: Array, radius: float) -> tuple[Array, Array]:
        """The extremes of the quantities on a likelihood region, and the points at which they are met."""
        region = self.fit.region
        value, gradient = self.linearised(query)
        direction = gradient @ region.root
        error = np.sqrt((direction * direction).sum(1))
        cases = np.flatnonzero(~_is_certain(query, value) & (error != 0))
        points = np.tile(self.centre, (len(value), 1))
        if not len(cases):
            return self._natural(query, value), points
        usable = np.isfinite(error)  # it is not where the fitted mean is infinite
        origin = np.where(usable, value, 0)
        scale = sign / np.where(usable, error, 1)
        ahead = np.where(usable[:, None], direction * scale[:, None], np.eye(direction.shape[1])[0] * sign[:, None])
        starts = [region.stretch(radius * ahead[cases], 0.1)]
        if not self.is_convex(query):
            starts += [np.tile(corner, (len(cases), 1)) for corner in region.corners(radius)]

        def objective(at: Array, which: Array) -> Derivatives:
            chosen = cases[which]
            value, gradient, hessian = self._derivatives(query.take(chosen), at)
            factor = scale[chosen]
            return ((value - origin[chosen]) * factor, gradient * factor[:, None], hessian * factor[:, None, None])

        heights, ends = region.highest(objective, radius, np.array(starts))
        value[cases] = origin[cases] + heights / scale[cases]
        points[cases] = region.points(ends)
        return self._natural(query, value), points

    def _derivatives(self, query: Query, points: Array) -> Derivatives:
        cases = query.column
        projection = self.projection(query.row)

        def working(local: Array) -> Array:
            curves = self.local_curves(local, cases.row)
            value = cases.on(curves)
            if query.kind == "log_gain":
                return curves.standard.z_at(value)
            return np.log(value) if _is_logged(query, curves) else value

        if projection is None:
            return differentiate(working, points)
        value, gradient, hessian = differentiate(working, np.einsum("bkp,bp->bk", projection, points))
        return value, np.einsum("bkp,bk->bp", projection, gradient), projection.mT @ hessian @ projection

    def _natural(self, query: Query, working: Array) -> Array:
        curves = self.curves(self.centre, query.row[:1])
        if query.kind == "log_gain":
            return curves.standard.log_hazard_sum(working)
        if not _is_logged(query, curves):
            return working
        # A search that ends at the edge of the floating-point range has found no limit.
        return np.exp(np.where(np.abs(working) > 700, np.inf * working, working))


def _is_logged(query: Query, curves: TransformedCurves) -> bool:
    return query.kind in ("quantile", "mean") and (curves.positive or query.age is not None)


def _is_certain(query: Query, working: Array) -> Array:
    """Cases such as the reliability at time 0, which no parameter changes."""
    if query.kind in ("quantile", "mean"):
        return np.isinf(query.at)
    return ~np.isfinite(working)
