"""Lives from a register that gives dates or years."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._data.checks import DAYS_PER_YEAR
from .._data.types import Array
from ._column import listed
from ._dates import Dates, read_dates, read_option
from ._lives import Lives
from ._log import Log
from ._numbers import read_numbers
from ._placeholders import future_rows, placeholder_rows
from ._roles import Roles
from ._spellings import as_years
from ._status import (
    FAILED,
    NOT_FAILED,
    RETIRED,
    RUNNING,
    in_service,
    read_status,
    states_from_causes,
    with_failure_causes,
)
from ._table import Table

_DATE_ROLES = ("installed", "ended", "removed", "inspected")


class HistoryReader:
    """Call `state` first: what became of each unit can be checked without knowing the date of the register."""

    def __init__(self, table: Table, roles: Roles, options: Mapping[str, Any], log: Log | None) -> None:
        self.table = table
        self.faults = table.faults
        self.roles = roles
        self.options = options
        self.log = log
        self.not_yet_installed = np.zeros(len(table), bool)
        self.dates, order = self._read_columns()
        # Such a row is bad, but whoever leaves it out should know that it was a failure.
        self.unreadable_ends = np.isnan(self.dates["ended"].local) & ("ended" in roles and roles["ended"].column.filled)
        self.as_of = self._read_option("as_of", order)
        self.since = self._read_option("observed_since", order)
        self.logged = None if log is None else log.first_dates(options["date_order"] or order)
        self.status = None
        self.end = self.dates["ended"].replaced(~self.dates["ended"].filled, self.dates["removed"])
        if "event" in roles:
            self.status = read_status(roles["event"].column, options, self.end.filled, self.faults)
            table.choices |= self.status.meanings
        self._refuse_false_dates()

    def _read_columns(self) -> tuple[dict[str, Dates], str | None]:
        used = [role for role in _DATE_ROLES if role in self.roles and not self.roles[role].holds_flags]
        columns = [self.roles[role].column for role in used]
        found, order = read_dates(columns, self.options["date_order"], self.table.day_zero, self.faults)
        self.table.choices |= {"date_order": order} if order else {}
        for column, dates in zip(columns, found):
            if not dates.in_years and (coarse := dates.filled & (dates.length > 1)).any():
                self.table.notes.append(
                    f"In {column.name!r}, {coarse.sum()} row(s) give only a year or a month, taken as its first day."
                )
        return dict.fromkeys(_DATE_ROLES, Dates.blank(len(self.table))) | dict(zip(used, found)), order

    def _read_option(self, name: str, order: str | None) -> Dates | None:
        if self.options[name] is None:
            return None
        self.table.choices[name] = str(self.options[name])
        return read_option(self.options[name], name, order or self.options["date_order"])

    def _refuse_false_dates(self) -> None:
        stated_running = np.zeros(len(self.table), bool) if self.status is None else in_service(self.status.state)
        for role, dates in self.dates.items():
            if role not in self.roles:
                continue
            column = self.roles[role].column
            open_ends = np.isinf(dates.local)
            placeholders = placeholder_rows(dates)
            if role == "installed":
                placeholders |= open_ends
            else:
                open_ends |= placeholders & stated_running
                placeholders &= ~stated_running
                if open_ends.any():
                    example = column.shown(int(open_ends.argmax()))
                    self.table.notes.append(
                        f"In {column.name!r}, {open_ends.sum()} row(s) such as {example} mean no date."
                    )
            dates.local[open_ends] = np.nan
            remedy = "Give the true date, or clear the cell if there is none. If it is true, move it by a day."
            self.faults.add(placeholders, "holds a placeholder", remedy, column)
            remedy = "Correct it, or clear the cell if it has not happened yet."
            self.faults.add(future_rows(dates, self.as_of), "is in the future", remedy, column)
        self.end = self.dates["ended"].replaced(~self.dates["ended"].filled, self.dates["removed"])
        self.faults.add(~self.dates["installed"].filled, "The installation date is missing", "Fill it in.")

    def state(self) -> Array:
        state = self._state_from_dates() if self.status is None else self._state_from_status(*self.status[:2])
        if "removed" in self.roles and self.roles["removed"].holds_flags:
            state = np.where(self.roles["removed"].marked & in_service(state), RETIRED, state)
        if self.status is not None and "cause" in self.roles:
            state = with_failure_causes(state, self.status.insisted, self.roles["cause"].column, self.table.notes)
        if (
            self.log is not None and self.logged is not None
        ):  # the first failure ends the life, even if the unit was then repaired
            logged = self.logged
            remedy = "Correct one of the dates. A unit that replaced another needs an id of its own."
            is_late = (state == RETIRED) & _is_before(self.end, logged)
            self.faults.add(is_late, "A logged failure follows the unit's removal", remedy)
            is_first = logged.filled & ~((state == FAILED) & (self.end.moment < logged.moment))
            self.end = self.end.replaced(is_first, logged)
            state = np.where(self.log.first >= 0, FAILED, state)
        left = (state == FAILED) | (state == RETIRED)
        remedy = "Fill the date in" + ("." if "ended" in self.roles else ", or set ended= to the column that holds it.")
        self.faults.add(left & ~self.end.filled, "A failed or retired unit has no end date", remedy)
        is_late = (state == FAILED) & _is_before(self.dates["removed"], self.end)
        self.faults.add(is_late, "The failure follows the unit's removal", "Correct one of the dates.")
        return state

    def _state_from_dates(self) -> Array:
        ended = self.dates["ended"].filled | self.unreadable_ends
        if self.roles.dates_failures or self.options["all_failed"]:
            failed = ended if self.roles.dates_failures else self.end.filled
        elif "cause" in self.roles and self.log is None:
            failed = states_from_causes(self.roles["cause"].column) == FAILED
        elif self.log is not None:
            failed = np.zeros(len(ended), bool)
        elif "ended" in self.roles.given:
            failed = ended
        else:
            raise ValueError(
                f"Nothing says which units failed. Among {listed(self.table.names)}, set event= to a status column, "
                "or ended= to a column that holds failure dates only. Or name a log of them with failures=."
            )
        if failed is ended:
            name = self.roles["ended"].column.name
            self.table.notes.append(f"There is no status column, so every date in {name!r} counts as a failure.")
        return np.where(failed, FAILED, np.where(self.end.filled, RETIRED, RUNNING))

    def _state_from_status(self, state: Array, insisted: Array) -> Array:
        left = self.end.filled
        if self.as_of is not None:
            # Some registers give the date of the export as the end of a running unit.
            left &= np.floor(self.end.local) != np.floor(self.as_of.local)
            left &= ~((state == RUNNING) & (self.end.local > self.as_of.local))
        repaired = np.zeros(len(state), bool) if self.logged is None else self.logged.filled
        remedy = "Clear the date, or correct the status."
        guessed = [role for role in ("event", "removed") if role in self.roles and role not in self.roles.given]
        if guessed:
            names = " or ".join(repr(self.roles[role].column.name) for role in guessed)
            remedy += f" If {names} means something else, name it in covariates=."
        self.faults.add(left & (state == RUNNING) & ~repaired, "A unit in service has an end date", remedy)
        if self.roles.dates_failures:
            dated = self.dates["ended"].filled
            scrapped = dated & (state == RETIRED) & ~insisted
            if scrapped.any():
                name = self.roles["ended"].column.name
                self.table.notes.append(
                    f"{scrapped.sum()} removed unit(s) have a date in {name!r}, and count as failed. If that is only "
                    "when they were removed, name their status with retired=."
                )
            if (denied := dated & left & (state == NOT_FAILED)).any():
                self.table.notes.append(
                    f"{denied.sum()} unit(s) have a failure date, but by their status did not fail."
                )
            state = np.where(scrapped, FAILED, state)
        return np.where(left & (state == NOT_FAILED), RETIRED, state)

    def lives(self, state: Array) -> Lives:
        installed = self.dates["installed"]
        left = ((state == FAILED) | (state == RETIRED)) & self.end.filled
        remedy = "Correct one of them."
        self.faults.add(left & _is_before(self.end, installed), "The end date is before the installation date", remedy)
        state = self._rewound(state)
        running = in_service(state)
        failed = state == FAILED
        if self.as_of is None and (running & ~self.faults.bad).any():
            raise ValueError(
                "Some units are still in service. Set as_of= to the date up to which the register is complete."
            )
        now = np.nan if self.as_of is None else self.as_of.moment[0]
        start = installed.moment
        numbers = self._numbers()
        entry = numbers.get("entry")
        first_record = start
        if self.since is not None:
            first_record = np.maximum(start, self.since.moment)
            entry = self._years(start, first_record)
            remedy = "Such units were recorded only by chance, and would bias the fit. Remove them."
            self.faults.add(~running & _is_before(self.end, self.since), "A unit left before records began", remedy)
        end = np.maximum(np.where(running, now, self.end.moment), first_record)
        age = self._years(start, end)
        lower = self._last_seen_working(failed, age)
        upper = self._first_seen_failed(failed, age, np.zeros(len(age)) if entry is None else entry)
        age_now = None if self.as_of is None else np.maximum(self._years(start, np.full(len(age), now)), upper * failed)
        return Lives(np.arange(len(age)), state, lower, upper, entry, numbers.get("count"), age_now, unit="years")

    def _numbers(self) -> dict[str, Array]:
        columns = {role: self.roles[role].column for role in ("entry", "count") if role in self.roles}
        if "entry" in columns and self.since is not None:
            raise ValueError("entry= and observed_since= both say when records began. Keep one of them.")
        if {"n_failed", "n_survived", "at_risk"} & set(self.roles.chosen):
            raise ValueError("A life table needs ages, but dates are being read. Set time=, or lower= and upper=.")
        delimiter = self.table.choices.get("delimiter")
        values, decimal = read_numbers(list(columns.values()), self.options["decimal"], delimiter, self.faults)
        self.table.choices |= {"decimal": decimal} if decimal else {}
        return dict(zip(columns, values))

    def _rewound(self, state: Array) -> Array:
        """The register as it stood at the end of the as-of day."""
        if self.as_of is None:
            return state
        if self.since is not None and self.since.moment[0] > self.as_of.moment[0]:
            raise ValueError("Records cannot begin after the as-of date. Correct one of the two dates.")
        close = self.as_of.local[0] + min(self.as_of.length[0], 1)
        after = np.greater_equal if self.as_of.length[0] else np.greater
        good = ~self.faults.bad
        self.not_yet_installed = good & after(self.dates["installed"].local, close)
        undone = ~in_service(state) & after(self.end.local, close) & ~self.not_yet_installed
        failures = np.count_nonzero(undone & good & (state == FAILED))
        removals = np.count_nonzero(undone & good & (state == RETIRED))
        too_new = np.count_nonzero(self.not_yet_installed)
        if failures or removals or too_new:
            self.table.notes.append(
                f"The register was rewound to {self.options['as_of']}: {failures} later failure(s) and {removals} "
                f"later removal(s) count as in service, and {too_new} row(s) installed later are left out."
            )
        return np.where(undone & good, RUNNING, state)

    def _years(self, start: Array, end: Array) -> Array:
        """Where any dates are plain years, each calendar year counts as one, so that ages come out whole."""
        everything = [*self.dates.values(), self.as_of, self.since, self.logged]
        if any(dates is not None and dates.in_years for dates in everything):
            return as_years(end) - as_years(start)
        return (end - start) / DAYS_PER_YEAR

    def _last_seen_working(self, failed: Array, age: Array) -> Array:
        inspected = self.dates["inspected"]
        known = failed & inspected.filled
        return np.where(known, self._years(self.dates["installed"].moment, inspected.moment), age)

    def _first_seen_failed(self, failed: Array, age: Array, entry: Array) -> Array:
        """A failure in the day, month or year in which its records began lies somewhere in the rest of that period."""
        at_once = failed & (age == entry) & ~self.faults.bad & ~self.not_yet_installed
        if not at_once.any():
            return age
        is_whole_years = self.end.length[at_once].min() >= 365
        period = "year" if is_whole_years else "day or month"
        self.table.notes.append(
            f"{at_once.sum()} unit(s) failed in their first {period} on record, and count as failing at some time "
            "within it."
        )
        installed = self.dates["installed"]
        close = self.end.moment + np.maximum(self.end.length, 1)
        return np.where(at_once, self._years(installed.moment, close), age)


def _is_before(first: Dates, second: Dates) -> Array:
    """Whether all of the day, month or year that `first` names comes before `second`."""
    is_period = first.length > 0
    return np.where(is_period, first.moment + first.length <= second.moment, first.moment < second.moment)
