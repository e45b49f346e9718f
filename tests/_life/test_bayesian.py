"""A new Bayesian model is a posterior and its curves. These have rows, and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from skrel import LifeDistribution, LogLogisticBayes, MaxEntWeibullBayes, PerGroup, PooledWeibullBayes, make_target
from skrel._life.bayesian import BayesianModel, already_counted
from skrel._life.curves import LocationScaleCurves
from skrel._life.distribution import lives_of
from skrel._numerics.families import WEIBULL
from skrel._posterior.grid import Conditional, Density, integrate
from skrel._posterior.sample import Sample, Sampling
from skrel.exceptions import ExtrapolationWarning
from skrel.fleet import forecast_failures
from skrel.priors import OddsPrior

#: Each row's rate of failure is a multiple of its group's, which has a gamma law of this shape and rate.
FAILURES = 4
SERVICE = 200
LOAD = np.array([1, 0.25, 6])


class LogGamma(Density):
    def conditional(self):
        return Conditional(lambda log_rate: FAILURES * log_rate - SERVICE * np.exp(log_rate), [-9, 0])


class Exponential(BayesianModel):
    def __init__(self, posterior, groups):
        super().__init__(posterior, np.inf)
        self.groups = np.array(groups)

    def group_of(self, row):
        return self.groups[row]

    def curves(self, points, row):
        log_rate = np.choose(self.groups[row], np.moveaxis(points, -1, 0)[:3]) + np.log(LOAD[row])
        return LocationScaleCurves(WEIBULL, -log_rate, np.ones(()))


def on_a_grid():
    return Exponential(integrate(LogGamma()), [0, 0, 0])


def as_draws():
    """Of three hundred parameters."""
    rates = special.gammaincinv(FAILURES, (np.arange(4000) + 0.5) / 4000) / SERVICE
    return Exponential(Sample.of(np.log(rates)[np.random.default_rng(0).random((4000, 300)).argsort(0)]), [0, 2, 2])


@pytest.mark.parametrize(("model", "error"), [(on_a_grid, 2e-4), (as_draws, 4e-3)])
def test_every_row_has_its_own_predictive_life_and_bounds(model, error):
    life = LifeDistribution(model(), np.arange(3))
    predictive = stats.lomax(FAILURES, scale=SERVICE / LOAD[:, None])
    assert_allclose(life.cdf([1, 20]), predictive.cdf([1, 20]), rtol=error)
    assert_allclose(life.quantile([0.1, 0.5]), predictive.ppf([0.1, 0.5]), rtol=error)
    assert_allclose(life.given(10).reliability([5]), predictive.sf(15) / predictive.sf(10), rtol=error)
    rates = stats.gamma(FAILURES, scale=LOAD / SERVICE)
    assert_allclose(life.quantile_interval(0.5), np.log(2) / rates.ppf([[0.975], [0.025]]), rtol=error)


def test_the_grid_follows_each_row_to_a_great_age():
    life = LifeDistribution(on_a_grid(), np.arange(3)).given([1e9, 1e6, 1e12])
    assert_allclose(life.hazard(0), FAILURES / (SERVICE / LOAD + [1e9, 1e6, 1e12]), rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Failures of replacements")
def test_a_forecast_over_rows_that_share_a_rate_is_negative_binomial():
    """So many units fail so seldom that their count is Poisson given the rate."""
    forecast = forecast_failures(LifeDistribution(on_a_grid(), np.arange(3)), [0, 0, 0], [1e-3], count=1e6).iloc[0]
    count = stats.nbinom(FAILURES, SERVICE / (SERVICE + 1e3 * LOAD.sum()))
    assert_allclose(forecast, [count.mean(), *count.interval(0.95)], rtol=0.01, atol=1)


def median_bounds(row, age, size=1):
    """A survivor adds its service to the gamma law's rate."""
    load = size * LOAD[row]
    return np.log(2) / stats.gamma(FAILURES, scale=load / (SERVICE + load * age)).ppf([[0.975], [0.025]])


@pytest.mark.parametrize(("model", "error"), [(on_a_grid, 2e-4), (as_draws, 0.02)])
def test_bounds_and_means_count_each_unit_s_survival(model, error):
    row = np.array([2, 0, 1, 2])
    age = np.array([20, 150, 0, 3])
    life = LifeDistribution(model(), row)
    bounds = median_bounds(row, age)
    assert_allclose(life.given(age).quantile_interval(0.5), bounds, rtol=error)
    assert_allclose(life.given(age / 3).given(2 * age / 3).quantile_interval(0.5), bounds, rtol=error)
    assert_allclose(life.given(age).mean_interval(), bounds / np.log(2), rtol=error)
    assert_allclose(life.given(age).reliability_interval([0, 2]).lower.T, [[1] * 4, 0.25 ** (1 / bounds[0])], error)
    assert_allclose(life.given(age).mean(), (SERVICE / LOAD[row] + age) / stats.gamma(FAILURES).median(), rtol=error)
    assert_allclose(life.in_series(2).given(age).quantile_interval(0.5), median_bounds(row, age, 2), rtol=error)


def test_many_ages_are_interpolated_however_great():
    age = np.random.default_rng(0).permutation(np.r_[0, np.geomspace(0.01, 1e9, 500)])
    bounds = LifeDistribution(on_a_grid()).given(age).quantile_interval([0, 0.5, 1])
    assert_allclose(np.array(bounds)[..., 1], median_bounds(0, age), rtol=5e-4)
    assert (bounds.upper[:, 0] == 0).all() and (bounds.lower[:, 2] == np.inf).all()


def test_draws_warn_of_an_age_that_too_few_of_them_reach():
    life = LifeDistribution(as_draws()).given(3000)
    for ask in (life.median, life.mean_interval):
        with pytest.warns(ExtrapolationWarning, match="so few units reach the age 3000"):
            ask()


def test_survival_that_was_in_the_data_is_not_counted_again():
    """Under a constant hazard, age then makes no difference."""
    life = LifeDistribution(already_counted(on_a_grid()), np.arange(3)).given(500)
    predictive = stats.lomax(FAILURES, scale=SERVICE / LOAD)
    assert_allclose(life.median(), predictive.median(), rtol=1e-6)
    assert_allclose(life.pdf(7), predictive.pdf(7), rtol=1e-6)
    assert_allclose(life.quantile_interval(0.5), median_bounds(np.arange(3), 0), rtol=2e-4)


FIVE_ROWS = make_target([22, 31, 35, 38, 40], [1, 1, 1, 1, 0], count=[1, 1, 1, 1, 10])


@pytest.mark.parametrize(("age", "size"), [(60, 1), (30, 500), (400, 1)])
@np.errstate(over="ignore")
def test_a_weibull_s_bounds_given_an_age_equal_brute_force(age, size):
    log_shape, log_cumhaz = stats.qmc.Sobol(2, scramble=False).random(2**18).T
    shape = np.exp(7 * log_shape - 4)
    cumhaz = np.exp(14 * log_cumhaz - 11)  # at the age 40. The prior is flat in log scale, which gives 1 / shape.
    failures = np.array([[22], [31], [35], [38]]) / 40
    log_weight = stats.norm.logpdf(np.log(shape), np.log(1.5)) - np.log(shape) - 10 * cumhaz
    log_weight += (np.log(shape * cumhaz) + shape * np.log(failures) - cumhaz * failures**shape).sum(0)
    reached = size * cumhaz * (age / 40) ** shape
    median = age * np.expm1(np.log1p(np.log(2) / reached) / shape)
    weight = special.softmax(log_weight - reached)
    alone = MaxEntWeibullBayes().fit(FIVE_ROWS).predict_life()
    labels = ["a"] * 5 + ["b"] * 2
    in_a_group = PerGroup(MaxEntWeibullBayes()).fit(labels, np.r_[FIVE_ROWS, FIVE_ROWS[3:]]).predict_life(["b", "a"])[1]
    for life in (alone, in_a_group):
        bounds = life.in_series(size).given(age).quantile_interval(0.5)
        assert_allclose([weight @ (median < end) for end in bounds], [0.025, 0.975], atol=5e-4)


@pytest.mark.parametrize(
    ("estimator", "y", "age"),
    [(PooledWeibullBayes(), FIVE_ROWS, 60), (LogLogisticBayes(OddsPrior(mean=1, cv=1)), [0.2], 60)],
    ids=["pooled", "log-logistic"],
)
def test_bounds_given_an_age_equal_those_of_draws_weighted_by_survival(estimator, y, age):
    life = estimator.fit(y).predict_life()
    draws = lives_of(life).model.draws(Sampling(2**14, np.random.default_rng(0), np.zeros(1, int)))
    curves = draws.curves(np.zeros((1, 1), int))
    reached, outlived = (np.exp(curves.log_cumhaz(None, np.array(t)).clip(None, 99))[0] for t in (age, age + 5.0))
    weight = draws.weight * np.exp(-reached)
    cumhaz = -np.log(life.given(age).reliability_interval(5))
    assert_allclose([weight @ (outlived - reached > end) for end in cumhaz] / weight.sum(), [0.025, 0.975], atol=0.003)
