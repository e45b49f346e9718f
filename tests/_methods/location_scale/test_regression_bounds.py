"""The default bounds of a censored regression, against r* worked out directly, and by simulation."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import ESTIMATORS, distribution, sigma_of
from scipy import optimize, special, stats

from skrel import CensoredLogLogisticMLE, CensoredWeibullMLE, CompetingRisks, make_interval_target, make_target
from skrel._data.target import parse_target
from skrel._methods.location_scale.canonical import planned_ends
from skrel.exceptions import NotEstimableError
from skrel.fleet import forecast_failures

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")
SCORE = stats.norm.ppf(0.975)


def fleet(seed, size=150, columns=4, window=np.inf, scale=75):
    rng = np.random.default_rng(seed)
    X, age = rng.normal(size=(size, columns)), rng.uniform(10, 45, size)
    entry, scale = np.maximum(age - window, 0), scale * np.exp(-0.15 * X[:, 0])
    life = scale * ((entry / scale) ** 3 + rng.exponential(size=size)) ** (1 / 3)
    return X, make_target(np.minimum(life, age), life < age, entry=entry)


def jacobian(function, at, step=1e-4):
    return np.transpose([(function(at + move) - function(at - move)) / (2 * step) for move in step * np.eye(len(at))])


@np.errstate(all="ignore")
def r_star(log_likelihood, canonical, best, bound):
    """Of the first parameter, by Fraser, Reid and Wu's formula with numerical derivatives."""

    def information(at):
        return -jacobian(lambda point: jacobian(log_likelihood, point), at)

    others = optimize.minimize(lambda rest: -log_likelihood(np.r_[bound, rest]), best[1:], method="SLSQP", tol=1e-12).x
    held = np.r_[bound, others]
    r = np.sqrt(2 * (log_likelihood(best) - log_likelihood(held)))
    moved = np.c_[canonical(best) - canonical(held), jacobian(canonical, held)[:, 1:]]
    q = abs(np.linalg.det(moved) / np.linalg.det(jacobian(canonical, best)))
    q *= np.sqrt(np.linalg.det(information(best)) / np.linalg.det(information(held)[1:, 1:]))
    return r + np.log(q / r) / r


def wanted_score(model, failed, cumhaz):
    """Stretched as the manual says, because a count of failures is a whole number."""
    return SCORE * (1 + 0.1 * cumhaz[~failed].sum() / cumhaz.sum() / np.sqrt(model.n_failures_))


@pytest.mark.parametrize("window", [np.inf, 12])
def test_a_weibull_fleet_with_rare_failures_has_the_bounds_of_a_poisson_process(window):
    X, y = fleet(0, window=window, scale=65)
    y = make_target(y["time"], y["event"], entry=y["entry"], count=np.where(y["event"], 1, 1000))
    model = CensoredWeibullMLE().fit(X, y)
    level = np.log(-np.log(0.9999))

    def canonical(point):
        log_life, shape, *effects = point
        return np.r_[level + np.log(shape) - shape * log_life, shape, effects]

    def cumhaz(point):
        a, shape, *effects = canonical(point)
        return y["count"] * np.exp(a + X @ effects) * (y["time"] ** shape - y["entry"] ** shape) / shape

    def log_likelihood(point):
        a, shape, *effects = canonical(point)
        return (a + (shape - 1) * np.log(y["time"]) + X @ effects) @ y["event"] - cumhaz(point).sum()

    best = np.r_[model.intercept_ + level / model.shape_, model.shape_, -model.shape_ * model.coef_]
    bounds = np.log(model.predict_life(np.zeros((1, 4)))[0].quantile_interval(1e-4))
    found = [r_star(log_likelihood, canonical, best, bound) for bound in bounds]
    assert_allclose(found, wanted_score(model, y["event"], cumhaz(best)), atol=0.003)


@pytest.mark.parametrize("inspected", [False, True])
@pytest.mark.parametrize(
    "family", [pytest.param(name, marks=() if name == "weibull" else pytest.mark.slow) for name in ESTIMATORS]
)
def test_a_timed_test_has_skovgaard_s_bounds(family, inspected):
    """His covariances are summed over 200 ages of failure, or over the two outcomes of a single inspection."""
    rng = np.random.default_rng(1)
    size = 60 if inspected else 24
    X = rng.normal(size=(size, 3))
    life = 40 * np.exp(0.2 * X[:, 0] + 0.3 * rng.normal(size=size))
    end = np.linspace(20, 60, size) if inspected else np.full(size, 42.0)
    failed = life < end
    lower = np.where(failed, 0 if inspected else life, end)
    model = ESTIMATORS[family]().fit(
        X, make_interval_target(lower, np.where(failed, end if inspected else life, np.inf))
    )

    def law(point):
        return distribution(family, point[0] + X @ point[2:], point[1])

    def of_failures(point, ages):
        return law(point).logcdf(ages) if inspected else law(point).logpdf(ages)

    def log_likelihood(point):
        return np.where(failed, of_failures(point, end if inspected else life), law(point).logsf(end)).sum()

    best = np.r_[model.intercept_, sigma_of(model), model.coef_]
    nodes, weights = special.roots_legendre(1 if inspected else 200)
    ages = end[None] if inspected else law(best).ppf(law(best).cdf(end) * (nodes[:, None] + 1) / 2)
    chances = np.r_[np.outer(weights / 2, law(best).cdf(end)).ravel(), law(best).sf(end)]

    def of_outcomes(point):
        return np.r_[of_failures(point, ages).ravel(), law(point).logsf(end)]

    scores = chances * jacobian(of_outcomes, best).T
    bounds = model.summary().loc["intercept", ["lower", "upper"]]
    found = [r_star(log_likelihood, lambda point: scores @ of_outcomes(point), best, bound) for bound in bounds]
    cumhaz = -law(best).logsf(end if inspected else np.minimum(life, end))
    assert_allclose(found, wanted_score(model, failed & (not inspected), cumhaz), atol=0.01)


def test_a_failed_unit_would_have_been_watched_as_long_as_those_that_outlasted_it():
    y = make_target([12, 20, 30, 44, 60], [1, 0, 0, 1, 1], entry=[2, 0, 0, 20, 10], count=[1, 3, 1, 1, 1])
    assert_allclose(planned_ends(parse_target(y)), [2 + 22.5, 20, 30, 20 + 30, 60])


@pytest.mark.parametrize("family", ESTIMATORS)
def test_a_sample_of_a_large_fleet_gives_the_bounds_of_the_whole(family, monkeypatch):
    X, y = fleet(2, size=3000, columns=2, scale=180)
    X[:, 1] = np.isin(np.arange(3000), [*range(10), *np.flatnonzero(y["event"])[:3]])  # a rare level
    sampled = ESTIMATORS[family]().fit(X, y).summary()
    monkeypatch.setattr("skrel._methods.location_scale.canonical._UNITS_EACH", 3000)
    whole = ESTIMATORS[family]().fit(X, y).summary()
    for end in ("lower", "upper"):
        assert_allclose(sampled[end] - sampled.estimate, whole[end] - whole.estimate, rtol=0.01)


def test_a_fleet_stopped_at_a_failure_is_not_taken_for_an_exact_design():
    """Which unit fails tenth depends on the covariates, so the flat prior is not exact."""
    rng = np.random.default_rng(3)
    X, life = rng.normal(size=(100, 4)), 60 * rng.weibull(3, 100)
    stop = np.sort(life)[9]
    at_it, just_after = (
        CensoredWeibullMLE().fit(X, make_target(np.minimum(life, end), life <= stop)).summary()
        for end in (stop, stop * 1.00001)
    )
    assert_allclose(at_it, just_after, rtol=1e-3)


def test_a_penalty_leads_from_all_the_covariates_to_none():
    X, y = fleet(4)
    bounds = [
        CensoredWeibullMLE(alpha=alpha).fit(columns, y).predict_life(0 * columns[:1])[0].quantile_interval(0.1)
        for alpha, columns in ((0, X), (1e-4, np.c_[X, X[:, 0]]), (1e7, X))
    ]
    assert_allclose(bounds[1], bounds[0], rtol=1e-3)
    assert_allclose(bounds[2], CensoredWeibullMLE().fit(y).predict_life().quantile_interval(0.1), rtol=0.02)


@pytest.mark.parametrize("family", ESTIMATORS)
def test_bounds_on_a_quantile_and_on_a_reliability_are_one_band(family):
    X, y = fleet(5, window=20, scale=60)
    life = ESTIMATORS[family]().fit(X, y).predict_life([[1, -1, 0, 0]])[0].given(25)
    lower, upper = life.quantile_interval(0.2)
    assert_allclose([life.reliability_interval(lower).lower, life.reliability_interval(upper).upper], 0.8, rtol=1e-4)


def test_competing_risks_keep_the_bounds_of_a_regression():
    """They come from draws, which unless they are moved put both bounds of an ordinary unit too high."""
    X, y = fleet(0, columns=6)
    is_oldest = y["time"] == y["time"].max()
    cause = np.select([is_oldest, y["event"]], ["end of life", "wear"], "")
    labelled = make_target(y["time"], y["event"] | is_oldest, cause=cause)
    causes = {"wear": CensoredWeibullMLE(), "end of life": CensoredWeibullMLE(shape=60, alpha=1e7)}  # nothing at 35
    own, combined = (
        model.predict_life(np.zeros((1, 6)))[0].reliability_interval(35)
        for model in (CensoredWeibullMLE().fit(X, y), CompetingRisks(causes).fit(X, labelled))
    )
    assert_allclose(np.log(-np.log(combined)), np.log(-np.log(own)), atol=0.2)


def test_a_forecast_for_like_units_keeps_the_bounds_of_a_regression():
    """Among so many units, the count's bounds are those of the fraction that fails."""
    model = CensoredWeibullMLE().fit(*fleet(0, columns=6))
    unit = np.zeros((1, 6))
    counts = forecast_failures(model, [0], 35, X=unit, count=[1e6], random_state=0)[["lower", "upper"]].iloc[0]
    own = model.predict_life(unit)[0].reliability_interval(35)[::-1]
    assert_allclose(np.log(-np.log1p(-counts / 1e6)), np.log(-np.log(own)), atol=0.2)


def test_inspections_whose_profile_is_ill_conditioned_at_a_huge_shape_have_bounds():
    rng = np.random.default_rng(83)
    X, age = rng.normal(size=(120, 4)), 5 * rng.integers(2, 10, 120)
    life = 72 * np.exp(-0.15 * X[:, 0]) * rng.weibull(3, 120)
    lower = np.where(life < age, life // 5 * 5, age)
    model = CensoredWeibullMLE().fit(X, make_interval_target(lower, np.where(life < age, lower + 5, np.inf)))
    unit = model.predict_life(np.zeros((1, 4)))[0]
    bounds = unit.quantile_interval(0.1)
    assert 0 < bounds.lower < unit.quantile(0.1) < bounds.upper


@pytest.mark.parametrize("seed", [115, 117, 125, 148, 155])
def test_likelihood_bounds_reach_the_fits_in_which_a_covariate_is_a_threshold(seed):
    """In that limit the hazard is shape / age on one side of a line, and 0 on the other. Every line is tried.

    In these fleets a search from the estimate does not reach it.
    """
    rng = np.random.default_rng(seed)
    X, age = rng.normal(size=(50, 2)), rng.uniform(25, 50, 50)
    life = np.exp(4.1 - 0.15 * X[:, 0] + 0.25 * rng.logistic(size=50))
    X, age, life = (values[life > age - 8] for values in (X, age, life))
    time, failed = np.minimum(life, age), life < age
    model = CensoredLogLogisticMLE().fit(X, make_target(time, failed, entry=age - 8))

    units = np.array([[0, 0], [1, 0], [-0.7, -0.7]])
    angles = np.linspace(0, 2 * np.pi, 720)
    normals = np.c_[np.cos(angles), np.sin(angles)]
    edges = (normals @ X[failed].T).min(1, keepdims=True) - 1e-9
    exposure = (normals @ X.T > edges) @ np.log(time / (age - 8))
    shapes = np.geomspace(0.01, 10, 1000)[:, None]
    log_likelihood = failed.sum() * np.log(shapes) - shapes * exposure - np.log(time[failed]).sum()
    shape, line = np.nonzero(log_likelihood > model.log_likelihood_ - SCORE**2 / 2)
    reliability = np.where(normals @ units.T > edges, 0.8, 1)[line] ** shapes[shape]

    lower, upper = model.predict_life(units).given(40).reliability_interval(10, method="likelihood")
    assert (lower > 0).all()  # which a search that gives up would not be
    assert (lower < reliability.min(0) + 2e-3).all() and (upper > reliability.max(0) - 2e-3).all()


@pytest.mark.slow
def test_each_tail_of_b10_with_six_covariates():
    """The likelihood's lower bound is too high in about 13% of such fleets."""
    fits = []
    for seed in range(600):
        with suppress(NotEstimableError):
            fits.append(CensoredWeibullMLE().fit(*fleet(seed, columns=6)))
    lower, upper = np.transpose([fit.predict_life(np.zeros((1, 6)))[0].quantile_interval(0.1) for fit in fits])
    true = 75 * (-np.log(0.9)) ** (1 / 3)
    assert 0.005 < np.mean(lower > true) < 0.045 and 0.005 < np.mean(upper < true) < 0.045
