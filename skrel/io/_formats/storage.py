"""Gather a column block by block, in the form that takes least memory."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from ..._data.types import Array
from .._values.column import Column, MergedNumber, tidy_all
from .._values.numbers import cast_plain, plain_mark

#: A first block with fewer rows is the whole file, or a very wide one, and is not worth a special form.
_LARGE = 1000
#: Codes pay unless nearly every value is new.
_MOSTLY_NEW = 0.9


@lru_cache(maxsize=1)
def every_row(length: int) -> Array:
    """The codes of a column that holds each row's own value. Such columns share one array."""
    return np.arange(length, dtype=np.int32)


class CellStore:
    """For a sheet, whose cells are numbers and text side by side."""

    spoilt = False

    def __init__(self) -> None:
        self.cells: list[Any] = []

    def add(self, cells: Sequence[Any]) -> None:
        self.cells.extend(cells)

    def finish(self, name: str) -> Column:
        cells = self.cells
        self.cells = []
        column = Column.of_cells(name, cells)
        column.has_merged_numbers = any(isinstance(cell, MergedNumber) for cell in cells)
        return column


class TextStore:
    """The first block decides the form: codes for values that repeat, or else floats, or else the text itself."""

    def __init__(self, delimiter: str, keep_spelling: bool) -> None:
        self.delimiter = delimiter
        self.keep_spelling = keep_spelling
        self.parts: list[Any] = []
        self.floats = bytearray()  #: grows in place, where joining blocks would need twice the memory
        self.coded = True
        self.mark: str | None = None  #: the decimal mark, if the column is held as floats
        self.spoilt = False  #: whether text turned up among the floats, so that the column must be read again

    def add(self, texts: pa.Array) -> None:
        if self.spoilt:
            return
        if not (self.parts or self.floats) and len(texts) >= _LARGE and not self.keep_spelling:
            self._choose_form(texts)
        if self.mark is None:
            self.parts.append(texts.dictionary_encode() if self.coded else texts)
            return
        numbers = cast_plain(texts, self.mark)
        if numbers is None:
            self.spoilt = True
        else:
            self.floats += numbers.to_numpy(zero_copy_only=False).tobytes()

    def _choose_form(self, texts: pa.Array) -> None:
        distinct = len(texts.unique())
        mark = plain_mark(texts, self.delimiter) if distinct > _LARGE / 2 else None
        if mark is not None and cast_plain(texts, mark) is not None:
            self.mark = mark
        self.coded = distinct < _MOSTLY_NEW * len(texts)

    def finish(self, name: str) -> Column:
        parts = self.parts
        self.parts = []
        if self.mark is not None:
            numbers = np.frombuffer(self.floats)
            return Column(name, numbers, every_row(len(numbers)))
        if not self.coded:
            texts = pa.chunked_array(map(tidy_all, parts))
            return Column(name, texts, every_row(len(texts)))
        joined = pa.concat_arrays(parts)  # this also unites the blocks' codes
        codes = joined.indices.to_numpy().astype(np.min_scalar_type(-len(joined.dictionary)))
        return Column(name, tidy_all(joined.dictionary), codes)
