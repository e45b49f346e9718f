"""Lives from a register that gives ages, or intervals of age."""

import numpy as np
import pyarrow.compute as pc

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError, Text
from .._formats.table import Table
from .._options import Options
from .._roles.contents import SURVIVOR_MARK
from .._roles.roles import Roles
from .._values.column import Column
from .._values.names import unit_of
from .._values.numbers import read_numbers
from .._values.status import (
    FAILED,
    NOT_FAILED,
    RETIRED,
    RUNNING,
    UNKNOWN,
    in_service,
    read_status,
    states_from_causes,
    with_failure_causes,
)
from .life_table import expand_life_table, refuse_if_flags_may_count
from .lives import Lives
from .log import Log

_AGE_ROLES = ("time", "lower", "upper", "inspected", "survivor_time", "entry")
_COUNT_ROLES = ("count", "n_failed", "n_survived", "at_risk")


class AgeReader:
    def __init__(self, table: Table, roles: Roles, options: Options, log: Log | None) -> None:
        self.table = table
        self.roles = roles
        self.options = options
        self.log = log
        self.every_row = np.arange(len(table))
        self.survivor_marks = np.zeros(len(table), bool)
        self.assumes_failure = False  #: set if nothing says which units failed
        self.numbers = self._read_numbers()

    def read(self) -> Lives:
        if self.options.observed_since is not None or self.options.as_of is not None:
            remedies = ["Leave the date out"]
            if not {"time", "lower"} & self.roles.given:
                remedies.append(with_options("set {installed=}"))
            if "entry" not in self.roles:
                remedies.append(with_options("give the ages at which records began with {entry=}"))
            raise InputError("A date was given, but ages are being read.", Text(", or ").join(remedies) + ".")
        numbers = self.numbers
        if self.roles.layout == "intervals":
            lives = self._from_intervals()
        elif "survivor_time" in numbers:
            lives = self._from_two_lists()
        else:
            lives = self._from_ages(numbers["time"], None)
        lives.entry = numbers["entry"][lives.rows] if "entry" in numbers else None
        lives.count = numbers["count"][lives.rows] if "count" in numbers else None
        lives.unit = self._common_unit()
        if "n_failed" in numbers:
            return expand_life_table(lives, numbers, self.table, self.roles)
        if {"n_survived", "at_risk"} & set(numbers):
            raise InputError(
                "A life table needs its numbers of failures.", with_options("Set {n_failed=} to their column.")
            )
        if not self.options.failed:
            refuse_if_flags_may_count(lives, self.roles)
        return lives

    def _read_numbers(self) -> dict[str, Array]:
        counted = (*_COUNT_ROLES, "removed") if "n_failed" in self.roles else _COUNT_ROLES
        columns = {role: self.roles[role].column for role in (*_AGE_ROLES, *counted) if role in self.roles}
        if "time" in columns and not columns["time"].is_floats:
            columns["time"] = self._without_marks(columns["time"])
        delimiter = self.table.choices.get("delimiter")
        values, decimal = read_numbers(list(columns.values()), self.options.decimal, delimiter, self.table.faults)
        self.table.choices |= {"decimal": decimal} if decimal else {}
        return dict(zip(columns, values))

    def _without_marks(self, column: Column) -> Column:
        marked = column.matching(SURVIVOR_MARK)
        if not marked.any():
            return column
        self.survivor_marks = column.spread(marked)
        self.table.notes.add(f"{self.survivor_marks.sum()} age(s) marked with + or > are those of survivors.")
        bare = pc.replace_substring_regex(column.texts, SURVIVOR_MARK, "")
        held = bare if column.is_text else np.where(marked, bare.to_numpy(zero_copy_only=False), column.held)
        return Column(column.name, held, column.codes)

    def _common_unit(self) -> str | None:
        columns = [self.roles[role].column for role in _AGE_ROLES if role in self.roles]
        units = {column.name: unit for column in columns if (unit := column.unit or unit_of(column.name))}
        if len(set(units.values())) > 1:
            stated = ", but ".join(f"{name!r} is in {unit}" for name, unit in units.items())
            raise InputError(f"Column {stated}.", "Give all ages in one unit.")
        return units.get(columns[0].name)

    def _status(self) -> tuple[Array | None, Array]:
        """The states that the status column gives, and the rows where an option insists on them."""
        if "event" not in self.roles:
            return None, np.zeros(len(self.table), bool)
        status = read_status(self.roles["event"].column, self.options, None, self.table.faults, self.table.notes)
        self.table.choices |= status.meanings
        return status.state, status.insisted

    def _from_ages(self, ages: Array, failed_by_column: Array | None) -> Lives:
        state, insisted = self._status()
        if state is None:
            state = self._state_without_status(failed_by_column)
        remedy = "Remove the mark, or correct the status."
        self.table.faults.add(self.survivor_marks & (state == FAILED), "A failure has a survivor's mark", remedy)
        state = self._with_marks(state, insisted)
        if self.log is not None:
            logged = self.log.first_ages(self.options.decimal)
            ages = np.where(state == FAILED, np.fmin(ages, logged), np.where(np.isnan(logged), ages, logged))
            state = np.where(np.isnan(logged), state, FAILED)
        lower = ages
        if "inspected" in self.numbers:
            known = (state == FAILED) & ~np.isnan(self.numbers["inspected"]) & ~np.isnan(ages)
            lower = np.where(known, self.numbers["inspected"], ages)
        return Lives(self.every_row, state, lower, ages)

    def _state_without_status(self, failed_by_column: Array | None) -> Array:
        roles = self.roles
        if failed_by_column is not None:
            return np.where(failed_by_column, FAILED, NOT_FAILED)
        if self.survivor_marks.any():
            return np.where(self.survivor_marks, NOT_FAILED, FAILED)
        if self.log is not None or "n_failed" in roles:
            self.assumes_failure = self.log is None and not roles.has_any("count", "n_survived", "at_risk", "removed")
            return np.full(len(self.table), NOT_FAILED)
        if self.options.all_failed or not roles.has_any("ended", "cause"):
            self.assumes_failure = True
            self.table.notes.add("There is no status column, so every unit counts as failed.")
            return np.full(len(self.table), FAILED)
        marks = roles["ended" if "ended" in roles else "cause"]
        self.table.notes.add(f"There is no status column, so units with a {marks.column.name!r} count as failed.")
        return np.where(marks.marked, FAILED, NOT_FAILED) if "ended" in roles else states_from_causes(marks.column)

    def _with_marks(self, state: Array, insisted: Array) -> Array:
        """A date of failure or of removal is not needed for the age, but still tells what became of the unit."""
        roles = self.roles
        if "n_failed" in roles:
            return state
        remedy = with_options(
            "Correct the status or this cell. If the column means something else, name it in {covariates=}."
        )
        if roles.dates_failures:
            dated = roles["ended"].marked & ~insisted
            self.table.faults.add(
                dated & in_service(state), "dates a unit that has not failed", remedy, roles["ended"].column
            )
            state = np.where(dated & (state == RETIRED), FAILED, state)
        if "removed" in roles:
            column = roles["removed"].column
            removed = roles["removed"].marked
            if self.assumes_failure and removed.any() and not self.options.all_failed:
                raise InputError(
                    f"Column {column.name!r} says which units were removed, but nothing says which failed.",
                    with_options("Set {event=} to a status column, or {all_failed=True} if every unit failed."),
                )
            self.table.faults.add(removed & (state == RUNNING), "marks a unit that is in service", remedy, column)
            state = np.where(removed & (state == NOT_FAILED), RETIRED, state)
        if "cause" in roles:
            state = with_failure_causes(state, insisted, roles["cause"].column, self.table.notes)
        return state

    def _from_two_lists(self) -> Lives:
        """Ages of failures in one column and of survivors in another: side by side, or one unit to a row."""
        failures = self.numbers["time"]
        survivors = self.numbers["survivor_time"]
        has_failure = self.roles["time"].column.filled
        has_survivor = self.roles["survivor_time"].column.filled
        name = self.roles["survivor_time"].name
        # Lists are written from the top down, so neither has a gap.
        are_packed = all((np.diff(filled.astype(int)) <= 0).all() for filled in (has_failure, has_survivor))
        leaves_before_failing = (survivors < failures).any()  # which one unit cannot do
        is_a_list = name.suggests("survival") or "survivor_time" in self.roles.given or leaves_before_failing
        shares_rows = (has_failure & has_survivor).any()
        if is_a_list and shares_rows and not are_packed and not self.roles.has_any("event", "id"):
            raise InputError(
                f"Columns {self.roles['time'].column.name!r} and {self.roles['survivor_time'].column.name!r} may be "
                "two lists, but one has a gap.",
                "Close it; or, if each row is one unit, add a column of status.",
            )
        if "event" in self.roles or not (are_packed and is_a_list and shares_rows):
            lives = self._from_ages(np.where(has_failure, failures, survivors), has_failure)
        elif {"id", "count", "entry"} & set(self.roles.chosen):
            raise InputError(
                f"Columns {self.roles['time'].column.name!r} and {self.roles['survivor_time'].column.name!r} are both "
                "filled in one row, whose other cells can belong to only one of them.",
                with_options(
                    "Give each its own row; or name the second in {covariates=} if it is no list of survivors."
                ),
            )
        else:
            self.table.faults.add(~has_failure & ~has_survivor, "The age is missing", "Fill it in.")
            rows = np.concatenate([self.every_row[has_failure], self.every_row[has_survivor]])
            ages = np.concatenate([failures[has_failure], survivors[has_survivor]])
            lives = Lives(rows, np.repeat([FAILED, NOT_FAILED], [has_failure.sum(), has_survivor.sum()]), ages, ages)
        if name.suggests("removal"):
            lives.state = np.where(lives.state == NOT_FAILED, RETIRED, lives.state)
        return lives

    def _from_intervals(self) -> Lives:
        if self.log is not None:
            raise InputError("A log of failures cannot be joined to intervals of age, which already tell the failures.")
        lower = self.numbers["lower"]
        upper = self.numbers["upper"]
        faults = self.table.faults
        faults.add(np.isnan(lower) & np.isnan(upper), "The lower and upper ages are both missing", "Give at least one.")
        failed = np.isfinite(upper)
        state, insisted = self._status()
        if state is None:
            state = np.where(failed, FAILED, NOT_FAILED)
        contradicts = (failed != (state == FAILED)) & (state != UNKNOWN)
        faults.add(contradicts, "The status contradicts the upper age", "Give an upper age to failures only.")
        state = self._with_marks(state, insisted)
        only_failures = bool(failed.all()) and not self.roles.has_any("count", "n_survived", "at_risk", "removed")
        self.assumes_failure = "n_failed" in self.roles and only_failures
        return Lives(self.every_row, state, np.where(np.isnan(lower), 0.0, lower), upper, as_intervals=True)
