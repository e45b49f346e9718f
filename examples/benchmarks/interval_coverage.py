"""Measure how often the 95% intervals of the Weibull fit cover the truth. All data are simulated.

python examples/benchmarks/interval_coverage.py [--trials 2000] [--jobs -1]
"""

import argparse

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skrel import CensoredWeibullMLE, FailureRatioFit, KaplanMeierFit, LeastSquaresFit, MaxEntWeibullBayes
from skrel.studies import interval_coverage

SHAPE = 3.0
STAGGERED = np.linspace(10, 40, 100)
#: Each fleet's ages, and the ages at which its records began.
FLEETS = {
    "equal": (np.full(100, 40.0), np.zeros(100)),
    "staggered": (STAGGERED, np.zeros(100)),
    "late entry": (STAGGERED, np.maximum(STAGGERED - 15, 0)),
}


def life_expecting(failures: float, ages: np.ndarray, entry: np.ndarray):
    """The Weibull life under which the fleet is expected to show this many failures."""

    def excess(scale: float) -> float:
        return -np.expm1((entry / scale) ** SHAPE - (ages / scale) ** SHAPE).sum() - failures

    return stats.weibull_min(SHAPE, scale=optimize.brentq(excess, 10, 1000))


def measure(trials: int, jobs: int) -> pd.DataFrame:
    tables = {}
    for name, (ages, entry) in FLEETS.items():
        for failures in (4, 8, 16):
            tables[name, failures] = interval_coverage(
                CensoredWeibullMLE(),
                ages,
                life_expecting(failures, ages, entry),
                entry=entry,
                parameters={"shape": SHAPE},
                horizon=10,
                methods=["auto", "wald", "bootstrap"],
                n_resamples=500,
                n_replications=trials,
                n_jobs=jobs,
                random_state=len(tables),
            )
    return pd.concat(tables, names=["fleet", "failures"])


def measure_others(trials: int, jobs: int) -> pd.DataFrame:
    """The default intervals of other estimators, on the staggered fleet with 8 expected failures."""
    life = life_expecting(8, STAGGERED, np.zeros(100))
    return pd.concat(
        {
            repr(model): interval_coverage(
                model, STAGGERED, life, t=30, n_replications=trials // share, n_jobs=jobs, random_state=0
            ).loc["auto"]
            for model, share in (
                (MaxEntWeibullBayes(), 1),
                (KaplanMeierFit(), 1),
                (FailureRatioFit(), 1),
                (LeastSquaresFit(), 10),
            )
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    table = measure(arguments.trials, arguments.jobs)
    table["percent"] = [
        f"{100 * row.coverage:.1f} ({100 * row.below:.1f}, {100 * row.above:.1f})" for row in table.itertuples()
    ]
    print("Coverage in %, then the % of misses with the truth below and above the interval")
    for method, rows in table.groupby("method", sort=False):
        rows = rows.droplevel("method")
        counts = rows[["n_used", "n_skipped", "n_no_estimate"]].xs("shape", level="quantity")
        print(f"\n{method}\n{counts.join(rows.percent.unstack()).to_string()}")
    print(f"\n{measure_others(arguments.trials, arguments.jobs).round(3).to_string()}")


if __name__ == "__main__":
    main()
