"""Dates that are plain years or months. Small cases are worked by hand, and all fleets are simulated."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skrel import CensoredWeibullMLE
from skrel.analysis import analyse
from skrel.diagnostics import backtest
from skrel.io import read_register

INF = np.inf
HEADER = "Installed,Failure date,Removal date\n"
OLD = HEADER + "1980,2001,\n1985,2015,\n1990,,\n1975,,2004\n"
A_DAY = 1 / 365


def test_an_old_fleet_keeps_exact_ages(read):
    register = read(OLD, as_of=2020, observed_since=1988)
    assert register.target.tolist() == [(True, 21, 7.5), (True, 30, 2.5), (False, 30.5, 0), (False, 29, 12.5)]
    assert register.age_now.tolist() == [40.5, 35.5, 30.5, 45.5]


@pytest.mark.parametrize(
    ("row", "options", "ages"),
    [
        ("2005,2005,", {}, (0, 0.5)),
        ("2005,2005-02-03,", {}, (0, 0.5)),
        ("2005-10-01,2005,", {}, (0, 92 / 365)),
        ("1990,2021,", {"as_of": "2021-03-14"}, (30.5, 30.7)),
        ("2021,2021,", {"as_of": "2021-03-14"}, (0, 0.1)),
        ("1970,1999,", {"observed_since": "1999-10-20"}, (29.3, 29.5)),
    ],
)
def test_only_the_part_of_a_period_that_is_on_record_counts(read, row, options, ages):
    register = read(OLD + row, **{"as_of": 2020} | options)
    assert_allclose(register.with_periods("middles").target["time"][-1], np.mean(ages), atol=A_DAY)
    target = register.with_periods("intervals").target
    assert_allclose(target["lower"][:4], [20.5, 29.5, 30.5 + 0.2 * ("as_of" in options), 29], atol=A_DAY)
    assert_allclose([target["lower"][-1], target["upper"][-1]], ages, atol=A_DAY)


def test_young_failures_are_intervals_and_the_coarseness_is_noted(read):
    register = read(HEADER + "2015,2017,\n2016,2019,\n2018,,\n2019,,2019\n", as_of=2020)
    assert register.target.tolist() == [(1.5, 2.5), (2.5, 3.5), (2.5, INF), (0.25, INF)]
    assert any("coarse beside" in note for note in register.notes)
    assert not any("coarse beside" in note for note in read(OLD, as_of=2020).notes)


@pytest.mark.parametrize("content", [OLD, HEADER + "1980-03-04,2020-12-30,\n1990-05-06,,\n"])
def test_as_of_is_the_end_of_its_period_and_observed_since_the_start(read, content):
    by_day = read(content, as_of="2020-12-31", observed_since="1988-01-01").target.tolist()
    assert read(content, as_of=2020, observed_since="1988-01").target.tolist() == by_day
    assert read(content, as_of="Dec 2020", observed_since="1988-01").target.tolist() == by_day


@pytest.mark.parametrize(("as_of", "eve"), [("2001-01-01", 2000), ("2001-08-09", 2000), ("2015-01-01", 2014)])
def test_a_register_is_not_rewound_into_a_period(read, as_of, eve):
    register = read(OLD, as_of=as_of)
    assert register.target.tolist() == read(OLD, as_of=eve).target.tolist()
    assert any(f"as of {eve}-12-31" in note for note in register.notes)


def test_a_unit_installed_and_failed_after_as_of_is_no_bad_row(read):
    assert read(OLD + "2019,2019,", as_of=2018).skipped.reason.tolist() == [
        "The unit was installed after the as-of date"
    ]


def test_inspections_in_plain_years(read):
    content = "Installed,Seen,Failure date\n2000,2004,2006\n2000,2006,2006\n2000,2000,2003\n2000,2000-02-01,2000\n"
    assert_allclose(read(content, inspected="Seen").target.tolist(), [(4, 6), (5.5, 6.5), (0, 3), (0, 0.5)])
    with pytest.raises(ValueError, match="negative at line 2"):
        read("Installed,Seen,Failure date\n2000,1998,2006\n2000,2001,2006\n", inspected="Seen")


def test_a_log_in_plain_years():
    units = pd.DataFrame({"ID": list("AB"), "Installed": ["2012-04-02", "2014-07-02"]})
    log = pd.DataFrame({"ID": ["A"], "Failure date": [2016]})
    assert_allclose(
        read_register(units, failures=log, as_of=2020).target.tolist(), [(3.75, 4.75), (6.5, INF)], atol=0.005
    )


def test_doubtful_periods_are_noted(read):
    assert "still to come" in read(OLD, as_of=datetime.date.today().year + 1).notes[0]
    firsts = HEADER + "".join(f"{year}-01-01,2010-03-04,\n" for year in range(1980, 1990))
    assert "'Installed' is the first of a month" in read(firsts).notes[0]


def fleet(letters, shape, scale, years, as_of, since=None, size=20_000):
    """A register whose two columns hold so many letters of each date; and the true days of installation and failure."""
    rng = np.random.default_rng(0)
    now = np.datetime64(as_of).astype(int) + 1
    installed = rng.uniform(np.datetime64(f"{2026 - years}-01-01").astype(int), now, size)
    end = installed + 365.25 * scale * rng.weibull(shape, size)
    days = np.c_[installed, end][end >= np.datetime64(since or "1900", "D").astype(int)]
    dates = np.where(days < now, np.minimum(days, now).astype("datetime64[D]").astype("U10"), "")
    table = {"Installed": dates[:, 0].astype(f"U{letters[0]}"), "Failure date": dates[:, 1].astype(f"U{letters[1]}")}
    return read_register(pd.DataFrame(table), as_of=as_of, observed_since=since), *((days - now) / 365.25).T


@pytest.mark.parametrize(
    "design",
    [
        ((4, 4), 3, 7, 5, "2025-12-31"),
        ((4, 4), 0.7, 40, 12, "2025-05-20", "2019"),
        ((7, 7), 2.5, 4, 2, "2025-12-31"),
        ((4, 10), 4, 12, 10, "2025-12-31", "2023-07"),
    ],
)
def test_the_forecast_of_a_young_fleet_is_that_of_its_true_life(design):
    register, installed, end = fleet(*design)
    model = CensoredWeibullMLE().fit(register.target)

    def failures(ages, shape, scale):
        return -np.expm1((ages / scale) ** shape - ((ages + 5) / scale) ** shape).sum()

    due = failures(-installed[end >= 0], *design[1:3])
    assert failures(register.ages, model.shape_, model.scale_) == pytest.approx(due, rel=0.06)


@pytest.mark.parametrize("as_of", ["2025-12-30", "2025-12-31", "2026-01-01", "2025-08-15"])
@pytest.mark.parametrize("letters", [(4, 4), (10, 4)])
def test_a_backtest_loses_no_period_of_failures(letters, as_of):
    register, installed, end = fleet(letters, 2, 15, 12, as_of, size=8000)
    row = backtest(CensoredWeibullMLE(), register.target, register.age_now, [3], 3).iloc[0]
    assert row.lower < row.observed < row.upper
    assert row.observed == pytest.approx(np.sum((installed < -3) & (end > -3) & (end < 0)), rel=0.05)


def test_step_functions_take_periods_by_cause(read):
    content = "Installed,Failure date,Cause\n2015,2017,a\n2015,2018,b\n2015,,\n2015,,\n"
    (group,) = analyse(read(content, cause="Cause", as_of=2020), model="kaplan-meier").to_dict()["groups"]
    assert [group["b_lives"][name]["estimate"] for name in ("B10", "B50")] == [2, 3]


def test_a_later_installation_shows_that_the_register_is_rewound(read):
    content = HEADER + "1980-02-03,2001,\n1990-05-06,,\n"
    assert any("ended by that day" in note for note in read(content, as_of="2001-03-31").notes)
    rewound = read(content + "2001-09-10,,\n", as_of="2001-03-31")
    assert rewound.target.tolist() == read(content, as_of=2000).target.tolist()


def test_a_whole_year_of_failures_shows_that_the_register_is_rewound(read):
    content = HEADER + "1980,2000,\n" * 40 + "1990,,\n"
    assert any("as of 2000-12-31" in note for note in read(content + "1980,2001,\n" * 40, as_of="2001-03-31").notes)
    assert any("ended by that day" in note for note in read(content + "1980,2001,\n" * 12, as_of="2001-03-31").notes)


def test_an_old_fleet_keeps_exact_ages_in_a_period_that_is_cut_short(read):
    register = read(OLD + "1990,2021,", as_of="2021-03-14")
    assert_allclose(register.target["time"][register.target["event"]], [21, 30, 30.6], atol=A_DAY)


def test_the_backtest_of_an_old_fleet_allows_for_a_cutoff_within_a_year():
    register, installed, end = fleet((4, 4), 3, 45, 45, "2025-07-31")
    (check,) = [check for check in analyse(register).to_dict()["groups"][0]["checks"] if check["name"] == "backtest"]
    assert check["trials"][-1]["observed"] == pytest.approx(np.sum((installed < -5) & (end > -5) & (end < 0)), rel=0.02)
    assert check["passed"]
