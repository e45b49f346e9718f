import numpy as np
import pandas as pd
import polars as pl
import pytest
from chain import level_of, log_likelihoods, run_chains
from lattice import as_data, inspected, posterior_chances
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GridSearchCV

from skrel import CensoredWeibullMLE, MaxEntWeibullBayes, PooledWeibullBayes, make_interval_target, make_target
from skrel._methods.pooling import posterior
from skrel.exceptions import NotEstimableError, PriorConflictWarning
from skrel.fleet import forecast_failures, optimal_replacement_age, rank_units
from skrel.model_selection import FailureStratifiedKFold
from skrel.plotting import PooledLifeDisplay, ReliabilityDisplay
from skrel.priors import MomentPrior

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")

#: Made up, with every kind of row: group, lower, upper, entry, count. Group 3 has no failure.
ROWS = np.array(
    [
        (0, 14, 14, 0, 1),
        (0, 22, 22, 5, 2),
        (0, 27, 27, 0, 1),
        (0, 30, np.inf, 0, 12),
        (1, 30, 35, 10, 2),
        (1, 0, 25, 0, 1),
        (1, 41, 41, 20, 1),
        (1, 45, np.inf, 20, 25),
        (2, 33, 33, 0, 1),
        (2, 38, 38, 0, 2),
        (2, 40, np.inf, 0, 30),
        (3, 35, np.inf, 0, 20),
    ]
)
LABELS = ROWS[:, 0].astype(int)
Y = make_interval_target(ROWS[:, 1], ROWS[:, 2], entry=ROWS[:, 3], count=ROWS[:, 4])
EVERY_GROUP = [0, 1, 2, 3, 99]
TAILS = [0.025, 0.975]
PRIOR = MomentPrior(3, 0.3, 70, 7)  # so narrow that cutting its normal laws at 0 changes nothing
PRIOR_LAWS = stats.norm(3, 0.3), stats.norm(70, 7)


@pytest.fixture(scope="module")
def model():
    return PooledWeibullBayes().fit(LABELS, Y)


@pytest.fixture(scope="module")
def draws():
    return run_chains(Y, LABELS, chains=300, steps=8000)


def hazard_sum(draws, t):
    return (t / draws["scale"]) ** draws["shape"]


def check_against(model, draws):
    assert_allclose(model.shape_, draws["shape"].mean(0)[:-1], rtol=0.01)
    assert_allclose(model.scale_, np.median(draws["scale"], 0)[:-1], rtol=0.01)
    life = model.predict_life(EVERY_GROUP)
    assert_allclose(life.reliability(40), np.exp(-hazard_sum(draws, 40)).mean(0), rtol=0.01)
    b10 = draws["scale"] * (-np.log(0.9)) ** (1 / draws["shape"])
    assert_allclose(life.quantile_interval(0.1), np.quantile(b10, TAILS, axis=0), rtol=0.03)


@pytest.mark.slow
def test_it_equals_a_long_markov_chain(model, draws):
    check_against(model, draws)
    table = model.summary()
    assert list(table.index[:6]) == ["shape", "scale", "scale_spread", "shape_spread", "shape[0]", "scale[0]"]
    rows = table.loc[["shape", "scale_spread", "shape_spread", "shape[3]"]]
    values = np.c_[draws["typical shape"], draws["spreads"], draws["shape"][:, 3]]
    assert_allclose(rows.estimate, values.mean(0), rtol=0.01)
    assert_allclose(rows.std_err, values.std(0), rtol=0.03)
    assert_allclose(rows[["lower", "upper"]].T, np.quantile(values, TAILS, axis=0), rtol=0.03, atol=1e-3)


@pytest.mark.parametrize("spreads", [(0.5, 0), (0, 0.25), (0.3, 0.5)])
def test_shared_parameters_and_a_prior_equal_the_chain(spreads):
    check_against(PooledWeibullBayes(PRIOR, *spreads).fit(LABELS, Y), run_chains(Y, LABELS, spreads, PRIOR_LAWS))


@pytest.mark.slow
def test_survival_to_an_age_reweights_the_posterior(model, draws):
    for age in (30, 70):
        reached, outlived = (np.exp(-hazard_sum(draws, t)).mean(0) for t in (age, age + 10))
        assert_allclose(model.predict_life(EVERY_GROUP).given(age).reliability(10), outlived / reached, rtol=0.01)


@pytest.mark.parametrize(("label", "age"), [(0, 50), (99, 300)])
def test_a_survivor_of_a_great_age_is_one_more_row(label, age):
    """So few reach these ages, 1e-20 and 1e-5, that the population's grid must move as well as the group's."""
    lives = 20 * (-np.log1p(-(np.arange(300) + 0.5) / 300)) ** (1 / 6)
    labels = np.arange(300) % 3
    remaining = PooledWeibullBayes().fit(labels, lives).predict_life([label]).given(age)
    with_survivor = PooledWeibullBayes().fit([*labels, label], make_target([*lives, age], np.arange(301) < 300))
    right = rank_units(with_survivor, [age], 1, X=[label]).filter(like="remaining_life")
    assert_allclose(np.transpose([remaining.median(), *remaining.quantile_interval(0.5)]), right, rtol=0.01)


@pytest.mark.slow
@np.errstate(all="ignore")
def test_the_evidence_is_the_likelihood_averaged_over_the_prior():
    uniform = stats.qmc.Halton(12, scramble=False).random(400_001)[1:]
    z = stats.norm.ppf(uniform)
    shape, scale = (law.ppf(uniform[:, [place]]) for place, law in enumerate(PRIOR_LAWS))
    level = level_of(Y)
    life = scale * level ** (1 / shape) * np.exp(0.2 * z[:, [2]] * z[:, 4:8])
    terms = log_likelihoods(Y, LABELS, shape * np.exp(0.25 * z[:, [3]] * z[:, 8:]), life, level).sum(1)
    fitted = PooledWeibullBayes(PRIOR, 0.2).fit(LABELS, Y)
    assert fitted.log_evidence_ == pytest.approx(special.logsumexp(terms) - np.log(len(terms)), abs=0.02)


@pytest.mark.parametrize("prior", [None, PRIOR])
def test_no_spread_is_one_population(prior):
    one = MaxEntWeibullBayes(prior).fit(Y)
    for spread, tolerance in ((0, 1e-12), (1e-4, 0.01)):
        pooled = PooledWeibullBayes(prior, spread, spread).fit(LABELS, Y)
        assert_allclose(pooled.shape_, one.shape_, rtol=tolerance)
        assert_allclose(pooled.log_evidence_, one.log_evidence_, atol=2 * tolerance)
        bounds = np.transpose(pooled.predict_life([1, 99]).quantile_interval(0.1))
        assert_allclose(bounds, [one.predict_life().quantile_interval(0.1)] * 2, rtol=tolerance)
        assert_allclose(pooled.summary().loc["shape[2]"], one.summary().loc["shape"], rtol=3 * tolerance)


def test_a_group_with_many_failures_keeps_its_own_fit():
    lives = 8 * (-np.log1p(-(np.arange(5000) + 0.5) / 5000)) ** (1 / 7)
    many = make_interval_target(lives, lives, entry=0, count=1)
    model = PooledWeibullBayes().fit([*LABELS, *[4] * 5000], np.concatenate([Y, many]))
    alone = CensoredWeibullMLE().fit(many)
    assert_allclose([model.shape_[4], model.scale_[4]], [alone.shape_, alone.scale_], rtol=2e-3)
    bounds = np.ravel(model.predict_life([4]).quantile_interval(0.1))
    assert_allclose(bounds, alone.predict_life().quantile_interval(0.1), rtol=2e-3)


SHORT_LIVED = [(10, 30, 5), (30, np.inf, 5)]
EARLY_FAILURES = [(0, 3, 2), (3, 10, 1), (45, np.inf, 20)]
#: Made up. In each the first small group has two peaks, one with the huge groups and one apart from them.
HUGE_AND_SMALL = {
    "no failure": ([inspected(100_000)] * 4, [[(45, np.inf, 90)]]),
    "small shape": ([inspected(100_000)] * 4, [EARLY_FAILURES]),
    "alike in shape only": ([inspected(100_000, scale=scale) for scale in (70, 76, 84, 90)], [EARLY_FAILURES]),
    "several": ([inspected(units) for units in (2e4, 5e4, 1e5, 1e6)], [SHORT_LIVED, [(45, np.inf, 20)]]),
}


def test_a_small_group_is_mostly_pinned_to_huge_like_ones():
    """The values are from `posterior_chances`, with 30 spreads and 91 nodes. Its own data say about 0.6."""
    model = PooledWeibullBayes().fit(*as_data([inspected(50_000)] * 3 + [SHORT_LIVED]))
    ranked = rank_units(model, [30, 30], 10, X=[3, 99]).sort_index()
    assert_allclose(ranked.probability, [0.2688, 0.1368], rtol=0.01)
    assert_allclose(ranked.loc[0, ["probability_lower", "probability_upper"]], [0.0654, 0.7572], rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("design", HUGE_AND_SMALL)
def test_small_and_new_groups_beside_huge_like_ones_equal_brute_force(design):
    huge, small = HUGE_AND_SMALL[design]
    model = PooledWeibullBayes().fit(*as_data(huge + small))
    chances, weights = posterior_chances(huge, small, (30, 40))
    for label, weight in enumerate(weights, start=len(huge)):
        forecast = forecast_failures(model, [30], [10], X=[label], count=[1e7]).iloc[0] / 1e7
        ranked = rank_units(model, [30], 10, X=[label]).iloc[0]
        assert forecast.expected == pytest.approx(weight @ chances, rel=0.01)
        credible = [ranked.probability_lower, ranked.probability_upper]
        assert_allclose([weight @ (chances < bound) for bound in credible], TAILS, atol=0.005)
        from_draws = [forecast.lower, forecast.upper]
        assert_allclose([weight @ (chances < bound) for bound in from_draws], TAILS, atol=0.007)


def test_too_many_groups_are_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("skrel._methods.pooling.estimator.PooledPosterior", None)
    labels = np.arange(2001)
    with pytest.raises(ValueError, match="2,001 labels, and at most 2,000.*coarser"):
        PooledWeibullBayes().fit(labels, labels + 1.0)
    assert len(PooledWeibullBayes(None, 0, 0).fit(labels, labels + 1.0).shape_) == 2001


@pytest.mark.slow
def test_a_forecast_over_groups_has_the_bounds_of_the_joint_posterior(model, draws):
    ages = np.array([30, 45, 40, 35, 20])
    count = np.array([300, 300, 300, 300, 300])
    chance = -np.expm1(hazard_sum(draws, ages) - hazard_sum(draws, ages + 5))
    totals = np.random.default_rng(0).binomial(count, chance).sum(1)
    forecast = forecast_failures(model, ages, [5], X=EVERY_GROUP, count=count, random_state=0).iloc[0]
    assert forecast.expected == pytest.approx(totals.mean(), rel=0.02)
    assert_allclose([forecast.lower, forecast.upper], np.quantile(totals, TAILS), rtol=0.08)


def test_the_groups_share_their_error():
    """With 30 like groups, independent draws would make the total's bounds far too narrow."""
    labels = np.repeat(np.arange(30), 2)
    y = make_target(
        np.tile([0, 40], 30) + np.repeat(np.linspace(20, 39, 30), 2) * (np.arange(60) % 2 == 0),
        np.tile([1, 0], 30),
        count=np.tile([1, 20], 30),
    )
    options = {"ages": np.full(30, 40), "horizons": [10], "count": 1000, "random_state": 0}
    pooled = forecast_failures(PooledWeibullBayes(None, 0.01, 0.01).fit(labels, y), X=np.arange(30), **options)
    assert_allclose(pooled, forecast_failures(MaxEntWeibullBayes().fit(y), **options), rtol=0.05)


def test_an_age_at_which_every_mass_underflows_is_refused(model, monkeypatch):
    """When that happens depends on the last bit, so it is brought about here."""
    life = model.predict_life([0]).given(1e100)
    monkeypatch.setattr("skrel._methods.pooling.population.Factors.posterior", lambda self, _: np.nan * self.middle)
    with pytest.raises(NotEstimableError, match="no unit reaches"):
        life.reliability(5)


def test_expected_failures_after_one_failure_are_the_posterior_mean():
    """A large shape ends the short lives in a cliff, which draws must not spill over. The grid's own sum has none."""
    model = PooledWeibullBayes().fit([0, 0, 1, 2], make_target([28, 30, 20, 3], [1, 0, 0, 0], count=[1, 40, 100, 5]))
    expected = forecast_failures(model, [0], [25], X=[1], count=[200]).expected.item()
    assert expected == pytest.approx(200 * model.predict_life([1]).cdf(25).item(), rel=0.02)


def test_new_labels_are_separate_groups(model):
    def width(labels):
        forecast = forecast_failures(model, [30] * 20, [5], X=labels, count=100, random_state=0)
        return (forecast.upper - forecast.lower).iloc[0]

    assert width(np.arange(100, 120)) < 0.8 * width([100] * 20)
    assert_array_equal(model.predict([100, 101]), [model.predict()] * 2)


@pytest.mark.slow
def test_ranking_and_replacement_take_labels(model, draws):
    ages = np.linspace(1, 50, 1500)
    labels = np.arange(1500) % 4
    ranked = rank_units(model, ages, 5, X=labels).sort_index()
    for unit in (401, 1002, 1499):
        chance = -np.expm1(hazard_sum(draws, ages[unit]) - hazard_sum(draws, ages[unit] + 5))[:, labels[unit]]
        assert ranked.probability[unit] == pytest.approx(chance.mean(), rel=0.02)
        assert_allclose(
            ranked.loc[unit, ["probability_lower", "probability_upper"]], np.quantile(chance, TAILS), rtol=0.05
        )
    short, long = (optimal_replacement_age(model, 1, 10, X=[label]).age for label in (0, 3))
    assert short < long


@pytest.mark.parametrize(
    "convert",
    [
        lambda names: names,
        lambda names: pd.DataFrame({"make": pd.Categorical(names, list("dcbaz"))}),
        lambda names: pl.DataFrame({"make": names}),
        lambda names: pd.Series([(name, 1) for name in names]),
        lambda names: np.array([[name if name != "b" else 7] for name in names], object),
        lambda names: np.array([ord(name) for name in names], "datetime64[D]"),
    ],
)
def test_labels_of_any_type(model, convert):
    other = PooledWeibullBayes().fit(convert(["abcd"[label] for label in LABELS]), Y)
    assert_allclose(other.predict(convert(list("dbz"))), model.predict([3, 1, 99]), rtol=1e-6)
    assert_allclose(np.sort(other.n_failures_), [0, 3, 4, 4])


def test_the_spreads_and_the_prior_can_be_searched():
    rng = np.random.default_rng(0)
    labels = np.repeat(np.arange(4), 30)
    lives = np.array([30, 50, 80, 120])[labels] * rng.weibull(3, 120)
    grid = {"scale_spread": [0, 0.5], "prior__scale_mean": [60, 70]}
    search = GridSearchCV(
        PooledWeibullBayes(MomentPrior(3, 1, 70, 40)),
        grid,
        cv=FailureStratifiedKFold(2, shuffle=True, random_state=0),
        error_score="raise",
    )
    assert search.fit(labels[:, None], lives).best_params_["scale_spread"] == 0.5


def test_one_group_one_failure_or_none():
    for X, y, prior in [
        (None, Y, None),
        (["a", "b", "b"], make_target([25, 30, 40], [1, 0, 0], count=[1, 20, 20]), None),
        (["a", "b"], make_target([30, 40], [0, 0]), PRIOR),
    ]:
        model = PooledWeibullBayes(prior).fit(X, y)
        lower, upper = model.predict_life(model.groups_).quantile_interval(0.1)
        assert (lower > 0).all() and np.isfinite(upper).all()


def test_a_prior_in_another_unit_draws_a_warning():
    with pytest.warns(PriorConflictWarning):
        PooledWeibullBayes(MomentPrior(3, 0.5, 6, 1), 0.2).fit(LABELS, Y)


def test_a_failed_error_check_warns(monkeypatch):
    monkeypatch.setattr(posterior, "_LARGEST_TABLE", 3000)
    with pytest.warns(ConvergenceWarning, match="error check"):
        PooledWeibullBayes().fit(LABELS, Y)


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (["a", None, "b"], {}, "missing in 1 row.*row 1.*'unknown'"),
        (pd.Series([1, 2, np.nan]), {}, "missing"),
        (["a", " ", "b"], {}, "missing"),
        (np.ones((3, 2)), {}, "one column.*join them"),
        (["a", "b"], {}, "2 rows and y has 3"),
        (["a", "a", "b"], {"scale_spread": -1}, "scale_spread"),
        (["a", "a", "b"], {"shape_spread": "wide"}, "shape_spread"),
        (["a", "a", "b"], {"prior": 3}, "MomentPrior"),
    ],
)
def test_bad_input(X, options, message):
    with pytest.raises(ValueError, match=message):
        PooledWeibullBayes(**options).fit(X, [10, 20, 30])


def test_refusals(model):
    with pytest.raises(NotEstimableError, match="no failures.*MomentPrior"):
        PooledWeibullBayes().fit(["a", "b"], make_target([1, 2], [0, 0]))
    with pytest.raises(ValueError, match="looks like the fitted 1"):
        model.predict(["1"])
    with pytest.raises(ValueError, match="credible"):
        model.summary(method="wald")


def test_the_display_shows_each_group_alone_and_pooled(model):
    display = PooledLifeDisplay.from_estimator(model, LABELS, Y, p=0.05, level=0.9)
    data = display.data
    assert data.n_failures.tolist() == [4, 4, 3, 0] and data.alone.isna().tolist() == [False] * 3 + [True]
    alone = CensoredWeibullMLE().fit(Y[LABELS == 2]).predict_life()
    assert_allclose(
        data.loc[2, ["alone", "alone_lower", "alone_upper"]],
        [alone.quantile(0.05), *alone.quantile_interval(0.05, 0.9)],
    )
    assert_allclose(data.pooled_lower, model.predict_life(model.groups_).quantile_interval(0.05, 0.9).lower)
    assert_allclose(display.ax_.lines[0].get_xdata(), data.pooled)
    assert display.ax_.get_xlabel() == "B5 life, with 90% bounds"
    with pytest.raises(ValueError, match="PooledWeibullBayes"):
        PooledLifeDisplay.from_estimator(MaxEntWeibullBayes().fit(Y), LABELS, Y)


def test_one_failure_at_one_age_says_nothing_of_the_typical_shape_or_the_spreads():
    table = PooledWeibullBayes().fit(["a"], [10]).summary()
    priors = {
        "shape": stats.lognorm(1, scale=1.5),
        "scale_spread": stats.halfnorm(0, 0.5),
        "shape_spread": stats.halfnorm(0, 0.25),
    }
    for name, law in priors.items():
        assert table.estimate[name] == pytest.approx(law.mean(), rel=0.01)
        assert_allclose(table.loc[name, ["lower", "upper"]], law.ppf(TAILS), rtol=0.03)


def test_tied_failures_that_let_the_shape_run_away_draw_a_warning():
    y = make_target([10] * 6, [1, 0] * 3, count=[3, 20, 2, 20, 1, 20])
    with pytest.warns(ConvergenceWarning, match="intervals"):
        PooledWeibullBayes(shape_spread=0).fit(list("AABBCC"), y)


@pytest.mark.parametrize(
    ("fitted", "asked"), [(pd.Timestamp("2020-01-01"), "2020-01-01"), (1.0, "1"), (np.float32(0.1), 0.1), ("A", b"a ")]
)
def test_a_label_of_another_type_is_not_taken_for_a_new_group(fitted, asked):
    model = PooledWeibullBayes(None, 0, 0).fit(pd.Series([fitted] * 3), [10, 20, 30])
    with pytest.raises(ValueError, match="looks like"):
        model.predict([asked])


def test_a_group_s_curve_is_shaded_past_its_own_oldest_unit():
    model = PooledWeibullBayes().fit(LABELS, Y)
    for label, oldest in zip(EVERY_GROUP, [30, 45, 40, 35, 45]):
        (shade,) = ReliabilityDisplay.from_estimator(model, [label], level=None).ax_.patches
        assert shade.get_x() == oldest
