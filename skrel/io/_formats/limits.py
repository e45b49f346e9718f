"""How large a register may be. Past a limit it is refused at once, not after minutes of work."""

from ...exceptions import InputError

MOST_BYTES = 2**30  #: in a file, and in an unpacked workbook
MOST_ROWS = 10_000_000
MOST_COLUMNS = 5_000
MOST_CELLS = 200_000_000  #: in a sheet
LONGEST_LINE = 1_000_000  #: in characters


def refuse_size(size: int, limit: int, what: str, remedy: str = "Split it, or merge equal rows with a count.") -> None:
    if size > limit:
        raise InputError(f"The file is past the limit of {limit:,} {what}.", remedy)


def refuse_width(cells: int, line: int) -> None:
    refuse_size(cells, MOST_COLUMNS, f"columns at line {line}", "Keep one unit to a row, and the columns you need.")
