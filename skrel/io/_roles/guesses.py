"""The role that one column's name and values agree on, before the other columns are considered."""

import re

import numpy as np

from .._values.names import understand, words_of
from .._values.status import WORDS
from .contents import Contents

_MAINS_FREQUENCIES = {"50", "60", "400"}
_AMBIGUOUS_COUNTS = re.compile(r"no|nos|nr|num\w*|weights?|wt|total|obs\w*")
#: Rows that number themselves 1, 2, 3 could be counts by chance only in a table shorter than this.
_FEW_ROWS = 4


def likely_role(contents: Contents) -> str | None:
    """One of `read_register`'s column options, or "start" or "end" for ages that bound something."""
    name = contents.name
    if name.hints == {"survival"} and contents.holds_numbers and not contents.holds_dates and name.familiar:
        return _role_of_counts(contents) if contents.holds_whole_numbers else name.familiar  # "In service"
    if name.familiar == "time" and contents.holds_numbers and _remark_names_survivors(contents.column.name):
        return "survivor_time"
    if name.familiar and fits(name.familiar, contents):
        is_a_plan = name.familiar == "removed" and contents.lies_in_the_future
        return None if is_a_plan else name.familiar
    if name.suggests("not a record"):
        return None
    if contents.holds_status_words:
        is_about_a_part = name.suggests("ordinary", "observation") and contents.column.name.lower() != "condition"
        return None if is_about_a_part else "event"
    if not name.is_clear:
        return None
    if contents.is_empty or contents.has_unsaved_formulas:
        return _role_of_dates(contents) if name.suggests("date") else None
    if contents.holds_dates:
        return _role_of_dates(contents)
    if contents.holds_numbers and name.suggests("time", "start", "end", "inspection") and not contents.holds_flags:
        return _role_of_ages(contents)
    if contents.holds_whole_numbers and (role := _role_of_counts(contents)):
        return role
    if contents.holds_flags and name.suggests("removal"):
        return "removed"
    if name.suggests("status", "failure", "survival") and not name.suggests("reason") and _holds_codes(contents):
        return "event"
    return None


def fits(role: str, contents: Contents) -> bool:
    """Whether the values could be what a familiar name says that they are."""
    if role == "id" or contents.has_unsaved_formulas:
        return True
    if contents.is_empty:  # nothing has ended yet
        return role in ("ended", "removed", "lower", "upper")
    if role == "event":
        return contents.could_be_status
    if role in ("ended", "removed", "installed"):
        # "End" heads a column of ages as often as one of dates.
        is_an_age = role == "ended" and contents.holds_numbers and contents.name.hints == {"end"}
        return contents.holds_dates if is_an_age else contents.could_hold_dates
    return contents.holds_numbers and not (role == "entry" and numbers_the_rows(contents))


def _remark_names_survivors(name: str) -> bool:
    """As in "Hours (not failed)"."""
    remark = re.search(r"[(\[].*", name)
    return remark is not None and understand(remark[0]).hints == {"survival"}


def numbers_the_rows(contents: Contents) -> bool:
    steps = np.diff(contents.numbers)
    return len(steps) >= _FEW_ROWS - 1 and bool((steps == 1).all())


def _role_of_dates(contents: Contents) -> str | None:
    name = contents.name
    if name.suggests("inspection", "start") or contents.lies_in_the_future:
        return None
    if name.suggests("removal"):
        return "removed"
    if name.suggests("failure", "end", "status"):
        return "ended"
    is_start_of_service = "in service" in " ".join(words_of(contents.column.name))
    return "installed" if name.suggests("installation") or is_start_of_service else None


def _role_of_ages(contents: Contents) -> str | None:
    name = contents.name
    if name.suggests("count", "date", "installation"):
        return None
    if name.suggests("inspection"):
        return "inspected"
    if name.suggests("survival", "removal") and not name.suggests("failure"):
        return "survivor_time"
    if name.suggests("start"):
        return "start"
    return "end" if name.suggests("end") and not name.suggests("status", "failure") else "time"


def _role_of_counts(contents: Contents) -> str | None:
    name = contents.name
    is_plural = (
        contents.column.name.lower().rstrip(".").endswith(("ures", "sions", "ivors", "als", "aths", "faults", "outs"))
    )
    # A 0 or a 1 under "Censored" is a flag. Under "Suspensions" or "No. censored" it is a number of units.
    if contents.holds_flags and not (is_plural or name.suggests("count")):
        return None
    if name.suggests("risk"):
        return "at_risk"
    if name.suggests("failure"):
        return "n_failed"
    if name.suggests("survival", "removal"):
        return "n_survived"
    if not name.suggests("count") or _MAINS_FREQUENCIES.issuperset(contents.labels or [""]):
        return None
    if numbers_the_rows(contents):
        return None
    numbers = contents.numbers
    is_ambiguous = any(map(_AMBIGUOUS_COUNTS.fullmatch, words_of(contents.column.name)))
    # "No." may be a serial number, and "Weight" a mass. Counts show themselves by rows of one unit, or by repeats.
    looks_counted = np.nanmin(numbers) <= 1 and len(np.unique(numbers)) < len(numbers)
    says_of_what = name.suggests("status") or " of " in contents.column.name.lower()
    return "count" if looks_counted or says_of_what or not is_ambiguous else None


def _holds_codes(contents: Contents) -> bool:
    """Flags, or status words. Numbers other than 0 and 1 may be any code, and are checked as unused columns."""
    return contents.holds_flags or (any(label in WORDS for label in contents.labels) and not contents.holds_places)
