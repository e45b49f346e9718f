"""Simulated tests and fleets with known lives, on which the coverage of bounds is measured."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

import skrel
from skrel import make_interval_target, make_target
from skrel.stress import Constant, make_step_up_data


@dataclass(frozen=True)
class Family:
    estimator: type
    standard: Any  #: the law of (axis - mu) / sigma
    sigma: float
    logged: bool = True

    @property
    def spread(self) -> tuple[str, float]:
        """The name and the true value of the summary's last row."""
        return ("shape", 1 / self.sigma) if hasattr(self.estimator(), "shape") else ("sigma", self.sigma)

    def quantile(self, mu: Any, p: Any) -> Any:
        axis = mu + self.sigma * self.standard.ppf(p)
        return np.exp(axis) if self.logged else axis

    def cdf(self, mu: Any, t: Any) -> Any:
        with np.errstate(divide="ignore"):
            return self.standard.cdf(((np.log(t) if self.logged else t) - mu) / self.sigma) * (t > 0)

    def mu_with_median(self, median: Any) -> Any:
        return (np.log(median) if self.logged else median) - self.sigma * self.standard.median()

    def mu_expecting(self, failures: float, ages: np.ndarray, entry: np.ndarray) -> float:
        def excess(mu: float) -> float:
            gone = self.cdf(mu, entry)
            return np.sum((self.cdf(mu, ages) - gone) / (1 - gone)) - failures

        return optimize.brentq(excess, self.mu_with_median(20), self.mu_with_median(500))


FAMILIES = {
    "Weibull": Family(skrel.CensoredWeibullMLE, stats.gumbel_l(), 1 / 3),
    "Lognormal": Family(skrel.CensoredLogNormalMLE, stats.norm(), 0.5),
    "Log-logistic": Family(skrel.CensoredLogLogisticMLE, stats.logistic(), 0.3),
    "Normal": Family(skrel.CensoredNormalMLE, stats.norm(), 9.0, logged=False),
}
FRACTIONS = np.array([0.01, 0.1, 0.5])


class Sample(NamedTuple):
    """One data set, and what is true of the life at `at`."""

    estimator: Any
    X: Any
    y: np.ndarray
    at: Any
    spread: tuple[str, float]
    quantiles: np.ndarray
    future: tuple[np.ndarray, int] | None = None  #: the ages in service, and how many of them fail within HORIZON


Design = Callable[[np.random.Generator], Sample]
HORIZON = 10


def _plain(family: Family, mu: float, y: np.ndarray, future: Any = None) -> Sample:
    return Sample(family.estimator(), None, y, None, family.spread, family.quantile(mu, FRACTIONS), future)


def specimens(family: Family, size: int, failures: int | None, rng: np.random.Generator) -> Sample:
    """A test that is stopped at a failure or, if `failures` is None, at the median life."""
    mu = family.mu_with_median(60)
    lives = family.quantile(mu, rng.random(size))
    stop = 60 if failures is None else np.sort(lives)[failures - 1]
    return _plain(family, mu, make_target(np.minimum(lives, stop), lives <= stop))


def fleet(family: Family, ages: np.ndarray, window: float, failures: float, records: str = "exact") -> Design:
    """Units of given ages, with records for only the last `window` years."""
    entry = np.maximum(ages - window, 0)
    return partial(_fleet, family, family.mu_expecting(failures, ages, entry), ages, entry, records)


def _fleet(
    family: Family, mu: float, ages: np.ndarray, entry: np.ndarray, records: str, rng: np.random.Generator
) -> Sample:
    lives = family.quantile(mu, rng.uniform(family.cdf(mu, entry + 1e-9), 1))
    failed = lives <= ages
    if records == "yearly":
        y = make_interval_target(
            np.where(failed, np.floor(lives), ages), np.where(failed, np.ceil(lives), np.inf), entry=entry
        )
    else:
        recorded = np.maximum(np.round(4 * lives) / 4, entry + 0.25) if records == "quarters" else lives
        y = make_target(np.where(failed, recorded, ages), failed, entry=entry)
    return _plain(family, mu, y, (ages[~failed], np.sum(~failed & (lives <= ages + HORIZON))))


def three_stresses(family: Family, size: int, censored: bool, rng: np.random.Generator) -> Sample:
    """Bounds are for a service stress one level below the lowest. A censored test ends at that level's median."""
    level = np.repeat([1.0, 2, 3], size // 3)
    medians = 100 * 0.7 ** np.arange(4) if family.logged else 100 - 15 * np.arange(4)
    mu = family.mu_with_median(medians)
    lives = family.quantile(mu[level.astype(int)], rng.random(size))
    stop = medians[1] if censored else np.inf
    y = make_target(np.minimum(lives, stop), lives <= stop)
    return Sample(family.estimator(), level[:, None], y, [[0.0]], family.spread, family.quantile(mu[0], FRACTIONS))


def loaded_fleet(family: Family, window: float, rng: np.random.Generator) -> Sample:
    """200 units aged 20 to 50 under uneven loads. Bounds are for a load one standard deviation above the mean."""
    ages = np.linspace(20, 50, 200)
    entry = np.maximum(ages - window, 0)
    load = stats.norm.ppf((np.arange(200) * 77 % 200 + 0.5) / 200)  # unrelated to age
    mu = family.mu_with_median(75) - 0.5 * family.sigma * np.r_[load, 1]
    lives = family.quantile(mu[:-1], rng.uniform(family.cdf(mu[:-1], entry + 1e-9), 1))
    y = make_target(np.minimum(lives, ages), lives <= ages, entry=entry)
    return Sample(family.estimator(), load[:, None], y, [[1.0]], family.spread, family.quantile(mu[-1], FRACTIONS))


def step_up(independent: bool, size: int, rng: np.random.Generator) -> Sample:
    """Steps of 2 kV from 24 kV, held for 1 or 60 minutes. Bounds are for life at 20 kV."""
    shape, exponent, scale = 0.8, 12, 60
    levels = 24 + 2 * np.arange(60)
    hold = np.resize([1, 60], size)
    doses = (levels / scale) ** exponent * hold[:, None]
    hazard = np.cumsum(doses**shape, axis=1) if independent else np.cumsum(doses, axis=1) ** shape
    final = levels[(hazard < rng.exponential(size=(size, 1))).sum(1)]
    X, y = make_step_up_data(final, start=24, step=2, hold=hold)
    quantiles = (-np.log1p(-FRACTIONS)) ** (1 / shape) * (scale / 20) ** exponent
    estimator = skrel.StepUpIndependence() if independent else skrel.StepUpCumulativeExposure()
    return Sample(estimator, X, y, [Constant(20)], ("shape", shape), quantiles)


EQUAL = np.full(100, 40.0)
STAGGERED = np.linspace(10, 40, 100)


def designs(family: Family) -> dict[str, Design]:
    fleets = {"one age": (EQUAL, np.inf), "staggered": (STAGGERED, np.inf), "some late": (STAGGERED, 15)}
    return {
        **{f"{size} specimens": partial(specimens, family, size, size) for size in (3, 5, 10)},
        **{f"{size}, to the 3rd failure": partial(specimens, family, size, 3) for size in (10, 100)},
        "10, to a time": partial(specimens, family, 10, None),
        **{
            f"Fleet, {name}, {failures}": fleet(family, *layout, failures)
            for name, layout in fleets.items()
            for failures in (4, 8, 16)
        },
        "Fleet, all late, 8": fleet(family, np.linspace(15, 55, 100), 10, 8),
        "Fleet, all late and alike, 8": fleet(family, np.linspace(35, 45, 400), 5, 8),
        "Fleet, in quarters, 8": fleet(family, np.round(4 * STAGGERED) / 4, np.inf, 8, "quarters"),
        "Fleet, inspected yearly, 8": fleet(family, np.round(STAGGERED), np.inf, 8, "yearly"),
        **{
            f"{size} at 3 stresses{', censored' * censored}": partial(three_stresses, family, size, censored)
            for size in (9, 15)
            for censored in (False, True)
        },
        "Loaded fleet, all late": partial(loaded_fleet, family, 10),
    }


#: The designs on which the other three families are measured.
MAIN = ["3 specimens", "10, to a time", "Fleet, staggered, 8", "Fleet, all late, 8", "9 at 3 stresses, censored"]
STEP_UP = {
    (name, f"{size} on 2 holds"): partial(step_up, independent, size)
    for name, independent in (("Cumulative", False), ("Independence", True))
    for size in (10, 20)
}


def all_designs() -> dict[tuple[str, str], Design]:
    """By model and design."""
    return {
        (model, name): design
        for model, family in FAMILIES.items()
        for name, design in designs(family).items()
        if model == "Weibull" or name in MAIN
    } | STEP_UP


class RegressionSample(NamedTuple):
    """One data set, three units at which to read it, and their true locations."""

    X: np.ndarray
    y: np.ndarray
    units: np.ndarray
    mu: np.ndarray


@dataclass(frozen=True)
class Regression:
    """Units aged 10 to 45 with normal covariates. One standard deviation of the first costs half a sigma of life."""

    family: Family
    columns: int
    size: int
    failures: float  #: expected, if that covariate had no effect
    window: float = np.inf

    @property
    def effect(self) -> float:
        return -0.5 * self.family.sigma

    @cached_property
    def ages(self) -> tuple[np.ndarray, np.ndarray]:
        """Now, and when the records began."""
        ages = np.linspace(10, 45, self.size)
        return ages, np.maximum(ages - self.window, 0)

    @cached_property
    def mu(self) -> float:
        return self.family.mu_expecting(self.failures, *self.ages)

    def __call__(self, rng: np.random.Generator) -> RegressionSample:
        family = self.family
        ages, entry = self.ages
        X = rng.normal(size=(self.size, self.columns))
        mu = self.mu + self.effect * X[:, 0]
        lives = family.quantile(mu, rng.uniform(family.cdf(mu, entry + 1e-9), 1))
        y = make_target(np.minimum(lives, ages), lives <= ages, entry=entry)
        units = np.outer([0, 1, -1], np.arange(self.columns) < 2)
        return RegressionSample(X, y, units, self.mu + self.effect * units[:, 0])


def regressions() -> dict[tuple[str, str], Regression]:
    """By model and design."""
    return {
        (model, f"{columns} on {size}{late}"): Regression(family, columns, size, failures, window)
        for model, family in FAMILIES.items()
        for size, failures, counts in ((150, 8, (1, 4, 8)), (30, 11, (4,)))
        for columns in counts
        for late, window in (("", np.inf), (", late", 9))
    }


class GroupedFleet(NamedTuple):
    labels: np.ndarray
    y: np.ndarray
    lives: np.ndarray
    b10: np.ndarray  #: of each group


def grouped_fleet(
    rng: np.random.Generator, life_spread: float, shape_spread: float, groups: int = 12, units: int = 40
) -> GroupedFleet:
    """Units aged 5 to 45, with 25 years of records. The typical group has a shape of 3 and a B10 of 40."""
    b10 = 40 * np.exp(life_spread * rng.normal(size=groups))
    shape = 3 * np.exp(shape_spread * rng.normal(size=groups))
    labels = np.repeat(np.arange(groups), units)
    scale = (b10 / (-np.log(0.9)) ** (1 / shape))[labels]
    ages = rng.uniform(5, 45, len(labels))
    entry = np.maximum(ages - 25, 0)
    lives = scale * ((entry / scale) ** shape[labels] + rng.exponential(size=len(labels))) ** (1 / shape[labels])
    return GroupedFleet(labels, make_target(np.minimum(lives, ages), lives <= ages, entry=entry), lives, b10)
