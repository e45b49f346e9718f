"""Choose the sheets of a workbook, and stack them."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ..._data.checks import option, with_options
from ...exceptions import InputError
from .._options import Options
from .._values.column import Column, listed
from .._values.faults import Faults, Notes
from .._values.names import Wanted, unit_of
from .grid import Grid
from .header import Header, find_header, lines_like, name_key, shares_most_names
from .table import Table, read_table

#: Enough of one sheet's names to know another's header by.
_FIRST_NAMES = 8


def workbook_table(grids: list[Grid], wanted: Wanted, options: Options) -> Table:
    """The sheets that are named, or else the visible one with the best header."""
    by_title = {sheet.title: sheet for sheet in grids}
    titles = options.sheet or [sheet.title for sheet in grids if not (sheet.hidden or sheet.title in options.ignore)]
    if not titles or (unknown := [title for title in titles if title not in by_title]):
        cause = f"There is no such sheet as {listed(unknown)}." if titles else "Every sheet is hidden or ignored."
        raise InputError(cause, with_options("For {sheet=}, the workbook has {}.", listed(list(by_title))))
    sheets = [by_title[title] for title in titles]
    headers = [find_header(sheet, wanted, options.header) for sheet in sheets]
    best = max(range(len(sheets)), key=lambda place: headers[place].score)
    if len(options.sheet) > 1:
        table = _stacked([_read_sheet(sheet, headers[best], wanted, options) for sheet in sheets])
    else:
        _refuse_rivals(sheets, headers, headers[best])
        table = read_table(sheets[best], headers[best], wanted, options)
    table.other_sheets = [sheet for sheet in grids if sheet.title not in (*options.sheet, sheets[best].title)]
    return table


def _refuse_rivals(sheets: list[Grid], headers: list[Header], best: Header) -> None:
    enough = min(max(best.known, 1), 2)  # one familiar name may be a table of codes; two make a register
    rivals = [
        sheet.title
        for sheet, header in zip(sheets, headers)
        if header is best or (header.below and (header.known >= enough or shares_most_names(best.keys, header.names)))
    ]
    if len(rivals) > 1:
        raise InputError(
            f"Several sheets look like registers: {listed(rivals)}.",
            with_options(
                "If they share the units out, stack them with {}. If one lists all the units, set {sheet=} to it, and "
                "name a log of their failures with {failures=}.",
                option("sheet", rivals),
            ),
        )


def _read_sheet(sheet: Grid, model: Header, wanted: Wanted, options: Options) -> Table:
    """One of several. The clearest of their headers shows what the others look like."""
    alike = Wanted((*wanted.given, *[name for name in model.names if name][:_FIRST_NAMES]))
    header = find_header(sheet, alike, options.header)
    if options.header is None and not shares_most_names(model.keys, header.names):
        further = (find_header(sheet, alike, line) for line in lines_like(sheet, model))
        header = max([header, *further], key=lambda found: (found.known, bool(found.below)))
    if header.is_a_unit:
        raise InputError(f"The sheet {sheet.title!r} has no header.", "Put a row of names above its units.")
    try:
        return read_table(sheet, header, alike, options)
    except InputError as error:
        raise InputError(f"On the sheet {sheet.title!r}: " + error.cause, error.remedy) from None


def _stacked(tables: list[Table]) -> Table:
    """Columns are matched by name, and are blank on a sheet that lacks them. A last one holds each row's sheet."""
    titles = [table.choices["sheet"] for table in tables]
    lengths = list(map(len, tables))
    matched: dict[tuple[str, int], dict[str, Column]] = {}
    for title, table in zip(titles, tables):
        repeats: Counter[str] = Counter()
        for column in table.columns:
            key = name_key(column.name)
            matched.setdefault((key, repeats[key]), {})[title] = column
            repeats[key] += 1
    columns = [_stacked_column(parts, dict(zip(titles, lengths))) for parts in matched.values()]
    name = "Sheet of workbook" if ("sheet", 0) in matched else "Sheet"
    of_rows = Column.of_cells(name, np.repeat(np.array(titles, object), lengths))
    faults = Faults(np.concatenate([table.lines for table in tables]), of_rows.spread(of_rows.held))
    notes = Notes()
    names_on = {}
    for title, table, start in zip(titles, tables, np.cumsum([0, *lengths])):
        for fault in table.faults.by_reason:
            faults.add(np.isin(np.arange(sum(lengths)), start + fault.rows), fault.problem, fault.remedy)
        for note in table.notes:
            notes.add(f"On the sheet {title!r}: " + note.cause, note.remedy)
        names_on[title] = [column.name for column, parts in zip(columns, matched.values()) if title in parts]
        if lacking := [column.name for column in columns if column.name not in names_on[title]]:
            notes.add(f"The sheet {title!r} lacks {listed(lacking)}, so its rows are blank there.")
    choices = {"sheet": ", ".join(titles)}
    return Table([*columns, of_rows], faults, choices, notes, tables[0].day_zero, tables[0].header, names_on=names_on)


def _stacked_column(parts: dict[str, Column], lengths: dict[str, int]) -> Column:
    first = next(iter(parts.values()))
    units = {part.unit or unit_of(part.name) for part in parts.values() if part.filled.any()}
    unit = next((part.unit for part in parts.values() if part.unit), None)
    if unit and len(units) > 1:
        cause = f"Column {first.name!r} holds durations on some sheets, and other values on the rest."
        raise InputError(cause, "Write it in one way, or put its unit in its name.")
    cells = [
        parts[title].spread(parts[title].held) if title in parts else np.full(length, "", object)
        for title, length in lengths.items()
    ]
    is_merged = any(part.has_merged_numbers for part in parts.values())
    column = Column.of_cells(first.name, np.concatenate(cells))
    return replace(column, unit=unit, has_merged_numbers=is_merged, heading=first.heading)
