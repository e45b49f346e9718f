"""Make sure that no more of the units are on another sheet, under other names, or under a second header."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, zip_longest

import numpy as np

from ..._data.checks import option, with_options
from ...exceptions import Text
from .._formats.grid import Grid, UnreadRows
from .._formats.header import Header, are_alike, find_header, has_data, lines_like, name_key, shares_most_names
from .._formats.table import Table, read_table
from .._options import Options
from .._roles.roles import Roles
from .._values.column import Column, as_text, listed
from .._values.faults import Faults
from .._values.names import Wanted, understand
from .._values.status import FAILED, RETIRED, WORDS, YES, key_of

#: Sheets that part the units into those that left and those that run differ by 1 in the share that has left, less a
#: little for missing dates. Two sites, or two tests, seldom differ by as much as this.
_WIDEST_GAP = 0.75
#: The years in which registers say that there is no end.
_NO_END = r"\b(9999|2099|1899|1900)"
#: Every layout has one of these roles.
_STARTS = ("installed", "time", "lower", "upper")
_OUTCOMES = ("event", "ended", "removed")
#: Of bad rows with a column's name in them. More are no headers, but have a value such as "Failed".
_MOST_LOOKED_AT = 200


def check_other_sheets(roles: Roles, has_survivors: bool, has_failures: bool) -> None:
    """More of the units, or their failures, may be on a sheet of their own."""
    _ask_about_a_second_header(roles)
    _ask_about_unmatched_names(roles)
    table = roles.table
    options = roles.options
    lacks_survivors = not has_survivors and not options.all_failed
    lacks_failures = not has_failures and options.failures is None
    wanted = Wanted(tuple(found.title for found in roles.chosen.values()))
    unread = []
    alike = []
    in_doubt = []
    for sheet in [sheet for sheet in table.other_sheets if sheet.title not in options.ignore]:
        header = find_header(sheet, wanted, None)
        further = (find_header(sheet, wanted, line) for line in lines_like(sheet, table.header))
        more = next(filter(None, (_more_units(roles, sheet, each) for each in chain([header], further))), None)
        holds_a_table = bool(more) or sum(map(has_data, header.below)) > 1  # one row alone may be the date of a note
        is_needed = more and (not options.sheet or _differ_in_share_left(roles, more))
        has_the_rest = _may_hold_the_rest(table, options, sheet, header, lacks_survivors, lacks_failures)
        if is_needed or (holds_a_table and has_the_rest):
            in_doubt.append(sheet.title)
        elif more:
            alike.append(sheet.title)
        elif holds_a_table:
            unread.append(sheet.title)
    if unread:
        table.notes.add(f"Other sheets were not read: {listed(unread)}.")
    own = list(options.sheet) or [table.choices.get("sheet", "")]
    if alike:
        cause = f"The sheet(s) {listed(alike)} hold units like those on {listed(own)}, and were not read."
        stack = "If they are of the same fleet, stack them with " + option("sheet", own + alike)
        table.notes.append(UnreadRows(cause, stack + ". If not, say so with " + option("ignore", alike) + "."))
    if in_doubt:
        remedies = ["Stack them with " + option("sheet", own + in_doubt) + ", if their headers use the same names"]
        remedies += [with_options("or name a log of failures with {failures=}")] * (options.failures is None)
        remedies += [with_options("or set {all_failed=True} if every unit failed")] * lacks_survivors
        remedies += [with_options("or leave those sheets out with {}.", option("ignore", in_doubt))]
        cause = f"The sheet(s) {listed(in_doubt)} may hold more of the units on {listed(own)}, or their failures."
        table.faults.ask(cause, Text("; ").join(remedies))


def _start(roles: Roles) -> Column:
    return next(roles[role].column for role in _STARTS if role in roles)


def _ask_about_a_second_header(roles: Roles) -> None:
    """A bad row that holds the register's names heads another table, whose cells may stand in other columns."""
    table = roles.table
    faults = roles.faults
    bad = np.flatnonzero(faults.bad[:-1])
    if not len(bad):
        return
    names = [name.lower() for column in table.columns for name in (column.name, column.heading) if name]
    columns = [column.take(bad) for column in table.columns]
    has_a_name = np.any([column.spread(column.among(names)) for column in columns], axis=0)
    own = [{"", name_key(column.name), name_key(column.heading)} for column in columns]
    start = {name_key(_start(roles).name), name_key(_start(roles).heading)} - {""}
    for place in np.flatnonzero(has_a_name)[:_MOST_LOOKED_AT]:
        cells = [as_text(column.take(np.array([place])).values[0]) for column in columns]
        keys = list(map(name_key, cells))
        names_lives = not start.isdisjoint(keys) or any(understand(cell).familiar in _STARTS for cell in cells)
        is_a_header = not has_data(cells) and (names_lives or shares_most_names(set(map(name_key, table.names)), cells))
        # A mere repeat in other letters is only a bad row, unless the rows under it do not fit either.
        has_moved = any(key not in spellings for key, spellings in zip(keys, own)) or faults.bad[bad[place] + 1]
        if is_a_header and has_moved:
            faults.ask(
                f"Another table, with other columns, seems to begin at {faults.at(bad[place : place + 1])}.",
                "Put all units under one header, or move that table to a sheet of its own and stack the two.",
            )
            return


def _ask_about_unmatched_names(roles: Roles) -> None:
    """A stacked sheet that lacks a column in use may have it under another name, as "Qty" for "Count"."""
    names_on = roles.table.names_on
    used = {found.title for found in roles.chosen.values()}
    unused = [name for name in roles.table.names if name not in used]
    for title, names in names_on.items():
        bad = roles.faults.bad[roles.faults.sheets == title]
        is_lost = len(bad) > 0 and bad.all()
        for role, found in roles.chosen.items():
            holders = [others for others in names_on.values() if found.title in others]
            if role == "id" or found.title in names or not holders:
                continue
            spare = [name for name in unused if name in names and not any(name in others for others in holders)]
            synonyms = [name for name in spare if understand(name).familiar == role]
            if synonyms or (is_lost and found.column is _start(roles)):
                own = f", but has {listed(synonyms or spare)}" if spare else ""
                roles.faults.ask(
                    f"The sheet {title!r} has no column {found.title!r}{own}.",
                    "Sheets are stacked by their columns' names, so give each the same name and unit throughout.",
                )


def _more_units(roles: Roles, sheet: Grid, header: Header) -> Table | None:
    """The rows under a header, if they are like the register's, by their names or their look, and of other units."""
    table = roles.table
    start = _start(roles).name
    ids = _ids(roles)
    own = set(map(_meaning, table.names))
    others = set(map(_meaning, filter(None, header.names)))
    is_named_alike = _meaning(start) in others and len(own & others) >= min(2, len(own), len(others))
    models = table.header.below
    mostly_alike = 2 * sum(are_alike(header.below, models)) > len(header.below)
    looks_alike = mostly_alike and _labels(header.below) & _labels(models)
    if not header.below or not (is_named_alike or looks_alike or shares_most_names(table.header.keys, header.names)):
        return None
    if not is_named_alike:  # its ids and starts are then taken to stand where the register's do
        pairs = zip_longest(table.header.names, header.names, fillvalue="")
        names = [mine if mine in (ids, start) else theirs for mine, theirs in pairs]
        header = header._replace(names=names, headings=names)
    other = read_table(sheet, header._replace(above={}), Wanted(()), roles.options)
    rows = np.flatnonzero([bool(re.search(r"\d", began)) for began in _cells(other, start)])
    other = replace(other, columns=[column.take(rows) for column in other.columns], faults=Faults(other.lines[rows]))
    if ids:
        known = set(_cells(table, ids))
        # A log of inspections may look like the register, and may have some units that the register has lost.
        is_a_log = not is_named_alike and 2 * sum(unit in known for unit in _cells(other, ids)) > len(other)
        is_a_copy = set(_rows(other, [ids, start])) <= set(_rows(table, [ids, start]))
        return None if is_a_copy or is_a_log else other
    # Without ids, units are the same only if all that is said of them is, and there are no more of them.
    compared = [name for name in table.names if _meaning(name) in others]
    outcomes = [roles[role].title for role in _OUTCOMES if role in roles]
    if set(outcomes).isdisjoint(compared):  # a sheet that shows no ends is no copy of units that have them
        compared += outcomes
    return None if Counter(_rows(other, compared)) <= Counter(_rows(table, compared)) else other


def _ids(roles: Roles) -> str | None:
    """The name of the column of ids. An unfamiliar first column will do, if it has no role and few repeats."""
    if "id" in roles:
        return roles["id"].title
    first = roles.everything[0]
    # One row in ten may be a unit that was entered twice, or a later life in its place.
    has_few_repeats = first.column.n_distinct > 0.9 * len(roles.table)
    return first.title if has_few_repeats and first not in roles.chosen.values() else None


def _rows(table: Table, names: list[str]) -> Iterator[tuple[str, ...]]:
    return zip(*(_cells(table, name) for name in names))


def _cells(table: Table, name: str) -> list[str]:
    column = next((column for column in table.columns if _meaning(column.name) == _meaning(name)), None)
    return column.spread(column.texts.to_pylist(), object).tolist() if column else [""] * len(table)


def _meaning(name: str) -> str:
    role = understand(name).familiar
    return role if role in ("id", "installed") else name_key(name)


def _labels(rows: list[list[str]]) -> set[str]:
    """The texts, without the digits that tell one id from the next."""
    return {re.sub(r"\d+", "0", text) for row in rows for text in row if re.search(r"[^\W\d]", text)}


def _differ_in_share_left(roles: Roles, other: Table) -> bool:
    """Whoever names a sheet may have one site or one test on each. Those differ less in the share that has left."""
    role_of = {name_key(roles[role].title): role for role in _OUTCOMES if role in roles}
    gone = {word for word, state in WORDS.items() if state in (FAILED, RETIRED)}
    gone |= YES | set(map(key_of, roles.options.failed + roles.options.retired))
    shares = []
    for sheet in (roles.table, other):
        has_left = []
        for column in sheet.columns:
            role = role_of.get(name_key(column.name), understand(column.name).familiar)
            if role == "event":
                has_left.append(column.spread([key_of(value) in gone for value in column.values]))
            elif role in ("ended", "removed"):
                has_left.append(column.spread(column.matching("[1-9]") & ~column.matching(_NO_END)))
        # Without such a column, dates of installation are of units in service, but ages could be of either.
        shares.append(np.any(has_left, 0).mean() if has_left or "installed" in roles else np.nan)
    return bool(abs(shares[0] - shares[1]) > _WIDEST_GAP)


def _may_hold_the_rest(
    table: Table, options: Options, sheet: Grid, header: Header, lacks_survivors: bool, lacks_failures: bool
) -> bool:
    """Whether a sheet of any look could hold what the register lacks, going by its title and its names."""
    own = table.choices["sheet"]
    title = understand(sheet.title)
    is_named_for_a_state = title.suggests("survival", "removal", "failure") and not title.suggests("reason")
    has_lives = _suggest(header.names, "time", "installation", "date", "failure") or any(
        understand(name).familiar in ("time", "installed", "id") for name in header.names
    )
    if not options.sheet:
        holds_one_state = is_named_for_a_state and has_lives and not sheet.hidden  # as "Scrapped" beside "Assets"
        return lacks_survivors or holds_one_state or (lacks_failures and (has_lives or is_named_for_a_state))
    # A sheet that was named and has no survivors may be one complete test, unless names say otherwise.
    names_survivors = _suggest([own, sheet.title, *header.names], "survival", "removal")  # as "In service"
    has_only_the_failures = _suggest([own], "failure") and not is_named_for_a_state  # "Failed" beside "Fleet"
    # As "Time to failure" here, and "Hours" there.
    has_other_lives = _suggest(table.names, "failure") and has_lives and not _suggest(header.names, "failure")
    return lacks_survivors and (names_survivors or has_only_the_failures or has_other_lives)


def _suggest(names: Sequence[str], *hints: str) -> bool:
    return any(understand(name).suggests(*hints) for name in names)
