"""Dates that were typed, or filled in by a database, where none was known."""

import datetime

import numpy as np

from ..._data.checks import DAYS_PER_YEAR
from ..._data.types import Array
from .dates import Dates

#: Days from which calendars count. Very old equipment may truly date from one of them.
_OLD_ZEROS = [datetime.date(year, 1, 1).toordinal() for year in (1800, 1900, 1901, 1904)]
#: Unix counts from here, in the middle of the years in which today's fleets were built.
UNIX_ZERO = datetime.date(1970, 1, 1).toordinal()
_NEIGHBOURHOOD = 10 * DAYS_PER_YEAR
#: A heap has at least this many rows, and this many times as many as any other date.
_HEAP_ROWS = 3
_HEAP_RATIO = 3


def placeholder_rows(dates: Dates) -> Array:
    """The rows that hold a calendar's first day, where the other dates show that it is not meant."""
    day = np.round(dates.moment)  # a zero of UTC may be written in local time
    days, counts = np.unique(day[dates.filled], return_counts=True)
    suspects = np.isin(days, _OLD_ZEROS if dates.in_years else [*_OLD_ZEROS, UNIX_ZERO])
    others = days[~suspects]
    commonest = counts[~suspects].max(initial=0)
    found = []
    for suspect, count in zip(days[suspects], counts[suspects]):
        is_alone = not (np.abs(others - suspect) < _NEIGHBOURHOOD).any()
        is_heap = len(others) > 1 and count >= max(_HEAP_ROWS, _HEAP_RATIO * commonest)
        if is_heap or (is_alone and suspect != UNIX_ZERO):
            found.append(suspect)
    return np.isin(day, found)


def future_rows(dates: Dates, as_of: Dates | None) -> Array:
    """The rows that are later than today, and than an as-of date that is itself in the future."""
    end_of_today = datetime.date.today().toordinal() + 2  # somewhere it is already tomorrow
    limit = end_of_today if as_of is None else max(end_of_today, as_of.local[0] + 1)
    return dates.filled & (dates.local >= limit)
