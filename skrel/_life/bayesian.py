"""Posterior-predictive curves and credible limits, from a quadrature rule for the posterior."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.interpolate import make_interp_spline

from .._data.checks import Array
from .._data.observations import Observations
from .._numerics.families import WEIBULL
from .._numerics.odds import Link, Odds
from .._numerics.quadrature import Grid, grid_quantiles
from .._numerics.tools import BLOCK, chunks, log_probability, log_sum_exp, quiet, solve_increasing
from .._numerics.weibull_posterior import WeibullPosterior
from .curves import Curves, LocationScaleCurves
from .model import N_DRAWS, ParametricModel, Query, Request

#: Maps the curves at the nodes, their (cases, nodes) log weights and the cases to one value for each.
Average = Callable[[Curves, Array, Query], Array]


class BayesianModel(ParametricModel):
    """Surviving to an age is itself evidence, so the predictive life given an age reweights the posterior."""

    @property
    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def updated(self, data: Observations) -> tuple[Grid, float]:
        """The rule for the posterior after more data, and their log predictive probability."""

    @abstractmethod
    def credible(self, query: Query, probabilities: Array) -> Array:
        """Posterior quantiles of a quantity, of shape (probabilities, cases)."""

    def limits(self, query: Query, request: Request) -> Array:
        require_credible(request)
        return self.credible(query, request.probabilities)

    @quiet
    def estimate(self, query: Query) -> Array:
        """Each case costs a pass over the rule, so thousands on one curve are interpolated if that checks out."""
        logged = query.kind == "quantile"
        x = query.at if logged else np.log(query.at)
        if len(x) > 1000 and (query.age is None or not np.ptp(query.age)) and 0 < np.ptp(x) < np.inf:
            knots = np.linspace(x.min(), x.max(), 401)
            values = self._exact(query.take(np.zeros(len(knots), int))._replace(at=knots if logged else np.exp(knots)))
            values = np.log(values) if logged else values
            if (
                np.isfinite(values).all()
                and np.abs(make_interp_spline(knots[::2], values[::2], 7)(knots) - values).max() < 1e-7
            ):
                values = make_interp_spline(knots, values, 7)(x)
                return np.exp(values) if logged else values
        return self._exact(query)

    def _exact(self, query: Query) -> Array:
        age = np.zeros(len(query.at)) if query.age is None else query.age
        if query.kind == "mean":
            return self.credible(query, np.array([0.5]))[0]
        if query.kind == "quantile":
            return self._among_survivors(age, query, _predictive_quantile)[1]
        if query.kind == "log_hazard":
            return self._among_survivors(age + query.at, query, _log_average)[1]
        start, log_gain = self._among_survivors(age, query, _predictive_log_gain)
        # A very small reliability comes from parameters that the rule may not reach.
        far = np.flatnonzero((log_gain > 2) & (query.at < np.inf))
        end = self._among_survivors((age + query.at)[far], query.take(far), lambda _, weights, __: weights[:, 0])[0]
        log_gain[far] = np.log(start[far] - end)
        return log_gain

    def _among_survivors(self, age: Array, query: Query, average: Average) -> tuple[Array, Array]:
        """The log probability of reaching each age, and an average over the posterior given that."""
        results, pending = np.empty((2, len(age))), np.argsort(age)
        grid, moved = self.grid, False
        while len(pending):
            curves, at_edge = (self.curves(grid.points[None], np.zeros((1, 1), int)), np.zeros(len(pending), bool))
            for part in chunks(len(pending), len(grid.points), BLOCK):
                cases = pending[part]
                weights = grid.log_weight[None]
                if age[cases].any():
                    weights = weights - np.exp(curves.log_gain(None, np.minimum(age[cases, None], 1e300)))
                total = log_sum_exp(weights)
                weights = weights - total[:, None]
                results[0, cases], results[1, cases] = (total, average(curves, weights, query.take(cases).column))
                at_edge[part] = np.exp(weights[:, grid.edge]).sum(1) > 1e-8
            at_edge[0] &= not moved
            pending = pending[at_edge & (age[pending] > 0) & (age[pending] < 1e300)]
            if len(pending):  # move the rule to where the survivors of the next age have their parameters
                survivor = age[pending[:1]]
                (grid, log_share), moved = self.updated(Observations(survivor, np.zeros(1, bool))), True
                gain = np.exp(self.curves(grid.points, np.zeros(1, int)).log_gain(None, survivor))
                grid = grid._replace(log_weight=grid.log_weight + log_share + gain)
        return results[0], results[1]


def require_credible(request: Request) -> None:
    if request.method != "auto":
        raise ValueError(f"A Bayesian model has credible bounds, not {request.method} ones. Use method='auto'.")


def _log_average(curves: Curves, weights: Array, cases: Query) -> Array:
    return log_sum_exp(np.where(weights > -np.inf, weights + cases.on(curves), -np.inf))


def _predictive_log_gain(curves: Curves, weights: Array, cases: Query) -> Array:
    log_gain = curves.log_gain(cases.age, cases.at)
    share, gain = np.exp(weights), np.exp(log_gain)
    failed = (share * -np.expm1(-gain)).sum(1)
    result = np.log(-np.log1p(-failed))
    if (late := failed > 0.999).any():
        result[late] = np.log(-log_sum_exp((weights - gain)[late]))
    if (early := failed < 1e-290).any():
        result[early] = log_sum_exp((weights + log_probability(log_gain))[early])
    return result


def _predictive_quantile(curves: Curves, weights: Array, cases: Query) -> Array:
    """It lies between the least and the greatest of the nodes' own quantiles."""
    ends = np.where(weights > -30, np.clip(np.log(cases.on(curves)), -700, 700), np.nan)
    level = np.clip(cases.at[:, 0], -700, 700)

    def miss(log_time: Array) -> Array:
        return _predictive_log_gain(curves, weights, cases._replace(at=np.exp(log_time)[:, None])) - level

    log_time = solve_increasing(miss, np.fmin.reduce(ends, 1) - 1e-9, np.fmax.reduce(ends, 1) + 1e-9, 1e-12)
    return np.exp(np.where(np.isinf(cases.at[:, 0]), cases.at[:, 0], np.where(log_time > 699, np.inf, log_time)))


class WeibullBayesModel(BayesianModel):
    """Its points are (log shape, log scale)."""

    def __init__(self, posterior: WeibullPosterior) -> None:
        self.posterior, self.oldest = posterior, posterior.data.oldest

    @property
    def grid(self) -> Grid:
        return self.posterior.grid

    def curves(self, points: Array, row: Array) -> Curves:
        return LocationScaleCurves(WEIBULL, points[..., 1], np.exp(-points[..., 0]))

    def updated(self, data: Observations) -> tuple[Grid, float]:
        after = WeibullPosterior(self.posterior.prior, self.posterior.data.joined(data))
        return after.grid, after.log_evidence - self.posterior.log_evidence

    def draws(self, rng: np.random.Generator) -> Array:
        below = np.cumsum(np.exp(self.grid.log_weight))
        return self.grid.points[
            np.searchsorted(below, below[-1] * (np.arange(N_DRAWS) + rng.random(N_DRAWS)) / N_DRAWS)
        ]

    @quiet
    def credible(self, query: Query, probabilities: Array) -> Array:
        u, v, log_mass = self.posterior.fine_table
        logged = query.kind in ("quantile", "mean")

        def quantiles(values: Array, _: slice) -> Array:
            values = np.log(values) if logged else values
            return grid_quantiles(values.reshape(-1, *v.shape), np.exp(log_mass), probabilities)

        found = self.reduce_over(np.c_[np.repeat(u, v.shape[1]), v.ravel()], query, quantiles)
        return np.exp(found) if logged else found


class OddsModel(BayesianModel):
    """Lives, or surge peaks, whose one unknown is x = log Q. Every quantity is monotone in it."""

    def __init__(self, odds: Odds, link: Link, oldest: float = np.inf) -> None:
        self.odds, self.link, self.oldest = odds, link, oldest

    @property
    def grid(self) -> Grid:
        return self.odds.grid

    def curves(self, points: Array, row: Array) -> Curves:
        return LocationScaleCurves(self.link.family, self.link.mu(points[..., 0]), np.array(1 / self.link.power))

    def updated(self, data: Observations) -> tuple[Grid, float]:
        after = self.odds.given(self.link, data)
        return after.grid, after.log_total - self.odds.log_total

    def draws(self, rng: np.random.Generator) -> Array:
        return self.odds.ppf((np.arange(N_DRAWS) + 0.5) / N_DRAWS)[:, None]

    def credible(self, query: Query, probabilities: Array) -> Array:
        rising = (query.kind in ("log_gain", "log_hazard")) == (self.link.sign > 0)
        points = self.odds.ppf(probabilities if rising else 1 - probabilities)[:, None]
        return self.reduce_over(points, query, lambda values, _: values.T).reshape(len(probabilities), -1)
