import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import skrel
from skrel import CensoredWeibullMLE, make_interval_target, make_target
from skrel.diagnostics import backtest, retirement_sensitivity
from skrel.plotting import BacktestDisplay

pytestmark = pytest.mark.filterwarnings("ignore::skrel.exceptions.ExtrapolationWarning")

#: Made up: age now, age at the last record, failed, entry, count.
ROWS = [
    (40, 12, 1, 0, 1),
    (40, 22, 1, 5, 2),
    (40, 30, 1, 5, 1),  # at the cutoff of 10
    (45, 37, 1, 10, 3),  # within the horizon
    (45, 42, 1, 10, 1),  # after it
    (40, 20, 0, 0, 5),  # retired before the cutoff
    (40, 32, 0, 0, 7),  # and within the horizon
    (50, 50, 0, 15, 20),
    (50, 47, 1, 45, 4),  # not yet on record
    (8, 3, 1, 0, 6),  # not yet installed
]
AGE_NOW, TIME, EVENT, ENTRY, COUNT = np.transpose(ROWS)
Y = make_target(TIME, EVENT, entry=ENTRY, count=COUNT)


def test_a_case_worked_by_hand():
    then = make_target([12, 22, 30, 35, 35, 20, 30, 40], [1, 1, 1, 0, 0, 0, 0, 0], entry=ENTRY[:8], count=COUNT[:8])
    model = CensoredWeibullMLE().fit(then)
    law = stats.weibull_min(model.shape_, scale=model.scale_)
    expected = np.dot([4, 7, 20], 1 - law.sf([40, 32, 45]) / law.sf([35, 30, 40]))
    row = backtest(CensoredWeibullMLE(), Y, AGE_NOW, [10], 5, random_state=0).loc[10]
    assert (row.expected, row.observed, row.note) == (pytest.approx(expected), 3, "")
    assert row.lower <= expected < row.upper


def test_nothing_after_the_cutoff_reaches_the_fit():
    def forecast(later_lower, later_upper):
        y = make_interval_target([10, 20, 24, later_lower, 40], [14, 22, 26, later_upper, None], count=[1, 2, 2, 9, 30])
        return backtest(CensoredWeibullMLE(), y, [40] * 5, [10], 10, random_state=0).iloc[0]

    spanning, after, never = forecast(25, 35), forecast(38, 39), forecast(40, None)
    assert spanning.expected == pytest.approx(after.expected) == pytest.approx(never.expected)
    assert 4.5 < spanning.observed < 6 and (after.observed, never.observed) == (9, 0)  # a half, under a rising hazard


@pytest.mark.parametrize("cutoff", [5, 6])
def test_the_true_model_passes_on_inspections(cutoff):
    """Each unit is inspected every 6 years of its age; or, for a cutoff of 6, all together."""
    rng = np.random.default_rng(0)
    ages = rng.uniform(5, 60, 20_000) if cutoff == 5 else 6.0 * rng.integers(1, 11, 20_000)
    lives = 70 * rng.weibull(3, 20_000)
    last = ages // 6 * 6
    y = make_interval_target(np.minimum(lives // 6 * 6, last), np.where(lives < last, lives // 6 * 6 + 6, np.inf))
    row = backtest(CensoredWeibullMLE(), y, ages, [cutoff], 5 + (cutoff == 6), random_state=0).iloc[0]
    assert row.lower < row.observed < row.upper < 1.4 * row.lower and ("found up to 6 late" in row.note) == (
        cutoff == 5
    )


def test_a_forecast_that_retirements_inflate_says_so():
    rng = np.random.default_rng(0)
    ages, lives = rng.uniform(5, 60, 3000), 30 * rng.weibull(3, 3000)
    left = np.minimum(ages, 25)
    y = make_target(np.minimum(lives, left), lives < left)
    assert "too high" in backtest(CensoredWeibullMLE(), y, ages, [10], 10).note[10]
    assert backtest(CensoredWeibullMLE(), y, ages, [10], 2).note[10] == ""


def test_a_failure_that_rounding_puts_after_now_is_observed():
    y = make_target([18, 27, 33, 40.5, 40], [1, 1, 1, 1, 0], count=[1, 1, 2, 4, 50])
    assert backtest(CensoredWeibullMLE(), y, [40] * 5, [10], 10).observed[10] == 6


def test_cutoffs_that_cannot_be_fitted_or_fully_observed_say_so():
    display = BacktestDisplay.from_estimator(CensoredWeibullMLE(), Y, AGE_NOW, [100, 35, 3], 5, random_state=0)
    table = display.data
    assert table.expected.isna().tolist() == [True, True, False]
    assert "on record" in table.note[100] and "no failures" in table.note[35] and "Only 3" in table.note[3]
    assert_allclose(
        [line.get_ydata() for line in display.ax_.lines], [table.expected, [np.nan, np.nan, table.observed[3]]]
    )


def test_covariates_groups_and_causes_follow_their_rows():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"make": rng.choice(["A", "B"], 3000)})
    lives = np.where(X.make == "A", 40, 70) * rng.weibull(3, 3000)
    ages = rng.uniform(0, 50, 3000)
    y = make_target(np.minimum(lives, ages), lives < ages, cause=np.arange(3000) % 2)
    for estimator in (CensoredWeibullMLE(), skrel.PooledWeibullBayes(), skrel.CompetingRisks()):
        row = backtest(estimator, y, ages, [10], 10, X=X, random_state=0).iloc[0]
        assert row.lower < row.observed < row.upper < 1.4 * row.lower


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"age_now": TIME / 2}, "age_now is less"),
        ({"age_now": TIME}, "all had happened today"),
        ({"age_now": [1, 2]}, "age_now has 2 rows"),
        ({"cutoffs": [0]}, "cutoff"),
        ({"horizon": 0}, "horizon"),
        ({"X": [[1]]}, "one row of X"),
        ({"estimator": skrel.KaplanMeierFit()}, "step function"),
        ({"estimator": CensoredWeibullMLE(shape=-1)}, "shape"),
    ],
)
def test_bad_input_to_a_backtest(changes, message):
    arguments = {"estimator": CensoredWeibullMLE(), "y": Y, "age_now": AGE_NOW, "cutoffs": [10], "horizon": 5}
    with pytest.raises(ValueError, match=message):
        backtest(**arguments | changes)


RETIRED = np.isin(np.arange(10), [5, 6])


def test_retirement_sensitivity_is_three_fits():
    table = retirement_sensitivity(CensoredWeibullMLE(), Y, RETIRED, within=3, p=0.2, level=0.9)
    upper = np.where(EVENT, TIME, np.where(RETIRED, TIME + 3, np.inf))
    targets = {
        "censored": Y,
        "failing": make_interval_target(TIME, upper, entry=ENTRY, count=COUNT),
        "failed": make_target(TIME, EVENT + RETIRED, entry=ENTRY, count=COUNT),
    }
    for name, y in targets.items():
        life = CensoredWeibullMLE().fit(y).predict_life()
        assert_allclose(table.loc[name], [life.quantile(0.2), *life.quantile_interval(0.2, 0.9)])


def test_retirement_sensitivity_with_covariates_is_for_the_typical_unit():
    X = np.array([[0, 1, 0, 1, 0, 0, 1, 1, 0, 1]], float).T  # most units have a 1
    table = retirement_sensitivity(CensoredWeibullMLE(), Y, RETIRED, within=3, X=X)
    assert table.estimate["censored"] == pytest.approx(
        CensoredWeibullMLE().fit(X, Y).predict_life([[1]]).quantile(0.1)[0]
    )


@pytest.mark.parametrize(
    ("retired", "within", "message"),
    [
        (EVENT, 3, "both failed and retired"),
        (["no"] * 10, 3, "true nor false"),
        (RETIRED[1:], 3, "9 rows"),
        (RETIRED, 0, "within"),
    ],
)
def test_bad_input_to_the_sensitivity(retired, within, message):
    with pytest.raises(ValueError, match=message):
        retirement_sensitivity(CensoredWeibullMLE(), Y, retired, within=within)


def test_retired_units_would_have_failed_from_the_cause_that_strikes_latest():
    estimator = skrel.CompetingRisks({"storm": CensoredWeibullMLE(shape=1), "wear": CensoredWeibullMLE()})
    causes = np.where((TIME < 15) & ~RETIRED, "storm", "wear")
    table = retirement_sensitivity(estimator, make_target(TIME, EVENT, cause=causes), RETIRED, within=3)
    expected = estimator.fit(make_target(TIME, EVENT + RETIRED, cause=causes)).predict_life().quantile(0.1)
    assert table.estimate["failed"] == pytest.approx(expected)


def test_shared_axes_hold_the_bounds_of_every_display():
    first, second = Figure().subplots(1, 2, sharey=True)
    for ax, upper in [(first, 5.0), (second, 50.0)]:
        table = pd.DataFrame({"expected": 2.0, "lower": 1.0, "upper": upper, "observed": 3.0}, index=[10])
        BacktestDisplay(table, horizon=5).plot(ax)
    bottom, top = second.get_ylim()
    assert bottom == 0 and top >= 50
