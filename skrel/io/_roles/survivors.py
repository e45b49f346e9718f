"""Before every unit is taken to have failed, look for the survivors in the rest of the file."""

import re

import numpy as np

from ..._data.checks import with_options
from ...exceptions import InputError
from .._values.column import listed
from .._values.status import FAILED, NOT_FAILED, WORDS
from .contents import Contents
from .guesses import likely_role, numbers_the_rows
from .roles import Roles

_SURVIVAL_IN_TEXT = (
    r"\b(still|running|in service|surviv|censor|suspend|not fail|no fail|run.?out|removed|retired|intact)"
)
#: Text with more values than this names places or makers, and not fates.
_MOST_STATES = 8


def refuse_assuming_failure(roles: Roles) -> None:
    """For a file of ages with no status."""
    suspects = [found for found in roles.unused if _could_tell_survivors(found, roles)]
    if not suspects:
        return
    role = likely_role(suspects[0])
    if "n_failed" in roles:
        choice = with_options(
            "{count=} for each row's own units, {n_survived=} for its survivors, or {at_risk=} for all that "
            "reached its age"
        )
    elif role in ("n_failed", "n_survived", "at_risk"):
        choice = with_options(
            "{n_failed=} and {n_survived=} for numbers of units, or {survivor_time=} for ages of survivors"
        )
    elif suspects[0].holds_dates:
        choice = with_options("{ended=} for dates of failures")
    elif suspects[0].holds_numbers and not suspects[0].holds_flags:
        choice = with_options(
            "{event=} for a status, {n_failed=} for numbers of failures, or {survivor_time=} for ages of survivors"
        )
    else:
        choice = with_options("{event=} to the status")
    names = listed([found.column.name for found in suspects])
    raise InputError(
        "No status column was recognised, but some units may not have failed.",
        with_options(
            "Set {}, among {}. Or name those columns in {covariates=} if they are none of these, or "
            "{all_failed=True} if every unit failed.",
            choice,
            names,
        ),
    )


def _could_tell_survivors(found: Contents, roles: Roles) -> bool:
    column = found.column
    name = found.name
    if column.among([""]).all() or found.holds_places or name.suggests("not a record"):
        return False
    if "n_failed" in roles and found.holds_whole_numbers and not name.suggests("ordinary"):
        is_running_total = np.array_equal(found.numbers, np.nancumsum(roles["n_failed"].numbers))
        return not (is_running_total or numbers_the_rows(found) or found.holds_dates)
    if name.suggests("failure", "survival", "removal", "risk") and not name.suggests("reason"):
        return not (name.suggests("ordinary") and found.holds_numbers and not found.holds_flags)
    if not found.holds_numbers and column.matching(_SURVIVAL_IN_TEXT).any():
        return True
    is_ordinary = name.suggests("ordinary") or found is roles.chosen.get("by")
    if is_ordinary and not name.suggests("status", "observation"):
        return _has_status_labels(found) or _marks_end_of_test(found, roles)
    if found.holds_numbers and name.suggests("time") and "time" in roles and roles["time"].name.suggests("failure"):
        return not name.suggests("start", "inspection") and not found.holds_dates  # "Hours so far"
    if not column.filled.all():  # it marks some units, or is a list of another length
        return True
    if found.holds_whole_numbers and not numbers_the_rows(found) and not found.holds_dates:
        is_few_codes = 1 < len(found.labels) <= 3 and np.nanmax(found.numbers) < 10
        return is_few_codes or bool(np.nanmin(found.numbers) == 0)
    if found.holds_numbers or found.holds_dates:
        return False
    could_be_states = 0 < len(found.labels) <= _MOST_STATES and not all(
        re.match(r"\d\d", label) for label in found.labels
    )
    return could_be_states and len(found.labels) < max(len(column.codes), 3)


def _has_status_labels(found: Contents) -> bool:
    """A whole word, or nothing but the letters for a failure and for a survivor."""
    states = {WORDS.get(label) for label in found.labels}
    return states == {FAILED, NOT_FAILED} or any(len(label) > 2 and label in WORDS for label in found.labels)


def _marks_end_of_test(found: Contents, roles: Roles) -> bool:
    """One of two words stands beside the greatest age, several times, and beside no other."""
    if len(found.labels) != 2 or found.holds_numbers or "time" not in roles:
        return False
    ages = roles["time"].numbers
    is_last = ages == np.fmax.reduce(ages)
    codes = found.column.codes
    return bool(is_last.sum() > 1 and np.array_equal(is_last, codes == codes[is_last.argmax()]))
