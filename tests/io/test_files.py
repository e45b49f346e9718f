"""However a register was saved, it gives the clean result or names the cause."""

import datetime
import io
import zipfile
from contextlib import suppress

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from skrel.io import read_register
from skrel.io._formats import delimited, grid
from skrel.io._lives import labels

AGES = "id,hours,status,site\nA,450.5,failed,Köln\nB,1150,running,Zürich\nC,12000.25,retired,Köln\n"
DATES = "Unit,Install date,End date,Status\nA,{},{},Failed\nB,{},,In service\nC,{},{},Retired\n"
DAYS = [datetime.date(*parts) for parts in [(1980, 4, 3), (2001, 12, 25), (1999, 1, 2), (1975, 6, 7), (2010, 5, 6)]]


@pytest.mark.parametrize(
    "content",
    [
        AGES,
        *(AGES.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(AGES.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n,,,\n")),
        AGES.replace(",", "\t"),
        AGES.replace(",", " , "),
        "sep=;\n" + AGES.replace(",", ";").replace(".", ",").replace("1150", "1.150"),
        AGES.replace("12000.25", '"12,000.25"').replace("1150", '"1,150"'),
        AGES.replace("12000", "12\N{NO-BREAK SPACE}000"),
        'Fleet status, "north"\nPrinted 3 May\n\n' + AGES,
        AGES.replace("id,hours,status", "Asset_ID,Age (HOURS),STATE").replace("running", "In-Service"),
        AGES.replace("\nB", "\nid,hours,status,site\nB"),
        AGES.replace("retired,Köln", "retired,KÖLN."),
    ],
)
def test_ways_of_saving_give_the_clean_result(read, content):
    register = read(content)
    assert register.target.tolist() == [(True, 450.5), (False, 1150), (False, 12000.25)]
    assert (register.ids.tolist(), register.ages.tolist(), register.time_unit) == (["A", "B", "C"], [1150], "hours")
    assert register.covariates.site.tolist() == ["Köln", "Zürich", "Köln"]


def check_dates(register):
    start, failure, other, oldest, retirement = (day.toordinal() for day in DAYS)
    today, since = datetime.date(2020, 1, 31).toordinal(), datetime.date(1990, 1, 1).toordinal()
    assert_allclose(register.target["time"] * 365.25, [failure - start, today - other, retirement - oldest])
    assert_allclose(register.target["entry"] * 365.25, [since - start, 0, since - oldest])
    assert (register.target["event"].tolist(), register.in_service.tolist()) == (
        [True, False, False],
        [False, True, False],
    )


@pytest.mark.parametrize(
    "style",
    [
        "%Y-%m-%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%y",
        "%Y%m%d",
        "%d-%b-%y",
        '"%A, %B %d, %Y"',
        "%Y/%m/%d 00:00",
        "%Y-%m-%dT00:00:00Z",
        "%m/%d/%Y 12:00 AM",
        None,
    ],
)
def test_date_spellings(read, style):
    spelt = [day.strftime(style) if style else (day - datetime.date(1899, 12, 30)).days for day in DAYS]
    check_dates(read(DATES.format(*spelt), as_of="2020-01-31", observed_since=datetime.date(1990, 1, 1)))


def test_workbooks(read, workbook):
    rows = [
        ["Register"],
        [],
        [None, "Unit", "Installed", "Ended", "Failed"],
        [None, 1, *DAYS[:2], True],
        [None, 2, DAYS[2], None, False],
        [None, 3, "7 June 1975", DAYS[4], 0],
    ]
    register = read(workbook(notes=[["Read me"]], data=rows), as_of="31 Jan 2020", observed_since="1990-01-01")
    check_dates(register)
    assert (register.choices["sheet"], register.ids.tolist()) == ("data", ["1", "2", "3"])
    with pytest.raises(ValueError, match="sheet="):
        read(workbook(north=rows, south=rows), as_of=2020)
    with pytest.raises(ValueError, match="line 3"):
        read(workbook(data=[["age", "event"], [1, 1], ["old", 0]]))


def test_plain_years_counts_and_intervals(read):
    register = read(
        "install year,failure year,retired,qty\n1980,2001,,1\n1995,,,30\n2000,,2004,2\n2005,2005,,1\n",
        as_of=2020,
        observed_since=1990,
    )
    assert register.target.tolist() == [(20.5, 21.5, 9.5, 1), (25.5, np.inf, 0, 30), (4, np.inf, 0, 2), (0, 0.5, 0, 1)]
    assert (register.ages.tolist(), register.counts.tolist()) == ([25.5], [30])
    register = read("lower,upper,count\n,6,2\n6,12,3\n12,,40\n")
    assert register.target.tolist() == [(0, 6, 2), (6, 12, 3), (12, np.inf, 40)] and register.ages.tolist() == [12]
    assert read("installed,seen,failure date\n2000,2004,2006\n", inspected="seen").target.tolist() == [(4, 6)]


def test_options_settle_what_the_file_cannot(read):
    assert read('age,event\n"1,234",1\n', decimal=",").target["time"] == 1.234
    assert (
        read('age,event\n"1,234",1\n', decimal=".").target["time"] == read("age,event\n1.234,1\n").target["time"] * 1000
    )
    assert_allclose(
        read("installed,failure date\n03/04/2001,03/05/2001\n", date_order="mdy").target["time"], 1 / 365.25
    )
    register = read("Alter,Zustand\n1,2\n2,1\n3,9\n", time="alter", event="ZUSTAND", failed=2, retired="9")
    assert (register.target["event"].tolist(), register.ages.tolist(), register.choices["failed"]) == (
        [True, False, False],
        [2],
        "'2'",
    )
    assert read("age,event\n1,x\n2,\n", failed="x").ages.tolist() == [2]
    assert read("age,cause\n1,wind\n2,wind\n", all_failed=True).target["event"].all()


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "empty"),
        ("age,event\n", {}, "no rows"),
        ("a,b\n1,2\n", {}, "'a', 'b'.*time="),
        ("Title\nAlter;Zustand\n1,5;failed\n", {}, "'Alter', 'Zustand'.*time="),
        ("age,hours,event\n1,2,1\n", {}, "'age', 'hours'.*time="),
        ("age,age,event\n1,2,1\n", {"time": "age"}, "Several columns"),
        ("age,event\n1,1\n", {"by": "site"}, "no column 'site'.*by="),
        ("age,fate\n1,gone\n2,here\n3,here\n", {}, "event=.*'fate'"),
        ("age,event\n1,1\n\n2,2\n", {}, "line 4.*'1', '2'.*failed="),
        ("age,censored\n1,1\n2,0\n", {"event": "censored"}, "failed="),
        ("age,event\n1,F\n2,S\n3,\n", {"failed": "F"}, "blank.*line 4"),
        ("age,event\n1,F\n2,S\n", {"failed": "X"}, "'F', 'S'"),
        ('age,event\n"1,234",1\n', {}, "line 2.*decimal="),
        ("age;event\n1.234;1\n", {}, "decimal="),
        ("age,event\n450,1\n1.150,0\n", {}, "decimal="),
        ("age;event\n1.5;1\n2,5;1\n", {}, "line 3"),
        ('age,event,note\n1,1,"two\nlines"\n-2,1,\n', {}, "negative.*line 4"),
        ('age,event,note\n1,1,"open\n2,1,x\n3,0,y\n', {}, "line 2.*quotation"),
        ("age,event\n1,5,1\n", {}, "more cells.*line 2"),
        ("age,event\n1,1\n,0\n", {}, "missing.*line 3"),
        ("age (years),entry (days),event\n2,1,1\n", {}, "one unit"),
        ("age,event\n1,1\n", {"observed_since": 1990}, "entry="),
        ("installed,failure date\n03/04/2001,05/06/2007\n", {}, "line 2.*date_order="),
        ("installed,failure date\n13/04/2001,05/16/2007\n", {}, "not a date"),
        ("installed,failure date\n2001-02-30,2007-01-01\n", {}, "not a date.*line 2"),
        ("installed,failure date\n2001,\n", {}, "as_of="),
        ("installed,failure date\n2001,\n", {"as_of": "3/4/2020"}, "as_of="),
        ("installed,failure date\n2001,2090\n", {"as_of": 2020}, "future"),
        ("installed,failure date\n2001,1999\n", {}, "before the installation"),
        ("installed,failure date\n1960,1970\n", {"observed_since": 1990}, "before records began"),
        ("installed,end date\n1960,1970\n", {}, "Nothing says which units failed"),
        ("installed,end date,status\n1960,,failed\n", {"as_of": 2020}, "no end date"),
        ("installed,end date,status\n1960,1990,running\n", {"as_of": 2020}, "has an end date"),
        (b"\xd0\xcf\x11\xe0", {}, "xlsx or CSV"),
        (b"PK\x03\x04broken", {}, "not a readable"),
        (b"age\n\xff", {"encoding": "utf-8"}, "line 2.*encoding="),
    ],
)
def test_refusals_name_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_damaged_character_spoils_only_itself(read):
    register = read((AGES + "D,5,failed,Gießen\n").encode().replace(b"A,", b"A\xff,"))
    assert register.covariates.site[0] == "Köln" and "line 2" in register.notes[0]


def test_size_limits(read, tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MOST_ROWS", 3)
    monkeypatch.setattr(grid, "MOST_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "large.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 20_000)
    for content, message in (
        (AGES, "3 lines"),
        ("x" * 10_001, "10,000 bytes"),
        ((tmp_path / "large.xlsx").read_bytes(), "unpacked"),
    ):
        with pytest.raises(ValueError, match=message):
            read(content)


CELLS = st.one_of(
    st.text("0123456789.,-/:e+ '\"", max_size=11),
    st.text(max_size=4),
    st.sampled_from(["", "1", "0", "failed", "retired", "inf", "1999", "2001-02-03", "4 May 02", "1e999", "²"]),
)
HEADERS = st.sampled_from(
    ["age|event|x", "installed|ended|status", "lower|upper|count", "installed|failure date|id", "age|entry|"]
)


@pytest.mark.parametrize("n_files", [100, pytest.param(600, marks=pytest.mark.slow)])
def test_any_file_gives_a_result_or_a_value_error(read, n_files):
    @settings(max_examples=n_files)
    @given(
        header=HEADERS,
        rows=st.lists(st.lists(CELLS, min_size=1, max_size=3), max_size=3),
        mark=st.sampled_from(",;\t"),
        tail=st.sampled_from([b"", b"", b"\xff\x00"]) | st.binary(max_size=3),
    )
    def check(header, rows, mark, tail):
        content = "\n".join([header.replace("|", mark), *map(mark.join, rows)]).encode(errors="replace") + tail
        with suppress(ValueError):
            register = read(content, as_of=2030 if "installed" in header else None)
            assert len(register.target) == len(register.ids) > 0 and np.isfinite(register.ages).all()

    check()


@settings(max_examples=100)
@given(
    values=st.lists(st.floats(0.01, 1e9), min_size=1, max_size=4),
    marks=st.sampled_from([",.", ".,", " ,", "'."]),
    digits=st.integers(0, 4),
)
def test_a_number_is_read_rightly_or_refused(read, values, marks, digits):
    cells = [f"{value + 1:,.{digits}f}".translate(str.maketrans(",.", marks)) for value in values]
    try:
        assert read("age;event\n" + "".join(f"{cell};1\n" for cell in cells)).target["time"].tolist() == [
            round(value + 1, digits) for value in values
        ]
    except ValueError as error:
        assert "decimals or thousands" in str(error)


def test_long_lines_and_wide_rows_are_refused_at_once(read):
    with pytest.raises(ValueError, match="1,000,000 characters in a line, at line 2"):
        read("age,event\n" + "1" * 1_000_001 + ",1\n")
    with pytest.raises(ValueError, match="5,000 columns at line 1"):
        read("age,event" + ",x" * 5000 + "\n1,1\n")


@pytest.mark.parametrize(
    ("encoding", "labels"),
    [
        ("cp1250", ["Plzeň", "Brno"]),
        ("cp1250", ["Točná", "Brno"]),
        ("cp1250", ["Přerov", "Ústí"]),
        ("cp1250", ["Děčín", "Žďár"]),
        ("cp1250", ["Łódź", "Opole"]),
        ("cp1250", ["Częstochowa", "Opole"]),
        ("cp1250", ["Győr", "Pécs"]),
        ("cp1252", ["Forlì", "Cantù"]),
        ("cp1252", ["Tromsø", "Ærø"]),
        ("cp1252", ["Genève", "Besançon"]),
        ("cp1252", ["Logroño", "São João"]),
        ("cp1251", ["ТМГ", "ОТКАЗ"]),  # noqa: RUF001
        ("cp1251", ["Тула", "Киев"]),
        ("cp1253", ["ΑΘΗΝΑ", "Πάτρα"]),
        ("cp1254", ["İzmir", "Muğla"]),
        ("cp1254", ["Arızalı", "Çalışıyor"]),  # noqa: RUF001
        ("cp1254", ["Eskişehir", "Ankara"]),
        ("cp1250", ["Nový", "Brno"]),
        ("cp1250", ["Constanţa", "Arad"]),
        ("cp1251", ["Москва, север", "Новосибирск, восток"]),
    ],
)
def test_code_pages_are_told_apart(read, encoding, labels):
    content = "age;event;site\n" + "".join(f"5;1;{label}\n" for label in labels)
    assert read(content.encode(encoding)).covariates.site.tolist() == labels


@pytest.mark.parametrize(
    "header",
    [
        "Asset,Dates,,Status\n,Installed,End date,",
        "Unit,Install,End,Status\nID,date,date,",
        "Asset,Installed,End date,Status\n,(date),(date),",
        "Fleet north,,,\nAsset,Installed,End date,Status",
    ],
)
def test_headers_on_two_rows(read, header):
    content = header + DATES.format(*DAYS)[DATES.index("\n") :]
    check_dates(read(content, as_of="2020-01-31", observed_since="1990-01-01"))


def test_the_header_can_be_named_by_its_line(read):
    content = "age,status,id\n" + "note\n" * 150 + "t,s\n5,F\n7,S\n"
    assert read(content, header=152, time="t", event="s").target.tolist() == [(True, 5), (False, 7)]
    with pytest.raises(ValueError, match="no header at line 400"):
        read(content, header=400)


def test_merged_cells(read, workbook):
    rows = [
        ["Type", "Age", "Status", "Qty"],
        ["Oil", 1, "F", 4],
        [None, 2, "S", 1],
        ["Dry", 3, "F", 1],
        [None, 4, "S", 1],
    ]
    assert read(workbook(["A2:A3", "A4:A6"], data=rows), by="Type").groups.tolist() == ["Oil", "Oil", "Dry", "Dry"]
    with pytest.raises(ValueError, match="'Qty'.*merged"):
        read(workbook(["D2:D3"], data=rows))


def test_formulas_without_a_saved_value(read, workbook):
    rows = [["Installed", "Failure date", "Load"], [1990, 2000, "=1+1"], [1991, None, 3]]
    register = read(workbook(data=rows), as_of=2020)
    assert register.covariates.Load.isna().tolist() == [True, False] and "no saved value" in register.notes[-1]
    with pytest.raises(ValueError, match="'Failure date' has 1 formula.*line 4"):
        read(workbook(data=[*rows, [1992, "=A4+9", 1]]), as_of=2020)


def test_day_numbers_follow_the_epoch(read, workbook):
    epoch = datetime.datetime(1904, 1, 1)
    rows = [["Installed", "Failure date"], [(datetime.datetime(1990, 1, 1) - epoch).days, None]]
    assert_allclose(read(workbook(epoch=epoch, data=rows), as_of="1990-01-11").ages, 10 / 365.25)


def test_a_large_file_equals_what_was_written(read, monkeypatch):
    """Blocks take different routes: Arrow's parser or Python's, and floats, codes or plain text."""
    monkeypatch.setattr(delimited, "_STRETCH", 80_000)
    monkeypatch.setattr(labels, "_MOST_LABELS", 1000)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "age": rng.uniform(1, 50, 6000).round(4),
            "status": rng.choice(["failed", "running"], 6000),
            "load": rng.normal(size=6000).round(6),
            "code": [f"{number:05}" for number in range(6000)],
            "serial text": [f"S {number}" for number in range(6000)],
            "note": "",
        }
    )
    frame.loc[5500, "code"] = "lost"
    frame.loc[4000, "load"] = np.nan
    frame.loc[2500, "note"] = 'Seen:\nnorth, south, east, west, "up", down, and more'
    frame.loc[5000, "age"] = -1
    lines = frame.to_csv(index=False).splitlines()
    lines[100:100] = ["", ",,,,,"]
    lines[3500:3500] = [lines[0]]
    register = read("\n".join(lines), skip_bad_rows=True)
    assert register.skipped.line.tolist() == [next(n for n, line in enumerate(lines, 1) if line.startswith("-1"))]
    kept = frame.drop(5000)
    assert register.target["time"].tolist() == kept.age.tolist()
    assert_allclose(register.covariates.load, kept.load, rtol=0)
    for name in ("code", "serial text"):
        assert register.covariates[name].tolist() == kept[name].tolist()


@pytest.mark.parametrize("library", [pd, pl])
def test_a_frame_reads_as_its_file_does(read, library):
    content = DATES.format(*DAYS)
    frame = pd.read_csv(io.StringIO(content), parse_dates=["Install date", "End date"])
    source = frame.set_index("Unit").astype({"Status": "category"}) if library is pd else pl.from_pandas(frame)
    register = read_register(source, as_of="2020-01-31", observed_since="1990-01-01")
    check_dates(register)
    assert register.ids.tolist() == ["A", "B", "C"] and register.retired.tolist() == [False, False, True]
    assert_allclose(register.age_now * 365.25, [(datetime.date(2020, 1, 31) - DAYS[row]).days for row in (0, 2, 3)])


def test_a_frame_of_odd_types():
    columns = {
        "id": [2**60 + 1, 2**60 + 2],
        "age": pd.to_timedelta([36, 48], "h"),
        "failed": pd.array([True, False]),
        "load": pd.arrays.SparseArray([0, 2]),
        "rating": pd.array([None, 3], "Int64"),
    }
    register = read_register(pd.DataFrame(columns))
    assert (register.target.tolist(), register.time_unit) == ([(True, 1.5), (False, 2)], "days")
    assert register.ids.tolist() == [str(2**60 + 1), str(2**60 + 2)] and register.covariates.load.tolist() == [0, 2]
    with pytest.raises(ValueError, match="missing at line 3"):
        read_register(pd.DataFrame({"age": [1, None], "event": [1, 0]}))
