"""Measure what pooling gains, and whether its bounds cover. All data are simulated.

    python examples/benchmarks/pooling.py [--fleets 500]

The exit status is 1 if a floor is missed.
"""

import argparse
import sys
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from designs import grouped_fleet
from joblib import Parallel, delayed

from skrel import CensoredWeibullMLE, PooledWeibullBayes
from skrel.exceptions import NotEstimableError
from skrel.fleet import forecast_failures

#: The standard deviations between groups of log B10 and of log shape.
SPREADS = [(0, 0), (0.25, 0), (0.25, 0.2), (0.5, 0.2)]
#: The coverage that is asked for where the groups differ, in percent.
LEAST, MOST = 92, 98.5
HORIZON = 10


def trial(spreads: tuple[float, float], seed: int) -> pd.DataFrame:
    """A row for each group."""
    fleet = grouped_fleet(np.random.default_rng([seed, *np.multiply(spreads, 100).astype(int)]), *spreads)
    model = PooledWeibullBayes().fit(fleet.labels, fleet.y)
    life = model.predict_life(model.groups_)
    lower, upper = life.quantile_interval(0.1)
    alone = np.full(len(lower), np.nan)
    for group in np.flatnonzero(model.n_failures_ >= 2):
        with suppress(NotEstimableError):
            alone[group] = CensoredWeibullMLE().fit(fleet.y[fleet.labels == group]).predict_life().quantile(0.1)
    estimates = {
        "pooled": life.quantile(0.1),
        "alone": alone,
        "one fit": CensoredWeibullMLE().fit(fleet.y).predict_life().quantile(0.1),
    }
    running = ~fleet.y["event"]
    ages = fleet.y["time"][running]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        total = forecast_failures(model, ages, HORIZON, X=fleet.labels[running], random_state=0).iloc[0]
    failures = np.sum(fleet.lives[running] <= ages + HORIZON)
    return pd.DataFrame(
        {name: np.abs(np.log(estimate / fleet.b10)) for name, estimate in estimates.items()}
        | {"too high": lower > fleet.b10, "too low": upper < fleet.b10, "failures": model.n_failures_}
        | {"total covered": total.lower <= failures <= total.upper}
    )


def measure(spreads: tuple[float, float], fleets: int) -> dict[str, object]:
    groups = pd.concat(Parallel(-1)(delayed(trial)(spreads, seed) for seed in range(fleets)))
    fitted = groups.dropna()
    covered = 100 * ~(groups["too high"] | groups["too low"])
    row = {
        "all: pooled": groups.pooled.mean(),
        "all: one fit": groups["one fit"].mean(),
        "fitted: pooled": fitted.pooled.mean(),
        "fitted: alone": fitted.alone.mean(),
        "covered": covered.mean(),
        "too high": 100 * groups["too high"].mean(),
        "too low": 100 * groups["too low"].mean(),
        "no failures": 100 * (groups.failures == 0).mean(),
        "covered, no failures": covered[groups.failures == 0].mean(),
        "total covered": 100 * groups["total covered"].mean(),
    }
    is_no_worse = row["all: pooled"] <= row["all: one fit"] and row["fitted: pooled"] <= row["fitted: alone"]
    covers = all(LEAST <= row[name] <= MOST for name in ("covered", "covered, no failures"))
    verdict = "none" if not any(spreads) else "met" if is_no_worse and covers else "MISSED"
    return {"spreads": spreads, **row, "floor": verdict}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=500)
    fleets = parser.parse_args().fleets
    table = pd.DataFrame([measure(spreads, fleets) for spreads in SPREADS])
    print(table.round(3).to_string(index=False))
    return int("MISSED" in set(table.floor))


if __name__ == "__main__":
    sys.exit(main())
