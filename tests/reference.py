"""Expected values that owe nothing to the package: R's results, SciPy's distributions and brute force."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize, stats

import skrel

DATA = Path(__file__).parent / "data"
R = json.loads((DATA / "r_values.json").read_text())
MIXED = pd.read_csv(DATA / "simulated_mixed.csv")

ESTIMATORS = {
    "weibull": skrel.CensoredWeibullMLE,
    "lognormal": skrel.CensoredLogNormalMLE,
    "loglogistic": skrel.CensoredLogLogisticMLE,
    "gaussian": skrel.CensoredNormalMLE,
}
_SCIPY = {
    "weibull": (stats.weibull_min, lambda mu, sigma: (1 / sigma, 0, np.exp(mu))),
    "lognormal": (stats.lognorm, lambda mu, sigma: (sigma, 0, np.exp(mu))),
    "loglogistic": (stats.fisk, lambda mu, sigma: (1 / sigma, 0, np.exp(mu))),
    "gaussian": (stats.norm, lambda mu, sigma: (mu, sigma)),
}


def distribution(family, mu, sigma):
    return _SCIPY[family][0](*_SCIPY[family][1](mu, sigma))


def sigma_of(model):
    return model.sigma_ if hasattr(model, "sigma_") else 1 / model.shape_


def log_likelihood(family, mu, sigma, y):
    """Summed over the last axis, against which mu and sigma broadcast."""
    law, arguments, fields = _SCIPY[family][0], _SCIPY[family][1](mu, sigma), y.dtype.names
    lower, upper = (
        (y["lower"], y["upper"]) if "lower" in fields else (y["time"], np.where(y["event"], y["time"], np.inf))
    )
    entry = y["entry"] if "entry" in fields else np.zeros(len(y))
    with np.errstate(all="ignore"):
        start = np.where(np.maximum(lower, entry) > 0, law.logsf(np.maximum(lower, entry), *arguments), 0)
        inexact = start + np.where(upper < np.inf, np.log(-np.expm1(law.logsf(upper, *arguments) - start)), 0)
        terms = np.where(lower == upper, law.logpdf(lower, *arguments), inexact) - np.where(
            entry > 0, law.logsf(entry, *arguments), 0
        )
    return np.where(np.isfinite(terms), terms, -1e30) @ (y["count"] if "count" in fields else np.ones(len(y)))


def maximum(function, start):
    found = optimize.minimize(
        lambda point: -function(point),
        start,
        method="Nelder-Mead",
        options={"xatol": 1e-8, "fatol": 1e-10, "maxfev": 5000},
    )
    return found.x, -found.fun


def region_boundary(function, centre, covariance, level=0.95, rays=1440):
    """Points of a two-parameter likelihood region's edge, by bisection along rays. `function` takes (rays, 2)."""
    angles = np.linspace(0, 2 * np.pi, rays, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.cholesky(covariance).T
    floor, low, high = (function(centre[None])[0] - stats.chi2.ppf(level, 1) / 2, np.zeros(rays), np.full(rays, 12.0))
    for _ in range(28):
        middle = (low + high) / 2
        inside = function(centre + middle[:, None] * directions) > floor
        low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return centre + low[:, None] * directions


def mixed_target(entry=False):
    late = np.minimum(MIXED.entry, MIXED.lower.fillna(np.inf)) if entry else None
    return skrel.make_interval_target(MIXED.lower, MIXED.upper, count=MIXED["count"], entry=late)


def simulated_lives(seed, size=40, shape=2.5, scale=50.0):
    rng = np.random.default_rng(seed)
    life, stop = scale * rng.weibull(shape, size), rng.uniform(0.4, 1.8, size) * scale
    return np.minimum(life, stop), life <= stop


def late_fleet(seed):
    """A simulated fleet with few failures, and records for only its last 5 to 15 years."""
    rng = np.random.default_rng(seed)
    window, shape, failures = rng.choice([5, 10, 15]), rng.choice([1, 2, 3]), rng.choice([3, 6, 15])
    age = rng.choice(np.arange(window + rng.choice([1, 15]), 60, 4.0), 100)
    entry = age - window
    power = (age**shape - entry**shape).sum() / failures
    life = (entry**shape + power * rng.exponential(size=100)) ** (1 / shape)
    rows, count = np.unique(np.c_[np.minimum(life, age), life < age, entry], axis=0, return_counts=True)
    return skrel.make_target(rows[:, 0], rows[:, 1], entry=rows[:, 2], count=count)


def inspected_once(seed):
    """Simulated units that were each seen at one of four ages."""
    rng = np.random.default_rng(seed)
    ages = np.array([12.0, 20, 27, 35])
    failed = rng.binomial(15, stats.weibull_min.cdf(ages, rng.choice([1, 3]), scale=rng.choice([30, 50])))
    return skrel.make_interval_target(
        np.r_[0 * ages, ages], np.r_[ages, [np.inf] * 4], count=np.r_[failed, 15 - failed]
    )
