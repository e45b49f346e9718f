"""Find the header of a register, and hold its columns with the line that each row came from."""

import re
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data.checks import refuse_rows
from .._data.types import Array
from ._files import Reading

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


def tidy(cell: Any) -> Any:
    """Text without stray or invisible spaces. Numbers and dates from a workbook stay as they are."""
    if not isinstance(cell, str):
        return cell
    return " ".join((cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE)).split())


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


class Column(NamedTuple):
    """Each distinct value is parsed once, however many rows hold it."""

    name: str
    values: list[Any]
    codes: Array

    def spread(self, per_value: Any, dtype: Any = None) -> Array:
        return np.array(per_value, dtype)[self.codes]

    def refuse(self, bad: Any, problem: str, remedy: str) -> None:
        if np.any(bad):
            refuse_rows(self.spread(bad), f"Column {self.name!r} {problem}", remedy, self.spread(self.values, object))

    @property
    def text(self) -> Array:
        return self.spread([as_text(value) for value in self.values], object)


@dataclass
class Table:
    names: list[str]
    cells: Array  #: of shape (rows, columns)
    lines: Array
    choices: dict[str, str]
    notes: list[str]

    def column(self, name: str) -> Column:
        codes, values = pd.factorize(self.cells[:, self.names.index(name)])
        return Column(name, [tidy(value) for value in values], codes)


def read_table(candidates: list[Reading], is_wanted: Callable[[str], bool]) -> Table:
    """The header is the row, in any of the readings, that holds the most wanted names."""
    found = sorted(
        ((_best_header(reading, is_wanted), -place) for place, reading in enumerate(candidates)), reverse=True
    )
    wanted, _, filled, line = found[0][0]
    reading = candidates[-found[0][1]]
    if not filled:
        for _ in reading.rows():  # any fault in the first rows is the better message
            pass
        raise ValueError("The file is empty. It needs a header row and one row for each unit.")
    rivals = [candidates[-place].choices.get("sheet") for score, place in found if score[0] >= min(max(wanted, 1), 2)]
    if "sheet" in reading.choices and len(rivals) > 1:
        raise ValueError(f"Several sheets look like registers. Set sheet= to one of {sorted(map(str, rivals))}.")
    return _read_from(reading, -line)


def _best_header(reading: Reading, is_wanted: Callable[[str], bool]) -> tuple[int, bool, int, int]:
    scores = [(0, False, 0, 0)]
    with suppress(ValueError):  # the wrong delimiter can make quotes look unbalanced
        for line, row in islice(reading.rows(), 100):
            names = [name for cell in row if (name := as_text(tidy(cell)))]
            # "failed" is a value as well as a name, so a row with numbers or dates in it has more to prove.
            data = any(re.fullmatch(r"[-+]?\d[-\d.,/: ]*", name) for name in names)
            scores.append((max(sum(map(is_wanted, names)) - data, 0), len(names) > 1 and not data, len(names), -line))
    return max(scores)


def _read_from(reading: Reading, header_line: int) -> Table:
    rows = reading.rows()
    notes = [reading.doubt] if reading.doubt else []
    above = 0
    for line, header in rows:
        if line == header_line:
            break
        above += any(tidy(cell) != "" for cell in header)
    if above:
        notes.append(f"Skipped {above} line(s) of text above the header, which is at line {header_line}.")
    width = len(header)
    cells = []
    lines = []
    short = []
    for line, row in rows:
        if not (row and (str(row[0]).strip() or any(tidy(cell) != "" for cell in row))):
            continue
        if len(row) != width:
            if any(tidy(cell) != "" for cell in row[width:]):
                raise ValueError(
                    f"The row at line {line} has more cells than the header's {width}. Put quotes around a value "
                    "that holds the delimiter, or set delimiter=."
                )
            short += [line] if len(row) < width and "sheet" not in reading.choices else []
            row = (row + [""] * width)[:width]
        if row == header:
            notes.append(f"Skipped a repeat of the header at line {line}.")
        else:
            cells.extend(row)
            lines.append(line)
    if not lines:
        raise ValueError(f"There are no rows below the header at line {header_line}. Add one row for each unit.")
    if short:
        notes.append(f"{len(short)} row(s) end early, the first at line {short[0]}; their last cells count as blank.")
    table = np.array(cells, object).reshape(-1, width)
    names = [as_text(tidy(cell)) for cell in header]
    kept = [place for place, name in enumerate(names) if name or (table[:, place] != "").any()]
    names = [names[place] or f"column {place + 1}" for place in kept]
    return Table(names, table[:, kept], np.array(lines), dict(reading.choices), notes)
