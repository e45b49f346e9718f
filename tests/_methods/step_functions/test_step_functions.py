import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import MIXED, R, mixed_target, simulated_lives
from scipy import optimize, stats

from skrel import FailureRatioFit, KaplanMeierFit, NelsonAalenFit, make_interval_target, make_target
from skrel._data.target import parse_target
from skrel._methods.step_functions.turnbull import turnbull
from skrel.exceptions import ExtrapolationWarning, IdentifiabilityWarning, NotEstimableError

LATE = make_target(MIXED.time, MIXED.event, entry=MIXED.entry, count=MIXED["count"])


def test_kaplan_meier_with_late_entry_and_counts_agrees_with_r():
    model, r = (
        KaplanMeierFit().fit(LATE),
        {name: np.array(values, float) for name, values in R["kaplan_meier"].items()},
    )
    assert_allclose(
        [model.times_, model.survival_, model.std_err_, model.n_at_risk_],
        [r["time"], r["surv"], r["std.err"], r["n.risk"]],
    )
    assert_allclose(
        model.summary()[["lower", "upper"]].T[r["time"][r["surv"] > 0]],
        np.array([r["lower"], r["upper"]])[:, r["surv"] > 0],
    )


def test_nelson_aalen_agrees_with_r():
    model = NelsonAalenFit().fit(LATE)
    assert_allclose([model.cumulative_hazard_, model.std_err_], list(R["nelson_aalen"].values()))


def test_quantile_bounds_agree_with_r():
    life = KaplanMeierFit().fit(make_target(MIXED.time, MIXED.event)).predict_life()
    assert_allclose(
        life.quantile_interval([0.1, 0.25, 0.5], method="wald"), [R["quantiles"]["lower"], R["quantiles"]["upper"]]
    )


def test_failure_ratio_by_hand():
    model = FailureRatioFit().fit(make_target([1, 2, 3, 4, 5], [1, 0, 1, 0, 0]))
    assert_allclose([model.survival_, model.std_err_], [[4 / 5, 2 / 4], np.sqrt([0.8 * 0.2 / 5, 0.25 / 4])])


def test_a_complete_sample_gives_the_sample_statistics():
    times = [5, 8, 12, 15, 19, 23, 30, 34]
    life = KaplanMeierFit().fit(times).predict_life()
    assert (life.median(), life.reliability(99), life.given(12).median()) == (15, 0, 11)
    assert_allclose([life.mean(), life.given(20).mean()], [np.mean(times), 9])
    assert_allclose(
        np.log(life.mean_interval()),
        stats.norm.interval(0.95, np.log(np.mean(times)), stats.sem(times, ddof=0) / np.mean(times)),
    )


def test_a_step_function_never_extrapolates():
    life = KaplanMeierFit().fit(make_target([2, 4, 9, 9, 9], [1, 1, 0, 0, 0])).predict_life()
    assert_allclose(life.reliability([9, 9.1]), [0.6, np.nan])
    assert life.median() == life.mean_interval().upper == np.inf and np.isnan(life.reliability_interval(10)).all()
    with pytest.warns(ExtrapolationWarning):
        assert np.isnan(life.mean())
    with pytest.raises(NotEstimableError, match="no density"):
        life.hazard(3)


def test_no_failures_give_the_exact_binomial_bound():
    life = KaplanMeierFit().fit(make_target([10, 30], [0, 0], count=[40, 19])).predict_life()
    assert_allclose(life.reliability_interval([5, 20], side="lower").lower, 0.05 ** (1 / np.array([59, 19])))
    assert_allclose(life.quantile_interval([0.01, 0.05, 0.2], side="lower").lower, [0, 10, 30])


def test_given_an_age_equals_a_fit_to_the_survivors():
    time, event = simulated_lives(0)
    aged = KaplanMeierFit().fit(make_target(time, event)).predict_life().given(30)
    fresh = KaplanMeierFit().fit(make_target(time[time > 30] - 30, event[time > 30])).predict_life()
    assert_allclose(aged.reliability_interval([0.1, 10, 25]), fresh.reliability_interval([0.1, 10, 25]))
    assert_allclose(
        aged.reliability_interval(25, method="bootstrap", n_resamples=400, random_state=0),
        fresh.reliability_interval(25),
        atol=0.07,
    )


def test_a_gap_warns_and_the_curve_beyond_it_is_still_known():
    with pytest.warns(IdentifiabilityWarning, match="between the ages 2 and 5"):
        life = KaplanMeierFit().fit(make_target([1, 2, 7, 9], [1, 1, 1, 0], entry=[0, 0, 5, 5])).predict_life()
    assert (life.reliability(8), life.given(5).reliability(3)) == (0, 0.5)


def test_turnbull_on_exact_data_is_kaplan_meier():
    curve, r = (
        turnbull(parse_target(LATE)),
        {name: np.array(values, float) for name, values in R["kaplan_meier"].items()},
    )
    survival = np.exp(-curve.gains(0)[1:])
    assert_allclose([curve.times, survival, curve.at_risk], [r["time"], r["surv"], r["n.risk"]], rtol=1e-6)
    assert_allclose(survival * np.sqrt(curve.variances[1:]), np.nan_to_num(r["std.err"]), rtol=1e-6)


def test_turnbull_on_single_inspections_is_isotonic_regression():
    rng = np.random.default_rng(0)
    seen = np.sort(rng.uniform(1, 80, 3000))
    failed = 50 * rng.weibull(2, 3000) < seen
    life = (
        KaplanMeierFit()
        .fit(make_interval_target(np.where(failed, 0, seen), np.where(failed, seen, np.inf)))
        .predict_life()
    )
    assert_allclose(life.cdf(seen), optimize.isotonic_regression(failed).x, atol=1e-6)


def test_turnbull_when_one_interval_holds_every_failure():
    model = KaplanMeierFit().fit(make_interval_target([0, 1], [4, 6]))
    assert (model.times_.tolist(), model.survival_.tolist(), model.n_at_risk_.tolist()) == ([4], [0], [2])


@pytest.mark.parametrize("entry", [False, True])
def test_turnbull_reaches_the_likelihood_of_plain_self_consistency(entry):
    y = mixed_target(entry)
    start, exact = y["entry"] if entry else np.zeros(len(y)), y["lower"] == y["upper"]
    ends = np.unique(np.r_[y["lower"], y["upper"], start])[1:]
    inside = np.where(
        exact[:, None],
        ends == y["lower"][:, None],
        (ends > np.maximum(y["lower"], start)[:, None]) & (ends <= y["upper"][:, None]),
    )
    seen, mass = ends > start[:, None], np.full(len(ends), 1 / len(ends))
    for _ in range(4000):
        mass *= y["count"] @ (inside / (inside @ mass)[:, None] + ~seen / (seen @ mass)[:, None])
        mass /= mass.sum()
    ours = np.diff(np.r_[0, KaplanMeierFit().fit(y).predict_life().cdf(ends[:-1]), 1])
    values = [y["count"] @ np.log((inside @ p) / (seen @ p)) for p in (ours, mass)]
    assert -1e-9 < values[0] - values[1] < 1e-4


@pytest.mark.parametrize(
    ("estimator", "y"), [(NelsonAalenFit, mixed_target()), (FailureRatioFit, mixed_target()), (FailureRatioFit, LATE)]
)
def test_data_that_an_estimator_cannot_take_are_refused(estimator, y):
    with pytest.raises(ValueError, match="KaplanMeierFit"):
        estimator().fit(y)
