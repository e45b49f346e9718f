"""Read the sheets of an xlsx workbook as they look on the screen."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from io import BytesIO
from typing import Any
from xml.parsers import expat

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils.cell import coordinate_to_tuple, range_boundaries

from ...exceptions import InputError
from .._values.column import UNSAVED, MergedNumber
from . import limits
from .reading import Reading, Row


@contextmanager
def _guarded() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            yield
    except MemoryError:
        raise
    except Exception as error:  # a damaged archive can raise almost anything
        raise InputError(
            f"The file is not a readable xlsx workbook ({type(error).__name__}).", "Save it again as xlsx or CSV."
        ) from None


def sheet_readings(content: bytes) -> list[Reading]:
    """One reading for each sheet, hidden ones too."""
    with _guarded():
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(BytesIO(content)).infolist())
    limits.refuse_size(unpacked, limits.MOST_BYTES, "bytes when unpacked")
    with _guarded():
        reader = ExcelReader(BytesIO(content), read_only=True, data_only=True)
        reader.read()
        parts = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
        settings = reader.archive.read(reader.parser.workbook_part_name)
    awaits_calculation = bool(re.search(rb'fullCalcOnLoad="(1|true)"', settings))
    readings = []
    for cells in reader.wb.worksheets:
        sheet = _Sheet(cells, reader.archive, parts[cells.title], awaits_calculation)
        day_zero = reader.wb.epoch.toordinal()
        hidden = cells.sheet_state != "visible"
        readings.append(Reading({"sheet": cells.title}, sheet.rows, sheet.body, None, day_zero, hidden))
    return readings


class _Markup:
    """What openpyxl's streaming reader does not tell: merged cells, and formulas that have no saved value."""

    def __init__(self, awaits_calculation: bool) -> None:
        self.merged: dict[int, list[tuple[int, int]]] = {}  #: by first line, each merge's column and last line
        self.unsaved: dict[int, list[int]] = {}  #: by line, the columns
        self._awaits_calculation = awaits_calculation
        self._line = 0
        self._place = 0
        self._cell: dict[str, str] = {}
        self._has_formula = False
        self._in_value = False
        self._value: str | None = None

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._in_value = tag in ("v", "is")
        if tag == "c":
            self._place += 1
            self._cell = attributes
            self._has_formula = False
            self._value = None
        elif self._in_value:
            self._value = ""
        elif tag == "f":
            self._has_formula = True
        elif tag == "row":
            self._line = int(attributes.get("r", self._line + 1))
            self._place = 0
        elif tag == "mergeCell":
            left, top, _, bottom = range_boundaries(attributes["ref"])
            self.merged.setdefault(top, []).append((left - 1, bottom))

    def text(self, text: str) -> None:
        if self._in_value:
            self._value = (self._value or "") + text.strip()

    def end(self, tag: str) -> None:
        if not (self._has_formula and tag.rpartition(":")[2] == "c"):
            return
        gave_empty_text = self._value == "" and self._cell.get("t") in ("str", "inlineStr")
        # Libraries that cannot calculate write 0, and ask the spreadsheet to calculate on opening.
        is_stand_in = self._awaits_calculation and self._value == "0"
        if is_stand_in or not (self._value or gave_empty_text):
            place = coordinate_to_tuple(self._cell["r"])[1] if "r" in self._cell else self._place
            self.unsaved.setdefault(self._line, []).append(place - 1)


class _Sheet:
    def __init__(self, cells: Any, archive: zipfile.ZipFile, part: str, awaits_calculation: bool) -> None:
        self.cells = cells
        self.archive = archive
        self.part = part
        self.awaits_calculation = awaits_calculation

    @cached_property
    def markup(self) -> _Markup:
        markup = _Markup(self.awaits_calculation)
        parser = expat.ParserCreate()
        parser.StartElementHandler = markup.start
        parser.CharacterDataHandler = markup.text
        parser.EndElementHandler = markup.end
        with _guarded(), self.archive.open(self.part) as file:
            parser.ParseFile(file)
        return markup

    def rows(self) -> Iterator[Row]:
        """A cell that is merged downwards gives its value to each of its rows."""
        carried: dict[int, tuple[Any, int]] = {}  # by column, the value and its last line
        for line, row in self._saved_rows():
            for place in self.markup.unsaved.get(line, []):
                _put(row, place, UNSAVED)
            carried = {place: merge for place, merge in carried.items() if merge[1] >= line}
            if any(cell != "" for cell in row):  # a merge alone does not make a unit of an empty row
                for place, (value, _) in carried.items():
                    _put(row, place, value)
            for place, last in self.markup.merged.get(line, []):
                value = row[place] if place < len(row) else ""
                carried[place] = (value if isinstance(value, str) else MergedNumber(value), last)
            yield line, row

    def body(self, header_line: int, header: list[Any]) -> Iterator[list[Row]]:
        yield [(line, row) for line, row in self.rows() if line > header_line]

    def _saved_rows(self) -> Iterator[Row]:
        self.cells.reset_dimensions()  # the stated size is often wrong, and would cut rows off
        source = enumerate(self.cells.iter_rows(values_only=True), 1)
        total = 0
        while True:
            with _guarded():
                line, cells = next(source, (0, ()))
            if not line:
                return
            total += len(cells)
            limits.refuse_size(total, limits.MOST_CELLS, "cells")
            limits.refuse_size(line, limits.MOST_ROWS, "lines")
            row = [plain_cell(cell) for cell in cells]
            while len(row) > limits.MOST_COLUMNS and row[-1] == "":  # formatting alone can reach the last column
                row.pop()
            yield line, row


def _put(row: list[Any], place: int, value: Any) -> None:
    row.extend([""] * (place + 1 - len(row)))
    row[place] = value


def plain_cell(cell: Any) -> str | int | float:
    """Numbers stay numbers, so that their decimal mark is never in doubt. All else becomes text."""
    if cell is None:
        return ""
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ")
    return cell if isinstance(cell, str | int | float) and not isinstance(cell, bool) else str(cell)
