"""Turn a file, however it was saved, into numbered rows of cells."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

MOST_BYTES = 2**30  #: in a file, and in an unpacked workbook
MOST_ROWS = 10_000_000
MOST_CELLS = 200_000_000

Rows = Iterator[tuple[int, list[Any]]]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp932", "gb18030", "cp949"]


class Reading(NamedTuple):
    """One way to read a file: a delimiter or a sheet."""

    choices: dict[str, str]
    rows: Callable[[], Rows]
    doubt: str = ""


def readings(path: Path, encoding: str | None, delimiter: str | None, sheet: str | None) -> list[Reading]:
    """The ways to read a file that the options leave open."""
    with path.open("rb") as file:
        _refuse_size(path.stat().st_size, MOST_BYTES, "bytes")
        content = file.read(None if path.is_file() else MOST_BYTES + 1)  # a pipe has no size to ask for
    _refuse_size(len(content), MOST_BYTES, "bytes")
    if content.startswith(b"PK\x03\x04"):
        return _sheets(content, sheet)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("The file is an old .xls workbook, or has a password. Save it as plain .xlsx or CSV.")
    encoding, doubt = (encoding, "") if encoding else _detect_encoding(content)
    try:
        text = content.decode(encoding, "replace" if doubt else "strict").lstrip("\ufeff").rstrip("\x1a\0")
    except LookupError:
        raise ValueError(
            f"The encoding {encoding!r} is unknown. Set encoding= to one such as utf-8 or cp1252."
        ) from None
    except UnicodeError as error:
        line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise ValueError(f"The text at line {line} is not valid {encoding}. Set encoding=, or save as UTF-8.") from None
    if "\0" in text:
        raise ValueError(
            "The file is not text or an xlsx workbook. Save the register as CSV or xlsx, or set encoding=."
        )
    _refuse_size(max(text.count("\n"), text.count("\r")), MOST_ROWS, "lines")
    delimiters = {"tab": "\t", "\\t": "\t"}.get(delimiter, delimiter) if delimiter else ",;\t|"
    if delimiter and (len(delimiters) != 1 or delimiters in '"\r\n'):
        raise ValueError(f"Set delimiter= to one character or to 'tab', not {delimiter!r}.")
    content = text.encode(errors="replace")  # far smaller than a text buffer
    return [
        Reading({"encoding": encoding, "delimiter": mark}, partial(_text_rows, content, mark), doubt)
        for mark in delimiters
    ]


def _refuse_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(f"The file is past the limit of {limit:,} {what}. Split it, or merge equal rows with a count.")


def _detect_encoding(content: bytes) -> tuple[str, str]:
    """The encoding, and a note if it is a guess."""
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name, ""
    even = content[:400:2].count(0)
    odd = content[1:400:2].count(0)
    if max(even, odd) > len(content[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be", ""
    try:
        content.decode()
    except UnicodeDecodeError as error:
        start = content.rfind(b"\n", 0, error.start) + 1
        line = content.count(b"\n", 0, error.start) + 1
        text = content.decode(errors="replace")
        damaged = text.count("\ufffd")
        if len(text) - len(text.encode("ascii", "ignore")) > 3 * damaged:
            return "utf-8", f"{damaged} damaged character(s) were replaced, the first at line {line}."
        guess = _guess_code_page(content[start : start + 100_000].rsplit(b"\n", 1)[0])
        return (guess, f"The file is not UTF-8, and was read as {guess}. If its labels look wrong, give the encoding.")
    return "utf-8", ""


def _guess_code_page(sample: bytes) -> str:
    """A guess can change the spelling of labels, but never a number."""
    from charset_normalizer import from_bytes

    # Western European text has accents here and there; other scripts have them in long runs.
    if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "latin-1"


def _text_rows(content: bytes, delimiter: str) -> Rows:
    reader = csv.reader(
        io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""), delimiter=delimiter, skipinitialspace=True
    )
    line = 1
    width = 0
    try:
        for row in reader:
            if reader.line_num > line and _hides_rows(row, delimiter, max(width, len(row))):
                raise csv.Error("a quotation mark is not closed")
            yield line, row
            line = reader.line_num + 1
            width = len(row) or width
    except csv.Error as error:
        raise ValueError(f"The row at line {line} cannot be read: {error}. Correct its quotation marks.") from None


def _hides_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds what look like whole rows, which an unclosed quote would swallow."""
    return any(part.count(delimiter) >= max(width - 1, 1) for cell in row for part in cell.splitlines()[1:])


def _sheets(content: bytes, wanted: str | None) -> list[Reading]:
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked <= MOST_BYTES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which are not read
                sheets = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets
    except Exception as error:  # a damaged archive can raise almost anything
        raise _damaged(error) from None
    _refuse_size(unpacked, MOST_BYTES, "bytes when unpacked")
    chosen = [
        sheet for sheet in sheets if (sheet.sheet_state == "visible" if wanted is None else sheet.title == wanted)
    ]
    if not chosen:
        raise ValueError(f"There is no such sheet. Set sheet= to one of {[sheet.title for sheet in sheets]}.")
    return [Reading({"sheet": sheet.title}, partial(_sheet_rows, sheet)) for sheet in chosen]


def _sheet_rows(sheet: Any) -> Rows:
    sheet.reset_dimensions()  # the stated size is often wrong, and would cut rows off
    cells = 0
    try:
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            if (cells := cells + len(row)) > MOST_CELLS or line > MOST_ROWS:
                break
            yield (line, ["" if cell is None else str(cell) if isinstance(cell, bool) else cell for cell in row])
        else:
            return
    except Exception as error:
        raise _damaged(error) from None
    _refuse_size(MOST_CELLS + 1, MOST_CELLS, "cells")


def _damaged(error: Exception) -> ValueError:
    return ValueError(
        f"The file is not a readable xlsx workbook ({type(error).__name__}). Save it again as xlsx or CSV."
    )
