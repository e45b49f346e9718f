import copy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skrel import RandomPlusWearOutBayes, make_interval_target, make_target
from skrel.exceptions import NotEstimableError
from skrel.fleet import forecast_failures, optimal_replacement_age

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")

#: Made up: lower, upper, entry, count.
EXACT = [
    (3, 3, 0, 1),
    (17, 17, 0, 1),
    (41, 41, 20, 2),
    (46, 46, 20, 1),
    (49, 49, 0, 3),
    (25, np.inf, 0, 40),
    (50, np.inf, 20, 30),
]
INSPECTED = [*EXACT[3:], (0, 20, 0, 2), (30, 45, 10, 3)]
TAILS = [0.025, 0.975]


def target(rows):
    lower, upper, entry, count = np.transpose(rows)
    return make_interval_target(lower, upper, entry=entry, count=count)


class Weighted:
    """The posterior by importance sampling from the prior as the manual states it, with a guess at the number."""

    @np.errstate(all="ignore")
    def __init__(self, y, median=4, spread=0.6, share=0.5, weight=1):
        uniform = stats.qmc.Halton(3, scramble=False).random(300_001)[1:]
        random = stats.beta(share * weight, (1 - share) * weight).ppf(uniform[:, [0]])
        self.shape = np.exp(
            stats.truncnorm(-np.log(median) / spread, np.inf, np.log(median), spread).ppf(uniform[:, [1]])
        )
        guess = stats.norm(np.log(y["count"] @ np.isfinite(y["upper"])), 0.6)
        log_number = guess.ppf(uniform[:, [2]])
        end = np.where(np.isfinite(y["upper"]), (y["lower"] + y["upper"]) / 2, y["lower"])
        self.rate = np.exp(log_number) * random / ((end - y["entry"]) @ y["count"])
        service = ((end**self.shape - y["entry"] ** self.shape) @ y["count"])[:, None]
        self.scale = (service / np.exp(log_number) / (1 - random)) ** (1 / self.shape)
        before = self.hazard_sum(y["lower"])
        failing = np.where(
            y["lower"] == y["upper"], self.hazard(y["lower"]), -np.expm1(before - self.hazard_sum(y["upper"]))
        )
        log_weight = (self.hazard_sum(y["entry"]) - before + np.log(failing)) @ y["count"]
        log_weight += (stats.norm.logpdf(log_number, np.log(30), 6) - guess.logpdf(log_number))[:, 0]
        log_weight = np.nan_to_num(log_weight, nan=-np.inf)
        self.log_evidence = special.logsumexp(log_weight) - np.log(len(log_weight))
        self.weight = special.softmax(log_weight)

    def hazard_sum(self, t):
        return self.rate * t + (t / self.scale) ** self.shape

    def hazard(self, t):
        return self.rate + self.shape / self.scale * (t / self.scale) ** (self.shape - 1)

    def reliability(self, t):
        return self.weight @ np.exp(-self.hazard_sum(t))[:, 0]

    def quantiles(self, values, probabilities):
        return np.quantile(values[:, 0], probabilities, weights=self.weight, method="inverted_cdf")


@pytest.mark.parametrize(("rows", "prior"), [(EXACT, ()), (INSPECTED, ()), (EXACT, (2.5, 0.3, 0.2, 6))])
def test_it_equals_importance_sampling(rows, prior):
    y = target(rows)
    model = RandomPlusWearOutBayes(*prior).fit(y)
    right = Weighted(y, *prior)
    assert model.log_evidence_ == pytest.approx(right.log_evidence, abs=0.005)
    expected = [right.quantiles(values, [0.5, *TAILS]) for values in (right.rate, right.shape, right.scale)]
    assert_allclose(model.summary()[["estimate", "lower", "upper"]], expected, rtol=0.03)
    life = model.predict_life()
    assert_allclose(life.reliability([10, 60]), [right.reliability(10), right.reliability(60)], rtol=2e-3)
    assert right.reliability(life.quantile(0.1)) == pytest.approx(0.9, abs=5e-4)
    assert life.given(70).reliability(10) == pytest.approx(right.reliability(80) / right.reliability(70), rel=5e-3)
    cumhaz = right.hazard_sum(55) - right.hazard_sum(50)
    survivor = copy.copy(right)
    survivor.weight = right.weight * np.exp(-right.hazard_sum(50)[:, 0]) / right.reliability(50)
    found = -np.log(life.given(50).reliability_interval(5))[::-1]
    assert_allclose(found, survivor.quantiles(cumhaz, TAILS), rtol=0.015)
    # B10 is below an age as often as the reliability at that age is below 0.9.
    for bound, tail in zip(life.quantile_interval(0.1), TAILS):
        assert right.weight @ (right.hazard_sum(bound)[:, 0] > -np.log(0.9)) == pytest.approx(tail, abs=0.002)
    forecast = forecast_failures(model, [50], [5], count=[1000], random_state=0)
    assert forecast.expected.iloc[0] == pytest.approx(1000 * right.weight @ -np.expm1(-cumhaz[:, 0]), rel=5e-3)


def test_the_bounds_on_a_rate_that_may_be_near_zero():
    """The rate then changes by a large factor from one slice of the grid to the next."""
    lives = 60 * (-np.log1p(-(np.arange(12) + 0.5) / 12)) ** (1 / 5)
    y = make_interval_target(lives, lives, entry=0, count=1)
    right = Weighted(y)
    found = RandomPlusWearOutBayes().fit(y).summary().loc["rate", ["lower", "estimate", "upper"]]
    assert_allclose([right.weight @ (right.rate[:, 0] < rate) for rate in found], [0.025, 0.5, 0.975], atol=1e-3)


@pytest.fixture(scope="module")
def well_known():
    """So many failures that the posterior is nearly a point."""
    rng = np.random.default_rng(0)
    return RandomPlusWearOutBayes().fit(np.minimum(rng.exponential(1 / 0.01, 100_000), 60 * rng.weibull(5, 100_000)))


def test_many_failures_give_the_true_parameters_and_their_mean_life(well_known):
    model = well_known
    assert_allclose([model.rate_, model.shape_, model.scale_], [0.01, 5, 60], rtol=0.015)
    mean = integrate.quad(lambda t: np.exp(-model.rate_ * t - (t / model.scale_) ** model.shape_), 0, 200)[0]
    assert model.predict_life().mean() == pytest.approx(mean, rel=1e-4)


def test_the_replacement_age_allows_for_a_hazard_that_replacing_does_not_remove(well_known):
    model = well_known

    def reliability(t):
        return np.exp(-model.rate_ * t - (t / model.scale_) ** model.shape_)

    best = optimize.minimize_scalar(
        lambda age: (5 - 4 * reliability(age)) / integrate.quad(reliability, 0, age)[0], bounds=(5, 90)
    )
    found = optimal_replacement_age(model, 1, 5)
    assert_allclose([found.age, found.cost_rate], [best.x, best.fun], rtol=2e-3)


def test_merging_many_intervals_changes_little(monkeypatch):
    rng = np.random.default_rng(0)
    lives = np.minimum(rng.exponential(100, 400), 60 * rng.weibull(5, 400))
    lower = np.maximum(lives - rng.uniform(0, 2, 400), 0)
    y = make_interval_target(lower, lower + 2)
    exact = RandomPlusWearOutBayes().fit(y).summary()
    monkeypatch.setattr("skrel._methods.wear_out.model._MANY", 10)
    assert_allclose(RandomPlusWearOutBayes().fit(y).summary(), exact, rtol=2e-3)


def test_the_prior_can_be_searched():
    lives = 60 * np.random.default_rng(0).weibull(8, 60)
    search = GridSearchCV(RandomPlusWearOutBayes(shape_spread=0.1), {"shape_median": [1.5, 8]}, cv=2).fit(lives)
    assert search.best_params_ == {"shape_median": 8}


def test_a_failed_error_check_warns(monkeypatch):
    monkeypatch.setattr("skrel._posterior.grid._MOST_PASSES", 1)
    with pytest.warns(ConvergenceWarning):
        RandomPlusWearOutBayes().fit(target(EXACT))


def test_refusals():
    with pytest.raises(NotEstimableError, match="no failures"):
        RandomPlusWearOutBayes().fit(make_target([5], [0]))
    with pytest.raises(NotEstimableError, match="worked"):
        RandomPlusWearOutBayes().fit(make_interval_target([0], [5]))
    for name, value in {"shape_median": 1, "shape_spread": 0, "random_share": 1, "share_weight": -1}.items():
        with pytest.raises(ValueError, match=name):
            RandomPlusWearOutBayes(**{name: value}).fit([1, 2, 4])
