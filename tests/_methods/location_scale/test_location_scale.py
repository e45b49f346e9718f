import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from reference import DATA, ESTIMATORS, MIXED, R, log_likelihood, maximum, mixed_target, sigma_of, simulated_lives
from scipy import stats

from skrel import (
    CensoredLogNormalMLE,
    CensoredNormalMLE,
    CensoredWeibullMLE,
    KaplanMeierFit,
    make_interval_target,
    make_target,
)
from skrel._data.target import parse_target
from skrel._methods.location_scale.fit import fit_location_scale
from skrel._methods.location_scale.likelihood import CensoredLikelihood
from skrel._numerics.families import FAMILIES
from skrel.datasets import load_insulating_fluid, load_turbine_cracks
from skrel.exceptions import NotEstimableError

HARD = [case for case in json.loads((DATA / "hard_cases.json").read_text()) if case["model"] != "api"]


@pytest.mark.parametrize("case", HARD, ids=lambda case: case["id"])
def test_hard_cases(case):
    given, expected = case["input"], dict(case["expected"])
    estimator = (ESTIMATORS | {"km": KaplanMeierFit})[case["model"].removesuffix("_aft")]

    def fit():
        if "lower" in given:
            return estimator().fit(make_interval_target(given["lower"], given["upper"], count=given.get("weight")))
        return estimator().fit(given.get("X"), make_target(given["time"], given["event"], count=given.get("weight")))

    if "error" in expected:
        with pytest.raises(ValueError, match="no failures|tied|0 for a failure|collinear"):
            fit()
        return
    model = fit()
    if "median" in expected:
        assert_allclose(model.predict(), expected.pop("median") or np.inf)
    for name, value in expected.items():
        assert_allclose(
            getattr(model, name.replace("loglik", "log_likelihood") + "_"), np.array(value, float), rtol=1e-7
        )


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("weibull", {"shape_": 1.05844585, "scale_": 26296.84517, "log_likelihood_": -135.1527199}),
        ("lognormal", {"mu_": 10.14323909, "sigma_": 1.679592614, "log_likelihood_": -134.5496482}),
        ("loglogistic", {"shape_": 1.13592405, "scale_": 21166.13758, "log_likelihood_": -135.0083734}),
        ("gaussian", {"mu_": 11935.90516, "sigma_": 6253.782726, "log_likelihood_": -139.9773703}),
    ],
)
def test_fans_agree_with_r(fans, family, expected):
    model = ESTIMATORS[family]().fit(fans)
    assert_allclose([getattr(model, name) for name in expected], list(expected.values()), rtol=1e-7)
    assert_allclose(model.aic_, 4 - 2 * expected["log_likelihood_"], rtol=1e-7)


def test_cracks_and_fluid_agree_with_r():
    model = CensoredWeibullMLE().fit(load_turbine_cracks().target)
    assert_allclose(
        [model.shape_, model.scale_, model.log_likelihood_], [1.484767544, 2182.00414, -309.6311809], rtol=1e-7
    )
    X, y = load_insulating_fluid(return_X_y=True)
    model = CensoredWeibullMLE().fit(np.log(X), y)
    assert_allclose(
        [model.intercept_, *model.coef_, model.shape_], [65.30390644, -17.86965811, 0.8338269074], rtol=1e-7
    )


@pytest.mark.parametrize("family", ESTIMATORS)
def test_mixed_censoring_with_covariates_agrees_with_r(family):
    model, r = ESTIMATORS[family]().fit(MIXED[["x1", "x2"]], mixed_target()), R[family]
    assert_allclose([model.intercept_, *model.coef_, sigma_of(model)], r["coefficients"] + r["sigma"], rtol=1e-7)
    assert_allclose(
        [model.log_likelihood_, model.score(MIXED[["x1", "x2"]], mixed_target()) * MIXED["count"].sum()],
        r["log_likelihood"] * 2,
    )
    table = model.summary(method="wald")
    assert list(table.index[:3]) == ["intercept", "x1", "x2"]
    assert_allclose(table.std_err / [1, 1, 1, table.estimate.iloc[-1]], r["std_err"], rtol=1e-6)
    assert_allclose((table.upper - table.estimate)[:3], stats.norm.ppf(0.975) * np.array(r["std_err"][:3]), rtol=1e-6)
    bounds = np.ravel(model.predict_life(pd.DataFrame({"x1": [0.5], "x2": [1]})).quantile_interval(0.1, method="wald"))
    assert_allclose(
        bounds if family == "gaussian" else np.log(bounds),
        np.maximum(stats.norm(*r["b10"]).interval(0.95), 0),
        rtol=1e-6,
    )


@pytest.mark.parametrize(("family", "fixed"), list(zip(ESTIMATORS, [2, 0.5, 2, 15])))
def test_a_fixed_spread_agrees_with_r(family, fixed):
    model = ESTIMATORS[family](fixed).fit(MIXED[["x1"]], make_target(MIXED.time, MIXED.event))
    assert_allclose([model.intercept_, *model.coef_, model.log_likelihood_], R[family]["fixed"], rtol=1e-7)
    assert model.summary().iloc[-1].tolist() == [fixed, 0, fixed, fixed]


@pytest.mark.parametrize("family", ESTIMATORS)
def test_late_entry_agrees_with_a_simplex_on_scipy_densities(family):
    y = mixed_target(entry=True)
    model = ESTIMATORS[family]().fit(y)
    point, value = maximum(
        lambda p: log_likelihood(family, p[0], np.exp(p[1]), y), [30, 3] if family == "gaussian" else [3, 0]
    )
    assert_allclose([model.intercept_, np.log(sigma_of(model)), model.log_likelihood_], [*point, value], rtol=1e-5)
    assert_allclose(model.score(y) * y["count"].sum(), value)


def test_the_ridge_penalty_is_the_documented_one():
    X, y = MIXED[["x1"]].to_numpy(), make_target(MIXED.time, MIXED.event)
    model = CensoredWeibullMLE(alpha=200).fit(X, y)
    point, _ = maximum(
        lambda p: log_likelihood("weibull", p[0] + p[1] * X[:, 0], np.exp(p[2]), y) - 100 * (p[1] * X.std()) ** 2,
        [3, 0, 0],
    )
    assert_allclose([model.intercept_, *model.coef_, -np.log(model.shape_)], point, rtol=1e-5)


def test_cases_worked_by_hand():
    assert_allclose(
        CensoredWeibullMLE(shape=1).fit(make_target([2, 3, 7], [1, 1, 0], entry=[0, 1, 3])).scale_, (2 + 2 + 4) / 2
    )
    model = CensoredNormalMLE().fit([1, 3])
    assert_allclose([model.mu_, model.sigma_], [2, 1])


@pytest.mark.parametrize("family", FAMILIES)
@np.errstate(all="ignore")
def test_derivatives_agree_with_finite_differences(family):
    design, scale = np.array([np.ones(len(MIXED)), MIXED.x1]), 1 if FAMILIES[family].logged else 10
    y = mixed_target(entry=True)
    y["entry"][::2] = np.where(y["lower"] < y["upper"], y["lower"], y["entry"])[::2]  # intervals that start at entry
    likelihood = CensoredLikelihood(FAMILIES[family], parse_target(y), design, scale * np.array([3.5, 0.1]), scale, 0.7)
    assert len({block.kind for block in likelihood.blocks}) == 6
    point, step = np.array([[0.2, -0.1, 1.3]]), 1e-6 * np.eye(3)
    (_, gradient, hessian), ahead, behind = (likelihood(point), likelihood(point + step), likelihood(point - step))
    assert_allclose(likelihood.values(point + step), ahead[0])
    assert_allclose(gradient[0], (ahead[0] - behind[0]) / 2e-6, rtol=1e-6)
    assert_allclose(hessian[0], (ahead[1] - behind[1]) / 2e-6, rtol=1e-6)


@pytest.mark.parametrize("family", ["weibull", "lognormal"])
def test_a_batch_of_refits_equals_single_fits(fans, family):
    fit = fit_location_scale(FAMILIES[family], parse_target(fans))
    weights = np.random.default_rng(0).poisson(1.0, (5, len(fans))).astype(float)
    points, converged = fit.refit(weights)
    assert converged.all()
    assert_allclose(
        fit.unit / np.exp(points[:, 1]), [sigma_of(ESTIMATORS[family]().fit(fans, sample_weight=w)) for w in weights]
    )


@pytest.mark.parametrize(("shape", "scale", "size"), [(0.15, 1e10, 50), (200, 1e-10, 50), (2, 5, 600_000)])
def test_the_fast_weibull_path_equals_the_general_one(shape, scale, size):
    time, event = simulated_lives(0, size, shape, scale)
    fast = CensoredWeibullMLE().fit(make_target(time, event))
    general = CensoredWeibullMLE().fit(make_target(np.r_[time, 0], np.r_[event, False]))  # age 0 leaves the fast path
    assert_allclose(
        [fast.shape_, fast.scale_, fast.log_likelihood_],
        [general.shape_, general.scale_, general.log_likelihood_],
        rtol=1e-8,
    )
    assert_allclose(fast.covariance_, general.covariance_, rtol=1e-4)


@pytest.mark.parametrize("family", ESTIMATORS)
@pytest.mark.parametrize(
    ("X", "y", "message"),
    [
        (None, make_target([1, 2], [0, 0]), "no failures.*prior"),
        (None, make_target([1, 2, 3], [0, 0, 1]), "last observation"),
        (None, make_target([2, 5, 5], [0, 1, 1]), "tied"),
        (None, make_interval_target([1, 2, 3], [4, 5, 6]), "includes or touches"),
        (None, make_interval_target([0, 0], [4, 5]), "first inspection"),
        (None, make_interval_target([0, 5, 0, 9], [5, None, 9, None], count=[6, 4, 3, 7]), "no finite maximum"),
        (None, make_interval_target([0, 0, 20, 35], [20, 35, None, None], count=[1, 1, 9, 9]), "does not rise"),
        (None, make_interval_target([0, 0, 0, 2, 3, 7], [2, 3, 7] + [None] * 3, count=[3, 1, 2] * 2), "does not rise"),
        (
            [[0]] * 4 + [[1]] * 4,
            make_interval_target([0, 0, 20, 35] * 2, [20, 35, None, None] * 2, count=[1, 1, 9, 9, 2, 2, 8, 8]),
            "does not rise",
        ),
        (pd.DataFrame({"a": [1, 2, 3, 5], "b": 7}), [3, 1, 4, 2], "'b' are constant"),
        (pd.DataFrame({"c": [0, 20, 50, 9], "f": [32, 68, 122, 48.2]}), [3, 1, 4, 2], "'c', 'f' are collinear"),
        (
            pd.DataFrame({"new": [0, 0, 0, 1, 1]}),
            make_target([3, 1, 4, 2, 5], [1, 1, 1, 0, 0]),
            "'new' run to infinity",
        ),
        ([[0], [0], [1], [1]], [2, 2, 5, 5], "reproduce every failure"),
    ],
)
def test_no_estimate_is_refused_with_its_cause(family, X, y, message):
    with pytest.raises(NotEstimableError, match=message):
        ESTIMATORS[family]().fit(X, y)


def test_a_coefficient_on_a_plateau_is_refused():
    y = make_interval_target([19.5, 19.7, 14, 18], [19.5, None, 23, None])
    with pytest.raises(NotEstimableError, match="flat along some coefficient"):
        CensoredNormalMLE().fit([[0], [0], [1], [1]], y)


def test_a_penalty_gives_an_estimate_where_a_level_has_no_failures():
    assert (
        0
        < CensoredWeibullMLE(alpha=1)
        .fit([[0], [0], [0], [1], [1]], make_target([3, 1, 4, 2, 5], [1, 1, 1, 0, 0]))
        .coef_[0]
        < 2
    )


def test_weibayes_gives_the_chi_squared_bounds():
    model = CensoredWeibullMLE(shape=2).fit(make_target([10, 30], [0, 0], entry=[0, 20], count=[5, 2]))
    life, scale = model.predict_life(), np.sqrt(2 * (5 * 100 + 2 * 500) / stats.chi2.ppf(0.9, 2))
    assert model.scale_ == model.predict() == np.inf and life.reliability(1e6) == 1
    assert_allclose(
        life.quantile_interval(0.1, 0.9, side="lower"), [stats.weibull_min.ppf(0.1, 2, scale=scale), np.inf]
    )
    assert_allclose(life.reliability_interval(20, 0.9, side="lower"), [np.exp(-((20 / scale) ** 2)), 1])
    assert_allclose(model.summary(0.8).loc["scale", ["lower", "upper"]], [scale, np.inf])


def test_no_failures_with_a_fixed_sigma_bound_mu_by_the_chance_of_none():
    lower = CensoredLogNormalMLE(sigma=0.5).fit(make_target([30], [0], count=[20])).summary(0.9).lower["mu"]
    assert_allclose(stats.norm.sf(np.log(30), lower, 0.5) ** 20, 0.05)
