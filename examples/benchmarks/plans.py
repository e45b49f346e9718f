"""Measure how often a plan's bounds, and the range of a unit's life, hold what then happens. All data are simulated.

    python examples/benchmarks/plans.py [--fleets 600] [--jobs -1]

The future is played out here with the true parameters, by code that shares nothing with skrel's. The exit status is 1
if a floor is missed.
"""

import argparse
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import optimize, stats

from skrel import CensoredWeibullMLE, MaxEntWeibullBayes, make_target
from skrel.exceptions import NotEstimableError
from skrel.fleet import optimal_replacement_age, plan_replacements, rank_units, replacement_age_interval

SHAPE = 3
YEARS = 20
COSTS = {"planned_cost": 1.0, "failure_cost": 5.0, "discount_rate": 0.03}
#: The coverage that is asked for, in percent. Yearly failures have no ceiling in a fleet with under one a year, where
#: bounds in whole numbers cover more than that even if the life is known.
LEAST, MOST = 93, 99


class Design(NamedTuple):
    units: int
    failures: float  #: expected in the data
    replace_at: float | None = None
    records: float = np.inf  #: the years for which they have been kept
    bayesian: bool = False


DESIGNS = [
    Design(100, 4),
    Design(300, 4),
    Design(300, 4, replace_at=50),
    Design(300, 4, records=10),
    Design(300, 4, bayesian=True),
    Design(300, 15),
    Design(300, 60, replace_at=35),
    Design(10_000, 30),
]


def future(ages: np.ndarray, scale: float, limit: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The failures and the cumulative cost of each year."""
    failures = np.zeros(YEARS)
    cost = np.zeros(YEARS)
    for age in ages:
        now = 0.0
        while True:
            end = (age**SHAPE + scale**SHAPE * rng.exponential()) ** (1 / SHAPE)
            now += max(min(end, limit) - age, 0)
            if now >= YEARS:
                break
            failures[int(now)] += end < limit
            worth = np.exp(-COSTS["discount_rate"] * now)
            cost[int(now)] += COSTS["failure_cost" if end < limit else "planned_cost"] * worth
            age = 0.0
    return failures, np.cumsum(cost)


def trial(design: Design, seed: int) -> dict[str, float]:
    """Empty if the data have under two failures, or no estimate."""
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    ages = np.linspace(5, 45, design.units)
    entry = np.maximum(ages - design.records, 0)
    exposure = ages**SHAPE - entry**SHAPE
    scale = optimize.brentq(lambda scale: -np.expm1(-exposure / scale**SHAPE).sum() - design.failures, 1, 1e4)
    lives = (entry**SHAPE + scale**SHAPE * rng.exponential(size=design.units)) ** (1 / SHAPE)
    failed = lives < ages
    if failed.sum() < 2:
        return {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            estimator = MaxEntWeibullBayes() if design.bayesian else CensoredWeibullMLE()
            model = estimator.fit(make_target(np.minimum(lives, ages), failed, entry=entry))
        except NotEstimableError:
            return {}
        plan = plan_replacements(model, ages[~failed], YEARS, replace_at=design.replace_at, **COSTS, random_state=rng)
        earliest, latest = replacement_age_interval(model, **COSTS)
        best = optimal_replacement_age(stats.weibull_min(SHAPE, scale=scale), **COSTS).age
        ranked = rank_units(model, ages[~failed][:: design.units // 20], 1)
    life = stats.weibull_min(SHAPE, scale=scale)
    outlasts = [np.mean(life.sf(ranked.age + ranked[end]) / life.sf(ranked.age)) for end in ("earliest", "latest")]
    failures, cost = future(ages[~failed], scale, design.replace_at or np.inf, rng)
    too_high = plan.cumulative_cost_lower > cost * (1 + 1e-9)
    too_low = plan.cumulative_cost_upper < cost * (1 - 1e-9)
    return {
        "Yearly failures": np.mean((plan.failures_lower <= failures) & (failures <= plan.failures_upper)),
        "Cumulative cost": np.mean(~(too_high | too_low)),
        "In the last year": not (too_high | too_low)[YEARS],
        "Over the upper bound": too_low[YEARS],
        "Best age": earliest <= best <= latest,
        "Before earliest": 1 - outlasts[0],
        "After latest": outlasts[1],
        "Failures a year": failures.mean(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=600)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    missed = False
    for design in DESIGNS:
        fleets = arguments.fleets // (4 if design.units > 1000 else 1)
        trials = Parallel(arguments.jobs)(delayed(trial)(design, seed) for seed in range(fleets))
        usable = pd.DataFrame([one for one in trials if one], dtype=float)
        yearly = usable.pop("Failures a year").mean()
        percent = 100 * usable.mean()
        ceilings = [MOST if yearly >= 1 else 100, MOST, MOST]
        is_met = percent.iloc[:3].between(LEAST, ceilings).all()
        missed |= not is_met
        print(design, len(usable), percent.round(1).to_dict(), "met" if is_met else "MISSED", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
