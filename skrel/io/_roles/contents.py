"""What one column looks like, by its name and its values, before the other columns are considered."""

import datetime
import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.types import Array
from .._values.column import MISSING, UNSAVED, Column, as_text
from .._values.dates import Spelt, parse_dates
from .._values.names import understand, words_of
from .._values.numbers import rough_numbers
from .._values.status import FAILED, INTERVAL, LEFT, NO, NO_FAILURE, UNKNOWN, WORDS, YES, key_of, status_words

#: A status has few values. A column with more than this is something else.
_MOST_LABELS = 40
#: A column with more than this share of its dates in the future is a plan, and not a record with a few slips.
_PLANNED = 0.4
NEARLY_ALL = 0.9
#: Fewer rows than this may run 1, 2, 3 by chance.
_SHORTEST_RUN = 4
#: Of one kind of equipment, in one fleet.
_MOST_TYPES = 12
#: The share of a status that the usual words make up, beside a few of the owner's own such as "Spare".
_USUAL_SHARE = 0.8
#: An age with one of these marks is that of a survivor: 200+ or >200.
SURVIVOR_MARK = r"^>=? ?| ?\+$"
_NO_ID = (*MISSING, "?", "unknown", "tbd")
_STATE_CODES = (
    "al ak az ar ca co ct de dc fl ga hi id il in ia ks ky la me md ma mi mn ms mo mt ne nv nh nj nm ny nc nd oh ok or "
    "pa ri sc sd tn tx ut vt va wa wv wi wy act nsw nt qld sa tas vic"
)


class Contents:
    """Its kind is judged from a sample of its rows, so a few bad cells do not change it."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.title = column.name
        self.name = understand(column.name)
        self.suggests = self.name.suggests
        is_about_the_unit = self.suggests("censoring") or self.title.lower() == "condition"
        self.is_about_a_part = self.suggests("ordinary", "observation") and not is_about_the_unit  # as "Oil test" is

    @cached_property
    def meaning(self) -> str | None:
        """A role; or "start" or "end" for ages that bound something, or "unit" for what may be ids."""
        if self.name.familiar and self._fits_its_name():
            return None if self.name.familiar == "removed" and self.lies_in_the_future else self.name.familiar
        if self.suggests("unit number") or (self.suggests("equipment") and self._holds_tags):
            return "unit"
        if self.suggests("left censoring") and not self.holds_status_words:  # it tells of failures, not of survivors
            return None
        if self.suggests("not a record") or not (self.name.is_clear or self.holds_status_words):
            return None
        return next((sign.meaning for sign in SIGNS if sign.holds == self.kind and sign.is_shown_by(self)), None)

    def _fits_its_name(self) -> bool:
        role = self.name.familiar
        if role == "id" or self.has_unsaved_formulas:
            return True
        if self.is_empty:  # nothing has ended yet
            return role in ("ended", "removed", "lower", "upper")
        if role == "event":
            return self.could_be_status
        if role in ("ended", "removed", "installed"):  # "End" heads a column of ages as often as one of dates
            return self.holds_dates if self.name.hints == {"end"} and self.holds_numbers else self.could_hold_dates
        if self.suggests("in service") and not self.suggests("time"):  # it may head counts or years too
            return self.holds_numbers and not self.holds_whole_numbers
        return self.holds_numbers and not (role == "entry" and self.numbers_the_rows)

    @cached_property
    def kind(self) -> str:
        if self.holds_status_words:
            return "status words"
        if self.is_empty or self.has_unsaved_formulas:
            return "dates" if self.suggests("date") else "nothing"
        if self.holds_dates:
            return "plans" if self.lies_in_the_future else "dates"
        if self.holds_flags:  # a 0 or a 1 under "Censored" is a flag, but under "Suspensions" it is a number of units
            is_plural = re.search(r"(ures|sions|ivors|als|aths|faults|outs)\.?$", self.title.lower())
            return "counts" if self.holds_whole_numbers and (is_plural or self.suggests("count")) else "flags"
        if self.holds_numbers and self.suggests("time", "start", "end", "lower", "upper", "inspection", "truncation"):
            return "ages"
        if self.holds_whole_numbers:
            return "counts"
        return "codes" if any(label in WORDS for label in self.labels) and not self.holds_places else "other"

    @cached_property
    def is_empty(self) -> bool:
        return not self.column.filled.any()

    @property
    def has_gaps(self) -> bool:
        return not self.column.filled.all()

    @cached_property
    def has_unsaved_formulas(self) -> bool:
        return not (self.column.is_floats or self.column.is_text) and UNSAVED in self.column.values

    @cached_property
    def sampled_numbers(self) -> Array:
        sample = self.column.sample
        if not sample.is_floats:
            bare = [re.sub(SURVIVOR_MARK, "", value) if isinstance(value, str) else value for value in sample.values]
            sample = Column(sample.name, np.array(bare, object), sample.codes)
        return rough_numbers(sample)

    @cached_property
    def holds_numbers(self) -> bool:
        return _most(~np.isnan(self.sampled_numbers))

    @cached_property
    def holds_whole_numbers(self) -> bool:
        numbers = self.sampled_numbers[np.isfinite(self.sampled_numbers)]
        return self.holds_numbers and bool(((numbers >= 0) & (numbers == np.floor(numbers))).all())

    @property
    def holds_measures(self) -> bool:
        return self.holds_numbers and not (self.holds_flags or self.holds_dates)

    @property
    def starts_with_digits(self) -> bool:
        """As numbers do, and bands such as "10-20"."""
        return _most(self.column.sample.spread(self.column.sample.matching(r"^[<>]? ?\d")))

    @property
    def numbers(self) -> Array:
        """Of every row. They are not kept, as a wide table has no room for them."""
        return rough_numbers(self.column)

    @cached_property
    def numbers_the_rows(self) -> bool:
        if len(self.column.codes) < _SHORTEST_RUN or not self.holds_numbers:
            return False
        numbers = self.numbers
        return bool(np.isfinite(numbers).all() and (np.diff(numbers) == 1).all())

    @property
    def may_number_the_rows(self) -> bool:
        """Afresh in each group, and perhaps sorted since: it mostly rises by one, or has each number about as often."""
        if not (self.suggests("numbering") and self.holds_whole_numbers):
            return False
        numbers = self.numbers
        distinct = np.unique(numbers[~np.isnan(numbers)])
        if len(distinct) < _SHORTEST_RUN or distinct[-1] > 2 * len(distinct):  # it would lack most of its numbers
            return False
        is_even = distinct[-1] == len(distinct) and np.mean(numbers == 1) <= 1 / 3  # counts are often 1
        return bool(is_even or _most(np.diff(numbers) == 1))

    @property
    def _holds_tags(self) -> bool:
        """Under "Pump", such as P1 to P3, or more names than a fleet has types."""
        is_numbered = _most(self.column.sample.matching(r"^[^.,]*\d$")) and self.column.n_distinct > 2
        return is_numbered or (self.column.n_distinct > _MOST_TYPES and not self.holds_numbers)

    @cached_property
    def _sampled_dates(self) -> Spelt:
        return parse_dates(self.column.sample)

    @cached_property
    def could_hold_dates(self) -> bool:
        """Counting numbers that could be a spreadsheet's days, and a database's "no date"."""
        return _most(self.column.sample.spread(~np.isnan(self._sampled_dates.days).all(1))) and not self.holds_flags

    @cached_property
    def holds_dates(self) -> bool:
        """Numbers count if the name says so, or if nearly all are years, as ages of 2,000 hours seldom are."""
        if not self.could_hold_dates:
            return False
        years = self._sampled_dates.is_year[~np.isinf(self._sampled_dates.days).any(1)]
        are_years = len(years) > 0 and years.mean() >= NEARLY_ALL and not self.suggests("time", "count")
        return not self.holds_numbers or are_years or self.suggests("date")

    @cached_property
    def latest_days(self) -> Array:
        """Of every row: its date in whichever order of day and month makes it latest, for a rough comparison."""
        return self.column.spread(np.fmax.reduce(parse_dates(self.column).days, axis=1))

    @property
    def lies_in_the_future(self) -> bool:
        days = np.fmin.reduce(self._sampled_dates.days, axis=1)
        days = days[np.isfinite(days)]
        return len(days) > 0 and bool(np.mean(days > datetime.date.today().toordinal() + 1) > _PLANNED)

    @cached_property
    def labels(self) -> Counter[str]:
        """The rows of each filled value. Empty if there are too many values for a status."""
        labels: Counter[str] = Counter()
        if len(self.column.held) <= 10 * _MOST_LABELS:
            for value, count in zip(self.column.values, np.bincount(self.column.codes).tolist()):
                if count and as_text(value).lower() not in MISSING:
                    labels[key_of(value)] += count
        return labels if len(labels) <= _MOST_LABELS else Counter()

    @cached_property
    def keys(self) -> list[str]:
        """Of each value, whatever its spelling."""
        return [key_of(value) for value in self.column.values]

    @cached_property
    def first_alike(self) -> Array:
        """Of every row, the first that has the same id; or -1 if it has none."""
        keys = id_keys(self.column)
        return first_rows(keys, keys)

    @cached_property
    def holds_flags(self) -> bool:
        """Yes and no in any spelling, or crosses among blanks."""
        flags = YES | NO | {"x"} | ({"f"} if "t" in self.labels else set())
        return bool(self.labels) and flags.issuperset(self.labels)

    @property
    def holds_places(self) -> bool:
        return self.suggests("status") and bool(self.labels) and set(_STATE_CODES.split()).issuperset(self.labels)

    @cached_property
    def holds_status_words(self) -> bool:
        """Whole words, which single letters and "OK" are not: those could be phases, classes or test results."""
        words = status_words(self.title, self.labels)
        known = {label: rows for label, rows in self.labels.items() if label in words}
        return any(len(label) > 2 for label in known) and sum(known.values()) >= _USUAL_SHARE * self.labels.total()

    @property
    def could_be_status(self) -> bool:
        """For a column whose name says that it is one."""
        has_status_word = any(label in WORDS or label in YES | NO for label in self.labels)
        has_codes = bool(self.labels) and self.holds_whole_numbers
        return (has_status_word or has_codes or self.holds_status_words) and not self.holds_places

    @cached_property
    def states(self) -> Array:
        """Of every row, by the usual status words alone."""
        words = status_words(self.title, self.labels)
        return self.column.spread([words.get(key, UNKNOWN) for key in self.keys], np.int8)

    @property
    def is_left_censored(self) -> Array:
        return self.column.spread([key in LEFT for key in self.keys]) & (self.states == FAILED)

    @property
    def is_interval_censored(self) -> Array:
        return self.column.spread([key in INTERVAL for key in self.keys]) & (self.states == FAILED)

    @cached_property
    def gives_causes(self) -> Array:
        """Any label does, but for the usual words for something else. A single letter may be a code."""
        others = {key for key in NO.union(WORDS) if len(key) > 1 and WORDS.get(key) != FAILED} | {"0"}
        return self.column.filled & self.column.spread([key not in others for key in self.keys])

    def denies_failure(self, is_cause: bool = False) -> Array:
        """The rows whose label, such as "Preventive" or "Suspended", says that the unit had not failed.

        In a column of causes that is not named for failures, planned work may be one of the competing risks.
        """
        denials = set(filter(NO_FAILURE.match, self.labels))
        if self.suggests("failure") and self.suggests("reason", "kind of failure"):  # a "Failure mode" of "Retired"
            denials |= {label for label in self.labels if len(label) > 2 and WORDS.get(label, FAILED) != FAILED}
        elif not (self.labels.keys().isdisjoint(["failure", "failed"]) or self.suggests("failure", "observation")):
            denials |= {label for label in self.labels if not understand(label).suggests("failure")}  # or "Other"
        if not denials:
            return np.zeros(len(self.column.codes), bool)
        denied = self.column.spread([key in denials for key in self.keys])
        return denied & ~self.gives_causes if is_cause and not self.suggests("failure") else denied

    @cached_property
    def marked(self) -> Array:
        """The rows that say yes, or that hold a date, in a column that marks some units."""
        if self.holds_flags:
            return self.column.spread([key in YES | {"x"} for key in self.keys])
        return np.isfinite(self.latest_days)


def id_keys(ids: Column) -> pa.Array:
    """Of each row: its id without letter case, or the zeros in front that a spreadsheet drops; or null."""
    keys = pc.replace_substring_regex(pc.utf8_lower(ids.texts), r"^0+(\d+)$", r"\1")
    return pc.if_else(pa.array(ids.among(_NO_ID)), None, keys).take(ids.codes)


def first_rows(wanted: pa.Array, keys: pa.Array) -> Array:
    """For each wanted id, the first row that has it, or -1."""
    return pc.index_in(wanted, keys, skip_nulls=True).fill_null(-1).to_numpy().copy()


def _most(flags: Array) -> bool:
    return len(flags) > 0 and bool(flags.mean() >= 0.5)


def _looks_counted(field: Contents) -> bool:
    """A "No." may be a serial number, and a "Weight" a mass. Counts have rows of one unit, and repeats."""
    is_of_the_mains = {"50", "60", "400"}.issuperset(field.labels or [""])  # a "Frequency" in hertz
    if field.numbers_the_rows or field.may_number_the_rows or is_of_the_mains:
        return False
    words = words_of(field.title)
    if len(words) > 1 and words[-1] in ("no", "nr", "num", "number") and not understand(words[-2]).hints - {"time"}:
        return False  # "Specimen number"
    is_vague = any(re.fullmatch(r"nos?|nr|num\w*|weights?|wt|total|obs\w*", word) for word in words)
    says_of_what = field.suggests("status") or not {"of", "inspected"}.isdisjoint(words)
    numbers = field.numbers
    return says_of_what or not is_vague or (np.nanmin(numbers) <= 1 and len(np.unique(numbers)) < len(numbers))


def _is_about_the_unit(field: Contents) -> bool:
    return not field.is_about_a_part or bool(field.is_interval_censored.any())


def _is_no_age(field: Contents) -> bool:
    return field.name.familiar != "time" or not field.holds_numbers


class Sign(NamedTuple):
    meaning: str
    holds: str  #: the kind of the column
    says: str  #: hints, one of which its name must give; or "" for any name
    but_not: str = ""
    test: Callable[[Contents], bool] = bool

    def is_shown_by(self, field: Contents) -> bool:
        is_named = not self.says or field.suggests(*self.says.split(", "))
        return is_named and not field.suggests(*filter(None, self.but_not.split(", "))) and self.test(field)


_NO_END = "inspection, start, last seen, truncation"
_NO_AGE = "count, date, installation"
_NO_LIFE = f"{_NO_AGE}, inspection, truncation, lower, upper"
#: What a name that is not familiar means, by its parts. No column can show two of these signs.
SIGNS = (
    Sign("installed", "dates", "installation, in service", f"{_NO_END}, removal, failure, end, status"),
    Sign("ended", "dates", "failure, end, status", f"{_NO_END}, removal"),
    Sign("removed", "dates", "removal", _NO_END),
    Sign("time", "ages", "time", f"{_NO_LIFE}, start, end, failure, survival, removal, status"),
    Sign("time", "ages", "failure", f"{_NO_LIFE}, start"),
    Sign("time", "ages", "status", f"{_NO_LIFE}, start, failure, survival, removal"),
    Sign("end", "ages", "end", f"{_NO_LIFE}, start, failure, survival, removal, status"),
    Sign("start", "ages", "start", _NO_LIFE),
    Sign("survivor_time", "ages", "survival, removal", f"{_NO_LIFE}, start, failure"),
    Sign("lower", "ages", "lower", f"{_NO_AGE}, truncation, upper"),
    Sign("upper", "ages", "upper", f"{_NO_AGE}, truncation, lower"),
    Sign("inspected", "ages", "inspection", f"{_NO_AGE}, truncation, lower, upper"),
    Sign("entry", "ages", "truncation", f"{_NO_AGE}, end, upper, status"),
    Sign("count", "counts", "count", "risk, failure, survival, removal", _looks_counted),
    Sign("n_failed", "counts", "failure", "risk"),
    Sign("n_survived", "counts", "survival, removal", "risk, failure"),
    Sign("at_risk", "counts", "risk"),
    Sign("event", "status words", "", "truncation", _is_about_the_unit),
    Sign("event", "codes", "status, failure, survival", "reason, truncation"),
    Sign("event", "flags", "status, failure, survival", "reason, truncation, removal", _is_no_age),
    Sign("removed", "flags", "removal"),
)
