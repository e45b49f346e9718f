"""Judge each unused column by what it holds, and stop if it could change the answer."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from .._data.types import Array
from ._contents import Contents
from ._dates import parse_dates
from ._guesses import likely_role, numbers_the_rows
from ._roles import Roles
from ._status import FAILED, RETIRED, in_service, key_of
from ._table import Table

#: An ordinary covariate may follow the units' fates by chance, but no more often than this.
_CHANCE = 0.05
#: The share of the rarer fate that a status may have wrong, as real ones do.
_SLIPS = 0.2
#: The share of the units that left whose status may still say that they run.
_STRAYS = 0.02
#: A date that nearly every unit has is not that of an end.
_NEARLY_ALL = 0.9


@dataclass
class Doubts:
    table: Table
    roles: Roles
    options: Mapping[str, Any]
    state: Array  #: of each row of the table
    stated_running: Array  #: the rows that a status says in so many words are in service

    def refuse(self) -> None:
        for found in self.roles.unused:
            is_spoken_for = found in (self.roles.chosen.get("by"), self.roles.chosen.get("cause"))
            if is_spoken_for or found.is_empty or found.name.suggests("not a record"):
                continue
            for judge in (self._as_end_date, self._as_status, self._as_count, self._as_second_list):
                if doubt := judge(found):
                    raise self._error(found, *doubt)

    def _error(self, found: Contents, what: str, role: str) -> ValueError:
        if role in self.roles:
            remedy = f"If so, merge it with {self.roles[role].column.name!r}."
        else:
            remedy = f"If so, set {role}= to it" + (
                " and failed= to its values for failure." if role == "event" else "."
            )
        return ValueError(
            f"Column {found.column.name!r} may hold {what}, which would change the answer. {remedy} If not, name it "
            "in covariates=."
        )

    def _as_end_date(self, found: Contents) -> tuple[str, str] | None:
        name = found.name
        is_hinted = name.suggests("failure", "removal", "end")
        is_other_date = name.suggests("ordinary", "inspection", "installation", "start")
        if is_other_date or (self.roles.layout != "dates" and not is_hinted) or not self._could_date_an_end(found):
            return None
        dated = found.marked
        unconfirmed = in_service(self.state) & ~self.stated_running
        if name.suggests("failure"):
            contradicted = ~(self.state == FAILED) if name.is_clear else unconfirmed
            is_settled = self.options["failed"] is not None or self.options["retired"] is not None
            contradicted &= in_service(self.state) | (not is_settled)
            return ("dates of failures", "ended") if (dated & contradicted).any() else None
        if not (dated & unconfirmed).any() or dated[in_service(self.state)].mean() > _NEARLY_ALL:
            return None
        return ("dates of removals", "removed") if is_hinted or self._follows_installation(found) else None

    def _could_date_an_end(self, found: Contents) -> bool:
        """A workbook's day numbers count if the register's own dates are numbers too."""
        has_day_numbers = "installed" in self.roles and self.roles["installed"].holds_numbers
        return found.holds_dates or (has_day_numbers and found.could_hold_dates)

    def _follows_installation(self, found: Contents) -> bool:
        installed, dates = (
            column.spread(np.fmax.reduce(parse_dates(column).days, axis=1))
            for column in (self.roles["installed"].column, found.column)
        )
        both = np.isfinite(installed) & np.isfinite(dates)
        return bool(both.any() and (dates > installed)[both].mean() > _NEARLY_ALL)

    def _as_status(self, found: Contents) -> tuple[str, str] | None:
        if not found.labels or found.holds_places or "n_failed" in self.roles or found.holds_dates:
            return None
        name = found.name
        if found.holds_status_words:
            is_about_a_part = name.suggests("ordinary") and likely_role(found) != "event"
            return ("a status", "event") if self._contradicts(found.states) and not is_about_a_part else None
        if found.holds_flags and name.suggests("failure", "removal") and not name.suggests("ordinary"):
            unconfirmed = in_service(self.state) & (name.is_clear | ~self.stated_running)
            role = "event" if name.suggests("failure") else "removed"
            is_tally = "event" in self.roles and likely_role(found) == "n_failed"
            return ("a status", role) if (found.marked & unconfirmed).any() and not is_tally else None
        if "event" in self.roles or self.roles.layout != "dates" or name.suggests("ordinary"):
            return None
        return ("a status", "event") if self._tells_more_than_dates(found) else None

    def _contradicts(self, states: Array) -> bool:
        left = (states == FAILED) | (states == RETIRED)
        # With failed=, the user has chosen among the kinds of failure.
        hides_failure = (states == FAILED) & (self.state == RETIRED) & (self.options["failed"] is None)
        denies_failure = in_service(states) & (self.state == FAILED) & (self.options["failures"] is None)
        return bool(((left & in_service(self.state)) | hides_failure | denies_failure).any())

    def _tells_more_than_dates(self, found: Contents) -> bool:
        """A status in any language shows itself by following the end dates. It matters if it splits either side."""
        _, labels = np.unique([key_of(value) for value in found.column.values], return_inverse=True)
        labels = found.column.spread(labels)
        left = ~in_service(self.state)
        with_end = np.bincount(labels[left], minlength=labels.max() + 1)
        without_end = np.bincount(labels[~left], minlength=labels.max() + 1)
        # The dates in a column named for failures are failures, whatever became of the units afterwards.
        dates_speak = self.roles.dates_failures or self.options["failures"] is not None or self.options["all_failed"]
        splits = np.count_nonzero(without_end) > 1 or (np.count_nonzero(with_end) > 1 and not dates_speak)
        if not splits or not left.any():
            return False
        is_named = found.name.is_clear and found.name.suggests("status", "reason", "survival", "removal")
        if is_named and found.column.name.casefold() != "state":
            # One of its labels means "in service": most units without an end have it, and hardly any others.
            running = without_end.argmax()
            covers_survivors = 2 * without_end[running] >= without_end.sum()
            spares_the_rest = with_end[running] <= _STRAYS * left.sum()
            return bool(left.all() or (covers_survivors and spares_the_rest))
        return not left.all() and _separates(with_end, without_end)

    def _as_count(self, found: Contents) -> tuple[str, str] | None:
        is_tallied = "count" in self.roles or "n_failed" in self.roles
        if self.roles.rows_are_units or found.name.suggests("ordinary") or not found.holds_whole_numbers:
            return None
        numbers = np.nan_to_num(found.numbers)
        failed = self.state == FAILED
        role = likely_role(found)
        if role in ("n_survived", "at_risk") and "n_failed" not in self.roles:
            return ("numbers of survivors", "count") if numbers.max() > 1 and not is_tallied else None
        if role == "n_failed" and "event" in self.roles:
            follows_status = ((numbers > 0) == failed).all() and numbers.max() > 1
            return ("numbers of units", "count") if follows_status and not is_tallied else None
        if is_tallied or numbers.min() < 1 or numbers_the_rows(found) or numbers.max() == 1:
            return None
        mostly_one = np.mean(numbers == 1) >= 0.5
        # Failures come one at a time, and survivors in batches.
        has_both = failed.sum() > 1 and not failed.all()
        is_grouped = (
            has_both and np.mean(numbers[failed] == 1) >= 0.5 and numbers[~failed].mean() >= 3 * numbers[failed].mean()
        )
        return ("numbers of units", "count") if is_grouped or (found.name.suggests("count") and mostly_one) else None

    def _as_second_list(self, found: Contents) -> tuple[str, str] | None:
        """An age at failure or at removal that the ages in use do not agree with."""
        name = found.name
        is_an_exit_age = name.is_clear and name.suggests("failure", "survival", "removal") and name.suggests("time")
        if self.roles.layout != "ages" or not is_an_exit_age or not found.holds_numbers or "time" in self.roles.given:
            return None
        differs = found.column.filled & ~np.isclose(found.numbers, self.roles["time"].numbers)
        concerned = (self.state == FAILED) if name.suggests("failure") else (self.state != FAILED)
        is_a_list = not found.column.filled.all() and (differs & concerned).any()
        return ("the ages at which units left", "time") if is_a_list else None


def _separates(with_end: Array, without_end: Array) -> bool:
    """Whether the labels sort the units by fate, better than chance would. Both arrays count rows by label."""
    sizes = with_end + without_end
    means_ended = with_end > without_end
    slips = np.where(means_ended, without_end, with_end).sum()
    if slips > _SLIPS * min(with_end.sum(), without_end.sum()):
        return False
    chosen = int(sizes[means_ended].sum())
    # Any set of labels with as many rows could have done as well by luck.
    ways = np.zeros(chosen + 1)
    ways[0] = 1
    for size in sizes[(sizes > 0) & (sizes <= chosen)].tolist():
        ways[size:] += ways[: len(ways) - size].copy()
    luck = stats.hypergeom.sf(with_end[means_ended].sum() - 1, sizes.sum(), with_end.sum(), chosen)
    return bool(ways[chosen] * luck < _CHANCE)
