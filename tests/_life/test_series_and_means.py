"""Lives in series and restricted means, against closed forms and plain sums."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import skrel
from skrel import CensoredWeibullMLE, KaplanMeierFit, make_target
from skrel.fleet import forecast_failures, optimal_replacement_age, plan_replacements

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")
LIVES = np.array([7.0, 9, 12, 13, 16])
TEN = make_target([12, 19, 23, 27, 31, 36, 42, 50, 50, 50], [1] * 7 + [0] * 3)


@pytest.mark.parametrize("size", [0.01, 12.5, 1e6])
def test_with_a_known_shape_both_means_have_the_bounds_of_the_scale(size):
    scales = (2 * np.sum(LIVES**3) / stats.chi2.ppf([0.975, 0.025], 10) / size) ** (1 / 3)
    life = CensoredWeibullMLE(shape=3).fit(LIVES).predict_life().in_series(size)
    assert_allclose(life.mean_interval(), scales * special.gamma(4 / 3), rtol=1e-4)
    limit = scales[0]
    right = scales * special.gamma(4 / 3) * special.gammainc(1 / 3, (limit / scales) ** 3)
    assert_allclose(life.mean_interval(limit=limit), right, rtol=1e-4)


@pytest.mark.parametrize("size", [0.3, 20, 10_000])
def test_units_in_series_share_one_draw_from_a_posterior(size):
    """Under the weak prior, scale ** -shape has a gamma law given the shape."""
    shape = np.exp(np.linspace(-4, 4, 4001))
    total = (LIVES[:, None] ** shape).sum(0)
    weight = special.softmax(
        4 * np.log(shape) + shape * np.log(LIVES).sum() - 5 * np.log(total) - np.log(shape / 1.5) ** 2 / 2
    )

    def reliability(t):
        return weight @ (1 + size * t**shape / total) ** -5

    life = skrel.MaxEntWeibullBayes().fit(LIVES).predict_life().in_series(size)
    shares = [0.01, 0.5, 0.99]
    assert_allclose([1 - reliability(t) for t in life.quantile(shares)], shares, rtol=1e-3)
    assert life.given(4).reliability(1) == pytest.approx(reliability(5) / reliability(4), rel=1e-3)
    assert life.mean(10) == pytest.approx(integrate.quad(reliability, 0, 10)[0], rel=1e-3)


def test_a_short_specimen_of_a_heavy_tailed_life_has_no_mean():
    life = skrel.CensoredLogLogisticMLE(shape=2).fit(LIVES).predict_life()
    assert life.in_series(0.45).mean() == np.inf
    assert life.in_series(0.75).mean() == pytest.approx(life.median() * special.beta(0.5, 0.25) / 2)


@pytest.mark.parametrize("combined", [False, True])
def test_a_normal_life_loses_its_part_below_zero(combined):
    normal = skrel.CensoredNormalMLE()
    y = make_target([1, 3, 9, 14, 20, 31], cause=[0, 1] * 3)
    life = (skrel.CompetingRisks(normal) if combined else normal).fit(y).predict_life()
    assert life.mean(25) == pytest.approx(integrate.quad(life.reliability, 0, 25)[0], rel=1e-4)


@pytest.mark.parametrize("method", ["likelihood", "wald", "bootstrap"])
def test_every_method_nears_the_others_in_a_large_sample(method):
    life = CensoredWeibullMLE().fit(stats.weibull_min(2).rvs(800, random_state=0)).predict_life().in_series(3)
    found = np.subtract(life.mean_interval(method=method, limit=0.5, random_state=0), life.mean(0.5))
    assert_allclose(found, np.subtract(life.mean_interval(limit=0.5), life.mean(0.5)), rtol=0.12)


def test_the_restricted_mean_of_a_step_function_agrees_with_r():
    """survfit gives 30.8, with a standard error of 3.0555."""
    life = KaplanMeierFit().fit(TEN).predict_life()
    assert life.mean(40) == pytest.approx(30.8)
    log_odds = special.logit(np.divide(life.mean_interval(method="wald", limit=40), 40))
    assert np.diff(log_odds)[0] / 2 / special.ndtri(0.975) * 30.8 * 9.2 / 40 == pytest.approx(3.0555, rel=1e-4)


def test_a_step_function_has_no_mean_past_its_data_and_no_certainty_before_a_failure():
    life = KaplanMeierFit().fit(TEN).predict_life()
    assert np.isnan(life.mean(51)) and life.mean_interval(limit=51).upper == 51
    assert_allclose(life.mean_interval(limit=10), [10 * 0.025**0.1, 10])
    assert life.mean_interval(limit=12.1).lower == pytest.approx(12.1 * 0.025**0.1)
    assert KaplanMeierFit().fit(LIVES).predict_life().mean(99) == pytest.approx(LIVES.mean())


@pytest.mark.parametrize("size", [0.01, 0.1, 0.999, 1.001, 5, 20])
def test_a_step_function_in_series_allows_for_lives_beyond_the_last(size):
    one = KaplanMeierFit().fit(stats.weibull_min(2, scale=10).rvs(50, random_state=0)).predict_life()
    lower, upper = one.in_series(size).mean_interval(limit=100)
    assert lower < integrate.quad(lambda t: np.exp(-size * (t / 10) ** 2), 0, 100)[0] < upper
    assert upper >= one.mean_interval(limit=100).upper if size < 1 else upper <= one.mean_interval(limit=100).upper
    assert np.isinf(one.in_series(size).mean_interval().upper) == (size < 1)


def test_the_fleet_tools_take_a_life_in_series():
    model = CensoredWeibullMLE().fit(LIVES)
    life = model.predict_life().in_series(8)
    twin = stats.weibull_min(model.shape_, scale=model.scale_ / 8 ** (1 / model.shape_))
    ours, known = (plan_replacements(one, [0, 3], 12, count=[50, 50], random_state=0) for one in (life, twin))
    assert_allclose(ours.failures, known.failures, rtol=1e-3)
    assert optimal_replacement_age(life, 1, 5).age == pytest.approx(optimal_replacement_age(twin, 1, 5).age, rel=1e-5)
    bounds = forecast_failures(life, [0], [3], count=[1e8]).iloc[0, 1:] / 1e8
    assert_allclose(bounds, 1 - np.power(model.predict_life().reliability_interval(3), 8)[::-1], rtol=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda life: life.in_series(0), "n must be"),
        (lambda life: life.in_series([1, 2]), "n must be"),
        (lambda life: life.mean(-1), "limit is negative"),
        (lambda life: life.mean_interval(limit=np.nan), "limit is negative or missing"),
        (lambda life: life.mean([1, np.inf]), "limit is infinite"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(CensoredWeibullMLE().fit(LIVES).predict_life())
