import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrel import CensoredWeibullMLE, MaxEntWeibullBayes, PerGroup, make_target
from skrel.fleet import forecast_failures, rank_units

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")

AGES = np.random.default_rng(0).uniform(0, 22, 5000)
#: A threshold; and a spike in the hazard that is far narrower than the gaps between the first knots.
LIVES = [
    (stats.weibull_min(1.2, loc=15, scale=10), 1),
    (stats.rv_histogram((1 + 2 * (np.arange(4000) == 1234), np.linspace(0, 40, 4001)), density=False), 0.01),
]


@pytest.mark.parametrize(("life", "horizon"), LIVES)
def test_every_column_follows_a_corner_or_a_spike(life, horizon):
    table = rank_units(life, AGES, horizon).sort_index()
    chance = 1 - life.sf(AGES + horizon) / life.sf(AGES)
    earliest, median, latest = life.isf(life.sf(AGES) * np.array([[0.975], [0.5], [0.025]])) - AGES
    assert_allclose(table.T, [AGES, *[chance] * 3, *[median] * 3, earliest, latest], rtol=1e-3, atol=1e-12)


@pytest.mark.filterwarnings("ignore:Failures of replacements")
@pytest.mark.parametrize(("life", "horizon"), LIVES)
def test_a_forecast_follows_them_too(life, horizon):
    expected = np.sum(1 - life.sf(AGES + horizon) / life.sf(AGES))
    assert forecast_failures(life, AGES, [horizon]).expected.item() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("level", [0.5, 0.95])
def test_a_unit_s_range_allows_for_the_fit(level):
    """A new exponential life over the mean of three has an F law. The range is never inside that at the estimate."""
    table = rank_units(CensoredWeibullMLE(shape=1).fit([1, 2, 3]), [4], 1, level=level, consequence=[2])
    tails = [(1 - level) / 2, (1 + level) / 2]
    assert table.columns[-2:].tolist() == ["earliest", "latest"]
    assert_allclose(
        table.iloc[0, -2:], 2 * stats.f.ppf(tails, 2, 6).clip([0, 0], [stats.expon.ppf(tails[0]), np.inf]), rtol=0.01
    )


def test_a_bayesian_range_is_predictive_and_does_not_count_the_unit_twice():
    y = make_target([22, 31, 35, 38, 40, 60], [1, 1, 1, 1, 0, 0], count=[1, 1, 1, 1, 10, 1])
    row = rank_units(MaxEntWeibullBayes().fit(y), [60], 1).iloc[0]
    right = MaxEntWeibullBayes().fit(y[:-1]).predict_life().given(60).quantile([0.025, 0.5, 0.975])
    assert_allclose(row[["earliest", "remaining_life", "latest"]], right, rtol=0.02)


def test_each_group_has_its_own_range_even_without_failures():
    y = make_target([1, 2, 3, 5], [1, 1, 1, 0], count=[1, 1, 1, 10])
    model = PerGroup(CensoredWeibullMLE(shape=1)).fit(list("aaab"), y)
    table = rank_units(model, [1, 1], 1, X=["b", "a"], ids=["b", "a"])
    assert table.latest["a"] == pytest.approx(2 * stats.f.ppf(0.975, 2, 6), rel=0.01)
    assert 0 < table.earliest["b"] < 5 and table.latest["b"] == np.inf
