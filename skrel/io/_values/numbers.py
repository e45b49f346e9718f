"""Numbers as people write them. What could be read in two ways is refused, never guessed."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .column import Column, as_text
from .faults import Faults

_GROUPERS = " '\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER_MARK = {".": ",", ",": "."}
_INFINITE = ("inf", "infinity", "\N{INFINITY}")


def _pattern(point: str) -> str:
    comma = _OTHER_MARK[point]
    in_thousands = rf"[1-9]\d{{0,2}}(?:[{comma}{_GROUPERS}]\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:[{comma}]\d\d)+[{comma}]\d{{3}}"
    digits = rf"(?:\d+|{in_thousands}|{in_lakhs})(?:[{point}]\d*)?|[{point}]\d+"
    return rf"^[+-]?(?:{digits})(?:[eE][+-]?\d{{1,3}})?$"


PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}


def parse_values(column: Column, mark: str) -> Array:
    """Each value as a float; NaN for what is not a number with this decimal mark."""
    if column.is_floats:
        return column.held
    texts = column.texts
    plain = pc.if_else(pc.match_substring_regex(texts, PATTERNS[mark]), texts, "nan")
    for sign in f"+{_OTHER_MARK[mark]}{_GROUPERS}":
        plain = pc.replace_substring(plain, sign, "")
    numbers = pc.cast(pc.replace_substring(plain, mark, "."), pa.float64()).to_numpy().copy()
    numbers[column.among(_INFINITE)] = np.inf
    if not column.is_text:
        typed = [place for place, value in enumerate(column.held) if not isinstance(value, str) and abs(value) < 1e308]
        numbers[typed] = column.held[typed]
    return numbers


def rough_numbers(column: Column) -> Array:
    """Each row as a float under whichever mark reads it, for judging what a column holds."""
    numbers = parse_values(column, ".")
    if not column.is_floats and np.isnan(numbers).any():
        numbers = np.where(np.isnan(numbers), parse_values(column, ","), numbers)
    return column.spread(numbers)


def read_numbers(
    columns: Sequence[Column], decimal: str | None, delimiter: str | None, faults: Faults
) -> tuple[list[Array], str | None]:
    """The columns as floats, NaN where blank or bad, and their common decimal mark if any value shows it."""
    marks = [decimal] if decimal else [".", ","]
    parsed = {mark: [parse_values(column, mark) for column in columns] for mark in marks}
    valid = {mark: sum(np.count_nonzero(~np.isnan(values)) for values in parsed[mark]) for mark in marks}
    mark = max(marks, key=valid.__getitem__)
    remedy = f"Write plain numbers, all with the decimal mark {mark!r}"
    remedy += "." if decimal else with_options(", or set {decimal=}.")
    for column, values in zip(columns, parsed[mark]):
        faults.add(column.spread(np.isnan(values)) & column.filled, "is not a number", remedy, column)
    settled = decimal is not None or valid["."] != valid[","]
    if not settled:
        for column, with_point, with_comma in zip(columns, parsed["."], parsed[","]):
            differs = (with_point != with_comma) & ~np.isnan(with_point) & ~np.isnan(with_comma)
            if differs.any() and not (delimiter == "," and _has_decimal_points(column, differs)):
                raise InputError(
                    faults.of_column(column.spread(differs), column, "could hold decimals or thousands"),
                    with_options("Set {decimal=} to '.' or ',' to say which mark is the decimal one."),
                )
    return [column.spread(values) for column, values in zip(columns, parsed[mark])], mark if settled else None


def _has_decimal_points(column: Column, differs: Array) -> bool:
    """Between commas, 1.234 is a decimal; unless 450 stands beside 1.150, which no decimal format writes."""
    texts = [as_text(value) for value in column.values]
    doubtful = [texts[place] for place in np.flatnonzero(differs)]
    has_whole_number = any(text.isdecimal() and int(text) for text in texts)
    padded = has_whole_number and any(text.endswith("0") for text in doubtful)
    return not (padded or any("," in text for text in doubtful))
