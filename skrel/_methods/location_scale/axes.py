"""Without covariates a fit has two axes, gamma and log tau. These brackets hold all that matters on them."""

from collections.abc import Callable

import numpy as np

from ..._data.types import Array
from ..._numerics.families import Normal
from ..._numerics.quadrature import LogDensity
from ..._numerics.region import FAR
from .fit import LocationScaleFit


def log_tau_bracket(fit: LocationScaleFit) -> tuple[Array, Array]:
    """Thirty standard errors each way, or as far as the likelihood can be computed."""
    reach = 30 * np.sqrt(fit.covariance[-1, -1])
    return np.array(-min(reach, lowest_log_tau(fit))), np.array(min(reach, FAR))


def lowest_log_tau(fit: LocationScaleFit) -> float:
    """How far log tau may fall. Under late entry two large terms cancel, and sooner for the Normal's squares."""
    if fit.data.entry is None:
        return 30.0
    return 8.0 if isinstance(fit.family.standard, Normal) else FAR


def gamma_bracket(fit: LocationScaleFit, log_tau: Array) -> tuple[Array, Array]:
    """At each tau: from where every unit is far in the upper tail, to where every one is far in the lower."""
    ages = np.concatenate([fit.data.lower, fit.data.last_seen])
    ends = fit.family.axis(np.array([ages[ages > 0].min(), ages.max()]))
    youngest, oldest = (ends - fit.anchor) / fit.unit
    tau = np.exp(log_tau)
    # The lower tail falls as exp(-failures * gamma), which is slow if weights make that less than one failure.
    margin = 40 / min(fit.data.n_failures, 1) + np.log1p(fit.data.n_units)
    low = tau * youngest - margin
    if fit.data.entry is not None and isinstance(fit.family.standard, Normal):
        # Its hazard is about tau * z, so a unit that is sure to have failed before entry can still fit.
        low = low - 20 * (1 + abs(fit.point[0])) * (1 + 1 / max(oldest - youngest, 0.01)) / tau
    return low, tau * oldest + margin


def on_slices(function: Callable[[Array], Array], log_tau: Array) -> LogDensity:
    """A function of points, as one of gamma with a row for each log tau."""

    def of_gamma(gamma: Array) -> Array:
        points = np.empty((*gamma.shape, 2))
        points[..., 0] = gamma
        points[..., 1] = log_tau.reshape(-1, *[1] * (gamma.ndim - 1))
        return function(points.reshape(-1, 2)).reshape(gamma.shape)

    return of_gamma
