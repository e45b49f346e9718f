"""What a text file and a sheet have in common: numbered rows of cells."""

import datetime
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa

from ..._data.types import Array
from ...exceptions import Message

Row = tuple[int, list[Any]]  #: the line, and its cells
#: The day that a spreadsheet counts from, unless its workbook says otherwise.
EXCEL_ZERO = datetime.date(1899, 12, 30).toordinal()


class Block(NamedTuple):
    """Many rows, already split into as many columns as the header has."""

    lines: Array
    columns: list[pa.Array]


class Reading(NamedTuple):
    """One way to read a file: a delimiter or a sheet."""

    choices: dict[str, str]
    rows: Callable[[], Iterator[Row]]
    #: Given the header's last line and its cells, the rest of the file in parts.
    body: Callable[[int, list[Any]], Iterator[Block | list[Row]]]
    doubt: Message | None = None
    day_zero: int = EXCEL_ZERO
    hidden: bool = False
