import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS, MIXED, distribution, late_fleet, sigma_of, simulated_lives
from scipy import integrate, optimize, stats
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skrel
from skrel import CensoredWeibullMLE, make_target
from skrel.datasets import load_cable_surges, load_step_up
from skrel.exceptions import ExtrapolationWarning, NotEstimableError
from skrel.fleet import _forecast, forecast_failures, optimal_replacement_age, rank_units, spares_needed
from skrel.priors import MomentPrior, OddsPrior
from skrel.stress import Constant

pytestmark = pytest.mark.filterwarnings("ignore:Failures of replacements")
LIVES = make_target(*simulated_lives(0))
WEIBULL = CensoredWeibullMLE().fit(LIVES)
REGRESSION = make_pipeline(StandardScaler(), CensoredWeibullMLE()).fit(
    np.c_[MIXED.x1], make_target(MIXED.time, MIXED.event)
)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_expected_failures_are_the_sum_of_conditional_probabilities(family):
    model, ages = ESTIMATORS[family]().fit(LIVES), np.r_[0, np.random.default_rng(0).uniform(0, 50, 5000)]
    true, table = (
        distribution(family, model.intercept_, sigma_of(model)),
        forecast_failures(model, ages, [10, 0, 1], random_state=0),
    )
    assert_allclose(table.expected, [np.sum(1 - true.sf(ages + h) / true.sf(ages)) for h in (10, 0, 1)], rtol=1e-7)
    assert (table.lower <= table.expected).all() and (table.expected <= table.upper).all() and table.upper[0] == 0


def test_with_known_parameters_the_bounds_are_binomial():
    model = CensoredWeibullMLE(shape=1).fit(make_target([100.0], count=[1e9]))
    chance = -np.expm1(-0.2)
    assert forecast_failures(model, [5], [20], count=[300], random_state=0).loc[20].tolist()[1:] == list(
        stats.binom.interval(0.95, 300, chance)
    )
    assert spares_needed(model, [5] * 40, 20, service_level=0.99, random_state=0) == stats.binom.ppf(0.99, 40, chance)


def test_a_bayesian_forecast_is_the_posterior_predictive():
    model = skrel.LogLogisticBayes(OddsPrior(1.02, 0.2057)).fit(load_cable_surges().target)
    odds = model.odds_posterior_.ppf((np.arange(20_000) + 0.5) / 20_000)
    chance = 1 - (1 + odds * 0.8**2.5) / (1 + odds)
    bounds = np.searchsorted([stats.binom.cdf(k, 200, chance).mean() for k in range(200)], [0.025, 0.975])
    assert_allclose(forecast_failures(model, [20], [5], count=[200]).loc[5], [200 * chance.mean(), *bounds], rtol=1e-5)


@pytest.mark.parametrize(
    ("model", "X"),
    [
        (skrel.MaxEntWeibullBayes(MomentPrior(3, 0.5, 60, 15)).fit(make_target([30], [0], count=[40])), None),
        (skrel.LeastSquaresFit().fit(LIVES), None),
        (skrel.StepUpCumulativeExposure().fit(*load_step_up(return_X_y=True)), [Constant(38)]),
        (REGRESSION, [[0.5]]),
    ],
)
def test_parameter_uncertainty_widens_the_bounds_of_every_model(model, X):
    expected, lower, upper = forecast_failures(model, [20], [10], X=X, count=[5000], random_state=0).loc[10]
    plug_in = stats.binom.interval(0.95, 5000, expected / 5000)
    assert lower < plug_in[0] < plug_in[1] < upper
    assert_allclose(rank_units(model, [20], 10, X=X).probability, expected / 5000)


def test_thinning_a_fleet_with_covariates_keeps_its_bounds(monkeypatch):
    rng = np.random.default_rng(0)
    options = {"ages": rng.uniform(0, 40, 4000), "horizons": [5], "X": rng.normal(size=(4000, 1)), "random_state": 0}
    thinned = forecast_failures(REGRESSION, **options)
    monkeypatch.setattr(_forecast, "_MOST_ROWS", 10_000)
    assert_allclose(thinned, forecast_failures(REGRESSION, **options), rtol=0.01)


def test_no_failures_give_an_upper_bound_only():
    # The same exposure again: the count is geometric with probability 1/2.
    table = forecast_failures(
        CensoredWeibullMLE(shape=1).fit(make_target([100], [0], count=[1000])), [1], [10], count=[10_000]
    )
    assert table.loc[10].tolist() == [0, 0, 5]


def test_the_bounds_of_a_backtest_hold_its_estimate():
    y = make_target([18, 27, 33, 38, 40], [1, 1, 1, 1, 0], count=[1, 1, 2, 3, 50])
    row = skrel.diagnostics.backtest(CensoredWeibullMLE(), y, [40] * 5, [5], 0.01).loc[5]
    assert 0 == row.lower < row.expected < 0.01 and row.upper == 1


def test_ranking():
    ages = pd.Series(np.r_[0, np.random.default_rng(0).uniform(0, 55, 400)], range(1000, 1401))
    table = rank_units(WEIBULL, ages, 5)
    assert table.index.tolist() == ages.sort_values(ascending=False).index.tolist()
    life = WEIBULL.predict_life().given(table.age)
    exact = [
        life.cdf(5),
        *(1 - np.array(life.reliability_interval(5))[::-1]),
        life.median(),
        *life.quantile_interval(0.5),
    ]
    assert_allclose(table.drop(columns=["age", "earliest", "latest"]).T, exact, rtol=1e-3)
    assert rank_units(REGRESSION, [10, 10, 10], 5, X=[[0], [-1], [1]], ids=list("abc"), top=2).index.tolist() == [
        "b",
        "a",
    ]


@pytest.mark.parametrize("rate", [0, 0.05])
def test_the_replacement_age_agrees_with_direct_quadrature(rate):
    life = stats.weibull_min(WEIBULL.shape_, scale=WEIBULL.scale_)

    def cost(age):
        paid = 8 * integrate.quad(lambda t: np.exp(-rate * t) * life.pdf(t), 0, age)[0] + np.exp(-rate * age) * life.sf(
            age
        )
        return paid / integrate.quad(lambda t: np.exp(-rate * t) * life.sf(t), 0, age)[0]

    best, found = (
        optimize.minimize_scalar(cost, bounds=(5, 60)),
        optimal_replacement_age(WEIBULL, 1, 8, discount_rate=rate),
    )
    assert found.policy == "replace at age"
    assert_allclose(
        [found.age, found.cost_rate, found.run_to_failure_cost_rate], [best.x, best.fun, cost(400)], rtol=1e-5
    )
    near_certain = skrel.MaxEntWeibullBayes(MomentPrior(WEIBULL.shape_, 0.01, WEIBULL.scale_, 0.1)).fit(LIVES)
    assert_allclose(optimal_replacement_age(near_certain, 1, 8, discount_rate=rate).age, best.x, rtol=1e-3)


@pytest.mark.parametrize("rate", [0, 0.05])
@pytest.mark.parametrize(("shape", "failure_cost"), [(0.4, 50), (1, 50), (3, 1)])
def test_run_to_failure(shape, failure_cost, rate):
    assert optimal_replacement_age(CensoredWeibullMLE(shape).fit(LIVES), 1, failure_cost, discount_rate=rate)[:2] == (
        np.inf,
        "run to failure",
    )


def test_bad_requests():
    with pytest.warns(ExtrapolationWarning, match="far beyond"):
        forecast_failures(WEIBULL, [50], [100])
    assert forecast_failures(WEIBULL, [], [5]).loc[5].tolist() == [0, 0, 0] and rank_units(WEIBULL, [], 5).empty
    for call, message in [
        (lambda: forecast_failures(skrel.KaplanMeierFit().fit(LIVES), [1], [1]), "CensoredWeibullMLE"),
        (lambda: forecast_failures(WEIBULL, [-1], [1]), "ages is negative"),
        (lambda: forecast_failures(WEIBULL, [1], [-1]), "horizons is negative"),
        (lambda: forecast_failures(REGRESSION, [1], [1]), "Pass X"),
        (lambda: rank_units(REGRESSION, [1, 2, 3], 1, X=[[0], [1]]), "2 rows for 3 ages"),
        (lambda: spares_needed(WEIBULL, [1], 1, service_level=95), "service_level"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(NotEstimableError, match="no failures"):
        optimal_replacement_age(CensoredWeibullMLE(3).fit(make_target([9], [0])), 1, 5)


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize("seed", [1, 4])
def test_a_forecast_after_late_entry_is_wider_than_chance_alone(family, seed):
    y = late_fleet(seed)
    model, running = ESTIMATORS[family]().fit(y), y[~y["event"]]
    mass, count = np.ones(1), 10 * running["count"]
    for units, chance in zip(count, model.predict_life().given(running["time"]).cdf(5)):
        mass = np.convolve(mass, stats.binom.pmf(np.arange(units + 1), units, chance))
    chance_alone = np.searchsorted(mass.cumsum(), [0.025, 0.975])
    _, lower, upper = forecast_failures(model, running["time"], 5, count=count, random_state=0).iloc[0]
    assert lower < chance_alone[0] and chance_alone[1] < upper


@pytest.mark.slow
def test_a_forecast_after_late_entry_keeps_its_upper_tail():
    rng, ages, too_low = np.random.default_rng(0), np.repeat([35.0, 38, 41, 45], 100), []
    while len(too_low) < 150:
        lives = ((ages - 5) ** 3 + 100**3 * rng.exponential(size=400)) ** (1 / 3)
        if np.sum(lives < ages) < 2 or np.log(lives[lives < ages]).mean() < np.log(37.5):
            continue  # the failures are too young for any positive shape
        model = CensoredWeibullMLE().fit(make_target(np.minimum(lives, ages), lives < ages, entry=ages - 5))
        upper = forecast_failures(model, ages[lives > ages], 10, random_state=0).upper.iloc[0]
        too_low.append(upper < np.sum((lives > ages) & (lives < ages + 10)))
    assert sum(too_low) <= stats.binom.ppf(0.9, 150, 0.025)
