"""How time and memory grow with the rows, and what the larger jobs cost."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from measuring import SAMPLES, best_time, censored_lives, extremes, peak_megabytes
from scipy import stats

import skrel
from skrel import fleet, studies
from skrel.priors import OddsPrior
from skrel.stress import make_step_up_data


def target_maker(kind: str, size: int) -> Callable[[], np.ndarray]:
    time, event = censored_lives(size)
    share = np.random.default_rng(1).random(size)
    if kind == "interval":  # inspections every five years, on a day of each unit's own
        offset = np.floor(share * 1826) / 365.25
        found = np.ceil((time - offset) / 5) * 5 + offset
        return partial(
            skrel.make_interval_target, np.where(event, np.maximum(found - 5, 0), time), np.where(event, found, np.inf)
        )
    return partial(
        skrel.make_target, time, event, entry=time * np.maximum(2 * share - 1.1, 0) if kind == "late entry" else None
    )


def growth() -> Iterator[dict[str, Any]]:
    for kind in ("right-censored", "late entry", "interval"):
        for estimator in (skrel.CensoredWeibullMLE, skrel.KaplanMeierFit):
            row = {"data": kind, "estimator": estimator.__name__}
            for label, size in (("1M", 1_000_000), ("10M", 10_000_000)):
                work = partial(lambda model, make: model().fit(make()), estimator, target_maker(kind, size))
                row |= {f"s, {label}": best_time(work)[0], f"MB, {label}": peak_megabytes(work)}
            yield row | {"time ratio": row["s, 10M"] / row["s, 1M"], "memory ratio": row["MB, 10M"] / row["MB, 1M"]}


def step_up_fit(size: int, seed: int = 0) -> Callable[[], Any]:
    levels, hold = 0.1 * np.arange(1, 400), np.resize([1, 60], size)
    final = levels[
        np.searchsorted(np.cumsum((0.053 * levels) ** 10), np.random.default_rng(seed).exponential(size=size) / hold)
    ]
    return lambda: skrel.StepUpCumulativeExposure().fit(*make_step_up_data(final, start=0.1, step=0.1, hold=hold))


def large_jobs() -> Iterator[dict[str, Any]]:
    rng, y = np.random.default_rng(0), skrel.make_target(*censored_lives(200))
    ages, X, horizons = rng.uniform(0, 50, 1_000_000), rng.normal(size=(1_000_000, 3)), np.arange(1, 11)
    plain, bayes, regression = (
        skrel.CensoredWeibullMLE().fit(y),
        skrel.MaxEntWeibullBayes().fit(y),
        skrel.CensoredWeibullMLE().fit(X[:200], y),
    )
    some, life = np.linspace(10, 40, 100), stats.weibull_min(3, scale=65)
    scattered = skrel.make_interval_target(ages, ages + rng.uniform(0, 10, len(ages)))
    jobs = {
        "Step-up fit, 100,000 specimens": step_up_fit(100_000),
        "Forecast, 1,000,000 units, 10 horizons": partial(fleet.forecast_failures, plain, ages, horizons),
        "The same, Bayesian": partial(fleet.forecast_failures, bayes, ages, horizons),
        "The same, 3 covariates": partial(fleet.forecast_failures, regression, ages, horizons, X=X),
        "rank_units, 1,000,000 units": partial(fleet.rank_units, plain, ages, 5),
        "rank_units, 3 covariates": partial(fleet.rank_units, regression, ages, 5, X=X),
        "Turnbull, 1,000,000 rows, all ends distinct": partial(skrel.KaplanMeierFit().fit, scattered),
        "bayes_efficiency, 5 sizes x 10,000": partial(studies.bayes_efficiency, OddsPrior(1, 0.2), [1, 3, 5, 15, 20]),
        "step_up_accuracy, 100 tests": partial(studies.step_up_accuracy, 1, 10, holds=[1, 60], n_replications=100),
        "extrapolation_spread, 1,000 fleets": partial(studies.extrapolation_spread, some, life),
        "interval_coverage, 200 fleets": partial(
            studies.interval_coverage, skrel.CensoredWeibullMLE(), some, life, horizon=5, n_replications=200
        ),
    }
    small = [step_up_fit(200, seed) for seed in range(SAMPLES)]
    times = [best_time(work, budget=0.15)[0] for work in small]
    row = {"job": "Step-up fit, 200 specimens", "s": np.median(times), "range": extremes(times)}
    yield row | {"peak MB": peak_megabytes(small[0])}
    for name, work in jobs.items():
        yield {"job": name, "s": best_time(work)[0], "peak MB": peak_megabytes(work)}
