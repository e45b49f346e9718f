"""Judge each unused column by the table of `CHECKS`, and ask about all that could change the answer."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import stats

from ..._data.checks import DAYS_PER_YEAR, option, with_options
from ..._data.types import Array
from ...exceptions import Text
from .._lives.lives import Lives
from .._roles.contents import NEARLY_ALL, Contents
from .._roles.roles import Roles
from .._values.column import listed
from .._values.names import understand, unit_of, words_of
from .._values.status import COUNTED, FAILED, NO_FAILURE, NOT_FAILED, RETIRED, RUNNING, UNKNOWN, WORDS, YES, in_service

#: The share of slips that a status may have, as real ones do, and how often chance may imitate one. The second pair is
#: for a column that is named like an ordinary covariate, as an old type may well hold most of the failures.
_EVIDENCE = {False: (0.2, 0.05), True: (0.02, 1e-4)}
#: In a table of counts, at least this share of the rows of failures hold one unit. The others are ties.
_SINGLY = 0.6
#: Text with more values than this names places or makers.
_MOST_STATES = 8
_SURVIVAL_TEXT = r"\b(still|running|in service|surviv|censor|suspend|not fail|no fail|run.?out|removed|retired|intact)"
#: Sightings come in rounds. None is out of date within a year, unless the time unseen would move a life by over 5%.
_RECENT_YEARS = 1.0
_UNSEEN_SHARE = 0.05
#: Initials of states. A "Type" of equipment seldom has these and nothing else.
_CODES = {*"fscrlideu01", "rc", "lc", "ic", "ok", "-1"}
_KINDS = frozenset(["type", "category", "class", "group"])
_CALENDAR = (None, "years", "months", "weeks", "days")


class Reading:
    """What the columns in use say of each row. Where a row gives several lives, of the first."""

    def __init__(self, roles: Roles, lives: Lives, assumes_failure: bool) -> None:
        self.roles = roles
        self.has_dates = roles.scale == "dates"
        self.has_log = roles.options.failures is not None
        self.assumes_failure = assumes_failure and not roles.options.all_failed
        is_said = roles.has_any("event", "cause") or roles.dates_failures or self.has_log or roles.options.all_failed
        #: Whether units count as failed only because they have an age, or the date of some end.
        self.infers_failures = self.assumes_failure or (self.has_dates and not is_said)
        by_row = np.full((4, len(roles.table)), [[UNKNOWN], [np.nan], [np.nan], [0]])
        entry = np.zeros(len(lives.rows)) if lives.entry is None else lives.entry
        by_row[:, lives.rows[::-1]] = np.stack([lives.state, lives.lower, lives.upper, entry])[:, ::-1]
        state, self.lower, self.upper, self.entry = by_row
        state[roles.faults.harmless | (roles.faults.bad & roles.options.skip_bad_rows)] = UNKNOWN
        self.failed = state == FAILED
        self.running = in_service(state)
        self.left = self.failed | (state == RETIRED)
        #: In service only because nothing says otherwise.
        self.unconfirmed = self.running & ~((state == RUNNING) & ("event" in roles))
        #: With failed=, the user has chosen among the kinds of failure, and the others are removals.
        self.retired = (state == RETIRED) & (not roles.options.failed)

    def is_dates(self, found: Contents) -> bool:
        """Of the past. A workbook's day numbers count if the register's own dates are numbers too."""
        has_day_numbers = self.has_dates and self.roles["installed"].holds_numbers
        return (found.holds_dates or (has_day_numbers and found.could_hold_dates)) and not found.lies_in_the_future

    def ages_at(self, dates: Contents) -> Array:
        return (dates.latest_days - self.roles["installed"].latest_days) / DAYS_PER_YEAR

    def past(self, found: Contents, ages: Array) -> Array:
        """For a column of ages or dates: 1 where it is later than these ages, and -1 where earlier, beyond rounding."""
        if not self.has_dates:
            return np.sign(found.numbers - ages) * found.holds_measures
        own = self.ages_at(found) if self.is_dates(found) else found.numbers
        rounding = 1.01 if found.holds_numbers or self.roles["installed"].holds_numbers else 0.1  # a year, or a month
        return np.sign(own - ages) * (np.abs(own - ages) > rounding) * (not found.holds_flags)

    @cached_property
    def chance_of_tabulation(self) -> float:
        """That single units give no age two rows of one status, when two of an age share it half of the time."""
        if self.roles.scale == "intervals" and not np.isnan(self.lower).any():
            order = np.argsort(self.lower)  # units of their own would share an interval, or leave one empty
            is_tiled = np.array_equal(self.lower[order][1:], self.upper[order][:-1])
            return 0.25 ** (len(order) - 1) if is_tiled else 1.0
        sides = [self.upper[self.failed], self.upper[~self.failed]]
        if "time" not in self.roles or any(len(np.unique(side)) < len(side) for side in sides):
            return 1.0
        return 0.5 ** len(np.intersect1d(sides[0], sides[1]))


def _rows_by_label(found: Contents, *masks: Array) -> list[Array]:
    distinct, labels = np.unique(found.keys, return_inverse=True)
    return [np.bincount(found.column.spread(labels)[mask], minlength=len(distinct)) for mask in masks]


def _marks_other_units(found: Contents, read: Reading) -> bool:
    """As failed or removed. Under a name that may be about something else, a stated status outranks it."""
    others = read.running | (read.retired & found.suggests("failure")) if found.name.is_clear else read.unconfirmed
    return bool((found.marked & others).any())


def _flags(hint: str) -> Callable[[Contents, Reading], bool]:
    def test(found: Contents, read: Reading) -> bool:
        is_tally = "n_failed" in read.roles or ("event" in read.roles and found.meaning == "n_failed")
        is_named = found.suggests(hint) and not (found.is_about_a_part or is_tally)
        return is_named and found.holds_flags and _marks_other_units(found, read)

    return test


def _dates_failures(found: Contents, read: Reading) -> bool:
    roles = read.roles
    has_vague_ends = read.has_dates and roles.is_guessed("ended") and not roles.is_named("ended", "failure")
    is_incident = found.suggests("incident") and not (found.column.filled & read.running).any()
    is_named = found.suggests("failure") or (has_vague_ends and is_incident)
    if not is_named or (found.is_about_a_part and found.suggests("replacement")) or not read.is_dates(found):
        return False
    if read.has_dates and read.infers_failures and (read.failed & ~found.marked).any():
        return True
    differs = has_vague_ends and (found.marked & read.failed & (found.latest_days != roles["ended"].latest_days)).any()
    return bool(differs) or _marks_other_units(found, read)


def _dates_removals(found: Contents, read: Reading) -> bool:
    """Without a hint in its name, its dates follow the installations, and do not precede the ends as repairs would."""
    is_named = found.suggests("removal", "end") and not (found.is_about_a_part and found.suggests("replacement"))
    is_other = found.is_about_a_part or found.suggests("inspection", "installation", "start", "last seen")
    if found.suggests("failure") or not (is_named or (read.has_dates and not is_other)) or not read.unconfirmed.any():
        return False
    if not (read.is_dates(found) and (found.marked & read.unconfirmed).any()):
        return False
    if is_named or found.marked[read.running].mean() > NEARLY_ALL:
        return bool(found.marked[read.running].mean() <= NEARLY_ALL)
    days = found.latest_days
    ends = read.roles["ended"].latest_days if "ended" in read.roles else np.full(len(days), np.nan)
    precedes = (days < ends)[found.marked & np.isfinite(ends)]
    follows = ~(days <= read.roles["installed"].latest_days)[found.marked]
    return bool(follows.mean() > NEARLY_ALL and 2 * precedes.sum() <= len(precedes))


def _contradicts_the_status(found: Contents, read: Reading) -> bool:
    if not (found.holds_status_words and found.meaning == "event") or "n_failed" in read.roles:
        return False
    is_exact = (read.lower == read.upper) | (read.has_dates and "inspected" not in read.roles)
    wrong = (found.states == FAILED) & (read.running | read.retired)
    wrong |= (found.states == RETIRED) & read.running
    wrong |= in_service(found.states) & read.failed & (not read.has_log)
    return bool((wrong | ((found.is_left_censored | found.is_interval_censored) & is_exact)).any())


def _explains_removals(found: Contents, read: Reading) -> bool:
    """The status may say only "Scrapped", and another column why."""
    if not (found.labels and read.retired.any()) or found.holds_dates or found.suggests("failure"):
        return False
    if found.suggests("reason") and not read.failed.any():
        return bool((found.column.filled & read.retired).any())
    says_failed = (found.states == FAILED) & found.column.spread(found.column.matching("..."))
    return bool((says_failed & read.retired).any()) and not found.is_about_a_part


def _follows_the_dates(found: Contents, read: Reading) -> bool:
    """A status in any language shows itself so. It matters if it splits the units with an end, or those without."""
    roles = read.roles
    is_understood = found.meaning == "event" and found.holds_status_words
    if not read.has_dates or "event" in roles or not found.labels or found.holds_places or is_understood:
        return False
    if found.holds_dates or (found.holds_flags and found.suggests("failure", "removal") and not found.is_about_a_part):
        return False
    sheets = roles.faults.sheets  # a sheet that lacks the column is no evidence
    is_held = True if sheets is None else np.isin(sheets, list(set(sheets[found.column.filled])))
    with_end, without_end = _rows_by_label(found, read.left & is_held, read.running & is_held)
    dates_speak = roles.dates_failures or read.has_log or roles.options.all_failed
    splits = np.count_nonzero(without_end) > 1 or (np.count_nonzero(with_end) > 1 and not dates_speak)
    if not (splits and with_end.any()):
        return False
    is_named = found.name.is_clear and found.suggests("status", "reason", "survival", "removal")
    if is_named and found.title.lower() != "state":
        # One of its labels means "in service": most units without an end have it, and hardly any others.
        usual = without_end.argmax()
        is_for_survivors = (
            2 * without_end[usual] >= without_end.sum() and with_end[usual] <= _EVIDENCE[True][0] * with_end.sum()
        )
        return bool(is_for_survivors or not without_end.any())
    slips, chance = _EVIDENCE[found.suggests("ordinary")]
    misplaced = np.minimum(with_end, without_end).sum()
    if not without_end.any() or misplaced > slips * min(with_end.sum(), without_end.sum()):
        return False
    sizes = with_end + without_end
    means_ended = with_end > without_end
    chosen = int(sizes[means_ended].sum())
    ways = np.r_[1.0, np.zeros(chosen)]  # any set of labels with as many rows could have done as well by luck
    for size in sizes[(sizes > 0) & (sizes <= chosen)].tolist():
        ways[size:] += ways[: len(ways) - size].copy()
    luck = stats.hypergeom.sf(with_end[means_ended].sum() - 1, sizes.sum(), with_end.sum(), chosen)
    return bool(ways[chosen] * luck < chance)


def _codes_censoring(found: Contents, read: Reading) -> bool:
    """It adds nothing only if survivors have codes of their own, and each kind of failure has just one."""
    is_named = found.suggests("censoring") or (found.suggests("survival") and found.name.is_clear and found.holds_flags)
    is_named = is_named and not found.suggests("left censoring")
    if not (is_named and found.labels) or found.kind in ("ages", "dates", "status words") or "n_failed" in read.roles:
        return False
    is_exact = read.failed & (read.lower == read.upper)
    in_interval = read.failed & ~is_exact & (read.lower > 0)
    running, failed, *kinds = _rows_by_label(found, read.running, read.failed, is_exact, in_interval)
    splits_failures = found.suggests("censoring") and not read.has_log and max(map(np.count_nonzero, kinds)) > 1
    return bool(splits_failures or (np.count_nonzero(running) > 1 and (running * failed).any()))


def _marks_left_censoring(found: Contents, read: Reading) -> bool:
    if not found.suggests("left censoring") or found.holds_status_words:
        return False
    marked = found.marked if found.holds_flags else found.column.filled & (found.numbers != 0)
    return bool((marked & ~(read.failed & (read.lower < read.upper))).any())


def _denies_failures(found: Contents, read: Reading) -> bool:
    """By a value such as "Preventive", in a column about ends: by its name, or as the survivors have no entry in it."""
    if found.meaning == "event" or found.suggests("left censoring", "discovery") or "n_failed" in read.roles:
        return False
    denied = found.denies_failure & read.failed
    if found is read.roles.chosen.get("cause") and not found.suggests("failure"):  # planned work may be one risk
        denied &= ~found.gives_causes
    if not denied.any() or found.suggests("failure", "reason", "removal"):
        return bool(denied.any())
    if not read.running.any():  # an "Owner" may be PM
        return not found.suggests("ordinary") or not _KINDS.isdisjoint(words_of(found.title))
    return len(set(found.column.codes[read.running])) == 1 and not found.denies_failure[read.running].any()


def _is_kind_of_failure(found: Contents, read: Reading) -> bool:
    """It must name a failure for none but the failed units; and for all of those, if nothing else says so."""
    if not found.suggests("reason", "kind of failure") or found.kind in ("ages", "dates") or "n_failed" in read.roles:
        return False
    given = found.gives_causes
    is_an_outcome = found.suggests("failure") and 2 * (given & read.running).sum() <= read.running.sum()
    is_for_others = is_an_outcome and (given & (read.retired | read.running)).any()
    return bool(is_for_others or (read.infers_failures and (read.failed & ~given).any()))


def _gives_entries(found: Contents, read: Reading) -> bool:
    if found.suggests("truncation") and not found.holds_measures:
        is_late = any(label in YES or re.match(r"l\b|left|trunc", label) for label in found.labels)
        return (is_late or found.holds_dates) and not read.entry.any()
    is_bare = not (found.suggests("count", "label", "ordinary") or found.numbers_the_rows) and found.holds_measures
    is_named = found.suggests("entry") and (found.suggests("time") or found.holds_dates or is_bare)
    if not (is_named or found.suggests("truncation") or found.meaning in ("start", "entry")) or found.suggests("end"):
        return False
    could_be = found.suggests("truncation") or np.mean(read.past(found, read.upper) > 0) < 1 - NEARLY_ALL
    return bool(could_be and (read.past(found, read.entry) > 0).any())


def _is_right_truncation(found: Contents, read: Reading) -> bool:
    says_right = any(re.match(r"r\b|right|interval", label) for label in found.labels)
    return found.suggests("truncation") and (says_right or found.suggests("end", "upper"))


def _saw_failed_units(found: Contents, read: Reading) -> bool:
    """Most registers have a date of inspection, which matters only if failures wait to be found."""
    is_awaited = found.suggests("inspection") and read.roles.is_named("ended", "discovery")
    is_named = found.suggests("last seen") or (is_awaited if read.has_dates else _is_age_at_inspection(found))
    return is_named and _is_out_of_date(found, read, read.failed & ~np.isnan(read.lower), forgiving=not is_awaited)


def _saw_survivors(found: Contents, read: Reading) -> bool:
    is_censoring = (
        found.suggests("censoring") and found.kind in ("ages", "dates") and not found.suggests("left censoring")
    )
    is_named = found.suggests("last seen") or is_censoring or (not read.has_dates and _is_age_at_inspection(found))
    return is_named and _is_out_of_date(found, read, read.running, forgiving=not is_censoring)


def _is_age_at_inspection(found: Contents) -> bool:
    return found.meaning == "inspected" and "since" not in found.title.lower()


def _is_out_of_date(found: Contents, read: Reading, rows: Array, forgiving: bool) -> bool:
    """Some of these units were last seen working before the age up to which they count as working."""
    is_earlier = rows & (read.past(found, read.lower) < 0)
    if "n_failed" in read.roles or not is_earlier.any():
        return False
    if not (read.has_dates and read.is_dates(found)):
        return found.kind == "ages" or not re.search("read|signal", found.title.lower())  # those may be of anything
    unseen = (read.lower - read.ages_at(found))[is_earlier]
    return not forgiving or unseen.max() > _RECENT_YEARS or unseen.sum() > _UNSEEN_SHARE * read.lower[rows].sum()


def _may_count(found: Contents, roles: Roles) -> bool:
    is_open = not (roles.has_any("count", "n_failed") or roles.rows_are_units or found.meaning == "unit")
    return is_open and found.holds_whole_numbers and bool((found.numbers > 1).any())


def _counts_survivors(found: Contents, read: Reading) -> bool:
    """In a life table, a row with no failure is there for its survivors."""
    if found.meaning in ("n_survived", "at_risk"):
        return _may_count(found, read.roles)
    is_beside_tally = "event" in read.roles and read.roles["event"].meaning == "n_failed"
    if not is_beside_tally or found.suggests("ordinary") or not _may_count(found, read.roles):
        return False
    numbers = np.nan_to_num(found.numbers)
    return bool(numbers.min() < 1 and not read.failed.all() and (numbers[~read.failed] > 0).all())


def _counts_units(found: Contents, read: Reading) -> bool:
    if found.meaning == "count" and read.roles.is_guessed("count"):
        return not np.array_equal(found.numbers, read.roles["count"].numbers, equal_nan=True)
    if found.meaning in ("n_survived", "at_risk") or not _may_count(found, read.roles):
        return False
    numbers = np.nan_to_num(found.numbers)
    failed = read.failed
    if found.meaning == "n_failed":
        return bool(((numbers > 0) == failed).all())
    if found.numbers_the_rows or (numbers.min() < 1 and read.roles.scale != "intervals"):
        return False
    if found.may_number_the_rows:  # it surely does if it only ever rises by one, or starts again
        return not ((np.diff(numbers) == 1) | (numbers[1:] == 1)).all()
    is_ordinary = found.suggests("ordinary")
    is_tabulated = read.chance_of_tabulation < _EVIDENCE[is_ordinary][1]
    if numbers.min() < 1:
        return is_tabulated
    is_named = found.suggests("size") or (found.suggests("count") and not is_ordinary and np.mean(numbers == 1) >= 0.5)
    # Failures come one at a time, and survivors in batches. A number of phases can reach only three times one.
    come_singly = 2 <= failed.sum() < len(failed) and np.mean(numbers[failed] == 1) >= _SINGLY
    is_grouped = come_singly and numbers[~failed].mean() >= (4 if is_ordinary else 2) * numbers[failed].mean()
    return bool(is_named or is_grouped or is_tabulated)


def _rivals_the_ages(found: Contents, read: Reading) -> bool:
    """An age at leaving that disagrees with them; or another that, like them, is of the calendar or else of use."""
    if read.roles.layout != "ages" or not read.roles.is_guessed("time") or found.kind != "ages":
        return False
    ages = read.roles["time"]
    differs = found.column.filled & ~np.isclose(found.numbers, ages.numbers)
    if found.name.is_clear and found.suggests("failure", "survival", "removal") and found.has_gaps:
        return bool((differs & (read.failed == found.suggests("failure"))).any())
    is_alike = (unit_of(found.title) in _CALENDAR) == (unit_of(ages.title) in _CALENDAR)
    is_an_age = found.meaning in ("time", "end", "upper", "survivor_time") and not found.suggests("censoring")
    return is_alike and is_an_age and bool(differs.any())


def _rivals_the_installations(found: Contents, read: Reading) -> bool:
    """By more than a year, as delivery and first use may lie a season apart."""
    is_rival = found.meaning == "installed" and read.roles.is_guessed("installed")
    return is_rival and bool((np.abs(found.latest_days - read.roles["installed"].latest_days) > 366).any())


def _may_tell_survivors(found: Contents, read: Reading) -> bool:
    """Before every unit is taken to have failed, any column that could say otherwise must be explained."""
    roles = read.roles
    if not read.assumes_failure or found.holds_places or found.column.among([""]).all():
        return False
    is_numbering = found.holds_dates or (found.holds_whole_numbers and found.numbers_the_rows)
    if "n_failed" in roles and found.holds_whole_numbers and not found.suggests("ordinary"):  # Age, Failures, Pop.
        return not (is_numbering or np.array_equal(found.numbers, np.nancumsum(roles["n_failed"].numbers)))
    if found.suggests("failure", "survival", "removal", "risk") and not found.suggests("reason"):  # "Cens"
        return not (found.suggests("ordinary") and found.holds_numbers and not found.holds_flags)  # "Failure load"
    if not found.holds_numbers and found.column.matching(_SURVIVAL_TEXT).any():  # a note of "still running"
        return True
    if (found.suggests("ordinary") or found in roles.by) and not found.suggests("status", "observation"):  # "Type"
        return _could_be_codes(found, read)
    if found.holds_numbers and found.suggests("time") and roles.is_named("time", "failure"):  # "Hours so far"
        return not (found.suggests("start", "inspection") or found.holds_dates)
    if found.has_gaps:  # it marks some units, or is a list of another length
        return True
    if found.holds_whole_numbers and not is_numbering:  # up to three one-digit codes, or flags and counts with zeros
        return bool((1 < len(found.labels) <= 3 and not (found.numbers > 9).any()) or (found.numbers == 0).any())
    is_text = not (found.holds_numbers or found.holds_dates or all(re.match(r"\d\d", label) for label in found.labels))
    return is_text and len(found.labels) <= _MOST_STATES and len(found.labels) < max(len(roles.table), 3)


def _could_be_codes(found: Contents, read: Reading) -> bool:
    """Under an ordinary name the values must speak. Under a mere "Type", initials such as F and R are enough."""
    labels = set(found.labels)
    is_last = read.upper == np.fmax.reduce(read.upper)  # one of two words may mark the end of a test
    codes = found.column.codes
    marks_the_end = is_last.sum() > 1 and np.array_equal(is_last, codes == codes[is_last][0])
    has_words = any(len(label) > 2 and (label in WORDS or understand(label).suggests("survival")) for label in labels)
    has_codes = {WORDS.get(label) for label in labels} == {FAILED, NOT_FAILED} or not labels.isdisjoint("<>+")
    words = words_of(found.title)
    if len(labels) > 1 and words and words[-1] in _KINDS and found not in read.roles.by:
        is_type = words[-1] == "type"
        has_codes |= labels <= _CODES and (is_type or "f" in labels)
        has_codes |= is_type and ({"left", "right"} <= labels or ("f" in labels and "e" not in labels))
        has_codes |= len(words) == 1 and any(understand(label).suggests("failure") for label in labels)
    return has_words or has_codes or bool(marks_the_end and len(labels) == 2 and not found.holds_numbers)


class Check(NamedTuple):
    what: str  #: that the column may hold
    role: str  #: that it would then have, or "" if only the advice helps
    test: Callable[[Contents, Reading], bool]
    advice: str | Callable[[Contents, Reading], str] = ""


def _tell_failures_apart(found: Contents, read: Reading) -> str:
    """With the options that make it the status, unless that would lose the removals that the status tells."""
    kinds = sorted(
        set(found.column.spread(found.keys)[read.failed & found.column.filled & ~found.denies_failure].tolist())
    )
    status = read.roles.chosen.get("event")
    if not kinds or (read.failed & ~found.column.filled).any() or (status and (read.left & ~read.failed).any()):
        return "give those units a status that says so"
    others = sorted(set(found.labels) - set(kinds))
    removals = [label for label in others if found.has_gaps or WORDS.get(label) not in (RUNNING, NOT_FAILED)]
    removals = [label for label in removals if NO_FAILURE.match(label)]
    options = {"event": found.title, "failed": kinds, "retired": removals, "ignore": status and status.title}
    return "set " + Text(", ").join(option(name, value) for name, value in options.items() if value)


def _censor_survivors(found: Contents, read: Reading) -> str:
    if not read.has_dates:
        return "make those their ages"
    left = option("removed", found.title) + " if they left then, and are in no forecast"
    if not found.suggests("last seen"):
        return "set " + left
    return "set " + option("inspected", found.title) + " if they are still in service, or " + left


_SAY_IN_STATUS = with_options("write 'left censored' as those units' status, or give them {lower=} and {upper=}")


#: Each is asked of every unused column, so their order does not matter.
CHECKS = (
    Check("a status", "event", _contradicts_the_status),
    Check("a status", "event", _flags("failure")),
    Check("a status", "event", _explains_removals),
    Check("a status", "event", _follows_the_dates),
    Check("a status", "event", _codes_censoring),
    Check("kinds of failure", "cause", _is_kind_of_failure),
    Check("dates of failures", "ended", _dates_failures),
    Check("dates of removals", "removed", _dates_removals),
    Check("marks of removal", "removed", _flags("removal")),
    Check("dates of installation", "installed", _rivals_the_installations),
    Check("the ages at which units left", "time", _rivals_the_ages),
    Check("when records began", "entry", _gives_entries, ", once it holds the ages of the units then"),
    Check("right truncation", "", _is_right_truncation, "no model here allows for that"),
    Check("marks of left or interval censoring", "", _marks_left_censoring, _SAY_IN_STATUS),
    Check("ends that were no failures", "", _denies_failures, _tell_failures_apart),
    Check("when failed units were last seen working", "inspected", _saw_failed_units),
    Check("when survivors were last seen", "", _saw_survivors, _censor_survivors),
    Check("numbers of units", "count", _counts_units),
    Check("numbers of survivors", "n_survived", _counts_survivors, with_options(", and {n_failed=} to the failures")),
)


def ask_about_unused_columns(roles: Roles, lives: Lives, assumes_failure: bool) -> None:
    """One question for all the columns that fail the same checks."""
    read = Reading(roles, lives, assumes_failure)
    groups: dict[tuple[Check, ...], list[Contents]] = {}
    suspects = []
    for found in roles.free:
        if found in roles.disowned or found.suggests("not a record"):
            continue
        is_spoken_for = found.is_empty or found in roles.by or found is roles.chosen.get("cause")
        checks = tuple(check for check in CHECKS if not is_spoken_for and check.test(found, read))
        if found is roles.chosen.get("cause") and _denies_failures(found, read):
            cause = f"Column {found.title!r} gives some failed units a cause that says that they did not fail."
            roles.faults.ask(cause, "To censor them, " + _tell_failures_apart(found, read) + ".")
        elif _may_tell_survivors(found, read) and all(check.role in ("event", "n_survived") for check in checks):
            suspects.append(found)
        elif checks:
            groups.setdefault(checks, []).append(found)
    for checks, columns in groups.items():
        names = [found.title for found in columns]
        what = " or ".join(dict.fromkeys(check.what for check in checks))
        uses = Text("; or ").join(dict.fromkeys(_use(check, columns, read) for check in checks))
        cause = f"Column{'s' * (len(names) > 1)} {listed(names, len(names))} may hold {what}."
        roles.faults.ask(cause, "If so, " + uses + ". If not, " + _dismissal(names))
    if suspects:
        _ask_for_survivors(suspects, roles)


def _dismissal(names: list[str]) -> Text:
    return with_options("set {}, or keep the values with {covariates=}.", option("ignore", names))


def _use(check: Check, columns: list[Contents], read: Reading) -> str:
    roles = read.roles
    advice = check.advice if isinstance(check.advice, str) else check.advice(columns[0], read)
    if not check.role:
        return advice
    use = "set " + (option(check.role, columns[0].title) if len(columns) == 1 else option(check.role) + " to the one")
    if check.role in roles:
        use += f" in place of {roles[check.role].title!r}, or merge the two"
    return use + (with_options(", with {failed=} for unusual words") if check.role == "event" else advice)


def _ask_for_survivors(suspects: list[Contents], roles: Roles) -> None:
    names = [found.title for found in suspects]
    remedy = with_options("Set {event=} to a status, or {cause=} to kinds of failure")
    if any(found.holds_dates for found in suspects):
        remedy += with_options(", or {ended=} to dates of failures")
    if has_numbers := any(found.holds_measures for found in suspects):
        remedy += with_options(", or {survivor_time=} to ages of survivors, or {n_failed=} to numbers of failures")
    remedy += f", among {listed(names, len(names))}. " + (COUNTED + " " if has_numbers else "")
    remedy = f"Look at {listed(names, len(names))}. " + COUNTED + " " if "n_failed" in roles else remedy
    remedy += with_options("If every unit failed, set {all_failed=True}; or ") + _dismissal(names)
    roles.faults.ask("No status column was recognised, but some units may not have failed.", remedy)
