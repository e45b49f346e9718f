"""`skrel read`, its tidy file, and the rule that every flag is used or refused. All registers are made up."""

import csv
import json
import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from skrel import make_interval_target, make_target
from skrel._cli import arguments
from skrel._cli.main import main
from skrel.exceptions import InputError
from skrel.io import Register, read_register

FLEET = """Unit,Installed,Failure date,Removal date,Qty,Maker,Site,Mode,Note
T1,1980-03-14,2001-11-02,,1,A,N,Tank,x
T2,1988,,,30,A,S,,x
=T3,1969-09-23,,2015-06-30,2,B,N,,y
T4,1981-02,1981,,1,B,N,Core,y
T5,1992-12-11,,,4,B,S,,x
"""
OPTIONS = ["--as-of", "2020", "--count", "Qty", "--cause", "Mode", "--id", "Unit"]


@pytest.fixture
def fleet(tmp_path):
    (tmp_path / "fleet.csv").write_text(FLEET)
    return str(tmp_path / "fleet.csv")


@pytest.fixture
def run(capsys):
    def run(*words):
        assert main([*map(str, words), "--json"]) == 0, capsys.readouterr().err
        return json.loads(capsys.readouterr().out)

    return run


def assert_same(read_back, register):
    assert read_back.target.dtype == register.target.dtype and read_back.time_unit == register.time_unit
    for name in ("target", "ids", "in_service", "groups", "ages", "age_now"):
        assert np.asarray(getattr(read_back, name)).tolist() == np.asarray(getattr(register, name)).tolist(), name


def test_a_reading_has_the_roles_the_counts_and_the_first_rows(fleet, run):
    result = run("read", fleet, *OPTIONS, "--by", "Maker", "--ignore", "Note")
    roles = ["id", "installed", "ended", "removed", "count", "by", None, "cause", "ignore"]
    assert list(result["columns"].values()) == roles
    counts = [
        [part[f"n_{state}"] for state in ("units", "failed", "running", "retired")]
        for part in (result, *result["groups"])
    ]
    assert counts == [[38, 2, 34, 2], [31, 1, 30, 0], [7, 1, 4, 2]]
    age = pytest.approx(32.5, abs=0.002)
    assert list(result["rows"][1].values()) == ["T2", age, None, "In service", 30, None, "A", age]


def test_rows_are_chosen_and_groups_crossed(fleet, run):
    where = ["--where", "Maker=B", "--where", "Site=N", "--where", "Site=S"]
    result = run("read", fleet, *OPTIONS, *where, "--by", "Maker", "--by", "Site")
    assert {group["name"]: group["n_units"] for group in result["groups"]} == {"B / N": 3, "B / S": 4}
    assert [row["line"] for row in result["skipped"]] == [2, 3]


def test_an_analysis_says_which_rows_and_columns_it_is_without(fleet, capsys):
    assert main(["fit", fleet, *OPTIONS, "--where", "Maker=A", "--ignore", "Note", "--shape", "2", "--by", "Site"]) == 0
    reading, finding = capsys.readouterr().out.split("Finding")
    assert "ignore: 'Note'" in reading and "Left out line" not in reading
    assert "Only the rows with Maker = A" in finding and "row(s) of the file were left out" not in finding


def test_sheets_are_stacked_and_their_bad_rows_told_apart(tmp_path, capsys):
    with pd.ExcelWriter(path := tmp_path / "r.xlsx") as book:
        for sheet, ages in {"North": [3, 5, 9], "South": [4, "old", 8]}.items():
            pd.DataFrame({"Age": ages, "Status": ["Failed", "Failed", "Running"]}).to_excel(
                book, sheet_name=sheet, index=False
            )
    for command in ("read", "fit"):
        assert main([command, str(path), "--sheet", "North", "--sheet", "South", "--skip-bad-rows"]) == 0
        assert " 3 of 'South'" in capsys.readouterr().out


def test_what_may_be_more_units_reaches_the_finding(tmp_path, capsys):
    def finding(*words):
        assert main(["fit", *map(str, words), "--shape", "2"]) == 0
        return " ".join(capsys.readouterr().out.split("Finding")[1].split())

    with pd.ExcelWriter(path := tmp_path / "r.xlsx") as book:
        for sheet, ages in {"North": [3, 5, 9], "South": [4, 6, 8]}.items():
            frame = pd.DataFrame({"Age": ages, "Status": ["Failed", "Failed", "Running"]})
            frame.to_excel(book, sheet_name=sheet, index=False)
    assert "--sheet North --sheet South" in finding(path, "--sheet", "North")
    assert "more units than were read" in finding(path, "--sheet", "North")
    assert "South" not in finding(path, "--sheet", "North", "--ignore", "South")
    (path := tmp_path / "r.csv").write_text('Age,Status,Note\n3,Failed,"a\n4,Failed,b\nc"\n5,Failed,\n9,Running,\n')
    assert "lines 3, 4 looks like rows" in finding(path)


def test_single_inspections(tmp_path, run):
    (path := tmp_path / "r.csv").write_text("Age,Status\n5,Failed\n7,Running\n")
    rows = run("read", path, "--inspected-once")["rows"]
    assert [(row["Lower age"], row["Upper age"]) for row in rows] == [(0, 5), (7, None)]


def test_the_terminal_shows_a_reading_without_control_characters(tmp_path, capsys):
    (path := tmp_path / "r.csv").write_text(
        'Age,Status,"Si\x1b[2Jte"\n5,Failed,"a\nb\x1b[31m"\n7,Running,c\n', newline=""
    )
    assert main(["read", str(path), "--by", "Si\x1b[2Jte"]) == 0
    output = capsys.readouterr().out
    assert "\x1b" not in output and "b\\x1b[31m" in output and "--by" in output and "--event" in output


def test_the_tidy_file_gives_the_same_analysis(fleet, run, tmp_path):
    run("read", fleet, *OPTIONS, "--by", "Site", "--csv", tidy := tmp_path / "tidy.csv")
    before, after = run("fit", fleet, *OPTIONS, "--by", "Site", "--shape", 2), run("fit", tidy, "--shape", 2)
    assert before["groups"] == after["groups"] and before["total"]["forecast"]


def test_the_tidy_file_never_replaces_its_input_or_its_log(fleet, tmp_path, capsys):
    (log := tmp_path / "log.csv").write_text("Unit,Failure date\nT2,2010\n")
    for path in (fleet, log):
        assert main(["read", fleet, *OPTIONS, "--failures", str(log), "--csv", str(path)]) == 2
        assert "would overwrite" in capsys.readouterr().err
    assert (tmp_path / "fleet.csv").read_text() == FLEET and "T2" in log.read_text()


def test_a_tidy_file_that_is_edited_or_given_options_is_read_as_any_other(fleet, run, tmp_path):
    whole = run("read", fleet, *OPTIONS, "--by", "Maker", "--csv", tidy := tmp_path / "tidy.csv")
    assert run("read", tidy, "--where", "Group=B")["groups"] == whole["groups"][1:]
    text = tidy.read_text()
    tidy.write_text(text.replace(",", ";"))
    assert run("read", tidy, "--decimal", ".")["groups"] == whole["groups"]
    tidy.write_text(text.replace("Retired", "Spare"))
    with pytest.raises(InputError, match="line 4"):
        read_register(tidy)


@pytest.mark.parametrize(
    ("options", "rows"),
    [
        ({"skip_bad_rows": True}, [0, 1, 2, 3, 4]),
        ({"by": "Group", "count": "Count", "encoding": "utf-8"}, [0, 1, 2, 3, 4]),
        ({"where": {"Group": "B"}}, [2, 3, 4]),
    ],
)
def test_a_tidy_file_keeps_its_labels_under_options(fleet, tmp_path, options, rows):
    register = read_register(fleet, as_of=2020, count="Qty", cause="Mode", id="Unit", by="Maker")
    register.to_csv(tidy := tmp_path / "tidy.csv")
    again = read_register(tidy, **options)
    assert again.ids.tolist() == [["T1", "T2", "=T3", "T4", "T5"][row] for row in rows]
    for name in ("target", "groups", "age_now"):
        assert getattr(again, name).tolist() == getattr(register, name)[rows].tolist()
    tidy.write_text(tidy.read_text().replace("In service", "Spare", 1))
    assert read_register(tidy, skip_bad_rows=True).ids.tolist() == ["T1", "=T3", "T4", "T5"]


LABELS = st.one_of(
    st.sampled_from(["", "007", "1.0", "NA", "Total", "=1+1", " -x", "'a", "a;=b", 'a;"@b', "\\x1b", "=\\é", "a\r\nb"]),
    st.text("a'\"\\,;= \t\n\0\x1b\u202e\u2028\uff1dé\U0001f600", max_size=5),
)
AGES = st.floats(1e-9, 1e12)
ROWS = st.tuples(
    st.integers(0, 4), AGES, AGES, st.floats(0, 0.9), st.floats(0.5, 1e6), LABELS, LABELS, LABELS.filter(bool)
)


@settings(max_examples=40)
@given(st.lists(ROWS, min_size=1, max_size=6), st.lists(st.booleans(), min_size=7, max_size=7))
def test_any_register_reads_back_from_its_tidy_file(tmp_path, rows, flags):
    """The kinds of row: in service, retired, and failed at an age, between two, or before one."""
    kind, age, more, share, count, ids, groups, causes = (np.array(part, object) for part in zip(*rows))
    age = age.astype(float)
    in_intervals, has_entry, has_count, has_cause, has_groups, has_unit, has_now = flags
    lower = np.where(in_intervals & (kind == 4), 0, age)
    extras = {
        "entry": lower * share.astype(float) if has_entry else None,
        "count": count.astype(float) if has_count else None,
        "cause": causes if has_cause else None,
    }
    upper = np.where(kind < 2, np.inf, age + (kind == 3) * more.astype(float))
    target = make_interval_target(lower, upper, **extras) if in_intervals else make_target(age, kind > 1, **extras)
    unit = "thousands of cycles" if has_unit else None
    now = age + more.astype(float) if has_now else None
    register = Register(target, pd.DataFrame(), ids, kind == 0, groups if has_groups else None, unit, {}, [], now)
    register.to_csv(path := tmp_path / "tidy.csv")
    assert_same(read_register(path), register)

    lines = path.read_text(encoding="utf-8-sig").split("\n")
    assert not any(unicodedata.category(letter) in ("Cc", "Cf", "Zl") for letter in "".join(lines))
    by_commas = [cell for cells in csv.reader(lines) for cell in cells]
    by_semicolons = [cell.strip(' "') for line in lines for cell in line.split(";")[1:]]
    assert not any(cell.lstrip().startswith(tuple("=+-@\uff1d")) for cell in by_commas + by_semicolons)


def test_a_life_table_reads_back(tmp_path):
    table = pd.DataFrame({"Hours": [10, 20], "Failures": [1, 2], "Suspensions": [5, 7]})
    register = read_register(table, n_failed="Failures", n_survived="Suspensions")
    register.to_csv(tmp_path / "tidy.csv")
    assert_same(read_register(tmp_path / "tidy.csv"), register)
    assert register.counts.tolist() == [5, 7]


#: Two values for each flag that takes one.
VALUES = dict.fromkeys((*arguments.FLAGS.values(), "--horizon", "--report", "--csv"), ("1", "2")) | {
    "--model": ("normal", "bayes"),
    "--discount-rate": ("0.1", "0.2"),
    "--where": ("a=1", "a=2"),
}
SWITCHES = [arguments.FLAGS[name] for name, (placeholder, _) in arguments.READING.items() if placeholder is None]
COMMON = [flag for name, flag in arguments.FLAGS.items() if name in arguments.READING and flag not in SWITCHES]
FITTING = [*COMMON, "--model", "--shape", "--level"]
FLAGS_OF = {
    "read": [*COMMON, "--csv"],
    "fit": [*FITTING, "--horizon", "--report"],
    "plan": [*FITTING, "--csv", *(arguments.FLAGS[name] for name in arguments.PLANNING)],
}


@pytest.mark.parametrize("command", FLAGS_OF)
def test_a_flag_given_twice_keeps_both_values_or_is_refused(command):
    kept = set()
    for flag in FLAGS_OF[command]:
        first, second = VALUES[flag]
        try:
            parsed = arguments.parse([command, "r.csv", flag, first, flag, second])
        except InputError as error:
            assert f"{flag} is given twice" in str(error)
        else:
            value = getattr(parsed, flag[2:].replace("-", "_"))
            assert list(map(float, value["a"] if flag == "--where" else value)) == [1, 2]
            kept.add(flag)
    assert kept - {"--horizon"} == {"--failed", "--retired", "--by", "--where", "--ignore", "--covariates", "--sheet"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["fit", "r.csv", "--pool", "--no-pool"], "not allowed with"),
        (["fit", "r.csv", "--where", "Maker"], "COLUMN=VALUE"),
        (["read", "r.csv", "--model", "normal"], "unrecognized"),
        (["demo", "--by", "Site"], "unrecognized"),
    ],
)
def test_flags_that_cannot_be_used_are_refused(words, message):
    with pytest.raises(InputError, match=message):
        arguments.parse(words)


def test_a_condition_s_column_may_hold_a_key():
    assert arguments.parse(["read", "r.csv", "--where", "State (1 = up)=a=b"]).where == {"State (1 = up)": ["a=b"]}


COLUMNS = FLEET.partition("\n")[0].split(",")
NAMING = [
    name for name, (placeholder, _) in arguments.READING.items() if placeholder == "COLUMN" and name != "covariates"
]


@settings(max_examples=30)
@example([("by", "Maker"), ("by", "Site")])
@example([("ignore", "Maker"), ("by", "Maker")])
@example([("cause", "Mode"), ("count", "Qty")])
@given(st.lists(st.tuples(st.sampled_from([*NAMING, "by", "ignore"] * 2), st.sampled_from(COLUMNS)), max_size=2))
def test_every_column_that_a_flag_names_gets_that_role_or_a_refusal(fleet, capsys, named):
    words = [word for name, column in named for word in (arguments.FLAGS[name], column)]
    status = main(["read", fleet, "--as-of", "2020", "--json", *words])
    output, error = capsys.readouterr()
    if status:
        assert named and error.count("\n") == 1
        return
    result = json.loads(output)
    for name, column in named:
        assert result["columns"][column] == name or column in result["choices"].get(name, "")
