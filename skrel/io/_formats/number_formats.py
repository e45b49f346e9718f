"""What a workbook's number format adds to a number (ECMA-376, part 1, section 18.8.31): a date, a mark or words."""

import datetime
import operator
import re
from collections import defaultdict
from functools import lru_cache
from typing import Any, NamedTuple

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import from_excel

from .._values.column import LabelledNumber, as_text
from .._values.names import is_unit, understand, unit_of
from .._values.status import is_status_word
from .header import MEASURE

_CONDITION = re.compile(r"\[([<>=]+) *([-+.\d]+)\]")
_TESTS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge, "=": operator.eq, "<>": operator.ne}
#: A format's pieces: text in quotes, an escaped character, what is not shown (a colour or condition, padding, a fill,
#: an exponent), the places of digits, and any other character.
_PIECE = re.compile(r'"([^"]*)"|\\(.)|\[[^]]*\]|[_*].|[eE][-+]|([0#?@]|(?i:general))|(.)')
_DATE_CODES = "ymdhsYMDHSAP"
#: Stands for the digits in what a section shows.
_DIGITS = "\0"
#: What a format may show around the digits, and say nothing of the unit that the row is about.
_PUNCTUATION = " \N{NO-BREAK SPACE}-\N{EN DASH}\N{EM DASH}.,:/'%$€£¥"


class _Label(NamedTuple):
    """The text that one section of a format shows around the digits, or in their place."""

    before: str = ""
    after: str = ""
    has_digits: bool = True


class NumberFormat:
    def __init__(self, code: str, epoch: datetime.datetime) -> None:
        self.epoch = epoch
        self.is_date = is_date_format(code)
        self.is_duration = is_timedelta_format(code)
        # For positive numbers, negative ones and zero, unless they have conditions. A fourth is for text.
        sections = re.findall(r'((?:"[^"]*"|\\.|[^;])*);', code + ";")[:3]
        self.conditions = [_CONDITION.search(section) for section in sections]
        self.labels = list(map(self._label, sections))

    def _label(self, section: str) -> _Label:
        shown = ""
        for quoted, escaped, digit, bare in _PIECE.findall(section):
            is_digit = digit or (self.is_date and bare and bare in _DATE_CODES)
            shown += _DIGITS if is_digit else quoted + escaped + bare
        before, *rest = shown.split(_DIGITS)
        after = rest[-1] if rest else ""
        return _Label(before.removeprefix("+").strip(_PUNCTUATION), after.strip(_PUNCTUATION), bool(rest))

    def _section(self, number: float) -> _Label:
        if any(self.conditions):
            applies = (not test or _TESTS[test[1]](number, float(test[2])) for test in self.conditions)
            return next((label for label, is_chosen in zip(self.labels, applies) if is_chosen), _Label())
        if number < 0:  # it is no age, and its brackets are only its sign
            return _Label()
        return self.labels[2 if number == 0 and len(self.labels) > 2 else 0]

    def shown(self, number: float) -> Any:
        """A mark or a status is as good as typed. Other words are left for `settle_labels`."""
        before, after, has_digits = self._section(number)
        value = self._moment(number) if self.is_date else number
        if not (before or after):
            return value
        digits = re.sub(r"(\.\d{3})$", r"\g<1>0", as_text(value))  # so that 1.234 cannot pass for thousands
        sign = re.match("[<>]=?|[≤≥]", before)
        mark = re.search("[+*]", after)
        if sign or mark:
            return f"{sign[0] if sign else ''}{digits}{mark[0] if mark else ''}"
        typed = f"{before} {digits} {after}".strip() if has_digits else before
        label = f"{before} {after}".strip()
        if _is_status(label):
            return typed
        return value if self.is_date else LabelledNumber(number, label, typed)

    def _moment(self, number: float) -> Any:
        try:
            moment = from_excel(number, self.epoch, timedelta=self.is_duration)
        except (OverflowError, ValueError):
            return "#VALUE!"
        return str(moment) if isinstance(moment, datetime.datetime) else moment


@lru_cache(maxsize=256)
def _is_status(label: str) -> bool:
    if label in ("s", "C", "F"):  # seconds, and degrees
        return False
    name = understand(label)
    return is_status_word(label.strip("()[]")) or (name.suggests("survival") and not name.suggests("time"))


def settle_labels(rows: list[list[Any]]) -> None:
    """Words that all of a column's numbers share are its unit. Words that set some apart count as if they were typed.

    A plain unit may be left off some of the numbers.
    """
    labels: dict[int, set[str]] = defaultdict(set)
    for row in rows:
        for place, cell in enumerate(row):
            if isinstance(cell, int | float):
                labels[place].add(cell.label if isinstance(cell, LabelledNumber) else "")
    for place, found in labels.items():
        if len(found) == 1:
            continue
        units = {unit_of(label) or label for label in found if _is_plain_unit(label)}
        as_typed = {label for label in found if label and (len(units) > 1 or not _is_plain_unit(label))}
        for row in rows:
            if place < len(row) and isinstance(row[place], LabelledNumber) and row[place].label in as_typed:
                row[place] = row[place].typed


def _is_plain_unit(label: str) -> bool:
    return is_unit(label) or label == "s" or bool(MEASURE.fullmatch(label))
