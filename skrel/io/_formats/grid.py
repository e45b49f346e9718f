"""What a text file and a sheet have in common: numbered rows of cells, and the limits on them."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from ..._data.types import Array
from ...exceptions import InputError, Message
from .._values.dates import EXCEL_ZERO
from .._values.faults import Doubt, Notes

Row = tuple[int, list[Any]]  #: the line, and its cells

MOST_BYTES = 2**30  #: in a file, and in an unpacked workbook
MOST_ROWS = 10_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 200_000_000  #: in a sheet
LONGEST_LINE = 1_000_000  #: in characters; a row that runs over several lines counts as one


class OpenQuoteError(InputError):
    """A quotation mark hides where a row ends."""


class UnreadRows(Doubt):
    """A note on what may be more of the units, and was not read as such."""


class Block(NamedTuple):
    """Many rows, already split into as many columns as the header has."""

    lines: Array
    columns: list[Any]


class Grid(NamedTuple):
    """One way to read a file: a delimiter or a sheet."""

    choices: dict[str, str]
    rows: Callable[[], Iterator[Row]]
    #: Given the header's last row and a place for notes, the rest of the file in parts.
    body: Callable[[Row, Notes], Iterator[Block | list[Row]]]
    doubt: Message | None = None
    day_zero: int = EXCEL_ZERO
    hidden: bool = False

    @property
    def title(self) -> str:
        """Of a sheet. A text file has none."""
        return self.choices.get("sheet", "")


def refuse_size(size: int, limit: int, what: str, remedy: str = "Split it, or merge equal rows with a count.") -> None:
    """Past a limit a file is refused at once, not after minutes of work."""
    if size > limit:
        raise InputError(f"The file is past the limit of {limit:,} {what}.", remedy)


def refuse_width(cells: int, line: int) -> None:
    refuse_size(cells, MOST_COLUMNS, f"columns at line {line}", "Keep one unit to a row, and the columns you need.")
