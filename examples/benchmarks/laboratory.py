"""Measure the tails of the bounds of a threshold fit, a restricted mean and a timed test. All data are simulated.

    python examples/benchmarks/laboratory.py [--trials 1000] [--jobs -1]

Each cell is the percent of 95% intervals whose lower bound was too high, and then of those whose upper bound was too
low. The exit status is 1 if a threshold fit's lower bounds miss their floor.
"""

import argparse
import sys
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from scipy import integrate, stats

from skrel import CensoredWeibullMLE, KaplanMeierFit, ThresholdWeibullMLE, make_interval_target, make_target
from skrel.exceptions import NotEstimableError
from skrel.stress import demonstrated_life

FRACTIONS = [0.001, 0.01, 0.1, 0.5]
#: The specimens, and the share expected to fail. These are about the worst lengths of test for the default bound.
TIMED = [(6, 0.485), (30, 0.11)]
#: In percent.
MOST_TOO_HIGH = 5


class Design(NamedTuple):
    specimens: int
    shape: float
    threshold: float = 0.0  #: the scale is 1
    failing: float = 1.0  #: the share that is expected to have failed when the test is stopped
    seen: str = "throughout"  #: or "late", from a random age that up to 40% would not reach; or "once", at any age


THRESHOLDS = [
    *(Design(size, *life) for size in (20, 100) for life in [(1.5, 1), (3, 1), (5, 3), (1.5, 0), (3, 0)]),
    Design(100, 2, 1, failing=0.3),
    Design(30, 2, 1, seen="late"),
    Design(30, 2, 1, seen="once"),
]
MEANS = [Design(size, shape, failing=share) for size in (5, 20, 100) for shape, share in [(1, 0.8), (3, 0.2)]]


def specimens(design: Design, seed: int) -> tuple[stats.rv_continuous, float, np.ndarray]:
    """The true life, the time at which the test is stopped, and its results."""
    life = stats.weibull_min(design.shape, loc=design.threshold)
    rng = np.random.default_rng([seed, *(round(10 * part) for part in design[:4])])
    lives = life.rvs(design.specimens, rng)
    end = life.ppf(design.failing)
    if design.seen == "late":
        entry = rng.uniform(0, life.ppf(0.4), design.specimens)
        return life, end, make_target(life.isf(life.sf(entry) * life.sf(lives)), entry=entry)
    if design.seen == "once":
        age = rng.uniform(design.threshold / 2, life.ppf(0.99), design.specimens)
        return life, end, make_interval_target(np.where(lives < age, 0, age), np.where(lives < age, age, np.inf))
    return life, end, make_target(np.minimum(lives, end), lives < end)


def of_a_threshold(design: Design, seed: int) -> np.ndarray:
    """Rows of lower, upper and truth; a column for each fraction, and one for the threshold."""
    life, _, y = specimens(design, seed)
    model = ThresholdWeibullMLE().fit(y)
    bounds = np.c_[model.predict_life().quantile_interval(FRACTIONS), model.summary().iloc[2, 2:]]
    return np.vstack([bounds, [*life.ppf(FRACTIONS), design.threshold]])


def of_a_mean(design: Design, seed: int) -> np.ndarray:
    """Up to the end of the test, by Kaplan-Meier and, where there is a fit, by a Weibull."""
    life, end, y = specimens(design, seed)
    found = np.full((3, 2), np.nan)
    for column, estimator in zip(found.T, (KaplanMeierFit(), CensoredWeibullMLE())):
        try:
            column[:] = *estimator.fit(y).predict_life().mean_interval(limit=end), integrate.quad(life.sf, 0, end)[0]
        except NotEstimableError:
            continue
    return found


def tails(measure: Callable[[Design, int], np.ndarray], design: Design, trials: int, jobs: int) -> np.ndarray:
    """Print a row of the table, and return its first tails."""

    def attempt(seed: int) -> np.ndarray | None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            try:
                return measure(design, seed)
            except NotEstimableError:
                return None

    usable = [one for one in Parallel(jobs)(map(delayed(attempt), range(trials))) if one is not None]
    lower, upper, truth = np.moveaxis(usable, 1, 0)
    too_high, too_low = 100 * np.sum([lower > truth, upper < truth], axis=1) / np.isfinite(truth).sum(0)
    cells = [f"{first:.1f}, {second:.1f}" for first, second in zip(too_high, too_low)]
    refused = 100 - 100 * np.isfinite(truth[:, -1]).sum() / trials
    print(
        "|", " | ".join([*(f"{part:g}" for part in design[:4]), design.seen, *cells, f"{refused:.0f}"]), "|", flush=True
    )
    return too_high


def of_a_timed_test(specimens: int, failing: float, seed: int) -> list[bool]:
    """Whether the default 90% lower bound on B10 under a known shape is too high, and whether the usual one is."""
    life = stats.weibull_min(2)
    lives = life.rvs(specimens, random_state=seed)
    y = make_target(np.minimum(lives, life.ppf(failing)), lives < life.ppf(failing))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        default = CensoredWeibullMLE(shape=2).fit(y).predict_life().quantile_interval(0.1, 0.9, side="lower").lower
    return [default > life.ppf(0.1), demonstrated_life(y, 0.9, shape=2) > life.ppf(0.1)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=1000)
    parser.add_argument("--jobs", type=int, default=-1)
    options = vars(parser.parse_args())
    for specimens, failing in TIMED:
        too_high = [of_a_timed_test(specimens, failing, seed) for seed in range(3 * options["trials"])]
        print(f"Timed test of {specimens}; default, usual:", (100 * np.mean(too_high, axis=0)).round(1))
    print(*Design._fields, "Kaplan-Meier", "Weibull", "refused", sep=" | ")
    for design in MEANS:
        tails(of_a_mean, design, **options)
    print(*Design._fields, *(f"B{100 * share:g}" for share in FRACTIONS), "threshold", "refused", sep=" | ")
    return int(np.max([tails(of_a_threshold, design, **options) for design in THRESHOLDS]) > MOST_TOO_HIGH)


if __name__ == "__main__":
    sys.exit(main())
