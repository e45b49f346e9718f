"""The rules that hold for every register, each tried on simulated fleets whose lives are known."""

import itertools
from dataclasses import dataclass, fields

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skrel.exceptions import InputError
from skrel.io import read_register
from skrel.io._checks import unused_columns
from skrel.io._options import ROLES, Options
from skrel.io._roles import contents, rules

AS_OF = np.datetime64("2020-06-15")
SEEDS = range(4)
LAYOUTS = ("ages", "intervals", "dates", "life table")


@dataclass
class Fleet:
    rng: np.random.Generator
    ids: np.ndarray
    installed: np.ndarray
    days: np.ndarray
    failed: np.ndarray

    @classmethod
    def of(cls, seed, size=30):
        rng = np.random.default_rng(seed)
        ages_now = rng.choice(np.arange(4000, 15000), size, replace=False)
        failed = rng.permutation(size) < size // 3
        days = np.where(failed, (ages_now * rng.uniform(0.3, 0.9, size)).astype(int), ages_now)
        return cls(rng, np.char.add("T", np.arange(size).astype(str)), AS_OF - ages_now, days, failed)

    @property
    def ages(self):
        return self.days / 365.25

    def dates(self, days, rows=True):
        return np.where(rows, (self.installed + days).astype(str), "")

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def register(self, layout):
        """A frame with its columns in any order, and the options that it needs."""
        words = self.one_of(("Failed", "In service"), ("F", "S"), (1, 0), ("Failure", "Right"))
        columns = {
            "ages": {"Age": self.ages, "Status": np.where(self.failed, *words)},
            "intervals": {"Lower": self.ages, "Upper": np.where(self.failed, self.ages + 1, np.nan)},
            "dates": {"Installed": self.dates(0), "Failure date": self.dates(self.days, self.failed)},
            "life table": {"Age": self.ages, "Failures": 2 * self.failed, "Suspensions": 3 * ~self.failed},
        }[layout]
        labels = {"Unit": self.ids, "Maker": self.rng.choice(["ABB", "GE"], len(self.ids))}
        frame = pd.DataFrame(columns | labels)
        return frame[self.rng.permutation(frame.columns)], {"as_of": str(AS_OF)} if layout == "dates" else {}

    def assert_is_read_in(self, register):
        target = register.target
        assert register.in_service.tolist() == (~self.failed).tolist()
        assert_allclose(target["time" if "time" in target.dtype.names else "lower"], self.ages)


def refusal(frame, **options):
    with pytest.raises(InputError) as caught:
        read_register(frame, **options)
    return caught.value


def advice(error):
    """The options that an error offers with their values."""
    return [(term.name, term.value) for term in error.remedy.terms if term.value is not None]


def reading(register):
    groups = None if register.groups is None else register.groups.tolist()
    return repr((register.target.tolist(), register.in_service.tolist(), register.ids.tolist(), groups))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_option_changes_the_reading_or_is_refused(layout):
    fleet = Fleet.of(LAYOUTS.index(layout))
    frame, needed = fleet.register(layout)
    some = fleet.rng.random(len(frame)) < 0.5
    numbers = fleet.rng.integers(4, 9, len(frame))
    values = dict.fromkeys(["installed", "ended", "removed"], fleet.dates(fleet.days // 2, some))
    values |= {"event": np.where(some, "Failed", "Running"), "cause": np.where(some, "Tank", "Core")}
    values |= {"id": fleet.ids[::-1], "inspected": fleet.dates(500) if layout == "dates" else numbers / 9}
    tries = {role: ({"Rating": values.get(role, numbers)}, {role: "Rating"}) for role in ROLES}
    log = pd.DataFrame({"Unit": fleet.ids[:9], "Age at failure": 1.5})
    others = {
        "by": ["Maker", "Unit"],
        "where": {"Maker": "GE"},
        "ignore": "Unit",
        "failures": log,
        "failed": "Broken",
        "retired": "Sold",
        "all_failed": True,
        "inspected_once": True,
        "as_of": "2010-01-01",
        "observed_since": "1985-01-01",
    }
    tries |= {name: ({}, {name: value}) for name, value in others.items()}
    # These say how to open a file or read a cell, or act on bad rows and covariates, and have tests of their own.
    elsewhere = {"path", "sheet", "header", "encoding", "delimiter", "decimal", "date_order", "skip_bad_rows"}
    assert {*tries, *elsewhere, "covariates"} == {field.name for field in fields(Options)}
    plain = reading(read_register(frame, **needed))
    dropped = []
    for name, (columns, options) in tries.items():
        try:
            if reading(read_register(frame.assign(**columns), **needed | options)) == plain:
                dropped.append(name)
        except InputError:
            continue
    assert dropped == ["all_failed"] * (layout == "dates")  # it says that every end is a failure, which is so


@pytest.mark.parametrize(("layout", "seed"), itertools.product(LAYOUTS, range(2)))
def test_every_row_is_a_unit_or_is_skipped_with_a_reason(layout, seed):
    fleet = Fleet.of(seed, 60)
    frame, needed = fleet.register(layout)
    frame = frame.astype(object)
    numeric = [name for name in frame if name not in ("Unit", "Maker", "Failures", "Suspensions")]
    spoilt = fleet.rng.choice(len(frame), 8, replace=False)
    for row in spoilt:
        frame.loc[row, fleet.one_of(*numeric)] = fleet.one_of("what?", -4)
    if layout == "life table":
        frame.loc[spoilt[:3], ["Age", "Failures", "Suspensions"]] = [5, 0, 0]
    register = read_register(frame, **needed, where={"Maker": "GE"}, skip_bad_rows=True)
    lost = np.isin(frame.index, spoilt) | (frame.Maker != "GE")
    assert register.skipped.line.tolist() == (frame.index[lost] + 2).tolist()
    assert register.ids.tolist() == fleet.ids[~lost].tolist()
    assert all(register.skipped.reason) and register.skipped.reason.nunique() > 1


@pytest.mark.parametrize("seed", SEEDS)
def test_every_row_of_a_log_is_in_a_history_or_is_skipped_and_takes_no_unit_with_it(seed):
    fleet = Fleet.of(seed)
    units = pd.DataFrame({"Unit": fleet.ids, "Installed": fleet.dates(0)})
    kinds = {"first": fleet.days, "later": fleet.days + 99, "early": -50, "stranger": 9, "upkeep": 7}
    parts = [units[["Unit"]].assign(Date=fleet.dates(days), Kind=kind) for kind, days in kinds.items()]
    log = pd.concat(
        [part[fleet.failed] for part in parts[:2]] + [part.sample(4, random_state=seed) for part in parts[2:]]
    )
    log = log.sample(frac=1, random_state=seed, ignore_index=True)
    log.loc[log.Kind == "stranger", "Unit"] = "X"
    log["Work"] = np.where(log.Kind == "upkeep", "Painting", "Failure")
    options = {"failures": log.drop(columns="Kind"), "as_of": str(AS_OF)}
    assert "where=" in refusal(units, **options).remedy
    register = read_register(units, **options, where={"Work": "failure"}, skip_bad_rows=True)
    fleet.assert_is_read_in(register)
    assert register.skipped.line.tolist() == (log.index[~log.Kind.isin(["first", "later"])] + 2).tolist()
    assert register.skipped.in_log.all() and register.skipped.reason.nunique() == 3


def spells(fleet, name):
    rows = []
    for unit, age, failed in zip(fleet.ids, fleet.ages, fleet.failed):
        cuts = [0.5, *np.sort(fleet.rng.uniform(1, age, fleet.rng.integers(3))), age]
        rows += [(unit, start, stop, int(failed and stop == age)) for start, stop in itertools.pairwise(cuts)]
    return pd.DataFrame(rows, columns=[name, "Entry age", "Age", "Status"]).sample(frac=1, random_state=0)


@pytest.mark.parametrize(("seed", "name"), enumerate(["Unit", "Asset ID", "Engine Number", "Gerät"]))
def test_spells_are_one_unit(seed, name):
    fleet = Fleet.of(seed)
    frame = spells(fleet, name)
    options = dict(advice(refusal(frame))[:1]) if name == "Gerät" else {}
    register = read_register(frame, **options)
    expected = zip(fleet.ids, zip(fleet.failed, fleet.ages, itertools.repeat(0.5)))
    assert dict(zip(register.ids, register.target.tolist())) == dict(expected)
    assert register.in_service.sum() == np.sum(~fleet.failed) and register.skipped.empty


def test_spells_that_cannot_be_joined(tally):
    frame = pd.DataFrame({"Unit": list("AABC"), "Entry": [0, 5, 0, 0], "Age": [5, 9, 4, 3], "Site": list("xyxx")})
    frame["Status"] = ["Running", "Running", "Running", "Failed"]
    assert "'Site' changes within" in refusal(frame, by="Site").cause
    assert "repeats a unit" in refusal(frame.assign(Entry=[0, 6, 0, 0])).cause
    register = read_register(frame.assign(Status=["Running", "?", "Running", "Failed"]), skip_bad_rows=True)
    assert tally(register) == (1, 1, 0) and register.skipped.line.tolist() == [2, 3]


@pytest.mark.parametrize(("seed", "name"), enumerate(["ID", "Serial no", "Pump", "Station Number", "Gerät", "Unit"]))
def test_repeated_failures_are_never_independent_lives(seed, name):
    fleet = Fleet.of(seed)
    ends = pd.DataFrame({name: fleet.ids, "Age": fleet.ages, "Status": 0})
    repairs = ends.sample(12, replace=True, random_state=seed).assign(Status=1)
    repairs["Age"] *= fleet.rng.random(12)
    frame = pd.concat([ends, repairs]).sample(frac=1, random_state=seed)
    options = {"skip_bad_rows": True}
    if name == "Serial no":  # each record has an id too
        frame.insert(0, "ID", np.char.add("R", np.arange(len(frame)).astype(str)))
    if name == "Unit":  # dates that all count from one installation
        frame["Installed"] = 1980
        frame["Failure year"] = np.where(frame.pop("Status"), 1981 + frame.pop("Age").astype(int), np.nan)
        options["as_of"] = 2025
    error = refusal(frame, **options)
    assert "repairs=" in error.remedy and advice(error) == [("ignore", name)]
    assert len(read_register(frame, **options, ignore=name).target) == len(frame)


@pytest.mark.parametrize(
    "columns",
    [
        {"Installed": [1980, 2001, 1990]},
        {"Serial number": ["x7", "k2", "b9"]},
        {"Count": [1, 30, 1]},
        {"Unit": ["hours"] * 3},
        {"Unit": ["unknown", "unknown", "B"]},
    ],
)
def test_rows_that_only_share_a_label_stay_separate(columns):
    frame = pd.DataFrame({"Unit": list("AAB"), "Age": [20, 21, 32], "Status": list("FSS")} | columns)
    assert len(read_register(frame).target) == 3


@pytest.mark.parametrize("seed", SEEDS)
def test_the_textbooks_words_are_read(seed):
    fleet = Fleet.of(seed)
    kind = fleet.rng.permutation(len(fleet.ids)) % 4
    words = [
        ["Exact", "Left", "Interval", "Right"],
        ["Failed", "left-censored", "interval-censored", "Suspended"],
        ["Failure", "Left", "Interval", "Suspended"],
    ][seed % 3]
    entry = fleet.ages / 4 * (kind != 1)
    lower = np.where(kind == 1, 0, fleet.ages)
    upper = np.choose(kind, [fleet.ages, fleet.ages, fleet.ages + 1, np.inf])
    doubled = seed % 2  # some programs write a censored unit's one age in both columns
    frame = pd.DataFrame({
        "Hours Lower": fleet.ages if doubled else lower,
        "Hours Upper": np.where(kind == 3, fleet.ages if doubled else np.nan, upper),
        fleet.one_of("Censoring Indicator", "Status", "Censor type"): np.array(words)[kind],
        "Truncation Hours": entry,
        "Truncation Indicator": np.where(entry > 0, "Left", "Exact"),
    })  # fmt: skip
    assert_allclose(read_register(frame).target.tolist(), np.c_[lower, upper, entry])
    one_age = frame.drop(columns="Hours Upper").assign(Hours=fleet.ages).drop(columns="Hours Lower")
    assert_allclose(read_register(one_age[kind != 2]).target.tolist(), np.c_[lower, upper, entry][kind != 2])
    assert "inspected=" in refusal(one_age).remedy
    assert "right truncation" in refusal(frame.assign(**{"Truncation Indicator": "Right"})).cause


def misleading(fleet, case):
    """A frame that would be read wrongly without its last column; its options; and the role of that column."""
    ages = {"Hours": fleet.ages}
    status = {"Status": np.where(fleet.failed, "Failed", "Running")}
    ends = {"Start": fleet.dates(0), "Stop": fleet.dates(fleet.days)}
    dated = {"Installed": fleet.dates(0), "Failure date": fleet.dates(fleet.days, fleet.failed)}
    named = {"installed": "Start", "ended": "Stop", "as_of": str(AS_OF)}
    kind = np.where(fleet.failed, "Tank", fleet.one_of("", "None", "Censored"))
    vague = {"Installed": fleet.dates(0), **status, "STATUS_DATE": fleet.dates(fleet.days + 400, fleet.failed)}
    columns, options, role = {
        "kind": ({**ages, fleet.one_of("Failure mode", "Fault type", "Cause"): kind}, {}, "cause"),
        "kind beside dates": ({**ends, fleet.one_of("FAILURETYPE", "Failure code"): kind}, named, "cause"),
        "second date": ({**vague, "INCIDENT_DATE": dated["Failure date"]}, {"as_of": str(AS_OF)}, "ended"),
        "second age": ({"Age": 60 - fleet.ages, **status, "Survival time": fleet.ages}, {}, "time"),
    }[case]
    return pd.DataFrame(columns), options, role


@pytest.mark.parametrize(
    ("case", "seed"), itertools.product(["kind", "kind beside dates", "second date", "second age"], range(2))
)
def test_following_the_advice_gives_the_right_reading(case, seed):
    fleet = Fleet.of(seed)
    frame, options, role = misleading(fleet, case)
    error = refusal(frame, **options)
    assert (role, frame.columns[-1]) in advice(error)
    fleet.assert_is_read_in(read_register(frame, **options, **{role: dict(advice(error))[role]}))


@pytest.mark.parametrize(
    ("seed", "name"), enumerate(["Last seen", "LAST_OBSERVED", "Censoring date", "Observed until"])
)
def test_survivors_count_only_until_they_were_last_seen(seed, name):
    fleet = Fleet.of(seed)
    lost = ~fleet.failed & (fleet.rng.random(len(fleet.ids)) < 0.5)
    frame, options = fleet.register("dates")
    frame[name] = fleet.dates(fleet.days)
    fleet.assert_is_read_in(read_register(frame, **options))  # while it agrees, it is no question
    frame[name] = fleet.dates(fleet.days - 900 * lost)
    register = read_register(frame, **options, **dict(advice(refusal(frame, **options))[:1]))
    assert_allclose(register.target["time"] * 365.25, fleet.days - 900 * lost)
    assert register.retired.tolist() == lost.tolist()


@pytest.mark.parametrize("layout", LAYOUTS[:2])
@pytest.mark.parametrize("name", ["Left truncated", "Age at start of observation", "Start age", "Censor"])
def test_a_column_that_speaks_of_truncation_or_censoring_is_used_or_refused(layout, name):
    fleet = Fleet.of(len(name))
    frame, _ = fleet.register(layout)
    frame[name] = fleet.rng.integers(0, 2, len(frame)) * (1 if name in ("Left truncated", "Censor") else 1.5)
    assert ("ignore", [name]) in advice(refusal(frame))
    fleet.assert_is_read_in(read_register(frame, ignore=name))


RIVALS = {
    "time": ("ages", "Age", "Service life"),
    "event": ("ages", "Status", "Outcome"),
    "installed": ("dates", "Installed", "Commissioned"),
    "ended": ("dates", "Failure date", "Date failed"),
    "lower": ("intervals", "Lower", "Interval start"),
}


@pytest.mark.parametrize("role", RIVALS)
def test_two_columns_for_one_role_are_a_question(role):
    layout, own, rival = RIVALS[role]
    fleet = Fleet.of(len(role))
    frame, needed = fleet.register(layout)
    frame.insert(fleet.rng.integers(len(frame.columns)), rival, frame[own].to_numpy()[::-1])
    error = refusal(frame, **needed)
    assert repr(own) in error.cause and repr(rival) in error.cause and f"{role}=" in error.remedy
    fleet.assert_is_read_in(read_register(frame, **needed, **{role: own}, ignore=rival))


@pytest.mark.parametrize("name", ["Device Number", "Specimen No", "Cycle number"])
def test_a_number_of_something_is_no_count(name):
    fleet = Fleet.of(0)
    frame, _ = fleet.register("ages")
    assert "count" not in read_register(frame.assign(**{name: np.arange(30) % 3 + 1})).target.dtype.names


@pytest.mark.parametrize("seed", SEEDS)
def test_one_error_has_every_question_and_one_round_settles_them(seed):
    fleet = Fleet.of(seed)
    frame, _ = fleet.register("dates")
    survivors = ~fleet.failed & (fleet.rng.random((40, 30)) < 0.5)
    extras = {f"Datum {place}": fleet.dates(300 + place, rows) for place, rows in enumerate(survivors)}
    frame = pd.concat([frame, pd.DataFrame(extras | {"Left truncated": "yes"})], axis=1)
    frame = pd.concat([frame, frame[:1].assign(Unit="bad", Installed="never")])
    error = refusal(frame)
    assert len(error.cause.splitlines()) < 8 and "as_of=" in error.remedy
    ignored = [name for option, names in advice(error) if option == "ignore" for name in names]
    assert ("skip_bad_rows", True) in advice(error) and len(ignored) > 40
    fleet.assert_is_read_in(read_register(frame, as_of=str(AS_OF), ignore=ignored, skip_bad_rows=True))


@pytest.mark.parametrize("names", [("inspected", "failed"), ("Number inspected", "Number failed")])
def test_single_inspections_are_offered_and_read(names):
    frame = pd.DataFrame(zip([5, 10, 20], [41, 50, 30], [0, 4, 7]), columns=["hours", *names])
    expected = [(5, np.inf, 41), (0, 10, 4), (10, np.inf, 46), (0, 20, 7), (20, np.inf, 23)]
    for options in ({}, {"n_failed": names[1]}, {"n_failed": names[1], "count": names[0]}):
        assert ("inspected_once", True) in advice(refusal(frame, **options))
        assert read_register(frame, **options, inspected_once=True).target.tolist() == expected


def test_single_inspections_of_single_units():
    frame = pd.DataFrame({"Age at inspection": [5, 9], "Failed": ["no", "yes"]})
    assert read_register(frame, inspected_once=True).target.tolist() == [(5, np.inf), (0, 9)]
    frame = pd.DataFrame({"Installed": ["2000-01-01"] * 2, "Failure date": ["2004-01-01", ""]})
    assert read_register(frame, inspected_once=True, as_of="2008-01-01").target.tolist() == [(0, 4), (8, np.inf)]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_order_of_the_tables_does_not_matter(layout, monkeypatch):
    frame, needed = Fleet.of(1).register(layout)
    expected = reading(read_register(frame, **needed))
    for module, name in ((rules, "RULES"), (contents, "SIGNS"), (unused_columns, "CHECKS")):
        monkeypatch.setattr(module, name, getattr(module, name)[::-1])
    assert reading(read_register(frame[frame.columns[::-1]], **needed)) == expected


def test_no_name_can_show_two_signs_of_different_meaning():
    for first, second in itertools.combinations(contents.SIGNS, 2):
        if first.holds == second.holds and first.meaning != second.meaning:
            barred = {*first.but_not.split(", "), *second.but_not.split(", ")}
            assert barred >= set(first.says.split(", ")) or barred >= set(second.says.split(", ")), (first, second)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_choosing_rows_and_ignoring_columns_is_as_if_the_file_lacked_them(layout):
    fleet = Fleet.of(2)
    frame, needed = fleet.register(layout)
    frame["Site"] = fleet.rng.choice(["N", "S", "E", ""], len(frame))
    frame["kV"] = fleet.rng.choice([11.0, 33.0], len(frame))
    plain = read_register(frame[frame.Site.isin(["N", ""]) & (frame.kV == 11)], **needed, by=["Maker", "Site"])
    where = {"Site": ["n", None], "kV": "11"}
    register = read_register(frame.assign(Scrapped=1), **needed, by=["Maker", "Site"], where=where, ignore="Scrapped")
    assert reading(register) == reading(plain) and set(register.groups) <= {"ABB / N", "ABB / ", "GE / N", "GE / "}
    assert [register.columns[name] for name in ("Scrapped", "kV", "Site", "Unit")] == ["ignore", "where", "by", "id"]
    assert "Scrapped" not in register.covariates


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"Maker": ["GE", "Siemens"]}}, "No row has 'siemens'.*'abb', 'ge'"),
        ({"where": {"Maker": []}}, "No row has"),
        ({"where": "Maker"}, "must map"),
        ({"where": {"Make": "GE"}, "ignore": "Colour", "by": "Site"}, "(?s)'Site'.*'Colour'.*'Make'"),
        ({"time": "Age", "ignore": "Age"}, "'Age' is in time= and ignore="),
        ({"failed": "Failed", "retired": "failed"}, "retired= cannot be used"),
    ],
)
def test_options_that_cannot_be_followed(options, message):
    frame = pd.DataFrame({"Age": [3, 4], "Status": ["Failed", "Running"], "Maker": ["ABB", "GE"]})
    with pytest.raises(InputError, match=message):
        read_register(frame, **options)


def test_an_unknown_status_is_skipped_beside_a_log(tally):
    units = pd.DataFrame({"ID": list("abc"), "Installed": 1990, "Status": ["In service", "Spare", "In service"]})
    log = pd.DataFrame({"ID": ["a"], "Failure date": [2001]})
    register = read_register(units, failures=log, as_of=2020, skip_bad_rows=True)
    assert tally(register) == (1, 1, 0) and register.skipped.line.tolist() == [3]


def test_two_lists_with_their_own_counts():
    frame = pd.DataFrame({"Failure age": [12, 34], "Failed units": [2, 1], "Survivor age": [30, None]})
    target = read_register(frame.assign(**{"Surviving units": [5, None]})).target
    assert target.tolist() == [(True, 12, 2), (False, 30, 5), (True, 34, 1)]


def test_a_sheet_s_title_does_not_outrank_the_column_of_failure_dates(read, workbook, tally):
    running = [["Installed", "Out"], [1990, None], [1991, None]]
    content = workbook(In_service=running, Retired=[running[0], [1980, 2001]])
    assert tally(read(content, sheet=["In service", "Retired"], ended="Out", as_of=2020)) == (1, 2, 0)


def test_a_log_s_rows_of_units_that_were_not_chosen_are_no_strangers():
    units = pd.DataFrame({"ID": list("ab"), "Installed": 1990, "Maker": ["ABB", "GE"]})
    options = {"as_of": 2020, "where": {"Maker": "GE"}}
    register = read_register(units, failures=pd.DataFrame({"ID": ["a"], "Date": [2001]}), **options)
    assert register.skipped.reason.tolist() == ["The row was not chosen"] * 2
    assert not any("unknown id" in note for note in register.notes)
    assert "No id in the log" in refusal(units, failures=pd.DataFrame({"ID": ["x"], "Date": [2001]}), **options).cause


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Installed,Stop|2001,2009-01-01" + "|2002,2020-04-15" * 3, {"ended": "Stop"}, "3 units end on the last day"),
        ("Hours,Censoring|1,Left|2,Interval|3,Right", {"failed": "Interval"}, "'left' marks failures"),
        ("Hours,Status,Last inspected|10,F,5|20,S,20", {}, "inspected='Last inspected'"),
        ("Hours,Status,Count,Freq|10,F,1,2|20,S,3,9", {}, "count='Freq' in place of 'Count'"),
        ("Installed,Date of energisation,Failure year|1980,1990,2001", {}, "installed='Date of energisation'"),
        ("Age,Failed,Survived,Units|5,1,3,4|9,2,2,7", {"count": "Units"}, "'Units' does not agree.*line 3"),
    ],
)
def test_what_would_be_dropped_in_silence_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content.replace("|", "\n"), **options)
