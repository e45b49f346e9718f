"""Find the header: one row, or two that share the names between them, and perhaps a row of units below."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import groupby, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np

from ..._data.checks import option
from ...exceptions import InputError
from .._values.column import as_text, tidy
from .._values.faults import Notes, at_lines
from .._values.names import Wanted, is_unit, words_of
from .._values.status import is_status_word
from .grid import Grid, OpenQuoteError, Row, refuse_width

#: The search for a header ends after this many rows with a digit in them, or ten times as many of any kind.
_SEARCHED = 100
_NUMBER_OR_DATE = re.compile(r"[-+]?\d[-\d.,/: ]*")
_DATE = re.compile(r"\d+([-./])\d+\1\d")
_BRACKETED = re.compile(r"[(\[].*[)\]]")
#: So many years in a run are the names of yearly columns. A unit's own years are fewer.
_YEARLY = 5
#: What a row of units holds, besides units of time: other measures, patterns of dates, and kinds of value.
MEASURE = re.compile(
    r"[kMm]?(V|VA|A|W|Wh|g|m|Pa)|°[CF]|%|Hz|bar|ppm"
    r"|(?i:[dmyjta]{1,4}([-./][dmyjta]{1,4}){1,2}|yyyy(mmdd)?|date|text|number|pcs|y/n|yes/no|f/s)"
)


class Header(NamedTuple):
    rows: list[Row]  #: as they stand in the file
    names: list[str]
    headings: list[str]  #: the names without their units
    known: int  #: of the names, how many are familiar or were asked for
    score: tuple[int, ...]
    above: dict[int, list[str]]  #: by line, the filled rows before it
    below: list[list[str]]  #: the first rows after it that hold digits

    @property
    def keys(self) -> set[str]:
        return {name_key(name) for name in self.names if name}

    @property
    def is_a_unit(self) -> bool:
        """A sheet with no header has its first row taken for one."""
        return not self.known and has_data(self.names)

    @property
    def notes(self) -> Notes:
        lines = [line for line, _ in self.rows]
        notes = Notes()
        if self.above:
            notes.add(f"Skipped {len(self.above)} line(s) of text above the header, which is at line {lines[0]}.")
        if len(lines) > 1:
            notes.add(f"Lines {', '.join(map(str, lines[:-1]))} and {lines[-1]} were read as one header.")
        return notes


NO_HEADER = Header([], [], [], 0, (-1,), {}, [])


def find_header(grid: Grid, wanted: Wanted, line: int | None) -> Header:
    """The best header among the first rows, or the best that includes `line`."""
    rows = _first_rows(grid, _SEARCHED + (line or 0))
    texts = [_texts(cells) for _, cells in rows] + [[]] * 3
    holds_data = list(map(has_data, texts))
    best = NO_HEADER
    for place, upper in enumerate(texts):
        # A header has at most three rows, so only those just above `line` can begin one that includes it.
        is_possible = any(upper) and (line is None or line in [number for number, _ in rows[place : place + 3]])
        candidates = [(upper, 1)] if is_possible else []
        if candidates and (joined := _two_row_names(upper, texts[place + 1], wanted)):
            candidates.append((joined, 2))
        for headings, depth in candidates:
            names = _with_units(headings, texts[place + depth], texts[place + depth + 1], wanted)
            end = place + depth + bool(names)
            if line is not None and line not in [number for number, _ in rows[place:end]]:
                continue
            known, score = max(_score(spelt, wanted, holds_data[place]) for spelt in (headings, names or headings))
            score = (*score, -place, end, bool(names))
            if score > best.score:
                above = {number: cells for (number, _), cells in zip(rows[:place], texts) if any(cells)}
                below = [cells for cells in texts[end:] if _has_digits(cells)]
                names = names or headings
                best = Header(rows[place:end], names, headings + names[len(headings) :], known, score, above, below)
    return best


def lines_like(grid: Grid, model: Header) -> Iterator[int]:
    """Anywhere in a grid, where a table like the model's may have its header. Every row is looked at.

    That is the first row with most of the model's names, and the row above the first two that look like its units.
    """
    names = model.keys
    pattern = _usual_kinds(model.below)
    is_named = False
    has_units = not pattern
    above = 0  # the last filled line that looks like no unit
    run = 0
    for line, cells in grid.rows():
        texts = _texts(cells)
        if not any(texts):
            continue
        if not is_named and not has_data(texts) and shares_most_names(names, texts):
            is_named = True
            yield line
        if not has_units:
            run = run + 1 if _has_kinds(texts, pattern) else 0
            above = above if run and above else line
            if run > 1:
                has_units = True
                yield above
        if is_named and has_units:
            return


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """The same for names that differ only in case, spacing or punctuation."""
    return "".join(words_of(name)) or name


def shares_most_names(keys: set[str], names: list[str]) -> bool:
    return 2 * len(keys.intersection(map(name_key, names))) > len(keys)


def _first_rows(grid: Grid, count: int) -> list[Row]:
    rows: list[Row] = []
    with suppress(OpenQuoteError):  # as under the wrong delimiter; a real one comes up again in the body
        for line, cells in islice(grid.rows(), 10 * count):
            refuse_width(len(cells), line)
            rows.append((line, cells))
            count -= _has_digits(cells)
            if not count:
                break
    return rows


def _texts(cells: list[Any]) -> list[str]:
    return [as_text(tidy(cell)) for cell in cells]


def _has_digits(cells: list[Any]) -> bool:
    return any(re.search(r"\d", str(cell)) for cell in cells)


def has_data(texts: list[str]) -> bool:
    """Whether a row holds numbers or dates, other than as the names of yearly columns."""
    numbers = [text for text in texts if _NUMBER_OR_DATE.fullmatch(text)]
    if len(numbers) < _YEARLY or not all(re.fullmatch(r"(19|20)\d\d", text) for text in numbers):
        return bool(numbers)
    steps = np.abs(np.diff(list(map(int, numbers))))
    return not any(step == 1 and len(list(run)) >= _YEARLY - 1 for step, run in groupby(steps))


def are_alike(rows: list[list[str]], models: list[list[str]]) -> list[bool]:
    """Which rows hold a date, a number or text just where the models do."""
    pattern = _usual_kinds(models)
    return [bool(pattern) and _has_kinds(row, pattern) for row in rows]


def _usual_kinds(models: list[list[str]]) -> dict[int, str]:
    """By column, what nine in ten rows hold. Nothing unless that is telling: three columns, and not all of text."""
    kinds = Counter(pair for model in models for pair in enumerate(map(_kind, model)) if pair[1])
    usual = dict(pair for pair, count in kinds.items() if count >= 0.9 * len(models))
    return usual if len(usual) >= 3 and set(usual.values()) != {"text"} else {}


def _has_kinds(row: list[str], kinds: dict[int, str]) -> bool:
    return all(place < len(row) and _kind(row[place]) == kind for place, kind in kinds.items())


def _kind(text: str) -> str:
    return text and ("date" if _DATE.match(text) else "number" if _NUMBER_OR_DATE.fullmatch(text) else "text")


def refuse_units_above(header: Header) -> None:
    """What stands above the header is skipped as a title, so it must not be units: another table, or some of these."""
    lines = np.array(list(header.above), int)
    rows = list(header.above.values())
    names = {name for _, cells in header.rows for name in _texts(cells) if name}
    is_header = [len(names.intersection(row)) >= min(2, len(names)) for row in rows]
    in_a_table = np.logical_or.accumulate(is_header, dtype=bool) & np.array(list(map(has_data, rows)), bool)
    alike = np.array(are_alike(rows, header.below), bool)
    if in_a_table.any() or alike.sum() > 1:  # one such line alone may be the date of a report
        line = header.rows[0][0]
        raise InputError(
            f"There seem to be units above the header at line {line}, at {at_lines(lines[in_a_table | alike])}.",
            "Put all units under one header, or set " + option("header", line) + " to leave those lines out.",
        )


def _score(names: list[str], wanted: Wanted, holds_data: bool) -> tuple[int, tuple[int, ...]]:
    filled = [name for name in names if name]
    known_names = [
        name for name in filled if (name in wanted.given if _NUMBER_OR_DATE.fullmatch(name) else wanted.is_known(name))
    ]
    if holds_data:
        # "failed" is a value as well as a name, so a row with numbers or dates in it has more to prove.
        known = max(len(set(known_names)) - 1, 0)
        return known, (known, 0, len(filled))
    telling = sum(wanted.is_known(name) or (wanted.is_telling(name) and not is_status_word(name)) for name in filled)
    return len(known_names), (telling, len(filled) > 1, len(filled))


def _with_units(headings: list[str], units: list[str], first: list[str], wanted: Wanted) -> list[str] | None:
    """The names with their units, if the row below the headings holds those. `first` is the row after that."""
    # As "Age, Rating" over "years, MVA".
    if has_data(headings) or has_data(units) or (_is_title(headings, units) and not wanted.is_known(headings[0])):
        return None
    columns = zip_longest(headings, units, fillvalue="")
    pairs = [(name, "" if unit == name else unit.strip("-")) for name, unit in columns]  # a dash says "no unit"
    given = [unit for _, unit in pairs if unit]
    are_all_units = all(_is_remark(unit) or MEASURE.fullmatch(unit) for unit in given)
    # No unit has "years" for its age, whatever the rest of its row may say.
    is_over_an_age = any(is_unit(unit.strip("()[]")) and has_data([value]) for (_, unit), value in zip(pairs, first))
    is_plain = are_all_units and any(unit not in (*headings, "", "A", "V", "W") for unit in units)  # those may be ids
    if not is_plain:  # as "tag, years, failed or not"
        is_the_header = sum(map(wanted.is_known, given)) >= sum(map(wanted.is_known, headings))
        if not is_over_an_age or is_the_header or any(map(is_status_word, given)):
            return None
    names = []
    for heading, unit in pairs:
        name = f"{heading} {unit}".strip()
        # "Status" is a known name, and so is "Status (F/S)", but "Status F/S" is not.
        is_spoilt = wanted.is_known(heading) and not wanted.is_known(name) and not _is_remark(unit)
        names.append(f"{heading} ({unit})" if is_spoilt else name)
    return names


def _is_remark(text: str) -> bool:
    return is_unit(text) or bool(_BRACKETED.fullmatch(text))


def _is_title(upper: list[str], lower: list[str]) -> bool:
    return upper[0] != "" and not any(upper[1:]) and any(lower[:1])


def _two_row_names(upper: list[str], lower: list[str], wanted: Wanted) -> list[str] | None:
    """The names that two rows give together, if the lower is a part of the header and not a unit."""
    if _is_title(upper, lower) or not any(lower) or has_data(upper) or has_data(lower) or upper == lower:
        return None
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    if _are_broken_names(pairs, wanted):
        return [above if above == below else f"{above} {below}" for above, below in pairs]
    names = []
    heading = ""
    for above, below in pairs:
        heading = above or (heading if below else "")  # a heading spans the blank cells to its right
        names.append(_one_name(heading, below, above != "", wanted))
    # As "Date of" over both "installation" and "failure", or "Unit" with nothing under it.
    has_spans = any(
        bool(above) != bool(below) or (above == below != "" and not above.isdigit()) for above, below in pairs
    )
    # As "Install" over "date".
    has_split_name = any(name not in pair and wanted.is_known(name) for name, pair in zip(names, pairs))
    # Under a name that needs no second part, a unit would have its value.
    spares_known = all(below in ("", above) or _is_remark(below) for above, below in pairs if wanted.is_known(above))
    alone = max(sum(map(wanted.is_known, upper)), sum(map(wanted.is_known, lower)))
    gain = sum(map(wanted.is_known, names)) - alone
    if (gain > 0 and (has_spans or has_split_name)) or (has_spans and spares_known and gain == 0):
        return names
    return None


def _are_broken_names(pairs: list[tuple[str, str]], wanted: Wanted) -> bool:
    """Each name is broken over the two rows, as in "Number / in State" and "State End / Time"."""
    telling = sum(all(map(wanted.is_telling, pair)) and not is_status_word(pair[1]) for pair in pairs)
    return telling >= 2 and all(bool(above) == bool(below) for above, below in pairs)


def _one_name(heading: str, below: str, is_own_heading: bool, wanted: Wanted) -> str:
    if not heading or not below or heading == below:
        return below or heading
    both = f"{heading} {below}"
    if wanted.is_known(both) or (is_own_heading and _is_remark(below)):
        return both
    if wanted.is_known(below) and not (is_status_word(below) and wanted.is_telling(both)):
        return below
    return both
