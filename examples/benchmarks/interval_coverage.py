"""Measure how often each end of a 95% interval misses the truth. All data are simulated.

    python examples/benchmarks/interval_coverage.py [--trials 4000] [--method auto] [--only PATTERN] [--others]
    python examples/benchmarks/interval_coverage.py --covariates [--trials 1000]

The exit status is 1 if a cell misses its floor.
"""

import argparse
import re
import sys
import warnings
import zlib
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from designs import FAMILIES, FRACTIONS, HORIZON, STAGGERED, STEP_UP, Design, Regression, all_designs, regressions
from joblib import Parallel, delayed
from scipy import stats

from skrel import CensoredWeibullMLE, FailureRatioFit, KaplanMeierFit, LeastSquaresFit, MaxEntWeibullBayes
from skrel.exceptions import NotEstimableError
from skrel.fleet import forecast_failures
from skrel.studies import interval_coverage

COLUMNS = ["Shape", "B1", "B10", "B50", "Forecast"]
REGRESSION_COLUMNS = ["B10, centre", "B10, weak", "B10, strong", "Risk"]
#: The most that one end may miss, the same for a step-up test, and the least that both together may, in percent.
MOST, MOST_STEP_UP, LEAST = 4.5, 5.0, 1.5


def trial(design: Design, method: str, rng: np.random.Generator) -> np.ndarray | None:
    """For each column, whether the lower bound is too high and whether the upper is too low. None if unusable."""
    sample = design(rng)
    try:
        model = sample.estimator.fit(sample.X, sample.y)
    except NotEstimableError:
        return None
    if model.n_failures_ < 2 or not getattr(model, "identified_", True):
        return None
    options = {"method": method, "n_resamples": 500, "random_state": 0}
    name, spread = sample.spread
    quantiles = np.reshape(model.predict_life(sample.at).quantile_interval(FRACTIONS, **options), (2, -1))
    bounds = np.vstack([model.summary(**options).loc[name, ["lower", "upper"]], quantiles.T])
    truth = np.r_[spread, sample.quantiles]
    if sample.future is not None and method == "auto" and isinstance(model, CensoredWeibullMLE):
        ages, failures = sample.future
        bounds = np.vstack([bounds, forecast_failures(model, ages, HORIZON, random_state=0)[["lower", "upper"]]])
        truth = np.r_[truth, failures]
    return np.c_[~(bounds[:, 0] <= truth), ~(bounds[:, 1] >= truth)]


def regression_trial(design: Regression, method: str, rng: np.random.Generator) -> np.ndarray | None:
    """As `trial`. The risk is that of the weak unit, between the ages of 35 and 40."""
    family = design.family
    X, y, units, mu = design(rng)
    try:
        model = family.estimator().fit(X, y)
    except NotEstimableError:
        return None
    life = model.predict_life(units)
    reliability = np.array(life[1].given(35).reliability_interval(5, method=method))
    bounds = np.vstack([np.transpose(life.quantile_interval(0.1, method=method)), 1 - reliability[::-1]])
    risk = 1 - (1 - family.cdf(mu[1], 40)) / (1 - family.cdf(mu[1], 35))
    truth = np.r_[family.quantile(mu, 0.1), risk]
    return np.c_[~(bounds[:, 0] <= truth), ~(bounds[:, 1] >= truth)]


def usable_trials(design: Any, method: str, seed: list[int], size: int) -> tuple[list[np.ndarray], int]:
    """The results of that many usable data sets, and how many it took to find them."""
    rng = np.random.default_rng(seed)
    run = regression_trial if isinstance(design, Regression) else trial
    results = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        for tried in count(1):
            if (result := run(design, method, rng)) is not None:
                results.append(result)
            if len(results) == size:
                return results, tried
    raise AssertionError


def measure(key: tuple[str, str], design: Any, columns: list[str], arguments: argparse.Namespace) -> str:
    """One row of a Markdown table. A cell that misses its floor is bold."""
    seed = zlib.crc32(" ".join(key).encode())
    jobs = (delayed(usable_trials)(design, arguments.method, [seed, i], 50) for i in range(arguments.trials // 50))
    results, tried = zip(*Parallel(arguments.jobs)(jobs))
    misses = 100 * np.concatenate(results).mean(0)
    cells = [""] * len(columns)
    for column, (high, low) in enumerate(misses):
        # A forecast's bounds are whole numbers, and so cover more than they claim.
        too_wide = high + low < LEAST and columns[column] != "Forecast"
        too_narrow = max(high, low) > (MOST_STEP_UP if key in STEP_UP else MOST)
        cells[column] = ("**{:.1f}, {:.1f}**" if too_wide or too_narrow else "{:.1f}, {:.1f}").format(high, low)
    unusable = 100 * (1 - 50 * len(results) / sum(tried))
    return f"| {' | '.join([*key, *cells])} | {unusable:.0f} |"


def measure_others(trials: int, jobs: int) -> pd.DataFrame:
    """The default intervals of other estimators, on the staggered fleet with 8 expected failures."""
    life = stats.weibull_min(3, scale=np.exp(FAMILIES["Weibull"].mu_expecting(8, STAGGERED, 0 * STAGGERED)))
    slowness = {MaxEntWeibullBayes(): 1, KaplanMeierFit(): 1, FailureRatioFit(): 1, LeastSquaresFit(): 10}
    options = {"t": 30, "n_jobs": jobs, "random_state": 0}
    return pd.concat(
        {
            repr(model): interval_coverage(model, STAGGERED, life, n_replications=trials // share, **options)
            for model, share in slowness.items()
        }
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=4000)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--only", default="", help="a regular expression for 'model design'")
    parser.add_argument("--others", action="store_true", help="measure the estimators that have no likelihood fit")
    parser.add_argument("--covariates", action="store_true", help="measure regressions with 1 to 8 covariates")
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    if arguments.others:
        print(measure_others(arguments.trials, arguments.jobs).round(3).to_string())
        return 0
    designs, columns = (regressions(), REGRESSION_COLUMNS) if arguments.covariates else (all_designs(), COLUMNS)
    print(f"| Model | Design | {' | '.join(columns)} | Unusable |\n|{'---|' * (len(columns) + 3)}")
    missed = False
    for key, design in designs.items():
        if re.search(arguments.only, " ".join(key)):
            row = measure(key, design, columns, arguments)
            print(row, flush=True)
            missed |= "**" in row
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
