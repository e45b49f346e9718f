"""Judge each unused column by what it holds, and stop if it could change the answer."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._data.checks import option, with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._options import Options
from .._values.status import FAILED, RETIRED, in_service, key_of, states_from_causes
from .association import separates
from .contents import Contents
from .guesses import numbers_the_rows
from .roles import Roles

#: The share of slips that a status may have, as real ones do, and how often chance may imitate one.
_EVIDENCE = {"slips": 0.2, "chance": 0.05}
#: The same for a column that is named like an ordinary covariate. An old type may well hold most of the failures.
_STRONG_EVIDENCE = {"slips": 0.02, "chance": 1e-4}
#: The share of the units that left whose status may still say that they run.
_STRAYS = 0.02
#: A date that nearly every unit has is not that of an end.
_NEARLY_ALL = 0.9


class PossibleRole(NamedTuple):
    what: str  #: that the column may hold
    role: str


_STATUS = PossibleRole("a status", "event")
_COUNT = PossibleRole("numbers of units", "count")


@dataclass
class UnusedColumnChecks:
    roles: Roles
    options: Options
    state: Array  #: of each row of the table
    stated_running: Array  #: the rows that a status says in so many words are in service

    def refuse(self) -> None:
        for found in self.roles.unused:
            is_spoken_for = found in (self.roles.chosen.get("by"), self.roles.chosen.get("cause"))
            if is_spoken_for or found.name.suggests("not a record") or found.is_empty:
                continue
            for judge in (self._as_end_date, self._as_status, self._as_reason, self._as_count, self._as_second_list):
                if possible := judge(found):
                    raise self._error(found, possible)

    def _error(self, found: Contents, possible: PossibleRole) -> ValueError:
        needs_labels = possible.role == "event" and not self.options.failed
        if possible.role in self.roles.given:
            remedy = f"merge it with {self.roles[possible.role].column.name!r}"
        else:
            remedy = with_options("set {} to it", option(possible.role))
            if needs_labels:
                remedy += with_options(", and {failed=} to its values for failure")
        return InputError(
            f"Column {found.column.name!r} may hold {possible.what}, which would change the answer.",
            with_options("If so, {}. If not, name it in {covariates=}.", remedy),
        )

    @property
    def _unconfirmed(self) -> Array:
        """The rows that count as in service only because nothing says otherwise."""
        return in_service(self.state) & ~self.stated_running

    @property
    def _has_chosen_failures(self) -> bool:
        """With failed=, the user has chosen among the kinds of failure, and the others are removals."""
        return bool(self.options.failed)

    def _as_end_date(self, found: Contents) -> PossibleRole | None:
        name = found.name
        is_hinted = name.suggests("failure", "removal", "end")
        is_work_on_a_part = name.suggests("ordinary", "observation") and name.suggests("replacement")
        is_other_date = name.suggests("ordinary", "observation", "inspection", "installation", "start")
        if is_work_on_a_part or (not is_hinted and (is_other_date or self.roles.layout != "dates")):
            return None
        # A workbook's day numbers count if the register's own dates are numbers too.
        has_day_numbers = "installed" in self.roles and self.roles["installed"].holds_numbers
        if not (found.holds_dates or (has_day_numbers and found.could_hold_dates)) or found.lies_in_the_future:
            return None
        dated = found.marked
        if name.suggests("failure"):
            hidden = (self.state == RETIRED) & (not self._has_chosen_failures)
            contradicted = in_service(self.state) | hidden if name.is_clear else self._unconfirmed
            return PossibleRole("dates of failures", "ended") if (dated & contradicted).any() else None
        if not (dated & self._unconfirmed).any() or dated[in_service(self.state)].mean() > _NEARLY_ALL:
            return None
        return PossibleRole("dates of removals", "removed") if is_hinted or self._could_close_lives(found) else None

    def _could_close_lives(self, found: Contents) -> bool:
        """Its dates follow the installations, and do not precede the ends that are known, as repairs would."""
        days = found.latest_days
        dated = np.isfinite(days)
        follows = (days > self.roles["installed"].latest_days)[dated].mean() > _NEARLY_ALL
        if "ended" not in self.roles:
            return bool(follows)
        ends = self.roles["ended"].latest_days
        both = dated & np.isfinite(ends)
        return bool(follows and not (both.any() and (days < ends)[both].mean() > 0.5))

    def _as_status(self, found: Contents) -> PossibleRole | None:
        if not found.labels or found.holds_places or "n_failed" in self.roles or found.holds_dates:
            return None
        name = found.name
        is_about_a_part = name.suggests("ordinary", "observation") and self.roles.guesses[found] != "event"
        if found.holds_status_words and not is_about_a_part:
            return _STATUS if self._contradicts(found.states) else None
        if found.holds_flags and name.suggests("failure", "removal") and not is_about_a_part:
            contradicted = in_service(self.state) if name.is_clear else self._unconfirmed
            is_tally = "event" in self.roles and self.roles.guesses[found] == "n_failed"
            possible = _STATUS if name.suggests("failure") else PossibleRole("marks of removal", "removed")
            return possible if (found.marked & contradicted).any() and not is_tally else None
        if "event" in self.roles or self.roles.layout != "dates":
            return None
        return _STATUS if self._tells_more_than_dates(found) else None

    def _contradicts(self, states: Array) -> bool:
        left = (states == FAILED) | (states == RETIRED)
        hides_failure = (states == FAILED) & (self.state == RETIRED) & (not self._has_chosen_failures)
        denies_failure = in_service(states) & (self.state == FAILED) & (self.options.failures is None)
        return bool(((left & in_service(self.state)) | hides_failure | denies_failure).any())

    def _tells_more_than_dates(self, found: Contents) -> bool:
        """A status in any language shows itself by following the end dates. It matters if it splits either side."""
        _, labels = np.unique([key_of(value) for value in found.column.values], return_inverse=True)
        labels = found.column.spread(labels)
        left = ~in_service(self.state)
        with_end = np.bincount(labels[left], minlength=labels.max() + 1)
        without_end = np.bincount(labels[~left], minlength=labels.max() + 1)
        # The dates in a column named for failures are failures, whatever became of the units afterwards.
        dates_speak = self.roles.dates_failures or self.options.failures is not None or self.options.all_failed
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
        evidence = _STRONG_EVIDENCE if found.name.suggests("ordinary") else _EVIDENCE
        return not left.all() and separates(with_end, without_end, **evidence)

    def _as_reason(self, found: Contents) -> PossibleRole | None:
        """The status may say only "Scrapped", and another column why."""
        retired = self.state == RETIRED
        if not (found.labels and retired.any()) or found.holds_dates or self._has_chosen_failures:
            return None
        name = found.name
        if name.suggests("reason") and name.suggests("failure"):
            says_failed = states_from_causes(found.column) == FAILED
        elif name.suggests("reason") and not (self.state == FAILED).any():
            says_failed = found.column.filled
        else:
            says_failed = (found.states == FAILED) & found.column.spread(found.column.matching("..."))
            says_failed &= not name.suggests("ordinary", "observation")
        if not (says_failed & retired).any():
            return None
        return PossibleRole("failures of units that count as retired", "cause" if name.suggests("failure") else "event")

    def _as_count(self, found: Contents) -> PossibleRole | None:
        is_tallied = self.roles.has_any("count", "n_failed")
        if is_tallied or self.roles.rows_are_units or not found.holds_whole_numbers:
            return None
        numbers = np.nan_to_num(found.numbers)
        failed = self.state == FAILED
        if numbers.max() <= 1:
            return None
        if self.roles.guesses[found] in ("n_survived", "at_risk"):
            return PossibleRole("numbers of survivors", "n_survived")
        if self.roles.guesses[found] == "n_failed":
            return _COUNT if ((numbers > 0) == failed).all() else None
        is_ordinary = found.name.suggests("ordinary")
        if numbers.min() < 1:
            # In a life table, a row with no failure is there for its survivors.
            is_beside_tally = "event" in self.roles and self.roles.guesses[self.roles["event"]] == "n_failed"
            fills_the_rows = is_beside_tally and not failed.all() and (numbers[~failed] > 0).all()
            return PossibleRole("numbers of survivors", "n_survived") if fills_the_rows and not is_ordinary else None
        if numbers_the_rows(found):
            return None
        if "time" in self.roles and _is_tabulated(self.roles["time"].numbers, failed, is_ordinary):
            return _COUNT
        is_named = found.name.suggests("count") and not is_ordinary and np.mean(numbers == 1) >= 0.5
        return _COUNT if is_named or found.name.suggests("size") or _is_grouped(numbers, failed, is_ordinary) else None

    def _as_second_list(self, found: Contents) -> PossibleRole | None:
        """An age at failure or at removal that the ages in use do not agree with."""
        name = found.name
        is_an_exit_age = name.is_clear and name.suggests("failure", "survival", "removal") and name.suggests("time")
        if self.roles.layout != "ages" or not is_an_exit_age or not found.holds_numbers or "time" in self.roles.given:
            return None
        if found.holds_dates:
            return None
        differs = found.column.filled & ~np.isclose(found.numbers, self.roles["time"].numbers)
        concerned = (self.state == FAILED) if name.suggests("failure") else (self.state != FAILED)
        is_a_list = not found.column.filled.all() and (differs & concerned).any()
        return PossibleRole("the ages at which units left", "time") if is_a_list else None


def _is_grouped(numbers: Array, failed: Array, is_ordinary: bool) -> bool:
    """Failures come one at a time, and survivors in batches. A number of phases can reach only three times one."""
    if failed.sum() < 2 or failed.all():
        return False
    ratio = numbers[~failed].mean() / numbers[failed].mean()
    return bool(np.mean(numbers[failed] == 1) >= 0.6 and ratio >= (4 if is_ordinary else 2))


def _is_tabulated(ages: Array, failed: Array, is_ordinary: bool) -> bool:
    """Many ages have a row of failures and a row of survivors, and none has two of either.

    Among single units, two that share an age have the same status at least half of the time.
    """
    sides = [ages[failed], ages[~failed]]
    if any(len(np.unique(side)) < len(side) for side in sides):
        return False
    chance = 0.5 ** len(np.intersect1d(sides[0], sides[1]))
    return chance < (_STRONG_EVIDENCE if is_ordinary else _EVIDENCE)["chance"]
