"""Warn when the data are implausible under a prior.

The statistic is twice the log-likelihood given up, in prior and data together, to reach one compromise. For
a normal prior and likelihood it is exactly chi-squared when the truth is drawn from the prior.
"""

import numpy as np
from scipy import special

from .._data.checks import Array, warn
from .._data.observations import Observations
from .._numerics.families import WEIBULL
from .._numerics.location_scale import fit_location_scale
from .._numerics.odds import Link, Odds
from .._numerics.quadrature import LogDensity, finite_or_none, locate
from .._numerics.tools import quiet
from .._numerics.weibull_posterior import WeibullPosterior
from ..exceptions import NotEstimableError, PriorConflictWarning

#: The nominal rate. With few failures the true one is somewhat higher, up to about 1%.
_FALSE_ALARMS = 0.004
_CONFLICT = (
    "The data are implausible under the prior (a false alarm in at most about 1 fit in 100). Check that {} "
    "in the same unit; if so, widen or correct the prior, because the result is a compromise that fits neither."
)


def _top(function: LogDensity, low: float = -700, high: float = 700) -> float:
    span = locate(function, np.array(low), np.array(high), 1)
    return float(finite_or_none(function(np.linspace(span.low, span.high, 41))).max())


@quiet
def check_odds_prior(prior: Odds, posterior: Odds, link: Link, data: Observations) -> None:
    if not np.isfinite(prior.log_total):
        return
    # The top of the prior is taken over its bulk, as a density can be infinite at the end of its support.
    apart = _top(Odds().given(link, data).log_density) + _top(prior.log_density, *prior.ppf(np.array([0.05, 0.95])))
    together = _top(posterior.log_density, posterior.density.low, posterior.density.high)
    if 2 * (apart - together) > special.chdtri(1, _FALSE_ALARMS):
        quantities = "the lives and mission_time are" if link.sign > 0 else "the peaks and strength_scale are"
        warn(_CONFLICT.format(quantities), PriorConflictWarning)


def _weibull_tops(data: Observations, shape: float) -> tuple[float, float, float]:
    """The greatest log-likelihood at a given shape, what freeing the shape adds, and the free shape.

    With d failures the gain is too large by about d / (d - 1) for its chi-squared law, and is shrunk by that.
    """
    try:
        fixed = fit_location_scale(WEIBULL, data, sigma=1 / shape).log_likelihood
    except NotEstimableError:  # no failures, or nothing else: some scale makes the data certain
        return 0.0, 0.0, shape
    try:
        free = fit_location_scale(WEIBULL, data)
    except NotEstimableError:
        return fixed, 0.0, shape
    return fixed, (free.log_likelihood - fixed) * max(0, 1 - 1 / data.n_failures), 1 / free.unit


def check_stress_shape(data: Observations, shape: float) -> None:
    _, gain, fitted = _weibull_tops(data, shape)
    if 2 * gain > special.chdtri(1, 0.001):
        warn(
            f"The peaks contradict stress_shape={shape:g}: their own Weibull shape is {fitted:.3g}. The odds depend "
            "strongly on it. Correct stress_shape, or pass observed='life' if these data are lifetimes.",
            PriorConflictWarning,
        )


@quiet
def check_weibull_prior(posterior: WeibullPosterior, prior_shape: float) -> None:
    if posterior.prior is None:
        return

    def below_top(index: int, logs: Array) -> Array:
        density = posterior.prior[index]  # type: ignore[index]
        return density.log_density(np.exp(logs)) - density.log_density(np.array(density.mode))

    u, v, _ = posterior.table
    together = np.nanmax(posterior.at_shapes(u)(v) + below_top(0, u)[:, None] + below_top(1, v))
    fixed, gain, _ = _weibull_tops(posterior.data, prior_shape)
    if 2 * (fixed + gain - together) > special.chdtri(2, _FALSE_ALARMS):
        warn(_CONFLICT.format("the data and the prior are"), PriorConflictWarning)
