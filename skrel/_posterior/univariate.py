"""The grid for one parameter, whose density may end abruptly, and a SciPy-style distribution on it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._data.checks import as_generator
from .._data.types import Array, Seed
from .._numerics.arrays import quiet
from .._numerics.quadrature import LogDensity, Span
from .axis import Tolerance, edge_scores, refined_masses
from .grid import Conditional, Density, Grid, integrate
from .sample import LogLikelihood, Posterior, Quantity, Sample, Sampling, Update

#: Beyond this logit, a point cannot be told from the end of its range.
_LAST_LOGIT = 36.0
#: Each cell is cut into this many for the distribution function, which is then good to about 1e-7.
_FINER = 32


@dataclass(frozen=True, eq=False)
class _InLogit(Density):
    """In the logit of the share of its range, a density falls away smoothly even if it jumps or soars at an end."""

    log_density: LogDensity
    span: Span
    bracket: Array

    tolerance = Tolerance(spacing=0.1, depth=50, aliasing=1e-5)
    size = 512

    def points(self, outer: tuple[Array, ...], inner: Array) -> Array:
        return self.value_at(inner)[..., None]

    def value_at(self, logit: Array) -> Array:
        return self.span.low + (self.span.high - self.span.low) * special.expit(logit)

    def conditional(self) -> Conditional:  # type: ignore[override]
        def log_density(logit: Array) -> Array:
            log_slope = np.log(self.span.high - self.span.low) + special.log_expit(logit) + special.log_expit(-logit)
            return self.log_density(self.value_at(logit)) + log_slope

        logits = special.logit(np.clip((self.bracket - self.span.low) / (self.span.high - self.span.low), 0, 1))
        ends = [-_LAST_LOGIT, _LAST_LOGIT]
        return Conditional(log_density, np.unique(np.r_[ends, logits].clip(*ends)).tolist(), is_open=False)


@dataclass(frozen=True, eq=False)
class Univariate(Posterior):
    """A density that is known up to a factor, wherever it lies within its limits. Quantities must be monotone in it."""

    log_density: LogDensity
    bracket: Array  #: its limits, and between them any values that keep narrow peaks apart
    exact_ppf: LogDensity | None = None  #: where the quantiles have a closed form

    @cached_property
    @quiet
    def span(self) -> Span:
        return Conditional(self.log_density, self.bracket.tolist(), is_open=False).locate((), _InLogit.tolerance.depth)

    @property
    def _in_logit(self) -> _InLogit:
        return _InLogit(self.log_density, self.span, self.bracket)

    @cached_property
    def grid(self) -> Grid:
        return integrate(self._in_logit)

    @property
    def rule(self) -> Sample:
        return self.grid.rule

    def updated(self, log_likelihood: LogLikelihood) -> Update:
        after = Univariate(lambda x: self.log_density(x) + log_likelihood(x[..., None]), self.bracket)
        # A prior that jumps fails the grid's check with or without more data, and is still good to 1e-3.
        is_resolved = after.grid.converged or not self.grid.converged
        return Update(after, after.grid.log_evidence - self.grid.log_evidence, is_resolved)

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Logits, and their normal scores."""
        scores = edge_scores(refined_masses(self.grid.log_mass, _FINER))
        return self.grid.inner.at(np.arange(len(scores)) / _FINER), scores

    @quiet
    def cdf(self, x: Array) -> Array:
        share = np.clip((x - self.span.low) / (self.span.high - self.span.low), 0, 1)
        return special.ndtr(np.interp(special.logit(share), *self._table, left=-np.inf))

    @quiet
    def ppf(self, p: Array) -> Array:
        if self.exact_ppf is not None:
            return self.exact_ppf(p)
        logits, scores = self._table
        return self._in_logit.value_at(np.interp(special.ndtri(p), scores, logits))

    def sample(self, sampling: Sampling) -> Sample:
        return sampling.through(lambda scores: self.ppf(special.ndtr(scores)), 1)

    @quiet
    def quantiles(self, quantity: Quantity, probabilities: Array) -> Array:
        """The quantity at the parameter's own quantile, or at the opposite one if it falls."""
        points = self.ppf(np.r_[probabilities, 1 - probabilities])[:, None]
        pairs = quantity.at(points, np.arange(quantity.n_cases)).T.reshape(2, len(probabilities), -1)
        return np.where(probabilities[:, None] < 0.5, pairs.min(0), pairs.max(0))


class TabulatedDistribution:
    """The usual methods of a frozen SciPy distribution, by quadrature."""

    def __init__(self, density: Univariate, ends: tuple[float, float]) -> None:
        self._density = density
        self._ends = ends

    def _inward(self, x: Array) -> tuple[Array, Array | float]:
        """The variable in which the density is held, and the log of its derivative."""
        return x, 0.0

    def _outward(self, x: Array) -> Array:
        return x

    def support(self) -> tuple[float, float]:
        return self._ends

    @quiet
    def logpdf(self, x: ArrayLike) -> Any:
        x = np.asarray(x, float)
        inner, log_slope = self._inward(x)
        value = self._density.log_density(inner) + log_slope - self._density.grid.log_evidence
        is_outside = (x < self._ends[0]) | (x > self._ends[1]) | (np.isnan(value) & ~np.isnan(x))
        return np.where(is_outside, -np.inf, value)[()]

    def pdf(self, x: ArrayLike) -> Any:
        return np.exp(self.logpdf(x))

    @quiet
    def cdf(self, x: ArrayLike) -> Any:
        return self._density.cdf(self._inward(np.clip(x, *self._ends))[0])[()]

    def sf(self, x: ArrayLike) -> Any:
        return 1 - self.cdf(x)

    def ppf(self, q: ArrayLike) -> Any:
        q = np.asarray(q, float)
        inside = self._outward(self._density.ppf(q))
        return np.select([(q > 0) & (q < 1), q == 0, q == 1], [inside, *self._ends], np.nan)[()]

    def isf(self, q: ArrayLike) -> Any:
        return self.ppf(1 - np.asarray(q, float))

    def interval(self, confidence: float) -> tuple[float, float]:
        return self.ppf((1 - confidence) / 2), self.ppf((1 + confidence) / 2)

    def median(self) -> float:
        return self.ppf(0.5)

    def rvs(self, size: Any = None, random_state: Seed = None) -> Any:
        return self.ppf(as_generator(random_state).random(size))

    def _about(self, centre: float, order: float) -> float:
        rule = self._density.rule
        return float(rule.weight @ (self._outward(rule.points[:, 0]) - centre) ** order)

    def moment(self, order: float) -> float:
        return self._about(0, order)

    def mean(self) -> float:
        return self.moment(1)

    def var(self) -> float:
        return self._about(self.mean(), 2)

    def std(self) -> float:
        return float(np.sqrt(self.var()))
