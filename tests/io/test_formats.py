"""Text and workbooks are read by their specifications, and no line or sheet is lost in silence. All data is made up."""

import csv
import datetime
import io
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skrel.exceptions import InputError
from skrel.io import read_register
from skrel.io._formats import delimited
from skrel.io._formats.grid import UnreadRows

NOW = {"as_of": "2022-01-31"}


def lines_in(text):
    """Those that a message lists, as in "lines 2, 3, 7 to 12"."""
    spans = re.findall(r"(\d+)(?: to (\d+))?", re.search(r"lines? ([\d, to]+)", text)[1])
    return [line for first, last in spans for line in range(int(first), int(last or first) + 1)]


@pytest.mark.parametrize("seed", range(25))
def test_every_line_is_accounted_for(read, monkeypatch, seed):
    """Python's own writer quotes the notes. None ends with a whole row. Then a quote is left open, in any column."""
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(delimited, "_STRETCH", rng.choice([1, 90, 10**6]))
    mark, ending = str(rng.choice(list(",;\t"))), str(rng.choice(["\n", "\r\n", "\r"]))
    pieces = ["ok", '"', " ", ending, mark, mark.join(["T99", "7", "Failed", "x"])]

    def written(cells):
        quoting = csv.QUOTE_ALL if rng.random() < 0.2 else csv.QUOTE_MINIMAL
        csv.writer(file := io.StringIO(), delimiter=mark, quoting=quoting).writerow(cells)
        return file.getvalue()[:-2] + ending

    header = written(["Unit", "Age", "Status", "Notes"])
    texts = [f"Fleet north{ending}"] * int(rng.integers(2)) + [header]
    units, bad, repeats, joined, plain = {}, [], [], [], []
    for number in range(1, 21):
        line = "".join(texts).count(ending) + 1
        kind = rng.choice(["unit", "note", "short", "long", "blank", "repeat"], p=[0.5, 0.25, 0.05, 0.05, 0.1, 0.05])
        note = "n" + "".join(rng.choice(pieces, 5)) + mark if kind == "note" else "n"
        cells = [f"T{number}", number, "Failed", note, "extra"][: {"short": 3, "long": 5}.get(kind, 4)]
        texts.append({"blank": written([""] * int(rng.integers(5))), "repeat": header}.get(kind) or written(cells))
        joined += range(line + 1, line + 1 + note.count(ending))
        {"long": bad, "repeat": repeats}.get(kind, []).append(line)
        if kind in ("unit", "note", "short"):
            units[f"T{number}"] = None if kind == "short" else " ".join(note.split())
        if kind == "unit" and '"' not in texts[-1]:
            plain.append((len(texts) - 1, line))
    register = read("".join(texts), skip_bad_rows=True)
    assert dict(zip(register.ids, register.covariates.Notes.replace({np.nan: None}))) == units
    assert register.skipped.line.tolist() == bad
    for lines, words in ((repeats, "repeat(s) of the header"), (joined, "in quotes")):
        assert sorted(line for note in register.notes if words in note for line in lines_in(note.cause)) == lines

    place, line = plain[rng.integers(len(plain))]
    cells = texts[place].split(mark)
    column = rng.integers(4)
    cells[column] = '"' + cells[column]
    texts[place] = mark.join(cells)
    try:
        register = read("".join(texts), skip_bad_rows=True)
    except InputError as error:
        assert re.search(r"line \d+ opens a quotation mark", str(error))
    else:  # a later quote has closed it
        assert any(line + 1 in lines_in(note.cause) for note in register.notes if "in quotes" in note)


@pytest.mark.parametrize(
    "rows",
    [
        'A,1,F,"old\n',
        'A,1,F,"old\nB,2,S,\nC,3,S,"new\n',
        'A,1,F,"old\nB,2,S,\nC,3,S,"closed, this one"\n',
        '"A,1,F,\n"B,2,S,\n',
        'A 5" wide,1,F,"old',
        ',,,"\nB,2,S,\n',
        'A,1,F,"' + "a line of a long note\n" * 50_000 + '"\n',
    ],
    ids=range(7),
)
def test_a_quote_that_is_left_open_is_refused(read, rows):
    with pytest.raises(InputError, match="line 2 opens a quotation mark"):
        read("Unit,Age,Status,Notes\n" + rows, skip_bad_rows=True)


@pytest.mark.parametrize("seed", range(12))
def test_stray_quotes_that_pair_up_are_refused(read, seed):
    """The file is valid by RFC 4180, with one long cell. Each of the two remedies gives the reading that it names."""
    rng = np.random.default_rng(seed)
    mark = str(rng.choice(list(",;\t")))
    order = rng.permutation(4)
    starts = [["1990", "1991"], ["Mar 1990", "May 1991"], ["1990-03-15", "1991-05-15"]][seed % 3]
    first, last = sorted(rng.choice(12, 2, replace=False))

    def written(opening, closing, ending="\n"):
        notes = {first: opening, last: closing}
        rows = [[f"T{n}", starts[n % 2], "Running", notes.get(n, "ok")] for n in range(12)]
        lines = [mark.join(np.array(row)[order]) for row in [["Unit", "Installed", "Status", "Notes"], *rows]]
        return "".join(line + (ending if first < place <= last else "\n") for place, line in enumerate(lines))

    stray = [('"open', 'pipe 6"'), ('"', '"')][seed % 2]
    with pytest.raises(InputError, match=f"line {first + 2} opens a quotation mark that closes at line {last + 2}"):
        read(written(*stray), skip_bad_rows=True, **NOW)
    assert len(read(written("open", "pipe 6"), **NOW).ids) == 12
    assert len(read(written(*stray, ending=" "), **NOW).ids) == 12 - (last - first)


@pytest.mark.parametrize(
    ("rows", "is_in_doubt"),
    [
        ('A,1,F,"one, two, three\nand four, five, six, seven"', False),
        ('"A\nnorth",1,F,x', False),
        ('A,1,F,"ppm:\nH2,120,CH4,35"', True),
        ('A,1,F,"as on\nMay, 12, OK, dry"', True),
        ('A,1,F,"see\nB,2,S,x\nabove"', True),
        ('A,1,F,"open\nB,2,S\nC,3,S,x,6"', True),
        ('A,1,F,"a\nb\nc\nd\nB,2,S,x"', True),
    ],
)
def test_a_note_that_could_be_rows_is_read_with_a_caution(read, rows, is_in_doubt):
    register = read(f"Unit,Age,Status,Notes\n{rows}\nZ,9,S,x\n")
    assert register.target["time"].tolist() == [1, 9]
    assert [isinstance(note, UnreadRows) for note in register.notes if "in quotes" in note] == [is_in_doubt]


def test_a_stray_quote_in_the_header_may_swallow_rows_too(read):
    register = read('Unit,Age,Status,"Notes\nA,1,F,6"\nB,2,S,x\n')
    assert [lines_in(note.cause) for note in register.notes if isinstance(note, UnreadRows)] == [[2]]


def test_a_space_is_offered_as_the_delimiter(read, tally):
    content = "t status kV\n35 0  11\n34 1 33\n"
    with pytest.raises(InputError, match="delimiter=' '"):
        read(content, time="t")
    assert tally(read(content, time="t", delimiter=" ")) == (1, 1, 0)
    with pytest.raises(InputError) as refusal:
        read("First installed\nMay 1990\nJune 1991\n", **NOW)
    assert "delimiter" not in str(refusal.value)


def test_a_note_may_be_as_long_as_a_line(read):
    limit = csv.field_size_limit()
    register = read('Unit,Age,Status,Notes\nA,1,F,"' + "B,2,S,\n" * 100_000 + '"\nC,3,S, "a, b"\nD,4,S,"5" wide\n')
    assert register.covariates.Notes.tolist() == [" ".join(["B,2,S,"] * 100_000), "a, b", "5 wide"]
    assert csv.field_size_limit() == limit


@pytest.mark.parametrize(
    "content",
    [
        "Unit,Installed\nA,1990\nB,1991\n\nUnit,Installed,Failure date\nC,1980,2001\n",
        "A,1990,Running,\nB,1991,Running,\nUnit,Installed,Status,End date\nC,1980,Failed,2001\nD,1985,Running,\n",
    ],
)
def test_units_above_the_header_are_not_a_title(read, content):
    with pytest.raises(InputError, match="units above the header.*header=") as refusal:
        read(content, **NOW)
    line = int(re.search(r"header=(\d+)", str(refusal.value))[1])
    assert read(content, header=line, **NOW).ids[0] == "C"


@pytest.mark.parametrize("seed", range(6))
def test_a_column_reads_alike_in_a_short_file_and_a_long_one(read, monkeypatch, seed):
    """The short file has the first rows and the last of the long one, where an odd cell stands."""
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(delimited, "_STRETCH", rng.choice([300_000, 10**7]))
    odd = ["0x1A", "0X1a", "1e5", "1E0005", "inf", "nan", "-nan", "+5", "007", "1_000", "1,5", "1.5", "450", "1-2", "*"]
    odd += ["", "+", " 5", "5.", "1 000", "9" * 20, "1e", "infinity", "1.2.3", "True", "٣"]
    styles = ["{:.0f}", "{:.2f}", "{:.3f}", "{:.9e}", "{:07.0f}"]
    columns = {"age": ["1,5" if seed == 1 else "2"] * 1600, "event": ["1"] * 1600}
    for place, cell in enumerate(odd):
        style = styles[(place + seed) % len(styles)]
        numbers = rng.uniform(1, 999, 1599) * (1 if "3f" in style else 1000)
        mark = "," if seed == 2 else "."
        columns[f"x{place}"] = [style.format(number).replace(".", mark) for number in numbers] + [cell]
    frame = pd.DataFrame(columns)
    rows = [*range(20), 1599]
    short, long = (read(part.to_csv(index=False, sep=",;"[seed in (2, 3)])) for part in (frame.iloc[rows], frame))
    pd.testing.assert_frame_equal(short.covariates, long.covariates.iloc[rows].reset_index(drop=True))


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Unit,Age,Status,Rating\n,years,,MVA", "years"),
        ("Unit,Age,Status,Rating\n,-,,-", None),
        ("Unit,Age,Status,Rating\n-,h,-,kV", "hours"),
        ("Unit,Age,Status,Rating\n[-],[hours],[-],[MVA]", "hours"),
        ("Unit,Age,Status,Rating\ntag,years,failed or not,nameplate", "years"),
        ("Unit,Age,Status,Rating\ntext,(days),F/S,%", "days"),
        ("Unit,Service,,Nameplate\n,Age,Status,Rating\n,years,,MVA", "years"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"time": "Age", "event": "Status"}])
def test_a_row_of_units(read, header, unit, options):
    options = options | {"time": "Service age"} if options and "Service" in header else options
    register = read(header + "\nA,10,Failed,40\nB,12,Running,63\n", **options)
    assert (register.target.tolist(), register.time_unit) == ([(True, 10), (False, 12)], unit)
    assert register.covariates.squeeze().tolist() == [40, 63]


def test_a_header_is_not_the_units_of_a_title(read):
    assert read("Status,final\nUnit,Hours,Status\nA,10,Failed\n").ids.tolist() == ["A"]


def test_a_first_unit_without_an_age_is_no_row_of_units(read):
    assert read("Unit,Age,Status\nA,(unknown),Failed\nB,12,Failed\n", skip_bad_rows=True).skipped.line.tolist() == [2]


def book_of(rows, formats=(), hidden=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for line, code in enumerate(formats, 2):
        book.active.cell(line, 1).number_format = code
    for line in hidden:
        book.active.row_dimensions[line].hidden = True
    book.save(file := io.BytesIO())
    return file.getvalue()


def edited(content, old, new):
    with zipfile.ZipFile(io.BytesIO(content)) as source, zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for name in source.namelist():
            copy.writestr(name, source.read(name).replace(old, new))
    return file.getvalue()


def test_escapes_and_hidden_rows(read):
    rows = [["Hours", "Status", "Label"], [1, "Failed_x000D_\n", "_x005F_x000D_"], [2, "Running", "_xD83D__xDE00_"]]
    register = read(book_of(rows, hidden=[3, 9]), failed="Failed")
    assert register.target.tolist() == [(True, 1), (False, 2)]
    assert register.covariates.Label.tolist() == ["_x000D_", "\N{GRINNING FACE}"]
    assert "1 hidden row(s) were read like the others, at line 3." in register.notes[0]


@pytest.mark.parametrize(("name", "ages", "unit"), [("Age", [36, 6], "hours"), ("Age (days)", [1.5, 0.25], "days")])
def test_durations(read, name, ages, unit):
    rows = [[name, "Status"], [1.5, "Failed"], [0.25, "Running"]]
    register = read(book_of(rows, ["[h]:mm", "h:mm"]))
    assert (register.target["time"].tolist(), register.time_unit) == (ages, unit)


@pytest.mark.parametrize("formats", [["[h]:mm", "General"], ["h:mm", "h:mm"]])
def test_what_may_not_be_a_duration_is_refused(read, formats):
    with pytest.raises(InputError, match="not a number"):
        read(book_of([["Age", "Status"], [0.5, "Failed"], [0.25, "Running"]], formats))


@pytest.mark.parametrize(
    ("code", "failed"),
    [
        *((code, False) for code in ['0"+"', r"0.0\+", "0+", '#,##0" h+"', 'General"+"', '">"0', '[<1]0;0"+"']),
        *((code, True) for code in ["+0;-0", "0.00E+00", "0_+", "0*+", '0;0"+"', '[>=9]0"+";0', "[Red][>1]0", "0+000"]),
    ],
)
def test_a_mark_that_only_the_format_shows(read, code, failed):
    register = read(book_of([["Hours"], [1.234], [5]], [code]))
    assert register.target.tolist() == [(failed, 1.234), (True, 5)]


@pytest.mark.parametrize(
    ("formats", "shown"),
    [
        (['0" (S)"', "General"], "12 (S)"),
        ([r"0\ \(\S\)", r"0\ \(\S\)"], "12 (S)"),
        (['0" h, censored"', "0"], "12 h, censored"),
        (['"läuft "0', "0"], "läuft 12"),
        (['0"†"', '0" h"'], "12 †"),
        (["(0)", "0"], "( 12 )"),
        (['0" h"', '0" days"'], "12 h"),
        (['[>9]"n/k";0', '[>9]"n/k";0'], "n/k"),
        (['[h]:mm"+"', "[h]:mm"], "12 days, 0:00:00"),
    ],
)
def test_words_that_only_the_format_shows_count_as_typed(read, formats, shown):
    with pytest.raises(InputError, match=f"(?s)not a number at lines? 2.*{re.escape(shown)}"):
        read(book_of([["Age"], [12], [5]], formats))


@pytest.mark.parametrize(
    "formats",
    [
        ['0" h"', "General"],
        ['0" h"', '0.0" hours"'],
        ['0" s"', "0"],
        ['0" Std."'] * 2,
        ['0" years in service"'] * 2,
        ['_("$"* #,##0_);_("$"* \\(#,##0\\);_("$"* "-"??_);_(@_)', "# ?/?"],
    ],
)
def test_a_unit_in_the_format_leaves_the_numbers_alone(read, formats):
    assert read(book_of([["Age"], [12], [5]], formats)).target.tolist() == [(True, 12), (True, 5)]


def test_a_status_is_what_its_format_shows(read):
    content = book_of([["Status", "Age"], [1, 12], [0, 5]], ['"Censored";;"Failed"'] * 2)
    assert read(content).target.tolist() == [(False, 12), (True, 5)]


def test_strict_open_xml_is_named(read):
    usual = b"schemas.openxmlformats.org/spreadsheetml/2006/main"
    with pytest.raises(InputError, match="Strict Open XML.*save it as"):
        read(edited(book_of([["Hours"], [1]]), usual, b"purl.oclc.org/ooxml/spreadsheetml/main"))


def test_a_workbook_neither_warns_nor_silences_warnings(read, monkeypatch):
    """The filters belong to the whole process, so that even a brief change can outlast a read in another thread."""
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    content = edited(book_of([["Unit", "Hours", "Status"], ["A", 1, "Failed"]]), b"</worksheet>", extension)
    with warnings.catch_warnings(action="error"), monkeypatch.context() as patch:
        patch.setattr(warnings, "simplefilter", lambda *given, **_: pytest.fail(f"The filters gained {given}."))
        assert len(read(content).target) == 1


@pytest.mark.parametrize("options", [{"sheet": "A"}, {"header": 1}, {"encoding": "utf-8"}, {"delimiter": ";"}])
def test_an_option_for_another_kind_of_source_is_refused(options):
    with pytest.raises(InputError, match=f"{next(iter(options))}= is for"):
        read_register(pd.DataFrame({"age": [1], "event": [1]}), **options)


def test_stacked_rows_keep_their_sheet_and_line(read, workbook, tally):
    content = workbook(
        Now=[["Register"], ["Unit", "Installed", "Site"], ["A", 1990, "N"], ["B", "soon", "S"], ["C", 2001, "S"]],
        Gone=[["INSTALLED", "Failure date", "unit"], [1980, 2010, "D"], [1981, "?", "E"]],
    )
    with pytest.raises(InputError, match="(?s)line 4 of 'Now'.*line 3 of 'Gone'"):
        read(content, sheet=["Now", "Gone"], **NOW)
    register = read(content, sheet=["Now", "Gone"], skip_bad_rows=True, **NOW)
    assert (tally(register), register.ids.tolist()) == ((1, 2, 0), ["A", "C", "D"])
    assert register.skipped[["sheet", "line"]].values.tolist() == [["Now", 4], ["Gone", 3]]
    with pytest.raises(InputError, match="no such sheet as 'Old'"):
        read(content, sheet=["Now", "Old"], **NOW)


def test_the_sheet_may_be_the_status(read, workbook, tally):
    content = workbook(Eins=[["Unit", "Hours"], ["A", 10], ["B", 20]], Zwei=[["Unit", "Hours"], ["C", 15]])
    with pytest.raises(InputError, match="'Sheet'"):
        read(content, sheet=["Eins", "Zwei"])
    assert tally(read(content, sheet=["Eins", "Zwei"], event="Sheet", failed="Eins")) == (2, 1, 0)


def test_the_titles_of_sheets_do_not_overrule_a_column_of_failure_dates(read, workbook, tally):
    content = workbook(Running=[["Installed"], [1990]], Retired=[["Installed", "Out"], [1980, 2000], [1981, 2003]])
    assert tally(read(content, sheet=["Running", "Retired"], ended="Out", **NOW)) == (2, 1, 0)


def parted_register(rng, years, undated):
    """Running and retired turbines on two sheets, in the manner of a national register, and the options for them."""
    start, end = [("Date of connection to grid", "Date of decommissioning"), ("Tilsluttet", "Afmeldt")][rng.integers(2)]
    titles = [("Existing", "Decommissioned"), ("Ark1", "Ark2"), ("Drift", "Nedtaget")][rng.integers(3)]
    sheets = {}
    for title, has_ends in zip(titles, (False, True)):
        names = ["Turbine identifier (GSRN)", start, *[end] * (has_ends or rng.random() < 0.3), "Capacity (kW)"]
        names += rng.permutation(["Manufacturer", "Municipality", "Type of location"])[:2].tolist()
        above = [
            [["Master data"], [], ["Updated:", "2022-02-01"], ["Status", "final"]][rng.integers(4)] for _ in range(130)
        ]
        rows = [*above[: rng.choice([0, 17, 130])], names + years]
        for number in range(12):
            installed = datetime.datetime(1980 + number, 3, 1 + 14 * has_ends)
            is_gone = has_ends and number >= undated  # a unit without its date seems to run
            values = {names[0]: f"57071500{has_ends:d}{number:09}", start: installed, "Capacity (kW)": 600 + number}
            values[end] = installed.replace(year=2005 + number) if is_gone else None
            rows.append(
                [values.get(name, "Land") for name in names] + rng.uniform(0, 1e6, len(years)).round(1).tolist()
            )
        sheets[title] = rows
    return sheets, {"installed": start, "ended": end, **NOW}


@pytest.mark.parametrize("seed", [1, 2, 5, 6, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 20))])
def test_a_sheet_of_like_rows_is_used_or_refused(read, workbook, tally, seed):
    rng = np.random.default_rng(seed)
    sheets, options = parted_register(rng, list(range(1977, 2023))[: [46, 0, 6][seed % 3]], undated := seed // 4 % 2)
    running, gone = sheets
    content = workbook(Read_me=[[options["installed"], "when it first ran"]], **sheets)
    if seed % 2:
        content = edited(
            content,
            f'"{running}" sheetId="3" state="visible"'.encode(),
            f'"{running}" sheetId="3" state="hidden"'.encode(),
        )
    for more in ({}, {"sheet": gone}, {"sheet": gone, "all_failed": True, "skip_bad_rows": True}):
        with pytest.raises(InputError, match=rf"sheet=\['({running}', '{gone}|{gone}', '{running})'\]"):
            read(content, **options, **more)
    unused = {"Sheet", *(str(name) for rows in sheets.values() for name in rows[-13])} - set(options.values())
    register = read(content, sheet=[running, gone], **options, covariates=unused if undated else None)
    assert tally(register) == (12 - undated, 12 + undated, 0)
    assert_allclose(register.target["time"][register.target["event"]], 25, atol=0.01)


UNITS = [
    ["Unit", "Installed", "Status", "End date"],
    ["T1", 1980, "Failed", 2001],
    ["T2", 1985, "Running"],
    ["T3", 1986, "Running"],
]


def test_a_sheet_that_goes_on_without_a_header_is_refused(read, workbook):
    with pytest.raises(InputError, match="'More' may hold more of the units"):
        read(workbook(Units=UNITS, More=[["T4", 1990, "Running"], ["T5", 1991, "Running"]]), **NOW)


@pytest.mark.parametrize("installed", [1990, "Mar 1990"])
def test_numbers_that_start_again_on_each_sheet_are_not_the_same_units(read, workbook, installed):
    gone = [["ID", "Montage", "Ende"], [1, 1980, 2001], [2, 1981, 2003], [3, 1982, None]]
    content = workbook(A=gone, B=[["ID", "Montage"], [1, installed]])
    with pytest.raises(InputError, match=r"sheet=\['A', 'B'\]"):
        read(edited(content, b'"3" state="visible"', b'"3" state="hidden"'), installed="Montage", ended="Ende", **NOW)


def test_a_like_sheet_may_name_its_dates_otherwise(read, workbook, tally):
    gone = [["Nr", "Montage", "Ende", "kW", "Ort"], *([f"A{n}", 1980, 2001 if n else None, 5, "X"] for n in range(9))]
    content = workbook(A=gone, B=[["Nr", "Aufbau", "kW", "Ort"], ["B1", 1990, 5, "Y"]])
    options = {"sheet": "A", "installed": "Montage", "ended": "Ende", **NOW}
    with pytest.raises(InputError, match="'B' may hold more of the units.*ignore="):
        read(content, **options)
    assert tally(read(content, ignore="B", **options)) == (8, 1, 0)


def test_other_sheets_do_not_get_in_the_way(read, workbook, tally):
    others = {
        "Revisions": [["Version", "Year", "Author"], ["v1", 2019, "Kim"], ["v2", 2020, "Kim"]],
        "Oil": [["Unit", "Sampled", "Result"], ["T1", 1999, "wet"], ["T2", 1999, "dry"], ["T9", 1999, "dry"]],
    }
    assert tally(read(workbook(Units=UNITS, **others), **NOW)) == (1, 2, 0)
    with_a_copy = edited(workbook(Units=UNITS, Old=UNITS), b'"3" state="visible"', b'"3" state="hidden"')
    assert tally(read(with_a_copy, **NOW)) == (1, 2, 0)
    south = [UNITS[0], ["T7", 1990, "Running"], ["T8", 1991, "Running"]]
    assert tally(read(workbook(North=UNITS, South=south), sheet="North", **NOW)) == (1, 2, 0)


@pytest.mark.parametrize("header", [[UNITS[0]], [["Nr", "Montage", "Zustand"]], []])
@pytest.mark.parametrize("above", [[["Updated", 2022]] * 120, [["Some note"]] * 1100], ids=["figures", "text"])
def test_a_like_sheet_is_found_under_any_number_of_titles(read, workbook, tally, above, header):
    content = workbook(Units=UNITS, More=[*above, *header, ["T4", 1990, "Running"], ["T5", 1991, "Running"]])
    with pytest.raises(InputError, match="'More' may hold more of the units"):
        read(content, **NOW)
    if header == [UNITS[0]]:
        assert tally(read(content, sheet=["Units", "More"], **NOW)) == (1, 4, 0)


@pytest.mark.parametrize("years", [[1980], [1985, 1985], [1980, 1981, 1985]])
@pytest.mark.parametrize("site", [[], ["North"]])
def test_without_ids_the_same_years_are_not_the_same_units(read, workbook, tally, years, site):
    names = ["Site"] * len(site) + ["Installed", "Failure date"]
    rows = [names, *([*site, 1980 + n, 2001 + n] for n in range(5)), [*site, 1985]]
    with pytest.raises(InputError, match="'B' may hold more of the units"):
        read(workbook(A=rows, B=[names[:-1], *([*site, year] for year in years)]), sheet="A", **NOW)
    copy = read(workbook(A=rows, B=rows[:3]), sheet="A", **NOW)
    assert tally(copy) == (5, 1, 0) and not any(isinstance(note, UnreadRows) for note in copy.notes)


def test_an_extract_of_the_failures_is_a_copy(read, workbook, tally):
    rows = [["Installed", "Failure date", "Status"], [1980, 2001, "Failed"], *[[1985, None, "Running"]] * 9]
    assert tally(read(workbook(A=rows, B=[row[:2] for row in rows[:2]]), sheet="A", **NOW)) == (1, 9, 0)


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ([["Unit", "Laufzeit", "Status", "Count"]], "'B' has no column 'Hours', but has 'Laufzeit'"),
        ([["Unit", "Hours", "Status", "Qty"]], "'B' has no column 'Count', but has 'Qty'"),
        ([["T3", 7, "Running", 2]], "'B' has no header"),
    ],
)
@pytest.mark.parametrize("options", [{}, {"time": "Hours", "count": "Count", "skip_bad_rows": True}])
def test_stacked_sheets_need_the_same_names(read, workbook, second, cause, options):
    first = [["Unit", "Hours", "Status", "Count"], ["T1", 10, "Failed", 1], ["T2", 20, "Running", 3]]
    with pytest.raises(InputError, match=cause):
        read(workbook(A=first, B=[*second, ["T4", 5, "Running", 2]]), sheet=["A", "B"], **options)


@pytest.mark.parametrize(
    "second",
    [
        "Unit,Installed,Maker\nC,1990,X",
        "Installed,Tag\n1990,C",
        "Unit,Commissioned,Maker\nC,1990,X",
        "Unit,Installed,Failure date,Maker\nC,1990,,X",
    ],
)
def test_a_second_table_is_not_skipped_as_bad_rows(read, tally, second):
    first = "Unit,Installed,Failure date\nA,1980,2001\nB,1981,2002\n\nStill running\n"
    options = {"ended": "Failure date", "header": 1, "skip_bad_rows": True, **NOW}
    with pytest.raises(InputError, match="Another table.*line 6"):
        read(first + second, **options)
    assert tally(read(first + "UNIT,INSTALLED\nC,1990", **options)) == (2, 1, 0)
