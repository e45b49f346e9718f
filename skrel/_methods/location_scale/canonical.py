"""The canonical parameter of a regression, which the frequentist r* needs in place of a prior.

No prior can calibrate the bounds of a censored regression: chance effects are squared into the fleet's mean hazard,
so an ordinary unit looks too safe. Skovgaard (1996) takes the model for the nearest exponential family, with

    canonical(theta) = covariance(score at the estimate, log-likelihood at theta)

over the data that the fitted model might have given. Each unit might have failed at any age of its watch, or survived
it, so the covariance is a sum over a few outcomes for each. For a Weibull fleet with few failures this comes to the
coefficients of the log hazard, as in a Poisson process.
"""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ..._data.checks import TIE
from ..._data.observations import Observations, from_ends
from ..._data.types import Array
from ..._life.curves import LocationScaleCurves
from ..._numerics.arrays import BLOCK, chunks, quiet, running_sum
from ..._numerics.spans import Spans, found_failed
from .likelihood import CensoredLikelihood

if TYPE_CHECKING:
    from .fit import LocationScaleFit

#: The ages at which a unit might fail: Gauss's rule in the normal score of its chance of failing by then.
_SCORES, _CHANCES = special.roots_hermitenorm(5)
#: Units for each coefficient that stand for a larger fleet. They move a bound by under 1% of its distance.
_UNITS_EACH = 64
#: An outcome that is expected less often than this adds nothing, and its likelihood may not be computable.
_NEGLIGIBLE = 1e-12


class CanonicalParameter:
    """Call it on points (gamma, log tau) for its values, of the same shape, and their Jacobians."""

    @quiet
    def __init__(self, fit: "LocationScaleFit", design: Array) -> None:
        self.estimate = np.r_[fit.point[:-1], 1.0]
        self.penalty = fit.ridge * fit.unit**2
        outcomes, row, unit = _outcomes(fit, design, _representatives(fit, design))
        self.likelihood = CensoredLikelihood(fit.family, outcomes, design[:, row], fit.anchor, fit.unit)
        scores = np.zeros((len(fit.point), len(outcomes)))
        for block in self.likelihood.blocks:
            _, by_z, by_tau = self.likelihood.row_derivatives(block, self.estimate[None])
            scores[:, block.rows] = by_z * block.slopes
            scores[-1, block.rows] += by_tau[0]
        # Centring within each unit also conditions on its survival to entry, which is the same in all its outcomes.
        totals = np.array([np.bincount(unit, outcomes.weights * score) for score in scores])
        mean = totals / np.bincount(unit, outcomes.weights)
        weighted = (outcomes.weights * (scores - mean[:, unit])).T
        #: For each block: the weighted scores, and their outer products with its slopes.
        self.terms = [
            (weighted[block.rows], np.einsum("ri,jr->rij", weighted[block.rows], block.slopes))
            for block in self.likelihood.blocks
        ]

    @quiet
    def __call__(self, points: Array) -> tuple[Array, Array]:
        tau = np.exp(points[:, -1])
        parameters = np.c_[points[:, :-1], tau]
        value, jacobian = self._of_penalty(parameters)
        for block, (scores, products) in zip(self.likelihood.blocks, self.terms):
            for part in chunks(len(points), len(scores), BLOCK):
                log_likelihood, by_z, by_tau = self.likelihood.row_derivatives(block, parameters[part])
                value[part] += log_likelihood @ scores
                jacobian[part] += np.tensordot(by_z, products, 1)
                jacobian[part, :, -1] += by_tau @ scores
        jacobian[:, :, -1] *= tau[:, None]
        return value, jacobian

    def _of_penalty(self, parameters: Array) -> tuple[Array, Array]:
        """A ridge penalty counts as a normal measurement of each coefficient."""
        parameters = np.vstack([self.estimate, parameters])
        tau = parameters[:, -1:]
        coefficients = parameters[:, 1:-1] / tau
        slopes = np.eye(len(self.estimate))[1:-1] / tau[:, None]
        slopes[:, :, -1] = -coefficients / tau
        scores = self.penalty * slopes[0]
        return coefficients[1:] @ scores, scores.T @ slopes[1:]


@quiet
def planned_ends(data: Observations) -> Array:
    """The age to which each unit would have been watched, had it not failed.

    Records do not say, so a failed unit gets the mean watch of the survivors that outlasted it, or else the longest
    watch of all. A unit that was found failed at its first inspection is taken to have had no other.
    """
    watch = data.last_seen - data.entries
    survivors = np.flatnonzero(~data.failed)
    survivors = survivors[np.argsort(-watch[survivors])]
    units = running_sum(data.weights[survivors])
    total_watch = running_sum((data.weights * watch)[survivors])
    outlasting = np.searchsorted(-watch[survivors], -watch * (1 - TIE), side="right")
    planned = np.where(outlasting > 0, total_watch[outlasting] / units[outlasting], watch.max())
    return np.where(data.failed & ~found_failed(data), data.entries + planned, data.last_seen)


def _log_cumhazes(fit: "LocationScaleFit", design: Array, watches: Spans) -> tuple[LocationScaleCurves, Array]:
    """The fitted life of each watched unit, and the hazard that it accumulates. Both are columns."""
    curves = LocationScaleCurves(fit.family, (fit.coefficients @ design)[watches.row, None], np.array(fit.unit))
    start = watches.start[:, None]
    end = watches.end[:, None]
    return curves, np.where(start > 0, curves.log_cumhaz(start, end - start), curves.log_cumhaz(None, end))


def _representatives(fit: "LocationScaleFit", design: Array) -> Spans:
    """The planned watch of every unit or, in a large fleet, of a sample."""
    data = fit.data
    ends = planned_ends(data)
    never = np.zeros(len(data), bool)
    watches = Spans(data.entries, ends, data.weights, never, ~never, np.arange(len(data))).take(ends > data.entries)
    failures = -watches.weight * np.expm1(-np.exp(_log_cumhazes(fit, design, watches)[1][:, 0]))
    share = failures / failures.sum()
    columns = design[:, watches.row]
    leverage = share * ((np.linalg.pinv((share * columns) @ columns.T) @ columns) * columns).sum(0)
    return watches.standing_for(share, leverage, _UNITS_EACH * len(design))


def _outcomes(fit: "LocationScaleFit", design: Array, watches: Spans) -> tuple[Observations, Array, Array]:
    """What might have been recorded, weighted by how often. Also each outcome's row of the data, and its unit."""
    curves, log_cumhaz = _log_cumhazes(fit, design, watches)
    start = watches.start[:, None]
    end = watches.end[:, None]
    survival = np.exp(-np.exp(log_cumhaz))
    failure = -np.expm1(-np.exp(log_cumhaz))
    at_failure = np.log(-np.log1p(-failure * special.ndtr(_SCORES)))
    ages = np.where(start > 0, start + curves.quantile(start, at_failure), curves.quantile(None, at_failure))

    # Failures have known ages as often as in the data, and the rest are only found at the end of the watch.
    found = fit.data.weights @ found_failed(fit.data) / fit.data.n_failures
    lower = np.hstack([ages, start, end])
    upper = np.hstack([ages, end, np.full(end.shape, np.inf)])
    chance = np.hstack([(1 - found) * failure * _CHANCES / _CHANCES.sum(), found * failure, survival])
    weight = chance * watches.weight[:, None]
    kept = weight > _NEGLIGIBLE
    unit = np.nonzero(kept)[0]
    return from_ends(lower[kept], upper[kept], None, weight[kept]), watches.row[unit], unit
