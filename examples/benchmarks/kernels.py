"""The arithmetic of a job in bare NumPy, as a yardstick: no checks on input, no standard errors and no hard cases."""

import numpy as np


def weibull(time: np.ndarray, event: np.ndarray) -> tuple[float, float]:
    """The scale and the shape, by Newton's method on the profile likelihood of the shape."""
    log_time = np.log(time)
    squares = log_time * log_time
    failures = np.count_nonzero(event)
    failure_mean = log_time @ event / failures
    shape = 1.28 / log_time.std()  # the method of moments, as if nothing were censored
    while True:
        powers = np.exp(shape * log_time)
        total = powers.sum()
        mean = powers @ log_time / total
        variance = powers @ squares / total - mean * mean
        step = (1 / shape + failure_mean - mean) / (1 / shape**2 + variance)
        shape += step
        if abs(step) < 1e-6 * shape:  # convergence is quadratic, so this step left an error near 1e-12
            return np.exp((np.log(total / failures) + step * mean) / shape), shape


def kaplan_meier(time: np.ndarray, event: np.ndarray, age: float) -> float:
    """The whole curve, read at one age. No two times may be equal."""
    order = np.argsort(time)
    at_risk = np.arange(len(time), 0, -1)
    survival = np.cumprod(1 - event[order] / at_risk)
    return survival[np.searchsorted(time, age, side="right", sorter=order) - 1]
