import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import maximum
from scipy import integrate, special, stats

from skrel import CensoredWeibullMLE, StepUpCumulativeExposure, StepUpIndependence, make_interval_target, make_target
from skrel._life.maximum_likelihood import MaximumLikelihoodModel
from skrel._methods.location_scale import LocationScaleModel
from skrel.datasets import load_insulating_fluid, load_step_up
from skrel.exceptions import IdentifiabilityWarning, NotEstimableError
from skrel.fleet import forecast_failures, optimal_replacement_age
from skrel.stress import Constant, Ramp, Staircase, Steps, expected_precision, make_step_up_data

X, Y = load_step_up(return_X_y=True)
QUICK = X[:, 2] == 1
both_models = pytest.mark.parametrize("estimator", [StepUpCumulativeExposure, StepUpIndependence])


def hazard_sum(estimator, a, n, s, profile, t):
    """H(t) straight from its definition."""
    if isinstance(profile, Ramp):
        # At t = 0 the two powers may differ in their last bit, as NumPy finds them by different routines.
        rise = np.maximum((profile.start + profile.rate * t) ** (n + 1) - profile.start ** (n + 1), 0)
        return (rise / (profile.rate * (n + 1) * s**n)) ** a
    if isinstance(profile, Staircase):
        profile = Steps(profile.start + profile.step * np.arange(60), [profile.hold] * 60)
    levels, starts = (
        ([profile.level], [0])
        if isinstance(profile, Constant)
        else (profile.levels, np.r_[0, np.cumsum(profile.durations[: len(profile.levels) - 1])])
    )
    doses = (np.array(levels) / s) ** n * np.diff(np.minimum(np.r_[starts, np.inf], np.asarray(t)[..., None]))
    return doses.sum(-1) ** a if estimator is StepUpCumulativeExposure else (doses**a).sum(-1)


def shipped_log_likelihood(estimator, a, n, s):
    total = 0
    for row in np.unique(X, axis=0):
        own = Y[(row == X).all(1)]
        total += np.log(
            np.subtract(*np.exp(-hazard_sum(estimator, a, n, s, Staircase(*row), [own["lower"], own["upper"]])))
        ).sum()
    return total


@pytest.mark.parametrize("volts", [1, 1000])
@pytest.mark.parametrize(
    ("estimator", "expected"),
    [
        (StepUpCumulativeExposure, [0.828350, 12.160639, 58.519462, -93.329152]),
        (StepUpIndependence, [0.845412, 11.894485, 60.404021, -93.480813]),
    ],
)
def test_two_holds_give_the_exact_values(estimator, expected, volts):
    model = estimator().fit(X * [volts, volts, 1], Y)
    assert model.identified_
    assert_allclose([model.shape_, model.exponent_, model.scale_ / volts, model.log_likelihood_], expected, rtol=1e-6)


def test_a_frame_is_read_by_its_column_names():
    frame = pd.DataFrame(X, columns=["start", "step", "hold"])[["hold", "start", "step"]]
    assert_allclose(StepUpCumulativeExposure().fit(frame, Y).score(frame, Y), -93.329152 / 40, rtol=1e-6)


@both_models
def test_one_staircase_gives_only_the_slope(estimator):
    with pytest.warns(IdentifiabilityWarning, match="hold time.*fix shape or exponent"):
        model = estimator().fit(X[QUICK], Y[QUICK])
    assert not model.identified_ and np.isnan([model.shape_, model.exponent_, model.scale_]).all()
    assert_allclose(model.voltage_shape_, 10.693656 if estimator is StepUpIndependence else np.nan, rtol=1e-5)
    slope = model.summary(method="likelihood").loc["slope"]
    assert 7 < slope.lower < 11.6 < slope.estimate < 11.7 < slope.upper < 17
    assert_allclose(20 * model.score(X[QUICK], Y[QUICK]), -48.5505, atol=0.002)
    assert Y["lower"][QUICK].min() < model.predict() < Y["upper"][QUICK].max()
    for untested in (
        lambda: model.predict([Constant(20)]),
        lambda: model.predict(X),
        lambda: model.withstand_stress(0.01, 1e6),
    ):
        with pytest.raises(NotEstimableError, match="does not separate"):
            untested()


def test_a_fixed_parameter_resolves_one_staircase():
    model = StepUpCumulativeExposure(shape=0.8).fit(X[QUICK], Y[QUICK])
    assert_allclose(
        [model.exponent_, model.scale_, model.log_likelihood_], [13.614520, 57.887168, -48.550873], rtol=1e-6
    )
    assert_allclose(StepUpCumulativeExposure(exponent=13.614520).fit(X[QUICK], Y[QUICK]).shape_, 0.8, rtol=1e-3)


def test_two_holds_that_barely_differ_identify_nothing():
    holds = np.resize([1, 1.01], 20)
    with pytest.warns(IdentifiabilityWarning):
        assert (
            not StepUpCumulativeExposure()
            .fit(*make_step_up_data(22 + 2 * Y["upper"][QUICK], start=24, step=2, hold=holds))
            .identified_
        )


@both_models
def test_constant_stress_equals_weibull_regression_on_log_stress(estimator):
    volts, y = load_insulating_fluid(return_X_y=True)
    y = make_target(np.minimum(y["time"], 500), y["time"] < 500, entry=y["time"] / 50)
    model, regression = (
        estimator().fit([Constant(kv) for kv in volts.kv], y),
        CensoredWeibullMLE().fit(np.log(volts.to_numpy()), y),
    )
    assert_allclose(
        [model.shape_, -model.exponent_, model.log_likelihood_],
        [regression.shape_, *regression.coef_, regression.log_likelihood_],
        rtol=1e-6,
    )
    for method in ("likelihood", "wald"):
        assert_allclose(
            model.predict_life([Constant(20)]).quantile_interval(0.1, method=method),
            regression.predict_life(np.log([[20]])).quantile_interval(0.1, method=method),
            rtol=1e-4,
        )


def test_one_constant_stress_has_not_even_a_slope():
    with pytest.warns(IdentifiabilityWarning):
        assert np.isnan(StepUpCumulativeExposure().fit([Constant(5)] * 5, [1, 2, 4, 7, 9]).summary().to_numpy()).all()


@both_models
def test_curves_follow_the_definition(estimator):
    model, t = estimator().fit(X, Y), np.array([0.5, 7.3, 14.2])
    profiles = [Constant(45), Staircase(30, 1.5, 0.9), Steps([0, 50, 20, 47], [0.2, 3, 5])] + [Ramp(2, 25)] * (
        estimator is StepUpCumulativeExposure
    )
    for profile in profiles:

        def true(t, profile=profile):
            return hazard_sum(estimator, model.shape_, model.exponent_, model.scale_, profile, t)

        life = model.predict_life(profile)
        assert_allclose(life.cumulative_hazard(t), true(t))
        assert_allclose(life.hazard(t[::2]), (true(t[::2] + 1e-5) - true(t[::2] - 1e-5)) / 2e-5, rtol=1e-6)
        assert_allclose(true(2 + life.given(2).median()) - true(2), np.log(2))
        ages = np.r_[np.linspace(0, 40, 40_001), np.geomspace(40.001, 5000, 4000)]
        assert_allclose(life.mean(), integrate.trapezoid(np.exp(-true(ages)), ages), rtol=1e-5)


def test_mixed_profiles_and_records_agree_with_a_simplex():
    profiles = [Constant(9), Ramp(2), Steps([6, 8, 11], [3, 2])] * 4
    lower = np.array([1.2, 4.1, 5.1, 2.9, 4.9, 3, 5, 3.5, 5.4, 0.4, 5.3, 4.2])
    upper = np.r_[lower[:5], 5, np.inf, 4, lower[8:]]

    def total(point):
        value = 0
        for profile, low, high in zip(profiles, lower, upper):
            start, end, step = np.exp(
                -hazard_sum(
                    StepUpCumulativeExposure, *np.exp(point), profile, np.array([low, min(high, 1e6), low + 1e-7])
                )
            )
            value += np.log((start - step) / 1e-7 if low == high else start - end)
        return value

    model, (point, value) = (
        StepUpCumulativeExposure().fit(profiles, make_interval_target(lower, upper)),
        maximum(total, np.log([1.5, 6, 10])),
    )
    assert_allclose(
        [model.shape_, model.exponent_, model.scale_, model.log_likelihood_], [*np.exp(point), value], rtol=1e-3
    )


@both_models
def test_bounds_lie_on_the_profile_likelihood(estimator):
    model, cumhaz = estimator().fit(X, Y), -np.log(0.9)
    estimate, *stresses = model.withstand_stress(0.1, 1000, method="likelihood")
    assert_allclose(model.predict_life(Constant(estimate)).cdf(1000), 0.1)
    stairs = Staircase(20, 3, 10)
    for profile, t in [(Constant(stress), 1000) for stress in stresses] + [
        (stairs, t) for t in model.predict_life(stairs).quantile_interval(0.1, method="likelihood")
    ]:

        def constrained(point, profile=profile, t=t):
            a, n = np.exp(point)
            return shipped_log_likelihood(
                estimator, a, n, 50 * (hazard_sum(estimator, a, n, 50, profile, t) / cumhaz) ** (1 / (a * n))
            )

        assert_allclose(
            2 * (model.log_likelihood_ - maximum(constrained, np.log([0.8, 12]))[1]), stats.chi2.ppf(0.95, 1), rtol=1e-4
        )


def test_a_hold_so_long_that_all_break_on_its_first_step_adds_nothing():
    final, broke, hold = [29, 30, 30] + [30] * 7 + [25] * 10, [1] * 3 + [0] * 7 + [1] * 10, np.repeat([1, 60], 10)
    X, y = make_step_up_data(final, start=25, step=1, hold=hold, event=broke)
    both, alone = (StepUpIndependence(exponent=2).fit(X[:size], y[:size]) for size in (20, 10))
    assert_allclose([both.shape_, both.scale_], [alone.shape_, alone.scale_], rtol=1e-5)


def test_an_exponent_of_50_in_volts():
    rng, levels, hold = np.random.default_rng(0), 2e5 + 2e3 * np.arange(400), np.resize([1, 600], 2000)
    final = levels[np.searchsorted(np.cumsum((levels / 5e5) ** 50), rng.exponential(size=2000) ** 2 / hold)]
    model = StepUpCumulativeExposure().fit(*make_step_up_data(final, start=2e5, step=2e3, hold=hold))
    assert_allclose([model.shape_, model.exponent_, model.scale_], [0.5, 50, 5e5], rtol=0.05)


def test_expected_precision():
    guess, quick = {"shape": 1, "exponent": 10, "scale": 1 / 0.053}, Staircase(0.1, 0.1, 1)
    assert_allclose(
        expected_precision([quick, Staircase(0.1, 0.1, 60)], 100, **guess).std_err, [0.065, 0.38], rtol=0.01
    )
    assert_allclose(
        expected_precision([quick], 200, **guess).std_err["shape"], 4719.11, rtol=1e-3
    )  # by 50-digit arithmetic
    assert np.isinf(expected_precision([quick], 200, model="independence", **guess).std_err).all()
    # Two constant stresses are a Weibull regression, whose information has a closed form.
    table = expected_precision([Constant(10), Constant(20)], 50, service_stress=5, **guess)
    life = 1 + 9 + 6 / np.pi**2 * (np.log(-np.log(0.9)) - 1 + np.euler_gamma) ** 2
    assert_allclose(
        table.relative_error, np.sqrt(np.array([6 / np.pi**2, 4 / np.log(2) ** 2 / 100, life]) / 100), rtol=1e-4
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: make_step_up_data([24, 27], start=24, step=2, hold=1), r"not on its staircase.*row 1 \(27"),
        (lambda: make_step_up_data([22], start=24, step=2, hold=1), "not on its staircase"),
        (lambda: make_step_up_data([24], start=24, step=2, hold=0), "hold is 0"),
        (lambda: make_step_up_data([24], start=24, step=-2, hold=1), "step is negative"),
        (lambda: Constant(-1), "level"),
        (lambda: Steps([1, 2, 3], [1]), "3 levels and 1 durations"),
        (lambda: Steps([1, 2], [0, 1]), "durations"),
        (lambda: StepUpIndependence().fit([Ramp(1)] * 3, [1, 2, 3]), "Ramp"),
        (lambda: StepUpIndependence().fit(Y), "profile"),
        (lambda: StepUpIndependence().fit(X, Y).predict([10, 20]), "reliability"),
        (lambda: StepUpIndependence().fit(*make_step_up_data([5, 5], start=5, step=1, hold=[1, 9])), "first step"),
        (lambda: StepUpIndependence().fit(*make_step_up_data([7, 8, 8], start=5, step=1, hold=1)), "adjacent steps"),
        (
            lambda: StepUpIndependence().fit(*make_step_up_data([7, 8], start=5, step=1, hold=1, event=False)),
            "no failures",
        ),
        (lambda: StepUpIndependence().fit([Steps([0, 5], [2])] * 3, [3, 1, 4]), "no stress.*row 1"),
        (lambda: StepUpIndependence().fit([Constant(1), Constant(2)] * 3, [1, 50, 2, 70, 3, 90]), "does not fall"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_rounding_of_final_voltages_is_allowed():
    assert make_step_up_data([0.1 + 0.2, 0.499], start=0.1, step=0.1, hold=2)[1].tolist() == [(4, 6), (8, 10)]


def flat_posterior_below(log_time, log_stress, log_b10):
    """P(log B10 <= log_b10) at log stress 0, for a complete Weibull sample and a prior flat in the law and log shape.

    Given shape and exponent, the hazard's constant has a gamma law. Those two are summed on a grid.
    """
    shape = np.exp(np.linspace(-1.5, 1, 200))[:, None]
    exponent = np.linspace(0, 40, 400)
    equivalent = log_time + exponent[:, None] * log_stress
    log_sum = special.logsumexp(shape[..., None] * equivalent, axis=-1)
    size = len(log_time)
    mass = special.softmax((size - 1) * np.log(shape) + shape * equivalent.sum(1) - size * log_sum)
    return (mass * stats.gamma.sf(-np.log(0.9) * np.exp(log_sum - shape * log_b10), size)).sum()


@both_models
def test_calibrated_bounds_at_constant_stress_have_the_exact_tails(estimator):
    volts, y = load_insulating_fluid(return_X_y=True)
    bounds = estimator().fit([Constant(kv) for kv in volts.kv], y).predict_life(Constant(28)).quantile_interval(0.1)
    below = [flat_posterior_below(np.log(y["time"]), np.log(volts.kv.to_numpy() / 28), end) for end in np.log(bounds)]
    assert_allclose(below, [0.025, 0.975], atol=2e-4)


@both_models
def test_calibrated_bounds_of_a_stopped_test_are_near_those_of_the_regression(estimator, monkeypatch):
    """Under the regression's own prior. With a time limit the two are built differently, and are only close."""
    monkeypatch.setattr(LocationScaleModel, "calibration", MaximumLikelihoodModel.calibration)
    volts, y = load_insulating_fluid(return_X_y=True)
    y = make_target(np.minimum(y["time"], 20), y["time"] < 20)
    model = estimator().fit([Constant(kv) for kv in volts.kv], y)
    regression = CensoredWeibullMLE().fit(np.log(volts.to_numpy()), y)
    assert_allclose(
        model.predict_life([Constant(28)]).quantile_interval(0.1),
        regression.predict_life(np.log([[28]])).quantile_interval(0.1),
        rtol=0.05,
    )


@both_models
def test_calibrated_bounds_of_time_stress_and_reliability_are_one_statement(estimator):
    model, stairs = estimator().fit(X[::3], Y[::3]), Staircase(20, 3, 10)
    life = model.predict_life(stairs)
    assert_allclose(life.reliability_interval(life.quantile_interval(0.1).lower).lower, 0.9, rtol=1e-4)
    stress = model.withstand_stress(0.1, 1000).lower
    assert_allclose(model.predict_life(Constant(stress)).quantile_interval(0.1).lower, 1000, rtol=1e-3)


def test_a_forecast_for_a_great_fleet_has_the_bounds_of_the_reliability():
    model = StepUpCumulativeExposure().fit(X[::2], Y[::2])
    bounds = forecast_failures(model, [0], 300, X=[Constant(30)], count=[1e6], level=0.9, random_state=0)
    expected = 1 - np.array(model.predict_life(Constant(30)).reliability_interval(300, 0.9))[::-1]
    assert_allclose(bounds.iloc[0, 1:] / 1e6, expected, rtol=0.1)


@pytest.mark.filterwarnings("ignore::skrel.exceptions.IdentifiabilityWarning")
@pytest.mark.parametrize(("stress", "lower", "upper"), [(20, 10, np.inf), (70, 0, 1e3)], ids=["survived", "broke"])
def test_a_profile_that_was_bounded_on_one_side_only_is_not_known(stress, lower, upper):
    y = make_interval_target(np.r_[Y["lower"][QUICK], [lower] * 5], np.r_[Y["upper"][QUICK], [upper] * 5])
    model = StepUpCumulativeExposure().fit([Staircase(24, 2, 1)] * 20 + [Constant(stress)] * 5, y)
    assert np.isfinite(model.predict(Staircase(24, 2, 1)))
    for call in (model.predict, lambda X: forecast_failures(model, [0], 10, X=X)):
        with pytest.raises(NotEstimableError, match="does not separate"):
            call([Constant(stress)])


@pytest.mark.filterwarnings("ignore::skrel.exceptions.IdentifiabilityWarning")
def test_fleet_tools_allow_for_every_fit_on_the_ridge():
    """Within a step the hazard is t ** shape, so there the equally good fits differ."""
    options = {"ages": [5], "horizons": 0.02, "count": [1e6], "random_state": 0}
    ridge = StepUpIndependence().fit(X[QUICK], Y[QUICK])
    _, lower, upper = forecast_failures(ridge, **options).iloc[0]
    for shape in (0.3, 1, 3):
        assert (
            lower
            <= forecast_failures(StepUpIndependence(shape).fit(X[QUICK], Y[QUICK]), **options).expected.iloc[0]
            <= upper
        )
    with pytest.raises(NotEstimableError, match="cannot tell apart"):
        optimal_replacement_age(ridge, 1, 1e5)
