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
#: Tied failures that take more than this share of the units at risk vary noticeably less than separate ones.
_SWEEPING = 0.05
_LARGEST_URN = 1e9  #: NumPy's limit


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
    spread = failures * np.maximum(total - failures, 0) / np.where(total > 1, total - 1, total)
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
    just_before = times * (1 - TIE)
    present = weight_from(data.lower, data.weight, just_before)
    if data.entry is None:
        return present
    return np.maximum(present - weight_from(data.entry, data.weight, just_before), 0)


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
    observed, expected, variance, spared = np.zeros((4, len(trials), failed.shape[1]))
    for present, failing in zip(at_risk, failed):
        units = np.maximum(present + spared, 0)
        share = units / units.sum(1, keepdims=True)
        expected += failing.sum() * share
        variance += failing.sum() * share * (1 - share)
        dealt = np.zeros(observed.shape)
        for _ in range(int(failing.sum())):
            below = np.cumsum(np.maximum(units - dealt, 1e-12 * units), axis=1)
            dealt[trials, (below < rng.random((len(trials), 1)) * below[:, -1:]).sum(1)] += 1
        dealt[0] = failing
        observed += dealt
        spared += failing - dealt
    return _distance(observed, expected, variance)


def _deal_at_once(at_risk: Array, failed: Array, rng: np.random.Generator) -> Array:
    """With the units at risk as they were. Failures that take a large share of them are dealt without replacement."""
    failures = failed.sum(1)
    total = at_risk.sum(1)
    expected = failures[:, None] * at_risk / total[:, None]
    dealt = np.zeros((_SIMULATIONS, failed.shape[1]))
    is_sweeping = (failures > _SWEEPING * total) & (failures > 1) & (total < _LARGEST_URN)
    for units, count in zip(np.rint(at_risk[is_sweeping]).astype(int), failures[is_sweeping]):
        dealt += rng.multivariate_hypergeometric(units, min(round(count), units.sum()), _SIMULATIONS)
    if (rest := expected[~is_sweeping].sum(0)).any():
        dealt += rng.multinomial(max(round(rest.sum()), 1), rest / rest.sum(), _SIMULATIONS)
    return _distance(np.vstack([failed.sum(0), dealt]), expected.sum(0), np.ones(failed.shape[1]))


def _distance(observed: Array, expected: Array, variance: Array) -> Array:
    """For two groups, the log-rank statistic. For more, the deviance, which one failure in a tiny group cannot rule."""
    if observed.shape[1] == 2:
        return ((observed - expected) ** 2 / np.maximum(variance, 1e-12)).sum(1)
    return special.kl_div(observed, np.maximum(expected, 1e-300)).sum(1)
