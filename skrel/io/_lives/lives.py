"""The lives in a register, and their last checks before they become a target."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ..._data.checks import TIE
from ..._data.target import make_interval_target, make_target
from ..._data.types import Array
from .._values.faults import Faults
from .._values.status import FAILED, UNKNOWN


@dataclass
class Lives:
    """Arrays with an entry for each life. A row of a life table, or of two lists, gives more than one."""

    rows: Array  #: of the table
    state: Array
    lower: Array  #: the last age at which the unit is known to have worked
    upper: Array  #: for a failure, the age by which it had failed
    entry: Array | None = None
    count: Array | None = None
    age_now: Array | None = None
    cause: Array | None = None
    as_intervals: bool = False  #: whether the file gives intervals, even if each is a point
    unit: str | None = None
    period: Array | None = None  #: the length of the year or month in which a failure lies, about its middle; else 0

    @property
    def failed(self) -> Array:
        return self.state == FAILED

    @property
    def units(self) -> Array:
        return np.ones(len(self.rows)) if self.count is None else self.count

    def take(self, kept: Array) -> "Lives":
        values = {item.name: getattr(self, item.name) for item in fields(self)}
        arrays: dict[str, Any] = {name: value[kept] for name, value in values.items() if isinstance(value, np.ndarray)}
        return replace(self, **arrays)

    def check(self, faults: Faults) -> None:
        """Record the rows that no target could hold, in words for someone who has the file before them."""

        def add(bad: Array, problem: str, remedy: str) -> None:
            rows = np.zeros(len(faults.lines), bool)
            rows[self.rows[bad]] = True
            faults.add(rows, problem, remedy)

        failed = self.failed
        numbers = {"The age": self.lower, "The entry age": self.entry, "The count": self.count}
        for what, values in numbers.items():
            if values is not None:
                add(np.isnan(values), f"{what} is missing", "Fill it in.")
                add(values < 0, f"{what} is negative", "It must be 0 or more.")
                add(np.isinf(values), f"{what} is infinite", "Give a finite value.")
        add(failed & (self.upper < self.lower * (1 - TIE)), "The upper age is below the lower", "Correct one of them.")
        remedy = "Give the age by which it had failed. A unit that was dead on arrival has no life to fit."
        add(failed & (self.upper == 0), "A failure is at age 0", remedy)
        if self.entry is not None:
            never_seen_working = failed & (self.lower == 0)
            first_record = np.where(never_seen_working, self.upper, self.lower)
            remedy = "The entry age is the age, not the date, at which records of the unit began."
            add(self.entry > first_record * (1 + TIE), "The entry age is after the unit's first record", remedy)
            remedy = "A unit must be on record before it fails: give an earlier entry or a finer age."
            add(failed & (self.entry >= self.upper * (1 - TIE)), "The entry age equals the age at failure", remedy)

    def effect_of_leaving_out(self) -> str:
        units = np.where(np.isfinite(self.units) & (self.units >= 0), self.units, 1)
        failures = units[self.failed].sum()
        text = f"They hold {failures:g} failure(s)" + ", and leaving those out lengthens the lives" * bool(failures)
        if survivors := units[~self.failed & (self.state != UNKNOWN)].sum():
            text += f"; {survivors:g} unit(s) that did not fail, and leaving those out shortens the lives"
        if unknown := units[self.state == UNKNOWN].sum():
            text += f"; {unknown:g} unit(s) of unknown status"
        return f"{text}." if len(self.rows) else "That does not bias the lives."

    def as_target(self) -> Array:
        failed = self.failed
        extras: dict[str, Any] = {"entry": self.entry, "count": self.count, "cause": self.cause}
        if self.as_intervals or (self.lower != self.upper)[failed].any():
            return make_interval_target(self.lower, np.where(failed, self.upper, np.inf), **extras)
        return make_target(self.lower, failed, **extras)
