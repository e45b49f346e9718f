"""All the dates of a register: its columns, its log of failures, and those in the options."""

import numpy as np

from ..._data.checks import DAYS_PER_YEAR
from ..._data.types import Array
from .._formats.table import Table
from .._options import Day, Options
from .._roles.roles import Roles
from .._values.dates import Dates, read_dates, read_option
from .._values.placeholders import future_rows, placeholder_rows
from .._values.spellings import as_years
from .log import Log

_DATE_ROLES = ("installed", "ended", "removed", "inspected")


class Timeline:
    """`timeline[role]` is blank for a role that has no column."""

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
        self._note_coarse_dates()
        self.as_of = self._read_option(options.as_of, "as_of", order)
        self.since = self._read_option(options.observed_since, "observed_since", order)
        self.logged = self.blank if log is None else log.first_dates(order)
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

    def _note_coarse_dates(self) -> None:
        for role, dates in self.dates.items():
            coarse = np.count_nonzero(dates.filled & (dates.length > 1))
            if coarse and not dates.in_years:
                name = self.columns[role].name
                self.table.notes.add(
                    f"In {name!r}, {coarse} row(s) give only a year or a month, taken as its first day."
                )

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
