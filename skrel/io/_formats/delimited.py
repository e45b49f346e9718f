"""Read delimited text by RFC 4180: regular stretches with Arrow's fast parser, and the rest row by row.

Python's `csv` is not used. It takes an unclosed quote in silence, and its limit on a cell is set for the whole process.
"""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..._data.checks import with_options
from ..._data.types import Array
from ...exceptions import InputError
from .._values.column import INVISIBLE, characters_of, tidy
from .._values.faults import Notes, at_lines
from .encoding import PADDING, Opener, check_text, detect_encoding
from .grid import LONGEST_LINE, Block, Grid, OpenQuoteError, Row, UnreadRows
from .quotes import IN_QUOTES, RowPattern

#: Characters parsed at a time. Their cells, as Python strings, take about ten times as many bytes.
_STRETCH = 2**22
#: Enough rows to show what kinds of value each column holds.
_MODELS = 100


def text_grids(opener: Opener, encoding: str | None, delimiter: str | None) -> list[Grid]:
    """One grid for each delimiter that the file might have."""
    encoding, doubt = (encoding, None) if encoding else detect_encoding(opener)
    errors = "replace" if doubt else "strict"
    check_text(opener, encoding, errors)
    delimiters = {"tab": "\t", "\\t": "\t"}.get(delimiter, delimiter) if delimiter else ",;\t|"
    if delimiter and (len(delimiters) != 1 or delimiters in '"\r\n'):
        raise InputError(with_options("{delimiter=} must be one character or 'tab', not {}.", repr(delimiter)))
    texts = [_Text(lambda: io.TextIOWrapper(opener(), encoding, errors, newline=""), mark) for mark in delimiters]
    return [Grid({"encoding": encoding, "delimiter": text.delimiter}, text.rows, text.body, doubt) for text in texts]


class _Text:
    """Beyond the RFC, spaces may precede an opening quote, and a quote within a bare cell is only a character."""

    def __init__(self, open_text: Callable[[], TextIO], delimiter: str) -> None:
        self.open_text = open_text
        self.delimiter = delimiter
        mark = re.escape(delimiter)
        #: The quoted part of a cell, and the bare part. The RFC allows only one of the two.
        self.find_cells = re.compile(f' *+(?:"({IN_QUOTES})")?+([^{mark}]*+){mark}').findall
        cell = f' *+(?:"{IN_QUOTES}"|(?!"))[^{mark}]*+'
        self.is_closed = re.compile(f"{cell}(?:{mark}{cell})*+").fullmatch

    def rows(self) -> Iterator[Row]:
        with self.open_text() as file:
            yield from ((line, self._cells(text)) for line, _, text in self._records(_without_mark(file), file, 1))

    def body(self, header: Row, notes: Notes) -> Iterator[Block | list[Row]]:
        joined: list[int] = []  # the lines that go on with a cell in quotes
        in_doubt: list[int] = []
        with self.open_text() as file:
            top = next(record for record in self._records(_without_mark(file), file, 1) if record[0] == header[0])
            done = top[1]
            in_doubt += self._lines_in_doubt([top], header)
            while texts := file.readlines(_STRETCH):
                lines: Any = done + 1 + np.arange(len(texts))
                if block := self._regular_block(lines, texts, header[1]):  # mostly, each line is a row
                    done += len(texts)
                else:
                    records = list(self._records(iter(texts), file, done + 1))
                    in_doubt += self._lines_in_doubt(records, header)
                    lines, lasts, texts = map(list, zip(*records))
                    joined += sorted(set(range(done + 1, lasts[-1] + 1)).difference(lines))
                    done = lasts[-1]
                    block = self._regular_block(np.array(lines), texts, header[1])
                yield block or list(zip(lines, map(self._cells, texts)))
        if plain := sorted(set(joined).difference(in_doubt)):
            notes.add(
                f"Text in quotes runs on over {at_lines(np.array(plain))}, and was read as part of the row above."
            )
        if in_doubt:
            cause = f"Text in quotes at {at_lines(np.array(in_doubt))} looks like rows, but was read as a note."
            notes.append(UnreadRows(cause, "If rows of units stand there, correct the quotation marks."))

    def _lines_in_doubt(self, records: list[tuple[int, int, str]], header: Row) -> list[int]:
        """Those within quotes that could be rows. If they read as rows quite as well as a note, the file is refused."""
        long = [(first, last, text) for first, last, text in records if last > first]
        if not long:
            return []
        models: list[list[str]] = []
        with suppress(OpenQuoteError):  # it comes up again in its turn
            models.extend(islice((cells for line, cells in self.rows() if line > header[0]), _MODELS))
        pattern = RowPattern([row for row in models if row != header[1]], len(header[1]), self.delimiter)
        in_doubt: list[int] = []
        for first, last, text in long:
            lines = io.StringIO(text, newline="").readlines()
            if not pattern.may_be_rows(lines, is_header=first == header[0]):
                continue
            if pattern.are_rows(lines):
                raise InputError(
                    f"The row at line {first} opens a quotation mark that closes at line {last}, "
                    "but the lines from one to the other also read as rows.",
                    "If they are rows, remove the stray marks. If they are one note, put it on one line.",
                )
            in_doubt += range(first + 1, last + 1)
        return in_doubt

    def _records(self, texts: Iterator[str], beyond: TextIO, line: int) -> Iterator[tuple[int, int, str]]:
        """The first line, the last line and the text of each row that starts among `texts`, from `line` on."""
        for text in texts:
            parts = [text]
            if '"' in text and not self.is_closed(text):
                parts = self._until_closed(text, chain(texts, beyond), line)
            yield line, line + len(parts) - 1, "".join(parts)
            line += len(parts)

    def _until_closed(self, start: str, texts: Iterator[str], line: int) -> list[str]:
        parts = [start]
        length = len(start)
        problem = "is never closed"
        for text in texts:
            parts.append(text)
            length += len(text)
            if length > LONGEST_LINE:
                problem = f"is still open at the limit of {LONGEST_LINE:,} characters"
                break
            if '"' in text and self.is_closed(f'"{text}'):
                if not self._swallows_rows("".join(parts)):
                    return parts
                problem = f"swallows the rows up to line {line + len(parts) - 1}"
                break
        remedy = 'Close it or remove it. A quotation mark within quotes is written twice, as "".'
        raise OpenQuoteError(f"The row at line {line} opens a quotation mark that {problem}.", remedy)

    def _swallows_rows(self, text: str) -> bool:
        """A later quote seems to close a stray one. But then more text follows it, and whole rows lie between."""
        cells = self.find_cells(text.rstrip(PADDING) + self.delimiter)
        unfinished = [quoted for quoted, bare in cells if bare.strip() and re.search("[\r\n]", quoted)]
        return any(quoted.count(self.delimiter) >= len(cells) - 1 for quoted in unfinished)

    def _cells(self, text: str) -> list[str]:
        text = text.rstrip(f"\r\n{PADDING}")
        if '"' not in text and self.delimiter != " ":  # a run of spaces is one delimiter
            return text.split(self.delimiter)
        return [quoted.replace('""', '"') + bare for quoted, bare in self.find_cells(text + self.delimiter)]

    def _regular_block(self, lines: Array, texts: Sequence[str], header: list[str]) -> Block | None:
        """The texts as columns, if each is blank or one row of the header's width, and needs no other care."""
        delimiter = self.delimiter
        nothing = f'{delimiter} \t"\r\n\N{NO-BREAK SPACE}{INVISIBLE}{PADDING}'
        kept = [place for place, text in enumerate(texts) if text.lstrip(nothing) or any(map(tidy, self._cells(text)))]
        if not kept or not self.is_closed(texts[kept[-1]]) or not delimiter.isascii() or delimiter == " ":
            return None
        content = "".join([texts[place] for place in kept]).rstrip(PADDING)
        names = [str(place) for place in range(len(header))]
        encoded = content.encode(errors="replace")
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(encoded),
                arrow_csv.ReadOptions(use_threads=False, column_names=names, block_size=len(encoded) + 1),
                arrow_csv.ParseOptions(delimiter=delimiter, newlines_in_values=True),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        columns = [column.combine_chunks() for column in table.columns]
        named = next((place for place, name in enumerate(header) if name.strip()), 0)
        may_repeat_header = pc.any(pc.equal(columns[named], header[named])).as_py()
        # To Arrow, a quote after a space is only a character, and so is still in the cell.
        quoted = [column for column in columns if b'"' in characters_of(column)]
        has_spaced_quote = any(pc.any(pc.match_substring_regex(column, '^ +"')).as_py() for column in quoted)
        return None if len(table) != len(kept) or may_repeat_header or has_spaced_quote else Block(lines[kept], columns)


def _without_mark(file: TextIO) -> Iterator[str]:
    return chain([file.readline().lstrip("\ufeff")], file)
