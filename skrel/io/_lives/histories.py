"""Lives from dates, as the register stood at the end of the as-of day."""

import numpy as np

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._formats.table import Table
from .._options import Options
from .._roles.roles import TALLIES, Roles
from .._values.numbers import read_numbers
from .._values.status import FAILED, RETIRED, RUNNING, in_service
from .end_states import EndStates
from .lives import Lives


class Histories:
    """`not_yet_installed` marks the rows that are no part of the register on that day."""

    def __init__(self, table: Table, roles: Roles, options: Options, end_states: EndStates) -> None:
        self.table = table
        self.roles = roles
        self.options = options
        self.timeline = end_states.timeline
        self.end = end_states.end
        self.not_yet_installed = np.zeros(len(table), bool)
        self.state = self._rewound(end_states.state)

    def _rewound(self, state: Array) -> Array:
        as_of = self.timeline.as_of
        since = self.timeline.since
        good = ~self.table.faults.bad
        if as_of is None:
            if (in_service(state) & good).any():
                raise InputError(
                    "Some units are still in service.",
                    with_options("Set {as_of=} to the date up to which the register is complete."),
                )
            return state
        if since is not None and since.moment[0] > as_of.moment[0]:
            raise InputError("Records cannot begin after the as-of date.", "Correct one of the two dates.")
        is_a_moment = as_of.length[0] == 0
        close = np.nextafter(as_of.local[0], np.inf) if is_a_moment else as_of.local[0] + 1
        self.not_yet_installed = good & (self.timeline["installed"].local >= close)
        undone = good & ~in_service(state) & (self.end.local >= close) & ~self.not_yet_installed
        if undone.any() or self.not_yet_installed.any():
            self.table.notes.add(
                f"The register was rewound to {self.options.as_of}: {np.sum(state[undone] == FAILED)} later "
                f"failure(s) and {np.sum(state[undone] == RETIRED)} later removal(s) count as in service, and "
                f"{self.not_yet_installed.sum()} row(s) installed later are left out."
            )
        return np.where(undone, RUNNING, state)

    def lives(self) -> Lives:
        timeline = self.timeline
        running = in_service(self.state)
        failed = self.state == FAILED
        start = timeline["installed"].moment
        numbers = self._numbers()
        entry = numbers.get("entry")
        first_record = start
        if timeline.since is not None:
            first_record = np.maximum(start, timeline.since.moment)
            entry = timeline.years(start, first_record)
            remedy = "Such units were recorded only by chance, and would bias the fit. Remove them."
            left_before = ~running & self.end.is_before(timeline.since)
            self.table.faults.add(left_before, "A unit left before records began", remedy)
            self.table.faults.harmless |= left_before
        now = np.full(len(start), np.nan if timeline.as_of is None else timeline.as_of.moment[0])
        age = timeline.years(start, np.maximum(np.where(running, now, self.end.moment), first_record))
        inspected = timeline["inspected"]
        lower = np.where(failed & inspected.filled, timeline.years(start, inspected.moment), age)
        upper = self._first_seen_failed(failed & (age == (0 if entry is None else entry)), age)
        # A failure during the as-of day is later than that day's first moment.
        age_now = None if timeline.as_of is None else np.maximum(timeline.years(start, now), upper * failed)
        return Lives(np.arange(len(age)), self.state, lower, upper, entry, numbers.get("count"), age_now, unit="years")

    def _numbers(self) -> dict[str, Array]:
        columns = {role: self.roles[role].column for role in ("entry", "count") if role in self.roles}
        if "entry" in columns and self.timeline.since is not None:
            raise InputError(
                with_options("{entry=} and {observed_since=} both say when records began."), "Keep one of them."
            )
        if self.roles.has_any(*TALLIES):
            raise InputError(
                "A life table needs ages, but dates are being read.",
                with_options("Set {time=}, or {lower=} and {upper=}."),
            )
        delimiter = self.table.choices.get("delimiter")
        values, decimal = read_numbers(list(columns.values()), self.options.decimal, delimiter, self.table.faults)
        self.table.choices |= {"decimal": decimal} if decimal else {}
        return dict(zip(columns, values))

    def _first_seen_failed(self, at_once: Array, age: Array) -> Array:
        """A failure in the day, month or year in which its records began lies somewhere in the rest of that period."""
        at_once = at_once & ~self.table.faults.bad & ~self.not_yet_installed
        if not at_once.any():
            return age
        period = "year" if self.end.length[at_once].min() >= 365 else "day or month"
        self.table.notes.add(
            f"{at_once.sum()} unit(s) failed in their first {period} on record, and count as failing at some time "
            "within it."
        )
        close = self.end.moment + np.maximum(self.end.length, 1)
        return np.where(at_once, self.timeline.years(self.timeline["installed"].moment, close), age)
