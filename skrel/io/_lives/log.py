"""A separate log of failures, joined to the register by id."""

import numpy as np
import pandas as pd

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._formats.table import Table
from .._options import Options
from .._roles.contents import Contents
from .._roles.guesses import likely_role
from .._values.column import Column, listed
from .._values.dates import AmbiguousDatesError, Dates, read_dates
from .._values.faults import at_lines
from .._values.numbers import read_numbers
from .._values.placeholders import future_rows, placeholder_rows
from .._values.status import FAILED, YES, is_status_word

_UPKEEP = r"^(pm|(prevent|planned|scheduled|routine|inspect|overhaul|wartung).*|maintenance|service)$"


class Log:
    """Call `join`, and then `first_dates` or `first_ages`, which give an entry for each row of the register."""

    def __init__(self, table: Table, options: Options) -> None:
        self.table = table
        self.options = options
        self.contents = [Contents(column) for column in table.columns]
        self.when = self._time_column()
        self.holds_dates = likely_role(self.when) != "time"
        self._refuse_other_events()

    def _time_column(self) -> Contents:
        named = [found for found in self.contents if self.options.ended == found.column.name]
        dates = [found for found in self.contents if likely_role(found) == "ended"]
        any_dates = [found for found in self.contents if found.holds_dates and likely_role(found) != "installed"]
        failures = [found for found in any_dates if found.name.suggests("failure")]
        ages = [found for found in self.contents if likely_role(found) == "time"]
        candidates = named or [found for found in dates if found in failures] or failures or dates or any_dates or ages
        if len(candidates) != 1:
            raise InputError(
                f"The log of failures needs one column of dates or ages, and has {listed(self.table.names)}.",
                "Name that column 'Failure date' or 'Age at failure'.",
            )
        return candidates[0]

    def _refuse_other_events(self) -> None:
        """A list of all work orders is not a log of failures."""
        for found in self.contents:
            words = [label for label in found.labels if is_status_word(label) and len(label) > 2]
            mixes_events = bool(words) and (found.states == FAILED).any() and (found.states != FAILED).any()
            denies_some = found.name.familiar == "event" and found.holds_flags and not YES.issuperset(found.labels)
            upkeep = found.column.matching(_UPKEEP) & bool(found.labels)
            lists_upkeep = upkeep.any() and not (self.when.name.suggests("failure") or found.name.suggests("reason"))
            is_settled = found.column.name in [*(self.options.covariates or []), self.options.cause]
            if (mixes_events or denies_some or lists_upkeep) and not is_settled:
                raise InputError(
                    f"In the log, column {found.column.name!r} marks only some rows as failures.",
                    with_options(
                        "Keep only those rows; or name the column in {covariates=} if every row is a failure."
                    ),
                )

    def join(self, register: Table, ids: Column | None) -> None:
        if ids is None:
            raise InputError(
                "A log of failures is joined by id.", with_options("Set {id=} to one of {}.", listed(register.names))
            )
        self.register = register
        keys = _keys(ids)
        own = self._id_column(ids, keys)
        self.rows = _places(keys, _keys(own))
        unknown = self.rows < 0
        if unknown.all():
            raise InputError(
                f"No id in the log's {own.name!r}, such as {own.shown(0)}, is in the register's {ids.name!r}.",
                "Write the ids in the same way in both.",
            )
        if unknown.any():
            examples = listed([own.shown(row).strip("'") for row in np.flatnonzero(unknown)[:6]], 5)
            register.notes.add(
                f"{unknown.sum()} logged failure(s) have an unknown id ({examples}), at {self._where(unknown)}. They "
                "are left out, which lengthens the lives if those units belong to this fleet."
            )
        is_logged = np.isin(np.arange(len(register)), self.rows)
        is_shared = keys.duplicated(keep=False) & keys.isin(keys[is_logged])
        register.faults.add(is_shared, "has a logged failure, but is not unique", "Give each unit its own id.", ids)
        register.choices["failures"] = f"{self.when.column.name}, by {own.name}"
        used = (self.when.column.name, own.name, self.options.cause)
        if unused := [name for name in self.table.names if name not in used]:
            self.table.notes.add(f"Every row counts as a failure, whatever it holds in {listed(unused)}.")
        for note in self.table.notes:
            register.notes.add("In the log: " + note.cause, note.remedy)

    def _id_column(self, ids: Column, keys: pd.Index) -> Column:
        """A log often numbers its own rows under "ID", and has the unit's id in another column."""
        others = [found for found in self.contents if found is not self.when]
        asked_for = self.options.id is not None and self.table.named(self.options.id)
        named = [found for found in others if found.column in (asked_for or self.table.named(ids.name))]
        candidates = named or [found for found in others if found.name.familiar == "id"]
        if not candidates:
            raise InputError(
                f"The log has no column of ids among {listed(self.table.names)}.", f"Name it {ids.name!r}."
            )

        def share_known(found: Contents) -> float:
            return float(np.mean(_places(keys, _keys(found.column)) >= 0))

        best = max(candidates, key=share_known)
        counts_its_rows = np.array_equal(best.numbers, np.arange(1, len(self.table) + 1))
        rivals = [found for found in others if found is not best and share_known(found) > 0.5]
        if not (counts_its_rows and rivals) or (asked_for and best.column.name != ids.name):
            return best.column
        also_ids = [found for found in rivals if found.name.familiar == "id"]
        if len(also_ids) == 1:
            return also_ids[0].column
        raise InputError(
            f"In the log, {best.column.name!r} may only number the rows, and {rivals[0].column.name!r} also holds ids "
            "of the register.",
            "Remove from the log the one that is not the unit's id.",
        )

    def first_dates(self, order: str | None) -> Dates:
        faults = self.table.faults
        column = self.when.column
        if not self.holds_dates:
            raise InputError(f"The register has dates, but the log has ages in {column.name!r}.", "Give it dates too.")
        try:
            (dates,), _ = read_dates([column], self.options.date_order, self.table.day_zero, faults)
        except InputError as error:
            if order is None or not isinstance(error, AmbiguousDatesError):
                raise InputError("In the log: " + error.cause, error.remedy) from None
            (dates,), _ = read_dates([column], order, self.table.day_zero, faults)
        open_ends = np.isinf(dates.local)
        if open_ends.any():
            self.rows[open_ends] = -1
            self.register.notes.add(f"Open dates at {self._where(open_ends)} mean that there was no failure.")
        faults.add((~dates.filled | placeholder_rows(dates)) & ~open_ends, "gives no date", "Fill it in.", column)
        faults.add(future_rows(dates, None), "is in the future", "Correct it.", column)
        first = self._first(dates.moment)
        return Dates.blank(len(first)).replaced(first >= 0, dates.take(first))

    def first_ages(self, decimal: str | None) -> Array:
        column = self.when.column
        if self.holds_dates:
            raise InputError(
                f"The log has dates in {column.name!r}, but ages are being read.", "Give the log ages too."
            )
        (ages,), _ = read_numbers([column], decimal, self.table.choices.get("delimiter"), self.table.faults)
        self.table.faults.add(np.isnan(ages), "gives no age", "Fill it in.", column)
        first = self._first(ages)
        return np.where(first >= 0, ages[first], np.nan)

    def _where(self, rows: Array) -> str:
        return f"{at_lines(self.table.lines[rows])} of the log"

    def _first(self, times: Array) -> Array:
        """For each row of the register, the row of its first failure in the log, or -1."""
        known = self.rows >= 0
        for fault in self.table.faults.found:  # which of a unit's failures came first is then unknown
            units = np.isin(np.arange(len(self.register)), self.rows[fault.rows])
            where = self._where(fault.rows)
            self.register.faults.add(units, f"{fault.problem} at {where}{fault.example}, for the unit", fault.remedy)
        in_order = np.flatnonzero(known)[np.argsort(times[known], kind="stable")]
        units, places = np.unique(self.rows[in_order], return_index=True)
        self.first = np.full(len(self.register), -1)
        self.first[units] = in_order[places]
        if len(later := np.setdiff1d(in_order, self.first)):
            self.register.notes.add(
                f"{len(later)} later failure(s) of units that had already failed, at {self._where(later)}, are left "
                "out: the first failure ends a life."
            )
        return self.first


def _keys(ids: Column) -> pd.Index:
    """Ids without their letter case, or the zeros in front that a spreadsheet drops."""
    texts = [text.casefold() for text in ids.texts.to_pylist()]
    keys = [(text.lstrip("0") or "0") if text.isdecimal() else text for text in texts]
    return pd.Index(ids.spread(keys, object), dtype=object)


def _places(keys: pd.Index, wanted: pd.Index) -> Array:
    """The first row with each wanted key, or -1."""
    firsts = np.flatnonzero(~keys.duplicated() & (keys != ""))
    return np.append(firsts, -1)[keys[firsts].get_indexer(wanted)]
