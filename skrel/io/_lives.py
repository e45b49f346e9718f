"""Work out each unit's life from the columns of a register."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.checks import DAYS_PER_YEAR, refuse_rows
from .._data.target import make_interval_target, make_target
from .._data.types import Array
from ._dates import Dates, read_dates, read_option
from ._names import FAILURE_DATES, listed, plain_name, unit_of
from ._numbers import is_blank, read_numbers
from ._status import FAILED, NOT_FAILED, RETIRED, RUNNING, read_status
from ._table import Table, as_text


@dataclass
class LifeReader:
    """Each layout gives a target, and which rows are still in service. What is decided goes on the table."""

    table: Table
    columns: dict[str, str]
    options: dict[str, Any]

    def read(self) -> tuple[Array, Array, str | None]:
        """The target, the rows in service, and the unit of the ages if it is known."""
        roles = [role for role in ("time", "lower", "upper", "entry", "count") if role in self.columns]
        columns = [self.table.column(self.columns[role]) for role in roles]
        values, decimal = read_numbers(columns, self.options["decimal"], self.table.choices.get("delimiter"))
        numbers: dict[str, Any] = dict(zip(roles, values))
        state = self._state()
        self.table.choices |= {"decimal": decimal} if decimal else {}
        if "installed" in self.columns:
            return *self._from_dates(numbers, state), "years"
        if self.options["observed_since"] is not None or self.options["as_of"] is not None:
            raise ValueError(
                "as_of= and observed_since= need installation dates: set installed=. With ages, use entry=."
            )
        unit = unit_of(self.columns[roles[0]])
        if unit and (other := unit_of(self.columns.get("entry", ""))) and other != unit:
            raise ValueError(f"Ages are in {unit} but entry ages in {other}. Give both in one unit.")
        if "time" in numbers:
            state = self._all_failed() if state is None else state
            return (make_target(event=state == FAILED, **numbers), (state == RUNNING) | (state == NOT_FAILED), unit)
        target = make_interval_target(**numbers)
        running = np.isinf(target["upper"])
        if state is not None:
            refuse_rows(
                running == (state == FAILED),
                "The status contradicts the upper age",
                "Give an upper age to failures only.",
            )
        return target, running if state is None else running & (state != RETIRED), unit

    def _state(self) -> Array | None:
        if "event" not in self.columns:
            if self.options["failed"] is not None or self.options["retired"] is not None:
                raise ValueError(
                    f"failed= and retired= need a status column. Set event= to one of {listed(self.table.names)}."
                )
            return None
        state, meanings = read_status(
            self.table.column(self.columns["event"]), self.options["failed"], self.options["retired"]
        )
        self.table.choices |= meanings
        return state

    def _unused_status(self) -> list[str]:
        """Columns that were not recognised, but have the few words or codes of a status."""

        def could_be_status(name: str) -> bool:
            values = [as_text(value) for value in self.table.column(name).values if not is_blank(value)]
            return any(len(value) == 1 or not value[0].isdigit() for value in values) and len(values) < max(
                len(self.table.lines), 3
            )

        return [name for name in self.table.names if name not in self.columns.values() and could_be_status(name)]

    def _all_failed(self) -> Array:
        if not self.options["all_failed"] and (others := self._unused_status()):
            raise ValueError(
                f"No status column was recognised. Set event= to one of {listed(others)}; or all_failed= if "
                "every unit failed."
            )
        self.table.notes.append("There is no status column, so every unit counts as failed.")
        return np.full(len(self.table.lines), FAILED)

    def _dates(self) -> tuple[dict[str, Array], float, bool]:
        """The date columns and options on one scale, the length of a year on it, and whether ends are whole years."""
        roles = [role for role in ("installed", "ended", "removed", "inspected") if role in self.columns]
        columns, order = read_dates(
            [self.table.column(self.columns[role]) for role in roles], self.options["date_order"]
        )
        dates: dict[str, Dates] = dict(zip(roles, columns))
        self.table.choices |= {"date_order": order} if order else {}
        for name in ("as_of", "observed_since"):
            if self.options[name] is not None:
                dates[name] = read_option(self.options[name], name, order or self.options["date_order"])
                self.table.choices[name] = str(self.options[name])
        in_years = any(column.in_years for column in dates.values())
        blank = Dates(np.full(len(self.table.lines), np.nan), True)
        names = ("installed", "ended", "removed", "inspected", "as_of", "observed_since")
        scaled = {name: dates.get(name, blank).years if in_years else dates.get(name, blank).values for name in names}
        return (scaled, 1 if in_years else DAYS_PER_YEAR, dates.get("ended", dates.get("removed", blank)).in_years)

    def _state_from_dates(self, state: Array | None, ended: Array, end: Array, as_of: Array) -> Array:
        left = ~np.isnan(end)
        if state is None:
            name = self.columns.get("ended")
            if name is None or not (
                self.options["ended"] or plain_name(name) in [*FAILURE_DATES.split(", "), "failed"]
            ):
                raise ValueError(
                    f"Nothing says which units failed. Among {listed(self.table.names)}, set event= to a "
                    "status column, "
                    "or ended= to a column that holds failure dates only."
                )
            self.table.notes.append(f"There is no status column, so every date in {name!r} counts as a failure.")
            return np.where(~np.isnan(ended), FAILED, np.where(left, RETIRED, RUNNING))
        remedy = "Fill the date in, or set ended= to the column that holds it."
        refuse_rows(
            ~left & ((state == FAILED) | (state == RETIRED)), "A failed or retired unit has no end date", remedy
        )
        left &= end != as_of  # some registers give the date of the export as the end of a running unit
        refuse_rows(
            left & (state == RUNNING), "A unit in service has an end date", "Clear the date, or correct the status."
        )
        return np.where(left & (state == NOT_FAILED), RETIRED, state)

    def _from_dates(self, numbers: dict[str, Any], state: Array | None) -> tuple[Array, Array]:
        dates, year, whole_years = self._dates()
        start = dates["installed"]
        as_of = dates["as_of"]
        refuse_rows(np.isnan(start), "The installation date is missing", "Fill it in, or remove the row.")
        end = np.where(np.isnan(dates["ended"]), dates["removed"], dates["ended"])
        state = self._state_from_dates(state, dates["ended"], end, as_of)
        failed = state == FAILED
        running = (state == RUNNING) | (state == NOT_FAILED)
        if running.any() and self.options["as_of"] is None:
            raise ValueError(
                "Some units are still in service. Set as_of= to the date up to which the register is complete."
            )
        end = np.where(running, as_of, end)
        refuse_rows(
            (end > as_of) | (start > as_of), "A date is after the as-of date", "Correct it, or set a later as_of=."
        )
        refuse_rows(end < start, "The end date is before the installation date", "Correct one of them.")
        remedy = (
            "Such units were recorded only by chance, and would bias the fit: remove them, or set an earlier "
            "observed_since=."
        )
        refuse_rows(end < dates["observed_since"], "A unit left before records began", remedy)
        if self.options["observed_since"] is not None:
            if "entry" in numbers:
                raise ValueError("entry= and observed_since= both say when records began. Give one of them.")
            numbers["entry"] = np.maximum(dates["observed_since"] - start, 0) / year
        age = (end - start) / year
        lower = np.where(failed & ~np.isnan(dates["inspected"]), (dates["inspected"] - start) / year, age)
        upper = age
        if whole_years and (first_year := failed & (age == numbers.get("entry", 0))).any():
            self.table.notes.append(
                f"{first_year.sum()} unit(s) failed in their first year on record, and count as failing at "
                "some time within it."
            )
            upper = age + first_year
        if (lower == upper).all():
            return make_target(age, failed, **numbers), running
        return make_interval_target(lower, np.where(failed, upper, np.inf), **numbers), running
