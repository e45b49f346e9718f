"""Measure forecasts and false alarms on simulated registers whose dates are plain years or months.

    python examples/benchmarks/periods.py [--registers 40] [--jobs -1]

The Weibull model is right. Each five-year forecast is set against the closed form, for the units' true ages and life.
"""

import argparse
from typing import NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from skrel import CensoredWeibullMLE
from skrel.analysis import analyse
from skrel.io import Register, read_register

HORIZON = 5
#: The letters of a date such as 2001-04-30 that are written. A mixed column has as many years as days.
LETTERS = {"years": [4], "months": [7], "days": [10], "mixed": [4, 10]}


class Design(NamedTuple):
    installed: str
    ended: str
    years: int  #: over which the units were installed
    shape: float
    scale: float
    as_of: str = "2025-12-31"
    observed_since: str | None = None


DESIGNS = [
    Design("years", "years", 45, 3.5, 70),
    Design("years", "years", 45, 0.7, 600, "2025-08-15", "2010"),
    Design("years", "years", 12, 2.5, 18, "2026-01-01"),
    Design("years", "years", 12, 0.6, 200),
    Design("years", "years", 5, 3, 7),
    Design("years", "years", 5, 0.5, 200),
    Design("years", "days", 12, 4, 14, "2025-04-30", "2019"),
    Design("days", "years", 8, 1.5, 20),
    Design("mixed", "mixed", 15, 2, 25, "2025-10-10"),
    Design("months", "months", 3, 0.6, 60, "2025-06-12"),
    Design("months", "months", 5, 3, 7, "2025-12-31", "2023-07"),
]


def written(days: np.ndarray, form: str, rng: np.random.Generator) -> list[str]:
    dates = np.floor(days).astype("datetime64[D]").astype(str)
    return [date[:letters] for date, letters in zip(dates, rng.choice(LETTERS[form], len(dates)))]


def simulate(design: Design, units: int, seed: int) -> tuple[Register, np.ndarray, np.ndarray]:
    """A register; and the true ages and remaining lives of its units in service."""
    rng = np.random.default_rng([seed, DESIGNS.index(design)])
    first, now = np.array([str(2026 - design.years), design.as_of], "datetime64[D]").astype(int) + [0, 1]
    installed = rng.uniform(first, now, units)
    end = installed + 365.25 * design.scale * rng.weibull(design.shape, units)
    on_record = end >= np.datetime64(design.observed_since or "1900", "D").astype(int)
    installed = installed[on_record]
    end = end[on_record]
    failed = end < now
    failed_in = np.where(failed, written(np.minimum(end, now), design.ended, rng), "")
    table = pd.DataFrame({"Installed": written(installed, design.installed, rng), "Failure date": failed_in})
    register = read_register(table, as_of=design.as_of, observed_since=design.observed_since)
    return register, (now - installed[~failed]) / 365.25, (end[~failed] - now) / 365.25


def expected_failures(ages: np.ndarray, shape: float, scale: float) -> float:
    return -np.expm1((ages / scale) ** shape - ((ages + HORIZON) / scale) ** shape).sum()


def bias(design: Design) -> float:
    """The forecast over the closed form, in a fleet so large that chance moves it by about 1%."""
    register, ages, _ = simulate(design, 300_000, 0)
    model = CensoredWeibullMLE().fit(register.target)
    forecast = expected_failures(register.ages, model.shape_, model.scale_)
    return forecast / expected_failures(ages, design.shape, design.scale)


def alarms(design: Design, seed: int) -> dict[str, bool]:
    register, _, remaining = simulate(design, 3000, seed)
    (group,) = analyse(register, horizons=[HORIZON]).to_dict()["groups"]
    (forecast,) = group["forecast"]
    failing = {check["name"] for check in group["checks"] if check["passed"] is False}
    return {
        "Outside the bounds": not forecast["lower"] <= np.sum(remaining < HORIZON) <= forecast["upper"],
        "The fit fails": "fit" in failing,
        "The backtest fails": "backtest" in failing,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--registers", type=int, default=40)
    parser.add_argument("--jobs", type=int, default=-1)
    arguments = parser.parse_args()
    tables = []
    for design in DESIGNS:
        trials = Parallel(arguments.jobs)(delayed(alarms)(design, seed) for seed in range(arguments.registers))
        tables.append(100 * pd.DataFrame(trials))
        print(*design, f"forecast / due: {bias(design):.3f}", tables[-1].mean().round(1).to_dict(), flush=True)
    print("All designs:", pd.concat(tables).mean().round(1).to_dict())


if __name__ == "__main__":
    main()
