import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import (
    ESTIMATORS,
    MIXED,
    distribution,
    log_likelihood,
    maximum,
    mixed_target,
    region_boundary,
    sigma_of,
    simulated_lives,
)
from scipy import integrate, stats

from skrel import CensoredLogLogisticMLE, CensoredWeibullMLE, make_target
from skrel.exceptions import ExtrapolationWarning, NotEstimableError

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")
LIVES = make_target(*simulated_lives(1, shape=4))


@pytest.mark.parametrize("family", ESTIMATORS)
@np.errstate(divide="ignore")  # in SciPy's log-logistic tail
def test_curves_agree_with_scipy(family):
    model, t, p = ESTIMATORS[family]().fit(LIVES), np.array([0, 3, 40, 90.0]), np.array([0.01, 0.5, 0.999])
    life, true = model.predict_life(), distribution(family, model.intercept_, sigma_of(model))
    assert_allclose(
        [life.reliability(t), life.cdf(t), life.pdf(t), life.hazard(t)],
        [true.sf(t), true.cdf(t), true.pdf(t), true.pdf(t) / true.sf(t)],
    )
    assert_allclose([*life.quantile(p), life.mean()], [*true.ppf(p), true.mean()])
    assert (life.reliability(np.inf), life.pdf(np.inf), *life.quantile([0, 1])) == (0, 0, 0, np.inf)
    assert stats.kstest(life.sample(2000, random_state=0), true.cdf).pvalue > 0.01
    aged = life.given(20).given(25)
    assert_allclose([aged.reliability(t), aged.pdf(t)], [true.sf(45 + t) / true.sf(45), true.pdf(45 + t) / true.sf(45)])
    assert_allclose(aged.quantile(p), true.isf((1 - p) * true.sf(45)) - 45)
    assert_allclose(aged.mean(), integrate.quad(true.sf, 45, np.inf)[0] / true.sf(45), rtol=1e-6)


def test_remaining_life_holds_where_reliability_underflows():
    life = (
        CensoredWeibullMLE()
        .fit(make_target([33, 38, 41, 43, 45, 47, 49, 52, 50, 50], [1] * 8 + [0] * 2))
        .predict_life()
    )
    assert life.reliability(110) == 0
    aged = life.given(110)  # expected values from 60-digit arithmetic
    assert_allclose(
        [aged.reliability(0.01), aged.median(), aged.mean()], [0.4808698, 0.00946734, 0.01365038], rtol=1e-6
    )


def test_shapes_follow_the_rows_and_the_argument():
    life, t = (
        CensoredWeibullMLE().fit(MIXED[["x1"]].to_numpy(), mixed_target()).predict_life([[0], [1], [2]]),
        np.ones((2, 4)),
    )
    assert life.reliability(t).shape == life.given([1, 2, 3]).reliability_interval(t).lower.shape == (3, 2, 4)
    assert life.mean().shape == life.given(5).median().shape == (3,) and life.sample(5).shape == (3, 5)
    with pytest.raises(ValueError, match="2 values for 3 rows"):
        life.given([1, 2])


def test_a_mean_beyond_the_data_warns(fans):
    with pytest.warns(ExtrapolationWarning, match="11500") as caught:
        CensoredWeibullMLE().fit(fans).predict_life().mean()
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda life: life.reliability(-1), "t is negative"),
        (lambda life: life.quantile(10), "between 0 and 1"),
        (lambda life: life.given(np.nan), "age is missing"),
        (lambda life: life.quantile_interval(0.1, level=95), "level"),
        (lambda life: life.mean_interval(method="exact"), "method"),
        (lambda life: life.mean_interval(side="two"), "side"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(CensoredWeibullMLE().fit(LIVES).predict_life())


def test_likelihood_bounds_on_the_fans_agree_with_r(fans):
    model = CensoredWeibullMLE().fit(fans)
    assert_allclose(
        model.summary(method="likelihood").loc["shape", ["lower", "upper"]], [0.605974, 1.657941], rtol=1e-5
    )
    assert_allclose(model.predict_life().quantile_interval(0.1, method="likelihood"), [1420.247, 5662.484], rtol=1e-5)


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize("y", [LIVES[:15], mixed_target(entry=True)[:30]], ids=["right", "mixed"])
def test_likelihood_bounds_are_the_extremes_over_the_region(family, y):
    model = ESTIMATORS[family]().fit(y)
    centre, life = np.array([model.intercept_, np.log(sigma_of(model))]), model.predict_life()
    edge = region_boundary(
        lambda p: log_likelihood(family, p[:, :1], np.exp(p[:, 1:]), y), centre, np.diag([sigma_of(model) ** 2, 1]) / 15
    )
    true = distribution(family, edge[:, 0], np.exp(edge[:, 1]))
    for found, values in [
        (life.quantile_interval(0.2, method="likelihood"), np.maximum(true.ppf(0.2), 0)),
        (life.reliability_interval(30, method="likelihood"), true.sf(30)),
        (life.mean_interval(method="likelihood"), true.mean()),
        (life.given(40).reliability_interval(10, method="likelihood"), true.sf(50) / true.sf(40)),
        (life.given(40).quantile_interval(0.5, method="likelihood"), true.isf(true.sf(40) / 2) - 40),
    ]:
        assert_allclose(found, [values.min(), values.max()], rtol=1e-4)


def test_likelihood_bounds_with_covariates_lie_on_the_profile():
    X, y = MIXED[["x1"]].to_numpy(), mixed_target(entry=True)
    model = CensoredWeibullMLE().fit(X, y)
    bounds = [(b10, "b10") for b10 in np.ravel(model.predict_life([[1.5]]).quantile_interval(0.1, method="likelihood"))]
    for bound, kind in bounds + [
        (slope, "slope") for slope in model.summary(method="likelihood").loc["x0", ["lower", "upper"]]
    ]:

        def constrained(p, bound=bound, kind=kind):
            sigma = np.exp(p[1])
            mu = (
                p[0] + bound * X[:, 0]
                if kind == "slope"
                else np.log(bound) - sigma * np.log(-np.log(0.9)) + p[0] * (X[:, 0] - 1.5)
            )
            return log_likelihood("weibull", mu, sigma, y)

        assert_allclose(
            2 * (model.log_likelihood_ - maximum(constrained, [3 if kind == "slope" else 0.3, -1])[1]),
            3.841459,
            rtol=1e-5,
        )


def test_bounds_on_a_large_sample_use_every_row():
    y = make_target(*simulated_lives(0, 5000))
    model = CensoredWeibullMLE().fit(y)
    shape = model.summary(method="likelihood").upper["shape"]
    assert_allclose(
        2 * (model.log_likelihood_ - maximum(lambda p: log_likelihood("weibull", p[0], 1 / shape, y), [4])[1]),
        3.841459,
        rtol=1e-4,
    )


def test_a_mean_that_may_be_infinite_has_no_upper_bound(fans):
    lower, upper = CensoredLogLogisticMLE().fit(fans).predict_life().mean_interval()
    assert 10_000 < lower < upper == np.inf


@pytest.mark.parametrize("method", ["calibrated", "likelihood", "wald", "bootstrap"])
def test_one_sided_bounds_are_ends_of_wider_intervals(method):
    life, options = CensoredWeibullMLE().fit(LIVES).predict_life(), {"method": method, "random_state": 0}
    both = life.reliability_interval(30, 0.8, **options)
    assert_allclose(life.reliability_interval(30, 0.9, side="lower", **options), [both.lower, 1])
    assert_allclose(life.reliability_interval(30, 0.9, side="upper", **options), [0, both.upper])
    assert_allclose(life.reliability_interval(30, 0.1, side="lower", **options).lower, both.upper)
    assert life.reliability_interval(0, **options) == (1, 1)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_the_bootstrap_nears_wald_in_a_large_sample(family):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 1))
    lives = distribution(family, *((50 + 3 * X[:, 0], 8) if family == "gaussian" else (3.9 + 0.1 * X[:, 0], 0.3))).rvs(
        random_state=rng
    )
    life = ESTIMATORS[family]().fit(X, make_target(np.minimum(lives, 55), lives < 55)).predict_life([[1]])
    wald = np.ravel(life.quantile_interval(0.1, method="wald"))
    assert_allclose(
        np.ravel(life.quantile_interval(0.1, method="bootstrap", n_resamples=600, random_state=0)),
        wald,
        atol=np.ptp(wald) / 6,
    )


def test_the_bootstrap_refuses_one_failure():
    with pytest.raises(NotEstimableError, match="two failures"):
        CensoredWeibullMLE().fit(make_target([1, 2, 3], [1, 0, 0])).summary(method="bootstrap")


def test_a_life_with_rows_is_a_sequence():
    life = CensoredWeibullMLE().fit(MIXED[["x1"]], mixed_target()).predict_life(MIXED[["x1"]][:4]).given([5, 6, 7, 8])
    medians = life.median()
    assert len(life) == 4 and repr(life).endswith("4 rows; remaining life at given ages>") and "Weibull" in repr(life)
    for rows in (-1, slice(1, 3), [3, 0], medians > medians.min()):
        assert_allclose(life[rows].median(), medians[rows])
    assert_allclose([one.median() for one in life], medians)
    with pytest.raises(IndexError):
        life[4]
    with pytest.raises(TypeError, match="no rows"):
        len(life[0])
    assert life[0]
    assert pd.DataFrame({"unit": [1, 2], "life": life[0]}).life[1].median() == medians[0]
    assert pd.DataFrame([life[0], life[1]]).shape == (2, 1)
