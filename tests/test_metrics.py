import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import MIXED, R, mixed_target
from scipy import stats
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.model_selection import cross_val_score

from skrel import (
    CensoredWeibullMLE,
    FailureRatioFit,
    KaplanMeierFit,
    MaxEntWeibullBayes,
    NelsonAalenFit,
    PerGroup,
    make_interval_target,
    make_target,
)
from skrel.metrics import (
    brier_score,
    brier_scorer,
    concordance_index,
    integrated_brier_score,
    log_likelihood,
    log_likelihood_scorer,
)

LATE = make_target(MIXED.time, MIXED.event, entry=MIXED.entry, count=MIXED["count"])


def weibull(shape, scale):
    """With a known shape, one failure is the scale."""
    return CensoredWeibullMLE(shape=shape).fit([scale]).predict_life()


def simulated_fleet(late, inspected, size=6000):
    """Shape 3 and scale 50. Records began 15 years ago, or when a unit was new, and some units were retired."""
    rng = np.random.default_rng(0)
    age = rng.integers(3, 70, size).astype(float)
    entry = np.maximum(age - 15, 0) * late
    stop = np.minimum(age, entry + np.ceil(rng.exponential(60, size)))
    life = 50 * ((entry / 50) ** 3 + rng.exponential(size=size)) ** (1 / 3)
    failed = life < stop
    if not inspected:
        return make_target(np.minimum(life, stop), failed, entry=entry)
    passed = entry + 5 * ((life - entry) // 5)
    found = np.minimum(passed + 5, stop)
    return make_interval_target(np.where(failed, passed, stop), np.where(failed, found, np.inf), entry=entry)


def test_brier_scores_worked_by_hand():
    y = make_target(
        [212, 340, 455, 610, 700, 128, 190, 265, 330, 420, 74, 118, 150, 205, 260],
        [1, 1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 1, 1, 1, 0],
    )
    test, times = np.arange(15) % 3 == 1, np.array([150, 250, 350])
    assert_allclose(
        brier_score(y[test], np.exp(-((times / 400) ** 2)), times, y_train=y[~test]),
        [0.1647355, 0.2458727, 0.3080537],
        rtol=1e-6,
    )
    # One of four is censored, so the two that outlast it count one and a half times.
    y = make_target([1, 2, 3, 5], [1, 0, 1, 1])
    assert_allclose(brier_score(y, [0.8], [4]), (0.64 + 1.5 * 0.64 + 1.5 * 0.04) / 4)
    assert_allclose(integrated_brier_score(y, [0.8, 0.8], [0.5, 4]), (0.04 + 0.415) / 2)


@pytest.mark.parametrize(
    ("model", "scorer"),
    [
        (CensoredWeibullMLE(), log_likelihood_scorer),
        (CensoredWeibullMLE(), brier_scorer),
        (MaxEntWeibullBayes(), brier_scorer),
        (KaplanMeierFit(), brier_scorer),
        (KaplanMeierFit(), None),
        (KaplanMeierFit(), log_likelihood_scorer),
    ],
)
def test_folds_without_failures_or_beyond_the_training_data_have_a_score(fans, model, scorer):
    scores = cross_val_score(model, fans, cv=10, scoring=scorer, error_score="raise")
    assert not fans["event"][63:].any() and np.isfinite(scores).all() and (scores < 0).all()


@pytest.mark.parametrize("inspected", [False, True])
@pytest.mark.parametrize("late", [False, True])
def test_the_true_model_has_the_best_brier_score(late, inspected):
    y = simulated_fleet(late, inspected)
    candidates = [(3, 50), (3, 46), (3, 54), (2.3, 50), (3.8, 50)]
    assert np.argmin([integrated_brier_score(y, weibull(*each)) for each in candidates]) == 0


def test_the_true_model_wins_when_late_units_share_their_inspection_ages():
    rng = np.random.default_rng(0)
    entry = rng.choice([0, 5, 10.0], 6000)
    passed = 50 * ((entry / 50) ** 3 + rng.exponential(size=6000)) ** (1 / 3) // 20 * 20
    y = make_interval_target(np.clip(passed, entry, 60), np.where(passed < 60, passed + 20, np.inf), entry=entry)
    assert np.argmin([integrated_brier_score(y, weibull(3, scale)) for scale in (50, 47, 53)]) == 0


@pytest.mark.slow
def test_the_true_model_wins_on_small_folds_of_single_inspections():
    rng = np.random.default_rng(0)
    candidates = [weibull(3, scale) for scale in (40, 37, 43)]
    total = 0
    for seen in rng.uniform(5, 60, (60, 40)):
        failed = 40 * rng.weibull(3, 40) < seen
        y = make_interval_target(np.where(failed, 0, seen), np.where(failed, seen, np.inf))
        total += np.array([integrated_brier_score(y, candidate) for candidate in candidates])
    assert np.argmin(total) == 0


@pytest.mark.slow
def test_the_true_model_wins_on_small_folds_of_cohorts_with_unequal_follow_up():
    rng = np.random.default_rng(0)
    candidates = [weibull(3, scale) for scale in (40, 35, 45)]
    total = 0
    for entry in rng.choice([0, 10, 30.0], (100, 40)):
        stop = entry + np.where(entry == 30, 5, 20)
        life = 40 * ((entry / 40) ** 3 + rng.exponential(size=40)) ** (1 / 3)
        y = make_target(np.minimum(life, stop), life < stop, entry=entry)
        total += np.array([integrated_brier_score(y, candidate) for candidate in candidates])
    assert np.argmin(total) == 0


def test_a_time_between_inspections_is_interpolated_with_a_warning():
    y = make_interval_target([0, 10], [10, np.inf], count=[5, 5])
    with pytest.warns(UserWarning, match="between inspections"):
        assert_allclose(brier_score(y, [1.0], [9]), 0.5 * 0.9)


def test_a_cohort_whose_follow_up_has_ended_is_not_dropped_in_silence():
    y = make_target([8, 10, 42], [1, 0, 1], entry=[0, 0, 30], count=[10, 90, 100])
    with pytest.warns(UserWarning, match="leaves out 50% of the units"):
        assert_allclose(brier_score(y, np.zeros((3, 2)), [10, 11]), [0.95, 1])
    with pytest.raises(ValueError, match="Follow-up ends before the time 13"):
        brier_score(y, np.zeros((3, 1)), [13])


def test_late_units_are_predicted_onward_from_entry():
    entry = np.array([0, 10, 30, 40])
    y = make_target(entry + [12, 3, 12, 8], [0, 1, 0, 1], entry=entry)
    law = stats.weibull_min(3, scale=50)
    onward = law.sf(entry + 5) / law.sf(entry)
    expected = np.mean((onward - [1, 0, 1, 1]) ** 2)
    for prediction in (weibull(3, 50), weibull(3, 50).given(entry), onward[:, None]):
        assert_allclose(brier_score(y, prediction, [5]), expected)
    with pytest.raises(ValueError, match="onward from its own entry"):
        brier_score(y, [0.9], [5])
    with pytest.raises(ValueError, match="not the entry ages"):
        brier_score(y, weibull(3, 50).given(entry + 1), [5])


@pytest.mark.parametrize("failures", [2, 15])
@pytest.mark.parametrize("seed", range(3))
def test_late_cohorts_score_as_their_own_kaplan_meier_curves(lifelines, seed, failures):
    """Within a cohort the prediction is one number, so the weights must add up to lifelines' curve."""
    rng = np.random.default_rng(seed)
    entry = np.repeat([5.0, 20, 30], 12)
    followed = np.where(np.arange(36) % 12, rng.integers(1, 10, 36), 10)
    event = rng.permutation(36) < failures
    count = rng.integers(1, 5, 36)
    times = np.array([2, 4.5, 9])
    law = stats.weibull_min(3, scale=50)
    expected = 0
    for age in (5, 20, 30):
        own = entry == age
        curve = lifelines.KaplanMeierFitter().fit(followed[own], event[own], weights=count[own])
        alive = curve.predict(times).to_numpy()
        onward = law.sf(age + times) / law.sf(age)
        expected += count[own].sum() * (alive * (1 - onward) ** 2 + (1 - alive) * onward**2)
    y = make_target(entry + followed, event, entry=entry, count=count)
    assert_allclose(brier_score(y, weibull(3, 50), times), expected / count.sum())


def test_each_groups_step_function_is_carried_forward_from_its_own_end():
    model = PerGroup(KaplanMeierFit()).fit([["a"], ["a"], ["b"], ["b"]], make_target([1, 2, 8, 9], [1, 0, 1, 0]))
    # At 5 the curve of a has ended at a half, and that of b is still 1.
    assert_allclose(brier_score([20, 20], model.predict_life([["a"], ["b"]]), [5]), (0.25 + 0) / 2)


def test_an_unknown_state_counts_by_its_probability(lifelines):
    # The last unit failed by 2. Of the others that did, one in three had failed by 1.
    y = make_interval_target([0, 1, 2, 0], [1, 2, np.inf, 2], count=[1, 2, 3, 1])
    failed = 1 + 1 / 3
    assert_allclose(brier_score(y, [0.9], [1]), (failed * 0.81 + (7 - failed) * 0.01) / 7, rtol=1e-6)


def test_inspections_with_covariates_point_to_the_likelihood():
    y = make_interval_target(np.where(MIXED.event, 0, MIXED.time), np.where(MIXED.event, MIXED.time + 9, np.inf))
    model = CensoredWeibullMLE().fit(MIXED[["x1"]], LATE)
    with pytest.warns(UserWarning, match="log_likelihood_scorer"):
        brier_scorer(model, MIXED[["x1"]], y)


def test_survivors_count_at_the_end_of_follow_up_and_later_times_are_refused():
    y = make_target([4, 10], [1, 0], count=[1, 9])
    assert_allclose(brier_score(y, [0.0], [10]), 0.9)
    with pytest.raises(ValueError, match="Follow-up ends before the time 11"):
        brier_score(y, [0.0], [11])
    assert brier_score([4, 10], [0.0], [11]) == 0  # here all are known to be dead


@pytest.mark.parametrize("y", [LATE, mixed_target(), mixed_target(entry=True)], ids=["late", "inspected", "both"])
@pytest.mark.parametrize("metric", [integrated_brier_score, log_likelihood])
@pytest.mark.parametrize("model", [CensoredWeibullMLE(), KaplanMeierFit()], ids=repr)
def test_counts_score_as_repeated_rows(y, metric, model):
    units = np.repeat(y, y["count"].astype(int))
    units["count"] = 1
    assert_allclose(metric(y, model.fit(y).predict_life()), metric(units, model.fit(units).predict_life()), rtol=1e-6)


def test_a_step_function_with_one_failure_scores_as_an_exponential():
    life = KaplanMeierFit().fit(make_target([4, 10], [1, 0], entry=[0, 2], count=[1, 2])).predict_life()
    law = stats.expon(scale=4 + 2 * 8)
    assert_allclose(log_likelihood(make_target([3, 50], [1, 0], entry=[1, 0]), life) * 2, law.logpdf(2) + law.logsf(50))
    assert_allclose(log_likelihood(make_interval_target([2], [7]), life), np.log(law.sf(2) - law.sf(7)))


@pytest.mark.parametrize("model", [KaplanMeierFit(), NelsonAalenFit(), FailureRatioFit()], ids=repr)
def test_the_smoothed_likelihood_is_that_of_a_distribution(model):
    life = model.fit(make_target(MIXED.time, MIXED.event)).predict_life()
    ages = np.arange(0.05, 40, 0.1)
    density = np.exp([log_likelihood([age], life) for age in ages])
    surviving = np.exp(log_likelihood(make_target([40], [0]), life))
    assert_allclose(0.1 * density.sum() + surviving, 1, atol=0.003)  # the midpoint rule, across a few jumps


@pytest.mark.parametrize("inspected", [False, True])
def test_a_step_function_scores_between_the_true_family_and_a_wrong_one(inspected):
    y = simulated_fleet(True, inspected)
    right, steps, wrong = (
        log_likelihood_scorer(model.fit(y[::2]), y[1::2])
        for model in (CensoredWeibullMLE(), KaplanMeierFit(), CensoredWeibullMLE(shape=1))
    )
    assert right > steps > (right + wrong) / 2


def test_concordance_equals_that_of_r():
    predicted = R["concordance"]["predicted"]
    plain = make_target(MIXED.time, MIXED.event)
    assert_allclose(concordance_index(plain, predicted, sample_weight=MIXED["count"]), R["concordance"]["plain"])
    assert_allclose(concordance_index(LATE, predicted), R["concordance"]["late"])


@pytest.mark.parametrize("seed", range(8))
def test_concordance_equals_a_count_of_all_pairs(seed):
    rng = np.random.default_rng(seed)
    entry = rng.integers(0, 5, 60) * (seed % 2)
    lower = entry + rng.integers(1, 6, 60)
    upper = lower + rng.choice([0, np.inf, 2][: 2 + seed // 4], 60)
    count = rng.choice([0, 0.3, 1, 4], 60)
    predicted = rng.choice([*range(9), np.inf], 60)
    found = upper[:, None]
    outlived = (lower > found) | ((lower == found) & (upper > lower))
    pairs = (outlived & (entry < found)) * np.outer(count, count)
    credit = (predicted > predicted[:, None]) + (predicted == predicted[:, None]) / 2
    y = make_interval_target(lower, upper, entry=entry, count=count)
    assert_allclose(concordance_index(y, predicted), (pairs * credit).sum() / pairs.sum())


def test_concordance_without_a_pair_is_nan():
    for y in (make_target([1, 2], [0, 1]), make_target([1, 5], [1, 0], entry=[0, 2], count=[0.1, 0.7])):
        with pytest.warns(UndefinedMetricWarning):
            assert np.isnan(concordance_index(y, [1, 2]))


def test_a_request_for_weights_leaves_the_shared_scorer_alone():
    aliased = brier_scorer.set_score_request(sample_weight="units")
    assert aliased.get_metadata_routing().score.requests == {"sample_weight": "units"}
    assert brier_scorer.get_metadata_routing().score.requests == {"sample_weight": True}
