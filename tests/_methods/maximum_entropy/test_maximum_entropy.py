import pickle
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import log_likelihood, mixed_target, simulated_lives
from scipy import integrate, optimize, special, stats

from skrel import CensoredWeibullMLE, MaxEntWeibullBayes, make_interval_target, make_target
from skrel.datasets import load_switchgear
from skrel.exceptions import NotEstimableError, PriorConflictWarning
from skrel.priors import BootstrapPrior, MomentPrior, maximum_entropy, prior_sensitivity

FIELD, HISTORY, CENSORED = (load_switchgear(sample).target for sample in ("field", "history", "censored"))
PRINTED = MomentPrior(1.69, 0.0509**0.5, 3740, 180121**0.5)
SECOND = MomentPrior(1.44, 0.025**0.5, 2962, 198_000**0.5)


def cut_normal(mean, std):
    def law(p):
        return stats.truncnorm(-p[0] / p[1], np.inf, p[0], p[1])

    return law(
        optimize.least_squares(
            lambda p: [law(p).mean() / mean - 1, law(p).std() / std - 1],
            [mean, std],
            x_scale=std,
            gtol=1e-14,
            xtol=1e-14,
            ftol=1e-14,
        ).x
    )


def grid_posterior(prior, y, shapes, scales, size=300):
    """Shapes, scales, weights and log evidence, by one Gauss-Legendre rule in the log of each."""
    nodes, weights = special.roots_legendre(size)
    (shape, scale), areas = (
        (np.exp(np.log(low) + np.log(high / low) * (1 + nodes) / 2) for low, high in (shapes, scales)),
        np.log(shapes[1] / shapes[0]) * np.log(scales[1] / scales[0]) / 4,
    )
    terms = np.array([log_likelihood("weibull", np.log(scale[:, None]), 1 / k, y) for k in shape]) + np.log(
        np.outer(weights, weights) * areas
    )
    if prior is None:
        terms += stats.norm.logpdf(np.log(shape / 1.5))[:, None]
    else:
        terms += (
            (cut_normal(prior.shape_mean, prior.shape_std).logpdf(shape) + np.log(shape))[:, None]
            + cut_normal(prior.scale_mean, prior.scale_std).logpdf(scale)
            + np.log(scale)
        )
    return shape[:, None], scale, special.softmax(terms), special.logsumexp(terms)


def test_the_switchgear_example():
    model = MaxEntWeibullBayes(PRINTED).fit(FIELD)
    assert_allclose(
        [model.shape_, model.scale_, model.mtbf_, model.log_evidence_],
        [1.610011, 3880.800, 3477.457, -91.645331],
        rtol=1e-6,
    )
    assert_allclose(model.predict_life().reliability(2000), 0.704433, rtol=1e-6)
    expected = [0.7549, 1.0000, 0.8240, 0.0545, 0.9979, 0.8391, 0.3811, 0.9617, 0.1639, 0.7896]
    assert_allclose(model.relative_marginal_likelihood(FIELD["time"]), expected, atol=1e-4)


def test_the_censored_switchgear_example():
    model, shape, scale = MaxEntWeibullBayes(SECOND).fit(CENSORED), (1, 1.7), (2500, 3500)
    assert_allclose([model.shape_, model.scale_], [1.416923, 2901.154], rtol=1e-6)
    found = [
        model.posterior_probability(scale=scale),
        model.posterior_probability(shape),
        model.posterior_probability(shape, scale),
    ]
    assert_allclose(found, [0.779874, 0.968684, 0.755326], atol=2e-6)
    assert_allclose(
        prior_sensitivity(model, CENSORED, "shape_mean", [0.9, 1.4, 2], shape=shape).ranges,
        [[1.0955, 1.6153]],
        atol=1e-4,
    )
    assert prior_sensitivity(model, CENSORED, "scale_mean", [2000, 3000, 4000], scale=scale).ranges == []
    ((low, high),) = prior_sensitivity(model, CENSORED, "scale_mean", [2000, 4000], scale=scale, max_loss=0.21).ranges
    assert 3000 < low < 3070 < high < 3140


@pytest.mark.filterwarnings("ignore::skrel.exceptions.PriorConflictWarning")
@pytest.mark.parametrize(
    ("prior", "y", "shapes", "scales"),
    [
        (MomentPrior(3, 0.5, 60, 15), make_target([30], [0], count=[40]), (0.1, 9), (15, 200)),
        (MomentPrior(2, 1.5, 50, 45), mixed_target(entry=True)[:8], (1e-3, 20), (1e-3, 900)),
        (MomentPrior(2, 1, 50, 20), make_interval_target([0, 0], [20, 30]), (1e-8, 10), (1e-8, 220)),
        (MomentPrior(2, 0.2, 5000, 500), make_target(*simulated_lives(0, 10)), (0.03, 4), (10, 9000)),
        (MomentPrior(2, 0.2, 5, 0.5), make_target(*simulated_lives(0)), (0.1, 2), (2, 15)),
        (
            MomentPrior(2, 1, 50, 20),
            make_target([10, 20, 40], [1, 1, 0], count=[4e4, 6e4, 1e5]),
            (1.25, 1.35),
            (48, 50.5),
        ),
    ],
    ids=["no failures", "wide prior", "only found failed", "far below", "far above", "100,000 failures"],
)
def test_the_posterior_agrees_with_an_independent_rule(prior, y, shapes, scales):
    model, (shape, scale, weight, evidence) = (
        MaxEntWeibullBayes(prior).fit(y),
        grid_posterior(prior, y, shapes, scales),
    )
    assert_allclose(
        [model.shape_, model.scale_, model.log_evidence_],
        [np.sum(weight * shape), np.sum(weight * scale), evidence],
        rtol=2e-6,
    )
    assert_allclose(
        model.predict_life().cdf(25), np.sum(weight * stats.weibull_min.cdf(25, shape, scale=scale)), rtol=1e-5
    )


@pytest.mark.filterwarnings("ignore::skrel.exceptions.PriorConflictWarning")
@pytest.mark.parametrize("scale", [50, 70, 500])
@pytest.mark.parametrize("has_failures", [True, False])
def test_the_evidence_is_that_of_a_plain_grid_however_far_off_the_prior_is(scale, has_failures):
    time = 50 * np.random.default_rng(0).weibull(5, 25)
    event = (np.arange(25) % 4 > 0) & has_failures
    entry = time * np.resize([0, 0.5], 25)
    shapes = np.linspace(0.01, 8, 400)
    scales = scale * np.linspace(0.3, 1.7, 200)
    life = stats.weibull_min(shapes[:, None, None], scale=scales[:, None])
    log_likelihood = (np.where(event, life.logpdf(time), life.logsf(time)) - life.logsf(entry)).sum(2)
    log_prior = stats.norm.logpdf(shapes[:, None], 4, 0.4) + stats.norm.logpdf(scales, scale, scale / 25)
    expected = special.logsumexp(log_likelihood + log_prior) + np.log(np.diff(shapes)[0] * np.diff(scales)[0])
    model = MaxEntWeibullBayes(MomentPrior(4, 0.4, scale, scale / 25)).fit(make_target(time, event, entry=entry))
    assert_allclose(model.log_evidence_, expected, atol=2e-6, rtol=0)


@pytest.mark.parametrize("scale_std", [5e-5, 2.5])
def test_bounds_when_the_prior_all_but_fixes_the_scale(scale_std):
    """B10 then changes far faster with the shape than with the scale."""
    y = make_target(*simulated_lives(3, 8))
    bounds = MaxEntWeibullBayes(MomentPrior(2.5, 0.25, 50, scale_std)).fit(y).predict_life().quantile_interval(0.1)
    shape = np.linspace(1, 4, 3001)[:, None]
    scale = 50 + scale_std * np.linspace(-6, 6, 121)
    terms = log_likelihood("weibull", np.log(scale[:, None]), 1 / shape[..., None], y)
    weight = special.softmax(terms + stats.norm.logpdf(shape, 2.5, 0.25) + stats.norm.logpdf(scale, 50, scale_std))
    b10 = scale * (-np.log(0.9)) ** (1 / shape)
    assert_allclose([weight[b10 < bound].sum() for bound in bounds], [0.025, 0.975], atol=4e-4)


def test_predictions_and_credible_bounds_agree_with_an_independent_rule():
    y, prior = make_target(*simulated_lives(3, 8)), MomentPrior(2.5, 0.8, 60, 20)
    model, (shape, scale, weight, _) = (
        MaxEntWeibullBayes(prior).fit(y),
        grid_posterior(prior, y, (0.02, 9), (10, 260), 900),
    )
    life, law = model.predict_life(), stats.weibull_min(shape, scale=scale)
    assert_allclose(np.sum(weight * law.cdf(life.quantile(0.1))), 0.1, rtol=1e-6)
    assert_allclose(life.given(40).pdf(5), np.sum(weight * law.pdf(45)) / np.sum(weight * law.sf(40)), rtol=1e-6)
    after_survival = weight * law.sf(40) / np.sum(weight * law.sf(40))
    for values, weights, bounds in [
        (law.ppf(0.1), weight, life.quantile_interval(0.1)),
        (law.mean(), weight, life.mean_interval()),
        (np.exp(law.logsf(50) - law.logsf(40)), after_survival, life.given(40).reliability_interval(10)),
    ]:
        assert_allclose([weights[values < bound].sum() for bound in bounds], [0.025, 0.975], atol=2e-4)
    for name, row in model.summary().iterrows():
        assert_allclose(model.posterior_probability(**{name: (row.lower, row.upper)}), 0.95, atol=1e-5)


def test_a_unit_far_in_the_tail_is_scored_by_the_evidence_that_it_adds():
    prior = MomentPrior(3, 0.3, 50, 5)
    before, after = (
        grid_posterior(prior, make_target(times), (0.05, 6), (20, 130))[3] for times in ([40, 55], [40, 55, 3000])
    )
    assert_allclose(MaxEntWeibullBayes(prior).fit([40, 55]).score([3000.0]), after - before, rtol=1e-6)


def test_the_weak_prior_is_the_documented_one():
    model, (shape, scale, weight, _) = (
        MaxEntWeibullBayes().fit(CENSORED),
        grid_posterior(None, CENSORED, (0.03, 8), (10, 1e9), 600),
    )
    assert_allclose(model.shape_, np.sum(weight * shape), rtol=1e-5)
    assert_allclose(model.scale_, np.interp(0.5, weight.sum(0).cumsum() - weight.sum(0) / 2, scale), rtol=2e-3)


def test_many_intervals_give_the_maximum_likelihood_answer():
    time = 50 * np.random.default_rng(0).weibull(3, 20_000)
    y = make_interval_target(np.floor(time * 20) / 20, np.floor(time * 20) / 20 + 0.05)
    bayes, likelihood = (
        model.fit(y).summary().drop(columns="std_err") for model in (MaxEntWeibullBayes(), CensoredWeibullMLE())
    )
    assert_allclose(bayes, likelihood, rtol=3e-4)


@pytest.mark.parametrize(
    "y", [make_target([5, 9], [0, 0]), make_interval_target([0, 0], [3, 4]), make_target([7] * 30)]
)
def test_the_weak_prior_refuses_what_it_cannot_bound(y):
    with pytest.raises(NotEstimableError, match="MomentPrior"):
        MaxEntWeibullBayes().fit(y)


def test_the_bootstrap_prior():
    prior = MaxEntWeibullBayes(BootstrapPrior(HISTORY, 40_000, inflation=2, random_state=0)).fit(FIELD).prior_
    assert_allclose([prior.shape_mean, prior.scale_mean], [1.768, 3455], rtol=3e-3)
    assert_allclose([prior.shape_std**2 / 4, prior.scale_std**2 / 4], [0.0513, 153_000], rtol=0.04)


def test_resamples_with_no_estimate_are_counted_or_refused():
    history = make_target([2900, 3000], [1, 0], count=[1, 3])
    with pytest.warns(UserWarning, match="resamples have no estimate"):
        model = MaxEntWeibullBayes(BootstrapPrior([1000, 2000, 3500, 5000], random_state=0)).fit([2000.0])
    assert_allclose(model.n_failed_resamples_ / 10_000, 4 * 0.25**4, rtol=0.3)
    with pytest.raises(NotEstimableError, match="resamples have no estimate"):
        MaxEntWeibullBayes(BootstrapPrior(history, random_state=0)).fit(FIELD)


@pytest.mark.parametrize(
    ("prior", "name"),
    [
        (MomentPrior(2, 0, 5, 1), "shape_std"),
        (MomentPrior(2, 1, 5, 6), "scale_std"),
        (MomentPrior(2, 1, -5, 1), "scale_mean"),
        (BootstrapPrior([1, -1]), "history"),
        (BootstrapPrior(HISTORY, inflation=0), "inflation"),
        ("weak", "prior must"),
    ],
)
def test_impossible_priors_are_named(prior, name):
    with pytest.raises(ValueError, match=name):
        MaxEntWeibullBayes(prior).fit(FIELD)


@pytest.mark.parametrize("y", [FIELD["time"] * 60, FIELD["time"] / 8766, make_target([2e4], [0], count=[30])])
def test_wrong_units_warn(y):
    with pytest.warns(PriorConflictWarning):
        MaxEntWeibullBayes(PRINTED).fit(y)


@pytest.mark.slow
def test_false_alarms_are_rare():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as alarms:
        warnings.simplefilter("always")
        for _ in range(400):
            lives = rng.normal(60, 10) * rng.weibull(rng.normal(3, 0.5), rng.integers(1, 20))
            MaxEntWeibullBayes(MomentPrior(3, 0.5, 60, 10)).fit(make_target(np.minimum(lives, 50), lives < 50))
    assert len(alarms) <= stats.binom.ppf(0.95, 400, 0.01)


@pytest.mark.parametrize(
    ("moments", "options", "true"),
    [
        ([3], {"support": (0, np.inf)}, stats.expon(scale=3)),
        ([3, 18], {"support": (0, np.inf)}, stats.expon(scale=3)),
        ([1, 5], {}, stats.norm(1, 2)),
        ([0, 1, 0, 3], {}, stats.norm()),
        ([0.5], {"support": (0, 1)}, stats.uniform()),
        ([6], {"support": (0, np.inf), "base": lambda x: x**2}, stats.gamma(3, scale=2)),
        ([2], {"base": stats.norm.pdf}, stats.norm(2)),
        ([5, 25 + 16], {"support": (0, np.inf)}, cut_normal(5, 4)),
    ],
)
def test_maximum_entropy_finds_the_known_solutions(moments, options, true):
    found, x = maximum_entropy(moments, **options), true.ppf([0.01, 0.4, 0.99])
    assert_allclose(
        [found.pdf(x), found.cdf(x), found.ppf([0.01, 0.4, 0.99])], [true.pdf(x), [0.01, 0.4, 0.99], x], rtol=1e-6
    )


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="needs SciPy's newer random variables")
def test_a_normal_base_survives_a_pickle():
    found = maximum_entropy([2.1], (0, 5), base=stats.Normal(mu=2, sigma=0.2).pdf)
    assert pickle.loads(pickle.dumps(found)).pdf(2.2) == pytest.approx(stats.norm.pdf(2.2, 2.1, 0.2))
    assert found.cdf(-1) == 0


def test_maximum_entropy_keeps_four_moments_and_discrete_supports():
    found = maximum_entropy([0, 1, 0.3, 2])
    assert_allclose(
        [integrate.quad(lambda x, k=k: x**k * found.pdf(x), -9, 9)[0] for k in range(5)], [1, 0, 1, 0.3, 2], atol=1e-7
    )
    counts = np.arange(60)
    assert_allclose(
        maximum_entropy([3], points=counts, base=lambda k: 1 / special.factorial(k)).pmf(counts),
        stats.poisson.pmf(counts, 3),
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("moments", "options"),
    [
        ([1], {}),
        ([2, 3], {}),
        ([1, 3], {"support": (0, np.inf)}),
        ([0, 1, 0.1], {}),
        ([0, 1, 0, 5], {}),
        ([0, 1, 0, 0.5], {}),
        ([0.5, 0.6], {"support": (0, 1)}),
        ([7], {"points": [1, 2, 6]}),
        ([6], {"points": [1, 2, 6]}),
    ],
)
def test_maximum_entropy_refuses_moments_that_no_such_density_has(moments, options):
    with pytest.raises(ValueError, match="No distribution"):
        maximum_entropy(moments, **options)
