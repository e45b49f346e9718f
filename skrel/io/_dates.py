"""Dates as people write them. What could be read in two ways is refused, never guessed."""

import datetime
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.types import Array
from ._numbers import is_blank
from ._table import Column

ORDERS = ("dmy", "mdy", "ymd")
_EXCEL_ZERO = datetime.date(1899, 12, 30).toordinal()
_FIRST_YEAR = 1800
_LAST_YEAR = 2200
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
_CLOCK = re.compile(r"(?:[ t]|, )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_PARTS = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?", re.ASCII
)


class Dates(NamedTuple):
    """Points in time, NaN where blank."""

    values: Array
    in_years: bool  #: plain years, rather than days since the year 1

    @property
    def years(self) -> Array:
        if self.in_years:
            return self.values
        new_years = np.arange(_FIRST_YEAR, _LAST_YEAR + 2)
        return np.interp(self.values, [datetime.date(year, 1, 1).toordinal() for year in new_years], new_years)


def _number(value: Any) -> float:
    if isinstance(value, str):
        return float(value.replace(",", ".")) if re.fullmatch(r"\d{4,8}([.,]\d+)?", value, re.ASCII) else np.nan
    return float(value) if isinstance(value, int | float) and abs(value) < 1e9 else np.nan


def _day(year: int, month: int, day: int) -> float:
    try:
        return datetime.date(year, month, day).toordinal() if _FIRST_YEAR <= year <= _LAST_YEAR else np.nan
    except ValueError:
        return np.nan


def _days(value: Any) -> list[float]:
    """The day under each of ORDERS; the same three times if the spelling leaves no doubt."""
    if isinstance(value, datetime.datetime):
        value = value.isoformat(timespec="seconds")
    if not np.isnan(number := _number(value)):
        if number > 1e7:
            return [_day(int(number) // 10_000, int(number) // 100 % 100, int(number) % 100)] * 3
        return [_EXCEL_ZERO + number if _LAST_YEAR < number < 100_000 else np.nan] * 3
    text = _WEEKDAY.sub("", str(value).lower())
    fraction = 0.0
    if clock := _CLOCK.search(text):
        hours = int(clock[1]) % 12 + 12 * (clock[4] == "pm") if clock[4] else int(clock[1])
        text = text[: clock.start()]
        fraction = (hours + int(clock[2]) / 60 + float(clock[3] or 0) / 3600) / 24
    if not (parts := _PARTS.fullmatch(text)):
        return [np.nan] * 3
    days = [_in_order(dict(zip(order, parts.groups()))) + fraction for order in ORDERS]
    if len(parts[1]) == 4 and parts[1].isdigit():
        return [days[2]] * 3
    return [days[1 if parts[1].isalpha() else 0]] * 3 if parts[1].isalpha() or parts[2].isalpha() else days


def _in_order(parts: dict[str, str]) -> float:
    year = parts["y"]
    month = parts["m"]
    day = parts["d"]
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) < 3):
        return np.nan
    number = (
        int(month) if month.isdigit() else next((i for i, name in enumerate(_MONTHS, 1) if name.startswith(month)), 0)
    )
    now = datetime.date.today().year  # two digits mean the latest such year that is not in the future
    return _day(int(year) if len(year) == 4 else now - (now - int(year)) % 100, number, int(day))


def read_dates(columns: Sequence[Column], order: str | None) -> tuple[list[Dates], str | None]:
    """The columns, and their common order of day, month and year if that mattered."""
    results = {}
    tables = {}
    for place, column in enumerate(columns):
        numbers = np.array([_number(value) for value in column.values])
        filled = ~np.array([is_blank(value) for value in column.values])
        years = (numbers >= _FIRST_YEAR) & (numbers <= _LAST_YEAR)
        if 2 * years.sum() > filled.sum():
            column.refuse(
                filled & ~years, "is not a year like the others", "Use years throughout, or dates throughout."
            )
            results[place] = Dates(column.spread(numbers), True)
        else:
            tables[place] = np.array([_days(value) for value in column.values]), filled
    valid = sum((np.isfinite(days).sum(0) for days, _ in tables.values()), np.zeros(3))
    best = int(valid.argmax()) if order is None else ORDERS.index(order)
    rivals = (valid == valid[best]) & (order is None)
    mattered = False
    for place, (days, filled) in tables.items():
        remedy = "Write dates in one way throughout, such as 2001-04-30, and leave the cell blank if there is none."
        columns[place].refuse(filled & np.isnan(days[:, best]), "is not a date", remedy)
    for place, (days, filled) in tables.items():
        differs = (days != days[:, [best]]) & filled[:, None]
        remedy = "Nothing in the file says which comes first, day or month. Set date_order= to 'dmy', 'mdy' or 'ymd'."
        columns[place].refuse(differs[:, rivals].any(1), "has ambiguous dates", remedy)
        results[place] = Dates(columns[place].spread(days[:, best]), False)
        mattered = mattered or differs.any()
    return [results[place] for place in range(len(columns))], ORDERS[best] if mattered else None


def read_option(value: Any, name: str, order: str | None) -> Dates:
    """A date or year that was given as an argument."""
    try:
        value = str(value) if isinstance(value, np.generic) else value
        (dates,), _ = read_dates([Column(name, [value], np.zeros(1, int))], order)
        if np.isfinite(dates.values[0]):
            return dates
    except ValueError:
        pass
    raise ValueError(f"{value!r} is not a clear date. Give {name}= as a year, or as a date such as 2001-04-30.")
