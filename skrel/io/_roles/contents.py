"""What kind of thing a column holds, judged from a sample of its rows."""

import datetime
import re
from collections import Counter
from functools import cached_property

import numpy as np

from ..._data.types import Array
from .._values.column import MISSING, UNSAVED, Column, as_text
from .._values.dates import Spelt, parse_dates
from .._values.names import Name, understand
from .._values.numbers import rough_numbers
from .._values.status import NO, UNKNOWN, WORDS, YES, key_of

#: A status has few values. A column with more than this is something else.
MOST_LABELS = 40
#: A column with more than this share of its dates in the future is a plan, and not a record with a few slips.
_PLANNED = 0.4
#: Ages of 1,900 or 2,000 hours look like years, but seldom do nearly all of them.
_NEARLY_ALL = 0.9
#: An age with one of these marks is that of a survivor: 200+ or >200.
SURVIVOR_MARK = r"^>=? ?| ?\+$"
_STATE_CODES = (
    "al ak az ar ca co ct de dc fl ga hi id il in ia ks ky la me md ma mi mn ms mo mt ne nv nh nj nm ny nc nd oh ok or "
    "pa ri sc sd tn tx ut vt va wa wv wi wy act nsw nt qld sa tas vic"
)
_STATES = frozenset(_STATE_CODES.split())


class Contents:
    """A column, with what its name suggests and what its values show. A few bad cells do not change its kind."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.name: Name = understand(column.name)

    @property
    def is_empty(self) -> bool:
        return not self.column.filled.any()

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

    @cached_property
    def numbers(self) -> Array:
        """Of every row."""
        return rough_numbers(self.column)

    @cached_property
    def _sampled_dates(self) -> Spelt:
        return parse_dates(self.column.sample)

    @cached_property
    def could_hold_dates(self) -> bool:
        """Counting numbers that could be a spreadsheet's days, and a database's "no date"."""
        is_date = ~np.isnan(self._sampled_dates.days).all(1)
        return _most(self.column.sample.spread(is_date)) and not self.holds_flags

    @cached_property
    def holds_dates(self) -> bool:
        """Numbers count only if they are years, or if the name says that they are dates."""
        if not self.could_hold_dates:
            return False
        spelt = self._sampled_dates
        years = spelt.is_year[~np.isinf(spelt.days).any(1)]
        are_years = len(years) > 0 and years.mean() >= _NEARLY_ALL and not self.name.suggests("time", "count")
        return not self.holds_numbers or are_years or self.name.suggests("date")

    @property
    def starts_with_digits(self) -> bool:
        """As numbers do, and bands such as "10-20"."""
        sample = self.column.sample
        return _most(sample.spread(sample.matching(r"^[<>]? ?\d")))

    @cached_property
    def latest_days(self) -> Array:
        """Of every row: its date in whichever order of day and month makes it latest, for a rough comparison."""
        return self.column.spread(np.fmax.reduce(parse_dates(self.column).days, axis=1))

    @property
    def lies_in_the_future(self) -> bool:
        """As the dates of a plan do, and hardly any of a record."""
        days = np.fmin.reduce(self._sampled_dates.days, axis=1)
        days = days[np.isfinite(days)]
        return len(days) > 0 and bool(np.mean(days > datetime.date.today().toordinal() + 1) > _PLANNED)

    @cached_property
    def labels(self) -> Counter[str]:
        """The rows of each filled value. Empty if there are too many values for a status."""
        if len(self.column.held) > 10 * MOST_LABELS:
            return Counter()
        rows = np.bincount(self.column.codes, minlength=len(self.column.held))
        labels: Counter[str] = Counter()
        for value, count in zip(self.column.values, rows.tolist()):
            if count and as_text(value).lower() not in MISSING:
                labels[key_of(value)] += count
        return labels if len(labels) <= MOST_LABELS else Counter()

    @cached_property
    def holds_flags(self) -> bool:
        """Yes and no in any spelling, or crosses among blanks."""
        flags = YES | NO | {"x"} | ({"f"} if "t" in self.labels else set())
        return bool(self.labels) and flags.issuperset(self.labels)

    @property
    def holds_places(self) -> bool:
        return self.name.suggests("status") and bool(self.labels) and _STATES.issuperset(self.labels)

    @cached_property
    def holds_status_words(self) -> bool:
        """Whole words, which single letters and "OK" are not: those could be phases, classes or test results."""
        known = sum(count for label, count in self.labels.items() if label in WORDS)
        has_whole_word = any(len(label) > 2 and label in WORDS for label in self.labels)
        return has_whole_word and known >= 0.8 * self.labels.total()

    @property
    def could_be_status(self) -> bool:
        """For a column whose name says that it is one."""
        has_status_word = any(label in WORDS or label in YES or label in NO for label in self.labels)
        has_codes = bool(self.labels) and self.holds_whole_numbers
        return (has_status_word or has_codes) and not self.holds_places

    @cached_property
    def states(self) -> Array:
        """Of every row, by the usual status words alone."""
        return self.column.spread([WORDS.get(key_of(value), UNKNOWN) for value in self.column.values])

    @cached_property
    def marked(self) -> Array:
        """The rows that say yes, or that hold a date, in a column that marks some units."""
        if self.holds_flags:
            return self.column.spread([key_of(value) in YES | {"x"} for value in self.column.values])
        return np.isfinite(self.latest_days)


def _most(flags: Array) -> bool:
    return len(flags) > 0 and bool(flags.mean() >= 0.5)
