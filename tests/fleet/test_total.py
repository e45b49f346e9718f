import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skrel import CensoredWeibullMLE, make_target
from skrel.fleet._total import forecast_total
from skrel.fleet._units import read_units

LEVELS = np.array([0.025, 0.975])


@pytest.mark.parametrize("count", [3, 200, 10**9])
def test_known_lives_add_up_to_a_binomial(count):
    fleets = [read_units(stats.expon(scale=20), [age], None, [count]) for age in (0, 7, 30)]
    horizons = np.array([1.0, 10.0])
    total = forecast_total(fleets, horizons, LEVELS)
    law = stats.binom(3 * count, -np.expm1(-horizons / 20))
    assert_allclose(total.expected, law.mean())
    assert_allclose(total.bounds, law.ppf(LEVELS[:, None]), rtol=0, atol=0.01 * law.std().max())
    assert total.overstatement == 0


def test_uncertain_rates_add_up_to_a_negative_binomial():
    """Under a known shape, 40 failures give a rate with nearly a gamma law."""
    model = CensoredWeibullMLE(shape=1).fit(make_target([10, 1000], [1, 0], count=[40, 1000]))
    total = forecast_total([read_units(model, [5], None, [10_000])] * 4, np.array([200.0]), LEVELS)
    law = stats.nbinom(160, 1_000_400 / (1_000_400 + 10_000 * 200))
    assert_allclose(total.bounds[:, 0], law.ppf(LEVELS), rtol=0.04)


def test_groups_without_failures_promise_none():
    model = CensoredWeibullMLE(shape=3).fit(make_target([30], [0], count=[50]))
    total = forecast_total([read_units(model, [30], None, [50])] * 20, np.array([10.0]), LEVELS)
    assert total.expected == 0 and total.bounds[0] == 0 and total.bounds[1] > 0
