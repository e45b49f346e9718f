"""Numbers as people write them. What could be read in two ways is refused, never guessed."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .column import MISSING, Column, as_text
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


_PATTERNS = {mark: _pattern(mark) for mark in _OTHER_MARK}


def parse_values(column: Column, mark: str) -> Array:
    """Each value as a float; NaN for what is not a number with this decimal mark."""
    if column.is_floats:
        return column.held
    texts = column.texts
    plain = pc.if_else(pc.match_substring_regex(texts, _PATTERNS[mark]), texts, "nan")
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


def plain_mark(texts: pa.Array, delimiter: str) -> str | None:
    """The decimal mark that the first cells leave no doubt of; "" for whole numbers; None if it is not that simple."""
    sample = [text for text in texts[:200].to_pylist() if text.lower() not in MISSING]
    if all(text.isdecimal() for text in sample):
        return ""
    for mark in _OTHER_MARK:
        if all(re.fullmatch(rf"-?\d+([{mark}]\d+)?([eE][-+]?\d+)?", text) for text in sample):
            could_be_thousands = all(re.fullmatch(rf"-?\d+|-?[1-9]\d?\d?[{mark}]\d{{3}}", text) for text in sample)
            is_fixed_point = mark == "." and delimiter == "," and all(mark in text for text in sample)
            return mark if is_fixed_point or not could_be_thousands else None
    return None


def cast_plain(texts: pa.Array, mark: str) -> pa.Array | None:
    """The cells as floats, if each is blank or a bare number with this mark. Many times as fast as `parse_values`."""
    if mark == ",":
        texts = pc.replace_substring(pc.replace_substring(texts, ".", "?"), ",", ".")
    kind = pa.float64() if mark else pa.int64()
    for attempt in ("as they are", "without blanks"):
        if attempt == "without blanks":
            texts = pc.if_else(pc.is_in(pc.ascii_lower(texts), pa.array(MISSING)), None, texts)
        try:
            return pc.cast(pc.cast(texts, kind), pa.float64(), safe=False)
        except pa.ArrowInvalid:
            continue
    return None
