"""The status and the end date of each unit in a register of dates."""

import numpy as np

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._formats.table import Table
from .._options import Options
from .._roles.roles import Roles
from .._values.column import listed
from .._values.status import (
    FAILED,
    NOT_FAILED,
    RETIRED,
    RUNNING,
    UNKNOWN,
    Status,
    in_service,
    read_status,
    states_from_causes,
    with_failure_causes,
)
from .log import Log
from .timeline import Timeline


class EndStates:
    """Its results are `state`, and `end` for the units that left."""

    def __init__(self, table: Table, roles: Roles, options: Options, timeline: Timeline, log: Log | None) -> None:
        self.table = table
        self.roles = roles
        self.timeline = timeline
        status = None
        if "event" in roles:
            status = read_status(roles["event"].column, options, timeline.first_end.filled, table.faults, table.notes)
            table.choices |= status.meanings
        timeline.clear_false_dates(np.zeros(len(table), bool) if status is None else in_service(status.state))
        self.end = timeline.first_end
        self.state = self._from_dates(options.all_failed, log) if status is None else self._from_status(status)
        if "removed" in roles and roles["removed"].holds_flags:
            self.state[roles["removed"].marked & in_service(self.state)] = RETIRED
        if status is not None and "cause" in roles:
            self.state = with_failure_causes(self.state, status.insisted, roles["cause"].column, table.notes)
        if log is not None:
            self._apply_log(log)
        self._check_ends()

    def _from_dates(self, all_failed: bool, log: Log | None) -> Array:
        roles = self.roles
        is_said_elsewhere = all_failed or log is not None or "cause" in roles
        if roles.dates_failures or ("ended" in roles.given and not is_said_elsewhere):
            failed = self.timeline["ended"].filled | self.timeline.unreadable_ends
            name = roles["ended"].column.name
            self.table.notes.add(f"There is no status column, so every date in {name!r} counts as a failure.")
        elif all_failed:
            failed = self.end.filled
        elif log is not None:
            failed = np.zeros(len(self.table), bool)
        elif "cause" in roles:
            failed = states_from_causes(roles["cause"].column) == FAILED
        else:
            raise InputError(
                "Nothing says which units failed.",
                with_options(
                    "Among {}, set {event=} to a status column, or {ended=} to a column that holds failure dates only. "
                    "Or name a log of them with {failures=}.",
                    listed(self.table.names),
                ),
            )
        state = np.where(failed, FAILED, np.where(self.end.filled, RETIRED, RUNNING))
        # A placeholder may stand for "has not failed" as well as for "nobody knows when".
        return np.where(self.timeline.placeholder_ends, UNKNOWN, state)

    def _from_status(self, status: Status) -> Array:
        state = status.state
        left = self.end.filled
        if (as_of := self.timeline.as_of) is not None:
            # Some registers give the date of the export as the end of a running unit.
            left &= np.floor(self.end.local) != np.floor(as_of.local)
            left &= ~((state == RUNNING) & (self.end.local > as_of.local))
        remedy = "Clear the date, or correct the status."
        if guessed := [role for role in ("event", "removed") if role in self.roles and role not in self.roles.given]:
            names = " or ".join(repr(self.roles[role].column.name) for role in guessed)
            remedy += with_options(" If {} means something else, name it in {covariates=}.", names)
        was_repaired = self.timeline.logged.filled
        self.table.faults.add(left & (state == RUNNING) & ~was_repaired, "A unit in service has an end date", remedy)
        if self.roles.dates_failures:
            state = self._with_failure_dates(status, left)
        return np.where(left & (state == NOT_FAILED), RETIRED, state)

    def _with_failure_dates(self, status: Status, left: Array) -> Array:
        """A unit that failed is usually scrapped too, so that status does not deny the failure."""
        dated = self.timeline["ended"].filled
        scrapped = dated & (status.state == RETIRED) & ~status.insisted
        if scrapped.any():
            self.table.notes.add(
                f"{scrapped.sum()} removed unit(s) have a date in {self.roles['ended'].column.name!r}, and count as "
                "failed.",
                with_options("If that is only when they were removed, name their status with {retired=}."),
            )
        if denied := np.count_nonzero(dated & left & (status.state == NOT_FAILED)):
            self.table.notes.add(f"{denied} unit(s) have a failure date, but by their status did not fail.")
        return np.where(scrapped, FAILED, status.state)

    def _apply_log(self, log: Log) -> None:
        """The first failure ends the life, even if the unit was then repaired."""
        logged = self.timeline.logged
        remedy = "Correct one of the dates. A unit that replaced another needs an id of its own."
        is_late = (self.state == RETIRED) & self.end.is_before(logged)
        self.table.faults.add(is_late, "A logged failure follows the unit's removal", remedy)
        failed_earlier = (self.state == FAILED) & (self.end.moment < logged.moment)
        self.end = self.end.replaced(logged.filled & ~failed_earlier, logged)
        self.state[log.first >= 0] = FAILED

    def _check_ends(self) -> None:
        faults = self.table.faults
        failed = self.state == FAILED
        left = failed | (self.state == RETIRED)
        remedy = "Fill the date in"
        remedy += "." if "ended" in self.roles else with_options(", or set {ended=} to the column that holds it.")
        if "ended" not in self.roles and self.roles.candidates("time"):
            remedy += " To go by the ages, give no as-of date and no other date."
        if failed.any() and not self.end.filled.any():  # leaving them out would lose every failure
            faults.skippable = False
        faults.add(left & ~self.end.filled, "A failed or retired unit has no end date", remedy)
        remedy = "Correct one of the dates."
        faults.add(
            failed & self.timeline["removed"].is_before(self.end), "The failure follows the unit's removal", remedy
        )
        is_reversed = left & self.end.is_before(self.timeline["installed"])
        faults.add(is_reversed, "The end date is before the installation date", remedy)
