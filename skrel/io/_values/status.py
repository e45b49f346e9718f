"""Read whether each unit failed, is running, or was retired."""

import re
import unicodedata
from typing import Any, NamedTuple

import numpy as np

from ..._data.checks import option, with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._options import Options
from .column import Column, as_text, is_blank, listed, tidy
from .faults import Faults, Notes
from .names import understand, words_of

#: NOT_FAILED is running unless a date says that the unit left. UNKNOWN is for rows that cannot be read.
FAILED, RUNNING, RETIRED, NOT_FAILED, UNKNOWN = range(5)
YES = frozenset(["1", "true", "yes", "y", "t"])
NO = frozenset(["0", "false", "no", "n"])
WORDS = {
    word: state
    for state, words in {
        FAILED: "failed, failure, fail, f, fault, faulted, broken, breakdown, dead, exact",
        RUNNING: "running, in service, active, operating, operational, in operation, working, in use, alive, healthy",
        RETIRED: "retired, removed, decommissioned, withdrawn, scrapped, sold, disposed, dismantled",
        NOT_FAILED: "censored, right censored, suspended, suspension, s, c, ok, survived, survivor, not "
        "failed, no failure",
    }.items()
    for word in words.split(", ")
}
#: In a column with one of these words in its name, 1 need not mean a failure.
_OPPOSITE = re.compile(r"cens|susp|run|service|active|alive|surviv|working|operat|healthy|\bok\b|\bnot?\b")
#: In a column with one of these, "no" can only mean a failure. "Not in service" could also mean retired.
_CENSORED = re.compile(r"censored|suspended|survived")
#: A code of one character, and the words up to the next code.
_LEGEND_ENTRY = re.compile(r"\b(\w) ?[=:] ?([^\W\d](?:(?!\b\w ?[=:])[^\W\d]|[ -])*)")


class Status(NamedTuple):
    state: Array
    insisted: Array  #: rows whose state an option gave, which no date overrules
    meanings: dict[str, str]


def key_of(value: Any) -> str:
    """A status value without what varies between spellings of it."""
    text = unicodedata.normalize("NFKC", as_text(tidy(value))).casefold().rstrip(".")
    text = re.sub(r"(?<=[a-z])[-_](?=[a-z])", " ", text)
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def keys_of(labels: Any) -> set[str]:
    if labels is None:
        return set()
    return set(map(key_of, labels if isinstance(labels, list | tuple | set) else [labels]))


def is_status_word(text: str) -> bool:
    return key_of(text) in WORDS


def in_service(state: Array) -> Array:
    return (state == RUNNING) | (state == NOT_FAILED)


def states_from_causes(column: Column) -> Array:
    """Any label is a cause of failure, unless it is blank or one of the usual words for something else."""
    others = WORDS | dict.fromkeys(NO, NOT_FAILED)
    # A single letter is as likely to be the code of a cause.
    states = [others.get(key, FAILED) if len(key) > 1 or key == "0" else FAILED for key in map(key_of, column.values)]
    return np.where(column.filled, column.spread(states), NOT_FAILED)


def read_status(column: Column, options: Options, ended: Array | None, faults: Faults, notes: Notes) -> Status:
    """The state of each row. `ended` marks the rows that have an end date, where there are dates."""
    already_bad = faults.bad.copy()
    keys = [key_of(value) for value in column.values]
    failed = keys_of(options.failed)
    retired = keys_of(options.retired)
    shown = listed(sorted(set(map(as_text, column.values))))
    for name, labels in (("failed", failed), ("retired", retired)):
        could_have_matched = len(set(keys)) > 1 or WORDS.get(keys[0]) == FAILED
        if labels and could_have_matched and labels.isdisjoint(keys):
            raise InputError(
                f"No value of column {column.name!r} matches " + option(name) + ".", f"Its values are {shown}."
            )
    known = _vocabulary(column.name, keys, bool(failed))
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
        faults.add(column.spread(unknown), "has an unknown status", remedy, column)
        # The unknown words may be all the failures, or all the survivors. Leaving them out settles nothing.
        has_both_kinds = FAILED in states and in_service(states).any()
        if not has_both_kinds and (column.spread(unknown) & ~already_bad).any():
            faults.skippable = False
    insisted = column.spread([key in retired or (bool(failed) and WORDS.get(key) != RETIRED) for key in keys])
    return Status(column.spread(states), insisted, _meanings(keys, states))


def with_failure_causes(state: Array, insisted: Array, causes: Column, notes: Notes) -> Array:
    """A unit that was scrapped and has a "Failure mode" failed. A "Removal reason" says no such thing."""
    if not understand(causes.name).suggests("failure"):
        return state
    explained = (state == RETIRED) & ~insisted & (states_from_causes(causes) == FAILED)
    if explained.any():
        notes.add(f"{explained.sum()} removed unit(s) have a {causes.name!r}, and count as failed.")
    return np.where(explained, FAILED, state)


def _vocabulary(name: str, keys: list[str], failed_is_given: bool) -> dict[str, int]:
    if failed_is_given:  # any other kind of failure took the unit out of service, and is censoring
        words = {word: RETIRED if state == FAILED else state for word, state in WORDS.items() if word != "f"}
        return words | dict.fromkeys(NO, NOT_FAILED)
    name = " ".join(words_of(re.sub(r"[(\[].*", "", name)))
    no = NO | {"f"} if "t" in keys else NO
    if not _OPPOSITE.search(name):
        return WORDS | dict.fromkeys(YES, FAILED) | dict.fromkeys(no, NOT_FAILED)
    if _CENSORED.fullmatch(name):  # but not 1 and 0, which programs use both ways round
        return WORDS | dict.fromkeys(YES - {"1"}, NOT_FAILED) | dict.fromkeys(no - {"0"}, FAILED)
    return WORDS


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
    if ended is not None and (marked := column.spread(~blank)).any() and ended[marked].mean() > 0.9:
        return True
    return failed_is_given and (not unknown.any() or understand(column.name).suggests("reason", "removal", "failure"))


def _meanings(keys: list[str], states: Array) -> dict[str, str]:
    groups = {"failed": [FAILED], "not failed": [RUNNING, NOT_FAILED], "retired": [RETIRED]}
    found = {word: {key for key, state in zip(keys, states) if state in group} for word, group in groups.items()}
    return {word: listed(sorted(values)) for word, values in found.items() if values}
