"""Read delimited text: regular stretches with Arrow's fast parser, and the rest row by row."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain, islice
from typing import Any, TextIO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from ..._data.checks import with_options
from ...exceptions import InputError
from .._values.column import INVISIBLE
from . import limits
from .encoding import Opener, detect_encoding, pieces
from .reading import Block, Reading, Row

#: Characters parsed at a time. Their cells, as Python strings, take about ten times as many bytes.
_STRETCH = 2**22
#: Old programs end or pad a file with these.
_PADDING = "\x1a\0"
_NUMERAL = re.compile(r'[ "]*\d[-\d.,/: ]*[ "]*|[ "]*\d\d?[- ][A-Za-z]+[- ]\d+[ "]*')


def text_readings(opener: Opener, encoding: str | None, delimiter: str | None) -> list[Reading]:
    """One reading for each delimiter that the file might have."""
    encoding, doubt = (encoding, None) if encoding else detect_encoding(opener)
    errors = "replace" if doubt else "strict"
    _check_text(opener, encoding, errors)
    delimiters = {"tab": "\t", "\\t": "\t"}.get(delimiter, delimiter) if delimiter else ",;\t|"
    if delimiter and (len(delimiters) != 1 or delimiters in '"\r\n'):
        raise InputError(with_options("{delimiter=} must be one character or 'tab', not {}.", repr(delimiter)))

    def open_text() -> TextIO:
        return io.TextIOWrapper(opener(), encoding, errors, newline="")

    return [
        Reading(
            {"encoding": encoding, "delimiter": mark},
            partial(_all_rows, open_text, mark),
            partial(_body, open_text, mark),
            doubt,
        )
        for mark in delimiters
    ]


def _check_text(opener: Opener, encoding: str, errors: str) -> None:
    """Refuse what is not text, or is past a limit, before any of it is held in memory."""
    try:
        b"x".decode(encoding, "ignore")  # unlike a decoder, this refuses codecs that do not give text
        decoder = codecs.getincrementaldecoder(encoding)(errors)
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is unknown.", "Give one such as utf-8 or cp1252.") from None
    lines = 0
    open_line = 0  # the characters since the last line break
    padded = False
    for piece in pieces(opener):
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            line = lines + piece.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"The text at line {line} is not valid {encoding}.",
                with_options("Save it as UTF-8, or try another {encoding=}."),
            ) from None
        content = text.rstrip(_PADDING)
        if "\0" in content or (padded and content):
            raise InputError(
                "The file is not text or an xlsx workbook.", "Save the register as CSV in UTF-8, or as xlsx."
            )
        padded = padded or text.endswith("\0")
        first_break = re.search("[\r\n]|$", content)
        length = open_line + (first_break.start() if first_break else 0)
        remedy = "Save it as CSV, with one unit to a line."
        limits.refuse_size(length, limits.LONGEST_LINE, f"characters in a line, at line {lines + 1}", remedy)
        last_break = max(content.rfind("\n"), content.rfind("\r"))
        open_line = length if last_break < 0 else len(content) - last_break - 1
        lines += content.count("\n") or content.count("\r")
        limits.refuse_size(lines, limits.MOST_ROWS, "lines")


def _all_rows(open_text: Callable[[], TextIO], delimiter: str) -> Iterator[Row]:
    with open_text() as file:
        first = file.readline().lstrip("\ufeff")
        for line, _, row in _rows(chain([first], file), delimiter, 1, 0):
            yield line, row


def _rows(texts: Iterable[str], delimiter: str, first: int, width: int) -> Iterator[tuple[int, int, list[str]]]:
    """Each row's first line, its last line and its cells. `first` is the number of the first line."""
    reader = csv.reader((text.rstrip(_PADDING) for text in texts), delimiter=delimiter, skipinitialspace=True)
    line = first
    try:
        for row in reader:
            last = first + reader.line_num - 1
            if last > line and _hides_rows(row, delimiter, max(width, len(row))):
                raise csv.Error("a quotation mark is not closed")
            yield line, last, row
            line = last + 1
            width = len(row) or width
    except csv.Error as error:
        raise InputError(f"The row at line {line} cannot be read: {error}.", "Correct its quotation marks.") from None


def _hides_rows(row: list[str], delimiter: str, width: int) -> bool:
    """Whether a cell of several lines holds what look like whole rows, which an unclosed quote would swallow."""
    broken = [cell for cell in row if "\n" in cell or "\r" in cell]
    later_lines = [part.split(delimiter) for cell in broken for part in cell.splitlines()[1:]]
    # Every unit has an age or a date. Prose has commas too, but no number alone between them.
    return any(len(cells) >= max(width, 2) and any(map(_NUMERAL.fullmatch, cells)) for cells in later_lines)


def _body(
    open_text: Callable[[], TextIO], delimiter: str, header_line: int, header: list[Any]
) -> Iterator[Block | list[Row]]:
    with open_text() as file:
        for _ in islice(file, header_line - 1):
            pass
        _, done, _ = next(_rows(chain([file.readline().lstrip("\ufeff")], file), delimiter, header_line, 0))
        while texts := file.readlines(_STRETCH):
            end = done + len(texts)
            block = _regular_block(texts, done + 1, delimiter, header)
            if block is not None:
                done = end
                yield block
                continue
            rows = []
            for line, last, row in _rows(chain(texts, file), delimiter, done + 1, len(header)):
                rows.append((line, row))
                if last >= end:  # a quoted cell may have run on past the stretch
                    break
            done = last
            yield rows


def _regular_block(texts: list[str], first: int, delimiter: str, header: list[Any]) -> Block | None:
    """The lines as columns, if each is one row of the header's width and needs no other care."""
    nothing = f'{delimiter} \t\r\n"\N{NO-BREAK SPACE}{INVISIBLE}'
    kept = [place for place, text in enumerate(texts) if text.lstrip(nothing)]
    content = "".join([texts[place] for place in kept])
    has_spaced_quote = (
        '"' in content and ' "' in content and re.search(rf'(^|[\r\n{re.escape(delimiter)}]) +"', content)
    )
    may_end_in_quotes = texts[-1].count('"') % 2 == 1
    if not kept or not delimiter.isascii() or has_spaced_quote or may_end_in_quotes or content[-1] in _PADDING:
        return None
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
    named = next((place for place, name in enumerate(header) if name), 0)
    may_repeat_header = pc.any(pc.equal(pc.ascii_ltrim(columns[named], " "), header[named])).as_py()
    if len(table) != len(kept) or may_repeat_header:
        return None
    return Block(first + np.array(kept), columns)
