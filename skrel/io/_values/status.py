"""Read whether each unit failed, is running, or was retired."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._data.checks import option, with_options
from ..._data.types import Array
from .._options import Options
from .column import Column, as_text, is_blank, listed, tidy
from .faults import Notes
from .names import understand, words_of

if TYPE_CHECKING:
    from .._formats.table import Table

#: NOT_FAILED is running unless a date says that the unit left. UNKNOWN is for rows that cannot be read.
FAILED, RUNNING, RETIRED, NOT_FAILED, UNKNOWN = range(5)
YES = frozenset(["1", "true", "yes", "y", "t"])
NO = frozenset(["0", "false", "no", "n"])
WORDS = {
    word: state
    for state, words in {
        FAILED: "failed, failure, fail, f, fault, faulted, broken, breakdown, dead, exact, uncensored, not censored, "
        "left censored, interval censored",
        RUNNING: "running, in service, active, operating, operational, in operation, working, in use, alive, healthy",
        RETIRED: "retired, removed, decommissioned, withdrawn, scrapped, sold, disposed, dismantled",
        NOT_FAILED: "censored, right censored, suspended, suspension, s, c, ok, survived, survivor, not "
        "failed, no failure",
    }.items()
    for word in words.split(", ")
}
#: The kinds of censoring, as textbooks write them. A unit that is left-censored failed before its age.
_SIDES = {"left": FAILED, "interval": FAILED, "right": NOT_FAILED}
_SIGNS = {"<": FAILED, "=": FAILED, ">": NOT_FAILED}
LEFT = ("left", "l", "left censored", "<", "-1")
INTERVAL = ("interval", "i", "interval censored")
#: Reasons for an end, or kinds of work, that say that the unit had not failed.
NO_FAILURE = re.compile(
    r"(prevent(at)?ive|planned|scheduled|routine|proactive|pm|nff|no (fault|failure|defect|trouble)|not (a )?fail\w*"
    r"|suspended|(right )?censored|run ?out|still (running|working|in)|end of (test|study)|(\w+ )?(obsole\w+|upgraded?)"
    r"|relocat\w+)\b"
)
#: In a column with one of these words in its name, 1 need not mean a failure.
_OPPOSITE = re.compile(r"cens|susp|run|service|active|alive|surviv|working|operat|healthy|\bok\b|\bnot?\b")
#: In a column with one of these, "no" can only mean a failure. "Not in service" could also mean retired.
_CENSORED = re.compile(r"censored|suspended|survived")
#: A few units that left may lack their date.
_NEARLY_ALL = 0.9
#: A code of one character, and the words up to the next code.
_LEGEND_ENTRY = re.compile(r"\b(\w) ?[=:] ?([^\W\d](?:(?!\b\w ?[=:])[^\W\d]|[ -])*)")
COUNTED = with_options(
    "Beside {n_failed=}, set {count=} for each row's own units, {n_survived=} for its survivors, or {at_risk=} for all "
    "that reached its age. Add {inspected_once=True} if a row's units were looked at only then, and had failed before."
)


def key_of(value: Any) -> str:
    """A status value without what varies between spellings of it."""
    text = unicodedata.normalize("NFKC", as_text(tidy(value))).casefold().rstrip(".")
    text = re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def keys_of(labels: Iterable[Any]) -> set[str]:
    return set(map(key_of, labels))


def status_words(name: str, keys: Collection[str]) -> dict[str, int]:
    """The usual words. "Left" and "Right" are among them only where they cannot be places."""
    if len(keys) > 1 and {*_SIGNS, ""}.issuperset(keys):
        return WORDS | _SIGNS
    if understand(name).suggests("censoring"):
        if {"-1", "0", "1"}.issubset(keys):  # alone beside 0, it is a database's "true"
            return WORDS | {"-1": FAILED}
        sides = _SIDES | {side[0]: state for side, state in (_SIDES | {"exact": FAILED}).items()}
        return WORDS | sides | ({} if sides.keys().isdisjoint(keys) else {"none": FAILED})
    is_status = understand(name).familiar == "event" or "interval" in keys or FAILED in map(WORDS.get, keys)
    has_sides = "right" in keys or len({"left", "interval", "exact", "censored", "suspended"}.intersection(keys)) > 1
    return WORDS | _SIDES if is_status and has_sides else WORDS


def named_left_censored(failed: set[str], keys: Collection[str]) -> set[str]:
    """Of the values in `failed`. Not if "Right" fails too, as sides do; nor if "Left" is the only way to end."""
    right = {"right", "r"}
    is_a_kind = failed.isdisjoint(right) and (len(failed) > 1 or not right.isdisjoint(keys))
    return failed.intersection(["left", "l"]) if is_a_kind else set()


def is_status_word(text: str) -> bool:
    return key_of(text) in WORDS


def in_service(state: Array) -> Array:
    return (state == RUNNING) | (state == NOT_FAILED)


def read_status(column: Column, options: Options, ended: Array | None, table: "Table") -> tuple[Array, Array]:
    """The state of each row; and the rows whose state an option gave, which no date overrules.

    `ended` marks the rows that have an end date, where there are dates.
    """
    faults = table.faults
    notes = table.notes
    already_bad = faults.bad.copy()
    keys = [key_of(value) for value in column.values]
    failed = keys_of(options.failed)
    retired = keys_of(options.retired)
    shown = listed(sorted(set(map(as_text, column.values))))
    for name, labels in (("failed", failed), ("retired", retired)):
        could_have_matched = len(set(keys)) > 1 or WORDS.get(keys[0]) == FAILED
        if labels and could_have_matched and labels.isdisjoint(keys):
            faults.ask(f"No value of column {column.name!r} matches " + option(name) + ".", f"Its values are {shown}.")
        elif unmatched := sorted(labels.difference(keys)):
            notes.add(f"No unit has the status {listed(unmatched)}.")
    known = _vocabulary(column.name, keys, bool(failed))
    omitted = sorted({*LEFT, *INTERVAL}.intersection(keys, known) - failed - retired)
    if failed and omitted:
        cause = f"In column {column.name!r}, {listed(omitted)} marks failures whose age is not known exactly."
        faults.ask(cause, with_options("Add that to {failed=}."))
    if not failed:
        known = _with_legend(column.name, keys, known, notes)
    known = known | dict.fromkeys(retired, RETIRED) | dict.fromkeys(failed, FAILED)
    blank = np.array([is_blank(key) and key not in known for key in keys])
    unknown = np.array([key not in known for key in keys]) & ~blank
    states = np.array([known.get(key, NOT_FAILED if failed else UNKNOWN) for key in keys])
    if blank.any() and _blank_means_running(column, states, blank, unknown, bool(failed), ended):
        states[unknown] = RETIRED if failed else UNKNOWN
        states[blank] = RUNNING
    else:
        states[blank] = UNKNOWN
        remedy = "Fill it in, or remove a line that is not a unit."
        if not failed:
            remedy += with_options(" If only failures are marked, set {failed=}.")
        elif not retired:
            remedy += with_options(" If blank means in service, name the values that mean removal with {retired=}.")
        faults.add(column.spread(blank), "is blank", remedy, column)
    if not failed and unknown.any():
        remedy = with_options("Its values are {}. Set {failed=} to those that mean failure", shown)
        remedy += "." if retired else with_options(", and {retired=} to any that mean removal.")
        if sides := sorted({"left", "l"}.intersection(keys)):
            remedy += f" Among the first, {sides[0]!r} means a failure at some time before the age."
        if understand(column.name).suggests("failure") and all(key.isdecimal() for key in keys):
            counts = option("n_failed", column.name)
            remedy = with_options("If it counts failures, set {}. {} If it holds codes: {}", counts, COUNTED, remedy)
        faults.add(column.spread(unknown), "has an unknown status", remedy, column)
        # The unknown words may be all the failures, or all the survivors. Leaving them out settles nothing.
        has_both_kinds = (FAILED in states or options.failures is not None) and in_service(states).any()
        if not has_both_kinds and (column.spread(unknown) & ~already_bad).any():
            faults.skippable = False
    by_option = column.spread([key in retired or (bool(failed) and WORDS.get(key) != RETIRED) for key in keys])
    for word, group in {"failed": [FAILED], "not failed": [RUNNING, NOT_FAILED], "retired": [RETIRED]}.items():
        if values := sorted({key for key, state in zip(keys, states) if state in group}):
            table.choices[word] = listed(values)
    return column.spread(states), by_option


def _vocabulary(name: str, keys: list[str], failed_is_given: bool) -> dict[str, int]:
    usual = status_words(name, keys)
    if failed_is_given:  # any other kind of failure took the unit out of service, and is censoring
        words = {word: RETIRED if state == FAILED else state for word, state in usual.items() if word != "f"}
        return words | dict.fromkeys(NO, NOT_FAILED)
    name = " ".join(words_of(re.sub(r"[(\[].*", "", name)))
    no = NO | {"f"} if "t" in keys else NO
    if not _OPPOSITE.search(name):
        return usual | dict.fromkeys(YES, FAILED) | dict.fromkeys(no, NOT_FAILED)
    if _CENSORED.fullmatch(name):  # but not 1 and 0, which programs use both ways round
        return usual | dict.fromkeys(YES - {"1"}, NOT_FAILED) | dict.fromkeys(no - {"0"}, FAILED)
    return usual


def _with_legend(name: str, keys: list[str], usual: dict[str, int], notes: Notes) -> dict[str, int]:
    """Codes that the header explains, as "Status (1 = censored)" does, outrank their usual meanings."""
    entries = {key_of(code): key_of(meaning) for code, meaning in _LEGEND_ENTRY.findall(name)}
    legend = {code: usual.get(meaning, _state_named(meaning)) for code, meaning in entries.items()}
    legend = {code: state for code, state in legend.items() if state != UNKNOWN}
    if not legend:
        if not entries.keys().isdisjoint(keys):
            notes.add(f"The key in {name!r} was not understood, so check which of its codes count as failures.")
        return usual
    is_binary = {"0", "1"}.issuperset(key for key in keys if not is_blank(key))
    if is_binary and len(legend) == 1:
        # Units that are not censored have failed. Those that are not in service may have been retired.
        (state,) = legend.values()
        opposite = {FAILED: NOT_FAILED, NOT_FAILED: FAILED}.get(state, UNKNOWN)
        legend = dict.fromkeys("01", opposite) | legend
    return {key: state for key, state in (usual | legend).items() if state != UNKNOWN}


def _state_named(meaning: str) -> int:
    name = understand(meaning)
    if name.suggests("survival") or meaning == "no event":
        return NOT_FAILED
    if name.suggests("failure") or meaning == "event":
        return FAILED
    return RETIRED if name.suggests("removal") else UNKNOWN


def _blank_means_running(
    column: Column, states: Array, blank: Array, unknown: Array, failed_is_given: bool, ended: Array | None
) -> bool:
    """It does only in a column that marks nothing but the units which left."""
    names_a_survivor = in_service(states[~blank & ~unknown]).any()
    if names_a_survivor:
        return False
    if ended is not None and (marked := column.spread(~blank)).any() and ended[marked].mean() > _NEARLY_ALL:
        return True
    return failed_is_given and (not unknown.any() or understand(column.name).suggests("reason", "removal", "failure"))
