"""The log-rank test, with a p-value that holds for few failures."""

from typing import NamedTuple

import numpy as np
from scipy import special

from .._data.checks import TIE
from .._data.observations import Observations
from .._data.types import Array
from .._numerics.risk_sets import distinct_times, weight_from

#: The chi-squared law is good enough once every group expects this many failures.
_ENOUGH_EXPECTED = 30
_SIMULATIONS = 20_000
#: Past this many failures times groups, the simulation deals out all the failures at once.
_MOST_STEPS = 4000


class LogRank(NamedTuple):
    statistic: float
    p_value: float
    observed: Array
    expected: Array


def log_rank(data: Observations, group: Array, n_groups: int) -> LogRank:
    times, failures = distinct_times(data.lower[data.failed], data.weights[data.failed])
    at_risk = np.array([_at_risk(data.take(group == one), times) for one in range(n_groups)]).T
    step = np.searchsorted(times, data.lower[data.failed] * (1 + TIE), side="right") - 1
    failed = np.zeros(at_risk.shape)
    np.add.at(failed, (step, group[data.failed]), data.weights[data.failed])
    total = at_risk.sum(1)
    share = at_risk / total[:, None]
    expected = failures @ share
    # Tied failures are drawn without replacement, which makes them vary less.
    spread = failures * np.where(total > 1, np.maximum(total - failures, 0) / np.maximum(total - 1, 1e-300), 0)
    covariance = np.diag(spread @ share) - (share.T * spread) @ share
    excess = failed.sum(0) - expected
    scale = np.abs(covariance).max()
    freedom = np.linalg.matrix_rank(covariance, 1e-10 * scale, hermitian=True) if scale > 1e-12 else 0
    if not freedom:
        return LogRank(np.nan, np.nan, failed.sum(0), expected)
    statistic = float(excess @ np.linalg.pinv(covariance, 1e-10, hermitian=True) @ excess)
    p_value = float(special.chdtrc(freedom, statistic))
    if expected[expected > 0].min() < _ENOUGH_EXPECTED:
        p_value = _simulated_p_value(at_risk, failed, p_value)
    return LogRank(statistic, p_value, failed.sum(0), expected)


def _at_risk(data: Observations, times: Array) -> Array:
    present = weight_from(data.lower, data.weight, times * (1 - TIE))
    return (
        present
        if data.entry is None
        else np.maximum(present - weight_from(data.entry, data.weight, times * (1 - TIE)), 0)
    )


def _simulated_p_value(at_risk: Array, failed: Array, chi_squared: float) -> float:
    """The seed is fixed. Beyond the reach of the simulation, the chi-squared value says how far beyond."""
    rng = np.random.default_rng(0)
    is_small = failed.sum() * failed.shape[1] <= _MOST_STEPS and (failed == np.rint(failed)).all()
    distances = _deal_in_turn(at_risk, failed, rng) if is_small else _deal_at_once(at_risk, failed, rng)
    as_far = np.count_nonzero(distances[1:] >= distances[0] * (1 - 1e-9))
    p_value = float(as_far + 1) / len(distances)
    return p_value if as_far else min(p_value, chi_squared)


def _deal_in_turn(at_risk: Array, failed: Array, rng: np.random.Generator) -> Array:
    """Give each failure to a random unit at risk. The first result is the distance of the data themselves.

    A group that is dealt more failures than it had has fewer units left afterwards. Without censoring, that makes this
    the permutation test. Unlike that test, it also holds where the groups are censored differently.
    """
    trials = np.arange(_SIMULATIONS + 1)
    excess = np.zeros((len(trials), failed.shape[1]))
    variance = np.zeros(excess.shape)
    spared = np.zeros(excess.shape)
    for present, failing in zip(at_risk, failed):
        units = np.maximum(present + spared, 0)
        share = units / units.sum(1, keepdims=True)
        excess -= failing.sum() * share
        variance += failing.sum() * share * (1 - share)
        dealt = np.zeros(excess.shape)
        for _ in range(int(failing.sum())):
            below = np.cumsum(np.maximum(units - dealt, 1e-12 * units), axis=1)
            dealt[trials, (below < rng.random((len(trials), 1)) * below[:, -1:]).sum(1)] += 1
        dealt[0] = failing
        excess += dealt
        spared += failing - dealt
    return _distance(excess, variance)


def _deal_at_once(at_risk: Array, failed: Array, rng: np.random.Generator) -> Array:
    expected = failed.sum(1) @ (at_risk / at_risk.sum(1, keepdims=True))
    total = expected.sum()
    dealt = rng.multinomial(max(round(total), 1), expected / total, _SIMULATIONS)
    return _distance(np.vstack([failed.sum(0), dealt]) - expected, expected * (1 - expected / total))


def _distance(excess: Array, variance: Array) -> Array:
    return (excess**2 / np.maximum(variance, 1e-12)).sum(1)
