"""Dates, bad rows and logs of failures."""

import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skrel.io import read_register

NOW = {"as_of": "2020-12-31"}
HEADER = "Unit,Installed,End date,Status\n"
GOOD = "A,1980-04-03,2001-12-25,Failed\nB,1999-01-02,,In service\nC,1975-06-07,2010-05-06,Retired\n"


def years(start, end):
    return (pd.Timestamp(end) - pd.Timestamp(start)) / pd.Timedelta(days=365.25)


@pytest.mark.parametrize(
    "end", ["9999-12-31", "31.12.9999", "2099-12-31", "0000-00-00", "0", "1899-12-30", "1900-01-01", "*", "."]
)
def test_open_ends(read, end):
    assert read(HEADER + GOOD.replace(",,", f",{end},"), **NOW).ages == pytest.approx(years("1999-01-02", "2020-12-31"))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        *((month, "1988-07-15 12:00") for month in ("1988-07", "07/1988", "Jul 1988", "198807")),
        ("1988", "1988-07-01"),
        ("05Sep1987", "1987-09-05"),
        ("1988-07-01 00:00:00+00", "1988-07-01"),
        ("1988-07-01T03:00+09:00", "1988-06-30 18:00"),
        ("1988-07-01 20:00 -0530", "1988-07-02 01:30"),
    ],
)
def test_coarse_dates_and_offsets_among_plain_ones(read, written, meant):
    """A period's middle is a day later than is meant here, and its unit also has the whole as-of day."""
    register = read(f"{HEADER}{GOOD}D,{written},,In service\n", **NOW)
    assert register.ages[-1] == pytest.approx(years(meant, "2020-12-31"), abs=1e-9)


def test_months_after_a_point_are_not_decimal_years(read):
    assert read("Installed,Failure date\n1980.10,2001.09\n1982.01,2003.11\n").target["time"][0] == pytest.approx(
        years("1980-10-16 12:00", "2001-09-16")
    )
    assert_allclose(read("Installed,Failure date\n1980.10,2001.5\n1982.75,2003.11\n").target["time"], [21.4, 20.36])
    assert_allclose(read("Installed,Failure date\n1980,2001.5\n1982.75,2003\n").target["time"], [21.5, 20.25])


def test_failures_on_the_first_day_and_on_the_last(read):
    rows = "D,2000-05-05 10:00,2000-05-05,Failed\nE,2000-01-01,2020-12-31 09:30,Failed\nF,2020-12-31 08:00,,Running\n"
    target = read(HEADER + rows, **NOW).target
    expected = years("2000-01-01", "2020-12-31 09:30")
    assert_allclose(target.tolist(), [(0, 14 / 24 / 365.25), (expected, expected), (0, np.inf)])


def test_an_earlier_as_of_rewinds_the_register(read):
    register = read(HEADER + GOOD, as_of="1995-01-01")
    assert register.target["event"].tolist() == [False, False] and register.in_service.all()
    assert_allclose(register.ages, [years("1980-04-03", "1995-01-01"), years("1975-06-07", "1995-01-01")])
    assert register.skipped.line.tolist() == [3] and "1 later failure(s) and 1 later removal(s)" in register.notes[0]


def test_one_error_has_every_bad_row_and_they_can_be_skipped(read, tally):
    future = datetime.date.today().year + 3
    bad = {
        "D,1900-01-01,,In service": "placeholder",
        "E,,2000-01-01,Failed": "installation date is missing",
        "F,,,In service": "installation date is missing",
        f"G,1980-01-01,{future}-03-04,Failed": "future",
        "H,1980-02-30,,In service": "not a date",
        "I,1980-01-01,1970-05-05,Failed": "before the installation",
        "J,1980-01-01,,Spare": "unknown status",
        "K,1980-01-01,,In service,extra": "more cells",
        "Total,,,": "total",
    }
    content = HEADER + GOOD + "\n".join(bad)
    with pytest.raises(ValueError, match="9 of 12") as caught:
        read(content, **NOW)
    reasons = str(caught.value).splitlines()
    assert any("missing at lines 6, 7." in reason for reason in reasons) and len(reasons) == 10
    assert "skip_bad_rows" in reasons[-1] and "3 failure(s), and leaving those out lengthens" in reasons[-1]
    register = read(content, **NOW, skip_bad_rows=True)
    assert tally(register) == (1, 1, 1) and register.skipped.line.tolist() == list(range(5, 14))
    assert all(word in reason for word, reason in zip(bad.values(), register.skipped.reason))
    assert "3 failure(s)" in register.notes[-1]


def test_an_unreadable_failure_date_is_still_counted_as_a_failure(read):
    with pytest.raises(ValueError, match="hold 1 failure"):
        read("Installed,Failure date\n1980,unknown\n1981,2001\n1982,2003\n", **NOW)


def test_skipping_cannot_drop_a_whole_kind_of_unit(read):
    with pytest.raises(ValueError, match="unknown status.*failed=") as caught:
        read("age,status\n1,kaputt\n2,running\n", skip_bad_rows=True)
    assert "skip_bad_rows" not in str(caught.value)


def test_a_failure_cannot_follow_the_removal(read):
    with pytest.raises(ValueError, match="follows the unit's removal at line 2"):
        read("Installed,Failure date,Removal date\n1980,2005,2001\n1980,2001,2001\n")


def test_a_calendar_s_first_day_is_judged_by_the_other_dates(read):
    def skipped(*dates):
        content = "Installed,Failure date\n" + "".join(f"{date},2010-03-04\n" for date in dates)
        return read(content, skip_bad_rows=True).skipped.line.tolist()

    assert skipped("1900-01-01", "1960-02-03") == [2]
    assert skipped("1900-01-01", "1904-02-03", "1970-01-01") == []
    assert skipped(*["1970-01-01"] * 4, "1969-02-03", "1972-05-06") == [2, 3, 4, 5]


def test_an_age_far_from_the_rest_is_noted(read):
    content = "Installed,Failure date\n" + "".join(f"{year},\n" for year in (1911, *range(1970, 2000, 3)))
    assert "Check line 2: an age of 109.5" in read(content, as_of=2020).notes[-1]
    assert not any("Check" in note for note in read(content.replace("1911", "1961"), as_of=2020).notes)


@pytest.mark.parametrize("footer", ["Total,10\n", "Yhteensä,10\nKeskiarvo,2.5\n", ",10\n", "Median,2.5\n"])
def test_totals_are_not_units(read, footer):
    content = "Unit,Hours\nA,1\nB,2\nC,3\nD,4\n" + footer
    with pytest.raises(ValueError, match="among the units at lines? 6"):
        read(content)
    assert read(content, skip_bad_rows=True).target["time"].tolist() == [1, 2, 3, 4]
    assert len(read("Hours\n1\n2\n3\n4\n10\n").target) == 5


def test_subtotals_in_any_language_are_not_units(read):
    register = read("Maker,Unit,Hours\nA,a,1\nA,b,2\nA yht.,,3\nB,c,4\nB,d,5\nB yht.,,9\n", skip_bad_rows=True)
    assert register.target["time"].tolist() == [1, 2, 4, 5]


def test_a_failure_date_that_may_mean_no_failure(read):
    content = "Installed,Failure date\n2001-03-14,{}\n2002-05-16,2015-01-13\n"
    with pytest.raises(ValueError, match="0 failure.*1 unit.* of unknown status"):
        read(content.format("1900-01-01"), as_of=2020)
    assert "1 row(s) of #N/A" in read(content.format("#N/A"), as_of=2020).notes[0]


UNITS = pd.DataFrame({"ID": ["001", "002", "003", "004"], "Installed": [1980, 1981, 1982, 1983]})


def test_a_log_gives_each_unit_its_first_failure(tmp_path):
    log = {"ID": [1, 2, 3, 4], "Asset": [3, 1, 3, 9], "Date": [2011, 1999, 2001, 2002], "Mode": list("wxyz")}
    pd.DataFrame(log).to_csv(tmp_path / "log.csv", index=False)
    for source in (pd.DataFrame(log), tmp_path / "log.csv"):
        register = read_register(UNITS, failures=source, cause="Mode", as_of=2020)
        assert register.target.tolist() == [(True, 19, "x"), (False, 39.5, None), (True, 19, "y"), (False, 37.5, None)]
        assert "1 logged failure(s) have an unknown id ('9'), at line 5" in register.notes[0]
        assert "1 later failure(s) of units that had already failed, at line 2" in register.notes[2]
        assert register.notes[1] == "In the log: Every row counts as a failure, whatever it holds in 'ID'."


def test_an_open_date_in_a_log_is_no_failure(tally):
    log = pd.DataFrame({"ID": [1, 2], "Failure date": ["2015-01-13", "9999-12-31"]})
    assert tally(read_register(UNITS, failures=log, as_of=2020)) == (1, 3, 0)


def test_a_log_on_a_sheet_outranks_a_repaired_unit_s_status(read, workbook, tally):
    units = [["Asset", "Installed", "Status"], ["a", 1980, "In service"], ["b", 1990, "In service"]]
    log = [["Asset", "Failure date"], ["A", 2000]]
    assert tally(read(workbook(Assets=units, Faults=log), failures="Faults", as_of=2020)) == (1, 1, 0)


@pytest.mark.parametrize(
    ("log", "message"),
    [
        ({"ID": ["x"], "Date": [2000]}, "No id in the log"),
        ({"ID": [2, 4], "Date": [2000, None]}, "line 3 of the log.*\n.*1 failure"),
        ({"ID": [2], "Date": [1970]}, "before the installation"),
        ({"ID": [2, 4], "Date": [2000, 2001], "Work": ["Failure", "Painting"]}, "'Work' marks only some rows"),
        ({"ID": [2, 4], "Date": [2000, 2001], "Order type": ["CM", "PM"]}, "'Order type' marks only some rows"),
        ({"ID": [2], "Opened": [2000], "Shut": [2001]}, "one column of dates"),
    ],
)
def test_bad_logs(log, message):
    with pytest.raises(ValueError, match=message):
        read_register(UNITS, failures=pd.DataFrame(log), as_of=2020)


def test_entry_ages_beside_dates_are_used(read):
    assert read("Installed,Failure year,Entry age\n1980,2001,5\n1990,,0\n", as_of=2020).target["entry"].tolist() == [
        5,
        0,
    ]


def test_units_that_left_before_records_began_are_not_said_to_bias_the_lives(read):
    content = HEADER + GOOD + "Z,1950-01-01,1960-01-01,Failed\n"
    register = read(content, **NOW, observed_since="1961-01-01", skip_bad_rows=True)
    assert "1 bad row(s) were left out. That does not bias the lives." in register.notes
