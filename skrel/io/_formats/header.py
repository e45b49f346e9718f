"""Find the header: one row, or two that share the names between them."""

import re
from contextlib import suppress
from itertools import islice, zip_longest
from typing import Any, NamedTuple

from .._values.column import as_text, tidy
from .._values.names import Wanted, is_unit
from .._values.status import is_status_word
from . import limits
from .reading import Reading, Row

#: Rows that are searched. Titles and legends above a header are shorter than this.
_SEARCHED = 100
_NUMBER_OR_DATE = re.compile(r"[-+]?\d[-\d.,/: ]*")
_BRACKETED = re.compile(r"[(\[].*[)\]]")


class Header(NamedTuple):
    names: list[str]
    rows: list[Row]  #: as they stand in the file
    score: tuple[int, ...]
    known: int = 0  #: of the names, how many are familiar or were asked for
    above: int = 0  #: lines of text before it
    has_data: bool = False  #: whether rows of numbers or dates follow; one alone may be a note's date


def find_header(reading: Reading, wanted: Wanted, line: int | None) -> Header:
    """The best header among the first rows, or the best that includes `line`."""
    rows = _first_rows(reading, _SEARCHED + (line or 0))
    texts = [[as_text(tidy(cell)) for cell in cells] for _, cells in rows]
    best = Header([], [], (0, 0, 0, 0, 0))
    for place, upper in enumerate(texts):
        candidates = [(upper, 1)] if any(upper) else []
        if candidates and place + 1 < len(texts) and (joined := _joined(upper, texts[place + 1], wanted)):
            candidates.append((joined, 2))
        for names, depth in candidates:
            own_rows = rows[place : place + depth]
            if line is not None and line not in [number for number, _ in own_rows]:
                continue
            known, score = _score(names, wanted)
            score = (*score, -own_rows[0][0], depth)
            if not best.names or score > best.score:
                above = sum(map(any, texts[:place]))
                best = Header(names, own_rows, score, known, above, sum(map(_has_data, texts[place + depth :])) > 1)
    return best


def _first_rows(reading: Reading, count: int) -> list[Row]:
    rows: list[Row] = []
    source = islice(reading.rows(), count)
    while True:
        row = None
        with suppress(ValueError):  # the wrong delimiter can make quotes look unbalanced
            row = next(source, None)
        if row is None:
            return rows
        limits.refuse_width(len(row[1]), row[0])
        rows.append(row)


def _has_data(texts: list[str]) -> bool:
    return any(_NUMBER_OR_DATE.fullmatch(text) for text in texts)


def _score(names: list[str], wanted: Wanted) -> tuple[int, tuple[int, ...]]:
    filled = [name for name in names if name]
    known = sum(map(wanted.is_known, filled))
    if _has_data(filled):
        # "failed" is a value as well as a name, so a row with numbers or dates in it has more to prove.
        known = max(known - 1, 0)
        return known, (known, 0, len(filled))
    telling = sum(wanted.is_known(name) or (wanted.is_telling(name) and not is_status_word(name)) for name in filled)
    return known, (telling, len(filled) > 1, len(filled))


def _joined(upper: list[str], lower: list[str], wanted: Wanted) -> list[str] | None:
    """The names that two rows give together, if the lower is a part of the header and not a unit."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    is_title = sum(map(bool, upper)) == 1 and all(below for above, below in pairs if above) and upper[0] != ""
    if is_title or not any(lower) or _has_data(upper) or _has_data(lower) or upper == lower:
        return None
    if _are_broken_names(pairs, wanted):
        return [above if above == below else f"{above} {below}" for above, below in pairs]
    names = []
    heading = ""
    for above, below in pairs:
        heading = above or (heading if below else "")  # a heading spans the blank cells to its right
        names.append(_one_name(heading, below, above != "", wanted))
    gives_units = all(not below or below == above or _is_remark(below) for above, below in pairs)
    has_spans = any(bool(above) != bool(below) or above == below != "" for above, below in pairs)
    has_split_name = any(name not in pair and wanted.is_known(name) for name, pair in zip(names, pairs))
    # Under a name that needs no second part, a unit would have its value.
    spares_known = all(below in ("", above) or _is_remark(below) for above, below in pairs if wanted.is_known(above))
    alone = max(sum(map(wanted.is_known, upper)), sum(map(wanted.is_known, lower)))
    gain = sum(map(wanted.is_known, names)) - alone
    if gives_units or (gain > 0 and (has_spans or has_split_name)) or (has_spans and spares_known and gain == 0):
        return names
    return None


def _are_broken_names(pairs: list[tuple[str, str]], wanted: Wanted) -> bool:
    """Each name is broken over the two rows, as in "Number / in State" and "State End / Time"."""
    telling = sum(all(map(wanted.is_telling, pair)) and not is_status_word(pair[1]) for pair in pairs)
    return telling >= 2 and all(bool(above) == bool(below) for above, below in pairs)


def _is_remark(text: str) -> bool:
    return is_unit(text) or bool(_BRACKETED.fullmatch(text))


def _one_name(heading: str, below: str, is_own_heading: bool, wanted: Wanted) -> str:
    if not heading or not below or heading == below:
        return below or heading
    both = f"{heading} {below}"
    if wanted.is_known(both) or (is_own_heading and _is_remark(below)):
        return both
    if wanted.is_known(below) and not (is_status_word(below) and wanted.is_telling(both)):
        return below
    return both


def is_repeat(row: list[Any], header: Header) -> bool:
    return any(row == cells for _, cells in header.rows)
