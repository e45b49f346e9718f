"""Read whether each unit failed, is running, or was retired."""

import re
import unicodedata
from typing import Any

import numpy as np

from .._data.types import Array
from ._names import listed, plain_name
from ._numbers import is_blank
from ._table import Column, as_text, tidy

#: NOT_FAILED is running unless a date says that the unit left.
FAILED, RUNNING, RETIRED, NOT_FAILED = range(4)
_FLAGS = dict.fromkeys(["1", "true", "yes", "y", "t"], FAILED) | dict.fromkeys(["0", "false", "no", "n"], NOT_FAILED)
_WORDS = {
    word: state
    for state, words in {
        FAILED: "failed, failure, fail, f, fault, faulted, broken, breakdown, dead",
        RUNNING: "running, in service, active, operating, operational, in operation, working, in use, alive, healthy",
        RETIRED: "retired, removed, decommissioned, withdrawn, scrapped, sold",
        NOT_FAILED: "censored, right censored, suspended, suspension, s, c, ok, survived, survivor, not "
        "failed, no failure",
    }.items()
    for word in words.split(", ")
}
#: In a column with one of these words in its name, 1 need not mean a failure.
_OPPOSITE = re.compile(r"cens|susp|run|service|active|alive|surviv|working|operat|healthy|\bok\b|\bnot?\b")


def _key(value: Any) -> str:
    text = re.sub(
        r"(?<=[a-z])[-_](?=[a-z])", " ", unicodedata.normalize("NFKC", as_text(tidy(value))).casefold().rstrip(".")
    )
    return re.sub(r"^(\d+)[.,]0+$", r"\1", text)


def _keys(labels: Any) -> set[str]:
    return set() if labels is None else set(map(_key, labels if isinstance(labels, list | tuple | set) else [labels]))


def read_status(column: Column, failed: Any, retired: Any) -> tuple[Array, dict[str, str]]:
    """The state of each row, and which values were taken to mean what."""
    keys = [_key(value) for value in column.values]
    failed = _keys(failed)
    retired = _keys(retired)
    shown = listed(sorted(set(map(as_text, column.values))))
    for option, labels in (("failed", failed), ("retired", retired)):
        if labels and not labels & set(keys) and (len(set(keys)) > 1 or _WORDS.get(keys[0]) == FAILED):
            raise ValueError(f"No value of column {column.name!r} matches {option}=. Its values are {shown}.")
    known = dict(_WORDS)
    if failed:  # any other kind of failure took the unit out of service, and is censoring
        known = {
            word: RETIRED if state == FAILED and len(word) > 1 else state
            for word, state in known.items()
            if word != "f"
        }
    elif not _OPPOSITE.search(plain_name(column.name)):
        known |= _FLAGS | ({"f": NOT_FAILED} if "t" in keys else {})
    known |= dict.fromkeys(retired, RETIRED) | dict.fromkeys(failed, FAILED)
    blank = [is_blank(key) and key not in known for key in keys]
    # Blanks can mean "running" only in a column that marks nothing but the units which left.
    if not failed or any(known.get(key) not in (FAILED, RETIRED) and not is_blank(key) for key in keys):
        column.refuse(
            blank,
            "is blank",
            "Fill it in, or remove a line that is not a unit. If only failures are marked, set failed=.",
        )
    if not failed:
        remedy = (
            f"Its values are {shown}. Set failed= to those that mean failure, and retired= to any that mean removal."
        )
        column.refuse([key not in known for key in keys], "has an unknown status", remedy)
    states = np.array([known.get(key, NOT_FAILED) for key in keys])
    meanings = {"failed": [FAILED], "not failed": [RUNNING, NOT_FAILED], "retired": [RETIRED]}
    values = {
        word: sorted({key for key, state in zip(keys, states) if state in group}) for word, group in meanings.items()
    }
    return column.spread(states), {word: listed(found) for word, found in values.items() if found}
