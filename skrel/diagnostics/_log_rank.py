"""The log-rank statistic, and a p-value for it that holds with few failures and with many groups.

If the groups are alike, each failure falls on a random unit of those at risk at that age, in that stratum. The p-value
follows from that in one of three ways:

- If every group expects many failures, by the chi-squared law.
- Otherwise by dealing out the failures at random, if the groups are few or hold many units.
- For many small groups, by a score test of whether a group's record so far foretells its next failure. Dealing
  must guess how long a failed unit would have been watched, and the error of that guess adds up over groups.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize, sparse, special

from .._data.checks import TIE
from .._data.observations import Observations
from .._data.types import Array
from .._numerics.arrays import chunks, log_sum_exp, running_sum
from .._numerics.risk_sets import distinct_times
from ..exceptions import NotEstimableError

#: The chi-squared law is good enough once each of up to ten groups expects this many failures.
_ENOUGH_EXPECTED = 30
#: Cochran's rule: with fewer expected than this, the far tail of the chi-squared law is of no use.
_TINY_EXPECTED = 5
_SIMULATIONS = 20_000
#: Past this many failures times groups, the simulation deals out all the failures at once.
_MOST_STEPS = 4000
#: With more groups than this, dealing in turn is too cautious if they are small; and dealing at once too slow.
_MOST_GROUPS_IN_TURN = 20
_MOST_GROUPS_AT_ONCE = 100
#: The bias that dealing at once may have, in standard deviations of the deviance.
_MOST_BIAS = 0.1
#: Tied failures that take more than this share of the units at risk vary noticeably less than separate ones.
_SWEEPING = 0.05
_LARGEST_URN = 1e9  #: NumPy's limit
#: The groups' records are brought up to date at most this many times.
_ROUNDS = 500


class RiskSets(NamedTuple):
    """A step for each age at which a stratum has failures, in order of stratum and then of age."""

    stratum: Array
    age: Array
    failed: sparse.csr_array  #: of shape (steps, groups)
    change: sparse.csr_array  #: in the units at risk, since the step before

    def blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Some steps at a time, with the units at risk and the failures, each of shape (steps, groups)."""
        before = np.zeros(self.failed.shape[1])
        rounding = 1e-13 * abs(self.change).sum(0)  # what fractional counts leave behind
        for steps in chunks(*self.failed.shape):
            at_risk = before + np.cumsum(self.change[steps].toarray(), axis=0)
            before = at_risk[-1]
            failed = self.failed[steps].toarray()
            yield steps, np.maximum(np.where(at_risk > rounding, at_risk, 0), failed), failed


def risk_sets(data: Observations, group: Array, stratum: Array) -> RiskSets:
    times = distinct_times(data.lower[data.failed], data.weights[data.failed])[0]
    just_before = times * (1 - TIE)
    # Each stratum has a stretch of keys to itself, with one for each failure time.
    offset = stratum.astype(np.int64) * len(times)
    entering = offset + np.searchsorted(just_before, data.entries, side="right") * (data.entries > 0)
    leaving = offset + np.searchsorted(just_before, data.lower, side="right")
    keys, step = np.unique(leaving[data.failed] - 1, return_inverse=True)
    n_groups = group.max() + 1
    failed = sparse.csr_array((data.weights[data.failed], (step, group[data.failed])), (len(keys), n_groups))
    moves = np.searchsorted(keys, np.r_[entering, leaving])
    change = sparse.csr_array(
        (np.r_[data.weights, -data.weights], (moves, np.tile(group, 2))), (len(keys) + 1, n_groups)
    )
    return RiskSets(keys // len(times), times[keys % len(times)], failed, change)


def log_rank(data: Observations, group: Array, stratum: Array) -> tuple[float, float, Array]:
    """The statistic, the p-value, and the failures that each group expects."""
    sets = risk_sets(data, group, stratum)
    observed = sets.failed.sum(0)
    expected, contested, covariance = _moments(sets)
    variances, axes = np.linalg.eigh(covariance)
    varies = variances > max(1e-10 * variances[-1], 1e-12)
    if not varies.any():
        within = " in the same stratum" if stratum.any() else ""
        raise NotEstimableError(
            f"No failure happened while two groups had units at risk at that age{within}, so their ranks say nothing.",
            "Use wider strata." if stratum.any() else "Pass an estimator, whose family can bridge the ages.",
        )
    statistic = float(np.sum(((observed - expected) @ axes[:, varies]) ** 2 / variances[varies]))
    freedom = varies.sum()
    chi_squared = float(special.chdtrc(freedom, statistic))
    compared = contested[contested > 0]
    # The statistic's bias grows with the number of groups, and its spread only with the root of that.
    if compared.min() >= _ENOUGH_EXPECTED * np.sqrt(max(len(compared) / 10, 1)):
        return statistic, chi_squared, expected
    if compared.min() < _TINY_EXPECTED:
        deviance = 2 * special.kl_div(observed, expected).sum()
        chi_squared = max(chi_squared, float(special.chdtrc(freedom, deviance)))
    return (
        statistic,
        _p_value_for_few_failures(sets, np.bincount(group, data.weights), expected > 0, chi_squared),
        expected,
    )


def _moments(sets: RiskSets) -> tuple[Array, Array, Array]:
    """If all are alike: each group's expected failures, those while another was at risk too, and their covariance."""
    n_groups = sets.failed.shape[1]
    expected = np.zeros(n_groups)
    contested = np.zeros(n_groups)
    covariance = np.zeros((n_groups, n_groups))
    for _, at_risk, failed in sets.blocks():
        failures = failed.sum(1)
        total = at_risk.sum(1)
        share = at_risk / total[:, None]
        expected += failures @ share
        contested += failures @ (share * (share < 1))
        # Tied failures are drawn without replacement, which makes them vary less.
        spread = failures * np.maximum(total - failures, 0) / np.where(total > 1, total - 1, total)
        covariance += np.diag(spread @ share) - (share.T * spread) @ share
    return expected, contested, covariance


def _p_value_for_few_failures(sets: RiskSets, n_units: Array, compared: Array, chi_squared: float) -> float:
    """Beyond the reach of a simulation, the chi-squared value says how far beyond."""
    rng = np.random.default_rng(0)  # so that the p-value is the same on every run
    n_groups = compared.sum()
    is_small = sets.failed.sum() * n_groups <= _MOST_STEPS and (sets.failed.data % 1 == 0).all()
    # Dealing at once misses that a failure ends its unit's exposure, which adds about 1 / (3 n) to a group's deviance.
    bias = np.sum(1 / (3 * n_units[compared])) / np.sqrt(2 * n_groups)
    can_deal_at_once = n_groups == 2 or (n_groups <= _MOST_GROUPS_AT_ONCE and bias <= _MOST_BIAS)
    can_deal_in_turn = is_small and n_groups <= _MOST_GROUPS_IN_TURN
    if not (can_deal_at_once or can_deal_in_turn):
        return _score_test_of_records(sets, rng)
    at_risk = np.vstack([at_risk[:, compared] for _, at_risk, _ in sets.blocks()])
    failed = sets.failed[:, compared].toarray()
    distances = _deal_in_turn(at_risk, failed, sets.stratum, rng) if is_small else _deal_at_once(at_risk, failed, rng)
    as_far = np.count_nonzero(distances[1:] >= distances[0] * (1 - 1e-9))
    p_value = float(as_far + 1) / len(distances)
    return p_value if as_far else min(p_value, chi_squared)


def _deal_in_turn(at_risk: Array, failed: Array, stratum: Array, rng: np.random.Generator) -> Array:
    """Give each failure to a random unit at risk. The first result is the distance of the data themselves.

    A group that is dealt more failures than it had has fewer units left afterwards. Without censoring, that makes this
    the permutation test. Unlike that test, it also holds where the groups are censored differently.
    """
    trials = np.arange(_SIMULATIONS + 1)
    observed, expected, variance, spared = np.zeros((4, len(trials), failed.shape[1]))
    for present, failing, starts_a_stratum in zip(at_risk, failed, np.diff(stratum, prepend=-1) > 0):
        if starts_a_stratum:
            spared[:] = 0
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


def _score_test_of_records(sets: RiskSets, rng: np.random.Generator) -> float:
    """Cox's score test, for a covariate that is the log of a group's relative risk as estimated from earlier failures.

    Each failure is judged only by what came before it, so the score has a mean of 0 however the groups are censored.
    It is Commenges and Andersen's test of homogeneity, but for the log, which keeps large groups from ruling it.
    """
    observed, expected = _by_round(sets, rng)
    # An estimate starts from a gamma prior that is worth one failure more than a typical group expects.
    prior = 1 + np.median(expected.sum(0)[expected.any(0)])
    observed_before = np.cumsum(observed, axis=0) - observed
    expected_before = np.cumsum(expected, axis=0) - expected
    log_risk = np.log((prior + observed_before) / (prior + expected_before))
    failures = observed.sum(1)
    share = expected / failures[:, None]
    log_risk -= (share * log_risk).sum(1, keepdims=True)
    return _upper_tail(float((observed * log_risk).sum()), log_risk, share, failures)


def _by_round(sets: RiskSets, rng: np.random.Generator) -> tuple[Array, Array]:
    """The observed and the expected failures, of shape (rounds, groups). The rounds are in order of age.

    Tied failures that fill several rounds are put in a random order, or they could not foretell each other.
    """
    failures = sets.failed.sum(1)
    size = max(failures.sum() / _ROUNDS, 1)
    order = np.argsort(sets.age, kind="stable")
    earlier = np.empty(len(order))
    earlier[order] = running_sum(failures[order])[:-1]
    first = (earlier // size).astype(int)
    n_rounds = ((earlier + failures) // size).astype(int) - first
    observed, expected = np.zeros((2, _ROUNDS + 1, sets.failed.shape[1]))

    def add(rounds: Array, at_risk: Array, failed: Array) -> None:
        hazard = failed.sum(1) / np.maximum(at_risk.sum(1), 1e-300)
        np.add.at(observed, rounds, failed)
        np.add.at(expected, rounds, hazard[:, None] * at_risk)

    for steps, at_risk, failed in sets.blocks():
        is_split = n_rounds[steps] > 1
        add(first[steps][~is_split], at_risk[~is_split], failed[~is_split])
        for step in np.flatnonzero(is_split):
            parts = n_rounds[steps][step]
            units = np.ceil(failed[step])
            dealt = (
                rng.multinomial(units.astype(int), np.full(parts, 1 / parts)).T * failed[step] / np.maximum(units, 1)
            )
            left = np.maximum(at_risk[step] - np.cumsum(dealt, axis=0), 0)
            add(first[steps][step] + np.arange(parts), left + dealt, dealt)
    return observed[observed.any(1)], expected[observed.any(1)]


def _upper_tail(total: float, values: Array, share: Array, draws: Array) -> float:
    """The chance of at least this total, if each row gives so many draws of its values, which have a mean of 0.

    By the saddlepoint approximation, in Barndorff-Nielsen's form. With few failures the total is far from normal.
    """
    error = np.sqrt(draws @ (share * values**2).sum(1))
    if error < 1e-9:
        return 1.0
    score = total / error
    if score < 0.1:  # the formula is 0 / 0 at the mean, and below it no accuracy is needed
        return float(special.ndtr(-score))
    values = values / error
    log_share = np.log(share)

    def tilted(slope: float) -> tuple[Array, Array, Array]:
        """The cumulant generating function, and its first two derivatives."""
        log_weight = log_share + slope * values
        log_total = log_sum_exp(log_weight)
        weight = np.exp(log_weight - log_total[:, None])
        mean = (weight * values).sum(1)
        return draws @ log_total, draws @ mean, draws @ (weight * (values - mean[:, None]) ** 2).sum(1)

    steepest = 1000.0
    is_the_greatest = tilted(steepest)[1] <= score * (1 + 1e-9)
    slope = steepest if is_the_greatest else optimize.brentq(lambda at: tilted(at)[1] - score, 0, steepest, rtol=1e-8)
    generating, _, variance = tilted(slope)
    root = np.sqrt(2 * (slope * score - generating))
    chernoff = float(np.exp(-(root**2) / 2))  # a bound on the tail, which is exact for the greatest total
    if is_the_greatest:
        return chernoff
    return min(float(special.ndtr(-root - np.log(slope * np.sqrt(variance) / root) / root)), chernoff)
