"""Tell a note of several lines from rows that two stray quotation marks have swallowed.

RFC 4180 reads both as one cell, so only the look of the lines can tell them apart.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from .._values.column import is_blank
from .._values.status import is_status_word
from .encoding import PADDING

IN_QUOTES = '[^"]*+(?:""[^"]*+)*+'
_FIGURE = re.compile(r"[-+<>]?[.,]?\d[-+\d.,/: TeEZ]*|[A-Za-z]{3,9}[- ]\d{4}|\d\d?[- ][A-Za-z]{3,9}[- ]\d\d+")


def _kind(cell: str) -> str:
    text = cell.strip()
    if is_blank(text):
        return ""
    if _FIGURE.fullmatch(text):
        return "figure"  # a number or a date
    return "status" if is_status_word(text) else "text"


class RowPattern:
    """The kinds of value that each column holds in some rows that are not in doubt."""

    def __init__(self, rows: Iterable[list[str]], width: int, delimiter: str) -> None:
        self.width = width
        self.delimiter = delimiter
        mark = re.escape(delimiter)
        #: Here a quotation mark that does not enclose a whole cell is only a character.
        self.find_cells = re.compile(f'(?: *"({IN_QUOTES})"|([^{mark}]*+)){mark}').findall
        self.kinds: dict[int, set[str]] = defaultdict(set)
        self.spaced: set[int] = set()  #: the columns whose cells may start with a space
        for row in rows:
            for place, cell in enumerate(row):
                self.kinds[place].add("text" if re.search("[\r\n]", cell) else _kind(cell))
                if cell.startswith(" "):
                    self.spaced.add(place)
        self.figures = {place for place, kinds in self.kinds.items() if "figure" in kinds}

    def may_be_rows(self, lines: Sequence[str], is_header: bool) -> bool:
        """Whether more lines have a number or a date where the rows do than the one row that was read, if any was."""
        read = 0 if is_header else 1
        wide = [line for line in lines if line.count(self.delimiter) >= self.width // 2]
        return len(wide) > read and sum(self._has_figures(self._cells(line)) for line in wide) > read

    def are_rows(self, lines: Sequence[str]) -> bool:
        """Stray marks stand in two rows, the first line and the last. A few of the rows between them may be bad."""
        filled = [line for line in lines if line.strip()]
        if not (self._is_row(filled[0]) and self._is_row(filled[-1])):
            return False
        return 2 * sum(map(self._is_row, filled)) > len(filled)

    def _cells(self, line: str) -> list[str]:
        cells = self.find_cells(line.rstrip(f"\r\n{PADDING}") + self.delimiter)
        return [quoted + bare.strip('"') for quoted, bare in cells]

    def _has_figures(self, cells: list[str]) -> bool:
        return any(_kind(cell) == "figure" for place, cell in enumerate(cells) if place in self.figures)

    def _is_row(self, line: str) -> bool:
        cells = self._cells(line)
        is_whole = len(cells) == self.width and self._has_figures(cells)
        return is_whole and all(self._fits(place, cell) for place, cell in enumerate(cells))

    def _fits(self, place: int, cell: str) -> bool:
        """A column of text may hold anything. Prose has a space after each comma, which most files do not."""
        kinds = self.kinds[place] - {""}
        if not kinds or _kind(cell) == "":
            return True
        if cell.startswith(" ") and place not in self.spaced and _kind(cell) == "figure":
            return False
        return "text" in kinds or _kind(cell) in kinds
