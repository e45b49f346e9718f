"""The posterior of a Weibull's shape and scale, by nested quadrature in u = log shape and v = log scale.

At a given shape the likelihood of all but interval rows needs one sum over the data, whatever the scale.
So the grid has a row for each shape, and each row follows the scale to wherever it lies for that shape.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._data.checks import Array
from .._data.observations import Observations
from ..exceptions import NotEstimableError
from .entropy import PositiveNormal
from .quadrature import Grid, LogDensity, Span, finite_or_none, gauss_panels, locate, stretched
from .tools import chunks, condense, log_probability, log_sum_exp, quiet

_DEPTH = 30  # the grid reaches to where the density is exp(-30) of its top
_LOG_SHAPES = (-45.0, 14.0)
#: The weak prior: log shape is normal with this mean and a standard deviation of 1, and log scale is flat.
WEAK_LOG_SHAPE = np.log(1.5)


class WeibullPrior(NamedTuple):
    shape: PositiveNormal
    scale: PositiveNormal


class _Table(NamedTuple):
    u: Array  #: (rows,)
    v: Array  #: (rows, columns)
    log_mass: Array


@dataclass
class _AtShapes:
    """The log-likelihood as a function of v, for each of some shapes."""

    shape: Array
    top: float  #: the log of the oldest age, from which v is counted to keep the powers in range
    constant: Array
    exact: float
    log_exposure: Array
    intervals: list[tuple[Array, Array]]  #: for each shape, the log gains at v = top and their weights

    def __call__(self, v: Array) -> Array:
        z = self.shape[:, None] * (self.top - v.reshape(len(v), -1))
        value = self.constant[:, None] + self.exact * z - np.exp(self.log_exposure[:, None] + z)
        for row, (gains, weight) in enumerate(self.intervals):
            for part in chunks(len(gains), z.shape[1]):
                value[row] += weight[part] @ log_probability(gains[part, None] + z[row])
        return value.reshape(v.shape)


class WeibullPosterior:
    """`prior` None is the weak prior. Raises NotEstimableError if the posterior is not proper."""

    @quiet
    def __init__(self, prior: WeibullPrior | None, data: Observations) -> None:
        self.prior, self.data = prior, data
        self._top = float(np.log(data.oldest or 1.0))
        watched, exact = data.take(data.lower > data.entries), data.take(data.exact)
        self._watched = self._log_spans(watched.entries, watched.lower, watched.weights)
        self._exact = exact.n_units, float(exact.weights @ (np.log(exact.lower) - self._top))
        self._intervals = None
        if data.upper is not None and (inexact := data.failed & ~data.exact).any():
            spans = Observations(data.lower, data.failed, data.upper, None, data.weight).take(inexact).merged()[0]
            self._intervals = self._log_spans(spans.lower, spans.uppers, spans.weights)
        if prior is None and not (data.failed.any() and len(watched)):
            cause = "no failures" if len(watched) else "no unit known to have worked for any time"
            raise NotEstimableError(f"With {cause}, the weak prior leaves the scale unbounded. Give a MomentPrior.")

        span = locate(self._rough_marginal, np.array(_LOG_SHAPES[0]), np.array(_LOG_SHAPES[1]), _DEPTH)
        if span.high >= _LOG_SHAPES[1] or not np.isfinite(span.log_mass):
            raise NotEstimableError(
                "The posterior of the shape runs beyond a million, because the failures are tied or nearly so. Give "
                "a MomentPrior for the shape, or record the ages as intervals with make_interval_target."
            )
        core = locate(self._rough_marginal, span.low, span.high, 4)
        self._shapes = span.low, span.high, (core.low + core.high) / 2, (core.high - core.low) / 3
        self.table = self._converged_table()
        self.log_evidence = float(log_sum_exp(self.table.log_mass.ravel()))

    def _log_spans(self, start: Array, end: Array, weight: Array) -> tuple[Array, Array, Array]:
        return np.log(end) - self._top, np.log1p((end - start) / start), weight

    def at_shapes(self, u: Array) -> _AtShapes:
        shape, (exact, log_times), (end, length, weight) = np.exp(u), self._exact, self._watched
        exposure, highest = np.zeros(len(u)), end.max(initial=-1e3)
        for part in chunks(len(end), len(u)):
            powers = np.exp(shape[:, None] * (end[part] - highest))
            if self.data.entry is not None:
                powers *= -np.expm1(-shape[:, None] * length[part])
            exposure += powers @ weight[part]
        intervals = []
        if self._intervals is not None:
            end, length, weight = self._intervals
            for power in shape:
                gains = power * end + np.log(-np.expm1(-power * length))
                intervals.append(condense(gains, weight, 0.1) if len(gains) > 300 else (gains, weight))
        constant = exact * (u - self._top) + (shape - 1) * log_times
        return _AtShapes(shape, self._top, constant, exact, np.log(exposure) + shape * highest, intervals)

    def _conditional(self, u: Array) -> tuple[LogDensity, Span]:
        """The joint log density as a function of v, and where that has its mass for each shape."""
        likelihood, prior = self.at_shapes(u), self.prior
        if prior is None:
            likelihood.constant -= (u - WEAK_LOG_SHAPE) ** 2 / 2
            failures, shape = self.data.n_failures, likelihood.shape
            low = self._top + (likelihood.log_exposure - np.log(2 * failures + 100)) / shape
            high = self._top + (np.log(self.data.n_units / failures) + 5 + 2 * _DEPTH / min(failures, 1)) / shape
            return likelihood, locate(likelihood, low, high, _DEPTH)
        likelihood.constant += prior.shape.log_density(likelihood.shape) + u

        def density(v: Array) -> Array:
            return likelihood(v) + prior.scale.log_density(np.exp(v)) + v

        # Data far below the prior can make a second peak, but only where the log prior is not concave.
        bend = np.log(prior.scale.mode / 2 or prior.scale.sigma / (2 + abs(prior.scale.cut)))
        ends = np.tile([min(bend, self._top) - 3 * _DEPTH, bend, max(bend, self._top) + _DEPTH], (len(u), 1))
        halves = locate(density, ends[:, :2], ends[:, 1:], _DEPTH)
        matters = halves.log_mass >= halves.log_mass.max(1, keepdims=True) - _DEPTH
        low = np.where(matters[:, 0], halves.low[:, 0], halves.low[:, 1])
        return density, Span(
            low, np.where(matters[:, 1], halves.high[:, 1], halves.high[:, 0]), log_sum_exp(halves.log_mass)
        )

    def _rough_marginal(self, u: Array) -> Array:
        return self._conditional(u)[1].log_mass

    def _scales(self, u: Array) -> tuple[LogDensity, tuple[Array, Array, Array, Array]]:
        density, span = self._conditional(u)
        core = locate(density, span.low, span.high, 4)
        return density, (span.low, span.high, (core.low + core.high) / 2, (core.high - core.low) / 3)

    def _converged_table(self) -> _Table:
        """Trapezoid rules, doubled in each direction until every other node alone gives the same answer."""
        rows = columns = 48
        while rows * columns < 1 << 21:
            u, log_step = stretched(*self._shapes, np.linspace(0, 1, rows + 1))
            density, scales = self._scales(u)
            v, log_steps = stretched(*scales, np.linspace(0, 1, columns + 1))
            log_mass = finite_or_none(density(v) + log_steps + log_step[:, None]) - np.log(rows * columns)
            mass = np.exp(log_mass - log_sum_exp(log_mass.ravel()))
            more_rows, more_columns = _ripple(mass.sum(1)) > 2e-6, _ripple(mass).sum() > 2e-6
            if not (more_rows or more_columns):
                return _Table(u, v, log_mass)
            rows, columns = (rows * (1 + int(more_rows and not more_columns)), columns * (1 + int(more_columns)))
        raise NotEstimableError(
            "The posterior has two narrow peaks, one near the data and one near the prior, and could not be "
            "integrated. Check that both are in the same time unit, and widen the prior."
        )

    @cached_property
    @quiet
    def fine_table(self) -> _Table:
        """A finer table for curves and bounds, whose columns run smoothly from row to row."""
        rows, columns = (size - 1 for size in self.table.v.shape)
        u, log_step = stretched(*self._shapes, np.linspace(0, 1, (rows := max(rows * 3 // 2, 80)) + 1))
        density, scales = self._scales(u)
        v, log_steps = stretched(*scales, np.linspace(0, 1, columns + 1))
        log_mass = finite_or_none(density(v) + log_steps)
        log_row = log_sum_exp(log_mass)
        share = np.exp(log_mass - log_row[:, None])
        mean = (share * v).sum(1)
        width = 2 * np.sqrt((share * (v - mean[:, None]) ** 2).sum(1))
        row_share = np.exp(log_row + log_step - log_sum_exp(log_row + log_step))
        matters = share * row_share[:, None] > np.exp(-_DEPTH - 3)
        z = ((v - mean[:, None]) / width[:, None])[matters]
        # Reliability falls over a change in v of 1 / shape, which the columns must also resolve.
        fall = np.sqrt(row_share @ (np.exp(u) * width) ** 2) * np.ptp(np.arcsinh(z))
        columns = int(np.clip(3 * fall, max(80, columns * 3 // 2), max(2000, 2 * columns)))
        v, log_steps = stretched(
            mean + z.min() * width, mean + z.max() * width, mean, width, np.linspace(0, 1, columns + 1)
        )
        log_mass = finite_or_none(density(v) + log_steps + log_step[:, None])
        return _Table(u, v, log_mass - log_sum_exp(log_mass.ravel()))

    @cached_property
    def grid(self) -> Grid:
        u, v, log_mass = self.fine_table
        kept = log_mass > -_DEPTH - 3
        inner = np.pad(kept[2:, 1:-1] & kept[:-2, 1:-1] & kept[1:-1, 2:] & kept[1:-1, :-2], 1)
        return Grid(np.c_[np.broadcast_to(u[:, None], v.shape)[kept], v[kept]], log_mass[kept], ~inner[kept])

    @quiet
    def probability(self, u_range: Array, v_range: Array) -> float:
        """Of a rectangle, by Gauss-Legendre rules that end at its sides."""
        u, log_weight = _clipped_rule(self._shapes, u_range, len(self.table.u) // 2)
        density, scales = self._scales(u)
        v, log_weights = _clipped_rule(scales, v_range, self.table.v.shape[1] // 3)
        return min(
            1.0, float(np.exp(finite_or_none(density(v) + log_weights + log_weight[:, None]) - self.log_evidence).sum())
        )


def _clipped_rule(layout: tuple[Array, ...], limits: Array, panels: int) -> tuple[Array, Array]:
    low, high, centre, width = layout
    low, high = np.clip(limits[0], low, high), np.clip(limits[1], low, high)
    nodes, log_weights = gauss_panels(stretched(low, high, centre, width, np.linspace(0, 1, panels + 1))[0])
    return nodes.reshape(*np.shape(low), -1), log_weights.reshape(*np.shape(low), -1)


def _ripple(mass: Array) -> Array:
    """How much of the masses oscillates near the highest frequency that the nodes can show."""
    position = np.arange(mass.shape[-1])
    return np.abs(mass @ np.exp(1j * np.pi * np.outer(position, [1, 0.95]))).max(-1)
