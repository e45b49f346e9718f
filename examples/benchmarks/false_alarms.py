"""Measure how often PriorConflictWarning is raised when the truth comes from the prior. All data are simulated.

python examples/benchmarks/false_alarms.py
"""

import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

from skrel import LogLogisticBayes, MaxEntWeibullBayes, make_target
from skrel.exceptions import PriorConflictWarning
from skrel.priors import MomentPrior, OddsPrior

TRIALS = 2000
ODDS = stats.invgamma(6, scale=5)  # mean 1 and CV 0.5


def weibull(size, rng):
    lives = abs(rng.normal(60, 15)) * rng.weibull(rng.normal(3, 0.5), size)
    MaxEntWeibullBayes(MomentPrior(3, 0.5, 60, 15)).fit(make_target(np.minimum(lives, 60), lives < 60))


def surges(size, rng):
    LogLogisticBayes(OddsPrior(1, 0.5)).fit((ODDS.rvs(random_state=rng) / 25**2.5) ** 0.2 * rng.weibull(5, size))


def lives(size, rng):
    ages = stats.fisk.rvs(2.5, scale=25 * ODDS.rvs(random_state=rng) ** -0.4, size=size, random_state=rng)
    LogLogisticBayes(OddsPrior(1, 0.5), observed="life").fit(make_target(np.minimum(ages, 25), ages < 25))


def percent_of_alarms(fit, size):
    rng = np.random.default_rng(size)
    alarms = 0
    with warnings.catch_warnings():
        warnings.simplefilter("error", PriorConflictWarning)
        for _ in range(TRIALS):
            try:
                fit(size, rng)
            except PriorConflictWarning:
                alarms += 1
    return 100 * alarms / TRIALS


if __name__ == "__main__":
    cases = {(fit.__name__, size): (fit, size) for fit in (weibull, surges, lives) for size in (1, 3, 10, 100)}
    rates = Parallel(n_jobs=-1)(delayed(percent_of_alarms)(*case) for case in cases.values())
    print(pd.Series(dict(zip(cases, rates))).unstack())
