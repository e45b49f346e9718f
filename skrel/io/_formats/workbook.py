"""Read the sheets of an xlsx workbook (ECMA-376, part 1, section 18) as they look on the screen.

openpyxl lends its tables of formats and its calendar. Its streaming reader is not used: it hides merged cells, hidden
rows and unsaved formulas, and its warnings can be silenced only for the whole process.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from io import BytesIO
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

import numpy as np
from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils.cell import column_index_from_string, range_boundaries
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_ISO8601
from openpyxl.utils.escape import unescape

from ...exceptions import InputError
from .._values.column import UNSAVED, MergedNumber
from .._values.faults import Notes, at_lines
from . import grid
from .grid import Grid, Row, refuse_size
from .number_formats import NumberFormat, settle_labels

_MAIN = "{http://schemas.openxmlformats.org/spreadsheetml/2006/main}"
_RELATION = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
_TRUE = ("1", "true")


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        yield
    except (MemoryError, InputError):
        raise
    except Exception as error:  # a damaged archive can raise almost anything
        raise InputError(
            f"The file is not a readable xlsx workbook ({type(error).__name__}).", "Save it again as xlsx or CSV."
        ) from None


def sheet_grids(content: bytes) -> list[Grid]:
    """One grid for each sheet, hidden ones too."""
    grids = []
    with _guarded():
        book = _Book(zipfile.ZipFile(BytesIO(content)))
        for entry in book.root.iterfind(f"{_MAIN}sheets/{_MAIN}sheet"):
            kind, part = book.parts.get(entry.get(_RELATION, ""), ("", ""))
            if kind == "worksheet":
                sheet = _Sheet(book, part)
                choices = {"sheet": _decoded(entry.attrib["name"])}
                hidden = entry.get("state", "visible") != "visible"
                grids.append(Grid(choices, sheet.rows, sheet.body, None, book.epoch.toordinal(), hidden))
    if not grids:
        raise InputError("The workbook has no sheet of cells.", "It needs a header row and one row for each unit.")
    return grids


class _Book:
    """What the sheets share."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        refuse_size(sum(entry.file_size for entry in archive.infolist()), grid.MOST_BYTES, "bytes when unpacked")
        self.archive = archive
        main = dict(self._related("").values())["officeDocument"]
        self.root = ElementTree.fromstring(archive.read(main))
        if "purl.oclc.org/ooxml" in self.root.tag:
            remedy = "Open it in a spreadsheet, and save it as 'Excel Workbook (.xlsx)' or as CSV."
            raise InputError("The file is a Strict Open XML workbook, which is not read.", remedy)
        self.parts = self._related(main)
        settings = {name: value for child in self.root for name, value in child.attrib.items()}
        self.epoch = MAC_EPOCH if settings.get("date1904") in _TRUE else WINDOWS_EPOCH
        self.awaits_calculation = settings.get("fullCalcOnLoad") in _TRUE
        shared = {kind: part for kind, part in self.parts.values() if part in archive.namelist()}
        self.strings = (
            list(map(_text, self.elements(shared["sharedStrings"], "si"))) if "sharedStrings" in shared else []
        )
        self.formats = self._formats(shared["styles"]) if "styles" in shared else {}

    def _related(self, part: str) -> dict[str, tuple[str, str]]:
        """By id, the kind and the path of each part that this one refers to."""
        folder, name = posixpath.split(part)
        related = {}
        for relation in ElementTree.fromstring(self.archive.read(posixpath.join(folder, "_rels", f"{name}.rels"))):
            path = posixpath.normpath(posixpath.join(folder, relation.attrib["Target"])).lstrip("/")
            related[relation.attrib["Id"]] = (posixpath.basename(relation.attrib["Type"]), path)
        return related

    def elements(self, part: str, tag: str) -> Iterator[ElementTree.Element]:
        with self.archive.open(part) as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag == _MAIN + tag:
                    yield element
                    element.clear()

    def _formats(self, part: str) -> dict[str, NumberFormat]:
        """By the number of a style, its number format."""
        styles = ElementTree.fromstring(self.archive.read(part))
        custom = styles.iterfind(f"{_MAIN}numFmts/*")
        codes = BUILTIN_FORMATS | {int(entry.attrib["numFmtId"]): entry.get("formatCode", "") for entry in custom}
        used = [codes.get(int(style.get("numFmtId", 0)), "General") for style in styles.iterfind(f"{_MAIN}cellXfs/*")]
        return {str(place): NumberFormat(code, self.epoch) for place, code in enumerate(used)}

    def value(self, cell: ElementTree.Element) -> Any:
        """Numbers stay numbers, so that their decimal mark is never in doubt. Dates become text."""
        kind = cell.get("t", "n")
        inline = cell.find(f"{_MAIN}is")
        saved = cell.findtext(f"{_MAIN}v") if inline is None else _text(inline)
        if cell.find(f"{_MAIN}f") is not None:
            # Libraries that cannot calculate write 0, and ask the spreadsheet to calculate on opening.
            is_stand_in = self.awaits_calculation and saved == "0"
            if is_stand_in or saved is None or (saved == "" and kind not in ("str", "inlineStr")):
                return UNSAVED
        if not saved or inline is not None:
            return saved or ""
        if kind == "n":
            number = float(saved) if re.search("[.eE]", saved) else int(saved)
            style = self.formats.get(cell.get("s", "0"))
            return style.shown(number) if style else number
        if kind == "s":
            return self.strings[int(saved)]
        if kind == "b":
            return str(saved in _TRUE)
        return str(from_ISO8601(saved)) if kind == "d" else _decoded(saved)


def _text(element: ElementTree.Element) -> str:
    """Of a string with runs in several fonts. Its phonetic guide, if any, is left out."""
    runs = [element, *element.findall(f"{_MAIN}r")]
    return _decoded("".join(run.findtext(f"{_MAIN}t", "") for run in runs))


def _decoded(text: str) -> str:
    """An escape such as _x000D_ stands for a unit of UTF-16."""
    return unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace") if "_x" in text else text


class _Sheet:
    def __init__(self, book: _Book, part: str) -> None:
        self.book = book
        self.part = part
        self.hidden: set[int] = set()  #: of the lines that have been read

    @cached_property
    def merged(self) -> dict[int, list[tuple[int, int]]]:
        """By first line, each merge's column and last line. They are listed after the rows, so need their own pass."""
        merged: dict[int, list[tuple[int, int]]] = {}

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag.endswith("mergeCell"):
                left, top, _, bottom = range_boundaries(attributes["ref"])
                merged.setdefault(top, []).append((left - 1, bottom))

        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        with _guarded(), self.book.archive.open(self.part) as file:
            parser.ParseFile(file)
        return merged

    def rows(self) -> Iterator[Row]:
        """A cell that is merged downwards gives its value to each of its rows."""
        carried: dict[int, tuple[Any, int]] = {}  # by column, the value and its last line
        for line, row in self._saved_rows():
            carried = {place: merge for place, merge in carried.items() if merge[1] >= line}
            if any(cell != "" for cell in row):  # a merge alone does not make a unit of an empty row
                for place, (value, _) in carried.items():
                    _put(row, place, value)
            for place, last in self.merged.get(line, []):
                value = row[place] if place < len(row) else ""
                carried[place] = (MergedNumber.of(value) if isinstance(value, int | float) else value, last)
            yield line, row

    def body(self, header: Row, notes: Notes) -> Iterator[list[Row]]:
        rows = [(line, row) for line, row in self.rows() if line > header[0]]
        settle_labels([row for _, row in rows])
        if hidden := [line for line, row in rows if line in self.hidden and any(cell != "" for cell in row)]:
            notes.add(
                f"{len(hidden):,} hidden row(s) were read like the others, at {at_lines(np.array(hidden))}.",
                "Delete them if they are not wanted.",
            )
        yield rows

    def _saved_rows(self) -> Iterator[Row]:
        """The size that a sheet states is often wrong, and is not used."""
        last = 0
        total = 0
        with _guarded():
            for element in self.book.elements(self.part, "row"):
                line = int(float(element.get("r", last + 1)))
                refuse_size(line, grid.MOST_ROWS, "lines")
                yield from ((blank, []) for blank in range(last + 1, line))
                row = self._cells(element)
                total += len(row)
                refuse_size(total, grid.MOST_CELLS, "cells")
                if element.get("hidden") in _TRUE:
                    self.hidden.add(line)
                last = max(last, line)
                yield line, row

    def _cells(self, element: ElementTree.Element) -> list[Any]:
        row: list[Any] = []
        for cell in element.findall(f"{_MAIN}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            _put(row, column_index_from_string(letters) - 1 if letters else len(row), self.book.value(cell))
        while len(row) > grid.MOST_COLUMNS and row[-1] == "":  # formatting alone can reach the last column
            row.pop()
        return row


def _put(row: list[Any], place: int, value: Any) -> None:
    row.extend([""] * (place + 1 - len(row)))
    row[place] = value
