"""The default bounds, against closed forms, independent quadrature and simulation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import (
    ESTIMATORS,
    MIXED,
    distribution,
    inspected_once,
    late_fleet,
    log_likelihood,
    mixed_target,
    sigma_of,
)
from scipy import integrate, special, stats

from skrel import CensoredLogNormalMLE, CensoredNormalMLE, CensoredWeibullMLE, make_target
from skrel._data.target import parse_target
from skrel._life.maximum_likelihood import MaximumLikelihoodModel
from skrel._methods.location_scale import LocationScaleModel
from skrel._methods.location_scale.fit import fit_location_scale
from skrel._methods.location_scale.posterior import CalibratingPosterior
from skrel._numerics.families import WEIBULL
from skrel.exceptions import NotEstimableError
from skrel.fleet import forecast_failures

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")
TAILS = np.array([0.025, 0.975])
COMPLETE = make_target([31.2, 36.8, 40.1, 44.5, 47.9])
STOPPED = make_target([410, 980, 1350, 1350], [1, 1, 1, 0], count=[1, 1, 1, 17])
THINNED_OUT = make_target([31, 31, 36, 40, 44, 44], [1, 0, 1, 1, 1, 0], count=[1, 3, 1, 1, 1, 4])


@pytest.mark.parametrize(
    ("y", "shape", "b10"),
    [(COMPLETE, [2.37067, 13.1056], [15.7049, 38.1318]), (STOPPED, [0.172263, 3.77682], [73.5663, 8528.63])],
)
def test_the_exact_conditional_weibull_bounds(y, shape, b10):
    model = CensoredWeibullMLE().fit(y)
    assert_allclose(model.summary().loc["shape", ["lower", "upper"]], shape, rtol=1e-4)
    assert_allclose(model.predict_life().quantile_interval(0.1, method="calibrated"), b10, rtol=1e-4)


@pytest.mark.parametrize("size", [2, 3, 8, 300])
@pytest.mark.parametrize("level", [0.8, 0.99])
@pytest.mark.filterwarnings("ignore:divide by zero.*_nct_cdf")  # from within SciPy 1.13
def test_the_normal_has_the_t_chi_squared_and_tolerance_bounds(size, level):
    lives, tails = 1000 + np.random.default_rng(0).normal(size=size), np.array([1 - level, 1 + level]) / 2
    model, error = CensoredNormalMLE().fit(lives), lives.std(ddof=1) / size**0.5
    table = model.summary(level)[["lower", "upper"]]
    assert_allclose((table.loc["mu"] - lives.mean()) / error, stats.t.ppf(tails, size - 1), rtol=1e-3)
    assert_allclose(size * lives.var() / table.loc["sigma"] ** 2, stats.chi2.isf(tails, size - 1), rtol=1e-3)
    factor = (np.array(model.predict_life().quantile_interval(0.01, level)) - lives.mean()) / error
    assert_allclose(stats.nct.cdf(factor, size - 1, stats.norm.ppf(0.01) * size**0.5), tails, atol=3e-5)


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize("y", [COMPLETE, THINNED_OUT], ids=["complete", "stopped at failures"])
@np.errstate(all="ignore")
def test_every_quantity_is_a_quantile_of_the_flat_posterior(family, y):
    model = ESTIMATORS[family]().fit(y)
    life, (across, up) = model.predict_life(), stats.qmc.Sobol(2, scramble=False).random(2**17)[1:].T
    # Cauchy and logistic proposals, which have heavier tails than the posterior.
    log_ratio = special.logit(up) / 2
    sigma = sigma_of(model) * np.exp(log_ratio)
    mu = model.intercept_ + sigma * stats.cauchy.ppf(across) / 2
    log_proposal = stats.cauchy.logpdf(stats.cauchy.ppf(across)) - log_ratio + np.log(up * (1 - up))
    weight = special.softmax(log_likelihood(family, mu[:, None], sigma[:, None], y) - log_proposal)
    true = distribution(family, mu, sigma)
    for bounds, values in [
        (life.quantile_interval(0.1), true.ppf(0.1)),
        (life.reliability_interval(35), true.sf(35)),
        (life.mean_interval(), np.nan_to_num(true.mean(), nan=np.inf)),
        (life.given(38).reliability_interval(4), np.exp(true.logsf(42) - true.logsf(38))),
        (life.given(38).quantile_interval(0.5), true.isf(true.sf(38) / 2) - 38),
    ]:
        assert_allclose([weight[values < bound].sum() for bound in bounds], TAILS, atol=4e-4)


def test_a_quantile_far_beyond_three_failures_in_a_million():
    times, count = np.array([410, 980, 1350, 1350.0]) / 1350, np.array([1, 1, 1, 1e6])
    life = CensoredWeibullMLE().fit(make_target(times, [1, 1, 1, 0], count=count)).predict_life()
    shape = np.linspace(1e-6, 40, 200_001)
    exposure = times ** shape[:, None] @ count
    density = shape * times.prod() ** shape / exposure**3
    for bound, tail in zip(life.quantile_interval(0.5), TAILS):
        below = special.gammaincc(3, np.log(2) * exposure * np.exp(-shape * np.log(bound)))
        assert_allclose(density @ below / density.sum(), tail, atol=2e-5)


def test_a_known_shape_has_the_chi_squared_bounds():
    bounds = CensoredWeibullMLE(shape=2).fit(STOPPED).summary().loc["scale", ["lower", "upper"]]
    assert_allclose(2 * STOPPED["count"] @ STOPPED["time"] ** 2 / bounds**2, stats.chi2.isf(TAILS, 6), rtol=1e-4)


@pytest.mark.parametrize("tie", [False, True])
def test_the_shape_of_a_fleet_has_the_blended_prior(tie):
    """In whole years, a survivor can tie with a failure. That does not make the fleet a test stopped by it."""
    time, count = np.array([14, 22, 30 if tie else 29, 20, 30, 40.0]), np.array([1, 1, 1, 6, 9, 2])
    model = CensoredWeibullMLE().fit(make_target(time, [1, 1, 1, 0, 0, 0], count=count))
    hazard = count * time**model.shape_
    share = hazard[3:].sum() / hazard.sum()

    def density(b):
        weight = count * (time / 40) ** b
        variance = np.cov(np.log(time), aweights=weight, ddof=0) + 1 / b**2
        return b ** (1 + 2 * share) * np.prod(time[:3] / 40) ** b / weight.sum() ** 3 * variance ** (share / 2)

    found = [integrate.quad(density, 0, bound)[0] for bound in (*model.summary().iloc[0, 2:], 60)]
    assert_allclose(np.divide(found[:2], found[2]), TAILS, atol=2e-5)


@pytest.mark.parametrize("y", [STOPPED, late_fleet(1), make_target(MIXED.time, MIXED.event, entry=MIXED.entry)])
def test_the_weibulls_closed_form_equals_the_general_rule(y):
    fit = fit_location_scale(WEIBULL, parse_target(y))
    closed, general = (CalibratingPosterior(fit, closed_form) for closed_form in (True, False))
    assert_allclose(closed.log_tau_quantiles(TAILS), general.log_tau_quantiles(TAILS), atol=1e-4)
    means = [np.einsum("s,sjp->jp", *posterior.slices(8)[::-1])[4:-4] for posterior in (closed, general)]
    assert_allclose(*means, atol=1e-3)


def test_a_shape_that_may_be_zero_keeps_its_tail():
    ages = np.array([36.0, 40, 44])
    y = make_target([*ages - 1, *ages], [1, 1, 1, 0, 0, 0], entry=np.r_[ages, ages] - 5, count=[1, 2, 5, 99, 99, 99])
    model = CensoredWeibullMLE().fit(y)
    rate = 8 / (y["count"] @ np.log(y["time"] / y["entry"]))  # at shape 0 the hazard is rate / t
    drop = model.log_likelihood_ - (y["count"] * y["event"] @ np.log(rate / y["time"]) - 8)
    tail = 2 * stats.norm.sf(np.sqrt(2 * drop))  # at shape 0, only half of all data sets have an estimate
    assert tail < 0.1
    assert model.summary(1 - 2.1 * tail).lower["shape"] > model.summary(1 - 1.9 * tail).lower["shape"] == 0


@pytest.mark.parametrize(
    ("size", "columns", "tolerance"), [(9, 1, 0.01), (15, 1, 0.005), (40, 8, 0.005), (15, 10, 0.03)]
)
def test_a_regression_has_nearly_the_t_bounds(size, columns, tolerance):
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(size), rng.normal(size=(size, columns))]
    logs, freedom = X.sum(1) + rng.normal(size=size), size - columns - 1
    best, (squares,), *_ = np.linalg.lstsq(X, logs)
    table = CensoredLogNormalMLE().fit(X[:, 1:], np.exp(logs)).summary()[["lower", "upper"]].to_numpy()
    error = np.sqrt(np.diag(np.linalg.inv(X.T @ X)) * squares / freedom)
    assert_allclose(table[:-1] - best[:, None], np.outer(error, stats.t.ppf(TAILS, freedom)), rtol=tolerance)
    # The lower bound never passes the estimate, whose divisor is the number of rows.
    assert_allclose(table[-1], np.sqrt(squares / np.maximum(stats.chi2.isf(TAILS, freedom), [size, 0])), rtol=tolerance)


def test_an_interval_holds_an_estimate_that_is_badly_biased():
    rng = np.random.default_rng(0)
    row = CensoredNormalMLE().fit(rng.normal(size=(100, 60)), 50 + rng.normal(size=100)).summary().loc["sigma"]
    assert row.lower <= row.estimate
    assert_allclose(row.lower, row.estimate, rtol=1e-12)  # the chi-squared bound is 1.3 times the estimate
    assert_allclose(row.upper, row.estimate * np.sqrt(100 / stats.chi2.ppf(0.025, 39)), rtol=0.02)


@pytest.mark.parametrize("columns", [0, 1])
def test_the_draws_give_the_t_prediction_of_a_normal(columns):
    """Among very many new units, the count's bounds are the tolerance bounds of the fraction failed."""
    x = np.repeat([-1.0, 0, 1], 3)[:, None]
    lives, freedom = 50 + 2 * x[:, 0] + np.random.default_rng(1).normal(size=9), 8 - columns
    model = CensoredNormalMLE().fit(x if columns else None, lives)
    spread = model.sigma_ * np.sqrt(9 / freedom)
    table = forecast_failures(model, [0], 49, X=[[0]] if columns else None, count=[1e7], level=0.9, random_state=0)
    scores = stats.norm.ppf(table.iloc[0, 1:].to_numpy(float) / 1e7)
    assert_allclose(stats.nct.sf(3 * (49 - lives.mean()) / spread, freedom, 3 * scores), [0.05, 0.95], atol=0.01)


def test_the_draws_of_groups_with_one_failure_have_the_gamma_law():
    groups = np.repeat(np.arange(6), 2)
    y = make_target(np.tile([5, 10.0], 6), np.tile([1, 0], 6), count=np.tile([1, 200], 6))
    model = CensoredWeibullMLE(shape=1).fit(np.eye(6)[groups, 1:], y)
    upper = forecast_failures(model, [0], 1e-3, X=np.eye(6)[3:4, 1:], count=[1e11], level=0.9, random_state=0).upper
    assert_allclose(stats.gamma.cdf(upper.iloc[0] / 1e8 * 2005, 1.5), 0.95, atol=0.02)


def hard_designs():
    yield from (late_fleet(seed) for seed in range(6))
    yield from (inspected_once(seed) for seed in range(3))
    yield from (mixed_target(entry=True)[:8], make_target([5, 6], [1, 0]), make_target([7, 9], entry=[6, 5]))


@pytest.mark.parametrize("family", ESTIMATORS)
def test_bounds_are_coherent_on_hard_designs(family):
    fitted = 0
    for y in hard_designs():
        try:
            model, backwards = (ESTIMATORS[family]().fit(rows) for rows in (y, y[::-1]))
        except NotEstimableError:
            continue
        fitted += 1
        for age in (0, 25):
            life, t = model.predict_life().given(age), np.geomspace(0.5, 60, 6)
            wide, narrow = (np.array(life.reliability_interval(t, level)) for level in (0.95, 0.8))
            assert (np.diff([wide[0], narrow[0], life.reliability(t), narrow[1], wide[1]], axis=0) > -1e-9).all()
            assert (np.diff(wide) < 1e-6).all()
            assert_allclose(backwards.predict_life().given(age).reliability_interval(t), wide, atol=1e-5)
            lower = life.quantile_interval(0.1).lower
            assert lower < 1e-9 or life.reliability_interval(lower).lower == pytest.approx(0.9, abs=1e-3)
    assert fitted >= 7


@pytest.mark.slow
def test_each_tail_is_kept_where_the_likelihoods_is_not():
    """100 units stopped at the third failure. The likelihood's upper bound on B10 is too low 16% of the time."""
    rng, misses = np.random.default_rng(0), np.zeros(2)
    for _ in range(600):
        first = np.sort(rng.weibull(2, 100))[:3]
        y = make_target([*first, first[-1]], [1, 1, 1, 0], count=[1, 1, 1, 97])
        lower, upper = CensoredWeibullMLE().fit(y).predict_life().quantile_interval(0.1)
        misses += [lower > np.sqrt(-np.log(0.9)), upper < np.sqrt(-np.log(0.9))]
    low, high = stats.binom.interval(0.999, 600, 0.025)
    assert ((low <= misses) & (misses <= high)).all()


def test_a_sample_of_a_large_fleets_spans_gives_the_same_posterior(monkeypatch):
    monkeypatch.setattr(LocationScaleModel, "calibration", MaximumLikelihoodModel.calibration)  # bounds by the prior
    rng = np.random.default_rng(0)
    X = np.c_[rng.normal(size=6000), np.arange(6000) < 12]
    lives, ages = 200 * np.exp(0.2 * X[:, 0] - 1.5 * X[:, 1]) * rng.weibull(3, 6000), rng.uniform(5, 50, 6000)
    y = make_target(np.minimum(lives, ages), lives < ages)
    sampled = CensoredWeibullMLE().fit(X, y).summary()
    monkeypatch.setattr("skrel._methods.location_scale.prior._SPANS_EACH", 10_000)
    assert_allclose(sampled, CensoredWeibullMLE().fit(X, y).summary(), rtol=2e-3)


def test_bounds_with_a_covariate_are_coherent_on_an_unbounded_region():
    parts = late_fleet(4), late_fleet(104)
    X = np.repeat([[0.0], [1.0]], list(map(len, parts)), axis=0)
    model = CensoredWeibullMLE().fit(X, np.concatenate(parts))
    assert model.summary(0.99, "likelihood").lower["shape"] == 0
    life = model.predict_life([[1]]).given(25)
    (upper,), (narrower,) = (life.quantile_interval(0.5, method=method).upper for method in ("auto", "likelihood"))
    assert upper > narrower
    # This bound lies at a shape of 0, where each quantity borrows its correction from a smaller region.
    assert life.reliability_interval(upper, 0.94).upper < 0.5 < life.reliability_interval(upper, 0.96).upper
