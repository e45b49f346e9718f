"""Plotting positions, and curves fitted through them."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._data.checks import Array
from .._data.observations import Observations
from ..exceptions import NotEstimableError
from . import risk
from .families import FAMILIES
from .tools import log_one_minus_exp, quiet
from .turnbull import turnbull

POSITIONS = ("median", "mean", "kaplan-meier", "failure-ratio")


class Positions(NamedTuple):
    """Points for probability paper, and the number of failures that each stands for."""

    time: Array
    fraction: Array
    weight: Array


@quiet
def plotting_positions(data: Observations, kind: str) -> Positions:
    """The fraction failed at each failure. A fraction of 1 has no place on the paper, and is left off."""
    if kind != "kaplan-meier" and (data.upper is not None or data.entry is not None):
        raise ValueError(f"positions={kind!r} is not defined with late entry or intervals. Use 'kaplan-meier'.")
    if kind in ("median", "mean"):
        return _ranks(data, kind)
    build = risk.failure_ratio if kind == "failure-ratio" else risk.kaplan_meier if data.upper is None else turnbull
    curve = build(data)
    fraction = -np.expm1(-curve.gains(0)[1:])
    weight = risk.risk_table(data)[1] if data.upper is None else curve.at_risk * -np.expm1(-curve.jumps)
    return Positions(*(column[fraction < 1] for column in (curve.times, fraction, weight)))


def _ranks(data: Observations, kind: str) -> Positions:
    """Johnson's ranks, adjusted for censored units, with one point for each failed unit."""
    times, failures, survivors = risk.risk_table(data)
    places = survivors + failures + 1
    before = np.exp(risk.running_sum(np.log1p(-failures / places))[:-1])
    # Beyond a million failures, a point stands for several.
    pieces = np.ceil(failures / max(1, failures.sum() / 1e6) - 1e-9).astype(int).clip(1)
    group = np.repeat(np.arange(len(times)), pieces)
    weight = (failures / pieces)[group]
    passed = (np.arange(len(group)) - risk.running_sum(pieces)[group]) * weight + (np.minimum(weight, 1) + weight) / 2
    fraction = 1 - before[group] * (1 - passed / places[group])
    if kind == "median":  # Benard's approximation; a first rank below 1 comes only from fractional weights
        rank = fraction * (data.n_units + 1)
        fraction = (rank - 0.3 * np.minimum(rank, 1)) / (data.n_units + 0.4)
    return Positions(times[group], fraction, weight)


@quiet
def fit_positions(family: str, points: Positions) -> Array:
    """(mu, log sigma), or (log shape, log rate) for the generalised exponential."""
    time, fraction, weight = points
    if len(time) < 2 or time[0] == time[-1]:
        raise NotEstimableError(
            "Least squares needs failures at two or more ages on the plot, and 1 sample age or none is too few. "
            "Use CensoredWeibullMLE, with a fixed shape if need be, or a prior (MaxEntWeibullBayes)."
        )
    paper = FAMILIES.get(family, FAMILIES["weibull"])
    x, z = paper.axis(time), paper.standard.z_at(np.log(-np.log1p(-fraction)))
    x_mean, z_mean = weight @ x / weight.sum(), weight @ z / weight.sum()
    sigma = weight @ (x - x_mean) ** 2 / (weight @ ((x - x_mean) * (z - z_mean)))
    if family in FAMILIES:
        return np.array([x_mean - sigma * z_mean, np.log(sigma)])
    return _generalised_exponential(Positions(time / np.exp(x_mean), fraction, weight)) - [0, x_mean]


def _generalised_exponential(points: Positions) -> Array:
    """No paper makes this family straight, so the squares are those of the fraction failed itself."""
    time, fraction, weight = points
    root = np.sqrt(weight)

    def residuals(parameters: Array) -> Array:
        shape, rate = np.exp(parameters)
        return root * (np.exp(shape * log_one_minus_exp(-rate * time)) - fraction)

    # For each trial rate, log F is proportional to the shape.
    every = slice(None, None, 1 + len(time) // 500)
    log_rates = np.linspace(-14, 6, 81)
    base = log_one_minus_exp(-np.exp(log_rates)[:, None] * time[every])
    trust = (weight * fraction**2)[every]
    shapes = (base * np.log(fraction[every])) @ trust / ((base * base) @ trust)
    best = np.nanargmin((np.exp(shapes[:, None] * base) - fraction[every]) ** 2 @ weight[every])
    found = optimize.least_squares(
        residuals, [np.log(shapes[best]), log_rates[best]], method="lm", xtol=1e-13, ftol=1e-13
    )
    if not (found.success and np.isfinite(found.cost) and np.abs(found.x).max() < 600):
        raise NotEstimableError("No generalised exponential curve fits these points best. Use another family.")
    return found.x
