"""Each column is used, stops the read, or is left alone, by what it holds. Lines of a file are parted by |."""

import numpy as np
import pandas as pd
import pytest

from skrel.io import read_register

NOW = {"as_of": 2020}
DATED = "1980,2001,{}|1981,,{}|1982,,{}|1983,2005,{}|1984,,{}"


def dated(name, *cells):
    return f"Installed,Failure date,{name}|" + DATED.format(*cells)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        # Counts
        ("Time,Status,Freq|1,F,2|2,C,30", {}, (2, 30, 0)),
        ("time,event,n_events|1,1,2|2,0,3", {}, (2, 3, 0)),
        ("Time,Status,Freq|1,F,2|2,C,30", {"covariates": ["Freq"]}, (1, 1, 0)),
        ("Age,Status,Frequency|1,F,50|2,S,60", {}, (1, 1, 0)),
        ("No.,Age,Status|1,5,F|2,6,S|3,7,S|4,8,F", {}, (2, 2, 0)),
        ("Age,Status,Units|1,F,MVA|2,S,kVA", {}, (1, 1, 0)),
        ("Age,Status,Pieces|1,F,3|2,S,5", {}, (3, 5, 0)),
        ("Age,Status,Nombre|1,F,3|2,S,5", {}, (3, 5, 0)),
        ("ID,Age,Status,Freq|a,1,F,1|b,2,S,5", {}, (1, 5, 0)),
        # A status
        ("Hours,Type|1,Failure|2,Suspension|3,Suspension", {}, (1, 2, 0)),
        ("Hours,Status (1=censored)|1,0|2,1|3,1", {}, (1, 2, 0)),
        ("Hours,Status (0 = failed)|1,0|2,1|3,1", {}, (1, 2, 0)),
        ("Hours,Censored (1=yes)|1,0|2,1|3,1", {}, (1, 2, 0)),
        ("Hours,Censored (1=yes 0=no)|1,0|2,1|3,1", {}, (1, 2, 0)),
        ("Hours,Censored (Y/N)|1,N|2,Y|3,Y", {}, (1, 2, 0)),
        ("Hours,Event (1=yes)|1,0|2,1|3,1", {}, (2, 1, 0)),
        ("Hours,Status (1=running 2=failed 3=removed)|1,1|2,2|3,3|4,1", {}, (1, 2, 1)),
        (dated("Asset status", "Failed", "In service", "In service", "Scrapped", "In service"), NOW, (2, 3, 0)),
        (
            dated("Status", "Failed", "Running", "Running", "Scrapped", "Running"),
            NOW | {"retired": "Scrapped"},
            (1, 3, 1),
        ),
        (dated("Zustand", "defekt", "läuft", "läuft", "defekt", "läuft"), NOW, (2, 3, 0)),
        (dated("State", "TX", "OK", "OK", "TX", "CA"), NOW, (2, 3, 0)),
        ("Hours,State,Xyz|1,TX,Failed|2,OK,Censored", {}, (1, 1, 0)),
        ("Hours,Stav|1,porucha|2,provoz", {"failed": "porucha"}, (1, 1, 0)),
        ("Hours,Censored|1,yes|2,no|3,yes", {}, (1, 2, 0)),
        ("Age,Status,Scrapped|1,1,no|2,0,yes|3,0,no", {}, (1, 1, 1)),
        ("Age,Failure date|1,2001-02-03|2,", {}, (1, 1, 0)),
        ("Age,Removal reason|1,Fault|2,|3,Roadworks", {"failed": "Fault"}, (1, 1, 1)),
        ("Hours,Mode|1,Wear|2,Censored|3,|4,S", {"cause": "Mode"}, (2, 2, 0)),
        ("Age,Status,Failure mode|1,Scrapped,Winding|2,Running,|3,Scrapped,", {"cause": "Failure mode"}, (1, 1, 1)),
        # Dates of removal
        (dated("Disposal year", "", 2010, "", "", ""), NOW, (2, 2, 1)),
        (dated("End date", 2002, 2010, "", "", ""), NOW, (2, 2, 1)),
        (dated("Last repair", 1990, 2010, "", "", ""), NOW, (2, 3, 0)),
        (dated("Revision", 1990, 2010, "", 1999, ""), NOW, (2, 3, 0)),
        (dated("Replacement year", "", 2080, 2085, "", ""), NOW, (2, 3, 0)),
        ("Age,Status,Replacement year|12,Failed,|20,In service,2081", {}, (1, 1, 0)),
        # Lists and marks
        ("Hours|120|200+|>310", {}, (1, 2, 0)),
        ("Failure time,Suspension time|12,20|31,50|45,", {}, (3, 2, 0)),
        ("Failed,Survived|120,200|310,500|450,", {}, (3, 2, 0)),
        ("Age at failure,Age at removal|12,20|31,10|45,", {}, (3, 0, 2)),
        ("Hours to failure,Run-outs|12,80|31,95", {}, (2, 2, 0)),
        ("Hours to failure,Hours (not failed)|12,80|31,95|40,", {}, (3, 2, 0)),
        ("Unit,Age at failure,Age|A,12,30|B,,25", {}, (1, 1, 0)),
        ("Age,Running hours|12,90000|20,150000", {}, (2, 0, 0)),
        ("Hours,Maker,kV|1,ABB,11|2,ABB,33|3,GE,11", {}, (3, 0, 0)),
        # Life tables
        ("Age,Failures,Suspensions|10,1,3|20,0,4|30,5,0", {}, (6, 7, 0)),
        ("Age,Failed,Censored|10,1,4|20,0,12|30,1,7", {}, (2, 23, 0)),
        ("Age,Failed,Censored|10,1,0|20,0,1|30,1,1", {}, (2, 2, 0)),
        ("Age,Failed,In service|10,1,30|20,3,20|30,5,10", {}, (9, 60, 0)),
        ("Age,Failed,Surviving|10,1,29|20,3,26|30,5,21", {}, (9, 21, 0)),
        ("Age,Failures,Suspensions|10,2,98|20,3,90|30,1,85|40,4,70", {}, (10, 343, 0)),
        ("Age,At risk,Failures,Survivors|10,100,2,98|20,93,3,90|30,86,1,85|40,74,4,70", {}, (10, 90, 0)),
        ("time,n.risk,n.event,n.censor|1,50,2,3|2,45,5,40", {}, (7, 43, 0)),
        ("Age,Failures,Cumulative|10,2,2|20,3,5|30,4,9", {}, (9, 0, 0)),
        ("Age,Units,Failures|10,20,1|20,50,3|30,40,0", {}, (4, 106, 0)),
        ("From,To,Number at risk,Number failed|0,10,100,2|10,20,90,5", {}, (7, 93, 0)),
        ("Age,Units,Failed|5,100,0|10,80,1", {"n_failed": "Failed"}, (1, 179, 0)),
        ("Age,Units,Failed|5,100,0|10,80,1", {"failed": 1}, (80, 100, 0)),
        ("Age,Units,Failures|5,100,0|10,80,12|15,60,11", {"count": "Units"}, (23, 217, 0)),
        ("Age,Units,Failures|5,100,0|10,80,12|15,60,11", {"at_risk": "Units"}, (23, 77, 0)),
        # Minitab, JMP and Weibull++
        ("Start,End,Frequency|*,1000,2|1000,2000,3|2000,*,40", {}, (5, 40, 0)),
        ("Start Time,End Time,Freq|.,10,2|10,.,7", {}, (2, 7, 0)),
        ("Time,Censor,Freq|10,0,2|20,1,7", {"failed": 0}, (2, 7, 0)),
        ("State F or S,Time to F or S,Subset ID 1|F,10,A|S,20,A", {}, (1, 1, 0)),
        ("Number in State,Last Inspected,State F or S,State End Time|2,0,F,10|9,10,S,10", {}, (2, 9, 0)),
        ("Number,State,State End|in State,F or S,Time (hr)|2,F,10|9,S,20", {}, (2, 9, 0)),
    ],
)
def test_columns_are_used_by_what_they_hold(read, tally, content, options, expected):
    assert tally(read(content.replace("|", "\n"), **options)) == expected


def test_the_ages_of_a_life_table_and_of_two_lists(read):
    table = read("From,To,At risk,Failures,Site\n0,10,100,2,a\n10,20,90,5,b\n")
    assert table.target.tolist() == [(0, 10, 2), (10, np.inf, 8), (10, 20, 5), (20, np.inf, 85)]
    assert table.covariates.Site.tolist() == ["a", "a", "b", "b"]
    assert read("Failures,Suspensions\n12,20\n31,\n").target.tolist() == [(True, 12), (True, 31), (False, 20)]
    assert read("Last Inspected,State End Time\n0,100\n100,200\n").target.tolist() == [(0, 100), (100, 200)]


@pytest.mark.parametrize(
    ("content", "options", "column", "option"),
    [
        (dated("Zustand", "defekt", "läuft", "weg", "defekt", "läuft"), NOW, "Zustand", "event="),
        (dated("Ausbau", "", 2010, "", "", ""), NOW, "Ausbau", "removed="),
        (dated("Circuit removed", "", 2010, "", "", ""), NOW, "Circuit removed", "removed="),
        ("Age,Status,Fate|1,0,Retired|2,0,Running|3,1,Failed", {}, "Fate", "event="),
        ("Age,Status,Reason|1,Scrapped,Failure|2,Running,|3,Scrapped,Planned", {}, "Reason", "event="),
        ("Age,Status,Failure mode|1,Scrapped,Winding|2,Running,|3,Failed,Tank", {}, "Failure mode", "cause="),
        ("Age,Status,Kusy|1,F,1|2,S,30|3,F,1|4,S,45", {}, "Kusy", "count="),
        ("Age,Status,Lot size|1,F,3|2,S,6", {}, "Lot size", "count="),
        ("Hours,Test result|1,Fail|2,Pass|3,Fail", {}, "Test result", "event="),
        ("Hours,Zensiert|1,20|2,50|3,", {}, "Zensiert", "survivor_time="),
        ("Hours,Type|10,F|15,F|30,S", {}, "Type", "event="),
        ("Cycles,Type|10,Bruch|15,Bruch|30,Durchläufer|30,Durchläufer", {}, "Type", "event="),
        ("Hours,Datum poruchy|10,2015-01-13|20,", {}, "Datum poruchy", "ended="),
        ("Hours to failure,Hours so far|12,80|31,95", {}, "Hours so far", "survivor_time="),
        ("Age,Failures,Pulled|10,2,4|20,3,2|30,8,1", {}, "Pulled", "at_risk="),
        ("Age,Failures,Lost|10,1,0|20,0,3|30,1,2", {}, "Lost", "n_survived="),
        ("Serial,Hours,Status,N|a,12,F,1500|b,50,S,3000", {}, "N", "count="),
        ("Specimen,Cycles,Status,Frequency|a,12,F,10|b,50,S,30", {}, "Frequency", "count="),
        ("Age,Status,Kusy|" + "|".join(f"{age},F,3|{age},S,2" for age in range(1, 6)), {}, "Kusy", "count="),
        ("Age,Failures,Bestand|10,1,30|20,3,20", {}, "Bestand", "count="),
    ],
)
def test_a_column_in_doubt_stops_the_read_until_it_is_settled(read, content, options, column, option):
    content = content.replace("|", "\n")
    with pytest.raises(ValueError, match=f"(?=.*'{column}')(?=.*{option})(?=.*covariates=)"):
        read(content, **options)
    assert list(read(content, **options, covariates=[column]).covariates) == [column]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Age,Units,Failed|5,100,0|10,80,1", {}, "'Failed'.*failed=.*n_failed="),
        ("Age,Units,Failures|5,100,0|10,80,12|15,60,11", {}, "count=.*at_risk="),
        ("Age,Failures,Survivors|10,2,98|20,3,90|30,1,85|40,4,70", {}, "n_survived=.*at_risk="),
        ("Hours,Status (1=in service)|1,0|2,1", {}, "unknown status.*failed="),
        ("Installed,Age,Status|2001,10,F|2003,17,S", NOW | {"skip_bad_rows": True}, "give no as-of date"),
        ("Mileage,Failures,Suspensions|1000,1,3|2000,2,4", {}, "'Mileage'.*time="),
        ("Failure time,Suspension time|n/a,20|31,50", {}, "two lists, but one has a gap"),
        ("Time,Censor|10,0|20,1", {}, "'Censor'.*failed="),
        ("start,stop,event|0,5,1|2,7,0", {}, "lower=.*entry="),
        ("Installed,Age,Failure date,Status|1980,40,2001,Failed|1982,38,,Running", {}, "'Age'.*line 2.*as_of="),
        ("Baujahr,Age,Failure date,Status|1980,40,2001,F|1982,38,,S|1970,50,1999,F", {}, "'Age'.*'Baujahr'"),
        ("Installed,Age,Status|1980,40,F|1970,50,F|1990,30,F|2000,20,S", {}, "'Age'.*lines 2, 3, 4"),
        ("Age,Status,Cause|1,F,Tank|2,S,|3,F,Core", {"by": "Cause"}, "without its survivors.*cause="),
        ("Age,Status,Mode|1,F,Tank|2,S,ok so far|3,F,Core", {"by": "Mode"}, "without its survivors"),
    ],
)
def test_what_can_be_read_in_two_ways_is_refused(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content.replace("|", "\n"), **options)


def simulated_register(seed, size):
    rng = np.random.default_rng(seed)
    installed = rng.integers(1960, 2000, size)
    fate = rng.choice(3, size, p=[0.3, 0.6, 0.1])
    end = np.where(fate == 1, np.nan, installed + rng.integers(1, 20, size))
    return rng, fate, pd.DataFrame({"Installed": installed, "Stop": end})


@pytest.mark.parametrize("name", ["Tila", "Category"])
def test_a_status_in_any_language_shows_itself_by_following_the_dates(tally, name):
    _, fate, frame = simulated_register(0, 300)
    frame[name] = np.array(["rikki", "käytössä", "purettu"])[fate]
    with pytest.raises(ValueError, match=f"'{name}' may hold a status"):
        read_register(frame, ended="Stop", **NOW)
    assert tally(read_register(frame, ended="Stop", failed="rikki", **NOW)) == tuple(np.bincount(fate))


@pytest.mark.parametrize("seed", range(20))
def test_ordinary_covariates_never_stop_a_read_and_are_listed(tally, seed):
    size = (12, 200)[seed % 2]
    rng, fate, frame = simulated_register(seed, size)
    frame["Failure year"] = frame.pop("Stop")
    covariates = {
        "Maker": rng.choice(["ABB", "GE", "Total"], size),
        "Rating (MVA)": rng.choice([1, 10, 40], size),
        "Load": rng.random(size),
        "Number of phases": rng.choice([1, 3], size),
        "Insulation class": rng.choice(["F", "H"], size),
        "State": rng.choice(["TX", "OK"], size),
        "Last inspection": np.where(rng.random(size) < 0.5, 2019, np.nan),
        "Outdoor": rng.choice(["yes", "no"], size),
    }
    register = read_register(frame.assign(**covariates), **NOW)
    assert tally(register) == (np.sum(fate != 1), np.sum(fate == 1), 0)
    assert all(repr(name) in register.notes[-1] for name in covariates)


@pytest.mark.parametrize(
    ("name", "unit"),
    [
        ("Thousands of Cycles", "thousands of cycles"),
        ("kilocycles", "thousands of cycles"),
        ("Hours (x1000)", "thousands of hours"),
        ("Cycles (M)", "millions of cycles"),
        ("Cycles x 10^4", None),
        ("Life (hours at 1000 V)", "hours"),
    ],
)
def test_a_multiple_of_a_unit_is_not_that_unit(read, name, unit):
    assert read(f"{name},Status\n5,F\n", time=name).time_unit == unit


def test_units_on_another_sheet(read, workbook, tally):
    failed = [["Unit", "Hours"], ["A", 10], ["B", 20]]
    others = [["Gerät", "Laufzeit"], ["C", 30], ["D", 40]]
    for sheets, options in [
        ({"Data": failed, "Sheet2": others}, {}),
        ({"Failed": failed, "In_service": failed}, {"sheet": "Failed"}),
        ({"One": [["Unit", "Time to failure"], *failed[1:]], "Two": failed}, {"sheet": "One"}),
        ({"Failed": failed, "In_service": failed}, {"sheet": "In service"}),
    ]:
        with pytest.raises(ValueError, match="sheet.*all_failed="):
            read(workbook(**sheets), **options)
    assert tally(read(workbook(Data=failed, Sheet2=others), all_failed=True)) == (2, 0, 0)
    register = read(workbook(Test_1=failed, Test_2=failed), sheet="Test 1")
    assert tally(register) == (2, 0, 0) and "'Test 2'" in register.notes[-1]


def test_a_key_in_the_header_that_is_not_understood_is_noted(read):
    assert "was not understood" in read("Hours,Status (1=defekt)\n1,0\n2,1\n").notes[0]


@pytest.mark.parametrize("rows", [2, 3])
def test_a_short_running_balance_is_not_counted_twice(read, tally, rows):
    lines = ["5,2,98,100", "10,3,87,90", "15,1,79,80"][:rows]
    failures = 5 if rows == 2 else 6
    assert tally(read("\n".join(["Age,Failures,Survivors,At risk", *lines]))) == (failures, 100 - failures, 0)
    without_risk = [line.rpartition(",")[0] for line in lines]
    with pytest.raises(ValueError, match="'Survivors' falls with age"):
        read("\n".join(["Age,Failures,Survivors", *without_risk]))
