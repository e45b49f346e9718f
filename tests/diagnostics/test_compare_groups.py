from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import MIXED, R
from scipy import stats

import skrel
from skrel import CensoredWeibullMLE, make_interval_target, make_target
from skrel.diagnostics import compare_groups
from skrel.exceptions import NotEstimableError

GROUPS = np.arange(len(MIXED)) % 3  # as in r_values.R


def test_the_log_rank_statistic_with_ties_and_counts_is_lifelines():
    lifelines = pytest.importorskip("lifelines.statistics")
    time = np.ceil(MIXED.time / 5)
    found = compare_groups(make_target(time, MIXED.event, count=MIXED["count"]), GROUPS)
    rows = np.repeat(np.arange(len(MIXED)), MIXED["count"])
    expected = lifelines.multivariate_logrank_test(time.to_numpy()[rows], GROUPS[rows], MIXED.event.to_numpy()[rows])
    assert found.statistic == pytest.approx(expected.test_statistic)
    assert found.p_value == pytest.approx(expected.p_value, abs=0.02)
    assert found.table.expected.sum() == pytest.approx(found.table.observed.sum())


def test_with_late_entry_it_is_r_s_score_test_and_likelihood_ratio():
    y = make_target(MIXED.time, MIXED.event, entry=MIXED.entry)
    assert compare_groups(y, GROUPS).statistic == pytest.approx(R["log_rank_late"][0])
    ratio = compare_groups(make_target(MIXED.time, MIXED.event), GROUPS, estimator=CensoredWeibullMLE())
    assert ratio.statistic == pytest.approx(R["likelihood_ratio"][0], rel=1e-6)


def test_for_a_few_specimens_it_is_the_permutation_test():
    lifelines = pytest.importorskip("lifelines.statistics")
    lives = np.arange(1.0, 9)

    def statistic(chosen):
        return lifelines.logrank_test(lives[list(chosen)], np.delete(lives, chosen)).test_statistic

    everything = np.array([statistic(chosen) for chosen in combinations(range(8), 3)])
    for chosen in [(0, 1, 2), (0, 1, 4)]:
        exact = np.mean(everything >= statistic(chosen) - 1e-9)
        assert compare_groups(lives, np.isin(np.arange(8), chosen)).p_value == pytest.approx(exact, rel=0.15)


@pytest.mark.parametrize("failures", [1, 3000])
def test_one_failure_in_a_tiny_group_is_as_surprising_as_it_is_rare(failures):
    """The chi-squared law would give under 1e-4."""
    share = 0.04 / failures
    y = make_target([1, 1, 2, 2], [1, 1, 0, 0], count=[1, failures - 1, 1e8 * share - 1, 1e8 * (1 - share)])
    assert compare_groups(y, list("abab")).p_value == pytest.approx(0.04, abs=0.005)


def test_the_likelihood_ratio_of_exponential_samples_has_nearly_the_f_test_s_p_value():
    first, second = np.array([1.0, 2, 3]), np.array([6.0, 11, 16])
    found = compare_groups(np.r_[first, second], [0, 0, 0, 1, 1, 1], estimator=CensoredWeibullMLE(shape=1))
    assert_allclose(found.p_value, 2 * stats.f.cdf(first.mean() / second.mean(), 6, 6), rtol=0.03)


@pytest.mark.parametrize(
    ("y", "groups", "estimator", "message"),
    [
        ([1, 2], ["a", "a"], None, "only one label"),
        ([1, 2], ["a"], None, "1 labels"),
        ([1, 2], ["a", None], None, "missing"),
        (make_target([1, 2], [0, 0]), ["a", "b"], None, "no failures"),
        (make_target([1, 9], entry=[0, 5]), ["a", "b"], None, "ranks say nothing"),
        (make_interval_target([1, 2], [2, 3]), ["a", "b"], None, "estimator="),
        ([1, 2, 3], list("aab"), CensoredWeibullMLE(), "'b' cannot be fitted alone"),
        ([1, 2, 3, 4], list("abab"), skrel.MaxEntWeibullBayes(), "maximum-likelihood"),
    ],
)
def test_refusals(y, groups, estimator, message):
    with pytest.raises(NotEstimableError if "cannot" in message else ValueError, match=message):
        compare_groups(y, groups, estimator=estimator)


def test_tiny_groups_do_not_hide_a_difference_between_large_ones():
    rng = np.random.default_rng(0)
    lives = np.r_[rng.weibull(3, 100), 0.75 * rng.weibull(3, 100), [0.3] * 10]
    groups = np.r_[[0] * 100, [1] * 100, 2:12]
    assert compare_groups(make_target(lives, groups < 2), groups).p_value < 1e-3


def test_heavy_ties_among_many_units_give_the_hypergeometric_tail():
    found = compare_groups(make_target([1] * 4, [1, 0, 1, 0], count=[9000, 1000, 23, 7]), list("aabb"))
    assert found.p_value == pytest.approx(stats.hypergeom.cdf(23, 10_030, 9023, 30), rel=0.2)


def test_strata_are_r_s():
    tied = make_target(np.ceil(MIXED.time / 5), MIXED.event, count=MIXED["count"])
    found = compare_groups(tied, GROUPS, strata=MIXED.x2)
    assert found.statistic == pytest.approx(R["log_rank_strata"]["statistic"][0])
    assert_allclose(found.table.expected, R["log_rank_strata"]["expected"])
    late = make_target(MIXED.time, MIXED.event, entry=MIXED.entry)
    assert compare_groups(late, GROUPS, strata=MIXED.x2).statistic == pytest.approx(R["log_rank_late_strata"][0])
    y = make_target(MIXED.time, MIXED.event)
    ratio = compare_groups(y, GROUPS, estimator=CensoredWeibullMLE(), strata=MIXED.x2)
    assert ratio.statistic == pytest.approx(R["likelihood_ratio_strata"][0], rel=1e-6)


def test_matched_pairs_give_the_sign_test():
    lives = np.c_[np.full(12, 2.0), [1] * 2 + [3] * 10] * np.arange(1, 13)[:, None]
    found = compare_groups(lives.ravel(), np.tile(["a", "b"], 12), strata=np.repeat(range(12), 2))
    assert found.p_value == pytest.approx(stats.binomtest(2, 12).pvalue, rel=0.1)


@pytest.mark.parametrize("estimator", [None, CensoredWeibullMLE()])
def test_strata_that_are_the_groups_and_too_many_groups_are_refused(estimator):
    with pytest.raises(NotEstimableError, match="wider strata"):
        compare_groups([1, 2, 3, 4], list("aabb"), estimator=estimator, strata=list("xxyy"))
    with pytest.raises(ValueError, match="10,000 labels, and the limit is 1,000"):
        compare_groups(np.arange(1, 10_001), np.arange(10_000), estimator=estimator)


def small_groups(seed, n_groups=150, size=3, spread=0.0):
    """The units of a group were installed together, and so are censored together."""
    rng = np.random.default_rng(seed)
    groups = np.repeat(range(n_groups), size)
    ages = rng.uniform(0.2, 1.6, n_groups)[groups]
    lives = rng.weibull(3, len(groups)) * np.exp(spread * rng.normal(size=n_groups))[groups]
    return make_target(np.minimum(lives, ages), lives < ages), groups


def test_many_small_groups_differ_only_if_they_do():
    assert stats.kstest([compare_groups(*small_groups(seed)).p_value for seed in range(20)], "uniform").pvalue > 0.01
    y, groups = small_groups(0, spread=0.4)
    assert compare_groups(y, groups).p_value < 1e-4
    assert compare_groups(y[::-1], groups[::-1]).p_value == pytest.approx(compare_groups(y, groups).p_value)


def test_failures_that_all_tie_still_show_which_groups_differ():
    failed = np.repeat([0, 1, 2, 3], [130, 10, 10, 50])  # of three units in each group
    y = make_target(np.ones(400), np.repeat([1, 0], 200), count=np.r_[failed, 3 - failed])
    assert compare_groups(y, np.tile(range(200), 2)).p_value < 1e-10


def test_strata_that_hold_one_group_add_no_evidence():
    """Three against three have 20 orderings, of which two are as far apart as this."""
    groups = np.repeat(list("abab"), [3, 3, 40, 40])
    strata = np.repeat(["shared", "only a", "only b"], [6, 40, 40])
    assert compare_groups(np.arange(1.0, 87), groups, strata=strata).p_value == pytest.approx(0.1, abs=0.01)


def test_a_p_value_beyond_the_simulation_is_of_the_right_order():
    """The exact one is 1e-6. The log-rank statistic's own chi-squared value is 0."""
    y = make_target([1, 2], [1, 0], count=[1, 1e6])
    assert 1e-8 < compare_groups(y, ["a", "b"]).p_value < 1e-4


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_groups", "size", "estimator", "trials"), [(150, 3, None, 250), (300, 1, CensoredWeibullMLE(shape=3), 20)]
)
def test_false_alarms_among_many_small_groups(n_groups, size, estimator, trials):
    found = [compare_groups(*small_groups(seed, n_groups, size), estimator=estimator) for seed in range(trials)]
    assert sum(one.p_value < 0.05 for one in found) <= stats.binom.ppf(0.99, trials, 0.05)
