"""All the dates of a register: its columns, its log of failures, and those in the options."""

import datetime

import numpy as np

from ..._data.checks import DAYS_PER_YEAR, with_options
from ..._data.types import Array
from .._formats.table import Table
from .._options import Day, Options
from .._roles.roles import Roles
from .._values.dates import Dates, read_dates, read_option
from .._values.placeholders import future_rows, placeholder_rows
from .._values.spellings import as_years
from .log import Log

_DATE_ROLES = ("installed", "ended", "removed", "inspected")
#: So many different dates are not all the first of a month by chance.
_MANY_DAYS = 5


class Timeline:
    """`timeline[role]` is blank for a role that has no column. Of a period, `as_of` is the last day."""

    def __init__(self, table: Table, roles: Roles, options: Options, log: Log | None) -> None:
        self.table = table
        self.columns = {
            role: roles[role].column for role in _DATE_ROLES if role in roles and not roles[role].holds_flags
        }
        found, order = read_dates(list(self.columns.values()), options.date_order, table.day_zero, table.faults)
        table.choices |= {"date_order": order} if order else {}
        order = order or options.date_order
        self.dates = dict(zip(self.columns, found))
        self.blank = Dates.blank(len(table))
        self._note_periods()
        self._note_first_days()
        self.as_of = self._read_as_of(options.as_of, order)
        self.since = self._read_option(options.observed_since, "observed_since", order)
        self.logged = self.blank if log is None else log.first_dates(order, self["installed"])
        #: Such rows are bad, but whoever leaves one out should know whether it was a failure.
        self.unreadable_ends = np.isnan(self["ended"].local) & ("ended" in roles and roles["ended"].column.filled)
        self.placeholder_ends = np.zeros(len(table), bool)
        self._note_failed_lookups()

    def __getitem__(self, role: str) -> Dates:
        return self.dates.get(role, self.blank)

    @property
    def first_end(self) -> Dates:
        """That of the failure, or else that of the removal."""
        return self["ended"].replaced(~self["ended"].filled, self["removed"])

    def years(self, start: Array, end: Array) -> Array:
        """Where any dates are plain years, each calendar year counts as one, so that ages come out whole."""
        everything = [*self.dates.values(), self.as_of, self.since, self.logged]
        if any(dates is not None and dates.in_years for dates in everything):
            return as_years(end) - as_years(start)
        return (end - start) / DAYS_PER_YEAR

    def is_at_export(self, end: Dates) -> Array:
        """Which ends may be only the date of the export, as some registers give it for the units that still run.

        A year or month that holds the as-of day counts too, unless more units have no end at all.
        """
        if self.as_of is None:
            return np.zeros(len(self.table), bool)
        day = np.floor(self.as_of.local)
        in_period = end.is_period & (end.local <= day) & (day < end.local + end.length)
        return (~end.is_period & (np.floor(end.local) == day)) | (in_period & (in_period.sum() > np.sum(~end.filled)))

    def _note_periods(self) -> None:
        for role, dates in self.dates.items():
            count = np.count_nonzero(dates.is_period)
            if 0 < count < np.count_nonzero(dates.filled):
                name = self.columns[role].name
                self.table.notes.add(f"In {name!r}, {count} row(s) give only a year or a month, taken as a period.")

    def _note_first_days(self) -> None:
        """A spreadsheet makes the first day of a year or month out of the year or month itself."""
        for role, dates in self.dates.items():
            days = np.unique(dates.local[dates.filled])
            if len(days) < _MANY_DAYS or dates.is_period.any():
                continue
            if all(datetime.date.fromordinal(int(day)).day == 1 for day in days):
                self.table.notes.add(
                    f"Every date in {self.columns[role].name!r} is the first of a month, and is taken as exact.",
                    "If only the year or the month is known, write it so, as in 1985 or 1985-07.",
                )

    def _read_as_of(self, value: Day | None, order: str | None) -> Dates | None:
        as_of = self._read_option(value, "as_of", order)
        if as_of is None:
            return None
        last_day = as_of.last_day()
        if as_of.is_period[0] and last_day.local[0] > datetime.date.today().toordinal():
            self.table.notes.add(
                f"The register counts as complete to the end of {value}, which is still to come.",
                with_options("Set {as_of=} to the date of the export, or the lives will come out too long."),
            )
        return last_day

    def _note_failed_lookups(self) -> None:
        for role, column in self.columns.items():
            if role != "installed" and (count := column.spread(column.among(["#n/a"])).sum()):
                self.table.notes.add(f"In {column.name!r}, {count} row(s) of #N/A are taken to have no date.")

    def _read_option(self, value: Day | None, name: str, order: str | None) -> Dates | None:
        if value is None:
            return None
        self.table.choices[name] = str(value)
        return read_option(value, name, order)

    def clear_false_dates(self, stated_running: Array) -> None:
        """Blank the open ends, and record placeholders and dates in the future as faults."""
        faults = self.table.faults
        for role, dates in self.dates.items():
            column = self.columns[role]
            open_ends = np.isinf(dates.local)
            placeholders = placeholder_rows(dates)
            if role == "installed":
                placeholders |= open_ends
            else:  # a placeholder for the end of a unit that still runs can only mean that it has none
                open_ends |= placeholders & stated_running
                placeholders &= ~stated_running
            if role != "installed" and open_ends.any():
                example = column.shown(int(open_ends.argmax()))
                self.table.notes.add(f"In {column.name!r}, {open_ends.sum()} row(s) such as {example} mean no date.")
            dates.local[open_ends] = np.nan
            if role == "ended":
                self.placeholder_ends = placeholders
            or_clear = "" if role == "installed" else ", or clear the cell if there is no such date yet"
            remedy = f"Give the true date{or_clear}. If it is true, move it by a day."
            faults.add(placeholders, "holds a placeholder", remedy, column)
            faults.add(future_rows(dates, self.as_of), "is in the future", f"Correct it{or_clear}.", column)
        faults.add(~self["installed"].filled, "The installation date is missing", "Fill it in.")
