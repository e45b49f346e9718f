"""One date, or one time of day, as people write it."""

import calendar
import datetime
import re
from typing import NamedTuple

import numpy as np

ORDERS = ("dmy", "mdy", "ymd")
FIRST_YEAR = 1800
LAST_YEAR = 2200
#: Databases write "no date" as the last date that they can hold, or as the first.
OPEN = np.inf
ZERO = -np.inf

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = _MONTH_NAMES.split()
_FIRST_DAYS = {(1, 1, 1), (100, 1, 1), (1601, 1, 1), (1753, 1, 1), (1899, 12, 30), (1899, 12, 31), (1900, 1, 0)}
#: The last year, month and day as numbers, and the last day that a spreadsheet can count to.
_LAST_NUMBERS = (9999, 999912, 99999999, 2958465)
#: From this year on, a first or last day of the year can only stand for "never".
_NEVER = 2099
#: Day numbers past this are in the 22nd century, and more likely a year and a month.
_LAST_DAY_NUMBER = 100_000
_ZEROS = re.compile(r"0[-0/.: ]*")
_NUMBER = re.compile(r"\d{4,8}([.,]\d+)?", re.ASCII)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_RUN_TOGETHER = re.compile(r"^(\d\d?)([a-z]{3})(\d\d|\d{4})$")  #: as SAS and JMP write dates
_PARTS = re.compile(
    r"(\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d\d?|[a-z]{3,9})(?:st|nd|rd|th)?[-/., ]+(\d{1,4})\.?", re.ASCII
)
_YEAR_AND_MONTH = [
    re.compile(r"(?P<y>\d{4})[-/ ]+(?P<m>\d\d?|[a-z]{3,9})", re.ASCII),
    re.compile(r"(?P<m>\d\d?|[a-z]{3,9})[-/., ]+(?P<y>\d{4})", re.ASCII),
    re.compile(r"(?P<m>[a-z]{3,9})-(?P<y>\d\d)", re.ASCII),
]
_CLOCK = re.compile(
    r"(?:[ t]|, )(?P<hour>[012]?\d):(?P<minute>[0-5]\d)(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)? ?"
    r"(?:z|utc|gmt)? ?(?:(?P<sign>[+-])(?P<ahead_hours>[01]?\d)(?::?(?P<ahead_minutes>[0-5]\d))?)?",
    re.ASCII,
)
_NEW_YEARS = np.arange(FIRST_YEAR, LAST_YEAR + 2)
_NEW_YEAR_DAYS = np.array([datetime.date(year, 1, 1).toordinal() for year in _NEW_YEARS], float)


class Day(NamedTuple):
    """Its first moment under each of ORDERS, in days since the year 1: the same if the spelling leaves no doubt."""

    dmy: float
    mdy: float
    ymd: float
    length: float = 1.0  #: in days: more for a month or a year
    is_year: bool = False
    is_day_number: bool = False


_NO_DAY = Day(np.nan, np.nan, np.nan)


def as_years(days: np.ndarray) -> np.ndarray:
    return np.interp(days, _NEW_YEAR_DAYS, _NEW_YEARS)


def read_day(text: str, day_zero: int) -> Day:
    """`text` is in lower case, without a time of day."""
    if _ZEROS.fullmatch(text):
        return _certain(ZERO)
    if text == "infinity":
        return _certain(OPEN)
    if _NUMBER.fullmatch(text):
        return _from_number(float(text.replace(",", ".")), day_zero)
    text = _RUN_TOGETHER.sub(r"\1 \2 \3", _WEEKDAY.sub("", text))
    for pattern in _YEAR_AND_MONTH:
        if month := pattern.fullmatch(text):
            return _whole_month(_in_order({**month.groupdict(), "d": "1"}))
    if not (parts := _PARTS.fullmatch(text)):
        return _NO_DAY
    if len(parts[1]) == 4 and parts[1].isdigit():
        return _certain(_in_order(dict(zip("ymd", parts.groups()))))
    dmy, mdy, ymd = (_in_order(dict(zip(order, parts.groups()))) for order in ORDERS)
    if ZERO in (dmy, mdy, ymd):
        return _certain(ZERO)
    if parts[1].isalpha() or parts[2].isalpha():
        return _certain(mdy if parts[1].isalpha() else dmy)
    return Day(dmy, mdy, ymd)


def read_clock(text: str) -> tuple[float, float]:
    """The local time of day and how far it is ahead of UTC, in days. NaN if it is no time."""
    if not text:
        return 0.0, 0.0
    if not (clock := _CLOCK.fullmatch(text)):
        return np.nan, 0.0
    hours = int(clock["hour"])
    if clock["half"]:
        hours = hours % 12 + 12 * (clock["half"] == "pm")
    seconds = float((clock["second"] or "0").replace(",", "."))
    ahead = int(clock["ahead_hours"] or 0) + int(clock["ahead_minutes"] or 0) / 60
    return (hours + int(clock["minute"]) / 60 + seconds / 3600) / 24, (-ahead if clock["sign"] == "-" else ahead) / 24


def _certain(day: float, length: float = 1.0) -> Day:
    return Day(day, day, day, length)


def _whole_month(first: float) -> Day:
    if not np.isfinite(first):
        return _certain(first)
    date = datetime.date.fromordinal(int(first))
    return _certain(first, calendar.monthrange(date.year, date.month)[1])


def _from_number(number: float, day_zero: int) -> Day:
    whole = int(number)
    if whole in _LAST_NUMBERS:
        return _certain(OPEN)
    if FIRST_YEAR <= number <= LAST_YEAR:
        length = 365 + calendar.isleap(whole) if number == whole else 1
        return _certain(float(np.interp(number, _NEW_YEARS, _NEW_YEAR_DAYS)), length)._replace(is_year=True)
    if LAST_YEAR < number < _LAST_DAY_NUMBER:
        date = datetime.date.fromordinal(day_zero + whole)
        return _certain(_day(date.year, date.month, date.day) + number - whole)._replace(is_day_number=True)
    if whole < 1_000_000:
        return _whole_month(_day(whole // 100, whole % 100, 1))
    return _certain(_day(whole // 10_000, whole // 100 % 100, whole % 100))


def _day(year: int, month: int, day: int) -> float:
    if (year, month, day) in _FIRST_DAYS:
        return ZERO
    if year == 9999 or (year >= _NEVER and (month, day) in ((1, 1), (12, 31))):
        return OPEN
    try:
        return datetime.date(year, month, day).toordinal() if FIRST_YEAR <= year <= LAST_YEAR else np.nan
    except ValueError:
        return np.nan


def _in_order(parts: dict[str, str]) -> float:
    year = parts["y"]
    month = parts["m"]
    day = parts["d"]
    if not (year.isdigit() and day.isdigit() and len(year) in (2, 4) and len(day) < 3):
        return np.nan
    return _day(_full_year(year), int(month) if month.isdigit() else _month_number(month), int(day))


def _full_year(digits: str) -> int:
    """Two digits mean the latest such year that is not in the future."""
    if len(digits) == 4:
        return int(digits)
    now = datetime.date.today().year
    return now - (now - int(digits)) % 100


def _month_number(start: str) -> int:
    return next((number for number, name in enumerate(_MONTHS, 1) if name.startswith(start)), 0)
