"""Checks of the lives as a whole: against the dates beside them, and against each other."""

import numpy as np

from ..._data.checks import DAYS_PER_YEAR, with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._formats.table import Table
from .._roles.contents import Contents
from .._roles.roles import Roles
from .._values.dates import parse_dates
from .._values.faults import at_lines
from .._values.status import FAILED, RETIRED, in_service
from .lives import Lives

#: Years in each unit that runs with the calendar. Hours and cycles may count use instead.
_IN_YEARS = {"years": 1.0, "months": 1 / 12, "weeks": 7 / DAYS_PER_YEAR, "days": 1 / DAYS_PER_YEAR}
#: Ages in whole years, from dates that are whole years, differ from the true ones by less than this.
_ROUNDING_YEARS = 1.5
#: This many failures in the very year of the export, of units of different ages, are no coincidence.
_SEVERAL = 3
#: At most this share of the rows can be "far from all the others".
_STRAY_SHARE = 0.2


def check_ages_against_dates(table: Table, roles: Roles, lives: Lives) -> None:
    """An "Age" is often today's date less the installation, even for units that failed long ago."""
    if roles.layout != "ages" or len(lives.rows) != len(table) or lives.unit not in (None, *_IN_YEARS):
        return
    everything = roles.everything
    starts = [found for found in everything if roles.guesses[found] == "installed"]
    starts = starts or [found for found in roles.unused if _counts_up_to_one_day(found, table, lives)]
    if not starts:
        return
    start = _years(starts[0], table)
    ends = [found for found in everything if roles.guesses[found] in ("ended", "removed") and not found.holds_flags]
    end = np.full((2, len(table)), np.nan)
    for found in ends:
        end = np.fmin(end, _years(found, table))
    left = (lives.state == FAILED) | (lives.state == RETIRED)
    units = [lives.unit] if lives.unit else [*_IN_YEARS]
    wrong = min((_disagreeing(lives.upper * _IN_YEARS[unit], start, end, left) for unit in units), key=np.count_nonzero)
    if not ends:
        wrong = _aged_to_the_export(lives, start[0])
    wrong &= ~table.faults.bad
    # An unlabelled "Time" that no calendar unit fits may be hours of use.
    says_age = "age" in roles["time"].column.name.casefold() or lives.unit is not None
    if not wrong.any() or not says_age:
        return
    problem = (
        f"Column {roles['time'].column.name!r} is not the age at which units left, going by {starts[0].column.name!r}"
        f"{f' and {ends[0].column.name!r}' if ends else ''}, at {at_lines(table.lines[wrong])}."
    )
    if "time" in roles.given:
        table.notes.add(problem)
    else:
        raise InputError(
            problem, with_options("Set {installed=} and {as_of=} to go by the dates, or {time=} to go by the ages.")
        )


def _counts_up_to_one_day(found: Contents, table: Table, lives: Lives) -> bool:
    """Dates of any name that differ, but give the same day when the ages are added, are what the ages count from."""
    if len(table) < _SEVERAL or not found.holds_dates:
        return False
    start = _years(found, table)[0]
    end = start + lives.upper * _IN_YEARS[lives.unit or "years"]
    known = np.isfinite(end)
    return bool(known.sum() >= _SEVERAL and np.ptp(end[known]) < _ROUNDING_YEARS < np.ptp(start[known]) / 2)


def _years(found: Contents, table: Table) -> Array:
    """Each row's date in years, with the day first and with the month first. The order need not be known here."""
    days = parse_dates(found.column, table.day_zero).days
    days = np.where(np.isfinite(days), days, np.nan)
    either = np.stack([np.where(np.isnan(days[:, own]), days[:, 1 - own], days[:, own]) for own in (0, 1)])
    return either[:, found.column.codes] / DAYS_PER_YEAR


def _disagreeing(ages: Array, start: Array, end: Array, left: Array) -> Array:
    return left & (np.abs(end - start - ages) > _ROUNDING_YEARS).all(0)


def _aged_to_the_export(lives: Lives, start: Array) -> Array:
    """With no end dates: the failures, if every one of them is as old as it would be on the day of the export."""
    last_seen = start + lives.upper * _IN_YEARS[lives.unit or "years"]
    running = in_service(lives.state) & np.isfinite(last_seen)
    failed = lives.failed & np.isfinite(last_seen)
    none = np.zeros(len(start), bool)
    if failed.sum() < _SEVERAL or not running.any() or np.ptp(start[failed]) < 2 * _ROUNDING_YEARS:
        return none
    is_late = np.abs(last_seen[failed] - np.median(last_seen[running])) < 0.5
    # With late entry, a short window of records does hold only recent failures.
    return failed if is_late.all() and lives.entry is None else none


def note_stray_ages(table: Table, lives: Lives) -> None:
    """The oldest few, if a wide gap parts them from the rest."""
    ages = lives.lower
    most = max(int(_STRAY_SHARE * len(ages)), 1)
    if len(ages) < 5:
        return
    oldest = np.sort(np.partition(ages, -most - 1)[-most - 1 :])
    below = oldest[:-1]
    above = oldest[1:]
    is_gap = above > 10 * below  # in a laboratory, the longest life is often several times the next
    if lives.unit == "years" or (lives.unit is None and oldest[0] < 100):
        is_gap |= (above > 1.5 * below) & (above > below + 25)
    is_gap &= below > 0
    if is_gap.any():
        limit = below[is_gap.argmax()]
        lines = np.unique(table.lines[lives.rows[ages > limit]])
        table.notes.add(
            f"Check {at_lines(lines)}: an age of {ages.max():.4g} is far from all the others, which end at {limit:.4g}."
        )
