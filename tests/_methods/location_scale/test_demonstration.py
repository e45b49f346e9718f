import numpy as np
import pytest
from scipy import stats

from skrel import make_interval_target, make_target
from skrel.stress import demonstrated_life, demonstration_plan


@pytest.mark.parametrize("allowed", [0, 1, 7])
@pytest.mark.parametrize(("reliability", "shape", "duration"), [(0.9, 2, 1000), (0.999, 0.6, 40), (0.5, 9, 5000)])
def test_the_plan_is_the_least_that_a_borderline_unit_would_seldom_pass(reliability, shape, duration, allowed):
    def passes(units, time):
        return stats.binom.cdf(allowed, units, 1 - reliability ** ((time / 1000) ** shape))

    options = {"shape": shape, "confidence": 0.95, "max_failures": allowed}
    units = demonstration_plan(reliability, 1000, duration=duration, **options).n_units
    assert passes(units, duration) <= 0.05 < passes(units - 1, duration)
    time = demonstration_plan(reliability, 1000, n_units=units, **options).duration
    assert passes(units, time) == pytest.approx(0.05)
    assert demonstration_plan(reliability, 1000, duration=time, **options) == (units, time)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reliability": 90}, "reliability must be"),
        ({"life": 0}, "life must be"),
        ({"shape": np.nan}, "shape must be"),
        ({"confidence": 1}, "confidence must be"),
        ({"duration": 5}, "one of n_units and duration"),
        ({"n_units": None}, "one of n_units and duration"),
        ({"n_units": 2.5}, "n_units must be"),
        ({"n_units": 10**400}, "n_units is too large"),
        ({"n_units": None, "duration": 5, "max_failures": 10**20}, "max_failures is too large"),
        ({"max_failures": 6}, "n_units=6 could all fail"),
        ({"n_units": None, "duration": 1e-12}, "duration=1e-12 is too short"),
    ],
)
def test_bad_plans_name_the_argument(options, message):
    with pytest.raises(ValueError, match=message):
        demonstration_plan(**{"reliability": 0.9, "life": 1000, "shape": 2, "n_units": 6} | options)


def test_the_life_shown_is_the_chi_squared_bound_and_agrees_with_a_plan():
    y = make_target([3, 5, 9], [1, 1, 0], entry=[0, 2, 0], count=[1, 2, 4])
    scale = np.sqrt(2 * (9 + 2 * 21 + 4 * 81) / stats.chi2.ppf(0.95, 8))
    assert demonstrated_life(y, 0.8, shape=2, confidence=0.95) == pytest.approx(stats.weibull_min.isf(0.8, 2, 0, scale))
    units, duration = demonstration_plan(0.9, 1000, shape=200, n_units=6)
    assert demonstrated_life(make_target([duration], [0], count=[units]), 0.9, shape=200) == pytest.approx(1000)
    with pytest.raises(ValueError, match="start of its interval"):
        demonstrated_life(make_interval_target([1], [2]), 0.9, shape=2)
