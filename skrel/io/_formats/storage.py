"""Gather a column of text block by block, in the form that takes least memory: codes, floats, or the text itself.

The form never changes what is read. A column is held as floats only if a short file would give the same numbers.
"""

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..._data.types import Array
from .._values.column import EXACT, MISSING, Column, among, characters_of, tidy_all
from .._values.numbers import PATTERNS

#: With more values than this a column is no status, whatever its name.
_MANY_VALUES = 500
#: Codes take less than floats unless this share of a block's values is new, and less than text unless that share is.
_NEW_FOR_FLOATS = 0.4
_NEW_FOR_TEXT = 0.9


class TextStore:
    """The first block decides the form."""

    def __init__(self, delimiter: str, keep_spelling: bool) -> None:
        self.delimiter = delimiter
        self.keep_spelling = keep_spelling
        self.parts: list[Any] = []
        self.coded = True
        self.floats = bytearray()  #: grows in place, where joining blocks would need twice the memory
        self.mark: str | None = None  #: the decimal mark if the column is held as floats, or "" for whole numbers
        self.is_assumed = False  #: the cells are like 1.234, and only the commas between them make that a decimal
        self.spoilt = False  #: something else turned up among the floats, so the column must be read again

    def extend(self, texts: pa.Array) -> None:
        if not (self.parts or self.floats or self.keep_spelling):
            self._choose_form(texts)
        if self.mark is None:
            self.parts.append(texts.dictionary_encode() if self.coded else texts)
        elif not self.spoilt and (floats := self._as_floats(texts, self.mark)) is not None:
            self.floats += floats.tobytes()
        else:
            self.spoilt = True

    def _choose_form(self, texts: pa.Array) -> None:
        distinct = len(texts.unique())
        if distinct < max(_MANY_VALUES, _NEW_FOR_FLOATS * len(texts)):
            return
        self.coded = distinct < _NEW_FOR_TEXT * len(texts)
        sample = [text for text in texts[:200].to_pylist() if text.lower() not in MISSING]
        mark = next((mark for mark in PATTERNS if any(mark in text for text in sample)), "")
        could_be_thousands = mark != "" and all(
            re.fullmatch(r"[-+]?(\d+|[1-9]\d?\d?[.,]\d{3})", text) for text in sample
        )
        self.is_assumed = could_be_thousands and (mark, self.delimiter) == (".", ",")
        if (self.is_assumed or not could_be_thousands) and self._as_floats(texts, mark) is not None:
            self.mark = mark

    def _as_floats(self, texts: pa.Array, mark: str) -> Array | None:
        """None unless each cell is blank or a bare number. Arrow alone would take 0x1A, and drop the zeros of 007."""
        bare = f"0123456789+-{mark}".encode()
        floats = np.full(len(texts), np.nan)
        is_filled = ~among(texts, MISSING)
        filled = texts if is_filled.all() else texts.filter(is_filled)
        characters = characters_of(filled)
        if characters.translate(None, bare) and not (mark and _all_match(filled, PATTERNS[mark])):
            return None
        try:
            floats[is_filled] = pc.cast(pc.replace_substring(filled, ",", ".") if mark == "," else filled, "f8")
        except pa.ArrowInvalid:
            return None
        is_a_code = not mark and (
            np.any(floats > EXACT) or not _all_match(filled.filter(pc.starts_with(filled, "0")), "^0$")
        )
        lacks_marks = self.is_assumed and characters.count(b".") < len(filled)
        return None if is_a_code or lacks_marks else floats

    def has_commas(self) -> bool:
        return self.keep_spelling and any(b"," in characters_of(part.dictionary) for part in self.parts)

    def finish(self, name: str) -> Column:
        parts = self.parts
        self.parts = []
        if self.floats or not self.coded:
            held = np.frombuffer(self.floats) if self.floats else pa.chunked_array(map(tidy_all, parts))
            return Column(name, held, _every_row(len(held)))
        joined = pa.concat_arrays(parts)  # this also unites the blocks' codes
        codes = joined.indices.to_numpy().astype(np.min_scalar_type(-len(joined.dictionary)))
        return Column(name, tidy_all(joined.dictionary), codes)


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return pc.all(pc.match_substring_regex(texts, pattern), min_count=0).as_py()


@lru_cache(maxsize=1)
def _every_row(length: int) -> Array:
    """The codes of a column that holds each row's own value. Such columns share one array."""
    return np.arange(length, dtype=np.int32)
