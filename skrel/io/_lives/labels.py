"""The columns that describe units: ids, groups, causes and covariates."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._formats.table import Table
from .._roles.contents import Contents
from .._values.column import BLANKS, UNSAVED, Column, as_text
from .._values.faults import Faults, Notes
from .._values.numbers import read_numbers
from .._values.status import NOT_FAILED, RUNNING, WORDS, in_service, key_of
from .lives import Lives

#: Text with more values than this is not labels, and as Python strings would take ten times the memory.
_MOST_LABELS = 100_000
#: Real columns have slips, so "only for failures" allows this share of exceptions.
_SLIPS = 0.05


def read_ids(table: Table, column: Column | None, rows: Array) -> Array:
    if column is None:
        return np.array([f"line {line}" for line in table.lines[rows].tolist()], object)
    texts = column.texts.to_numpy(zero_copy_only=False)
    kept = np.flatnonzero(np.bincount(rows))  # each once, though a row of a life table gives several lives
    if (repeats := pd.Index(texts[column.codes[kept]], dtype=object).duplicated()).any():
        line = table.lines[kept[repeats.argmax()]]
        table.notes.add(f"{repeats.sum()} row(s) repeat an id, the first at line {line}. Each counts as another unit.")
    return texts[column.codes[rows]]


def read_labels(column: Column, notes: Notes) -> Array:
    """Text in which spellings that differ only in case, width or a final full stop are the commonest one."""
    commonest = dict[str, str]()
    spellings = [as_text(value) for value in column.values]
    keys = [unicodedata.normalize("NFKC", spelling).casefold().rstrip(".") for spelling in spellings]
    for place in np.argsort(-np.bincount(column.codes, minlength=len(keys)), kind="stable").tolist():
        commonest.setdefault(keys[place], spellings[place])
    if changed := [(spelling, commonest[key]) for spelling, key in zip(spellings, keys) if spelling != commonest[key]]:
        note = (
            f"In {column.name!r}, {len(changed)} variant spelling(s) were merged, such as {changed[0][0]!r} into "
            f"{changed[0][1]!r}."
        )
        if note not in notes:
            notes.add(note)
    return column.spread([commonest[key] for key in keys], object)


def read_causes(column: Column, notes: Notes) -> Array:
    """None where there is none."""
    return np.where(column.filled, read_labels(column, notes), np.array(None))


def refuse_groups_by_fate(groups: Contents, lives: Lives, cause_is_given: bool) -> None:
    """Groups that are known only once a unit fails would each be fitted without their survivors."""
    column = groups.column
    running = in_service(lives.state)
    if not (running.any() and lives.failed.any()):
        return
    keys = [key_of(value) for value in column.values]
    means_none = column.among(BLANKS) | np.array(
        [len(key) > 1 and WORDS.get(key) in (RUNNING, NOT_FAILED) for key in keys]
    )
    codes = column.codes[lives.rows]
    unlabelled = means_none[codes]
    if groups.name.suggests("reason", "failure", "status"):  # such a column has its own word for "none"
        unlabelled |= codes == np.bincount(codes[running]).argmax()
    if unlabelled.all() or unlabelled[running].mean() < 1 - _SLIPS or running[~unlabelled].mean() > _SLIPS:
        return
    if cause_is_given:
        remedy = with_options("Leave {by=} out.")
    else:
        remedy = with_options("To fit competing causes, name it with {cause=} in place of {by=}.")
    raise InputError(
        f"Column {column.name!r} is filled only for units that failed or left, so each of its groups would be fitted "
        "without its survivors.",
        remedy,
    )


def covariate_frame(table: Table, columns: Sequence[Column], rows: Array) -> pd.DataFrame:
    """Numbers where they plainly are, and text otherwise."""
    is_every_row = np.array_equal(rows, np.arange(len(table)))
    values: dict[str, Any] = {}
    for column in columns:
        name = column.name
        while name in values:
            name += " (again)"
        covariate = _covariate(table, column)
        values[name] = covariate if is_every_row else covariate[rows]
        if not is_every_row:
            column.held = None  # each is needed once, and two copies of a wide table would not fit
    return pd.DataFrame(values, index=pd.RangeIndex(len(rows)), copy=False)


def _covariate(table: Table, column: Column) -> Any:
    if column.is_floats:
        is_spread = np.array_equal(column.codes, np.arange(len(column.held)))
        return np.require(column.held, requirements="W") if is_spread else column.spread(column.held)
    if Contents(column).has_unsaved_formulas:
        table.notes.add(f"In {column.name!r}, formulas with no saved value are read as blank.")
        column = Column(column.name, np.where(column.held == UNSAVED, "", column.held), column.codes)
    for decimal in dict.fromkeys([table.choices.get("decimal"), None]):
        if (numbers := _as_numbers(table, column, decimal)) is not None:
            return numbers
    if column.is_text and len(column.held) > _MOST_LABELS:
        blank = column.among(BLANKS)
        texts = pd.arrays.ArrowExtensionArray(pc.if_else(blank, None, column.held) if blank.any() else column.held)
        return texts if np.array_equal(column.codes, np.arange(len(texts))) else texts[column.codes]
    return np.where(column.spread(column.among(BLANKS)), np.array(None), read_labels(column, table.notes))


def _as_numbers(table: Table, column: Column, decimal: str | None) -> Array | None:
    contents = Contents(column)
    holds_marks = contents.is_empty and not column.among(BLANKS).all()
    if holds_marks or np.isnan(contents.sampled_numbers).any():
        return None
    faults = Faults(table.lines)
    try:
        (numbers,), _ = read_numbers([column], decimal, table.choices.get("delimiter"), faults)
    except ValueError:
        return None
    return None if faults.found else numbers
