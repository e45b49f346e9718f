"""How well a stated Weibull shape fits, beside the best one."""

import numpy as np

from ..._data.observations import Observations
from ..._numerics.families import WEIBULL
from ...exceptions import NotEstimableError
from .fit import fit_location_scale


def weibull_tops(data: Observations, shape: float) -> tuple[float, float, float]:
    """The greatest log-likelihood at a given shape, what freeing the shape adds, and the free shape.

    With d failures the gain is too large by about d / (d - 1) for its chi-squared law, and is shrunk by that.
    """
    try:
        fixed = _top_at_shape(data, shape)
    except NotEstimableError:  # no failures, or nothing else: some scale makes the data certain
        return 0.0, 0.0, shape
    try:
        free = fit_location_scale(WEIBULL, data)
    except NotEstimableError:
        return fixed, 0.0, shape
    return fixed, (free.log_likelihood - fixed) * max(0, 1 - 1 / data.n_failures), 1 / free.unit


def _top_at_shape(data: Observations, shape: float) -> float:
    is_right_censored = data.upper is None and data.entry is None
    if not (is_right_censored and data.failed.any()):
        return fit_location_scale(WEIBULL, data, sigma=1 / shape).log_likelihood
    # The best scale has a closed form: it makes the total hazard equal to the number of failures.
    failures = data.n_failures
    oldest = data.oldest
    ages = data.lower / oldest
    log_ages = data.weights[data.failed] @ np.log(ages[data.failed])
    exposure = data.weights @ ages**shape
    return float(failures * (np.log(shape * failures / exposure) - np.log(oldest) - 1) + (shape - 1) * log_ages)
