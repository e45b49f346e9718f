"""The expected number of failures within a horizon, and its quantiles over chance and over the parameters."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._data.types import Array
from .._life.contract import Scenarios
from .._numerics.arrays import chunks, quiet
from ._counts import CountLaws, count_laws, count_quantiles
from ._expected import expected_by_period
from ._pace import checked_pace, pace_of
from ._renewal import Policy, at_least, expected_by_scenario
from ._scenarios import around_quantiles, draws_for, rough_risk, severity
from ._stand_ins import banded, by_age, by_nearest_age, rows_by_risk, thinned
from ._units import Units, require_probabilities, warn_if_far

#: Fleets of up to this many rows are used as they are.
_MOST_ROWS = 1000
_FIRST_CUT = 20 * _MOST_ROWS
#: In log age, at most: the bands of an expected value, and those of a bound, whose counts must stay whole.
_BAND = 0.04
_SAME_AGE = 0.005
#: The scenarios in which the law of the count is found. Several rows of a model, which rank them less well, get more.
_SCENARIOS = 384
_SCENARIOS_FOR_SEVERAL_ROWS = 1536
#: Array elements for the laws of renewals: in one scenario, and in all.
_MOST_RENEWAL_WORK = 3e6, 4e8


class Outlook(NamedTuple):
    """The law of the failures within one horizon, under one fit."""

    expected: float
    in_scenarios: CountLaws
    weight: Array  #: of each scenario
    at_estimate: CountLaws | None = None  #: a posterior has no such single law
    excess: float = 0.0  #: of the laws' counts. Stand-ins and lattices err a little, which in a vast fleet shows.

    def quantiles(self, levels: Array) -> Array:
        bounds = count_quantiles(self.in_scenarios, self.weight, levels)
        if self.at_estimate is None:
            return bounds
        # The draws need not centre on a biased estimate, but knowing less must never narrow a forecast.
        by_chance_alone = count_quantiles(self.at_estimate, np.ones(1), levels)
        return np.maximum(outermost([bounds, by_chance_alone], levels) - self.excess, 0)


@quiet
def forecast_units(units: Units, horizons: Array, levels: Array, replace: bool = False) -> tuple[Array, Array]:
    """The expected failures by each horizon, and their quantiles of shape (levels, horizons)."""
    units = units.take(units.count > 0)
    expected = np.zeros(len(horizons))
    bounds = np.zeros((len(levels), len(horizons)))
    ahead = horizons > 0
    if not (len(units.age) and ahead.any()):
        return expected, bounds
    warn_if_far(units.model, units.age.max() + horizons.max(), "The horizon takes units to")
    for position, by_fit in zip(np.flatnonzero(ahead), outlooks(units, horizons[ahead], levels, replace)):
        expected[position] = by_fit[0].expected
        bounds[:, position] = outermost([outlook.quantiles(levels) for outlook in by_fit], levels)
    order = np.argsort(horizons)
    bounds[:, order] = np.maximum.accumulate(bounds[:, order], axis=1)
    return expected, bounds


def outlooks(units: Units, horizons: Array, levels: Array, replace: bool = False) -> Iterator[tuple[Outlook, ...]]:
    """For each horizon: under the model, and then under each of its rivals. They are most exact near `levels`."""
    fits = [units._replace(model=model) for model in (units.model, *units.model.rivals)]
    return zip(*(_under_one_fit(fit, horizons, levels, replace) for fit in fits))


def outermost(quantiles: list[Array], levels: Array) -> Array:
    """Of several sets of quantiles, those that lie furthest from the middle."""
    return np.where(levels < 0.5, np.min(quantiles, axis=0), np.max(quantiles, axis=0))


def integration_rule() -> np.random.Generator:
    """The draws are a rule of integration, and so are always the same. Its error in a bound is about 1% at most."""
    return np.random.default_rng(0)


def _under_one_fit(units: Units, horizons: Array, levels: Array, replace: bool) -> Iterator[Outlook]:
    policies = [Policy(1, horizon, refills=replace) for horizon in horizons]
    expected = _with_replacements(units, policies) if replace else _first_failures(units, horizons)
    draws = draws_for(units, levels, integration_rule())
    merged = on_fewer_rows(units, lambda some: banded(some, by_nearest_age, _SAME_AGE, 0 * horizons, horizons))
    if len(merged.age) > _FIRST_CUT:  # once, and not for each horizon
        merged = thinned(merged, rough_risk(merged, draws, max(policies)), _FIRST_CUT)[0]
    return (_outlook(merged, mean, draws, policy, levels) for mean, policy in zip(expected, policies))


def on_fewer_rows(units: Units, merge: Callable[[Units], Units]) -> Units:
    """Where only age and group matter. Units that leave early have horizons of their own, and stay as they are."""
    until = np.full(len(units.age), np.inf) if units.until is None else units.until
    stays = until == np.inf
    if not units.shares_rows or stays.sum() <= _MOST_ROWS / 2:
        return units
    staying = merge(units.take(stays))
    if stays.all():
        return staying
    row, age, count = (np.concatenate(column) for column in zip(staying[1:4], units.take(~stays)[1:4]))
    return Units(units.model, row, age, count, np.r_[np.full(len(staying.age), np.inf), until[~stays]])


def _first_failures(units: Units, horizons: Array) -> Array:
    def merge(some: Units, width: float) -> Units:
        return by_age(some, width, 1e-9 * units.age.max() or 1)

    spread = np.std(np.log(units.age[units.age > 0])) if units.age.any() else 0
    widest = np.clip(spread / 20, 1e-6, _BAND)
    few = on_fewer_rows(units, lambda some: banded(some, merge, widest, 0 * horizons, horizons))
    return require_probabilities(np.array([few.count @ few.probability(horizon) for horizon in horizons]))


def _with_replacements(units: Units, policies: list[Policy]) -> Array:
    alike = units._replace(row=rows_by_risk(units, max(policy.horizon for policy in policies)))
    paces = [checked_pace(alike, policy) for policy in policies]
    return np.array([expected_by_period(alike, policy, pace)[0, 0] for policy, pace in zip(policies, paces)])


def _outlook(units: Units, expected: float, draws: Scenarios, policy: Policy, levels: Array) -> Outlook:
    risk = rough_risk(units, draws, policy)
    failures = severity(units, risk, draws, policy)
    rows = max(_MOST_ROWS, 4 * len(np.unique(units.row))) if units.shares_rows else _MOST_ROWS
    size = _SCENARIOS_FOR_SEVERAL_ROWS if np.ptp(units.row) else _SCENARIOS
    if policy.refills:
        rows, size = _affordable(units, failures, draws, policy, levels)
    few = thinned(units, risk, rows)[0]

    chosen, weight = around_quantiles(draws.weight, failures, levels, size)
    has_an_end = failures[chosen] < np.inf
    laws = _laws(few, draws.take(chosen[has_an_end]), policy)
    in_scenarios = CountLaws.joined([*laws, CountLaws.endless(int(np.sum(~has_an_end)))])
    fitted = units.model.expectation()
    if len(fitted.weight) > 1:
        return Outlook(expected, in_scenarios, weight)
    chances = _at_least(few, fitted, policy)
    excess = np.trunc(few.count @ chances.sum(0)[:, 0] - expected)
    return Outlook(expected, in_scenarios, weight, count_laws(chances, few.count), excess)


def _affordable(units: Units, failures: Array, draws: Scenarios, policy: Policy, levels: Array) -> tuple[int, int]:
    """The rows and the scenarios. After many renewals a place's present age matters little, so few rows will do."""
    chosen = around_quantiles(draws.weight, failures, levels, _SCENARIOS)[0]
    worst = draws.take(chosen[failures[chosen] < np.inf][-1:] if failures.min() < np.inf else chosen[:1])
    distinct = np.unique(units.row)
    pace = pace_of(worst, distinct[:: 1 + len(distinct) // 100], policy)
    work = (1.5 * pace.renewals + 5) * pace.steps(policy.horizon)
    in_one, in_all = _MOST_RENEWAL_WORK
    rows = int(np.clip(in_one / work, 8, _MOST_ROWS / 2))
    # A row with a life of its own takes Fourier transforms, which cost ten times as much.
    work *= min(rows, len(units.age)) + 10 * min(rows, len(distinct))
    return rows, int(np.clip(in_all / work, _SCENARIOS / 4, _SCENARIOS))


def _laws(units: Units, scenarios: Scenarios, policy: Policy) -> list[CountLaws]:
    positions = np.arange(len(scenarios.weight))
    parts = chunks(len(positions), len(units.age) * (64 if policy.refills else 1))
    return [count_laws(_at_least(units, scenarios.take(positions[some]), policy), units.count) for some in parts]


def _at_least(units: Units, scenarios: Scenarios, policy: Policy) -> Array:
    if not policy.refills:
        return units.chances(scenarios, policy.horizon)[None]
    steps = pace_of(scenarios, np.unique(units.row), policy).steps(policy.horizon)
    return at_least(units, scenarios, policy.horizon, steps)


@quiet
def share_from_replacements(units: Units, horizon: float) -> float:
    """Roughly how many failures of replacements there would be for each first failure."""
    units = units.take(units.count > 0)
    if not (len(units.age) and horizon):
        return 0.0
    policy = Policy(1, horizon)
    central = units.model.expectation(few=True)
    central = central.take(np.unique(np.linspace(0, len(central.weight) - 1, 34)[1:-1].astype(int)))
    few = thinned(units, rough_risk(units, central, policy), 100)[0]
    first, every = (
        expected_by_scenario(few, central, policy._replace(refills=it), 64)[0].sum() for it in (False, True)
    )
    return float(every / first - 1) if first else 0.0
