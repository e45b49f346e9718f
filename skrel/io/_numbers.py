"""Numbers as people write them. What could be read in two ways is refused, never guessed."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.types import Array
from ._table import Column

BLANKS = frozenset(["", "-", "--", "\N{EN DASH}", "\N{EM DASH}", "na", "n/a", "#n/a", "nan", "nat", "null", "none"])
_GROUPERS = " '\N{RIGHT SINGLE QUOTATION MARK}"


def _pattern(point: str, comma: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{comma}{_GROUPERS}]\d{{3}})+|[1-9]\d?(?:[{comma}]\d\d)+[{comma}]\d{{3}}"
    return re.compile(rf"[+-]?(?:(?:\d+|{grouped})(?:[{point}]\d*)?|[{point}]\d+)(?:[eE][+-]?\d{{1,3}})?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", "," + _GROUPERS), ",": str.maketrans(",", ".", "." + _GROUPERS)}


def is_blank(value: Any) -> bool:
    return isinstance(value, str) and len(value) < 5 and value.lower() in BLANKS


def _read(values: list[Any], mark: str) -> Array:
    """NaN for what is not a number with this decimal mark."""
    matches = _PATTERNS[mark].fullmatch
    plain = _PLAIN[mark]

    def number(value: Any) -> float:
        if not isinstance(value, str):
            return float(value) if isinstance(value, int | float) and abs(value) < 1e308 else np.nan
        if matches(value):
            return float(value.translate(plain))
        return np.inf if value.lower() in ("inf", "infinity", "\N{INFINITY}") else np.nan

    return np.array([number(value) for value in values])


def read_numbers(
    columns: Sequence[Column], decimal: str | None, delimiter: str | None
) -> tuple[list[Array], str | None]:
    """The columns as floats, NaN where blank, and their common decimal mark if any value shows it."""
    marks = [decimal] if decimal else [".", ","]
    parsed = {mark: [_read(column.values, mark) for column in columns] for mark in marks}
    valid = {mark: sum(np.count_nonzero(~np.isnan(values)) for values in parsed[mark]) for mark in marks}
    mark = max(marks, key=valid.__getitem__)
    for column, values in zip(columns, parsed[mark]):
        bad = np.isnan(values)
        bad[bad] = [not is_blank(column.values[place]) for place in np.flatnonzero(bad)]
        column.refuse(
            bad, "is not a number", f"Write plain numbers, all with the decimal mark {mark!r}, or set decimal=."
        )
    settled = decimal is not None or valid["."] != valid[","]
    for column, with_point, with_comma in () if settled else zip(columns, parsed["."], parsed[","]):
        differs = (with_point != with_comma) & ~np.isnan(with_point)
        if differs.any() and not (delimiter == "," and _has_decimal_points(column, differs)):
            column.refuse(
                differs,
                "could hold decimals or thousands",
                "Set decimal= to '.' or ',' to say which mark is the decimal one.",
            )
    return [column.spread(values) for column, values in zip(columns, parsed[mark])], mark if settled else None


def _has_decimal_points(column: Column, differs: Array) -> bool:
    """Between commas, 1.234 is a decimal; unless 450 stands beside 1.150, which no decimal format writes."""
    doubtful = [column.values[place] for place in np.flatnonzero(differs)]
    padded = any(value.endswith("0") for value in doubtful) and any(
        value.isdigit() and int(value) for value in column.values
    )
    return not (padded or any("," in value for value in doubtful))
