"""The censored, truncated log-likelihood of a location-scale model, with analytic derivatives.

With y the time on the family's axis and x a row of the design (whose first entry is 1),

    z = tau * (y - x @ anchor) / unit - x @ gamma,    parameters = (gamma, tau).

z is linear in the parameters, so without truncation the log-likelihood is concave in them. `anchor` and
`unit` standardise the problem: a good choice puts gamma near 0 and tau near 1.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._data.checks import TIE
from ..._data.observations import Observations
from ..._data.types import Array
from ..._numerics.arrays import BLOCK, chunks, log_probability
from ..._numerics.families import Family
from ..._numerics.quadrature import condense
from ..._numerics.solvers import Derivatives

_NARROW = 1e-6  # an interval this short is a density times its width, and its differences would cancel


_WITH_WIDTH = ("interval", "truncated_interval")


class Block(NamedTuple):
    """Rows that contribute the same kind of term."""

    kind: str  #: exact, survivor, entry, left, interval, or truncated_interval for one that starts at entry
    slopes: Array  #: dz by d(parameters), of shape (parameters, rows)
    weight: Array
    rows: Array  #: positions in the data
    width: Array  #: of each interval on the standardised axis; empty for the other kinds


class CensoredLikelihood:
    """The log-likelihood at a batch of parameter vectors, optionally with other weights for each.

    `design` has shape (columns, rows), or is None for an intercept alone. `ridge` penalises the
    coefficients after the intercept, on the family's axis.
    """

    def __init__(
        self, family: Family, data: Observations, design: Array | None, anchor: Array, unit: float, ridge: float = 0
    ) -> None:
        self.standard = family.standard
        self.anchor = anchor
        self.unit = unit
        self.ridge = ridge
        self.blocks: list[Block] = []
        self.constant = 0.0  #: what turns densities of z into densities of time
        # A row has about four temporary values, beside its slopes.
        for part in chunks(len(data), len(anchor) + 4, 2 * BLOCK):
            self._add_rows(family, data.take(part), design, part)

    def _add_rows(self, family: Family, data: Observations, design: Array | None, part: slice) -> None:
        """Sort some rows into a block of each kind. `data` holds them alone, and they are this `part` of `design`."""
        unit = self.unit
        weight = data.weights
        origin = None if design is None else self.anchor @ design[:, part]

        def add(kind: str, chosen: Array, time: Array, width: Array | None = None) -> None:
            rows = np.flatnonzero(chosen)
            if not len(rows):
                return
            slopes = np.empty((len(self.anchor) + 1, len(rows)))
            slopes[:-1] = -1.0 if design is None else -design.take(part.start + rows, axis=1)
            slopes[-1] = (family.axis(time[rows]) - (self.anchor[0] if origin is None else origin[rows])) / unit
            widths = np.empty(0) if width is None else width[rows]
            self.blocks.append(Block(kind, slopes, weight[rows], part.start + rows, widths))

        exact = data.exact
        time = data.lower
        # Survival to an age is divided by survival to entry. Where they are one age both are left out, as the two
        # terms can be so large that their rounding would swamp the rest.
        watched = time > data.entries * (1 + TIE)
        known = np.flatnonzero(exact)
        self.constant -= float(weight[known] @ (np.log(unit) + (np.log(time[known]) if family.logged else 0 * known)))
        if data.upper is not None:
            inexact = data.failed & ~exact
            left = data.failed & (time == 0)
            span = data.upper - time
            width = (np.log1p(span / time) if family.logged else span) / unit
            narrow = inexact & ~left & (width < _NARROW)
            self.constant += float(weight[narrow] @ np.log(width[narrow]))
            add("left", left, data.upper)
            add("interval", inexact & ~left & ~narrow & watched, time, width)
            add("truncated_interval", inexact & ~left & ~narrow & ~watched, time, width)
            exact = exact | narrow
            time = np.where(narrow, time + span / 2, time)
        add("exact", exact, time)
        # A survivor at age 0 adds something only in a family that starts before 0.
        add("survivor", ~data.failed & (watched if family.logged else watched | (time == 0)), time)
        if data.entry is not None:
            add("entry", (watched | exact) & (data.entry > 0), data.entry)

    def condense(self, width: float = 0.03, fewest: int = 500) -> None:
        """Shrink a sample without covariates to bins of this width in z, for the many evaluations that bounds need.

        A kind of row with no more than `fewest` distinct values keeps them.
        """
        blocks = []
        for kind in {block.kind: None for block in self.blocks}:
            same = [block for block in self.blocks if block.kind == kind]
            axis = np.concatenate([b.slopes[-1] for b in same])
            weight = np.concatenate([b.weight for b in same])
            lengths = np.concatenate([block.width for block in same])
            if kind in _WITH_WIDTH:
                pairs, cell = np.unique(axis + 1j * lengths, return_inverse=True)
                axis = pairs.real
                lengths = pairs.imag
            else:
                axis, cell = np.unique(axis, return_inverse=True)
            weight = np.bincount(cell, weight)
            if kind not in _WITH_WIDTH and len(axis) > fewest:
                axis, weight = _condensed(axis, weight, width)
            blocks.append(Block(kind, np.stack([-np.ones(len(axis)), axis]), weight, np.empty(0, int), lengths))
        self.blocks = blocks

    def __call__(self, parameters: Array, weights: Array | None = None) -> Derivatives:
        """Value, gradient and Hessian at (batch, p) parameters. `weights` (batch, rows) replace the counts.

        The value leaves out `constant`, which would only add rounding to comparisons.
        """
        batch, size = parameters.shape
        value = np.zeros(batch)
        gradient = np.zeros((batch, size))
        hessian = np.zeros((batch, size, size))
        for block in self.blocks:
            for part in chunks(batch, block.slopes.size, 2 * BLOCK):
                weight = block.weight[None] if weights is None else weights[part].take(block.rows, axis=1)
                terms = self._block_terms(block, parameters[part], weight)
                value[part] += terms[0]
                gradient[part] += terms[1]
                hessian[part] += terms[2]
        if self.ridge:
            self._penalise(parameters, value, gradient, hessian)
        value[~(parameters[:, -1] > 0)] = -np.inf
        return value, gradient, hessian

    def values(self, parameters: Array) -> Array:
        """The value alone, which is several times cheaper."""
        tau = parameters[:, -1]
        total = np.zeros(len(parameters))
        for block in self.blocks:
            for part in chunks(len(parameters), len(block.weight), BLOCK):
                total[part] += self._row_values(block, parameters[part]) @ block.weight
            if block.kind == "exact":
                total += block.weight.sum() * np.log(tau)
        if self.ridge:
            coefficients = self.anchor[1:] + self.unit * parameters[:, 1:-1] / tau[:, None]
            total -= self.ridge * (coefficients**2).sum(1) / 2
        return total

    def _row_values(self, block: Block, parameters: Array) -> Array:
        z = parameters @ block.slopes
        if block.kind == "exact":
            return self.standard.density_terms(z)[0]
        if block.kind == "left":
            return log_probability(self.standard.log_cumhaz(z))
        if block.kind in _WITH_WIDTH:
            failing = log_probability(self.standard.log_conditional_cumhaz(z, parameters[:, -1:] * block.width))
            return failing if block.kind == "truncated_interval" else failing + self.standard.log_sf(z)
        log_survival = self.standard.log_sf(z)
        return -log_survival if block.kind == "entry" else log_survival

    def _row_terms(self, block: Block, parameters: Array) -> tuple[Array, ...]:
        """Each row's term and its derivatives, as the standard distribution gives them."""
        z = parameters @ block.slopes
        if block.kind in _WITH_WIDTH:
            find = self.standard.interval_terms if block.kind == "interval" else self.standard.truncated_interval_terms
            return find(z, parameters[:, -1:] * block.width)
        if block.kind == "exact":
            return self.standard.density_terms(z)
        return self.standard.left_terms(z) if block.kind == "left" else self.standard.survivor_terms(z)

    def row_derivatives(self, block: Block, parameters: Array) -> tuple[Array, Array, Array]:
        """Each row's log-likelihood, its derivative by z, and its derivative by tau at a fixed z. Not for entries."""
        value, by_z, *others = self._row_terms(block, parameters)
        tau = parameters[:, -1:]
        if block.kind == "exact":
            return value + np.log(tau), by_z, np.broadcast_to(1 / tau, value.shape)
        return value, by_z, others[0] * block.width if block.kind in _WITH_WIDTH else np.zeros(value.shape)

    def _block_terms(self, block: Block, parameters: Array, weight: Array) -> Derivatives:
        slopes = block.slopes
        tau = parameters[:, -1]
        if block.kind in _WITH_WIDTH:
            value, first, by_width, second, mixed, by_width_twice = self._row_terms(block, parameters)
        else:
            value, first, second = self._row_terms(block, parameters)
            weight = -weight if block.kind == "entry" else weight
        total = (weight * value).sum(1)
        gradient = (weight * first) @ slopes.T
        scaled = (weight * second)[:, None, :] * slopes
        hessian = (scaled.reshape(-1, slopes.shape[1]) @ slopes.T).reshape(len(tau), len(slopes), -1)
        if block.kind == "exact":
            failures = weight.sum(1)
            total += failures * np.log(tau)
            gradient[:, -1] += failures / tau
            hessian[:, -1, -1] -= failures / tau**2
        elif block.kind in _WITH_WIDTH:
            gradient[:, -1] += (weight * by_width) @ block.width
            cross = (weight * mixed * block.width) @ slopes.T
            hessian[:, -1] += cross
            hessian[:, :, -1] += cross
            hessian[:, -1, -1] += (weight * by_width_twice) @ block.width**2
        return total, gradient, hessian

    def _penalise(self, parameters: Array, value: Array, gradient: Array, hessian: Array) -> None:
        tau = parameters[:, -1:]
        rate = self.unit / tau
        shift = rate * parameters[:, 1:-1]
        coefficients = self.anchor[1:] + shift
        value -= self.ridge * (coefficients**2).sum(1) / 2
        gradient[:, 1:-1] -= self.ridge * coefficients * rate
        gradient[:, -1] += self.ridge * (coefficients * shift / tau).sum(1)
        inner = np.arange(1, parameters.shape[1] - 1)
        hessian[:, inner, inner] -= self.ridge * rate**2
        cross = self.ridge * rate * (coefficients + shift) / tau
        hessian[:, -1, 1:-1] += cross
        hessian[:, 1:-1, -1] += cross
        hessian[:, -1, -1] -= self.ridge * (shift * (shift + 2 * coefficients) / tau**2).sum(1)


@dataclass
class InLogTau:
    """A likelihood as a function of points (gamma, log tau)."""

    likelihood: CensoredLikelihood

    def values(self, points: Array) -> Array:
        parameters = points.copy()
        parameters[:, -1] = np.exp(points[:, -1])
        return self.likelihood.values(parameters)

    def __call__(self, points: Array) -> Derivatives:
        parameters = points.copy()
        tau = parameters[:, -1] = np.exp(points[:, -1])
        value, gradient, hessian = self.likelihood(parameters)
        gradient[:, -1] *= tau
        hessian[:, -1] *= tau[:, None]
        hessian[:, :, -1] *= tau[:, None]
        hessian[:, -1, -1] += gradient[:, -1]
        return value, gradient, hessian


def _condensed(axis: Array, weight: Array, width: float) -> tuple[Array, Array]:
    """Sorted rows in bins that narrow towards the oldest, because at a large shape those few are all that count."""
    from_oldest = axis[-1] - axis
    few = condense(axis, weight, width, from_oldest / width + 3 * np.log(from_oldest + 1e-9))
    return few if len(few[0]) < len(axis) else (axis, weight)
