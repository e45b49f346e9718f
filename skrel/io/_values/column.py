"""One column of a register, held so that each distinct value is parsed once."""

import datetime
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.checks import DAYS_PER_YEAR
from ..._data.types import Array
from .names import unit_of

BLANKS = ("", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n")
#: Minitab and JMP write these for a missing number or date. In a column of text they may be marks.
MISSING = (*BLANKS, "*", ".")
#: Stands in a workbook's cell for a formula whose result is not in the file.
UNSAVED = "=(no saved value)"
INVISIBLE = "\u200b\u200e\u200f\u2060\ufeff"
_WITHOUT_INVISIBLE = dict.fromkeys(map(ord, INVISIBLE))
_UNTIDY = r"^ | $|  |[^ -~]"
#: A float holds every whole number below this. Larger ones are ids, whose last digits matter.
EXACT = 2**53
DAYS_IN = {"years": DAYS_PER_YEAR, "weeks": 7, "days": 1, "hours": 1 / 24, "minutes": 1 / 1440, "seconds": 1 / 86400}
#: Enough rows to tell what kind of thing a column holds.
_SAMPLE = 200


class LabelledNumber(float):
    """In a workbook, one whose number format may show words with it."""

    label: str
    typed: str  #: the number with those words

    def __new__(cls, number: float, label: str = "", typed: str = "") -> Self:
        labelled = super().__new__(cls, number)
        labelled.label = label
        labelled.typed = typed
        return labelled


class MergedNumber(LabelledNumber):
    """One that a row has from a cell merged down from above."""

    @classmethod
    def of(cls, number: float) -> Self:
        return cls(number, number.label, number.typed) if isinstance(number, LabelledNumber) else cls(number)


def tidy(cell: Any) -> Any:
    """Text without stray or invisible spaces. Numbers from a workbook or a frame stay as they are."""
    if not isinstance(cell, str):
        return cell
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", cell).translate(_WITHOUT_INVISIBLE)
    return " ".join(cell.split())


def characters_of(texts: pa.Array) -> bytes:
    """All the texts run together, in UTF-8."""
    _, offsets, characters = texts.buffers()
    start, end = np.frombuffer(offsets, np.int32)[[texts.offset, texts.offset + len(texts)]] if len(texts) else (0, 0)
    return characters[start:end].to_pybytes() if end else b""


def among(texts: pa.Array, spellings: Sequence[str]) -> Array:
    """Which texts are one of these, which are in lower case."""
    found = pc.binary_length(texts).to_numpy() <= max(len(spelling.encode()) for spelling in spellings)
    if found.any():
        short = pc.ascii_lower(texts.filter(pa.array(found)))
        found[found] = pc.is_in(short, pa.array(spellings)).to_numpy(zero_copy_only=False)
    return found


def tidy_all(texts: pa.Array) -> pa.Array:
    characters = np.frombuffer(characters_of(texts), np.int8)
    if (characters > ord(" ")).all():  # no space, and nothing beyond ASCII: far quicker than any pattern
        return texts
    untidy = pc.match_substring_regex(texts, _UNTIDY)
    mended = [tidy(text) for text in texts.filter(untidy).to_pylist()]
    return pc.replace_with_mask(texts, untidy, pa.array(mended, pa.string())) if mended else texts


def _plain(cell: Any, unit: str | None) -> Any:
    """A number or tidy text. Among durations, a spreadsheet writes those under a day as times of day."""
    if unit and isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if unit and isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(days=DAYS_IN[unit])
    return str(cell) if isinstance(cell, datetime.time | datetime.timedelta) else tidy(cell)


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def is_blank(value: Any) -> bool:
    return isinstance(value, str) and value.lower() in BLANKS


def listed(values: Sequence[str], most: int = 30) -> str:
    return ", ".join(f"{value!r:.40}" for value in values[:most]) + ", ..." * (len(values) > most)


@dataclass(eq=False)
class Column:
    """Row `i` holds value `codes[i]`. Values may repeat, if so few do that finding them would not pay."""

    name: str
    held: Any  #: the values: Arrow text, or an array of floats with NaN for blanks, or of mixed objects
    codes: Array
    unit: str | None = None  #: of the durations in a frame or a sheet
    has_merged_numbers: bool = False
    heading: str = ""  #: the name without what a row of units added to it

    @classmethod
    def of_cells(cls, name: str, cells: Sequence[Any] | Array) -> "Column":
        """Durations, such as a sheet's [h]:mm, become numbers: in the unit that the name gives, or else in hours."""
        codes, values = pd.factorize(np.asarray(cells, object))
        kinds = set(map(type, cells))
        stated = unit_of(name)
        # A plain number among durations could be in any unit. They then stay text, and their rows are refused.
        has_numbers = any(issubclass(kind, int | float) for kind in kinds)
        has_unit = datetime.timedelta in kinds and (stated in DAYS_IN or not has_numbers)
        unit = (stated if stated in DAYS_IN else "hours") if has_unit else None
        held = np.array([_plain(value, unit) for value in values], object)
        return cls(name, held, codes.astype(np.int32), unit, MergedNumber in kinds)

    @property
    def is_text(self) -> bool:
        return not isinstance(self.held, np.ndarray)

    @property
    def is_floats(self) -> bool:
        return not self.is_text and self.held.dtype.kind == "f"

    @property
    def values(self) -> list[Any]:
        if self.is_text:
            return self.held.to_numpy(zero_copy_only=False).tolist()
        return ["" if value != value else value for value in self.held.tolist()]

    @property
    def texts(self) -> pa.Array:
        """The values as Arrow text, on which a regular expression runs at compiled speed."""
        if isinstance(self.held, pa.ChunkedArray):
            return self.held.combine_chunks()
        return self.held if self.is_text else pa.array([as_text(value) for value in self.values], pa.string())

    def among(self, spellings: Sequence[str]) -> Array:
        """Which values are one of these lower-case texts."""
        if self.is_floats:
            return np.isnan(self.held) & ("" in spellings)
        return among(self.held if self.is_text else self.texts, spellings)

    def matching(self, pattern: str) -> Array:
        """Which values hold the pattern, in any letter case."""
        return pc.match_substring_regex(self.texts, pattern, ignore_case=True).to_numpy(zero_copy_only=False)

    def spread(self, per_value: Any, dtype: Any = None) -> Array:
        return np.asarray(per_value, dtype)[self.codes]

    @cached_property
    def filled(self) -> Array:
        """Which rows hold something."""
        return ~self.spread(self.among(MISSING))

    @cached_property
    def n_distinct(self) -> int:
        """How many different values the rows hold. `held` may have repeats, and values that no row uses."""
        is_used = np.bincount(self.codes, minlength=len(self.held)) > 0
        used = self.held if is_used.all() else self.held.take(np.flatnonzero(is_used))
        return len(used.unique() if self.is_text else pd.unique(used))

    @cached_property
    def sample(self) -> "Column":
        """Some of the filled rows, from all parts of the column."""
        rows = np.flatnonzero(self.filled)
        return self.take(rows[:: len(rows) // _SAMPLE + 1])

    def take(self, rows: Array) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        return replace(self, held=self.held.take(used), codes=codes.astype(self.codes.dtype))

    def shown(self, row: int) -> str:
        """One cell, as a message quotes it."""
        return f"{as_text(self.take(np.array([row])).values[0])!r:.60}"
