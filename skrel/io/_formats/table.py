"""Hold the columns of a register, with the line that each row came from."""

from collections.abc import Collection
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..._data.checks import option, with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._values.column import Column, listed, tidy
from .._values.faults import Faults, Notes
from .._values.names import Wanted, same_name
from .header import Header, is_repeat
from .reading import EXCEL_ZERO, Block, Reading, Row
from .storage import CellStore, TextStore


class OtherSheet(NamedTuple):
    """A sheet that was not read, though it holds a table."""

    title: str
    names: list[str]
    hidden: bool


@dataclass
class Table:
    columns: list[Column]
    faults: Faults
    choices: dict[str, str] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    day_zero: int = EXCEL_ZERO
    other_sheets: list[OtherSheet] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def lines(self) -> Array:
        return self.faults.lines

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def named(self, name: str) -> list[Column]:
        exact = [column for column in self.columns if column.name == name]
        return exact or [column for column in self.columns if same_name(column.name, name)]

    def find(self, name: str, role: str) -> Column:
        """The column that an option names."""
        matches = self.named(name)
        if len(matches) > 1:
            raise InputError(f"Several columns are named {name!r}.", "Give each a name of its own.")
        if not matches:
            raise InputError(
                f"There is no column {name!r}.", with_options("Set {} to one of {}.", option(role), listed(self.names))
            )
        return matches[0]


@dataclass
class _Irregular:
    """The lines of rows that do not match the header."""

    short: list[int] = field(default_factory=list)
    long: list[int] = field(default_factory=list)
    repeats: list[int] = field(default_factory=list)


def read_table(reading: Reading, header: Header, wanted: Wanted) -> Table:
    last_line = header.rows[-1][0]
    exact = {place for place, name in enumerate(header.names) if wanted.is_known(name) or wanted.is_telling(name)}
    stores, lines, irregular = _gather(reading, header, exact)
    if spoilt := {place for place, store in enumerate(stores) if store.spoilt}:
        del stores  # some columns turned out not to be numbers, and their spelling was not kept
        stores, lines, irregular = _gather(reading, header, exact | spoilt)
    if not len(lines):
        raise InputError(f"There are no rows below the header at line {last_line}.", "Add one row for each unit.")
    columns = []
    for place, name in enumerate(header.names):
        column = stores[place].finish(name or f"column {place + 1}")
        if name or not column.among([""]).all():
            columns.append(column)
    faults = Faults(lines)
    remedy = "Put quotes around a value that holds the delimiter, or give the extra column a name."
    faults.add(np.isin(lines, irregular.long), f"The row has more cells than the header's {len(stores)}", remedy)
    return Table(columns, faults, dict(reading.choices), _notes(reading, header, irregular), reading.day_zero)


def _gather(reading: Reading, header: Header, exact: Collection[int]) -> tuple[list[Any], Array, _Irregular]:
    """`exact` holds the places of the columns whose spelling must be kept."""
    is_sheet = "sheet" in reading.choices
    width = len(header.names)
    delimiter = reading.choices.get("delimiter", "")
    stores = [CellStore() if is_sheet else TextStore(delimiter, place in exact) for place in range(width)]
    irregular = _Irregular()
    lines = [np.zeros(0, int)]
    last_line, last_cells = header.rows[-1]
    for part in reading.body(last_line, (last_cells + [""] * width)[:width]):
        block = part if isinstance(part, Block) else _block_of(part, header, irregular, is_sheet)
        lines.append(block.lines)
        for store, cells in zip(stores, block.columns):
            store.add(cells)
    return stores, np.concatenate(lines), irregular


def _block_of(rows: list[Row], header: Header, irregular: _Irregular, is_sheet: bool) -> Block:
    width = len(header.names)
    kept = []
    lines = []
    for line, row in rows:
        if not any(tidy(cell) != "" for cell in row):
            continue
        if is_repeat(row, header):
            irregular.repeats.append(line)
            continue
        if len(row) > width and any(tidy(cell) != "" for cell in row[width:]):
            irregular.long.append(line)
        elif len(row) < width and not is_sheet:
            irregular.short.append(line)
        kept.append(row if len(row) == width else (row + [""] * width)[:width])
        lines.append(line)
    columns = [cells if is_sheet else pa.array(cells, pa.string()) for cells in zip(*kept)]
    return Block(np.array(lines, int), columns)


def _notes(reading: Reading, header: Header, irregular: _Irregular) -> Notes:
    first_line = header.rows[0][0]
    notes = Notes([reading.doubt] if reading.doubt else [])
    if header.above:
        notes.add(f"Skipped {header.above} line(s) of text above the header, which is at line {first_line}.")
    if len(header.rows) > 1:
        notes.add(f"Lines {first_line} and {header.rows[1][0]} were read as one header.")
    if repeats := irregular.repeats:
        notes.add(f"Skipped {len(repeats)} repeat(s) of the header, the first at line {repeats[0]}.")
    if short := irregular.short:
        notes.add(f"{len(short)} row(s) end early, the first at line {short[0]}; their last cells count as blank.")
    return notes
