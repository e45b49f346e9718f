"""Tell what kind of file a register is, and choose the sheet or the delimiter."""

import io
from functools import partial
from pathlib import Path

from ..._data.checks import with_options
from ...exceptions import InputError
from .._options import Options
from .._values.column import listed
from .._values.names import Wanted
from . import limits
from .delimited import text_readings
from .encoding import Opener
from .frame import frame_table, is_frame
from .header import Header, find_header
from .reading import Reading
from .table import OtherSheet, Table, read_table


def open_tables(options: Options) -> tuple[Table, Table | None]:
    """The register, and its log of failures if there is one."""
    source = options.path
    wanted = Wanted(options.names)
    if is_frame(source):
        if options.header is not None:
            raise InputError(with_options("{header=} is a line of a file."), "Give a frame its names as its columns.")
        return frame_table(source), _open_log([], wanted, options)
    readings = open_readings(Path(source), options.encoding, options.delimiter)
    log_sheets = [
        reading
        for reading in readings
        if isinstance(options.failures, str) and reading.choices.get("sheet") == options.failures
    ]
    others = [reading for reading in readings if reading not in log_sheets]
    if log_sheets and (not others or options.failures in options.sheet):
        raise InputError("The log of failures is the register's own sheet.", "Name another sheet, or a file.")
    return best_table(others, wanted, options.sheet, options.header), _open_log(log_sheets, wanted, options)


def _open_log(sheets: list[Reading], wanted: Wanted, options: Options) -> Table | None:
    source = options.failures
    if source is None:
        return None
    if is_frame(source):
        return frame_table(source)
    if not sheets and not Path(source).exists():
        raise InputError(f"The log {str(source)!r} is neither a file nor a sheet of the register.", "Check its name.")
    try:
        readings = sheets or open_readings(Path(source), options.encoding, None)
        return best_table(readings, wanted, (str(source),) if sheets else (), None)
    except InputError as error:
        raise InputError("In the log: " + error.cause, error.remedy) from None


def open_readings(path: Path, encoding: str | None, delimiter: str | None) -> list[Reading]:
    """Every way to read a file that the options leave open."""
    opener: Opener = partial(open, path, "rb")  # type: ignore[assignment]
    limits.refuse_size(path.stat().st_size, limits.MOST_BYTES, "bytes")
    if not path.is_file():  # a pipe has no size to ask for, and can be read only once
        with opener() as file:
            content = file.read(limits.MOST_BYTES + 1)
        limits.refuse_size(len(content), limits.MOST_BYTES, "bytes")
        opener = partial(io.BytesIO, content)
    with opener() as file:
        start = file.read(4)
        if start == b"PK\x03\x04":
            from .workbook import sheet_readings  # openpyxl is slow to import

            return sheet_readings(start + file.read())
    if start == b"\xd0\xcf\x11\xe0":
        raise InputError("The file is an old .xls workbook, or has a password.", "Save it as plain .xlsx or CSV.")
    return text_readings(opener, encoding, delimiter)


def best_table(readings: list[Reading], wanted: Wanted, sheets: tuple[str, ...], line: int | None) -> Table:
    """The table under the header, in any of the readings, that holds the most wanted names."""
    is_workbook = all("sheet" in reading.choices for reading in readings)
    candidates = _sheets_to_try(readings, sheets) if is_workbook else readings
    headers = [find_header(reading, wanted, line) for reading in candidates]
    header = max(headers, key=lambda header: header.score)
    reading = candidates[headers.index(header)]
    if not header.names:
        _refuse_empty(reading, line)
    if is_workbook:
        _refuse_rival_sheets(candidates, headers, header)
    table = read_table(reading, header, wanted)
    if is_workbook:
        others = [other for other in readings if other is not reading]
        described = [(other, find_header(other, wanted, None)) for other in others]
        table.other_sheets = [
            OtherSheet(other.choices["sheet"], found.names, other.hidden)
            for other, found in described
            if found.has_data
        ]
    return table


def _sheets_to_try(readings: list[Reading], sheets: tuple[str, ...]) -> list[Reading]:
    if not sheets:
        chosen = [reading for reading in readings if not reading.hidden]
    else:
        chosen = [reading for reading in readings if reading.choices["sheet"] in sheets]
    if not chosen:
        titles = [reading.choices["sheet"] for reading in readings]
        raise InputError("There is no such sheet.", with_options("For {sheet=}, the workbook has {}.", listed(titles)))
    return chosen


def _refuse_empty(reading: Reading, header_line: int | None) -> None:
    for _ in reading.rows():  # any fault in the first rows is the better message
        pass
    if header_line is not None:
        raise InputError(f"There is no header at line {header_line}.", "Lines count from 1, blank ones too.")
    raise InputError("The file is empty.", "It needs a header row and one row for each unit.")


def _refuse_rival_sheets(candidates: list[Reading], headers: list[Header], best: Header) -> None:
    # One familiar name may be a table of codes; two make a register.
    enough = min(max(best.known, 1), 2)
    rivals = [reading.choices["sheet"] for reading, header in zip(candidates, headers) if header.known >= enough]
    if len(rivals) > 1:
        raise InputError(
            f"Several sheets look like registers: {listed(rivals)}.",
            with_options(
                "Set {sheet=} to the one that lists the units. If they share the units out, put them on one sheet "
                "with a status column; if one is a log of failures, name it with {failures=}."
            ),
        )
